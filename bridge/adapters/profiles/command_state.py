"""Which commands are active in a drive: from its words if they read back, else from memory."""

import contextlib
import math
from collections.abc import Iterator
from typing import Self

from bridge.adapters.profiles.conditions import Values
from bridge.adapters.profiles.format import Profile
from bridge.adapters.profiles.reader import Reader
from bridge.buses.scheduling import current_operation
from bridge.model.clock import loop_time
from bridge.model.commands import StopMode
from bridge.model.readings import Direction, State

_NO_TIME = 0.02  # seconds: less than one request takes on a slow line


def direction_of(reverse: bool | None) -> Direction | None:
    if reverse is None:
        return None
    return Direction.REVERSE if reverse else Direction.FORWARD


class CommandState:
    def __init__(self, profile: Profile, reader: Reader, in_control: bool) -> None:
        self._states = profile.state
        self._control = profile.control
        self._reader = reader
        self._in_control = in_control
        self._writes = self._writing = 0
        self.latest: Values = {}  # the last read that no write overlapped
        self._reusable_until = -math.inf  # so long, `latest` is as good as a new read
        self._run: bool | None = None  # for a word that does not read back; None if not known
        self.stop_accepted = False  # it took our stop, and can have taken no other word since
        self.slowing = False  # the run command is gone, and the motor has not yet stopped
        self._adopted = True  # the current run was not begun by us
        self.word = 0  # the control word
        self.inverted = False  # a negative setpoint reverses the meaning of the direction bit
        self.direction = Direction.FORWARD  # that a start would have
        self.stopping: StopMode | None = None  # the last stop since the motor was last at rest

    @property
    def run_unknown(self) -> bool:
        """A run command may be active, but none was written or seen."""
        return self._states.run_request is None and self._run is None

    @property
    def no_read_back(self) -> bool:
        """The drive does not show whether it holds a run command."""
        return self._states.run_request is None

    @property
    def may_hide_run(self) -> bool:
        """A run command may be active unseen, since no stop is known to have replaced it."""
        return self.no_read_back and not self.stop_accepted

    async def read(self) -> dict[str, float | None]:
        """Read the drive, and learn from it."""
        writes, usage = self._writes, current_operation().usage
        owned, self._reusable_until = usage.owns_line, -math.inf
        values = await self._reader.read_all()
        # What was read around a write may be from before it.
        if writes == self._writes and not self._writing:
            self.latest = values
            self._learn(values)
            if owned and usage.owns_line and usage.line_is_full:
                self._reusable_until = loop_time() + _NO_TIME
        return values

    async def read_unless_just_read(self) -> Values:
        """On a full line, a command does not repeat its own poll in the moment that this ends."""
        return self.latest if loop_time() < self._reusable_until else await self.read()

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        self._writes += 1
        self._writing += 1
        self._reusable_until = -math.inf
        try:
            yield
        finally:
            self._writing -= 1
            self._writes += 1

    def will_run(self) -> None:
        self._run, self.slowing, self.stopping = True, False, None
        self._adopted = False

    def run_cleared(self) -> None:
        self._run, self.slowing = False, True

    def turned(self, direction: Direction) -> None:
        self.direction, self._adopted = direction, False
        self._writes += 1

    def take_over(self, old: Self) -> None:
        """After a reload, copy what a stop needs to keep the other bits of the control word."""
        self.word, self.direction, self.inverted = old.word, old.direction, old.inverted

    def reconnected(self) -> None:
        """Anything may have been written, or lost, while the drive was offline."""
        self._run, self.slowing, self.stop_accepted = self._run or None, False, False

    def state(self, values: Values) -> State:
        states = self._states
        if states.faulted.holds(values):
            return State.FAULTED
        if states.running.holds(values):
            return State.RUNNING
        return State.STOPPED if not states.ready or states.ready.holds(values) else State.NOT_READY

    def local(self, values: Values) -> bool:
        return bool(self._states.remote and self._states.remote.answer(values) is False)

    def run_request(self, values: Values) -> bool | None:
        if self._states.run_request:
            return self._states.run_request.answer(values)
        if self._run is None:
            return True if self._in_control else None
        return self._run

    def _learn(self, values: Values) -> None:
        state, local = self.state(values), self.local(values)
        running = state is State.RUNNING
        if local:
            self.stop_accepted = False
        if not running:
            self.slowing, self.stopping = False, None
        if (word := values.get("control")) is not None:
            self.word = int(word) & 0xFFFF
        if running and not local and not self.slowing:
            self._adopted |= not self._run
            self._run = True
        elif state is State.STOPPED and not local and self._run is None:
            self._run = False
        elif self._run and not (running or self._in_control):
            self._run = False if state is State.STOPPED else None
        if asked := self._asked_direction(values, running and not local):
            self.direction = asked
            bit = self._control.direction_bit if self._control else None
            if bit is not None and word is not None:
                self.inverted = (asked is Direction.REVERSE) != bool(self.word >> bit & 1)

    def _asked_direction(self, values: Values, running: bool) -> Direction | None:
        """The direction that the drive shows it was asked for, if it shows one."""
        states, control = self._states, self._control
        driven = running and self.run_request(values)
        if control and control.start_reverse and not control.reverse and not driven:
            return None
        if states.reverse_asked:
            return direction_of(states.reverse_asked.answer(values))
        if not control:
            return None
        if control.direction_by_sign:
            if (setpoint := values.get("frequency_setpoint")) is not None:
                return direction_of(setpoint < 0) if setpoint else None
            if driven and self._adopted and not states.reverse and (hertz := values["frequency"]):
                return direction_of(hertz < 0)
        if control.direction_bit is not None and "control" in values:
            return direction_of(bool(self.word >> control.direction_bit & 1))
        # With nothing to read back, the motor shows it, once it no longer ramps through zero.
        steady = not states.at_setpoint or states.at_setpoint.holds(values)
        if driven and states.reverse and (self._adopted or (states.at_setpoint and steady)):
            return direction_of(states.reverse.answer(values))
        return None
