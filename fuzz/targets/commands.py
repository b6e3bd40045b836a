"""Commands in JSON. One is taken only if the payload says exactly that."""

import json
import math
from collections.abc import Iterator
from dataclasses import astuple
from datetime import UTC, datetime
from pathlib import Path

from bridge.model.areas import is_inside
from bridge.model.commands import Jog, Reason, Result, Start, Status, Stop
from bridge.model.json_command import (
    Malformed,
    parse_area_command,
    parse_command,
    parse_selection_command,
)
from bridge.model.json_form import encode, result_form
from fuzz.documents import JSON_LINES
from fuzz.oracles import assert_plain

FORM = JSON_LINES


def seeds() -> Iterator[bytes]:
    yield b'{"command": "start", "direction": "reverse", "frequency": 30, "id": "a"}'
    yield b'{"command": "stop", "expires": "2030-01-31T12:00:00Z"}'
    yield b'{"command": "jog", "direction": "forward", "seconds": 0.5}'
    yield b'{"command": "set", "name": "dc_brake", "value": true}'
    yield b'{"command": "write_parameter", "parameter": "F100", "value": 2.5, "persist": true}'
    yield b'{"command": "lock", "reason": "new seal", "source": "scada1"}'
    yield b'{"command": "unlock", "holder": "anna"}'
    yield b'{"command": "heartbeat", "area": "north/a", "bridge": "plant1"}'
    yield b'{"command": "coast", "drives": ["pump1", "pump2"]}'


def check(data: bytes, folder: Path) -> None:
    for_area, area, _ = parse_area_command(data, "north")
    assert is_inside(area, "north")
    for each in (for_area, parse_selection_command(data)[0]):
        assert (
            isinstance(each, Malformed)
            or json.loads(data.decode("utf-8-sig"))["command"] == each.command.name
        )
    parsed = parse_command(data)
    if isinstance(parsed, Malformed):
        assert parsed.result.reason is Reason.MALFORMED
        assert_plain([parsed.result.message])
        encode(result_form(parsed.id, parsed.name, parsed.result))
        return
    pairs = json.loads(data.decode("utf-8-sig"), object_pairs_hook=list)
    said, command = dict(pairs), parsed.command
    assert len(said) == len(pairs)
    assert said.pop("command") == command.name
    if isinstance(command, Stop):
        encode(result_form(parsed.id, parsed.name, Result(Status.DONE, None, "")))
        return
    assert said.pop("id", None) == parsed.id
    assert said.pop("source", None) == parsed.source
    assert (said.pop("expires", None) is None) == (parsed.expires is None)
    if parsed.expires:
        assert math.isfinite((parsed.expires - datetime.now(UTC)).total_seconds())
    taken = astuple(command)
    for value in said.values():
        assert isinstance(value, str) or math.isfinite(value)
        assert value in taken or float(value) in taken
    if isinstance(command, Start | Jog):
        assert len(said) == sum(value is not None for value in taken)
