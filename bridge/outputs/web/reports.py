"""The routes for reports, and for beginning a drive's counters anew."""

import asyncio

from aiohttp import web

from bridge.host.api import Plant
from bridge.model.commands import Reason, Status
from bridge.model.json_form import encode, result_form
from bridge.model.reports import (
    RESET_COUNTERS,
    BadReport,
    Report,
    ReportRequest,
    ReportUnavailable,
    csv_heading,
    csv_row,
)
from bridge.model.settings import shown, suggest
from bridge.model.slices import sliced
from bridge.model.submission import Client
from bridge.outputs.web.auth import Authenticator
from bridge.outputs.web.replies import WORTH_COMPRESSING, ApiError, drive_in, reply

MOST_LINES = 50_000
_TEXT_KEYS = ("month", "from", "to", "drive", "area")
_DAILY = {"": True, "true": True, "1": True, "false": False, "0": False}


def _asked(request: web.Request) -> ReportRequest:
    query, keys = request.query, (*_TEXT_KEYS, "daily")
    for key in query.keys() - set(keys):
        raise BadReport(f"A report takes no {shown(key)}. {suggest(key, keys)}")
    if (daily := _DAILY.get(query.get("daily", "false").lower())) is None:
        raise BadReport(f"daily must be true or false, not {shown(query['daily'])}.")
    month, first, last = map(query.get, ("month", "from", "to"))
    drives, areas = query.getall("drive", ()), query.getall("area", ())
    return ReportRequest(month, first, last, drives, areas, daily)


class Reports:
    def __init__(self, plant: Plant, auth: Authenticator) -> None:
        self._plant = plant
        self._auth = auth
        self._one_at_a_time = asyncio.Lock()  # bounds the memory, and lets saves come between

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/report", self._as_json),
            web.get("/api/report.csv", self._as_csv),
            web.post("/api/drives/{drive}/counters/reset", self._reset),
        ]

    async def _admit(self, request: web.Request) -> None:
        caller = await self._auth.viewer(request, by_area=True)
        drives, areas = request.query.getall("drive", [""]), request.query.getall("area", [""])
        sees_drives = all(self._auth.sees(caller, drive) for drive in drives)
        if not (sees_drives or all(map(caller.reach.sees, areas))):
            message = "That is outside your areas. Name one of them, or a drive in them."
            raise ApiError(403, Reason.NOT_PERMITTED, message)

    async def _report(self, request: web.Request) -> Report:
        try:
            return await self._plant.reports.report(_asked(request), MOST_LINES)
        except BadReport as error:
            raise ApiError(400, Reason.MALFORMED, str(error)) from None
        except ReportUnavailable as error:
            raise ApiError(503, "unavailable", str(error)) from None

    async def _as_json(self, request: web.Request) -> web.Response:
        await self._admit(request)
        async with self._one_at_a_time:
            report = await self._report(request)
            lines = [encode(line.form()) async for line in sliced(report.lines)]
        first, last = str(report.period.first), str(report.period.last)
        head = encode({"from": first, "to": last, "time_zone": report.time_zone})
        return reply(b'%s,"lines":[%s]}' % (head[:-1], b",".join(lines)))

    async def _as_csv(self, request: web.Request) -> web.Response:
        await self._admit(request)
        async with self._one_at_a_time:
            report = await self._report(request)
            rows = [csv_row(line) async for line in sliced(report.lines)]
        name = f"report-{report.period.first}-to-{report.period.last}.csv"
        return web.Response(
            text="".join([csv_heading(), *rows]),
            content_type="text/csv",
            headers={"Content-Disposition": f"attachment; filename={name}"},
            zlib_executor_size=WORTH_COMPRESSING,
        )

    async def _reset(self, request: web.Request) -> web.Response:
        caller = await self._auth.viewer(request)
        if caller.session is None:
            raise ApiError(401, Reason.NOT_PERMITTED, "Commands are for those who log in.")
        drive = drive_in(request, self._plant)
        role = caller.reach.role_in(drive.settings.area, caller.role)
        client = Client(role, caller.origin, caller.origin)
        # Shielded, or a client that hangs up could keep its reset out of the audit log.
        resetting = self._plant.reset_counters(drive.name, client)
        result = await asyncio.shield(resetting)
        status = {Status.DONE: 200, Status.REFUSED: 403}.get(result.status, 409)
        return reply(result_form(None, RESET_COUNTERS, result), status)
