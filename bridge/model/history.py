"""The history of readings and events: its config keys, and what a reader gets back."""

import random
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from enum import StrEnum
from typing import Annotated

from pydantic import Field

from bridge.model.readings import Value
from bridge.model.settings import Integer, Settings, choice, duration


class HistoryMode(StrEnum):
    OFF = "off"
    EVENTS = "events"
    ALL = "all"


class HistorySettings(Settings):
    """These keys belong to [bridge]. The first release had them in [opcua], which still works."""

    history: Annotated[HistoryMode, choice(HistoryMode)] = HistoryMode.ALL
    """What the [history](history.md) records. `"events"` leaves the readings out, and `"off"`
    writes no file. Neither costs anything in a poll."""
    history_interval: Annotated[float, duration("0s", "1h")] = 1.0
    """How often the history records the readings that changed. `"0s"` records every poll that
    changes one."""
    history_age: Annotated[float, duration("1min", "3650d")] = 30 * 86400.0
    """History that is older is dropped, but for the value that is still current."""
    history_megabytes: Annotated[Integer, Field(ge=4, le=1_000_000)] = 256
    """To stay near this size, the history's oldest values
    [become coarse](history.md#coarse-values), and in the end are dropped. SQLite's journal takes a
    few more."""


class HistoryUnavailable(Exception):
    """The history is turned off, or its file can't be used now. The message says which."""


class Gap(StrEnum):
    """Why there are no values for a time."""

    OFFLINE = "offline"  # the drive did not answer
    STOPPED = "stopped"  # the bridge ended, or stopped recording
    LOST = "lost"  # the bridge was killed, or the disk was full, too slow or damaged


@dataclass(frozen=True, slots=True)
class Sample:
    """A value, or the start of a gap. Either one lasts until the next sample.

    Outside a gap, None means what it means in a `Snapshot`: not known, or for `fault` no trip.
    """

    time: datetime
    value: Value | str = None
    gap: Gap | None = None
    coarse: "Coarse | None" = None  # if it stands for many samples. A float is then their mean

    @property
    def known(self) -> bool:
        """Whether it has a value. For `fault`, look at `gap` instead."""
        return self.value is not None


@dataclass(frozen=True, slots=True)
class Coarse:
    """What is left of many old samples, with no gap among them."""

    end: datetime  # the time of the next sample, which is a true one
    mean: float  # over time
    count: int
    average: float  # of the samples
    first: Sample
    lowest: Sample
    highest: Sample
    times_lowest: int
    times_highest: int


class RecordKind(StrEnum):
    """The values are stored."""

    TRIP = "Trip"  # the alarm that is active while the drive is tripped
    LINK = "Link"  # the alarm that is active while the drive is offline
    WARNING = "Warning"  # the alarm that is active while the drive warns, if it can
    SUPERVISION = "Supervision"  # the alarm that is active while its commander is silent
    DRIVE = "Drive"  # a command, a changed parameter, or something that the gate did by itself


ALARMS = (RecordKind.TRIP, RecordKind.LINK, RecordKind.WARNING, RecordKind.SUPERVISION)


_ids = random.Random()  # a system call for each would hand Python's lock to any busy thread


def new_event_id() -> str:
    return _ids.randbytes(16).hex()


@dataclass(frozen=True, slots=True, kw_only=True)
class EventRecord:
    """An event as it is stored, under these field names. For an alarm it is also the new state."""

    kind: RecordKind
    drive: str = ""
    id: str = field(default_factory=new_event_id)
    time: datetime = field(default_factory=lambda: datetime.now(UTC))
    message: str = ""
    severity: int = 1  # up to 1000
    # TRIP has FaultCode, FaultName and FaultKind. WARNING has WarningCode and WarningName.
    # DRIVE has Kind, Command, Origin and Result.
    details: Mapping[str, str | int] = field(default_factory=dict)
    # The rest is for alarms only.
    active: bool = False
    acked: bool = True
    known: bool = True  # false while the drive does not answer, so that a trip can't be seen
    comment: str = ""
    user: str = ""
    last_severity: int = 0

    @property
    def retain(self) -> bool:
        """Whether the alarm still belongs in an operator's list."""
        return self.active or not self.acked


class UnknownEvent(Exception):
    """The event id is not from the alarm's latest occurrence."""


class AlreadyAcknowledged(Exception):
    """The alarm's latest occurrence has been acknowledged before."""
