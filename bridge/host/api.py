"""All that an output may import from the host: protocols, and a few helpers for its files."""

import asyncio
from collections.abc import (
    AsyncIterator,
    Awaitable,
    Callable,
    Collection,
    Iterable,
    Mapping,
    Sequence,
)
from contextlib import AbstractAsyncContextManager
from datetime import datetime
from pathlib import Path
from typing import Protocol

from bridge.buses.contract import BusSettings
from bridge.host.errors import CannotRun as CannotRun
from bridge.host.parameter_service.messages import Answer as Answer
from bridge.host.parameter_service.messages import ParameterRequest as ParameterRequest
from bridge.host.storage.files import is_bad_sector as is_bad_sector
from bridge.host.storage.files import keep_same as keep_same
from bridge.host.storage.files import replace_file as replace_file
from bridge.host.storage.files import set_aside as set_aside
from bridge.host.storage.salvage import Damaged as Damaged
from bridge.host.storage.salvage import DamagedFile as DamagedFile
from bridge.host.storage.salvage import fits as fits
from bridge.host.storage.salvage import is_damage as is_damage
from bridge.host.storage.salvage import salvage_path as salvage_path
from bridge.host.storage.state_file import Format as Format
from bridge.host.storage.state_file import StateFile as StateFile
from bridge.model.areas import AreaResult, Reach
from bridge.model.audit import AuditPage, AuditQuery
from bridge.model.commands import Request, Result, Role
from bridge.model.contract import Description, Family
from bridge.model.drive_settings import DriveSettings
from bridge.model.events import Event
from bridge.model.history import EventRecord, Sample
from bridge.model.parameters import CoveredParameter, Parameter, ParameterValue
from bridge.model.readings import Snapshot
from bridge.model.recordings import Recording, Trend, Trip
from bridge.model.reports import Report, ReportRequest
from bridge.model.settings import Settings
from bridge.model.submission import Client, Submission
from bridge.model.summary import Summary
from bridge.model.tallies import BusTally, DriveTally, FigureReaders


class Drive(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def settings(self) -> DriveSettings: ...

    @property
    def bus_settings(self) -> BusSettings: ...

    @property
    def family(self) -> Family: ...

    @property
    def description(self) -> Description:
        """The family's, with derived readings added and `max_frequency` set to the limit in force.

        `commands` lists what the drive can do, whether or not the config allows it.
        """

    @property
    def snapshot(self) -> Snapshot:
        """The latest poll, even if it changed nothing. Offline until the drive first answers."""

    @property
    def parameters(self) -> Mapping[str, ParameterValue]:
        """The listed parameters' last values, by `Parameter.name`."""

    @property
    def tally(self) -> DriveTally: ...

    def covered(self) -> list[CoveredParameter]:
        """Every parameter that a backup holds, the listed ones too. It asks the drive nothing."""

    def parameter(self, name: str) -> Parameter:
        """With the step and range that hold now, as other settings change them. Raises Refusal."""

    def span(self, reading: str) -> tuple[float, float]:
        """The range of an analog reading on this drive."""

    def recent(self) -> Trend:
        """The polls of the last 30 s. Its `time` is now, so its seconds are negative."""

    def recent_later(self) -> Callable[[], Trend]:
        """The same, but the slow unpacking is left to the returned function, to run on a thread."""

    def submit(self, request: Request) -> asyncio.Future[Result]:
        """Hand one command to the gate, which checks roles and values. Order of calls is kept.

        The future always gets a result, never an exception. Cancelling it cancels nothing.
        """


class Listener(Protocol):
    """Called on the event loop, inside a poll: it must not block, and may not wait."""

    def readings_changed(self, drive: Drive, names: Iterable[str]) -> None:
        """These differ in `drive.snapshot`. All are named when it goes offline or online."""

    def description_changed(self, drive: Drive) -> None:
        """Called before the readings that it adds are first reported.

        After a reload its `settings` may differ too, and readings or parameters may have gone.
        """

    def drive_added(self, drive: Drive) -> None:
        """By a reload. It is in `plant.drives`, and offline."""

    def drive_removed(self, drive: Drive) -> None:
        """By a reload. It has been reported offline, and has left `plant.drives`."""

    def parameter_read(self, drive: Drive, name: str) -> None:
        """`drive.parameters[name]` was read again, or lost."""

    def event(self, drive: Drive, event: Event) -> None: ...


class Users(Protocol):
    """The users who may log in by name. A change to the users file applies from the next call."""

    @property
    def any(self) -> bool: ...

    async def log_in(self, name: str, password: str, address: str) -> Role | None:
        """None for a wrong name or password. It slows guessing down, and writes the audit log."""

    def role_of(self, name: str) -> Role:
        """The user's current role, or NONE if the user was removed."""

    def reach_of(self, name: str, anonymous: Role) -> Reach:
        """Where that role holds. `anonymous` is what this output gives a client with no name."""


class Trips(Protocol):
    """The trip recordings in the state folder. Any text is safe to give as a drive's name."""

    async def latest(self, drive: str | None = None, most: int = 100) -> list[Trip]:
        """Of one drive or of all, newest first. Files that can't be read are left out."""

    async def load(self, drive: str, number: int) -> Recording:
        """Raises NoRecording."""


class History(Protocol):
    """The stored readings and events, also of drives that have left the config.

    A range runs from `start` up to, but without, `end`: backward if `end` is the earlier. Times
    need a zone. The methods wait for the disk, and raise HistoryUnavailable.
    """

    @property
    def readings(self) -> Collection[str]:
        """Those of READINGS that are recorded, and some that follow from a `Snapshot`."""

    async def samples(
        self, drive: str, reading: str, start: datetime, end: datetime, most: int
    ) -> list[Sample]:
        """The first `most` changes in the range. A constant value has none: see `sample_at`.

        An old one may be `coarse`, and stand for many.
        """

    async def sample_at(self, drive: str, reading: str, time: datetime) -> Sample | None:
        """The last sample at or before this time."""

    async def known_at(self, drive: str, reading: str, time: datetime) -> Sample | None:
        """Like `sample_at`, but inside a gap it is the last value before the gap."""

    def summaries(
        self, drive: str, reading: str, edges: Sequence[datetime]
    ) -> AsyncIterator[Summary]:
        """The sums between each two of these rising times. They are read and added in slices."""

    async def events(
        self, drive: str | None, start: datetime, end: datetime, most: int, after: int | None = None
    ) -> list[tuple[int, EventRecord]]:
        """The first `most` events of one drive or of all, each with its number.

        Events may share a time. To go on, pass the last one's time as `start` and its number as
        `after`.
        """


class Reports(Protocol):
    """The drives' figures by day, also of drives that have left the config."""

    async def report(self, request: ReportRequest, most_lines: int | None = None) -> Report:
        """Up to the last poll. Raises BadReport and ReportUnavailable."""


class Alarms(Protocol):
    """Each drive's alarms, for a trip, a lost link and a warning. The history keeps them."""

    def of(self, drive: str) -> list[EventRecord]:
        """The current states."""

    def answer(
        self, alarm: EventRecord, event_id: str, user: str, comment: str, *, acknowledge: bool
    ) -> None:
        """Comment or acknowledge. Raises UnknownEvent or AlreadyAcknowledged. It checks no role."""

    def watch(self, watcher: Callable[[EventRecord, bool], None]) -> Callable[[], None]:
        """Returns the function that ends it. The watcher is called as a `Listener` is.

        It gets the record of every event with True, and an alarm's other changes with False.
        """


class Plant(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def state_dir(self) -> Path: ...

    @property
    def drives(self) -> Mapping[str, Drive]: ...

    @property
    def buses(self) -> Mapping[str, BusTally]: ...

    @property
    def figures(self) -> FigureReaders:
        """Shown as metrics. An output adds its own, and takes them out when it ends."""

    @property
    def users(self) -> Users: ...

    @property
    def trips(self) -> Trips: ...

    @property
    def history(self) -> History: ...

    @property
    def alarms(self) -> Alarms: ...

    @property
    def reports(self) -> Reports: ...

    async def reset_counters(self, drive: str, client: Client) -> Result:
        """Begin the counters of one of `drives` anew. It checks the role, and is audited."""

    def parameter_service(
        self, drive: str, client: Client
    ) -> Callable[[ParameterRequest], Awaitable[Answer]]:
        """For backup and restore. It serves the drive that has this name now, and no later one."""

    def submit(self, drive: str, submission: Submission) -> list[asyncio.Future[Result]]:
        """Hand over one message. Each part gets a result, as from `Drive.submit`.

        The name may be any text. Also pass on a message that is late or names no known drive.
        Otherwise the client's next try could be taken for a new request.
        """

    def submit_to_area(
        self, area: str, submission: Submission, only: Collection[str] | None = None
    ) -> list[asyncio.Future[AreaResult]]:
        """The same for every drive in an area, or with "" for all. The area may be any text.

        Only a few commands are taken, and none that can energise a motor. `only` limits it to a
        selection of drives.
        """

    async def search_audit(
        self, query: AuditQuery, most: int, before: str | None = None, after: str | None = None
    ) -> AuditPage:
        """`before` is a page's `next`, and `after` its `newest`. Raises BadCursor."""

    def record(self, drive: str, origin: str, asked: str, result: Result) -> None:
        """For the audit log: a request that an output answered without the gate."""

    def listen(self, listener: Listener) -> Callable[[], None]:
        """Returns the function that ends it. A starting output gets the events that it missed."""


class OutputSettings(Settings):
    """An output's section of the config."""

    def summary(self) -> str:
        """Where it will serve and who may do what, on one line, with no secret."""
        raise NotImplementedError

    def warnings(self) -> Iterable[str]:
        """What it opens to the network. `serve` logs these itself."""
        return ()

    def drive_problems(
        self, bridge: str, drives: Mapping[str, DriveSettings]
    ) -> Iterable[tuple[str, str]]:
        """Like `problems`, for the checks that need the bridge's name and its drives."""
        return ()

    def signal_keys(self) -> Sequence[tuple[str, ...]]:
        """Its keys that end in no analog reading's name, and so must end in a signal's."""
        return ()

    def serve(self, plant: Plant) -> AbstractAsyncContextManager[object]:
        """Serve until the context is left. Entering raises CannotRun, and waits for no peer.

        The drives are polled meanwhile. So it is called on a thread, where it may import, and
        entering must not block. It is left after every request has its result and every drive has
        been reported offline. A reload leaves it while the drives run.
        """
        raise NotImplementedError
