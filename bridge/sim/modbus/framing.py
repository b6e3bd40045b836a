"""Modbus RTU and Modbus TCP framing, as asyncio protocols on the slave's side."""

import asyncio
import struct
from dataclasses import dataclass
from typing import Protocol

from bridge.sim.connection import Connection
from bridge.sim.modbus.quirks import Quirks

# Far above 3.5 characters, since USB adapters and TCP deliver a frame in pieces.
_SILENCE_SECONDS = 0.05
_BETWEEN_REPLIES = 0.005  # seconds
_CLOSING_SECONDS = 0.002  # so that a quick master's next request crosses the close
_MIN_RTU_FRAME = 4
_MAX_RTU_FRAME = 256
_MAX_PDU = 253
_MBAP = struct.Struct(">HHHB")


@dataclass(frozen=True)
class Reply:
    pdu: bytes
    delay: float
    corrupt: bool


class Wire(Protocol):
    """What framing needs of the line behind it."""

    echo: bool
    in_order: bool
    cut: bool
    quirks: Quirks
    clients: set[Connection]

    def exchange(self, address: int, pdu: bytes, now: float) -> Reply | None: ...

    def report_bad_crc(self, address: int) -> None: ...


def crc(data: bytes) -> bytes:
    """The Modbus CRC-16, low byte first as it is sent."""
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = (value >> 1) ^ 0xA001 if value & 1 else value >> 1
    return value.to_bytes(2, "little")


class _ModbusConnection(Connection):
    def __init__(self, wire: Wire) -> None:
        super().__init__()
        self._wire = wire
        self._buffer = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._loop = asyncio.get_running_loop()
        self._connected_at = self._loop.time()
        super().connection_made(transport)
        if self._wire.quirks.one_connection and self._wire.clients and self._can_close:
            self.close()
        elif self._transport:
            self._wire.clients.add(self)

    @property
    def _can_close(self) -> bool:
        """A pseudo-terminal or a serial port has no connection to close."""
        transport = self._transport  # those of uvloop are not subclasses of asyncio's
        return hasattr(transport, "pause_reading") and not hasattr(transport, "serial")

    @property
    def _deaf(self) -> bool:
        return self._closed or self._loop.time() < self._connected_at + self._wire.quirks.slow_start

    def _leave_line(self) -> None:
        self._buffer = b""
        self._wire.clients.discard(self)

    def _reply(self, frame: bytes) -> None:
        self._send(frame)
        if self._wire.quirks.closes and self._can_close:
            self._closed = True
            self._loop.call_later(_CLOSING_SECONDS, self.close)

    def _send(self, frame: bytes) -> None:
        if not self._wire.cut:
            self._write(frame)


class RtuConnection(_ModbusConnection):
    """A request ends at the length its function implies, or else at a silence."""

    def __init__(self, wire: Wire) -> None:
        super().__init__(wire)
        self._silence: asyncio.TimerHandle | None = None
        self._replies_at: dict[int, float] = {}  # by address

    def data_received(self, data: bytes) -> None:
        if self._deaf:
            return
        if self._silence is not None:
            self._silence.cancel()
        if self._wire.echo:
            self._send(data)
        self._buffer += data
        while (size := _request_size(self._buffer)) and size <= len(self._buffer):
            frame, self._buffer = self._buffer[:size], self._buffer[size:]
            self._receive(frame)
        if len(self._buffer) > _MAX_RTU_FRAME:
            self._buffer = b""
        if self._buffer:
            self._silence = self._loop.call_later(_SILENCE_SECONDS, self._end_frame)

    def _end_frame(self) -> None:
        frame, self._buffer = self._buffer, b""
        if len(frame) >= _MIN_RTU_FRAME:
            self._receive(frame)

    def _receive(self, frame: bytes) -> None:
        if crc(frame[:-2]) != frame[-2:]:
            # What follows a bad frame has no known start.
            self._buffer = b""
            self._wire.report_bad_crc(frame[0])
        elif reply := self._wire.exchange(frame[0], frame[1:-2], self._loop.time()):
            body = frame[:1] + reply.pdu
            check = bytes(byte ^ 0xFF for byte in crc(body)) if reply.corrupt else crc(body)
            now, delay = self._loop.time(), reply.delay
            if self._wire.in_order:
                delay = max(delay, self._replies_at.get(frame[0], 0) + _BETWEEN_REPLIES - now)
                self._replies_at[frame[0]] = now + delay
            self._loop.call_later(delay, self._reply, body + check)


def _request_size(buffer: bytes) -> int | None:
    match tuple(buffer[:7]):
        case (_, 1 | 2 | 3 | 4 | 5 | 6 | 8, *_):
            return 8
        case (_, 7, *_):
            return 4
        case (_, 43, 14, *_):
            return 7
        case (_, 15 | 16, _, _, _, _, byte_count):
            return 9 + byte_count
    return None


class TcpConnection(_ModbusConnection):
    """A Modbus TCP gateway in front of the line."""

    def data_received(self, data: bytes) -> None:
        if self._deaf:
            return
        self._buffer += data
        while len(self._buffer) >= _MBAP.size:
            transaction, protocol, length, unit = _MBAP.unpack_from(self._buffer)
            if protocol != 0 or not 1 <= length - 1 <= _MAX_PDU:
                self.close()
                return
            end = _MBAP.size + length - 1
            if len(self._buffer) < end:
                return
            pdu, self._buffer = self._buffer[_MBAP.size : end], self._buffer[end:]
            reply = self._wire.exchange(unit, pdu, self._loop.time())
            # A gateway discards a reply that fails its CRC.
            if reply and not reply.corrupt:
                transaction = 0 if self._wire.quirks.zero_transaction_id else transaction
                header = _MBAP.pack(transaction, 0, len(reply.pdu) + 1, unit)
                self._loop.call_later(reply.delay, self._reply, header + reply.pdu)
