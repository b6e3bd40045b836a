"""The routes that back up, compare and restore parameters. A user has one job for each drive."""

import asyncio
import json
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from urllib.parse import quote

from aiohttp import web

from bridge.commissioning.parameters.backup import Backup, BadBackup
from bridge.commissioning.parameters.client import ParameterClient
from bridge.commissioning.parameters.comparison import check_family
from bridge.commissioning.parameters.csv_format import csv_text
from bridge.commissioning.parameters.files import parse_backup
from bridge.commissioning.parameters.toml_format import toml_text
from bridge.host.api import Plant
from bridge.model.commands import Reason, Status
from bridge.model.settings import shown
from bridge.model.slices import computed
from bridge.model.submission import Client
from bridge.model.text import escaped
from bridge.outputs.web.auth import Authenticator, Session
from bridge.outputs.web.parameter_jobs import RESTORE, Job, Kind
from bridge.outputs.web.replies import ApiError, drive_in, reply

MAX_UPLOAD = 2**20
_MOST_ROWS = 3000  # more than a catalogue and parameter_ranges cover
_MOST_RUNNING = 8
_MOST_KEPT = 64
_CLOSING_SECONDS = 1.0
_TOO_LARGE = "The file is over 1 MB, which is larger than any backup. Nothing was written."
_FORMATS = {"toml": (toml_text, "application/toml"), "csv": (csv_text, "text/csv")}


class _User:
    """Someone who has logged in, and the drive that the request names."""

    def __init__(self, session: Session, origin: str, drive: str) -> None:
        self.session, self.drive = session, drive
        self.client = Client(session.role, origin, session.user, reach=session.reach)
        self.key = (session.user, drive)


class Backups:
    def __init__(self, plant: Plant, auth: Authenticator) -> None:
        self._plant = plant
        self._auth = auth
        self._jobs: dict[tuple[str, str], Job] = {}  # by user and drive, oldest first
        self._one_at_a_time = asyncio.Lock()  # each thread at work slows the event loop

    def routes(self) -> list[web.RouteDef]:
        base = "/api/drives/{drive}/parameters"
        return [
            web.post(f"{base}/backup", self._back_up),
            web.get(f"{base}/backup.toml", self._download),
            web.get(f"{base}/backup.csv", self._download),
            web.post(f"{base}/compare", self._compare),
            web.post(f"{base}/restore", self._restore),
            web.get(f"{base}/job", self._show),
            web.post(f"{base}/job/end", self._end),
        ]

    async def close(self) -> None:
        if running := self._running():
            for job in running:
                job.end("The bridge's page is shutting down.")
            tasks = [job.task for job in running]
            await asyncio.wait(tasks, timeout=_CLOSING_SECONDS)
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    def _running(self) -> list[Job]:
        return [job for job in self._jobs.values() if job.ended_at is None]

    async def _user(self, request: web.Request) -> _User:
        caller = await self._auth.viewer(request)
        if caller.session is None:
            message = "Log in to back up, compare or restore parameters."
            raise ApiError(401, Reason.NOT_PERMITTED, message)
        return _User(caller.session, caller.origin, drive_in(request, self._plant).name)

    def _check_free(self, user: _User, kind: Kind, other: str = "") -> None:
        """A restore shares its drive with no other restore, and with no job that begins later."""
        if user.drive not in self._plant.drives:  # a reload came while the body was read
            raise ApiError(404, Reason.UNKNOWN_DRIVE, f"{user.drive} has left the config.")
        running = self._running()
        for job in running:
            own = job is self._jobs.get(user.key)
            if own or (job.kind == "restore" and job.drive in (user.drive, other)):
                what = "comparison" if job.kind == "compare" else job.kind
                message = f"A {what} of {job.drive} by {job.client.name} is under way. Wait for it."
                raise ApiError(409, Reason.BUSY, message)
        if kind != "restore" and len(running) >= _MOST_RUNNING:
            message = f"{len(running)} backups and comparisons are under way. Wait for one to end."
            raise ApiError(429, Reason.BUSY, message)

    async def _begin(
        self, user: _User, kind: Kind, work: Callable[[Job], Awaitable[None]], other: str = ""
    ) -> web.Response:
        self._check_free(user, kind, other)
        sessions = self._auth.sessions
        job = Job(
            kind, self._plant, user.drive, user.client, lambda: sessions.is_valid(user.session)
        )
        self._jobs.pop(user.key, None)
        ended = [key for key, each in self._jobs.items() if each.ended_at is not None]
        for key in ended[:-_MOST_KEPT]:
            del self._jobs[key]
        self._jobs[user.key] = job
        job.begin(work(job))
        return await self._reply(user)

    def _client(self, user: _User) -> ParameterClient:
        service = self._plant.parameter_service(user.drive, user.client)
        return ParameterClient(service, None, user.drive, user.client.name)

    async def _reply(self, user: _User) -> web.Response:
        job = self._jobs.get(user.key)
        return reply({"job": job and await job.form(self._client(user))})

    async def _show(self, request: web.Request) -> web.Response:
        return await self._reply(await self._user(request))

    async def _end(self, request: web.Request) -> web.Response:
        user = await self._user(request)
        if job := self._jobs.get(user.key):
            if job.ended_at is None:
                job.end(f"{user.client.name} cancelled it.")
            else:
                del self._jobs[user.key]
        return await self._reply(user)

    async def _back_up(self, request: web.Request) -> web.Response:
        return await self._begin(await self._user(request), "backup", Job.back_up)

    async def _download(self, request: web.Request) -> web.Response:
        user, suffix = await self._user(request), request.path.rpartition(".")[2]
        job = self._jobs.get(user.key)
        if job is None or (backup := job.backup) is None:
            raise ApiError(404, "no_job", "No backup is ready. Make one first.")
        as_text, kind = _FORMATS[suffix]
        async with self._one_at_a_time:
            text = await computed(as_text, backup)
        name = quote(f"{user.drive}-{backup.taken or datetime.now(UTC):%Y-%m-%d}.{suffix}", safe="")
        headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{name}"}
        return web.Response(text=text, content_type=kind, headers=headers)

    async def _compare(self, request: web.Request) -> web.Response:
        user = await self._user(request)
        if (other := request.query.get("with")) is not None:
            self._check_comparable(user, other)
            return await self._begin(user, "compare", lambda j: j.compare_with_drive(other), other)
        self._check_free(user, "compare")
        family = self._plant.drives[user.drive].settings.family
        name = escaped(request.query.get("file", "")[:100])
        try:
            backup = await self._uploaded(request, name)
            check_family(backup, user.drive, family)
        except BadBackup as error:
            message = f"{name or 'The file'} can't be used. Nothing was written."
            form = {"reason": "bad_backup", "message": message, "problems": error.problems}
            return reply(dict(form), 400)
        return await self._begin(user, "compare", lambda job: job.compare_with_file(backup, name))

    def _check_comparable(self, user: _User, name: str) -> None:
        other, own = self._plant.drives.get(name), self._plant.drives[user.drive]
        if not user.session.reach.sees(other.settings.area if other else ""):
            raise ApiError(403, Reason.NOT_PERMITTED, f"{shown(name)} is outside your areas.")
        if other is None:
            raise ApiError(404, Reason.UNKNOWN_DRIVE, f"There is no drive {shown(name)}.")
        if other is own or other.settings.family != own.settings.family:
            message = f"Name another drive of the family {shown(own.settings.family)}."
            raise ApiError(400, Reason.MALFORMED, message)

    async def _uploaded(self, request: web.Request, name: str) -> Backup:
        if (request.content_length or 0) > MAX_UPLOAD:
            raise ApiError(413, "too_large", _TOO_LARGE)
        data = bytearray()
        async for chunk in request.content.iter_any():
            data += chunk
            if len(data) > MAX_UPLOAD:
                raise ApiError(413, "too_large", _TOO_LARGE)
        if not data:
            raise BadBackup("It is empty.")
        async with self._one_at_a_time:
            backup = await computed(parse_backup, bytes(data), name)
        if len(backup.rows) > _MOST_ROWS:
            raise BadBackup(f"It lists {len(backup.rows)} parameters. The most is {_MOST_ROWS}.")
        return backup

    async def _restore(self, request: web.Request) -> web.Response:
        body = await request.read()
        user = await self._user(request)
        plan_id, force = _asked(body)
        allowed = await self._client(user).may_restore()
        if allowed.status is not Status.DONE:
            self._plant.record(user.drive, user.client.origin, RESTORE, allowed)
            status = 403 if allowed.reason is Reason.NOT_PERMITTED else 409
            message = f"{allowed.message} Nothing was written."
            raise ApiError(status, allowed.reason or Reason.INTERNAL, message)
        # The restore takes the comparison's place, so a repeated request writes nothing.
        compared = self._jobs.get(user.key)
        if not (compared and compared.id == plan_id and compared.ended_at and compared.plans):
            message = "That plan is no longer there. Compare with the backup again."
            raise ApiError(409, "no_job", message)
        if why := compared.why_plan_is_old():
            raise ApiError(409, Reason.EXPIRED, why)
        return await self._begin(user, "restore", lambda job: job.restore(compared, force=force))


def _asked(body: bytes) -> tuple[str, bool]:
    try:
        given = {"force": False} | json.loads(body)
    except (ValueError, TypeError, RecursionError):
        given = {}
    match given:
        case {"id": str(plan_id), "force": bool(force), **more} if not more:
            return plan_id, force
    message = 'Send the id of a comparison with a backup: {"id": "...", "force": false}.'
    raise ApiError(400, Reason.MALFORMED, message)
