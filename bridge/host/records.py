"""Joins each drive to what is recorded of it: counters, trips and its settings' last values."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Mapping
from dataclasses import replace
from datetime import UTC, datetime

from bridge.host.api import Drive
from bridge.host.audit import AuditLog
from bridge.host.config import Config
from bridge.host.counters import CounterFile, Counters
from bridge.host.reports.daily import DailyFigures
from bridge.host.setting_changes import SettingChanges
from bridge.host.storage.last_seen import LastSeenFile
from bridge.host.storage.start_log import StartLog
from bridge.host.trips.recorder import Recorder
from bridge.host.trips.trip_store import TripStore
from bridge.model.commands import Reason, Refusal, Result, Role, Status
from bridge.model.readings import Snapshot, Value
from bridge.model.reports import RESET_COUNTERS
from bridge.model.submission import Client

_SAVE_WITHIN = 10.0


class DriveRecords:
    """One drive's counters and trip recorder. They outlast a reload, and follow a rename."""

    def __init__(self, counters: Counters, recorder: Recorder) -> None:
        self.recorder = recorder
        self._counters = counters
        self._clock = asyncio.get_running_loop().time

    def polled(self, names: tuple[str, ...], values: dict[str, Value], interval: float) -> Snapshot:
        """Count and record a poll. Returns its snapshot, with the counters filled in."""
        now = self._clock()
        tripped = self._counters.count(now, values, interval)
        snapshot = Snapshot(datetime.now(UTC), values)
        self.recorder.polled(now, names, snapshot, self._counters.totals.trips if tripped else 0)
        return snapshot

    def with_counters(self, snapshot: Snapshot) -> Snapshot:
        """The counters are the bridge's own, so they are known while the drive is offline."""
        shown, values = self._counters.shown, snapshot.values
        return replace(snapshot, values={n: shown.get(n, value) for n, value in values.items()})

    def watch_counters(self, watcher: Callable[[], None] | None) -> None:
        self._counters.on_shown = watcher

    def went_offline(self, names: tuple[str, ...], snapshot: Snapshot) -> None:
        self._counters.went_offline()
        self.recorder.went_offline(names, snapshot)


class Records:
    """The records of all drives, and their files."""

    def __init__(self, config: Config) -> None:
        state_dir, trips_bytes = config.state_dir, config.trips_megabytes * 2**20
        self.trip_store = TripStore(state_dir, config.trips_per_drive, trips_bytes)
        self.last_seen = LastSeenFile(state_dir)
        self.counters = CounterFile(state_dir)
        self.starts = StartLog(state_dir)
        self.settings = SettingChanges(state_dir)
        self.daily = DailyFigures(config, self.counters.take_gains)
        self.counters.on_save = self.daily.collect
        self._drives: dict[str, DriveRecords] = {}

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        async with (
            self.daily.opened(),  # it closes after the counters, whose last save feeds it
            self.counters.opened(),
            self.last_seen.opened(),
            self.starts.opened(),
            self.settings.opened(),
            self.trip_store.opened(),
        ):
            yield

    def of(self, drive: Drive) -> DriveRecords:
        if drive.name not in self._drives:
            recorder = Recorder(drive, self.trip_store)
            self._drives[drive.name] = DriveRecords(self.counters.of(drive.name), recorder)
        records = self._drives[drive.name]
        records.recorder.attach(drive)
        return records

    def after_reload(self, renamed: Mapping[str, str], config: Config) -> None:
        """`renamed` maps each new name to the old one."""
        self.daily.configure(config, renamed)
        names = config.drives
        moved = {new: self._drives.pop(old) for new, old in renamed.items()}
        for name in self._drives.keys() - names.keys():
            self._drives.pop(name).recorder.release()
        self._drives |= moved
        if renamed:
            self.counters.rename(renamed)
            self.trip_store.rename(renamed)


async def reset_counters(file: CounterFile, audit: AuditLog, drive: str, client: Client) -> Result:
    """Begin a drive's counters anew. Nothing is sent to the drive, and its daily figures stay."""
    if client.role < Role.ENGINEER:
        message = f"Resetting {drive}'s counters needs the role engineer, not {client.role}."
        result = Refusal(Reason.NOT_PERMITTED, message).result
    else:
        counters = file.of(drive)
        old = counters.totals.readings()
        counters.begin_anew()
        message = (
            f"{drive}'s counters begin anew. They stood at: running_hours {old['running_hours']}, "
            f"starts {old['starts']}, trips {old['trips']}, energy {old['energy']}."
        )
        saving = file.save()
        await asyncio.wait([saving], timeout=_SAVE_WITHIN)
        result = Result(Status.DONE, None, message)
        if not (saving.done() and saving.result()):
            message += " The state folder can't be written, so a restart may undo this."
            result = Result(Status.UNCONFIRMED, Reason.INTERNAL, message)
    audit.answered_outside_gate(drive, client.origin, RESET_COUNTERS, result)
    return result
