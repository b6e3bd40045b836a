"""The routes that search the audit log and export it."""

import asyncio
import contextlib
import csv
import io
import json
from dataclasses import replace
from datetime import UTC, datetime, tzinfo

from aiohttp import web

from bridge.host.api import Plant
from bridge.model.audit import AuditPage, AuditQuery, BadCursor, Entry, who
from bridge.model.commands import Reason, Role
from bridge.model.json_form import encode
from bridge.model.settings import shown
from bridge.model.slices import sliced
from bridge.model.text import escape_cell
from bridge.outputs.web.auth import Authenticator, Caller
from bridge.outputs.web.queries import time_in, zone_in
from bridge.outputs.web.replies import ApiError, limit_in, reply

_ROWS_AT_ONCE = 1000
_COLUMNS = (
    *("time", "drive", "who", "kind", "command", "name", "title", "asked", "old", "new", "unit"),
    *("status", "reason", "message", "details"),
)


def _query(request: web.Request) -> AuditQuery:
    given, start, end = request.query, time_in(request, "from"), time_in(request, "to")
    if start and end and start >= end:
        raise ApiError(400, Reason.MALFORMED, "The start of the period must be before its end.")
    if (fold := given.get("fold", "false")) not in ("true", "false"):
        raise ApiError(400, Reason.MALFORMED, f"fold must be true or false, not {shown(fold)}.")
    kinds, statuses = (
        frozenset(" ".join(given.getall(key, ())).lower().replace(",", " ").split())
        for key in ("kind", "status")
    )
    user = given.get("user", "").strip()
    return AuditQuery(given.get("drive"), user, kinds, statuses, start, end, fold == "true")


def _cell(value: object) -> object:
    if isinstance(value, bool | list | dict):
        value = json.dumps(value, ensure_ascii=False)
    return escape_cell(value) if isinstance(value, str) else value


def _row(entry: Entry, zone: tzinfo) -> str:
    """What has no column of its own goes into `details`."""
    given = entry.get("arguments")
    cells = entry | (given if isinstance(given, dict) else {}) | {"who": who(entry)}
    if "reason" in entry and cells["reason"] != entry["reason"]:
        cells["asked"], cells["reason"] = cells["reason"], entry["reason"]  # of a lock
    for column, keys in (("name", ("parameter", "switch")), ("asked", ("value", "frequency"))):
        for key in keys:
            if key in cells:
                cells[column] = cells.pop(key)
    if isinstance(given, dict) and "frequency" in given:
        cells["unit"] = "Hz"
    with contextlib.suppress(ValueError, OverflowError):
        time = datetime.fromisoformat(str(cells.get("time")))
        cells["time"] = time.astimezone(zone).isoformat(" ", "milliseconds")
    used = {*_COLUMNS, "version", "arguments", "origin", "user", "address"}
    rest = (f"{key}: {_cell(v)}" for key, v in cells.items() if key not in used and v is not None)
    cells["details"] = ", ".join(rest)
    text = io.StringIO()
    csv.writer(text).writerow(_cell(cells.get(column)) for column in _COLUMNS)
    return text.getvalue()


class Audit:
    def __init__(self, plant: Plant, auth: Authenticator) -> None:
        self._plant = plant
        self._auth = auth
        self._one_at_a_time = asyncio.Lock()  # a disk that hangs would take every thread

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/audit", self._as_json), web.get("/api/audit.csv", self._as_csv)]

    async def _admit(self, request: web.Request) -> Caller:
        caller = await self._auth.viewer(request, by_area=True)
        drive = request.query.get("drive")
        if drive is not None and not self._auth.sees(caller, drive):
            raise ApiError(403, Reason.NOT_PERMITTED, f"{shown(drive)} is outside your areas.")
        if drive is None and caller.reach.role_in("", caller.role) < Role.ENGINEER:
            message = "The whole audit log is for engineers of the whole plant. Name a drive."
            raise ApiError(403 if caller.session else 401, Reason.NOT_PERMITTED, message)
        return caller

    async def _page(
        self, query: AuditQuery, most: int, before: str | None, after: str | None = None
    ) -> AuditPage:
        async with self._one_at_a_time:
            try:
                return await self._plant.search_audit(query, most, before, after)
            except BadCursor as error:
                raise ApiError(400, "bad_cursor", str(error)) from None

    async def _as_json(self, request: web.Request) -> web.Response:
        await self._admit(request)
        before, after = request.query.get("before"), request.query.get("after")
        page = await self._page(_query(request), limit_in(request), before, after)
        head = encode({"next": page.next, "newest": page.newest, "problem": page.problem})
        entries = [encode(entry) async for entry in sliced(page.entries)]
        return reply(b'%s,"entries":[%s]}' % (head[:-1], b",".join(entries)))

    async def _as_csv(self, request: web.Request) -> web.StreamResponse:
        caller, zone = await self._admit(request), zone_in(request) or UTC
        query, before = replace(_query(request), fold=False), None
        response = web.StreamResponse(
            headers={"Content-Disposition": "attachment; filename=audit.csv"}
        )
        response.content_type, response.charset = "text/csv", "utf-8"
        await response.prepare(request)
        if request.method == "HEAD":
            return response
        await response.write(f"\ufeff{','.join(_COLUMNS)}\r\n".encode())
        problem = None
        while True:
            page = await self._page(query, _ROWS_AT_ONCE, before)
            rows = [_row(entry, zone) async for entry in sliced(page.entries)]
            await response.write("".join(rows).encode(errors="replace"))
            before, problem = page.next, page.problem or problem
            if before and not self._auth.is_still_valid(caller):
                before, problem = None, "The session ended, so older entries are missing."
            if not before:
                break
        if problem:
            await response.write(_row({"kind": "gap", "message": problem}, zone).encode())
        return response
