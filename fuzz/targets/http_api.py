"""The API answers every request with no server error, and starts a motor only when told to.

An input is one JSON array: the method, the path's levels, the query and the body.
"""

import asyncio
import contextlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock
from urllib.parse import quote, urlencode

from aiohttp import web

from bridge.host.users.file import User, UsersFile
from bridge.host.users.logins import Logins
from bridge.model.commands import Role, Stop
from bridge.outputs.web.server import serve
from bridge.outputs.web.settings import HttpSettings
from bridge.plugin.testing.virtual import VirtualLoop
from fuzz.documents import JSON_LINES
from fuzz.plant import plant_in

FORM = JSON_LINES

_PERIOD = {"from": "2026-01-01T00:00:00Z", "to": "2026-01-02T00:00:00+01:00"}
_GETS: dict[str, dict[str, Any]] = {
    "audit": _PERIOD | {"drive": "pump1", "user": "anna", "kind": "stop", "fold": "true"},
    "audit.csv": {"status": "done", "zone": "Europe/Berlin", "before": "1", "limit": 5},
    "drives": {"since": "1.2"},
    "drives/pump1/history": _PERIOD | {"step": 3600, "readings": "frequency,level"},
    "drives/pump1/history.csv": {"zone": "UTC", "step": 600},
    "report": {"from": "2026-01-01", "to": "2026-01-03", "drive": "pump1", "daily": 1},
    "report.csv": {"month": "2026-01", "area": "north"},
    "trips": {"drive": "pump1", "limit": 10},
    "trips/pump1/1.csv": {"zone": "UTC"},
}
_POSTS = (
    ("drives/pump1/command", {"command": "start", "frequency": 30, "id": "a"}),
    ("drives/pump1/command", {"command": "set", "name": "level", "value": 2.5}),
    ("drives/pump1/command", {"command": "lock", "reason": "new seal"}),
    ("drives/pump1/command", {"command": "unlock", "holder": "anna"}),
    ("areas/north/command", {"command": "heartbeat", "area": "north/a", "bridge": "plant1"}),
    ("selection/command", {"command": "stop", "drives": ["pump1"]}),
    ("drives/pump1/parameters/restore", {"id": "1", "force": True}),
    ("login", {"user": "anna", "password": "none"}),
)


def seeds() -> Iterator[bytes]:
    for path, query in _GETS.items():
        yield json.dumps(["GET", path.split("/"), query, None]).encode()
    for path, body in _POSTS:
        yield json.dumps(["POST", path.split("/"), {}, body]).encode()


class _Client(asyncio.Transport):
    def __init__(self) -> None:
        super().__init__({"peername": ("127.0.0.1", 1), "sockname": ("127.0.0.1", 2)})
        self.received = b""
        self.closed = asyncio.Event()

    def write(self, data: Any) -> None:
        self.received += bytes(data)

    def is_closing(self) -> bool:
        return self.closed.is_set()

    def close(self) -> None:
        self.closed.set()


def _request(data: bytes) -> bytes | None:
    with contextlib.suppress(ValueError, TypeError, AttributeError, RecursionError):
        method, levels, query, body = json.loads(data)
        path = "/".join(quote(str(level), safe="") for level in levels)
        if method not in ("GET", "POST") or path == "stream":  # which never ends
            return None
        content = json.dumps(body).encode()
        head = (
            f"{method} /api/{path}?{urlencode(query, doseq=True)} HTTP/1.1\r\nHost: localhost\r\n"
            f"Authorization: Basic YW5uYTo=\r\nConnection: close\r\n"
            f"Content-Length: {len(content)}\r\n\r\n"
        )
        return head.encode() + content
    return None


@contextlib.contextmanager
def checking(folder: Path) -> Iterator[Callable[[bytes], None]]:
    """One bridge serves all inputs, since its start takes longer than a request."""
    UsersFile(folder / "state/users.json").write(
        {"anna": User.model_validate({"role": "engineer", "password_hash": "none"})}
    )
    stack = contextlib.AsyncExitStack()

    async def begin() -> Any:
        bench = await stack.enter_async_context(plant_in(folder))
        await stack.enter_async_context(serve(HttpSettings(), bench.plant))
        return bench

    async def ask(data: bytes) -> None:
        if (request := _request(data)) is None:
            return
        client, handler, starts = _Client(), site.call_args.args[0].server(), bench.sim.starts
        handler.connection_made(client)
        handler.data_received(request)
        async with asyncio.timeout(120):
            await client.closed.wait()
        handler.connection_lost(None)
        if bench.sim.starts != starts:
            await bench.ask(Stop())
            assert json.loads(data)[3]["command"] in ("start", "jog")
        assert not client.received.startswith(b"HTTP/1.1 500"), request[:200]
        assert b"The bridge failed" not in client.received, client.received[-200:]

    with (
        mock.patch.object(web, "TCPSite", return_value=mock.AsyncMock()) as site,
        mock.patch.object(Logins, "log_in", _as_engineer),
        asyncio.Runner(loop_factory=VirtualLoop) as runner,
    ):
        bench = runner.run(begin())
        try:
            yield lambda data: runner.run(ask(data))
        finally:
            runner.run(stack.aclose())


async def _as_engineer(*_: object) -> Role:
    return Role.ENGINEER
