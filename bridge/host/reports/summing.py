"""Adds the stored days up to a report. The work is cut into slices, so it holds up no poll."""

from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any

from bridge.host.reports.store import DayStore, Row, Stay, decoded
from bridge.model.areas import is_inside, tree
from bridge.model.reports import BadReport, Calendar, Figures, Line, Period, Report, ReportRequest
from bridge.model.settings import shown, suggest
from bridge.model.slices import pause, sliced

_ROWS_PER_QUERY = 1000


@dataclass(frozen=True, slots=True)
class Source:
    store: DayStore
    run: Callable[[Callable[[], Any]], Awaitable[Any]]  # runs a query
    unsaved: Sequence[Row] = ()

    async def stays(self, period: Period) -> list[Stay]:
        """Earliest first."""
        stays: list[Stay] = await self.run(partial(self.store.stays, period))
        for day, drive, area, *_ in self.unsaved:
            if period.first <= day <= period.last:
                stays.append(Stay((day, day), drive, area))
        return sorted(stays)

    async def days(
        self, period: Period, drive: str | None, drives: int
    ) -> AsyncIterator[tuple[date, Mapping[str, list[Row]]]]:
        """Every day, with each drive's rows."""
        days, step = list(period.days()), max(_ROWS_PER_QUERY // drives, 1)
        for at in range(0, len(days), step):
            some = days[at : at + step]
            stored = await self.run(partial(self.store.rows, Period(some[0], some[-1]), drive))
            found: defaultdict[date, dict[str, list[Row]]] = defaultdict(dict)
            for row in [decoded(each) async for each in sliced(stored)] + list(self.unsaved):
                if row:
                    found[row.day].setdefault(row.drive, []).append(row)
            for day in some:
                yield day, found[day]


@dataclass(slots=True)
class _Sum:
    figures: Figures = Figures()  # noqa: RUF009 (it is a tuple)
    unseen: float = 0

    def add(self, figures: Figures, unseen: float = 0) -> None:
        self.figures = self.figures.plus(figures)
        self.unseen += unseen


_Sums = defaultdict[tuple[str, str], _Sum]  # by area and drive


async def make_report(
    source: Source,
    request: ReportRequest,
    calendar: Calendar,
    areas: Mapping[str, str],
    now: float,
    most_lines: int | None = None,
) -> Report:
    """`areas` has each drive of the config. Raises BadReport."""
    period = Period.parse(request.month, request.first, request.last, calendar.day_of(now))
    stays = await source.stays(period)
    # A day without rows counts for the area that the drive was last seen in, or was first.
    where = dict(areas) | {stay.drive: stay.area for stay in reversed(stays)}
    last_seen = {stay.drive: stay.days[1] for stay in sorted(stays, key=lambda s: s.days[1])}
    _check_names(request, where, {*areas.values(), *(stay.area for stay in stays)})
    only = request.drives[0] if len(request.drives) == 1 else None
    rows_per_day = 1 if only else len(where)
    if request.drives:
        where = {name: where[name] for name in request.drives}
    lines: list[Line] = []
    sums: _Sums = defaultdict(_Sum)
    async for day, rows in source.days(period, only, rows_per_day):
        start, length = calendar.start_of(day), calendar.length_of(day)
        async for drive in sliced(where):
            own = rows.get(drive, [])
            if not own and (now < start or (drive not in areas and day > last_seen[drive])):
                continue
            home = areas.get(drive, "")  # also for the days before it had any area
            for row in own:
                sums[row.area or home, drive].add(row.figures)
            # On the day of a move there are two rows.
            where[drive] = next((r.area for r in own if r.area != where[drive]), where[drive])
            elapsed = min(own[0].day_seconds if own else length, now - start)
            unseen = max(elapsed - sum(row.figures.seen_seconds for row in own), 0)
            sums[where[drive] or home, drive].unseen += unseen
        if request.daily:
            lines += await _lines(Period(day, day), sums, request)
            sums.clear()
        if most_lines and len(lines) > most_lines:
            raise BadReport(f"That is over {most_lines:,} lines. Ask for fewer days or drives.")
    return Report(period, calendar.name, lines + await _lines(period, sums, request))


def _check_names(request: ReportRequest, drives: Mapping[str, str], areas: set[str]) -> None:
    wanted = ((request.drives, "a drive", list(drives)), (request.areas, "an area", tree(areas)))
    for names, kind, known in wanted:
        for name in (each for each in names if each not in known):
            raise BadReport(f"{shown(name)} is not {kind} in these days. {suggest(name, known)}")


def _is_wanted(area: str, request: ReportRequest) -> bool:
    return not request.areas or any(is_inside(area, each) for each in request.areas)


async def _lines(period: Period, sums: _Sums, request: ReportRequest) -> list[Line]:
    """The drives, each area with all that is below it, and the plant."""
    lines: list[Line] = []
    totals: defaultdict[str, _Sum] = defaultdict(_Sum)
    async for area, drive in sliced(sorted(sums)):
        if _is_wanted(area, request):
            own = sums[area, drive]
            lines.append(Line("drive", period, area, drive, own.figures, own.unseen))
            for path in ("", *tree([area])):
                totals[path].add(own.figures, own.unseen)
    if request.drives:
        return lines
    # A total of only some of its drives would mislead.
    for path in sorted(totals, key=lambda path: (not path, path.split("/"))):
        await pause()
        if _is_wanted(path, request):
            total = totals[path]
            level: Any = "area" if path else "plant"
            lines.append(Line(level, period, path, "", total.figures, total.unseen))
    return lines
