"""Strict reading of a command that a client wrote in JSON. The gate checks ranges and roles."""

import contextlib
import itertools
import json
import re
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any

from bridge.model.areas import check_area, is_inside, named
from bridge.model.commands import (
    Command,
    Heartbeat,
    Jog,
    Lock,
    ReadParameter,
    Reason,
    Refusal,
    ReleaseControl,
    Reset,
    Result,
    SetDirection,
    SetFrequency,
    SetSwitch,
    Start,
    Stop,
    StopMode,
    TakeControl,
    Unlock,
    WriteParameter,
)
from bridge.model.parameters import Number
from bridge.model.readings import Direction
from bridge.model.settings import shown, suggest
from bridge.model.spelling import meant
from bridge.model.submission import Item, Undecoded

MAX_PAYLOAD = 64 * 1024
MAX_TEXT = 128
_MAX_BRACKETS = 1000  # each costs time to parse, and a command needs only one
# Only a hint, for finding a stop in a flood without parsing each message.
LOOKS_LIKE_A_STOP = re.compile(
    rb'"command"\s*:\s*"(?:%b)"' % "|".join(mode.value for mode in StopMode).encode()
)
_STOPS = [mode.value for mode in StopMode]
_ADDRESSING = ("drive", "area", "bridge")  # a stop with such a key may be for other motors
_EXAMPLE = 'Send an object such as {"command": "stop"}.'


@dataclass(frozen=True, slots=True)
class Parsed:
    command: Command
    id: str | int | None  # only a stop may have a number here
    expires: datetime | None
    source: str | None = None

    @property
    def name(self) -> str:
        return self.command.name

    @property
    def part(self) -> Item:
        id = None if self.id is None else str(self.id)
        return Item(self.command, id, self.expires, source=self.source)


@dataclass(frozen=True, slots=True)
class Malformed:
    """A payload that is not a command, with as much of its id and name as could be read."""

    id: str | int | None
    name: str | None
    result: Result

    @property
    def part(self) -> Undecoded:
        return Undecoded(self.name or "unreadable", self.result)


def parse_command(payload: bytes) -> Parsed | Malformed:
    try:
        return _command(_object(payload))
    except Refusal as refusal:
        return _turned_down(payload, refusal)


def parse_area_command(
    payload: bytes, outer: str = ""
) -> tuple[Parsed | Malformed, str, str | None]:
    """A command that was sent to the area `outer`, with the area and any bridge that it names."""
    area, bridge = outer, None
    try:
        keys = _object(payload)
        bridge = _text("bridge", keys.pop("bridge")) if "bridge" in keys else None
        area = _area(keys.pop("area"), outer) if "area" in keys else outer
        return _command(keys), area, bridge
    except Refusal as refusal:
        return _turned_down(payload, refusal), area, bridge


def parse_selection_command(payload: bytes) -> tuple[Parsed | Malformed, Collection[str]]:
    """A command for the drives that it names in "drives". There are none if it is malformed."""
    try:
        keys = _object(payload)
        names = keys.pop("drives", None)
        if not (isinstance(names, list) and names and all(map(_is_text, names))):
            raise _malformed('"drives" must be a list of names, such as ["pump1", "pump2"].')
        return _command(keys), dict.fromkeys(names).keys()
    except Refusal as refusal:
        return _turned_down(payload, refusal), ()


def _area(value: object, outer: str) -> str:
    if not isinstance(value, str):
        raise _wrong("area", value, 'a path such as "north/station1"')
    try:
        area = check_area(value)
    except ValueError as error:
        raise _malformed(str(error)) from None
    if not is_inside(area, outer):
        raise _malformed(f"This was sent to {named(outer)}, and {named(area)} is not inside that.")
    return area


def _turned_down(payload: bytes, refusal: Refusal) -> Malformed:
    keys = _leading_keys(payload)
    name = keys.get("command")
    return Malformed(_id_to_echo(keys), name if _is_text(name) else None, refusal.result)


def _id_to_echo(keys: Mapping[str, Any]) -> str | int | None:
    """A number is not a valid id, but its sender needs it back to find the result."""
    id = keys.get("id")
    return id if _is_text(id) or (type(id) is int and id.bit_length() <= 64) else None


def _malformed(message: str) -> Refusal:
    return Refusal(Reason.MALFORMED, message)


def _wrong(key: str, value: object, wanted: str) -> Refusal:
    got = "null" if value is None else "an object" if isinstance(value, dict) else shown(value)
    return _malformed(f'"{key}" must be {wanted}, not {got}.')


def _is_text(value: object) -> bool:
    return isinstance(value, str) and 0 < len(value) <= MAX_TEXT and value.isprintable()


def _text(key: str, value: Any) -> str:
    if not _is_text(value):
        raise _wrong(key, value, f"a string of 1 to {MAX_TEXT} printable characters")
    return str(value)


def _words(key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise _wrong(key, value, "a string")
    return value


def _real(key: str, value: Any) -> float:
    # The comparison also fails for NaN, and for an integer too large for a float.
    if type(value) not in (int, float) or not abs(value) <= sys.float_info.max:
        raise _wrong(key, value, "a finite number")
    return float(value)


def _number(key: str, value: Any) -> Number:
    if not isinstance(value, int | float) or not abs(value) <= sys.float_info.max:
        raise _wrong(key, value, "a finite number, true or false")
    return value


def _flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise _wrong(key, value, "true or false")
    return value


def _direction(key: str, value: Any) -> Direction:
    if value not in tuple(Direction):
        raise _wrong(key, value, '"forward" or "reverse"')
    return Direction(value)


_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)", re.ASCII)


def _time(key: str, value: Any) -> datetime:
    wanted = 'a time with its zone, such as "2030-01-31T12:00:00Z"'
    if not isinstance(value, str) or not _RFC_3339.fullmatch(value.upper()):
        raise _wrong(key, value, wanted)
    try:
        return datetime.fromisoformat(value.upper())
    except ValueError:
        raise _wrong(key, value, wanted) from None


# No argument may be null: JavaScript writes NaN that way, and a start would go ahead without it.
_ARGUMENTS: Mapping[str, Callable[[str, Any], object]] = {
    "direction": _direction,
    "frequency": _real,
    "seconds": _real,
    "parameter": _text,
    "name": _text,
    "value": _number,
    "persist": _flag,
    "force": _flag,
    "reason": _words,
    "holder": _words,
}

# For each command: its constructor, its required arguments in order, and its optional ones.
JSON_COMMANDS: Mapping[str, tuple[Callable[..., Command], tuple[str, ...], tuple[str, ...]]] = {
    Start.name: (Start, (), ("direction", "frequency")),
    **{mode.value: (partial(Stop, mode), (), ()) for mode in StopMode},
    Reset.name: (Reset, (), ()),
    SetFrequency.name: (SetFrequency, ("frequency",), ()),
    SetDirection.name: (SetDirection, ("direction",), ()),
    Jog.name: (Jog, ("direction", "seconds"), ()),
    ReadParameter.name: (ReadParameter, ("parameter",), ()),
    WriteParameter.name: (WriteParameter, ("parameter", "value"), ("persist", "force")),
    SetSwitch.name: (SetSwitch, ("name", "value"), ()),
    Lock.name: (Lock, ("reason",), ()),
    Unlock.name: (Unlock, (), ("holder",)),
    TakeControl.name: (TakeControl, (), ()),
    ReleaseControl.name: (ReleaseControl, (), ()),
    Heartbeat.name: (Heartbeat, (), ()),
}


def _stop(mode: StopMode, keys: dict[str, Any]) -> Parsed:
    """A stop is accepted even with a bad id or time, or with keys that it does not need."""
    expires = None
    with contextlib.suppress(Refusal):
        expires = _time("expires", keys.get("expires"))
    source = keys["source"] if _is_text(keys.get("source")) else None
    return Parsed(Stop(mode), _id_to_echo(keys), expires, source)


def _may_address(key: str) -> bool:
    """Only an unknown key is compared by its spelling, since a stop waits for that."""
    known = key in ("command", "id", "expires", "source") or key in _ARGUMENTS
    return not known and meant(key, _ADDRESSING) is not None


def _command(keys: dict[str, Any]) -> Parsed:
    if "command" not in keys:
        raise _malformed(f'"command" is missing. {_EXAMPLE}')
    name = _text("command", keys["command"])
    if name not in JSON_COMMANDS:
        raise _malformed(f"{shown(name)} is not a command. {suggest(name, JSON_COMMANDS)}")
    make, required, optional = JSON_COMMANDS[name]
    if name in _STOPS and not any(map(_may_address, itertools.islice(keys, 32))):
        return _stop(StopMode(name), keys)
    known = (*required, *optional, "id", "expires", "source")
    for key in keys:
        if key != "command" and key not in known:
            raise _malformed(f'"{name}" takes no {shown(key)}. {suggest(key, known)}')
    for key in required:
        if key not in keys:
            raise _malformed(f'"{name}" needs "{key}".')
    return Parsed(
        make(
            *(_ARGUMENTS[key](key, keys[key]) for key in required),
            **{key: _ARGUMENTS[key](key, keys[key]) for key in optional if key in keys},
        ),
        None if keys.get("id") is None else _text("id", keys["id"]),
        _time("expires", keys["expires"]) if "expires" in keys else None,
        _text("source", keys["source"]) if "source" in keys else None,
    )


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for key, value in pairs:
        if key in keys:
            raise _malformed(f"{shown(key)} is given twice.")
        keys[key] = value
    return keys


_STRICT = json.JSONDecoder(object_pairs_hook=_without_repeats)
_LENIENT = json.JSONDecoder()


def _has_too_many_brackets(payload: bytes) -> bool:
    return payload.count(b"{") + payload.count(b"[") > _MAX_BRACKETS


def _object(payload: bytes) -> dict[str, Any]:
    if len(payload) > MAX_PAYLOAD:
        raise _malformed(f"The payload is too large. The limit is {MAX_PAYLOAD} bytes.")
    if not payload:
        raise _malformed(f"The payload is empty. {_EXAMPLE}")
    if _has_too_many_brackets(payload):
        raise _malformed(f"The payload is nested too deeply, or has too many parts. {_EXAMPLE}")
    try:
        document = _STRICT.decode(payload.decode("utf-8-sig"))
    except UnicodeDecodeError as error:
        raise _malformed(f"The payload is not UTF-8, at byte {error.start}.") from None
    except json.JSONDecodeError as error:
        raise _malformed(f"The payload is not JSON: {error}. {_EXAMPLE}") from None
    except RecursionError:
        raise _malformed(f"The payload is nested too deeply. {_EXAMPLE}") from None
    except ValueError:
        raise _malformed("The payload has a number with too many digits.") from None
    if not isinstance(document, dict):
        raise _malformed(f"The payload is not a JSON object. {_EXAMPLE}")
    return document


_KEY = re.compile(r'\s*[{,]\s*"([^"]*)"\s*:\s*')


def _leading_keys(payload: bytes) -> dict[str, Any]:
    """The keys of a JSON object, up to its first error. The work is bounded."""
    head = payload[: 2 * MAX_PAYLOAD]
    head = head[: 2 * _MAX_BRACKETS] if _has_too_many_brackets(head) else head
    text = head.decode("utf-8-sig", "surrogateescape")
    keys: dict[str, Any] = {}
    position = 0
    for _ in range(32):
        if not (key := _KEY.match(text, position)):
            break
        try:
            value, position = _LENIENT.raw_decode(text, key.end())
        except (ValueError, RecursionError):
            break
        keys.setdefault(key[1], value)
    return keys
