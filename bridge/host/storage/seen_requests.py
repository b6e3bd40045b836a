"""The requests that clients may still be sending, kept so that a restart makes none of them new.

These are the ids of starts, and the clients that hold a Run tag. Each is saved as a marker: an
empty file named `DRIVE.KIND.KEY.NUMBER`. It has no content for a power cut to damage, and needs no
block of a full disk. The folder's name carries the format's version.
"""

import asyncio
import contextlib
import hashlib
import itertools
import os
import re
from collections.abc import AsyncIterator, Callable, Collection, Iterator, Mapping
from pathlib import Path

from bridge.host.errors import CannotRun
from bridge.host.storage.files import sync_folder
from bridge.host.storage.writer import BackgroundWriter

FOLDER = "requests-1"
MOST_OF_A_KIND = 64

# This file is deleted when a marker can't be written. A full disk still allows that.
_COMPLETE = "complete"
_PLACE = "place"  # the kind of marker that says where the drive of this name was last
_FILE = re.compile(r"([0-9a-f]{16})\.([0-9a-z-]+)\.([0-9a-f]{16})\.([0-9]+)")
_RETRY_SECONDS = 2.0
_RISK = "Starts by a tag or with an id are refused."


def digest(text: str) -> str:
    """Clients choose ids and names, and a file's name can't hold all that they may choose."""
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:16]


def merge_markers(present: Path, restored: Path) -> None:
    """Add the markers of one state folder to those of a restored one. Raises OSError.

    Neither need have all the requests since the backup, so the result is marked as incomplete.
    """
    folder = restored / FOLDER
    folder.mkdir(exist_ok=True)
    for marker in present.glob(f"{FOLDER}/*"):
        (folder / marker.name).touch()
    (folder / _COMPLETE).unlink(missing_ok=True)


class SeenRequests:
    """The markers of one drive name. Keys are digests. A full kind drops its oldest key."""

    def __init__(
        self,
        drive: str,
        numbers: Iterator[int],
        save: Callable[["SeenRequests"], asyncio.Future[bool]],
    ) -> None:
        self.on_disk: set[str] = set()
        self._drive = drive
        self._numbers = numbers  # they keep the markers' order across a restart
        self._save = save
        self._kinds: dict[str, dict[str, int]] = {}
        self._forgotten = False

    @property
    def was_configured(self) -> bool:
        """Whether a config has had a drive of this name."""
        return _PLACE in self._kinds

    def of(self, kind: str) -> Collection[str]:
        return self._kinds.get(kind, {}).keys()

    def add(self, kind: str, key: str) -> None:
        keys = self._kinds.setdefault(kind, {})
        if key in keys:
            keys[key] = keys.pop(key)
            return
        keys[key] = next(self._numbers)
        if len(keys) > MOST_OF_A_KIND:
            del keys[next(iter(keys))]
        self._save(self)

    def discard(self, kind: str, key: str) -> None:
        if self._kinds.get(kind, {}).pop(key, None) is not None:
            self._save(self)

    def restore(self, kind: str, key: str, number: int, file: str) -> None:
        """Take in a marker that was found on disk."""
        self._kinds.setdefault(kind, {})[key] = number
        self.on_disk.add(file)

    def copy_requests_to(self, other: "SeenRequests") -> None:
        for kind in self._kinds.keys() - {_PLACE}:
            for key in self.of(kind):
                other.add(kind, key)

    def forget(self) -> None:
        self._forgotten = True
        self._save(self)

    def files(self) -> set[str]:
        """The names of the files that should exist. A place alone is not worth a file."""
        if self._forgotten or not any(keys for kind, keys in self._kinds.items() if kind != _PLACE):
            return set()
        return {
            f"{self._drive}.{kind}.{key}.{number}"
            for kind, keys in self._kinds.items()
            for key, number in keys.items()
        }

    async def saved(self) -> bool:
        """Whether every marker is on the disk. If one is not, it waits for the next write."""
        if missing := self.files() - self.on_disk:
            await asyncio.shield(self._save(self))
        return not (missing & self.files()) - self.on_disk


class SeenRequestStore:
    """The folder that holds the markers of all drives."""

    def __init__(self, state_dir: Path) -> None:
        self.is_new = False  # no earlier bridge kept markers in this state folder
        self.incomplete = False  # the last bridge could not write all of its markers
        self._path = state_dir / FOLDER
        self._numbers = itertools.count()
        self._drives: dict[str, SeenRequests] = {}
        self._places: dict[str, SeenRequests] = {}
        self._changed: set[SeenRequests] = set()
        self._writer = BackgroundWriter(
            str(self._path), self._write_changed, risk=_RISK, retry=_RETRY_SECONDS
        )

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        self._load()
        async with self._writer.running():
            yield

    def of(self, name: str) -> SeenRequests:
        return self._of(digest(name))

    def set_place(self, name: str, place: str) -> bool:
        """Note where a drive is. True if it takes over the markers of a name that was there."""
        seen, key = self.of(name), digest(place)
        before = self._places.get(key, seen)
        self._places[key] = seen
        if before is not seen:
            before.discard(_PLACE, key)
            before.copy_requests_to(seen)
        seen.add(_PLACE, key)
        return before is not seen

    def forget_unknown_drives(self, keep: int) -> list[SeenRequests]:
        """Of the names that no config has had, keep the newest. Clients can invent any number."""
        unknown = [drive for drive, seen in self._drives.items() if not seen.was_configured]
        forgotten = [self._drives.pop(drive) for drive in unknown[:-keep]]
        for seen in forgotten:
            seen.forget()
        return forgotten

    def save(self, seen: SeenRequests) -> asyncio.Future[bool]:
        self._changed.add(seen)
        return self._writer.save()

    def _of(self, drive: str) -> SeenRequests:
        if drive not in self._drives:
            self._drives[drive] = SeenRequests(drive, self._numbers, self.save)
        return self._drives[drive]

    def _load(self) -> None:
        try:
            names = os.listdir(self._path)
            self.incomplete = _COMPLETE not in names
        except FileNotFoundError:
            self.is_new, names = True, []
            with contextlib.suppress(OSError):  # now, while the disk has room for a folder
                self._path.mkdir()
                (self._path / _COMPLETE).touch()
        except OSError as error:
            raise CannotRun(
                f"Can't read {self._path}: {error.strerror}. Let this user read it, or move it "
                "away: the bridge then forgets held tags and the ids of starts."
            ) from None
        found = sorted(filter(None, map(_FILE.fullmatch, names)), key=lambda file: int(file[4]))
        self._numbers = itertools.count(int(found[-1][4]) + 1 if found else 0)
        for file in found:
            drive, kind, key, number = file.groups()
            seen = self._of(drive)
            seen.restore(kind, key, int(number), file[0])
            if kind == _PLACE:
                self._places[key] = seen

    async def _write_changed(self) -> None:
        changed, self._changed = self._changed, set()
        wanted = {seen: files for seen in changed if (files := seen.files()) != seen.on_disk}
        if not wanted:
            return
        try:
            await asyncio.to_thread(self._write, wanted)
        except OSError:
            self._changed |= wanted.keys()
            raise
        for seen, files in wanted.items():
            seen.on_disk = files

    def _write(self, wanted: Mapping[SeenRequests, set[str]]) -> None:
        self._path.mkdir(exist_ok=True)
        # All additions come first, since a marker may be moving from one name to another.
        try:
            for seen, files in wanted.items():
                for name in files - seen.on_disk:
                    (self._path / name).touch()
            (self._path / _COMPLETE).touch()
        except OSError:
            (self._path / _COMPLETE).unlink(missing_ok=True)
            raise
        for seen, files in wanted.items():
            for name in seen.on_disk - files:
                (self._path / name).unlink(missing_ok=True)
        sync_folder(self._path)
