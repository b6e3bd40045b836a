"""The state folder's lock, and state.json: kept stops, commanders and EEPROM write counts.

A full disk may still take an empty file. So while state.json can't be written, each stop has one.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from pathlib import Path

import filelock
from pydantic import BaseModel, Field, FiniteFloat, ValidationError

from bridge.host.errors import CannotRun
from bridge.host.places import Place
from bridge.host.storage import swap
from bridge.host.storage.claims import ClaimFile
from bridge.host.storage.files import is_bad_sector, replace_file, try_each
from bridge.host.storage.seen_requests import digest
from bridge.host.storage.state_file import Format, Header, StateFile, read_versioned
from bridge.model.commands import StopMode

_FILE, _COPY = "state.json", "state.bak"
_MARKER = "stops.unsaved-"  # and the digest of a place
_RETRY_SECONDS = 2.0
_IF_TAKEN = "Stop that one, or give this one its own bridge.state_dir."


class DriveMemory(BaseModel):
    """What is remembered under one drive's name. Nothing here can start a motor."""

    owed_stop: StopMode | None = None  # only in format 1
    # Clients, only in format 1. They move to seen_requests.py at the start.
    run_held_by: list[str] = Field(default_factory=list)
    run_held_without_role: list[str] = Field(default_factory=list)
    # Unix times, by parameter. A NaN would be saved as null, which the next start would refuse.
    eeprom_writes: dict[str, list[FiniteFloat]] = Field(default_factory=dict)
    # Parameters whose last write went to RAM, or may have. A read does not show their EEPROM value.
    only_in_ram: list[str] = Field(default_factory=list)


class StopRecord(BaseModel):
    """A stop that the drive has not been seen to take."""

    owed_stop: StopMode
    place: Place | None = None  # None for one of format 1, until a config has its drive's name
    # The names that its place last had.
    drive: str
    bus: str | None = None
    place_proven: bool = True  # if no drive had answered there, its address may be mistyped


class CommanderRecord(BaseModel):
    """Whose heartbeats a supervised drive needs. Nothing here can start a motor."""

    place: Place
    # The names that its place last had.
    drive: str | None = None
    bus: str | None = None
    running: bool = False  # under supervision
    by_hand: bool = False  # it runs, and was not started through the bridge
    lost: bool = False  # the alarm stands
    source: str | None = None  # None if it is not known
    tag_client: str | None = None  # the client whose write to the Run tag started it
    # The rest outlasts a reload, but not a restart.
    heard_at: float | None = Field(default=None, exclude=True)  # on the event loop's clock
    owner_heard: tuple[str, float] | None = Field(default=None, exclude=True)  # who, and when
    turning: bool | None = Field(default=None, exclude=True)  # at the last poll
    paused: bool = Field(
        default=False, exclude=True
    )  # it was then in local mode, or slowing to a stop
    acted: object = Field(
        default=None, exclude=True
    )  # the settings whose action has been carried out


class _Stored(Header):
    stops: list[StopRecord] = Field(default_factory=list)
    commanders: list[CommanderRecord] = Field(default_factory=list)
    drives: dict[str, DriveMemory] = Field(default_factory=dict)


_FORMAT = Format(
    _Stored,
    version=2,
    lost=(
        "the bridge forgets its EEPROM counts and any stop that it kept for an offline drive. "
        "Check that no such motor runs"
    ),
    risk="A restart may lose the stops kept since, and repeat those delivered since.",
    required=True,
    mode=0o600,
)


class _MarkedFile(StateFile[_Stored]):
    def __init__(self, folder: Path, stored: Callable[[], _Stored]) -> None:
        super().__init__(folder / _FILE, _FORMAT, lambda: _encoded(stored()), retry=_RETRY_SECONDS)
        self.markers: set[Path] = set()  # those on disk that this file has to remove
        self._stored = stored

    def marker(self, place: Place) -> Path:
        return self._path.with_name(f"{_MARKER}{digest(str(place))}")

    async def _write_file(self) -> None:
        before = set(self.markers)
        try:
            await super()._write_file()
        except OSError:
            owed = {self.marker(stop.place) for stop in self._stored().stops if stop.place}
            self.markers |= owed
            await asyncio.to_thread(try_each, Path.touch, owed)
            await self._remove(before - owed)
            raise
        await self._remove(before)

    async def _remove(self, markers: set[Path]) -> None:
        if markers:
            self.markers -= markers
            await asyncio.to_thread(try_each, Path.unlink, markers)


@contextlib.contextmanager
def locked(folder: Path, *, if_taken: str = _IF_TAKEN) -> Iterator[None]:
    """Hold the folder, which is made if need be. A restore that was cut off is finished first."""
    lock = filelock.FileLock(folder / "lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise CannotRun(
            f"The state folder {folder} is in use by another bridge. {if_taken}"
        ) from None
    except OSError as error:
        raise CannotRun(
            f"Can't use the state folder {folder}: {error.strerror}. "
            "Set bridge.state_dir to a folder that this user can write."
        ) from None
    try:
        swap.finish(folder)
        yield
    finally:
        lock.release()


class StateFolder:
    """Callers change `stops` or a drive's `memory` in place, and then call `save`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.forgot = False  # the file was damaged, and had no good copy
        self.claims = ClaimFile(path)
        self._stored = _Stored(version=_FORMAT.version)
        self._file = _MarkedFile(path, lambda: self._stored)
        self._left: set[Path] = set()  # the markers of an earlier run

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        with locked(self.path):
            self._load()
            async with self._file.running(), self.claims.opened():
                yield

    @property
    def save_error(self) -> str:
        """Why the last save failed, as a clause for a result's message."""
        return f"the state folder can't be written ({self._file.error})"

    @property
    def stops(self) -> list[StopRecord]:
        return self._stored.stops

    @property
    def has_unsaved_stops(self) -> bool:
        return bool(self._left)

    def take_unsaved_stop(self, place: Place) -> bool:
        """Whether an earlier run owed a stop there that it could not save. The caller saves it."""
        if found := (marker := self._file.marker(place)) in self._left:
            self._left.remove(marker)
            self._file.markers.add(marker)
        return found

    @property
    def commanders(self) -> list[CommanderRecord]:
        return self._stored.commanders

    @property
    def memories(self) -> Mapping[str, DriveMemory]:
        return self._stored.drives

    def memory(self, drive: str) -> DriveMemory:
        return self._stored.drives.setdefault(drive, DriveMemory())

    def rename(self, renamed: Mapping[str, str]) -> None:
        """Copy each drive's memory to its new name. `renamed` maps each new name to the old one."""
        before = {old: self.memory(old).model_copy(deep=True) for old in renamed.values()}
        for new, old in renamed.items():
            memory = self.memory(new)
            memory.eeprom_writes = before[old].eeprom_writes
            memory.only_in_ram = before[old].only_in_ram
            self.save()

    def save(self) -> asyncio.Future[bool]:
        """Write in the background. The result says whether the change is on disk."""
        return self._file.save()

    def saved(self) -> asyncio.Future[bool]:
        """The same, for a caller that has changed nothing."""
        return self._file.saved()

    def _load(self) -> None:
        loaded = self._file.load()
        self.forgot = loaded.damaged and loaded.content is None
        self._stored = _migrated(loaded.content or self._stored)
        self._left = set(self.path.glob(f"{_MARKER}*"))


def _migrated(stored: _Stored) -> _Stored:
    stored.version = _FORMAT.version
    for name, memory in stored.drives.items():
        if memory.owed_stop:
            stored.stops.append(StopRecord(owed_stop=memory.owed_stop, drive=name))
            memory.owed_stop = None
    return stored


def _encoded(stored: _Stored) -> bytes:
    return f"{stored.model_dump_json(indent=1, exclude_defaults=True)}\n".encode()


def _peek(folder: Path) -> _Stored:
    """What a bridge would load from this folder. Nothing there is changed."""
    for name in (_FILE, _COPY):
        try:
            data = read_versioned(folder / name, _FORMAT.version, "move it away")
            return _migrated(_Stored.model_validate_json(data))
        except FileNotFoundError:
            break
        except ValidationError:
            continue
        except OSError as error:
            if not is_bad_sector(error):
                raise
    return _Stored(version=_FORMAT.version)


def merge_state(present: Path, restored: Path) -> list[StopRecord]:
    """Add one folder's stops and EEPROM writes to a restored one's. Returns all of the stops.

    Only the present folder's commanders are kept, since an older one may command nothing now.
    """
    for marker in present.glob(f"{_MARKER}*"):
        (restored / marker.name).touch()
    merged, older = _peek(present), _peek(restored)
    # The present folder may be a new machine's, so it does not show that an older stop was made.
    places = {stop.place.key if stop.place else stop.drive for stop in merged.stops}
    merged.stops += [s for s in older.stops if (s.place.key if s.place else s.drive) not in places]
    for name, old in older.drives.items():
        memory = merged.drives.setdefault(name, DriveMemory())
        for parameter, times in old.eeprom_writes.items():
            spent = {*times, *memory.eeprom_writes.get(parameter, ())}
            memory.eeprom_writes[parameter] = sorted(spent)
        memory.only_in_ram = sorted({*memory.only_in_ram, *old.only_in_ram})
        memory.run_held_by += old.run_held_by
        memory.run_held_without_role += old.run_held_without_role
    for name in (_FILE, _COPY):
        replace_file(restored / name, _encoded(merged), _FORMAT.mode)
    return merged.stops
