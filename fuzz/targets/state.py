"""The state folder's small files. Each input is tried as every one of them."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path

from bridge.host.api import CannotRun
from bridge.host.audit_search import LogView
from bridge.host.counters import CounterFile
from bridge.host.storage.state_folder import StateFolder
from bridge.host.users.file import UsersFile
from bridge.model.audit import AuditQuery
from bridge.model.json_form import encode
from bridge.outputs.mqtt.roster import Roster
from bridge.outputs.mqtt.sparkplug.bd_seq import BdSeq
from bridge.plugin.testing.virtual import virtual
from fuzz.documents import JSON_LINES

FORM = JSON_LINES

_FAULT = {"code": 7, "name": "OC", "kind": "overcurrent"}
_TOTALS = {"running_seconds": 9.5, "trips": 1, "trips_by_kind": {"overload": 1}, "standing": _FAULT}
_MEMORY = {"owed_stop": "coast", "run_held_by": ["mqtt"], "eeprom_writes": {"F100": [1.9e9]}}
_FILES = (
    {"drives": {"pump1": _TOTALS}},
    {"drives": {"pump1": _MEMORY}},
    {"stops": [{"owed_stop": "stop", "drive": "a", "place": {"line": "h:1", "address": "1"}}]},
    {"drives": ["pump1"]},
    {"bd_seq": 7},
    {"users": {"operator": {"role": "operator", "password_hash": "none"}}},
    {"users": {"nora": {"role": "viewer", "password_hash": "none", "areas": ["north/a"]}}},
    {"drive": "pump1", "command": "start", "arguments": {"frequency": 30.0}},
)


def seeds() -> Iterator[bytes]:
    for keys in _FILES:
        yield json.dumps({"version": 1} | keys).encode()
    yield b"[" * 2000


@virtual
async def check(data: bytes, folder: Path) -> None:
    for name in ("counters.json", "state.json", "other.json"):
        (folder / name).write_bytes(data)
    other = folder / "other.json"
    with contextlib.suppress(CannotRun):
        async with (counters := CounterFile(folder)).opened():
            encode({"counters": counters.of("pump1").shown})
    with contextlib.suppress(CannotRun):
        (again := UsersFile(folder / "users.json")).write(users := UsersFile(other).read())
        assert again.read() == users
    with contextlib.suppress(CannotRun):
        await (sequence := BdSeq(other)).load()
        assert -1 <= sequence.value < 256
    with contextlib.closing(LogView("run", 0, [])) as audit:
        audit.open([other])
        encode({"entries": (await audit.search(AuditQuery(), 10, None, None)).entries})
    with contextlib.suppress(CannotRun):
        async with (roster := Roster(other, (), {})).kept():
            assert not any(set(name) & set("+#/\0") for name, _ in roster.gone)
    await _check_memory(folder)


async def _check_memory(folder: Path) -> None:
    """A file that was taken is taken again once it is saved, and says the same."""
    async with contextlib.AsyncExitStack() as stack:
        try:
            await stack.enter_async_context((first := StateFolder(folder)).opened())
        except CannotRun:
            return
        await first.save()
    async with (second := StateFolder(folder)).opened():
        assert (second.memory("pump1"), second.stops) == (first.memory("pump1"), first.stops)
