"""Reading a drive on a tap, where a read is answered from what the PLC has read."""

import math
from collections.abc import Awaitable, Iterable
from typing import Protocol, TypeVar, runtime_checkable

from bridge.buses.points import NoSuchPoint
from bridge.buses.scheduling import current_operation
from bridge.model.clock import loop_time
from bridge.model.contract import LinkError

T = TypeVar("T")

_SELDOM_SECONDS = 600.0  # a value counts as seldom read for so long after it was last too old


class NotHeard(NoSuchPoint):
    """No recent reply to the PLC holds it."""

    ever = False  # an older one did
    certain = False  # the drive has given the PLC other things for a whole timeout since
    refused = False  # the PLC asks for it, and the drive refuses
    absent = False  # the PLC has asked for it alone, and the drive has never had such a thing


@runtime_checkable
class TapLink(Protocol):
    heard_at: float  # when the reply came that answered its last read, by the loop's clock


class Unheard:
    """What the PLC does not read of one drive, in words that stay the same while that lasts."""

    def __init__(self) -> None:
        self._never: dict[str, bool] = {}  # whether the drive refuses each
        self._seldom: dict[str, float] = {}  # when each was last too old

    def heard(self, name: str) -> None:
        self._never.pop(name, None)
        if loop_time() - self._seldom.get(name, math.inf) > _SELDOM_SECONDS:
            del self._seldom[name]

    def missed(self, name: str, error: NotHeard) -> None:
        if error.certain and error.ever:
            self._never.pop(name, None)
            self._seldom[name] = loop_time()
        elif error.certain:
            self._never[name] = error.refused

    def lacks(self, name: str) -> bool:
        return name in self._never or name in self._seldom

    def notes(self, names: Iterable[str]) -> tuple[str, ...]:
        names, notes = list(dict.fromkeys(names)), []
        if never := ", ".join(name for name in names if self._never.get(name) is False):
            notes.append(
                f"Not known, since the PLC does not read it: {never}. "
                "Add what you need to the PLC's program."
            )
        if refused := ", ".join(name for name in names if self._never.get(name)):
            notes.append(
                f"Not known, since the drive refuses the PLC's read of it: {refused}. "
                "That read may span a register that this drive lacks."
            )
        if seldom := ", ".join(name for name in names if name in self._seldom):
            notes.append(
                f"Not always known, since the PLC reads it seldom or no longer: {seldom}. "
                "A value is shown for the bus's timeout after each reply."
            )
        return tuple(notes)


class Overheard(Unheard):
    """One adapter's reads by name, with the time of each reply."""

    def __init__(self, link: TapLink) -> None:
        super().__init__()
        self.times: dict[str, float] = {}  # of the values that are known
        self._link = link
        self._errors: dict[str, NotHeard] = {}
        self._tripped_at = math.inf

    async def read(self, name: str, read: Awaitable[T]) -> T | None:
        try:
            value = await read
        except NotHeard as error:
            self.times.pop(name, None)
            self._errors[name] = error.with_traceback(None)  # or it would refer back to us
            self.missed(name, error)
            return None
        self.times[name] = self._link.heard_at
        self._errors.pop(name, None)
        self.heard(name)
        return value

    def is_absent(self, name: str) -> bool:
        return name in self._errors and self._errors[name].absent

    def no_state(self, name: str, fix: str = "Add that to the PLC's program") -> LinkError:
        """The error for a poll that lacks this value, and so can't tell the state."""
        error = self._errors.get(name)
        if error is None:
            return LinkError(f"its state is not known without {name}. {fix}")
        if error.ever:
            fix = "If the PLC reads it less often, raise the bus's timeout"
        return LinkError(f"its state is not known without {name}: {error}. {fix}")

    def date(self, reading: str, sources: Iterable[str]) -> None:
        """Tell the host that a reading is as old as the oldest value that it is made from."""
        if times := [self.times[name] for name in sources if name in self.times]:
            current_operation().recalled[reading] = min(times)

    def follow_trip(self, tripped: bool, words: Iterable[str]) -> None:
        times = (self.times[name] for name in words if name in self.times)
        self._tripped_at = min(self._tripped_at, max(times, default=0)) if tripped else math.inf

    def is_of_this_trip(self, code: str) -> bool:
        """A code that was read before the trip showed may be that of an earlier trip."""
        return self.times.get(code, -math.inf) >= self._tripped_at
