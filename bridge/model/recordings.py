"""Trends and trip recordings, and their CSV form. `model_dump(mode="json")` gives their JSON."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    model_validator,
)

from bridge.model.event_words import in_words
from bridge.model.readings import Fault, State
from bridge.model.text import csv_line, local_time, timestamp

SECONDS_BEFORE = 30.0
SECONDS_AFTER = 5.0
_LEAST_STALL = 0.4  # a poll that is less late than this is only jitter

# Within these bounds, adding seconds to a time or changing its zone cannot overflow.
Time = Annotated[
    AwareDatetime,
    Field(ge=datetime(1000, 1, 1, tzinfo=UTC), le=datetime(9000, 1, 1, tzinfo=UTC)),
    PlainSerializer(timestamp, when_used="json"),
]
Seconds = Annotated[float, Field(ge=-1e10, le=1e10)]
Sample = bool | int | float | str | None  # a state or a direction is stored as text
# A call into Python after each column lets the event loop in. A whole table takes up to 40 ms.
_Column = Annotated[list[Sample], AfterValidator(lambda column: column)]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Trend(_Record):
    """A column for each reading, and a row for each poll, oldest first.

    None means unknown, and no line may be drawn across it. Where the drive went offline there is
    one row whose `state` is "offline", with nothing else known; the gap lasts until the next row.
    """

    time: Time  # what `seconds` count from
    seconds: list[Seconds]
    values: dict[str, _Column]  # has "state"; has no "online", "fault" or counter

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        lengths = {len(column) for column in self.values.values()}
        if "state" not in self.values or lengths != {len(self.seconds)}:
            raise ValueError("its columns do not match")
        return self

    def stalls(self, poll_seconds: float | None) -> list[tuple[float, float]]:
        """From when a poll was due until it came, where a whole one or more were missed.

        The drive was not yet offline then, but its values are not known either.
        """
        rows = zip(pairwise(self.seconds), self.values["state"], strict=False)
        pairs = [pair for pair, state in rows if state != State.OFFLINE]
        # Polls come slower than `poll` on a full line, and faster while a command waits.
        apart = sorted(b - a for a, b in pairs) or [0]
        rank = 0.5 if poll_seconds else 0.9
        usual = max(apart[int(rank * (len(apart) - 1))], poll_seconds or 0)
        longest = usual + max(0.9 * usual, _LEAST_STALL)
        return [(round(a + usual, 3), b) for a, b in pairs if b - a > longest]


class RecordedEvent(_Record):
    """An event near a trip: a command, a changed parameter, a lost link, the trip itself."""

    seconds: Seconds  # from the trip; it may lie before the trend begins
    event: str  # the value of an EventKind, or "outside" as in the audit log
    message: str  # for people: what happened, who asked, and the result
    origin: str | None = None  # this and the next two are set for a command
    command: str | None = None
    status: str | None = None


class Trip(_Record):
    drive: str
    number: int  # rises with each of this drive's recordings
    time: Time  # of the first poll that showed it
    fault: Fault
    count: int = 0  # the drive's `trips` counter, with this one
    found: bool = False  # it was already active when the drive answered, so it began earlier
    complete: bool = True  # false while still recording, or if the bridge stopped meanwhile


class Recording(Trip):
    family: str
    description: str
    units: dict[str, str]
    trend: Trend  # its seconds count from the trip
    events: list[RecordedEvent]
    poll_seconds: Seconds | None = None  # the first release did not record it

    def stalls(self) -> list[tuple[float, float]]:
        return self.trend.stalls(self.poll_seconds)


class NoRecording(Exception):
    """A recording does not exist, or can't be read. The message says which."""


def as_csv(recording: Recording) -> str:
    return "".join(csv_lines(recording, None))


def csv_lines(recording: Recording, zone: tzinfo | None) -> Iterator[str]:
    """A row for each poll and each event, in order. The BOM tells Excel that it is UTF-8.

    With a zone it is for people: the local time comes first, and commands are in words.
    """
    trend, units = recording.trend, recording.units
    polls = zip(trend.seconds, *trend.values.values(), strict=True)
    blank: list[Sample] = [None] * len(trend.values)
    rows = [(at, [*values, None]) for at, *values in polls]
    text_of = in_words if zone else str
    rows += [(event.seconds, [*blank, text_of(event.message)]) for event in recording.events]
    titles = [f"{name} ({units[name]})" if name in units else name for name in trend.values]
    local = [f"local time ({zone})"] if zone else []
    yield "\ufeff" + csv_line([*local, "time", "seconds", *titles, "event"])
    for at, cells in sorted(rows, key=lambda row: row[0]):
        time = recording.time + timedelta(seconds=at)
        local = [local_time(time, zone)] if zone else []
        numbers = (int(cell) if isinstance(cell, bool) else cell for cell in cells)
        yield csv_line([*local, timestamp(time), at, *numbers])
