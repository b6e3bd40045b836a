"""What each drive last showed: its settings, to find drift after a restart, and its direction."""

import contextlib
import json
import sys
from collections.abc import AsyncIterator
from pathlib import Path

from pydantic import BaseModel

from bridge.host.storage.state_file import Content, Format, StateFile
from bridge.host.storage.writer import BackgroundWriter
from bridge.model.drive_settings import DriveSettings
from bridge.model.parameters import Number, Parameter
from bridge.model.readings import Direction

_PAUSE_SECONDS = 10.0  # between writes, since every read of the first round brings a new value
_REVERSE = "reverse"  # no setting's key is one word


class _Stored(BaseModel):
    drives: dict[str, dict[str, Number]]


_FORMAT = Format(
    _Stored,
    version=1,
    lost="drift counts from now on, and a drive that does not show its direction is set forward",
    risk="A restart may misreport drift, and forget a change of direction.",
)


def _key(parameter: Parameter) -> str:
    """A value that was read with another type or scale can't be compared."""
    how = f"{parameter.name} {parameter.type.__name__} {parameter.step:g} {parameter.unit}"
    return sys.intern(how.rstrip())


class LastSeen:
    """The last value read for each setting of one drive."""

    def __init__(self, values: dict[str, Number], file: BackgroundWriter) -> None:
        self._values = values
        self._file = file

    @property
    def direction(self) -> Direction:
        return Direction.REVERSE if self._values.get(_REVERSE) else Direction.FORWARD

    def put_direction(self, direction: object) -> None:
        if isinstance(direction, Direction) and direction is not self.direction:
            self._values[_REVERSE] = direction is Direction.REVERSE
            self._file.save()

    def get(self, parameter: Parameter) -> Number | None:
        return self._values.get(_key(parameter))

    def put(self, parameter: Parameter, value: Number) -> None:
        if self._values.get(key := _key(parameter)) != value:
            self._values[key] = value
            self._file.save_soon()


class LastSeenFile:
    def __init__(self, folder: Path) -> None:
        self._drives: dict[str, dict[str, Number]] = {}
        path = folder / "last-seen.json"
        self._file = StateFile(
            path, _FORMAT, self._encode, retry=_PAUSE_SECONDS, pause=_PAUSE_SECONDS
        )

    def of(self, settings: DriveSettings) -> LastSeen:
        """A drive is known by its family, bus and address, since its name can pass to another."""
        key = " ".join(map(str, (settings.family, settings.bus, *settings.place)))
        return LastSeen(self._drives.setdefault(key, {}), self._file)

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        self._load()
        async with self._file.running():
            yield

    def _load(self) -> None:
        stored = self._file.load().content
        for drive, values in stored.drives.items() if stored else ():
            self._drives[drive] = {sys.intern(key): value for key, value in values.items()}

    def _encode(self) -> Content:
        drives = {drive: values.copy() for drive, values in self._drives.items()}
        stored = {"version": _FORMAT.version, "drives": drives}
        # With an indent, json runs in Python and so releases the GIL to the polls now and then.
        return lambda: f"{json.dumps(stored, indent=1)}\n".encode()
