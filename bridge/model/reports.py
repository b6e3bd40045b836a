"""Reports of hours, starts, trips and energy: the days that they cover, their lines and forms."""

import calendar
import contextlib
import re
import zoneinfo
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator

from bridge.model.json_form import Form
from bridge.model.settings import shown, suggest
from bridge.model.text import csv_line

DAYS_KEPT = 3660  # ten years and a week
FIRST_YEAR, LAST_YEAR = 2000, 2999
ONE_DAY = timedelta(days=1)
RESET_COUNTERS = "reset_counters"  # the command's name in results and in the audit log


def known_zone(name: str) -> str:
    # Looked up by name only if that fails, since the list takes long to make.
    with contextlib.suppress(zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return zoneinfo.ZoneInfo(name).key
    zones = {zone.lower(): zone for zone in sorted(zoneinfo.available_timezones())}
    wanted = name.strip().lower().replace(" ", "_")
    if wanted in zones:
        return zones[wanted]
    cities = [zone for key, zone in zones.items() if key.endswith(f"/{wanted}")]
    hint = f'Did you mean "{cities[0]}"?' if cities else suggest(name, zones.values())
    if len(hint) > 100:
        hint = 'Write its IANA name, such as "Europe/Berlin" or "UTC".'
    raise ValueError(f"{shown(name)} is not a time zone. {hint}")


TimeZone = Annotated[str, AfterValidator(known_zone)]


class Calendar:
    """The plant's days. Times are Unix seconds. With no zone, they are this machine's days."""

    def __init__(self, zone: str | None) -> None:
        self.name = zone
        self._zone: tzinfo | None = zoneinfo.ZoneInfo(zone) if zone else None

    def day_of(self, seconds: float) -> date:
        return datetime.fromtimestamp(seconds, self._zone).date()

    def start_of(self, day: date) -> float:
        return datetime.combine(day, time(), self._zone).timestamp()

    def length_of(self, day: date) -> float:
        return self.start_of(day + ONE_DAY) - self.start_of(day)


class BadReport(Exception):
    """The request names no days, drive or area that a report can be made of."""


class ReportUnavailable(Exception):
    """The daily figures can't be read now. The message says why."""


def _date(text: str, form: str, example: str) -> date:
    with contextlib.suppress(ValueError):
        if found := re.fullmatch(r"(\d{4})-(\d\d?)" + form, text.strip(), re.ASCII):
            year, month, day = (*map(int, found.groups()), 1)[:3]
            if FIRST_YEAR <= year <= LAST_YEAR:
                return date(year, month, day)
    raise BadReport(f"{shown(text)} is not a {example}, from the year {FIRST_YEAR} on.")


@dataclass(frozen=True, slots=True)
class Period:
    first: date
    last: date  # included

    @classmethod
    def parse(cls, month: str | None, first: str | None, last: str | None, today: date) -> Self:
        """Without an end it runs to today. Without a start it begins with the end's month."""
        if month is not None:
            if first is not None or last is not None:
                raise BadReport("Give either a month, or the days from and to.")
            start = _date(month, "", "month. Write it as 2026-11")
            return cls(start, start.replace(day=calendar.monthrange(start.year, start.month)[1]))
        as_day = r"-(\d\d?)", "day. Write it as 2026-11-30"
        end = today if last is None else _date(last, *as_day)
        start = end.replace(day=1) if first is None else _date(first, *as_day)
        if start > end:
            raise BadReport(f"The first day, {start}, is after the last, {end}.")
        if (end - start).days >= 2 * DAYS_KEPT:
            raise BadReport(f"{start} to {end} is over 20 years, and ten are kept. Ask for less.")
        return cls(start, end)

    def days(self) -> Iterator[date]:
        return map(date.fromordinal, range(self.first.toordinal(), self.last.toordinal() + 1))


@dataclass(frozen=True, slots=True)
class ReportRequest:
    """As the user wrote it."""

    month: str | None = None
    first: str | None = None
    last: str | None = None
    drives: Sequence[str] = ()  # none means all
    areas: Sequence[str] = ()
    daily: bool = False


class Figures(NamedTuple):
    """What was counted in some time. The names and their order are those of the stored columns."""

    seen_seconds: float = 0
    running_seconds: float = 0
    metered_seconds: float = 0  # in which the power was known
    kilowatt_seconds: float = 0
    starts: int = 0
    trips: int = 0

    def plus(self, other: Iterable[float], times: int = 1) -> "Figures":
        return Figures._make(mine + times * its for mine, its in zip(self, other, strict=True))


class Line(NamedTuple):
    level: Literal["drive", "area", "plant"]
    period: Period
    area: str
    drive: str
    figures: Figures
    unseen_seconds: float

    def form(self) -> Form:
        """What was never seen is None, not zero."""
        figures = self.figures
        seen = any(figures)
        energy = round(figures.kilowatt_seconds / 3600, 2)
        return {
            "level": self.level,
            "from": self.period.first.isoformat(),
            "to": self.period.last.isoformat(),
            "area": self.area or None,
            "drive": self.drive or None,
            "running_hours": _hours(figures.running_seconds) if seen else None,
            "starts": figures.starts if seen else None,
            "trips": figures.trips if seen else None,
            "energy_kwh": energy if figures.metered_seconds else None,
            "seen_hours": _hours(figures.seen_seconds),
            "unseen_hours": _hours(self.unseen_seconds),
            "metered_hours": _hours(figures.metered_seconds),
        }


def _hours(seconds: float) -> float:
    return round(seconds / 3600, 2)


@dataclass(frozen=True, slots=True)
class Report:
    period: Period
    time_zone: str | None  # None for the machine's own
    lines: list[Line]


def csv_heading() -> str:
    """The BOM tells Excel that it is UTF-8."""
    nothing = Line("plant", Period(date.min, date.min), "", "", Figures(), 0)
    return f"\ufeff{','.join(nothing.form())}\r\n"


def csv_row(line: Line) -> str:
    return csv_line(line.form().values())
