"""Getting recordings to the disk and back on a thread, and keeping them within their bounds."""

import asyncio
import itertools
import logging
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from pathlib import Path

from bridge.host.storage.writer import BackgroundWriter
from bridge.host.trips.folder import File, TripFolder, Unreadable
from bridge.model.recordings import NoRecording, Recording, Trip

log = logging.getLogger(__name__)

MOST_WAITING = 10  # of each drive, while the disk fails
_RETRY_SECONDS = 5.0
_SHRINK_TO = 0.9  # so that not every trip has the whole folder measured


@dataclass(eq=False, slots=True)
class Slot:
    """Where one recording is stored. It is written at the trip and again when it is complete."""

    drive: str
    file: File | None = None
    is_duplicate: bool = False  # the last bridge had already recorded this trip


class TripStore:
    def __init__(self, state_dir: Path, per_drive: int, most_bytes: int) -> None:
        self._folder = TripFolder(state_dir)
        self._per_drive = per_drive
        self._most_bytes = most_bytes
        self._bytes = most_bytes  # at most; it is measured when it passes the limit
        self._waiting: dict[Slot, Callable[[], Recording]] = {}
        self._written_to: set[str] = set()
        self._warned: set[str] = set()
        self._renamings: deque[Mapping[str, str]] = deque()
        self._writer = BackgroundWriter(
            str(self._folder.path),
            self._write_all,
            risk="Trip recordings wait in memory.",
            retry=_RETRY_SECONDS,
        )

    async def latest(self, drive: str | None = None, most: int = 100) -> list[Trip]:
        try:
            return await asyncio.to_thread(
                lambda: list(
                    itertools.islice(self._folder.trips(drive, self._warn_once), max(most, 0))
                )
            )
        except OSError as error:
            log.debug("Can't list %s: %s.", self._folder.path, error.strerror)
            return []

    async def load(self, drive: str, number: int) -> Recording:
        try:
            return await asyncio.to_thread(self._folder.load, drive, number)
        except NoRecording as error:
            self._warn_once(error)
            raise

    def _warn_once(self, error: NoRecording) -> None:
        if isinstance(error, Unreadable) and str(error) not in self._warned:
            self._warned.add(str(error))
            log.warning("%s", error)

    def put(self, slot: Slot, make: Callable[[], Recording]) -> None:
        waiting = sum(other.drive == slot.drive for other in self._waiting)
        # In a burst of trips the first ones show the cause, so later ones are dropped.
        if self._per_drive and (slot in self._waiting or waiting < MOST_WAITING):
            self._waiting[slot] = make
            self._writer.save_soon()

    def rename(self, renamed: Mapping[str, str]) -> None:
        """`renamed` maps each new name to the old one. The files move before the next write."""
        new_names = {old: new for new, old in renamed.items()}
        for slot in self._waiting:
            slot.drive = new_names.get(slot.drive, slot.drive)
        self._renamings.append(renamed)
        self._writer.save_soon()

    def opened(self) -> AbstractAsyncContextManager[None]:
        return self._writer.running()

    async def _write_all(self) -> None:
        failure = None
        await self._move_files()
        for slot in list(self._waiting):
            await self._move_files()
            make = self._waiting[slot]
            try:
                await asyncio.to_thread(self._write, slot, slot.drive, make)
            except OSError as error:
                failure = error
                continue
            except Exception:
                log.exception("A trip of %s could not be recorded.", slot.drive)
            if self._waiting[slot] is make:
                del self._waiting[slot]
        if failure:
            raise failure

    async def _move_files(self) -> None:
        while self._renamings:
            try:
                moved = await asyncio.to_thread(self._folder.rename, self._renamings.popleft())
            except OSError as error:
                log.error("Trip recordings stay under a drive's old name: %s.", error)
                moved = {}
            for slot in self._waiting:
                slot.file = slot.file and moved.get(slot.file, slot.file)

    def _write(self, slot: Slot, drive: str, make: Callable[[], Recording]) -> None:
        folder, recording = self._folder, make()
        if drive not in self._written_to:
            slot.is_duplicate = self._was_cut_off(drive, recording)
            self._written_to.add(drive)
        if slot.is_duplicate:
            return
        drive, number = slot.file or (drive, max(folder.numbers(drive), default=0) + 1)
        self._bytes += folder.write(drive, number, recording)
        slot.file = drive, number
        folder.keep_newest(drive, self._per_drive)
        if self._bytes > self._most_bytes:
            self._bytes = folder.shrink(int(self._most_bytes * _SHRINK_TO))

    def _was_cut_off(self, drive: str, new: Recording) -> bool:
        """Whether the last bridge recorded this trip, but was killed before it saved the count."""
        last = next(self._folder.trips(drive), None)
        if last is None or not new.found:
            return False
        return last.count == new.count and not last.complete and last.fault.may_be(new.fault)
