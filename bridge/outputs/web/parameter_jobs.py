"""A backup, comparison or restore that runs in the bridge, while its user asks for the progress.

On a slow line one takes minutes, so it does not depend on a connection. The steps are those of
`drivebridge params`, and each read and write passes the gate as the user who began it.
"""

import asyncio
import contextlib
import logging
import secrets
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import replace
from datetime import UTC, datetime
from typing import Literal

from bridge.commissioning.parameters.backup import Backup, BadBackup, take_backup, unread_note
from bridge.commissioning.parameters.client import ParameterClient, Progress
from bridge.commissioning.parameters.comparison import Comparison, Item, match_backup, read_values
from bridge.commissioning.parameters.restore import Plan, apply_plan, check_allowed, plan_restore
from bridge.host.api import Answer, CannotRun, ParameterRequest, Plant
from bridge.model.clock import loop_time
from bridge.model.commands import Result, Status
from bridge.model.json_form import Form
from bridge.model.slices import computed, sliced
from bridge.model.submission import Client
from bridge.model.text import counted, timestamp

log = logging.getLogger(__name__)

Kind = Literal["backup", "compare", "restore"]
RESTORE = "restore_parameters"  # its name in the audit log
PLAN_SECONDS = 600
_STEPS = ("ordinary", "forced", "link", "needs_force", "impossible")


class Job:
    """`is_allowed` says whether its user still has the role with which it was begun."""

    def __init__(
        self, kind: Kind, plant: Plant, drive: str, client: Client, is_allowed: Callable[[], bool]
    ) -> None:
        self.kind, self.drive, self.client = kind, drive, client
        self.id = secrets.token_hex(8)
        self.ended_at: float | None = None  # on the event loop's clock
        self.backup: Backup | None = None
        self.plans: dict[bool, Plan] = {}  # without force, and with it
        self._plant = plant
        self._settings = plant.drives[drive].settings
        self._is_allowed = is_allowed
        self._end_because = ""
        self._reading = drive
        self._progress = Progress("reading", 0, 0)
        self._found: dict[str, Item] = {}
        self._form: Form = {"id": self.id, "kind": kind, "status": "running"}
        self._form["time"] = timestamp(datetime.now(UTC))
        self.parameters = self._client_for(drive)

    def begin(self, work: Awaitable[None]) -> None:
        self.task = asyncio.create_task(self._run(work), name=f"{self.kind} {self.drive}")

    def end(self, why: str) -> None:
        """It ends before its next read or write, so that a restore can say what it has written."""
        self._end_because = why

    async def _run(self, work: Awaitable[None]) -> None:
        try:
            await work
            self._form.setdefault("message", "")
        except BadBackup as error:
            self._fail("This file can't be used. Nothing was written.", error.problems)
        except CannotRun as error:
            self._fail(str(error))
        except Exception:
            log.exception("A %s of %s failed.", self.kind, self.drive)
            self._fail("The bridge failed. Its log says why.")
        finally:
            self.ended_at = loop_time()
            self._form["time"] = timestamp(datetime.now(UTC))
            if self._form["status"] == "running":
                self._form["status"] = "done"

    def _fail(self, message: str, problems: Iterable[str] = ()) -> None:
        self._form |= {"status": "failed", "message": message, "problems": list(problems)}

    def _client_for(self, drive: str) -> ParameterClient:
        if drive not in self._plant.drives:
            raise CannotRun(f"{drive} has left the config.")
        service = self._plant.parameter_service(drive, self.client)

        async def ask(request: ParameterRequest) -> Answer:
            if why := self._end_because or self._why_void():
                raise CannotRun(why)
            return await service(request)

        return ParameterClient(ask, None, drive, self.client.name)

    def _why_void(self) -> str:
        drive = self._plant.drives.get(self.drive)
        if drive is None or drive.settings != self._settings:
            return f"The config of {self.drive} has changed."
        if not self._is_allowed():
            return f"The login of {self.client.name} has ended."
        return ""

    def _report(self, progress: Progress) -> None:
        self._progress = progress

    async def _read_all(self, client: ParameterClient) -> tuple[Backup, list[str]]:
        self._reading = client.drive
        return await take_backup(client, await client.survey(), self._report)

    async def back_up(self) -> None:
        self.backup, unanswered = await self._read_all(self.parameters)
        read = counted(sum(row.value is not None for row in self.backup.rows), "parameter")
        self._form |= {
            "message": f"Read {read} of {self.drive}.",
            "complete": not unanswered,
            "notes": [note] if (note := unread_note(self.backup)) else [],
        }

    async def compare_with_drive(self, other: str) -> None:
        """It makes no plan: a copy of another drive's address would give two drives one."""
        self._form["with"] = other
        backup, _ = await self._read_all(self._client_for(other))
        rows = [replace(row, place=other) async for row in sliced(backup.rows)]
        unread = [row.parameter for row in rows if row.value is None]
        try:
            comparison = await self._compare(Backup(backup.family, rows))
        except BadBackup as error:
            self._fail(f"{self.drive} can't be compared with {other}.", error.problems)
            return
        held = {row.parameter for row in rows if row.value is not None}
        if (
            lacking := [
                p.name for p in comparison.survey.parameters if p.setting and p.name not in held
            ]
            or unread
        ):
            count = counted(len(lacking), "parameter")
            self._form["notes"] = [f"{other} gave no value for {count}, such as {lacking[0]}."]

    async def compare_with_file(self, backup: Backup, name: str) -> None:
        self._form["file"] = name
        comparison = await self._compare(backup)
        self._form["notes"] = comparison.notes
        for force, key in ((False, "plan"), (True, "forced_plan")):
            # A plan writes its remarks into the items, so each gets its own.
            own = replace(comparison, items=[replace(i) async for i in sliced(comparison.items)])
            plan = self.plans[force] = await computed(plan_restore, own, force=force)
            steps: Form = {step: await _rows(getattr(plan, step)) for step in _STEPS}
            self._form[key] = steps | {"same": len(plan.same), "warnings": plan.warnings}

    async def _compare(self, backup: Backup) -> Comparison:
        comparison = await match_backup(self.parameters, await self.parameters.survey(), backup)
        self._reading = self.drive
        await read_values(self.parameters, comparison.items, self._report)
        differences = await computed(lambda: comparison.differences)
        self._found = {item.name: item for item in comparison.items}
        count = counted(len(comparison.items), "parameter")
        self._form |= {
            "message": f"{counted(len(differences), 'difference')} in {count}.",
            "differences": await _rows(differences),
            "notes": [],
        }
        return comparison

    async def restore(self, compared: "Job", *, force: bool) -> None:
        plan = replace(compared.plans[force], refusal=None)
        self._form["file"] = name = compared._form["file"]
        self._progress = Progress("writing", 0, len(plan.writes))
        status, message = Status.UNCONFIRMED, "The restore was cut off. Compare again."
        before = {item.name: item.found for item in (*plan.writes, *plan.same)}
        try:
            check_allowed((await self.parameters.survey()).why_no_restore)
            outcome = await apply_plan(self.parameters, plan, self._report)
            async for item in sliced(outcome.written):
                item.remark = f"It was {item.shown(before[item.name])}."
            total = counted(len(plan.writes), "parameter")
            message = f"Wrote and read back {len(outcome.written)} of {total}."
            if plan.needs_force:
                message += f" {len(plan.needs_force)} left alone, as protected."
            if outcome.interruption:
                message = f"{outcome.interruption} {message}"
            status = Status.FAILED if outcome.interruption or outcome.not_restored else Status.DONE
            self._form |= {
                "written": await _rows(outcome.written),
                "not_restored": await _rows(outcome.not_restored),
                "notes": outcome.warnings,
                "status": status.value,
                "message": message,
            }
        except CannotRun as error:
            status, message = Status.REFUSED, str(error)
            raise
        finally:
            result = Result(status, None, f"From {name}. {message}" if name else message)
            self._plant.record(self.drive, self.client.origin, RESTORE, result)

    def why_plan_is_old(self) -> str:
        if self.ended_at is not None and loop_time() - self.ended_at > PLAN_SECONDS:
            return f"This comparison is over {PLAN_SECONDS // 60} minutes old. Compare again."
        return f"{why} Compare again." if (why := self._why_void()) else ""

    async def form(self, now: ParameterClient) -> Form:
        """`now` asks as the user does now, whose role may have changed."""
        if self.ended_at is None:
            head = {key: self._form[key] for key in ("id", "kind", "time")}
            stage, done, total = self._progress.stage, self._progress.done, self._progress.total
            progress = {"drive": self._reading, "stage": stage, "done": done, "total": total}
            return head | {"status": "running", "progress": progress}
        if self.kind != "compare" or self._form["status"] != "done":
            return self._form
        live: Form = {"changed_since": await self._changed_since()}
        if self.plans:
            allowed = await now.may_restore()
            refusal = None if allowed.status is Status.DONE else allowed.message
            live["no_restore_because"] = self.why_plan_is_old() or refusal
        return self._form | live

    async def _changed_since(self) -> list[str]:
        changed = []
        with contextlib.suppress(KeyError):
            async for each in sliced(self._plant.drives[self.drive].covered()):
                item, value = self._found.get(each.parameter.name), each.value
                if item and None not in (item.found, value) and item.found != value:
                    changed.append(item.name)
        return changed


async def _rows(items: list[Item]) -> list[Form]:
    return [_row(item) async for item in sliced(items)]


def _row(item: Item) -> Form:
    info = item.info
    choices = info.choices if info else ()
    return {
        "name": item.name,
        "common_name": info.common_name if info else None,
        "description": info.description if info else "",
        "type": info.type if info else None,
        "unit": info.unit if info else "",
        "choices": {str(value): meaning for value, meaning in choices},
        "found": item.found,
        "wanted": item.wanted,
        "remark": item.remark,
    }
