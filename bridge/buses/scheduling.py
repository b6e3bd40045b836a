"""Decides which request goes on a line next.

A task starts an `Operation`, such as a poll or a command, with a `Priority`. A bus finds that
operation through a context variable, and puts each of its requests in a `RequestQueue`:

1. Stops go first.
2. Next is the command that has reserved the line. Only one has at a time, for a limited time, and
   the polls get some time between two reservations.
3. Other commands, polls and surveys (searches for an offline drive) take turns, so that no kind
   starves the others. While several drives fall silent in a row, those not yet asked go first.

The queue also counts how long each operation waited, so that no timeout blames a drive for that.
"""

import asyncio
import contextlib
import itertools
import math
from collections.abc import AsyncIterator, Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any, Generic, TypeVar

from bridge.buses.guard import Guard, ReadOnlyGuard
from bridge.model.clock import loop_time

T = TypeVar("T")

# Times are in seconds. A start takes about 0.8 s at 9600 bit/s. With these values, each of eight
# drives on such a line starts within 1.5 s, and gets a request at least every 3 s (a usual
# link-loss time), whatever is commanded.
LONGEST_RESERVATION = 1.25
# The time for polls between two reservations. It is no longer than the first reservation was.
_POLL_GAP = 0.3
# That gap grows up to this, while a poll has waited for longer than _LONG_WAIT.
_LONGEST_POLL_GAP = 1.25
_LONG_WAIT, _LONG_WAIT_IN_A_STREAM = 1.7, 1.2  # the second applies when commands follow each other
# With more commands waiting than _RUSH the gap is shorter, or the last one would wait a minute.
_RUSH, _LONGEST_POLL_GAP_IN_A_RUSH = 4, 0.7
_TIME_TO_FINISH = 0.2  # for a poll that is under way when a reservation begins
_PAUSE = 0.005  # an owner's next request comes within this time, unless it waits for its drive
_PARAMETER_INTERVAL = 1.0  # between parameter requests, while commands use the line
_LONGEST_IDLE_WAIT = 5.0  # limits an idle operation's wait, since a full line is never idle
_STAYS_FULL = 0.2, 1.0  # how long the line counts as full after a late poll, and a late survey
_SLOW_COMMAND = 0.4  # a command that has used the line for so long reads only what it needs


class Priority(IntEnum):
    STOP = 0
    COMMAND = 1
    AWAITED = 2  # a poll that a command waits for, or a stop for a drive that seems offline
    ROUTINE = 3


_order = itertools.count()
_UNGUARDED = Guard()
_default_guard: ContextVar[Guard] = ContextVar("default_guard", default=_UNGUARDED)


class LineUsage:
    """How one drive uses its line, and how long its commands have waited for other drives."""

    def __init__(self) -> None:
        # Set by the drive's first request. A PROFIBUS bus has no such queue.
        self.queue: RequestQueue[Any] | None = None
        self.requests = 0  # how many were sent
        self.command_seconds: float | None = None  # line time used by the current command
        self._waited = 0.0
        self._stopped_at: float | None = None

    @property
    def line_is_full(self) -> bool:
        """Polls wait for longer than their interval, or the line is too slow for this command."""
        if self.command_seconds and self.command_seconds > _SLOW_COMMAND:
            return True
        return self.queue is not None and self.queue.full

    @property
    def line_is_commanded(self) -> bool:
        return self.queue is not None and self.queue.commanded

    @property
    def owns_line(self) -> bool:
        return self.queue is not None and self.queue.owner is self

    @property
    def holds_up_a_start(self) -> bool:
        """A start waits for the polls to catch up, so they should read no more than they must."""
        return self.queue is not None and self.queue.start_waits

    def owning_line(self, *, starts: bool) -> contextlib.AbstractAsyncContextManager[None]:
        return self.queue.owned_by(self, starts=starts) if self.queue else contextlib.nullcontext()

    def clock(self) -> float:
        """A clock that pauses while a command, or a poll for one, waits behind other drives."""
        if self.queue:
            self.queue.count_waits()
        return (loop_time() if self._stopped_at is None else self._stopped_at) - self._waited

    def waited_for(self, seconds: float) -> None:
        if self._stopped_at is None:
            self._waited += seconds

    @contextlib.contextmanager
    def clock_stopped(self) -> Iterator[None]:
        reading = self.clock()
        self._stopped_at = reading + self._waited
        try:
            yield
        finally:
            self.clock()  # counts the waits up to now, while they are still ignored
            self._stopped_at, self._waited = None, loop_time() - reading


@dataclass(slots=True, eq=False)
class Operation:
    """A poll, command or other job. All its requests keep the queue position of its first one."""

    priority: Priority  # it may rise while a request waits
    survey: bool = False  # it looks for a drive that is offline, in many requests
    order: int = field(default_factory=_order.__next__)
    requests: int = 0  # how many were sent
    line_seconds: float = 0.0  # how long its requests have held the line
    heard_at: float | None = None  # when its first request ended, by the loop's clock
    idle: bool = False  # it lets all others go first, for up to _LONGEST_IDLE_WAIT
    guard: Guard = field(default_factory=_default_guard.get)
    usage: LineUsage = field(default_factory=LineUsage)
    interleaved: bool = False  # while it is routine, each request goes to the end of the queue
    first: bool = False  # a drive's first survey: it goes ahead of polls that are not yet late
    waited: float = 0.0  # how long its requests have waited behind other operations
    late_after: float = math.inf  # a poll's interval: if it waits longer, the line is full
    # The readings that this poll repeats from an earlier one, and when each was really read.
    recalled: dict[str, float] = field(default_factory=dict)
    overheard_at: float = math.inf  # on a tap: the oldest reply that has answered one of its reads

    @property
    def is_poll(self) -> bool:
        return self.priority is Priority.ROUTINE and self.late_after < math.inf

    @property
    def is_any_poll(self) -> bool:
        """It is a poll at any priority: also one that a command waits for."""
        return self.late_after < math.inf

    @property
    def is_stop(self) -> bool:
        awaited = self.priority is Priority.AWAITED
        return self.priority is Priority.STOP or (awaited and not self.is_any_poll)

    def clock(self) -> float:
        """A clock that pauses while this operation waits behind others."""
        if self.usage.queue:
            self.usage.queue.count_waits()
        return loop_time() - self.waited


@dataclass(slots=True)
class _Reservation:
    usage: LineUsage
    began_at: float
    until: float
    under_way: Operation | None  # a poll that may finish first, or it would lose a whole round


_operation: ContextVar[Operation | None] = ContextVar("operation", default=None)


def begin_operation(priority: Priority, *, survey: bool = False) -> Operation:
    """Begin an operation. It lasts until this task begins the next one."""
    operation = Operation(priority, survey)
    _operation.set(operation)
    return operation


def current_operation() -> Operation:
    return _operation.get() or Operation(Priority.ROUTINE)


def write_guard() -> Callable[[], None]:
    """The last check for a write of the calling task. Call it just before the bytes leave."""
    return current_operation().guard.before_write


@contextlib.contextmanager
def writes_refused() -> Iterator[None]:
    """Give a guard that refuses all writes to each operation in here, and in tasks begun here."""
    outer_guard, outer_operation = _default_guard.set(ReadOnlyGuard()), _operation.set(None)
    try:
        yield
    finally:
        _operation.reset(outer_operation)
        _default_guard.reset(outer_guard)


class RequestQueue(Generic[T]):
    """A bus calls `add`, then `pop` when `reserved_for` gives 0, then `release` after the reply."""

    def __init__(self, longest_reservation: float = LONGEST_RESERVATION) -> None:
        self._longest_reservation = longest_reservation
        self.waiting: list[tuple[Operation, T]] = []
        self._rotation = ["commands", "polls", "surveys"]
        self._last: Operation | None = None  # whose request went last
        self._released_at: float | None = -math.inf  # None while that request is under way
        self._sent_at = self._counted_at = 0.0
        self._full_until = self._parameter_at = -math.inf
        self._silent: set[LineUsage] = set()  # the drives with a timeout since the last reply
        self._admission = asyncio.Lock()
        self._commands = 0  # how many have the line or wait for it
        self.start_waits = False  # the command that is next to have the line starts a motor
        self._reservation: _Reservation | None = None  # the latest
        self._repeat: tuple[Operation, T] | None = None

    @cached_property
    def _now(self) -> Callable[[], float]:
        return asyncio.get_running_loop().time

    def add(self, operation: Operation, item: T) -> None:
        self.count_waits()
        operation.usage.queue = self
        self.waiting.append((operation, item))

    def repeat(self, operation: Operation, item: T) -> None:
        """Add the request that went last once more. It goes next, unless a command waits."""
        self.add(operation, item)
        self._repeat = self.waiting[-1]

    def pop(self) -> T:
        self.count_waits()
        repeat, self._repeat = self._repeat, None
        if len(self.waiting) == 1:
            entry, self.waiting = self.waiting[0], []
        elif repeat and self._may_go_first(repeat):
            entry, self.waiting = repeat, [other for other in self.waiting if other is not repeat]
        else:
            owner = self.owner
            starting = any(operation.first for operation, _ in self.waiting) and not any(
                operation.waited > operation.late_after and not operation.first
                for operation, _ in self.waiting
            )
            entry = min(self.waiting, key=lambda each: self._sort_key(each[0], owner, starting))
            self.waiting = [other for other in self.waiting if other is not entry]
        operation = entry[0]
        if (kind := _kind(operation)) != self._rotation[-1] and not self._yields(operation):
            self._rotation.remove(kind)
            self._rotation.append(kind)
        if (reservation := self._reservation) and (
            operation is not reservation.under_way
            or self._now() > reservation.began_at + _TIME_TO_FINISH
        ):
            reservation.under_way = None
        if kind != "commands" and not operation.is_poll:
            self._parameter_at = self._now()
        if kind != "commands" and operation.interleaved:
            operation.order = next(_order)
        operation.usage.requests += 1
        self._last, self._sent_at, self._released_at = operation, self._counted_at, None
        return entry[1]

    def release(self) -> None:
        """The request that went last is over."""
        self._released_at = self._now()
        if self._last and self._last.usage.command_seconds is not None:
            self._last.usage.command_seconds += self._released_at - self._sent_at

    def answered(self) -> None:
        """The request that went last has its reply."""
        if len(self._silent) > 1:
            for operation, _ in self.waiting:
                if self._is_put_back(operation):
                    operation.order = next(_order)  # or it would cut into the poll that is answered
        self._silent.clear()

    def unanswered(self) -> None:
        """The request that went last got no reply."""
        if self._last:
            self._silent.add(self._last.usage)

    def port_closed(self) -> None:
        """From now on requests wait for the port, which does not count as waiting for others."""
        self.count_waits()
        self._last = None

    def reserved_for(self) -> float:
        """Seconds for which the free line waits for the next request of its owner."""
        owner = self._reservation and self.owner
        if not owner or any(
            self._sort_key(operation, owner, False)[0] < 0 for operation, _ in self.waiting
        ):
            return 0.0
        return max(0.0, self._active_at() + _PAUSE - self._now())

    def count_waits(self) -> None:
        """Add the time since the last call to the waiting time of each queued operation."""
        if (now := self._now()) == self._counted_at:
            return
        seconds, self._counted_at = now - self._counted_at, now
        if not (self.waiting and (last := self._last)):
            return
        commanded = set()
        for operation in {operation for operation, _ in self.waiting if operation is not last}:
            operation.waited += seconds
            if operation.waited > operation.late_after:
                self._full_until = max(self._full_until, now + _STAYS_FULL[operation.survey])
            if operation.priority is not Priority.ROUTINE and operation.usage is not last.usage:
                commanded.add(operation.usage)
        for usage in commanded:
            usage.waited_for(seconds)

    @property
    def full(self) -> bool:
        # The first test saves reading the clock for each request on a line that is not full.
        return self._counted_at < self._full_until and self._now() < self._full_until

    @property
    def commanded(self) -> bool:
        """A command has the line or waits for it, or the polls are catching up after one."""
        return self._commands > 0 or bool(
            self._reservation and self._now() < self._reservation.until + _LONGEST_POLL_GAP
        )

    @property
    def owner(self) -> LineUsage | None:
        return (
            self._reservation.usage
            if self._reservation and self._now() < self._reservation.until
            else None
        )

    @contextlib.asynccontextmanager
    async def owned_by(self, usage: LineUsage, *, starts: bool) -> AsyncIterator[None]:
        """Reserve the line for one command. Commands get it in the order in which they ask."""
        self._commands += 1
        try:
            with usage.clock_stopped():
                async with self._admission:
                    self.start_waits = starts
                    try:
                        while self._must_wait(usage):
                            await asyncio.sleep(_PAUSE)
                    finally:
                        self.start_waits = False
            now, last = self._now(), self._last
            under_way = last if last and last.is_poll and not last.survey and self.full else None
            self._reservation = reservation = _Reservation(
                usage, now, now + self._longest_reservation, under_way
            )
            usage.command_seconds = 0.0
            try:
                yield
            finally:
                usage.command_seconds = None
                reservation.until = min(reservation.until, self._now())
        finally:
            self._commands -= 1

    def _may_go_first(self, entry: tuple[Operation, T]) -> bool:
        others = [other[0] for other in self.waiting if other is not entry]
        routine = all(operation.priority is Priority.ROUTINE for operation in others)
        return routine and len(others) < len(self.waiting) and not self.owner

    def _must_wait(self, usage: LineUsage) -> bool:
        reservation, now = self._reservation, self._now()
        if reservation is None:
            return False
        if now < reservation.until:
            # An owner that sends nothing is waiting for its drive, so its reservation can end.
            if now < self._active_at() + _PAUSE or any(
                operation.priority is not Priority.ROUTINE and operation.usage is reservation.usage
                for operation, _ in self.waiting
            ):
                return True
            reservation.until = now
        polls = (op for op, _ in self.waiting if op.is_poll and op.usage is not reservation.usage)
        longest = max((operation.waited for operation in polls), default=-1.0)
        gap = now - reservation.until
        if longest >= 0 and gap < min(reservation.until - reservation.began_at, _POLL_GAP):
            return True
        stream = self._commands > 1 or usage is reservation.usage
        most = _LONGEST_POLL_GAP_IN_A_RUSH if self._commands > _RUSH else _LONGEST_POLL_GAP
        return gap < most and longest > (_LONG_WAIT_IN_A_STREAM if stream else _LONG_WAIT)

    def _active_at(self) -> float:
        """When the owner last had a request on the line."""
        assert self._reservation
        if self._last is None or self._last.usage is not self._reservation.usage:
            return self._reservation.began_at
        ended = self._now() if self._released_at is None else self._released_at
        return max(ended, self._reservation.began_at)

    def _yields(self, operation: Operation) -> bool:
        """Whether it lets others go first. Between commands, polls matter more than parameters."""
        if operation.priority is not Priority.ROUTINE or operation.is_poll:
            return False
        if operation.idle:
            return self.commanded or operation.waited < _LONGEST_IDLE_WAIT
        return self.commanded and self._now() < self._parameter_at + _PARAMETER_INTERVAL

    def _is_put_back(self, operation: Operation) -> bool:
        """A healthy drive must wait for only one timeout of each neighbour that has died."""
        silent = self._silent
        return len(silent) > 1 and operation.usage in silent and _kind(operation) == "polls"

    def _sort_key(
        self, operation: Operation, owner: LineUsage | None, starting: bool
    ) -> tuple[int, int, int]:
        if operation.priority is Priority.STOP:
            group = -3
        elif owner and self._reservation and operation is self._reservation.under_way:
            group = -2
        elif owner and _is_for(owner, operation):
            group = -1
        elif self._yields(operation):
            group = len(self._rotation) + 1
        elif starting and _kind(operation) == "polls":
            group = len(self._rotation)
        else:
            group = self._rotation.index(_kind(operation))
        return group, operation.priority + self._is_put_back(operation), operation.order


def _is_for(owner: LineUsage, operation: Operation) -> bool:
    # Any command counts: an earlier owner's write must closely follow the read that checked it.
    return operation.priority is Priority.COMMAND or (
        operation.priority is Priority.AWAITED and operation.usage is owner
    )


def _kind(operation: Operation) -> str:
    if operation.priority is not Priority.ROUTINE:
        return "commands"
    return "surveys" if operation.survey else "polls"


class PriorityLock:
    """A lock that tasks get in the order of a `RequestQueue`, for a line that is not a port."""

    def __init__(self, longest_reservation: float = LONGEST_RESERVATION) -> None:
        self._queue: RequestQueue[asyncio.Future[None]] = RequestQueue(longest_reservation)
        self._taken = False
        self._timer: asyncio.TimerHandle | None = None

    @contextlib.asynccontextmanager
    async def held(self, operation: Operation) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()
        granted: asyncio.Future[None] = loop.create_future()
        self._queue.add(operation, granted)
        self._grant()
        try:
            await granted
            yield
        finally:
            if granted.done() and not granted.cancelled():
                self._queue.release()
                # Not at once, so that an operation's next request can keep its place.
                loop.call_soon(self._free)

    def _free(self) -> None:
        self._taken = False
        self._grant()

    def _grant(self) -> None:
        queue = self._queue
        if self._timer:
            self._timer.cancel()
        queue.waiting = [entry for entry in queue.waiting if not entry[1].done()]
        if self._taken or not queue.waiting:
            return
        if (wait := queue.reserved_for()) > 1e-6:
            self._timer = asyncio.get_running_loop().call_later(max(wait, 0.001), self._grant)
        else:
            self._taken = True
            queue.pop().set_result(None)
