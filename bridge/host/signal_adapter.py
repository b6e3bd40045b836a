"""Adds a drive's own signals to its adapter: to its description, its polls and its commands.

The signals are read after a poll, by a task of their own. So one that is refused, or gets no
answer, is unknown and costs the drive nothing. A drive without such signals has no `SignalAdapter`.
"""

import asyncio
import contextlib
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bridge.buses.overheard import NotHeard, Unheard
from bridge.buses.scheduling import (
    Operation,
    Priority,
    begin_operation,
    current_operation,
)
from bridge.host.adapter_runner import AdapterRunner
from bridge.host.log_limit import LogLimit
from bridge.host.signal_points import SignalPoint, locate
from bridge.host.tasks import Tasks
from bridge.model.clock import loop_time
from bridge.model.commands import Reason, Refusal, SetSwitch
from bridge.model.contract import Action, Adapter, Description, LinkError, Rejected
from bridge.model.drive_settings import DriveSettings
from bridge.model.parameters import Number, Parameter
from bridge.model.poll_size import modbus_read
from bridge.model.readings import Value
from bridge.model.signal_settings import SignalSettings

_LONGEST_WAIT = 0.05  # of a poll for its signals. Later ones are shown with the next poll
_REFUSED_SECONDS = 5.0  # between tries
_SILENT_SECONDS = 30.0  # between tries, each of which holds the line for a whole timeout
_AGED = 0.5  # of the greatest age: a value this old is read although others need the line


@dataclass(slots=True)
class _Entry:
    given: SignalSettings
    point: SignalPoint
    sharing: Sequence[str] = ()  # the signals that its read gives, such as all bits of a word
    value: Number | None = None
    read_at: float = -math.inf  # when it was last tried
    not_before: float = -math.inf
    watched_until: float = -math.inf  # a command waits for it to change
    failures: int = 0  # in a row


class SignalAdapter:
    def __init__(
        self, name: str, inner: Adapter, settings: DriveSettings, timeout: Callable[[], float]
    ) -> None:
        self.inner = inner
        self._tasks = Tasks(name)
        # The gate is told of each write, which would otherwise look like drift.
        self.on_write: Callable[[Parameter, Number], None] = lambda parameter, value: None
        self._name = name
        self._settings = settings
        self._runner = AdapterRunner(name, inner, timeout)
        self._greatest_age = max(settings.greatest_age, 3 * settings.poll)
        self._log = LogLimit(name, 60)
        self._entries = {
            signal: _Entry(given, locate(inner, signal, given))
            for signal, given in settings.own_signals.items()
            if not given.in_process_data
        }
        self._round: asyncio.Task[None] | None = None
        self._our_turn = False  # on a full line, the family's readings have every other poll
        self._writes = 0
        self._unheard = Unheard()
        self._notes: tuple[str, ...] = ()
        self._describe()

    @property
    def description(self) -> Description:
        self._follow_description()
        return self._description

    def _follow_description(self) -> None:
        if self.inner.description is not self._given:
            for name in self._entries:
                with contextlib.suppress(Refusal):
                    self._relocate(name)
            self._describe()

    def _describe(self) -> None:
        self._given = given = self.inner.description
        reads: dict[object, list[str]] = {}
        for name, entry in self._entries.items():
            parameter = entry.point.parameter
            key = parameter.name, parameter.unit, parameter.step, entry.given.stored
            entry.sharing = sharing = reads.setdefault(key, [])
            sharing.append(name)
        signals = tuple(entry.point.conversion.signal for entry in self._entries.values())
        sets = any(signal.writable for signal in signals) and SetSwitch.name not in given.commands
        if size := given.poll_size:
            more = (modbus_read(2),) * len(reads)
            size = replace(size, usual=size.usual + more, in_turn=size.in_turn + more)
        self._description = replace(
            given,
            signals=given.signals + signals,
            commands=given.commands + (SetSwitch.name,) * sets,
            poll_size=size,
            notes=given.notes + self._notes,
        )

    def _relocate(self, name: str) -> SignalPoint:
        """A parameter's scale and its guards may follow from what the drive has told since."""
        entry = self._entries[name]
        try:
            entry.point = locate(self.inner, name, entry.given)
        except ValueError as error:
            raise Refusal(Reason.PROTECTED, str(error)) from None
        return entry.point

    async def identify(self) -> None:
        if self._round:
            self._round.cancel()
        for entry in self._entries.values():
            entry.value, entry.read_at, entry.not_before = None, -math.inf, -math.inf
        await self.inner.identify()

    async def poll(self) -> dict[str, Value]:
        values, poll = await self.inner.poll(), current_operation()
        self._follow_description()
        self._runner.usage = poll.usage
        if (self._round is None or self._round.done()) and (due := self._due(poll)):
            self._round = self._tasks.spawn(self._read_each(due))
            if poll.priority is Priority.ROUTINE and not poll.usage.line_is_full:
                wait = min(_LONGEST_WAIT, self._settings.poll / 4)
                await asyncio.wait([self._round], timeout=wait)
        if (notes := self._unheard.notes(self._entries)) != self._notes:
            self._notes = notes
            self._describe()
        oldest = loop_time() - self._greatest_age
        for name, entry in self._entries.items():
            values[name] = entry.value if entry.read_at >= oldest else None
            poll.recalled[name] = entry.read_at
        return values

    def _due(self, poll: Operation) -> list[str]:
        """The signals to read after this poll, oldest first."""
        now, entries = loop_time(), self._entries
        if watched := [name for name, entry in entries.items() if now < entry.watched_until]:
            return watched
        due = [name for name, entry in entries.items() if now >= entry.not_before]
        due.sort(key=lambda name: entries[name].read_at)
        if poll.priority is Priority.ROUTINE and not poll.usage.line_is_full:
            return due
        self._our_turn = poll.priority is Priority.ROUTINE and not self._our_turn
        aged = due and now - entries[due[0]].read_at > _AGED * self._greatest_age
        return due[:1] if self._our_turn or aged else []

    async def _read_each(self, names: list[str]) -> None:
        done: set[str] = set()
        for name in names:
            if name not in done:
                begin_operation(Priority.ROUTINE)
                await self._read(name)
                done.update(self._entries[name].sharing)
            if self._runner.usage.line_is_full:
                return

    async def _read(self, name: str) -> None:
        entry, writes = self._entries[name], self._writes
        parameter = entry.point.parameter
        sharing = [self._entries[each] for each in entry.sharing]
        try:
            read = await self._runner.run(self.inner.read_parameter(parameter))
        except NotHeard as error:
            for signal in entry.sharing:
                self._entries[signal].value = None
                self._unheard.missed(signal, error)
            return
        except (LinkError, Rejected, Refusal) as error:
            self._failed(name, sharing, error)
            return
        if writes != self._writes:
            return  # it may be from before that write
        read_at = min(loop_time(), current_operation().overheard_at)
        for signal, each in zip(entry.sharing, sharing, strict=True):
            self._unheard.heard(signal)
            each.value = each.point.value(read) if math.isfinite(read) else None
            each.read_at, each.failures, each.not_before = read_at, 0, -math.inf

    def _failed(self, name: str, sharing: list[_Entry], error: Exception) -> None:
        silent = isinstance(error, LinkError)
        for entry in sharing:
            entry.value, entry.read_at, entry.watched_until = None, loop_time(), -math.inf
            entry.failures += 1
            if not silent or entry.failures > 1:  # one miss may be noise
                pause = _SILENT_SECONDS if silent else _REFUSED_SECONDS
                entry.not_before = loop_time() + pause
        if self._entries[name].failures == 1 + silent:
            why = str(error).rstrip(".")
            self._log.say(logging.WARNING, f"{self._name}'s signal {name} is not known: {why}.")

    async def command(self, action: Action) -> None:
        if isinstance(action, SetSwitch) and action.switch in self._entries:
            await self._write(action.switch, action.value)
        else:
            await self.inner.command(action)

    async def _write(self, name: str, value: Number) -> None:
        """Only a read that follows the write can confirm it."""
        entry = self._entries[name]
        try:
            # This also brings up to date the drive's settings that its scale depends on.
            old = await self.inner.read_parameter(self._relocate(name).parameter)
        except (LinkError, Rejected) as error:
            reason = Reason.NO_REPLY if isinstance(error, LinkError) else Reason.REJECTED
            raise Refusal(
                reason, f"{name} can't be read, so it was not written: {error}."
            ) from None
        point = self._relocate(name)
        parameter, new = point.parameter, point.to_write(value, old if math.isfinite(old) else 0)
        low, high = parameter.minimum, parameter.maximum
        if (low is not None and new < low) or (high is not None and new > high):
            message = f"That would be {new:g} in {parameter.name}, which is outside its range."
            raise Refusal(Reason.OUT_OF_RANGE, message)
        self.on_write(parameter, new)
        try:
            await self.inner.write_parameter(parameter, new, False)
        except (LinkError, asyncio.CancelledError):
            entry.value, entry.not_before = None, -math.inf
            entry.watched_until = loop_time() + self._settings.command_timeout
            raise
        finally:
            self._writes += 1
        entry.watched_until = loop_time() + self._settings.command_timeout
        await self._read(name)
        if point.conversion.signal.same(entry.value, value):
            entry.watched_until = -math.inf

    def parameter(self, name: str) -> Parameter:
        return self.inner.parameter(name)

    async def read_parameter(self, parameter: Any) -> Number:
        return await self.inner.read_parameter(parameter)

    async def write_parameter(self, parameter: Any, value: Number, persist: bool) -> None:
        await self.inner.write_parameter(parameter, value, persist)

    async def close(self) -> None:
        await self._tasks.close()
        self._round = None  # its cancellation refers back to us
        self._log.flush()


def with_signals(
    name: str, adapter: Adapter, settings: DriveSettings, timeout: Callable[[], float] = float
) -> Adapter:
    if all(given.in_process_data for given in settings.own_signals.values()):
        return adapter
    return SignalAdapter(name, adapter, settings, timeout)


def family_adapter(adapter: Adapter) -> Adapter:
    return adapter.inner if isinstance(adapter, SignalAdapter) else adapter
