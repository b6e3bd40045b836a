"""locks.json: the drives' maintenance locks and owners, together called claims.

A claim has the place and the name of its drive. If a new config parts the two, a lock goes with
both, since nobody can tell which of them is the motor that someone works on.

A full disk may still take an empty file. So each new lock has one, a marker, until it is saved.
"""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable, Mapping
from datetime import UTC, datetime
from pathlib import Path

from pydantic import AwareDatetime, BaseModel, ValidationError

from bridge.host.places import Layout, Place
from bridge.host.storage.files import is_bad_sector, replace_file, try_each
from bridge.host.storage.seen_requests import digest
from bridge.host.storage.state_file import Content, Format, Header, StateFile, read_versioned

log = logging.getLogger(__name__)

BRIDGE = "the bridge"  # as a lock's holder. No user's name has a space
_FILE, _COPY, _SET_ASIDE = "locks.json", "locks.bak", "locks.damaged"
_MARKER = "locks.unsaved-"  # and the digest of a place
_LOST = f"{_FILE} was damaged, so it is not known whether anybody had locked this drive"
_UNSAVED = "somebody's lock on this drive could not be saved before a restart"


class Claim(BaseModel, frozen=True):
    drive: str  # the name that its place last had
    place: Place
    holder: str
    since: AwareDatetime
    reason: str = ""
    bus: str | None = None  # the name that its line last had


class _Stored(Header):
    # No defaults: a file with a garbled key must not read as one without locks.
    locks: list[Claim]
    owners: list[Claim]


_FORMAT = Format(
    _Stored,
    version=1,
    lost="the bridge no longer knows who has locked or taken a drive",
    risk="A restart may undo the locks and the changes of owner since.",
    required=True,
    mode=0o600,
)


class _MarkedFile(StateFile[_Stored]):
    def __init__(self, folder: Path, encode: Callable[[], bytes]) -> None:
        super().__init__(folder / _FILE, _FORMAT, encode, retry=2.0)
        self.markers: set[Path] = set()

    async def _write_file(self) -> None:
        markers, self.markers = self.markers, set()
        try:
            await asyncio.to_thread(try_each, Path.touch, markers)
            await super()._write_file()
        except OSError:
            self.markers |= markers
            raise
        await asyncio.to_thread(try_each, Path.unlink, markers - self.markers)

    def _replace_both(self, content: Content) -> None:
        """No copy is better than an older one, which would lack a lock."""
        try_each(Path.unlink, [self._copy])
        super()._replace_both(content)


class ClaimFile:
    """There is no file until the first claim. Call `follow` with each config before any use."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._stored = _empty()
        self._places: Mapping[str, Place] = {}
        self._buses: Mapping[str, str] = {}
        self._lost = False
        self._left: set[Path] = set()  # the markers of an earlier run
        self._file = _MarkedFile(folder, lambda: _encoded(self._stored))

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        # Unlike other state files, this one is not reset by its removal: that lifts no lock.
        file, copy = self._folder / _FILE, self._folder / _COPY
        if not file.exists() and copy.exists():
            log.warning("%s is missing, so its copy is used.", file)
            copy.replace(file)
        loaded = self._file.load()
        self._stored = loaded.content or self._stored
        # On a full disk the last bridge may have set the file aside, and saved no new one.
        damaged = loaded.damaged or (self._folder / _SET_ASIDE).exists()
        self._lost = loaded.content is None and damaged
        self._left = set(self._folder.glob(f"{_MARKER}*"))
        async with self._file.running():
            yield

    @property
    def save_error(self) -> str:
        return self._file.error or "the disk is too slow"

    def knows(self, drive: str) -> bool:
        return drive in self._places

    def locks(self, drive: str) -> list[Claim]:
        """One for each holder, oldest first."""
        own = {each.holder: each for each in self._stored.locks if each.drive == drive}
        return sorted(own.values(), key=lambda each: each.since)

    def owner(self, drive: str) -> str | None:
        return next((each.holder for each in self._stored.owners if each.drive == drive), None)

    def set_lock(self, drive: str, holder: str, reason: str | None) -> asyncio.Future[bool]:
        """None lifts it. The result says whether the change is on disk."""
        locks = self._stored.locks
        old = [each for each in locks if (each.drive, each.holder) == (drive, holder)]
        if reason is None:
            new = []
        else:
            new = [each.model_copy(update={"reason": reason}) for each in old]
            if not old:
                new = [self._claim(drive, holder, reason)]
                self._file.markers.add(self._marker(drive))
        if new == old:
            return self._file.saved()
        self._stored.locks = [each for each in locks if each not in old] + new
        return self._file.save()

    def set_owner(self, drive: str, holder: str | None) -> asyncio.Future[bool]:
        if holder == self.owner(drive):
            return self._file.saved()
        self._stored.owners = [each for each in self._stored.owners if each.drive != drive]
        if holder is not None:
            self._stored.owners.append(self._claim(drive, holder))
        return self._file.save()

    def _claim(self, drive: str, holder: str, reason: str = "") -> Claim:
        now, place, bus = datetime.now(UTC), self._places[drive], self._buses[drive]
        return Claim(drive=drive, place=place, holder=holder, since=now, reason=reason, bus=bus)

    def _marker(self, drive: str) -> Path:
        return self._folder / f"{_MARKER}{digest(str(self._places[drive]))}"

    def follow(self, layout: Layout) -> list[tuple[str, str]]:
        """Give the claims to the drives of a new config.

        Returns each drive that has gained a lock by this, with a sentence that says why.
        """
        self._places, self._buses = layout.places, layout.buses
        return self._move_claims(layout) + self._lock_in_doubt()

    def _lock_in_doubt(self) -> list[tuple[str, str]]:
        if not (self._lost or self._left):
            return []
        lost, self._lost = self._lost, False
        marked = [name for name in self._places if self._marker(name) in self._left]
        markers = {self._marker(name) for name in marked}
        self._left -= markers
        self._file.markers |= markers
        names, why = (list(self._places), _LOST) if lost else (marked, _UNSAVED)
        for name in names:
            self.set_lock(name, BRIDGE, why)
        if names:
            self._file.save()
            which = "every drive" if lost else ", ".join(names)
            log.error("The bridge has locked %s: %s. An engineer can lift that.", which, why)
        return [(name, f"{name} is locked by {BRIDGE}: {why}.") for name in names]

    def _move_claims(self, layout: Layout) -> list[tuple[str, str]]:
        places, stored = self._places, self._stored
        if not (stored.locks or stored.owners):
            return []
        before = stored.model_copy()
        stored.locks = _followed(stored.locks, layout, in_doubt=True)
        # A drive has one owner, and the claim on its place comes first.
        owners = reversed(_followed(stored.owners, layout, in_doubt=False))
        stored.owners = list({each.drive: each for each in owners}.values())[::-1]
        if stored != before:
            self._file.save()
        for each in stored.locks:
            if each.drive not in places:
                message = "%s's lock on %s (%s) waits, as no drive of the config is there."
                log.warning(message, each.holder, each.place, each.drive)
        had = {(each.drive, each.holder) for each in before.locks}
        return [
            (each.drive, f"{each.holder}'s lock on {each.place} is now {each.drive}'s.")
            for each in stored.locks
            if (each.drive, each.holder) not in had and places.get(each.drive) == each.place
        ]


def _followed(claims: list[Claim], layout: Layout, *, in_doubt: bool) -> list[Claim]:
    """The claims that go by their place, and then those that go by their name.

    One whose place has no drive stays, in case a drive comes there before it is lifted. With
    `in_doubt`, one that neither leads to goes to each drive that may be its motor.
    """
    places = layout.places
    found = [(each, layout.find(each.place, each.drive, each.bus)) for each in claims]
    if in_doubt:
        lost = [each for each, name in found if not name and each.drive not in places]
        found += [(each, name) for each in lost for name in layout.newcomers(each.place)]
    renamed = {each.drive: name for each, name in found if name and each.drive not in places}
    moves = [(each, name) for each, name in found if name]
    moves += [(each, each.drive) for each in claims if each.drive in places]
    new = [
        each.model_copy(update={"drive": name, "place": places[name], "bus": layout.buses[name]})
        for each, name in moves
    ]
    # If a later config has a bus of that name, it is another line.
    new += [
        each.model_copy(update={"drive": renamed.get(each.drive, each.drive), "bus": None})
        for each in claims
        if layout.at(each.place) is None
    ]
    return _once(new)


def _once(claims: list[Claim]) -> list[Claim]:
    first: dict[object, Claim] = {}
    for each in claims:
        first.setdefault((each.drive, each.place, each.holder), each)
    return list(first.values())


def _empty() -> _Stored:
    return _Stored(version=_FORMAT.version, locks=[], owners=[])


def _encoded(stored: _Stored) -> bytes:
    return f"{stored.model_dump_json(indent=1)}\n".encode()


def _has_file(folder: Path) -> bool:
    return any((folder / name).exists() for name in (_FILE, _COPY))


def _peek(folder: Path) -> _Stored | None:
    """What a bridge would load from this folder, or None if it would lock every drive."""
    if not _has_file(folder):
        return None if (folder / _SET_ASIDE).exists() else _empty()
    for name in (_FILE, _COPY):
        try:
            data = read_versioned(folder / name, _FORMAT.version, "move it away")
            return _Stored.model_validate_json(data)
        except (FileNotFoundError, ValidationError):
            continue
        except OSError as error:
            if not is_bad_sector(error):
                raise
    return None


def merge_claims(present: Path, restored: Path) -> None:
    """A restore lifts no lock of either folder. The present folder's owners stay, if it has any.

    The present folder may be a new machine's, so it does not show that an older lock was lifted.
    """
    for marker in present.glob(f"{_MARKER}*"):
        (restored / marker.name).touch()
    now, older = _peek(present), _peek(restored)
    if now is None or older is None:
        for name in (_FILE, _COPY):
            (restored / name).unlink(missing_ok=True)
        replace_file(restored / _SET_ASIDE, b"", _FORMAT.mode)
    elif _has_file(present):
        now.locks = _once(now.locks + older.locks)
        for name in (_FILE, _COPY):
            replace_file(restored / name, _encoded(now), _FORMAT.mode)
