"""It logs in over HTTPS, reads the page's stream, and commands by the API."""

import asyncio
import contextlib
import json
import math
import time
from http import HTTPStatus

import aiohttp

from benchmarks.soak.clients.common import (
    CALL_SECONDS,
    HOST,
    PASSWORD,
    RETRY_SECONDS,
    SIGNAL,
    SILENCE,
    Form,
    Shown,
    Site,
    look,
    obey,
    say,
)

_LOST = (aiohttp.ClientError, OSError)


def browser(site: Site) -> aiohttp.ClientSession:
    # A connection for each request: one that is kept may be closed just as a command goes out.
    connector = aiohttp.TCPConnector(ssl=site.trusting, force_close=True, limit=0)
    timeout = aiohttp.ClientTimeout(sock_read=CALL_SECONDS)
    return aiohttp.ClientSession(
        f"https://{HOST}:{site.http}", connector=connector, timeout=timeout, read_bufsize=2**21
    )


async def log_in(session: aiohttp.ClientSession, user: str) -> None:
    session.headers.pop("Authorization", None)
    login = {"user": user, "password": PASSWORD}
    async with session.post("/api/login", json=login, raise_for_status=True) as reply:
        session.headers["Authorization"] = f"Bearer {(await reply.json())['token']}"


class _Page:
    def __init__(self, session: aiohttp.ClientSession) -> None:
        self._session = session
        self._shown: Shown = {}
        self._heard_at = -math.inf
        self._calls: set[asyncio.Task[None]] = set()

    async def stay_connected(self) -> None:
        while True:
            with contextlib.suppress(*_LOST, ValueError):
                await log_in(self._session, "http")
                async with self._session.get("/api/stream", raise_for_status=True) as reply:
                    say("joined", None)
                    async for line in reply.content:
                        if line == b"event: drives\n":
                            self._take(json.loads((await reply.content.readline())[len("data:") :]))
            self._heard_at = -math.inf
            await asyncio.sleep(RETRY_SECONDS)

    def _take(self, news: Form) -> None:
        if news["complete"]:
            self._shown.clear()
        for drive in news["drives"]:
            self._shown[drive["name"]] = drive["state"], drive.get("frequency"), drive.get(SIGNAL)
        self._heard_at = time.monotonic()

    def live(self) -> Shown | None:
        return self._shown if time.monotonic() - self._heard_at < SILENCE else None

    def send(self, order: Form) -> bool:
        if connected := self._heard_at > -math.inf:
            self._calls.add(call := asyncio.create_task(self._call(order)))
            call.add_done_callback(self._calls.discard)
        return connected

    async def _call(self, order: Form) -> None:
        drive, area = order.pop("drive"), order.pop("area", None)
        route = f"/api/areas/{area}/command" if area else f"/api/drives/{drive}/command"
        headers = {"Authorization": ""} if order.pop("stranger", False) else None
        with contextlib.suppress(*_LOST):
            async with self._session.post(route, json=order, headers=headers) as reply:
                result = await reply.json()
            if reply.status == HTTPStatus.UNAUTHORIZED:
                say("unsent", order.get("id"))
            elif "id" in order:
                say("result", {"status": "refused"} | result | {"id": order["id"]})


async def main(site: Site) -> None:
    async with browser(site) as session:
        page = _Page(session)
        await asyncio.gather(page.stay_connected(), look(page.live), obey(page.send))
