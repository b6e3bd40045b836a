"""What one device has replied to the PLC. Its reads are answered from that."""

import math
from dataclasses import dataclass

from bridge.buses.modbus.requests import (
    EXCEPTION_FLAG,
    ExceptionCode,
    ModbusException,
    exception_text,
)
from bridge.buses.modbus.tap.decoder import BIT_READS, READ_WRITE, READS, Heard, span
from bridge.buses.overheard import NotHeard

_MOST_READS = 256  # different ones of one device. The oldest is forgotten first
_TABLES = {1: "coil", 2: "discrete input", 3: "register", 4: "input register"}

_Read = tuple[int, int, int]  # the function, the first register or bit, and their number


class NotRead(ModbusException, NotHeard):
    """To an adapter that knows nothing of taps, the drive has no such register."""

    def __init__(self, message: str) -> None:
        super().__init__(ExceptionCode.ILLEGAL_DATA_ADDRESS, message)


@dataclass(frozen=True, slots=True)
class _Reply:
    time: float
    data: bytes


class Device:
    def __init__(self, timeout: float) -> None:
        self.asked_at = self.answered_at = self.unmatched_at = -math.inf
        self.has_had_a_round = False  # the PLC has repeated a read
        self._timeout = timeout
        self._answers_since = math.inf
        self._replies: dict[_Read, _Reply] = {}  # the latest to each read, oldest first
        self._refusals: dict[_Read, int] = {}

    @property
    def is_well_known(self) -> bool:
        """It has answered for a whole timeout, so what the PLC reads of it often has been heard."""
        return self.answered_at - self._answers_since > self._timeout

    def replied(self, heard: Heard) -> None:
        """Only what a reply holds is kept. What the PLC writes says nothing about the drive."""
        if heard.time - self.answered_at > self._timeout:
            self._answers_since = heard.time
        self.answered_at, function = heard.time, heard.request[1]
        if function not in READS:
            return
        read = 3 if function == READ_WRITE else function, *span(heard.request)
        if heard.data[1] & EXCEPTION_FLAG:
            self._refusals[read] = heard.data[2]
        else:
            self._refusals.pop(read, None)
            self.has_had_a_round |= self._replies.pop(read, None) is not None
            self._replies[read] = _Reply(heard.time, heard.data[3:-2])
        for kept in (self._replies, self._refusals):
            if len(kept) > _MOST_READS:
                del kept[next(iter(kept))]

    def read(self, function: int, first: int, count: int, now: float) -> tuple[bytes, float]:
        """The data and time of the latest reply that holds all of it. Raises NotRead.

        Replies are never joined, or the halves of a 32-bit value could be from different moments.
        """
        wanted, heard_at = (function, first, count), -math.inf
        if read := next((each for each in reversed(self._replies) if _holds(each, wanted)), None):
            reply = self._replies[read]
            if now - reply.time <= self._timeout:
                return _part(function, reply.data, first - read[1], count), reply.time
            heard_at = reply.time
        # Not from a variable of this frame, or the error and its traceback would form a cycle.
        raise self._not_read(wanted, read, heard_at)

    def _not_read(self, wanted: _Read, read: _Read | None, heard_at: float) -> NotRead:
        error = NotRead(self._why_not(wanted, ever=read is not None))
        error.ever = read is not None
        error.certain = self.is_well_known and self.answered_at - heard_at > self._timeout
        error.refused = any(_holds(each, wanted) for each in self._refusals)
        error.absent = not read and self._refusals.get(wanted) == ExceptionCode.ILLEGAL_DATA_ADDRESS
        return error

    def _why_not(self, wanted: _Read, *, ever: bool) -> str:
        function, first, count = wanted
        place = f"{_TABLES[function]} {first} (0x{first:04X})"
        if count > 1:
            place = f"{_TABLES[function]}s {first} to {first + count - 1} in one request"
        for read, code in self._refusals.items():
            if _holds(read, wanted):
                return f"the drive refuses the PLC's read of {place} ({exception_text(code)})"
        if ever:
            return f"the PLC has not read {place} in {self._timeout:g} s"
        return f"the PLC does not read {place}"


def _holds(read: _Read, part: _Read) -> bool:
    return read[0] == part[0] and read[1] <= part[1] and part[1] + part[2] <= read[1] + read[2]


def _part(function: int, data: bytes, skipped: int, count: int) -> bytes:
    if function not in BIT_READS:
        return data[2 * skipped : 2 * (skipped + count)]
    bits = int.from_bytes(data, "little") >> skipped & (1 << count) - 1
    return bits.to_bytes((count + 7) // 8, "little")
