"""When to read the values that no state or command depends on, and how long each is shown."""

import math
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from bridge.buses.scheduling import Operation, Priority
from bridge.model.clock import loop_time
from bridge.model.contract import LinkError, Rejected
from bridge.model.poll_size import DUE, seldom_per_poll
from bridge.model.readings import SELDOM, Pace, Value

T = TypeVar("T")
R = TypeVar("R")

_LONGEST_PAUSE = 600.0  # between tries of a request that keeps failing
_USUAL_STALE_AFTER = 30.0  # a longer one lengthens the greatest ages in proportion
_FOR_A_SETTING = SELDOM["drive_temperature"]


def pace_of(*names: str) -> Pace:
    """For a request that reads these. A name that is no reading is a setting that scales one."""
    return min((SELDOM.get(name, _FOR_A_SETTING) for name in names), key=lambda p: p.interval)


@dataclass(slots=True, eq=False)
class _Turn(Generic[T]):
    request: T
    pace: Pace
    waiting_since: float  # its last try, or the drive's arrival
    due_at: float = -math.inf
    failures: int = 0  # in a row


class SeldomReads(Generic[T]):
    """A request that fails costs only its own readings, and is tried less and less often."""

    def __init__(
        self,
        requests: Sequence[tuple[T, Pace]],
        read: Callable[[T], Awaitable[Mapping[str, Value]]],
        stale_after: float = 0,
    ) -> None:
        self._requests, self._read = requests, read
        self._stretch = max(1, stale_after / _USUAL_STALE_AFTER)
        self._turns: list[_Turn[T]] = []
        self._values: dict[str, Value] = {}
        self._read_at: dict[str, float] = {}
        self._due_at = self._expires_at = math.inf

    def restart(self) -> None:
        """Forget every value. The drive has been away, or what scales them has changed."""
        self._turns = [_Turn(request, pace, loop_time()) for request, pace in self._requests]
        self._values, self._read_at = {}, {}
        self._due_at = -math.inf if self._turns else math.inf

    def split(self, request: T, parts: Sequence[tuple[T, Pace]]) -> None:
        """From now on make these requests in the place of that one."""
        others = [turn for turn in self._turns if turn.request is not request]
        self._turns = others + [_Turn(part, pace, loop_time()) for part, pace in parts]

    def wait(self) -> float:
        """How long the next request has waited, as a share of its greatest age. 0 if none is due.

        One that was never made counts as at least DUE.
        """
        now = loop_time()
        return 0 if now < self._due_at else max(self._wait(turn, now) for turn in self._turns)

    def _wait(self, turn: _Turn[T], now: float) -> float:
        if now < turn.due_at:
            return 0
        share = (now - turn.waiting_since) / (turn.pace.greatest_age * self._stretch)
        return share + DUE if turn.due_at == -math.inf else share

    async def read_due(self, operation: Operation) -> None:
        """On a line with room: one request, or a few if the poll's interval is long."""
        if loop_time() < self._due_at or operation.survey or operation.late_after == math.inf:
            return
        # Under a stream of setpoints, a drive has only polls that a command waits for.
        routine = operation.priority is Priority.ROUTINE
        crowded = operation.waited > operation.late_after / 2
        least = DUE * crowded if routine else 2 * DUE
        for _ in range(seldom_per_poll(operation.late_after) if routine else 1):
            if self.wait() <= least or operation.usage.line_is_full or not await self.read_next():
                return

    async def read_next(self) -> bool:
        """Make the request that has waited longest. Returns whether the drive gave its values."""
        now = loop_time()
        # Past their greatest ages all are alike, or the slower ones would hardly get a turn.
        turn = max(self._turns, key=lambda t: (min(self._wait(t, now), 1), -t.waiting_since))
        turn.waiting_since, turn.failures = now, min(turn.failures + 1, 16)
        turn.due_at = now + min(turn.pace.interval * 2**turn.failures, _LONGEST_PAUSE)
        try:
            values = await self._read(turn.request)
        except (LinkError, Rejected):
            return False  # some drives are silent about a register that they lack
        else:
            now = loop_time()
            turn.failures, turn.due_at = 0, now + turn.pace.interval
            self._values |= values
            self._read_at |= dict.fromkeys(values, now)
            self._expires_at = now
            return True
        finally:
            self._due_at = min(each.due_at for each in self._turns)

    def recall(self, operation: Operation) -> Mapping[str, Value]:
        """The values that are not too old. The poll is told when each was read."""
        if self._values:
            if (now := loop_time()) >= self._expires_at:
                self._forget_old(now)
            operation.recalled |= self._read_at
        return self._values

    def _forget_old(self, now: float) -> None:
        self._expires_at = math.inf
        for name, read_at in tuple(self._read_at.items()):
            until = read_at + SELDOM[name].greatest_age * self._stretch
            if until <= now:
                del self._values[name], self._read_at[name]
            else:
                self._expires_at = min(self._expires_at, until)
