"""The routes for a drive's trends, from the history."""

import asyncio
import math
from datetime import UTC, datetime, timedelta

from aiohttp import web

from bridge.host.api import Drive, Plant
from bridge.model.commands import Reason
from bridge.model.history import HistoryUnavailable
from bridge.model.json_form import encode
from bridge.model.readings import MEASURED, Reading
from bridge.model.settings import shown, suggest
from bridge.model.slices import gathered, sliced
from bridge.model.text import timestamp
from bridge.outputs.web.auth import Authenticator
from bridge.outputs.web.queries import time_in, zone_in
from bridge.outputs.web.replies import ApiError, csv_reply, drive_in, reply
from bridge.outputs.web.trend_table import Mark, Series, csv_lines, marks_of, steps_of

MOST_STEPS = 10_000
MOST_READINGS = 24
_DEFAULT_STEPS = 600
_EARLIEST = datetime(2000, 1, 1, tzinfo=UTC)
_KEYS = ("from", "to", "step", "readings", "zone")


def _bad(message: str) -> ApiError:
    return ApiError(400, Reason.MALFORMED, message)


def _edges(request: web.Request) -> list[datetime]:
    """The last step ends at `to` or now, and so may be shorter."""
    now = datetime.now(UTC)
    end = min(time_in(request, "to") or now, now)
    start = time_in(request, "from") or max(end, _EARLIEST) - timedelta(hours=1)
    if start < _EARLIEST:
        raise _bad(f"A trend begins no earlier than the year {_EARLIEST.year}.")
    if (seconds := (end - start).total_seconds()) <= 0:
        raise _bad(f"from must be before to, and before now. Here it is {timestamp(now)}.")
    text = request.query.get("step", str(math.ceil(seconds / _DEFAULT_STEPS)))
    if not (text.isascii() and text.isdigit() and len(text) < 10 and int(text)):
        raise _bad(f"step must be a whole number of seconds, not {shown(text)}.")
    if (count := math.ceil(seconds / int(text))) > MOST_STEPS:
        least = math.ceil(seconds / MOST_STEPS)
        raise _bad(f"That is over {MOST_STEPS} steps. Give a step of {least} or more.")
    return [*(start + timedelta(seconds=n * int(text)) for n in range(count)), end]


def _readings(request: web.Request, drive: Drive) -> list[Reading]:
    known = {r.name: r for r in drive.description.declarations() if r.type in (float, int, bool)}
    if (text := request.query.get("readings")) is None:
        return [reading for name, reading in known.items() if name in MEASURED]
    names = dict.fromkeys(text.replace(",", " ").split())
    for name in names.keys() - known.keys():
        raise _bad(f"{drive.name} has no number or flag {shown(name)}. {suggest(name, known)}")
    if len(names) > MOST_READINGS:
        raise _bad(f"Ask for at most {MOST_READINGS} readings at once.")
    return [known[name] for name in names]


class Trends:
    def __init__(self, plant: Plant, auth: Authenticator) -> None:
        self._plant = plant
        self._auth = auth
        self._few_at_a_time = asyncio.Semaphore(4)  # bounds the memory

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/drives/{drive}/history", self._as_json),
            web.get("/api/drives/{drive}/history.csv", self._as_csv),
        ]

    async def _read(self, request: web.Request) -> tuple[list[datetime], list[Series], list[Mark]]:
        drive, history = drive_in(request, self._plant), self._plant.history
        for key in request.query.keys() - set(_KEYS):
            raise _bad(f"A trend takes no {shown(key)}. {suggest(key, _KEYS)}")
        edges, series = _edges(request), [Series(each) for each in _readings(request, drive)]
        try:
            for each in series:
                async for step, held in steps_of(history, drive.name, each.reading.name, edges):
                    if request.transport is None:
                        raise ConnectionResetError  # nobody waits for the rest
                    each.add(step, held)
            return edges, series, await marks_of(self._plant, drive.name, edges)
        except HistoryUnavailable as error:
            raise ApiError(503, "unavailable", str(error)) from None

    async def _as_json(self, request: web.Request) -> web.Response:
        await self._auth.viewer(request)
        async with self._few_at_a_time:
            edges, series, marks = await self._read(request)
            lists = [
                b",".join([encode(each.form()) async for each in sliced(series)]),
                b",".join([encode(each.form()) async for each in sliced(marks)]),
            ]
        step = (edges[1] - edges[0]).total_seconds()
        head = encode({"from": timestamp(edges[0]), "to": timestamp(edges[-1]), "step": step})
        response = reply(b'%s,"series":[%s],"marks":[%s]}' % (head[:-1], *lists))
        response.enable_compression()
        return response

    async def _as_csv(self, request: web.Request) -> web.Response:
        await self._auth.viewer(request)
        zone = zone_in(request) or UTC
        async with self._few_at_a_time:
            edges, series, marks = await self._read(request)
            body = "".join(await gathered(csv_lines(edges, series, marks, zone)))
        name = f"{request.match_info['drive']}-{edges[0].astimezone(zone):%Y-%m-%d-%H%M}.csv"
        return csv_reply(body.encode(), name)
