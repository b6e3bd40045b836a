"""Two limits that each bus has, so that background work leaves its line to the live drives."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from bridge.buses.scheduling import Operation, Priority, begin_operation

# Waiting 11 times as long as a try took keeps the tries under a tenth of the line's time.
_REST_PER_TRY = 11
# With a very long timeout, this cap wins, so that one dead drive is still back within 10 s.
_LONGEST_CYCLE = 9.0
# A drive may miss the request after one that its dead neighbour leaves unanswered. So at this share
# of the turns the next two change places.
_SWAPS = 0.3
GOLDEN = 0.618034  # its multiples fall evenly between 0 and 1, however many there are

# Waiting 9 times as long as a read took keeps drift reads under a tenth of the line's time.
_REST_PER_READ = 9
_LONGEST_REST = 30.0


class OfflineRetries:
    """The offline drives on a bus are tried one at a time, since each try costs a timeout."""

    def __init__(self, timeout: float) -> None:
        self._longest_silence = 0.5 + 2 * timeout
        self._answering: dict[str, float] = {}  # the line time of each online drive's last poll
        self._queue: list[asyncio.Event] = []  # the first has its turn
        self.most_online = 0  # the most drives that have been online at once
        self._turns = 0
        self._next = 0.0

    @property
    def round_seconds(self) -> float:
        """The line time that one poll of every online drive takes."""
        return sum(self._answering.values())

    def answered(self, name: str, line_seconds: float) -> None:
        self._answering[name] = line_seconds
        self.most_online = max(self.most_online, len(self._answering))

    def stopped_answering(self, name: str) -> None:
        self._answering.pop(name, None)

    @contextlib.asynccontextmanager
    async def turn(self, name: str) -> AsyncIterator[Operation]:
        loop = asyncio.get_running_loop()
        self._queue.append(place := asyncio.Event())
        with contextlib.ExitStack() as held:
            held.callback(self._leave, place)
            await self._wait(place)
            self._turns += 1
            # Two swaps never follow each other, so no drive loses more than one place.
            if len(self._queue) > 1 and self._turns * GOLDEN % 1 < _SWAPS:
                self._queue[:2] = self._queue[1], place
                place.clear()
                await self._wait(place)
            # A try that takes longer is getting answers, so the next drive need not wait for it.
            held.callback(loop.call_later(self._longest_silence, held.close).cancel)
            operation = begin_operation(Priority.ROUTINE, survey=True)
            yield operation
            # A try on a line where none answers has cost no drive its time.
            if self._answering and name not in self._answering:
                spent = operation.line_seconds
                self._next = loop.time() + min(_REST_PER_TRY * spent, _LONGEST_CYCLE - spent)

    async def _wait(self, place: asyncio.Event) -> None:
        self._queue[0].set()
        await place.wait()
        if self._answering and (early := self._next - asyncio.get_running_loop().time()) > 0:
            await asyncio.sleep(early)

    def _leave(self, place: asyncio.Event) -> None:
        self._queue.remove(place)
        if self._queue:
            self._queue[0].set()

    def hint(self, name: str) -> str:
        """An addition to a silent drive's offline reason, if the line itself is known to work."""
        if other := next((other for other in self._answering if other != name), None):
            return f". Its neighbour {other} answers, so check {name}'s address and power"
        return ""


class DriftReadLimiter:
    """Spaces out the reads that look for drift, across all the drives on a bus."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._next = 0.0

    @contextlib.asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """One drive at a time, in the order of asking."""
        async with self._lock:
            if (early := self._next - asyncio.get_running_loop().time()) > 0:
                await asyncio.sleep(early)
            yield

    def spent(self, seconds: float) -> None:
        rest = min(_REST_PER_READ * seconds, _LONGEST_REST)
        self._next = asyncio.get_running_loop().time() + rest
