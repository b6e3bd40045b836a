"""One drive's history in equal steps, with its trips and commands: what a trend shows."""

from collections.abc import AsyncIterator, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo

from bridge.host.api import History, Plant
from bridge.model.event_words import in_words
from bridge.model.events import EventKind
from bridge.model.history import RecordKind, Sample
from bridge.model.json_form import Form
from bridge.model.readings import Fault, FaultKind, Reading
from bridge.model.slices import sliced
from bridge.model.summary import Summary, number_in
from bridge.model.text import csv_line, local_time, timestamp

_TICK = timedelta(microseconds=1)
_PER_QUERY = 500
_SAME_TRIP = timedelta(seconds=0.01)
_SOME_TRIP = Fault(None, "", FaultKind.UNKNOWN)


def _rounded(value: float) -> float:
    return value if value == int(value) else float(f"{value:.7g}")


@dataclass(slots=True)
class Series:
    """One reading, with an entry in each list for each step."""

    reading: Reading
    mean: list[float | None] = field(default_factory=list)
    lowest: list[float | None] = field(default_factory=list)
    highest: list[float | None] = field(default_factory=list)
    gap: list[bool] = field(default_factory=list)  # some or all of the step is not known

    def add(self, step: Summary, held: Sample | None) -> None:
        """`held` is the last sample before the step. Its value lasts into the step."""
        if step.first and step.first.time <= step.start:
            held = None
        seen = [float(number_in(s)) for s in (held, step.lowest, step.highest) if s and s.known]
        seen = seen or [step.known_area / (step.known_seconds or 1)]
        known = step.known_seconds > 0
        self.mean.append(_rounded(step.known_area / step.known_seconds) if known else None)
        self.lowest.append(_rounded(min(seen)) if known else None)
        self.highest.append(_rounded(max(seen)) if known else None)
        self.gap.append(step.known_seconds < (step.end - step.start).total_seconds() - 1e-4)

    def form(self) -> Form:
        lists = {name: getattr(self, name) for name in ("mean", "lowest", "highest", "gap")}
        return {"name": self.reading.name, "unit": self.reading.unit, **lists}


@dataclass(slots=True)
class Mark:
    """A trip, a command or another event. It is the last of `count` like it in its step."""

    time: datetime
    event: str
    text: str
    command: str | None = None
    status: str | None = None
    recording: int | None = None
    count: int = 1

    def form(self) -> Form:
        names = ("event", "text", "command", "status", "recording", "count")
        return {"time": timestamp(self.time), **{name: getattr(self, name) for name in names}}


async def steps_of(
    history: History, drive: str, reading: str, edges: Sequence[datetime]
) -> AsyncIterator[tuple[Summary, Sample | None]]:
    """The arguments for `Series.add`."""
    held = await history.sample_at(drive, reading, edges[0] - _TICK)
    async for step in history.summaries(drive, reading, edges):
        yield step, held
        held = step.current


async def marks_of(plant: Plant, drive: str, edges: Sequence[datetime]) -> list[Mark]:
    """Like ones in a step are folded, so that a stream of setpoints hides no start."""
    folded: dict[object, Mark] = {}
    start, end, step = edges[0], edges[-1], edges[1] - edges[0]
    for source in (_trips(plant, drive, start, end), _others(plant.history, drive, start, end)):
        async for mark in source:
            key = (mark.time - start) // step, mark.event, mark.command, mark.status
            mark.count += folded[key].count if key in folded else 0
            folded[key] = mark
    return sorted(folded.values(), key=lambda mark: mark.time)


async def _trips(plant: Plant, drive: str, start: datetime, end: datetime) -> AsyncIterator[Mark]:
    """From the readings, where a trip that lasts through an outage or is acknowledged is one."""
    history, recorded = plant.history, None
    before = await history.known_at(drive, "fault_kind", start - _TICK)
    active = _SOME_TRIP if before and before.value else None
    while samples := await history.samples(drive, "fault", start, end, _PER_QUERY):
        start = samples[-1].time + _TICK
        async for sample in sliced(each for each in samples if not each.gap):
            fault = sample.value if isinstance(sample.value, Fault) else None
            if fault and not (active and active.may_be(fault)):
                if recorded is None:
                    recorded = await plant.trips.latest(drive, 1000)
                same = (t.number for t in recorded if abs(t.time - sample.time) < _SAME_TRIP)
                what = "" if fault.code is None else f": {fault.name} (code {fault.code})"
                text = in_words(f"Tripped{what}")
                yield Mark(sample.time, EventKind.TRIP, text, recording=next(same, None))
            active = fault


async def _others(
    history: History, drive: str, start: datetime, end: datetime
) -> AsyncIterator[Mark]:
    after = None
    while events := await history.events(drive, start, end, _PER_QUERY, after):
        after, start = events[-1][0], events[-1][1].time
        async for _, record in sliced(events):
            if record.kind is RecordKind.DRIVE:
                kind, command, status = (
                    str(record.details.get(key, "")) for key in ("Kind", "Command", "Result")
                )
                text = in_words(record.message)
                yield Mark(record.time, kind, text, command or None, status or None)


def csv_lines(
    edges: Sequence[datetime], series: Sequence[Series], marks: Sequence[Mark], zone: tzinfo
) -> Iterator[str]:
    """A row for each step and each mark, in order. The BOM tells Excel that it is UTF-8."""
    parts, titles = ("mean", "lowest", "highest"), []
    for each in series:
        unit = f" ({each.reading.unit})" if each.reading.unit else ""
        titles += [f"{each.reading.name} {part}{unit}" for part in parts]
    yield "\ufeff" + csv_line([f"local time ({zone})", "time", *titles, "gap", "event"])
    waiting = list(reversed(marks))
    for n, start in enumerate(edges[:-1]):
        values = [getattr(each, part)[n] for each in series for part in parts]
        gap = int(any(each.gap[n] for each in series))
        yield csv_line([local_time(start, zone), timestamp(start), *values, gap, None])
        while waiting and waiting[-1].time < edges[n + 1]:
            mark = waiting.pop()
            text = mark.text + (f" (the last of {mark.count})" if mark.count > 1 else "")
            blank = [None] * (len(titles) + 1)
            yield csv_line([local_time(mark.time, zone), timestamp(mark.time), *blank, text])
