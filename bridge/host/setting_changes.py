"""Reports each change to the keys that say who may command a drive, and within which limits.

The keys' last values are in settings.json, so a change made while the bridge was down is found too.
"""

import contextlib
import json
from collections.abc import AsyncIterator, Callable, Mapping
from dataclasses import fields
from datetime import UTC, datetime
from pathlib import Path

from pydantic import BaseModel, JsonValue
from pydantic_core import to_jsonable_python

from bridge.host.audit import AuditLog
from bridge.host.config import Config
from bridge.host.places import Place
from bridge.host.storage.state_file import Content, Format, Header, StateFile
from bridge.model.drive_settings import DriveSettings, Limits
from bridge.model.events import Event, EventKind, SettingChange
from bridge.model.slices import sliced

WATCHED = (
    *("enabled", "control", "commanded_by", "supervision", "write_parameters"),
    *("eeprom_writes_per_day", "max_frequency", *(each.name for each in fields(Limits))),
)


def _plain(value: object) -> JsonValue:
    plain: JsonValue = to_jsonable_python(value, fallback=str)
    # The order of `commanded_by` means nothing.
    return sorted(plain, key=str) if isinstance(plain, list) else plain


_DEFAULTS = {
    key: _plain(field.get_default(call_default_factory=True))
    for key, field in DriveSettings.model_fields.items()
    if key in WATCHED
}


class _Known(BaseModel):
    place: Place
    keys: dict[str, JsonValue]  # those that differ from their defaults


class _Stored(Header):
    drives: dict[str, _Known]


_FORMAT = Format(
    _Stored,
    version=1,
    lost="a change to the config since the last run is not reported",
    risk="A restart may report a change to the config again.",
)


class SettingChanges:
    def __init__(self, folder: Path) -> None:
        self._known: dict[str, _Known] | None = None  # None before the very first config
        self._file = StateFile(folder / "settings.json", _FORMAT, self._encode, retry=60.0)

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        if stored := self._file.load().content:
            self._known = stored.drives
        async with self._file.running():
            yield

    @property
    def places(self) -> dict[str, Place]:
        """Those of the config that was last reported."""
        return {name: known.place for name, known in (self._known or {}).items()}

    async def report(
        self, config: Config, origin: str, audit: AuditLog, announce: Callable[[str, Event], None]
    ) -> None:
        """Compare with the last config. A drive is known by its place, or else by its name."""
        now = {name: _known(config, name) async for name in sliced(config.drives)}
        before, self._known = self._known, now
        if before == now:
            return
        self._file.save_soon()
        if before is None:
            return
        earlier = await _earlier_names(before, now)
        async for name, known in sliced(now.items()):
            old = before[earlier[name]].keys if name in earlier else {}
            if changes := _changes(old, known.keys):
                what = "has a new config" if name in earlier else "is added"
                if earlier.get(name, name) != name:
                    what = f"takes the place of {earlier[name]}, and {what}"
                elif name in before and name not in earlier:
                    what = f"is added at {known.place}"
                message = _message(name, what, changes)
                audit.config(name, origin, changes, message)
                event = Event(EventKind.CONFIG_CHANGED, datetime.now(UTC), message, changes=changes)
                announce(name, event)
        async for name in sliced(sorted(before.keys() - earlier.values())):
            if changes := _changes(before[name].keys, {}):
                which = f"The former {name}, at {before[name].place}," if name in now else name
                audit.config(name, origin, changes, f"{which} is removed from the config.")

    def _encode(self) -> Content:
        stored = _Stored.model_construct(version=_FORMAT.version, drives=self._known or {})
        return lambda: f"{stored.model_dump_json(indent=1)}\n".encode()


def _known(config: Config, name: str) -> _Known:
    settings = config.drives[name].settings
    given = {key: _plain(getattr(settings, key)) for key in _DEFAULTS}
    keys = {key: value for key, value in given.items() if value != _DEFAULTS[key]}
    place = Place.of(config.buses[settings.bus], settings)
    return _Known.model_construct(place=place, keys=keys)


async def _earlier_names(before: Mapping[str, _Known], now: Mapping[str, _Known]) -> dict[str, str]:
    """Maps the name of each drive that the last config had too, to its name there."""
    at = {known.place: name async for name, known in sliced(before.items())}
    earlier = {n: at[known.place] async for n, known in sliced(now.items()) if known.place in at}
    left = before.keys() - earlier.values()
    return {name: name for name in left if name in now} | earlier


def _changes(old: Mapping[str, object], new: Mapping[str, object]) -> tuple[SettingChange, ...]:
    pairs = (
        SettingChange(key, old.get(key, default), new.get(key, default))
        for key, default in _DEFAULTS.items()
    )
    return tuple(each for each in pairs if each.old != each.new)


def _message(name: str, what: str, changes: tuple[SettingChange, ...]) -> str:
    def said(value: object) -> str:
        return "unset" if value is None else json.dumps(value, ensure_ascii=False)

    listed = ", ".join(f"{each.key} from {said(each.old)} to {said(each.new)}" for each in changes)
    return f"{name} {what}: {listed}."
