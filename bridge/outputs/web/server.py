"""The HTTP server. Its probes ignore dead drives and brokers, which a restart would not fix."""

import asyncio
import contextlib
import functools
import logging
import os
from collections.abc import AsyncIterator
from importlib import resources
from pathlib import PurePath

from aiohttp import web

from bridge.host.api import CannotRun, Plant
from bridge.model.cycles import release_later, take_apart
from bridge.model.json_command import MAX_PAYLOAD
from bridge.model.slices import gathered
from bridge.outputs.web.audit import Audit
from bridge.outputs.web.auth import Authenticator
from bridge.outputs.web.backups import Backups
from bridge.outputs.web.buses import Buses
from bridge.outputs.web.commands import TICK_SECONDS, Commands, StallDetector
from bridge.outputs.web.drives import DriveChanges, drive_routes
from bridge.outputs.web.metrics import PlantCollector, exposition
from bridge.outputs.web.middleware import add_headers, guard, take_turns
from bridge.outputs.web.openapi import openapi_routes
from bridge.outputs.web.records import Records
from bridge.outputs.web.reports import Reports
from bridge.outputs.web.settings import HttpSettings
from bridge.outputs.web.stream import Streams
from bridge.outputs.web.trends import Trends

log = logging.getLogger(__name__)


_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
# Not the system's table: on Windows it can call a script plain text.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


@functools.cache
def page_routes() -> list[web.RouteDef]:
    """The page's files hold no data of the plant, so they need no login."""
    # Read only once, so that an upgrade on disk does not put a new page on an old API.
    files = {
        file.name: (file.read_bytes(), kind)
        for file in (resources.files(__package__) / "page").iterdir()
        if (kind := _TYPES.get(PurePath(file.name).suffix))
    }

    async def get(request: web.Request) -> web.Response:
        if (found := files.get(request.match_info.get("file", "index.html"))) is None:
            raise web.HTTPNotFound
        return web.Response(body=found[0], content_type=found[1], charset="utf-8")

    return [web.get("/", get), web.get("/page/{file}", get)]


def _monitoring_routes(plant: Plant) -> list[web.RouteDef]:
    one_at_a_time = asyncio.Lock()

    async def alive(request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def metrics(request: web.Request) -> web.Response:
        async with one_at_a_time:
            body = b"".join(await gathered(exposition(PlantCollector(plant))))
        return web.Response(body=body, headers={"Content-Type": _METRICS_TYPE})

    # This output opens last and closes first, so any answer means that all is ready.
    return [web.get("/healthz", alive), web.get("/readyz", alive), web.get("/metrics", metrics)]


async def _housekeeping(stalls: StallDetector, auth: Authenticator) -> None:
    while True:
        await asyncio.sleep(TICK_SECONDS)
        stalls.tick()
        auth.sessions.sweep()


@contextlib.asynccontextmanager
async def serve(settings: HttpSettings, plant: Plant) -> AsyncIterator[None]:
    listen, tls = settings.listen, settings.tls()
    auth, drive_changes, stalls = (
        Authenticator(settings, plant),
        DriveChanges(plant),
        StallDetector(),
    )
    streams = Streams(plant, auth, drive_changes)
    backups = Backups(plant, auth)
    application = web.Application(
        middlewares=[take_turns, guard(settings)], client_max_size=MAX_PAYLOAD
    )
    application.on_response_prepare.append(add_headers)
    application.add_routes(
        [
            *_monitoring_routes(plant),
            *page_routes(),
            *openapi_routes(),
            *auth.routes(),
            *Audit(plant, auth).routes(),
            *Buses(plant, auth).routes(),
            *drive_routes(plant, auth, drive_changes),
            *Records(plant, auth).routes(),
            *Reports(plant, auth).routes(),
            *backups.routes(),
            *streams.routes(),
            *Trends(plant, auth).routes(),
            *Commands(plant, auth, stalls).routes(),
        ]
    )
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    await runner.setup()
    clock = asyncio.create_task(_housekeeping(stalls, auth), name="http clock")
    try:
        try:
            await web.TCPSite(runner, listen.host, listen.port, ssl_context=tls).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
            raise CannotRun(f"Can't serve HTTP on {listen}: {cause}. Change http.listen.") from None
        for warning in settings.warnings():
            log.warning("%s", warning)
        yield
    finally:
        streams.close()
        clock.cancel()
        await runner.cleanup()
        await backups.close()
        await asyncio.wait([clock])
        release_later(take_apart, drive_changes, backups)  # aiohttp caches every handler
