"""Collects readings and events in memory, and hands them to the store's thread in batches."""

import asyncio
import contextlib
import logging
import sqlite3
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import TypeVar

from bridge.host.api import CannotRun, Damaged, Drive
from bridge.host.history.frames import Link, to_micros
from bridge.host.history.store import Store
from bridge.model.history import ALARMS, EventRecord, HistoryUnavailable
from bridge.model.readings import BY_HOST, Snapshot

log = logging.getLogger(__name__)

WRITE_SECONDS = 10.0
PRUNE_SECONDS = 60.0
EXIT_SECONDS = 5.0
BATCH = 2_000  # so many rows are written without waiting for WRITE_SECONDS
MAX_WAITING = 20_000
# A change to one of these is recorded at once, whatever the interval.
_AT_ONCE = frozenset(
    ("online", "state", "fault", "direction", "direction_setpoint", "remote", "run_request")
) | {"warning", *BY_HOST}
_FAILURES = (sqlite3.Error, OSError, Damaged, UnicodeDecodeError, CannotRun)
_T = TypeVar("_T")


class Recorder:
    """Inside a poll, it only keeps a reference to the snapshot."""

    def __init__(self, store: Store, drives: Mapping[str, Drive], interval: float) -> None:
        """`drives` are those whose readings are recorded."""
        self.store = store
        self.failure: Exception | None = None  # until a write succeeds
        self._drives = drives
        self._interval = interval
        self._latest: dict[str, Snapshot] = {}  # changed since the last sampling
        self._snapshots: list[tuple[str, Snapshot]] = []
        self._events: list[EventRecord] = []
        self._overflowed = False
        self._stopped = False
        self._until: int | None = None  # the time of the last sampling
        self._rows_since_pruning = 0
        self._due = asyncio.Event()
        self._lock = asyncio.Lock()  # keeps the thread's queue at one job
        self._thread = ThreadPoolExecutor(1, "history")
        self._opened = asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []
        self._previous: asyncio.Task[None] | None = None

    def start(
        self, previous: asyncio.Task[None] | None, on_open: Callable[[list[EventRecord]], None]
    ) -> None:
        """The file is opened once `previous` has closed it. `on_open` gets the stored alarms."""
        self._previous = previous
        self._begin()
        work = (self._sample_forever(), self._open_and_write(on_open))
        self._tasks = [asyncio.create_task(each, name="history") for each in work]

    def stop(self) -> asyncio.Task[None]:
        """Returns the task that writes the rest and closes the file."""
        self._take_samples()
        self._stopped = True
        self._opened.set()
        for task in self._tasks:
            task.cancel()
        return asyncio.create_task(self._close(), name="history")

    def readings_changed(self, drive: Drive, names: Iterable[str]) -> None:
        if drive.name not in self._drives:
            return
        if self._interval and _AT_ONCE.isdisjoint(names):
            self._latest[drive.name] = drive.snapshot
            return
        if before := self._latest.pop(drive.name, None):
            self._keep(drive.name, before)
        self._keep(drive.name, drive.snapshot)

    def add_event(self, record: EventRecord) -> None:
        alarm = record.kind in ALARMS
        if len(self._events) < (MAX_WAITING if alarm else MAX_WAITING // 2):
            self._events.append(record)
        else:
            self._overflowed = True
        if alarm or len(self._events) >= BATCH:
            self._due.set()

    def _keep(self, name: str, snapshot: Snapshot) -> None:
        if len(self._snapshots) >= MAX_WAITING:
            self._overflowed = True
        elif not self._overflowed:
            self._snapshots.append((name, snapshot))
        if len(self._snapshots) >= BATCH:
            self._due.set()

    def _take_samples(self) -> None:
        latest, self._latest = self._latest, {}
        for name, snapshot in latest.items():
            self._keep(name, snapshot)
        if not self._overflowed:
            self._until = to_micros(datetime.now(UTC))

    def _begin(self) -> None:
        """After a gap, start from every drive as it is now."""
        now = datetime.now(UTC)
        self._latest, self._until, self._overflowed = {}, None, False
        self._snapshots = [(n, replace(d.snapshot, time=now)) for n, d in self._drives.items()]

    async def read(self, query: Callable[[Store], _T]) -> _T:
        """Run a query on the store's thread, after writing what waits."""
        await self._opened.wait()
        async with self._lock:
            if self._stopped:
                raise HistoryUnavailable("The history is being closed. Try again.")
            if self._snapshots or self._events or self.failure:
                await self._write()
            return await self._on_thread(lambda: query(self.store))

    async def _write(self, gap: Link | None = None) -> None:
        snapshots, events, until = self._snapshots, self._events, self._until
        self._snapshots, self._events = [], []
        self._rows_since_pruning += len(snapshots) + len(events)
        if self._overflowed:
            log.warning("%s is too slow to write, so the history has a gap.", self.store.path)
            gap = Link.LOST
            self._begin()
        try:
            await self._on_thread(lambda: self.store.write(snapshots, events, until, gap))
        except HistoryUnavailable:
            self._events = [*events, *self._events][-MAX_WAITING // 2 :]
            raise
        if self.failure:
            log.info("The history is being written again.")
            self.failure = None

    def _guarded(self, job: Callable[[], _T], again: bool = True) -> _T:
        try:
            return job()
        except _FAILURES as error:
            # The store marks the gap when it next opens.
            if not (self.store.recover_from(error) and again):
                raise
        return self._guarded(job, again=False)

    async def _on_thread(self, job: Callable[[], _T]) -> _T:
        try:
            # Shielded: a reader that is cancelled must not cancel the write.
            loop = asyncio.get_running_loop()
            return await asyncio.shield(loop.run_in_executor(self._thread, self._guarded, job))
        except _FAILURES as error:
            message = f"Can't use {self.store.path}: {error}. Check the disk's free space."
            if isinstance(error, CannotRun):
                message = str(error)
            if not self.failure:
                log.error("%s", message)
            self.failure = error
            self._begin()
            raise HistoryUnavailable(message) from error

    async def _sample_forever(self) -> None:
        while True:
            await asyncio.sleep(self._interval or 1.0)
            self._take_samples()

    async def _open_and_write(self, on_open: Callable[[list[EventRecord]], None]) -> None:
        if self._previous:
            await asyncio.wait([self._previous])
        alarms: list[EventRecord] = []
        with contextlib.suppress(HistoryUnavailable):
            alarms = await self._on_thread(self.store.alarms)
        self._opened.set()
        try:
            on_open(alarms)
        except Exception:
            log.exception("The stored alarms could not be restored.")
        await self._write_forever()

    async def _write_forever(self) -> None:
        clock, prune_at = asyncio.get_running_loop().time, 0.0
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(WRITE_SECONDS):
                    await self._due.wait()
            self._due.clear()
            try:
                async with self._lock:
                    if clock() >= prune_at or self._rows_since_pruning >= BATCH or self.failure:
                        prune_at, self._rows_since_pruning = clock() + PRUNE_SECONDS, 0
                        now = to_micros(datetime.now(UTC))
                        if await self._on_thread(partial(self.store.prune, now)):
                            prune_at = 0.0  # it goes on once the readers have had their turn
                            self._due.set()
                    if self._drives or self._events:
                        await self._write()
            except HistoryUnavailable:
                await asyncio.sleep(WRITE_SECONDS)
            except Exception:
                log.exception("The history could not be written.")
                self._thread.submit(self.store.close)  # it forgets what was rolled back
                self._overflowed = True

    async def _close(self) -> None:
        await asyncio.wait(filter(None, (*self._tasks, self._previous)))
        try:
            async with asyncio.timeout(EXIT_SECONDS), self._lock:
                await self._write(Link.STOPPED)
                await self._on_thread(self.store.close)
        except (HistoryUnavailable, TimeoutError):
            log.warning("The last of the history could not be written to %s.", self.store.path)
        finally:
            self._thread.shutdown(wait=False)
