"""An RS-485 line of simulated slaves: who answers, how late, and what goes wrong."""

import math
from collections import defaultdict
from collections.abc import Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Protocol

from bridge.sim import ports
from bridge.sim.connection import Connection
from bridge.sim.modbus.framing import Reply, RtuConnection, TcpConnection
from bridge.sim.modbus.quirks import Quirks

_BROADCAST = 0
_BROADCAST_FUNCTIONS = (5, 6, 15, 16)
_ERROR_FLAG = 0x80
_ILLEGAL_FUNCTION, _BUSY = 1, 6
_ADDRESS_AND_CRC = 3
_GAP_CHARACTERS = 3.5
_MIN_GAP_SECONDS = 0.00175


class Device(Protocol):
    """A slave. If it also has `count_crc_error()`, it hears of damaged requests."""

    def handle(self, pdu: bytes) -> bytes | None: ...


@dataclass(slots=True)
class Faults:
    """What is wrong at one address."""

    silent: bool = False
    """It neither acts nor answers."""
    mute: bool = False
    """It acts but does not answer."""
    delay_next: float = 0.0
    """Its next reply is this many seconds late."""
    corrupt_next: int = 0
    """This many of its replies will have a bad CRC."""
    gateway_exception: int | None = None
    """A gateway answers with this code in its place."""


class ModbusLine:
    """`echo` hands an RTU master its own bytes back. `baud` adds the time on the wire."""

    def __init__(
        self,
        devices: Mapping[int, Device],
        *,
        echo: bool = False,
        reply_delay: float = 0.0,
        baud: int | None = None,
        character_bits: int = 11,
        quirks: Quirks | None = None,
    ) -> None:
        if baud is not None and baud <= 0:
            raise ValueError("baud must be above zero")
        if _BROADCAST in devices:
            raise ValueError("address 0 is the broadcast address")
        self.devices = dict(devices)
        self.echo = echo
        self.in_order = False  # if True, no RTU reply overtakes a late one of the same device
        self.reply_delay = reply_delay
        self.baud = baud
        self.character_bits = character_bits
        self.cut = False
        self.faults: defaultdict[int, Faults] = defaultdict(Faults)
        self.quirks = quirks or Quirks()
        self.clients: set[Connection] = set()
        self._busy_until = self._replied_at = -math.inf
        self._unanswered = _BROADCAST, -math.inf  # the last request's address and time, if it was
        self._requests = 0

    def rtu_protocol(self) -> RtuConnection:
        return RtuConnection(self)

    def tcp_protocol(self) -> TcpConnection | RtuConnection:
        return RtuConnection(self) if self.quirks.raw else TcpConnection(self)

    def exchange(self, address: int, pdu: bytes, now: float) -> Reply | None:
        """Deliver a request, and say what comes back and when."""
        if self.cut:
            return None
        self._occupy(pdu, now)
        if address == _BROADCAST:
            if pdu[0] in _BROADCAST_FUNCTIONS:
                for each in self.devices:
                    self._ask(each, pdu)
            return None
        if self._misses(address, now):
            return None
        answer = self._ask(address, pdu)
        if answer is None:
            self._unanswered = address, now
            return None
        faults = self.faults[address]
        if self.baud:
            delay = self._occupy(answer, self._busy_until + self.reply_delay) - now
        else:
            delay = self.reply_delay
        delay += faults.delay_next
        reply = Reply(answer, delay, corrupt=faults.corrupt_next > 0)
        self._replied_at = now + delay
        faults.delay_next = 0.0
        faults.corrupt_next = max(0, faults.corrupt_next - 1)
        return reply

    def report_bad_crc(self, address: int) -> None:
        count = getattr(self.devices.get(address), "count_crc_error", None)
        if count and not self.cut and not self.faults[address].silent:
            count()

    def _misses(self, address: int, now: float) -> bool:
        """Whether a quirk keeps a device that is there from hearing this request."""
        (other, asked_at), self._unanswered = self._unanswered, (_BROADCAST, -math.inf)
        if address not in self.devices or self.faults[address].silent:
            return False
        if other != address and now < asked_at + self.quirks.deaf_after_silence:
            return True
        return bool(self.quirks.gap) and now < self._replied_at + self.quirks.gap

    def _ask(self, address: int, pdu: bytes) -> bytes | None:
        faults = self.faults[address]
        if faults.gateway_exception:
            return bytes([pdu[0] | _ERROR_FLAG, faults.gateway_exception])
        if faults.silent or address not in self.devices:
            return None
        self._requests += 1
        if self.quirks.busy and self._requests % self.quirks.busy == 0:
            return bytes([pdu[0] | _ERROR_FLAG, _BUSY])
        if self.quirks.no_function_6 and pdu[0] == 6:
            return bytes([pdu[0] | _ERROR_FLAG, _ILLEGAL_FUNCTION])
        answer = self.devices[address].handle(pdu)
        return None if faults.mute else answer

    def _occupy(self, pdu: bytes, now: float) -> float:
        """When its last bit is sent. Frames queue for the wire, from whichever connection."""
        self._busy_until = end = max(self._busy_until, now)
        if self.baud:
            character = self.character_bits / self.baud
            end += (len(pdu) + _ADDRESS_AND_CRC) * character
            self._busy_until = end + max(_GAP_CHARACTERS * character, _MIN_GAP_SECONDS)
        return end


def serve_pty(line: ModbusLine, link: Path | None = None) -> AbstractAsyncContextManager[str]:
    return ports.serve_pty(line.rtu_protocol, link)


def serve_tcp(
    line: ModbusLine, host: str, port: int, framing: Literal["tcp", "rtu"] = "tcp"
) -> AbstractAsyncContextManager[int]:
    if framing not in ("tcp", "rtu"):
        raise ValueError(f"framing {framing!r} is not tcp or rtu")
    return ports.serve_tcp(line.tcp_protocol if framing == "tcp" else line.rtu_protocol, host, port)


def serve_serial(
    line: ModbusLine, port: str, baud: int, parity: str
) -> AbstractAsyncContextManager[str]:
    return ports.serve_serial(line.rtu_protocol, port, baud, parity)
