"""The requests to one PLC. A read that goes out takes along those of the other drives that wait."""

import asyncio
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

from bridge.buses.contract import BadReply
from bridge.buses.line import Exchange, RequestBus
from bridge.buses.s7 import frames
from bridge.buses.s7.addresses import Span
from bridge.buses.s7.frames import Failure, Pdu
from bridge.buses.s7.handshake import Connector
from bridge.buses.scheduling import current_operation
from bridge.buses.settings import NetworkSettings
from bridge.model.clock import loop_time
from bridge.model.contract import LinkError, Rejected

R = TypeVar("R")
_Values = dict[Span, bytes | Failure]

_MODE_SECONDS = 0.25  # all drives go by the same answer for so long
_UNTOLD_SECONDS = 5.0  # likewise for a CPU that does not tell its mode


class _Job(Exchange[R]):
    def __init__(self, bus: "S7Bus", *, writes: bool = False) -> None:
        super().__init__(None, writes=writes)
        self._bus = bus
        self._reference = next(bus.references)

    def _reply(self, received: bytes) -> Pdu | None:
        pdu = frames.pdu_in(received)
        if pdu and pdu.reference != self._reference:
            raise BadReply("no valid reply from the PLC: it answers another request")
        return pdu

    def find_reply(self, received: bytes) -> R | None:
        try:
            pdu = self._reply(received)
            return self._decode(pdu) if pdu else None
        except BadReply:
            self._bus.port.abort()  # the stream is out of step
            raise

    def _decode(self, pdu: Pdu) -> R:
        raise NotImplementedError


class _ReadMode(_Job[Pdu]):
    def request(self) -> bytes:
        return frames.mode_request(self._reference)

    def _decode(self, pdu: Pdu) -> Pdu:
        return pdu


class _Read(_Job[_Values]):
    reply: asyncio.Future[_Values]

    def __init__(self, bus: "S7Bus", spans: Sequence[Span]) -> None:
        super().__init__(bus)
        self.spans = spans
        self.operation = current_operation()
        self._asked: list[Span] = []
        self._passengers: list[_Read] = []

    def request(self) -> bytes:
        self._asked, self._passengers = list(self.spans), []
        for other in self._bus.reads:
            if other is self or other.reply.done():
                continue
            together = list(dict.fromkeys([*self._asked, *other.spans]))
            if not frames.fits(together, self._bus.pdu_size):
                break
            self._asked = together
            self._passengers.append(other)
            # From now on the host must not take that poll for one that has not begun.
            other.operation.usage.requests += 1
        return frames.read_request(self._reference, self._asked)

    def _decode(self, pdu: Pdu) -> _Values:
        return dict(zip(self._asked, frames.values(pdu, self._asked), strict=True))

    def answered(self, reply: _Values) -> None:
        for other in self._passengers:
            if not other.reply.done():
                other.reply.set_result(reply)
                if other.operation.heard_at is None:
                    other.operation.heard_at = loop_time()


class _Write(_Job[bool]):
    def __init__(self, bus: "S7Bus", span: Span, data: Callable[[], bytes]) -> None:
        super().__init__(bus, writes=True)
        self._span = span
        self._data = data

    def request(self) -> bytes:
        return frames.write_request(self._reference, self._span, self._data())

    def _decode(self, pdu: Pdu) -> bool:
        if failure := frames.write_failure(pdu, self._span):
            raise Rejected(failure.text)
        return True


class S7Bus(RequestBus):
    """All its drives have the bus itself as their link, since their addresses are in its memory."""

    protocol_name = "S7"

    def __init__(self, settings: NetworkSettings) -> None:
        super().__init__(settings, frames.in_words)
        self.references = (count % 0xFFFF + 1 for count in itertools.count())
        self.reads: list[_Read] = []  # those that are not yet answered
        # Two drives with swapped command blocks could each take the other's signal for its own.
        self.one_proof_at_a_time = asyncio.Lock()
        self._mode: int | None = None
        self._mode_until = -math.inf
        self._asking_mode = asyncio.Lock()

    def link(self, address: Any) -> "S7Bus":
        return self

    @property
    def pdu_size(self) -> int:
        return cast(Connector, self.port.opener).pdu_size

    async def read(self, *spans: Span) -> list[bytes]:
        """The bytes of each span, from a request that left after this call. Raises LinkError."""
        found: _Values = {}
        left = list(dict.fromkeys(spans))
        while left:
            count = len(left)
            while count > 1 and not frames.fits(left[:count], self.pdu_size):
                count -= 1
            read, left = _Read(self, left[:count]), left[count:]
            read.reply = self.send(read)
            self.reads.append(read)
            try:
                reply = await read.reply
            finally:
                self.reads.remove(read)
            found |= {span: reply[span] for span in read.spans}
        values = []
        for span in spans:
            if isinstance(value := found[span], Failure):
                raise LinkError(value.text)
            values.append(value)
        return values

    async def write(self, span: Span, data: Callable[[], bytes]) -> None:
        """`data` is called just before the bytes leave. If it raises, nothing is sent."""
        await self.send(_Write(self, span, data))

    async def runs(self) -> bool:
        """True in RUN, and False if the CPU does not tell. Raises LinkError in any other mode."""
        if loop_time() >= self._mode_until:
            async with self._asking_mode:
                if loop_time() >= self._mode_until:
                    self._mode = frames.mode(await self.send(_ReadMode(self)))
                    seconds = _MODE_SECONDS if self._mode else _UNTOLD_SECONDS
                    self._mode_until = loop_time() + seconds
        if self._mode in frames.NOT_RUNNING:
            raise LinkError(
                f"the PLC is {frames.NOT_RUNNING[self._mode]}, so its data is frozen. "
                "Switch it to RUN"
            )
        return self._mode == frames.RUN
