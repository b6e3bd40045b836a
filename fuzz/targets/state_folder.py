"""A bridge refuses a state folder, or runs on it. Nothing in there starts a motor."""

import asyncio
import contextlib
import json
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from bridge.host.api import CannotRun
from bridge.model.audit import AuditQuery
from bridge.model.commands import Lock, Start, Stop, TakeControl
from bridge.model.json_form import encode, state_form
from bridge.plugin.testing.virtual import virtual
from fuzz.documents import JSON_LINES
from fuzz.plant import plant_in

FORM = JSON_LINES

# Not outputs.json, which can name a port to open.
_FILES = ("state.json", "locks.json", "starts.json", "settings.json", "counters.json")
_AUDIT = "audit.jsonl"


def seeds() -> Iterator[bytes]:
    """A line for each of the files, and then those of the audit log."""
    with tempfile.TemporaryDirectory() as folder:
        _use(Path(folder))
        state = Path(folder, "state")
        files = [json.loads((state / name).read_bytes()) for name in _FILES]
        yield JSON_LINES.write(files).encode() + (state / _AUDIT).read_bytes()


@virtual
async def _use(folder: Path) -> None:
    async with plant_in(folder) as bench:
        for command in (TakeControl(), Start(frequency=20), Lock("new seal")):
            assert (await bench.ask(command)).status == "done"
        bench.loop.servers.clear()
        bench.loop.connections[0].close()
        await bench.reaches("offline")
        await bench.ask(Stop())


@virtual
async def check(data: bytes, folder: Path) -> None:
    shutil.rmtree(state := folder / "state", ignore_errors=True)
    state.mkdir()
    for name, content in zip((*_FILES, _AUDIT), data.split(b"\n", len(_FILES)), strict=False):
        (state / name).write_bytes(content)
    bench = plant_in(folder)
    with contextlib.suppress(CannotRun):
        async with bench:
            await asyncio.sleep(1)
            assert not bench.sim.starts
            encode(state_form(bench.drive().snapshot))
            for query in (AuditQuery(fold=True), AuditQuery("pump1", "test")):
                encode({"entries": (await bench.plant.search_audit(query, 10)).entries})
            assert (await bench.ask(Start(frequency=20))).reason != "internal"
            assert (await bench.ask(Stop())).status == "done"
