"""The last value read for each parameter of one drive, and the drift that those reads show.

The covered parameters are those in the family's catalogue, in the config's `parameter_ranges` and
in its `parameters`. Drift is a change of a setting that the bridge did not write.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from bridge.host.gate.context import DriveContext
from bridge.model.commands import Refusal
from bridge.model.contract import Adapter, Description
from bridge.model.events import Event, EventKind
from bridge.model.parameters import Access, CoveredParameter, Drift, Number, Parameter, quantity
from bridge.model.ranges import names_in
from bridge.model.slices import gathered

log = logging.getLogger(__name__)

_VOLATILE_AFTER = 3  # a setting that changes at this many reads in a row is no longer reported
_SETTABLE = (Access.FREE, Access.NEEDS_FORCE)
_Answer = tuple[str, Parameter | str]  # a name, and its parameter or why the family refuses it


@dataclass(slots=True)
class _Entry:
    parameter: Parameter
    setting: bool = True  # false for a measurement, whose changes are no drift
    known: Number | None = None  # kept through an outage, to compare with afterwards
    live: bool = False  # `known` may be shown as the current value
    time: datetime | None = None
    drift: Drift | None = None
    asked: Number | None = None  # the value of our own write, until it is read back
    writes: int = 0
    changes: int = 0  # in a row


class ParameterCache:
    def __init__(self, context: DriveContext) -> None:
        self._context = context
        self._drive = context.drive_state
        self._adapter = context.runner.adapter
        self._last_seen = context.last_seen
        self._reports_drift = not context.parameters_only  # else the next bridge reports a change
        self.on_drift: Callable[[Parameter, Drift, str], None] = lambda *_: None
        self._described: Description | None = None
        self._by_name: dict[str, _Entry] = {}
        self._unknown: dict[str, str] = {}
        self._count_drift()  # the tally outlives a reload

    @property
    def parameters(self) -> list[Parameter]:
        return [entry.parameter for entry in self._entries().values()]

    @property
    def unknown(self) -> dict[str, str]:
        """Names in the config's ranges that the family does not take, and why."""
        self._entries()
        return self._unknown

    def covered(self) -> list[CoveredParameter]:
        if not self._drive.snapshot.online:
            self.went_offline()
        in_ram = set(self._context.memory.only_in_ram)
        return [
            CoveredParameter(
                e.parameter, e.setting, e.known if e.live else None, e.time, e.drift, name in in_ram
            )
            for name, e in self._entries().items()
        ]

    def find(self, name: str) -> Parameter:
        """Look a name up. Some can be found only through a range, which also gives their type."""
        try:
            return self._adapter.parameter(name)
        except Refusal:
            if entry := self._entries().get(name.strip()):
                return entry.parameter
            raise

    def write_count(self, parameter: Parameter) -> int:
        """Taken before a read and given to `saw`, which ignores a read that a write overtook."""
        entry = self._entry(parameter)
        return entry.writes if entry else 0

    def writing(self, parameter: Parameter, value: Number) -> None:
        if entry := self._entry(parameter):
            entry.asked = value
            entry.writes += 1

    def not_written(self, parameter: Parameter) -> None:
        if entry := self._entry(parameter):
            entry.asked = None

    def saw(
        self, parameter: Parameter, value: Number | None, write_count: int, is_read_back: bool
    ) -> None:
        """Take in the value of a read, or None if it failed."""
        entry = self._entry(parameter)
        if entry is None or entry.writes != write_count:
            return
        entry.live = value is not None and self._drive.snapshot.online
        if value is None:
            return
        old, entry.known, entry.time = entry.known, value, datetime.now(UTC)
        landed = entry.asked is not None and parameter.same(value, entry.asked)
        if written := landed or (is_read_back and old != value):
            entry.asked = entry.drift = None
            self._count_drift()
            entry.changes = 0
            entry.writes += 1
        elif old is None or old == value:
            entry.changes = 0
        elif entry.setting and self._reports_drift:
            self._drifted(entry, Drift(parameter.name, old, value, entry.time))
        if entry.setting and (written or self._reports_drift) and entry.changes <= _VOLATILE_AFTER:
            self._last_seen.put(parameter, value)

    def went_offline(self) -> None:
        for entry in self._by_name.values():
            entry.live = False

    def _drifted(self, entry: _Entry, change: Drift) -> None:
        first = entry.drift.old if entry.drift else change.old
        entry.drift = None if first == change.new else replace(change, old=first)
        self._count_drift()
        entry.changes += 1
        if entry.changes > _VOLATILE_AFTER:
            return
        parameter = entry.parameter
        old, new = (quantity(value, parameter.unit) for value in (change.old, change.new))
        also = f" ({parameter.common_name})" if parameter.common_name else ""
        message = f"{self._drive.name}: {parameter.name}{also} changed from {old} to {new}."
        if entry.changes == _VOLATILE_AFTER:
            message += " It changes at every read, so no more is said of it until it holds still."
        self.on_drift(parameter, change, message)
        self._drive.announce(Event(EventKind.PARAMETER_CHANGED, change.time, message, drift=change))

    def _entry(self, parameter: Parameter) -> _Entry | None:
        if (entry := self._entries().get(parameter.name)) is None:
            return None
        # The steps are not compared, since a step may depend on another of the drive's settings.
        cached = entry.parameter
        return entry if (cached.type, cached.unit) == (parameter.type, parameter.unit) else None

    @property
    def is_outdated(self) -> bool:
        """The drive's description has changed, so the next use must look all names up again."""
        return self._drive.description is not self._described and not self._drive.listens_only

    async def update(self) -> None:
        """Do that now, in slices: a thousand names of a range take 40 ms."""
        description = self._drive.description
        answers = await gathered(_answers(self._adapter, self._drive.settings.parameter_ranges))
        if self.is_outdated and description is self._drive.description:
            self._rebuild(answers)

    def _entries(self) -> dict[str, _Entry]:
        if self.is_outdated:
            self._rebuild(_answers(self._adapter, self._drive.settings.parameter_ranges))
        return self._by_name

    def _rebuild(self, answers: Iterable[_Answer]) -> None:
        self._described = description = self._drive.description
        settings = {p.name: p for p in (*self._in_ranges(answers), *description.catalogue)}
        before, self._by_name = self._by_name, {}
        for name, parameter in (settings | {p.name: p for p in description.parameters}).items():
            entry = before.get(name)
            if entry is None or not _reads_alike(entry.parameter, parameter):
                entry = _Entry(parameter)
                entry.known = self._last_seen.get(parameter)
            entry.parameter = parameter
            entry.setting = name in settings or parameter.access in _SETTABLE
            self._by_name[name] = entry
        self._count_drift()

    def _count_drift(self) -> None:
        self._drive.tally.drifted = sum(e.drift is not None for e in self._by_name.values())

    def _in_ranges(self, answers: Iterable[_Answer]) -> list[Parameter]:
        logged, by_name = self._unknown, dict(answers)
        self._unknown = {name: why for name, why in by_name.items() if isinstance(why, str)}
        if reasons := [why for name, why in self._unknown.items() if name not in logged]:
            log.warning("%s: %s", self._drive.name, uncovered(reasons))
        return [each for each in by_name.values() if not isinstance(each, str)]


def _answers(adapter: Adapter, ranges: Iterable[str]) -> Iterator[_Answer]:
    for name in (name for text in ranges for name in names_in(text)):
        try:
            yield name, adapter.parameter(name)
        except Refusal as refusal:
            yield name, str(refusal)


def refused_names(adapter: Adapter, ranges: Iterable[str]) -> dict[str, str]:
    """The names in these ranges that the family does not take, and why."""
    return {name: why for name, why in _answers(adapter, ranges) if isinstance(why, str)}


def uncovered(reasons: list[str]) -> str:
    """The warning for the names that the family does not take."""
    return f"{len(reasons)} of the names in parameter_ranges are not covered. {reasons[0]}"


def _reads_alike(one: Parameter, other: Parameter) -> bool:
    return (one.type, one.unit, one.step) == (other.type, other.unit, other.step)
