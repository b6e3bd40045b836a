"""The audit log: a line of JSON for each command, parameter write, login and config change.

It rotates through FILES files in the state folder, and `audit_search` reads it.
"""

import asyncio
import contextlib
import json
import logging
import math
import os
import secrets
from collections import Counter
from collections.abc import AsyncIterator, Iterable, Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

from bridge.host.audit_search import BLOCK, LogView, parsed
from bridge.host.storage.writer import BackgroundWriter
from bridge.model.areas import AreaResult
from bridge.model.audit import AuditPage, AuditQuery
from bridge.model.commands import Heartbeat, Request, Result, Status
from bridge.model.events import Event, EventKind, SettingChange
from bridge.model.parameters import Drift, Parameter
from bridge.model.settings import shown
from bridge.model.submission import Item, Submission, command_name
from bridge.model.text import timestamp

log = logging.getLogger(__name__)

VERSION = 1
FILES = 10

# Past this many refusals in a second, they are only counted: a flood must not push history out.
_MOST_REFUSALS = 20
_MOST_WAITING = 10_000
_LONGEST_TEXT = 500
_RETRY_SECONDS = 5.0


def _plain(value: object) -> object:
    """The value in a form that strict JSON can hold, whatever a client sent."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, str):
        return value[:_LONGEST_TEXT]
    not_finite = isinstance(value, float) and not math.isfinite(value)
    return (
        shown(value)
        if not_finite or (isinstance(value, int) and value.bit_length() > 64)
        else value
    )


class AuditLog:
    """Lines wait in memory for a thread, so that a slow or full disk holds nothing up."""

    def __init__(self, folder: Path, most_bytes: int) -> None:
        self.path = folder / "audit.jsonl"
        self._older = [self.path.with_suffix(f".{n}.jsonl") for n in range(1, FILES)]
        self._most_per_file = most_bytes // FILES
        self._waiting: list[str] = []
        self._run, self._count = secrets.token_hex(4), 0  # of its lines, for cursors
        self._writing = asyncio.Lock()  # while it is free, a line is in a file or waits, not both
        self._lost = 0
        self._refusals: Counter[str] = Counter()
        self._refusal_timer: asyncio.TimerHandle | None = None
        self._checked_for_damage = False
        self._writer = BackgroundWriter(
            f"the audit log {self.path}",
            self._write_waiting,
            risk="Its lines wait in memory.",
            retry=_RETRY_SECONDS,
        )

    def command(
        self,
        drive: str,
        request: Request,
        arguments: Mapping[str, object],
        change: tuple[object, object],
        result: Result,
        about: Mapping[str, str],
    ) -> None:
        """`about` has the `title` and `unit` of the parameter or signal that it sets."""
        self._add(
            "command",
            drive=drive,
            origin=request.origin,
            role=str(request.role),
            id=request.id,
            command=request.command.name,
            arguments=arguments,
            old=change[0],
            new=change[1],
            **about,
            **_outcome(result),
        )

    def answered_outside_gate(self, drive: str, origin: str, asked: str, result: Result) -> None:
        if asked == Heartbeat.name:
            return  # they come every few seconds, and would push all else out
        # All drives share one limit here, since a client can invent any number of names.
        if result.status is not Status.REFUSED or self.has_room_for_refusal(""):
            self._add("command", drive=drive, origin=origin, command=asked, **_outcome(result))

    def area_command(self, submission: Submission, result: AreaResult) -> None:
        """The overall result. Each drive has a line of its own too."""
        (part,), client = submission.parts, submission.client
        if result.status is not Status.REFUSED or self.has_room_for_refusal(""):
            self._add(
                "area_command",
                area=result.area,
                origin=client.origin,
                role=str(client.role),
                id=part.id if isinstance(part, Item) else None,
                command=command_name(part),
                **({"selection": True} if result.is_selection else {}),
                **_outcome(result),
            )

    def event(self, drive: str, event: Event) -> None:
        """Something that the bridge has noticed by itself."""
        self._add(event.kind.value, drive=drive, message=event.message)

    def config(
        self, drive: str, origin: str, changes: Iterable[SettingChange], message: str
    ) -> None:
        listed = [asdict(change) for change in changes]
        self._add("config", drive=drive, origin=origin, changes=listed, message=message)

    def outside(self, drive: str, change: str, message: str) -> None:
        self._add("outside", drive=drive, change=change, message=message)

    def drift(self, drive: str, parameter: Parameter, drift: Drift, message: str) -> None:
        self._add(
            EventKind.PARAMETER_CHANGED.value,
            drive=drive,
            parameter=parameter.name,
            title=parameter.description,
            unit=parameter.unit,
            old=drift.old,
            new=drift.new,
            message=message,
        )

    def login(self, name: str | None, address: str, outcome: str) -> None:
        if outcome == "accepted" or self.has_room_for_refusal(""):
            self._add("login", user=name, address=address, status=outcome)

    async def search(
        self, query: AuditQuery, most: int, before: str | None = None, after: str | None = None
    ) -> AuditPage:
        async with self._writing:
            view = LogView(self._run, self._count, list(self._waiting))
            await asyncio.to_thread(view.open, [self.path, *self._older])
        with contextlib.closing(view):
            return await view.search(query, most, before, after)

    def has_room_for_refusal(self, drive: str) -> bool:
        """Count a refusal, and say whether this second's limit still allows a line for it."""
        if self._refusal_timer is None:
            self._refusal_timer = asyncio.get_running_loop().call_later(1, self._count_refusals)
        self._refusals[drive] += 1
        return self._refusals[drive] <= _MOST_REFUSALS

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        async with self._writer.running():
            self._writer.save_soon()  # so that a damaged file is reported at the start
            try:
                yield
            finally:
                self._count_refusals()

    def _count_refusals(self) -> None:
        if self._refusal_timer:
            self._refusal_timer.cancel()
            self._refusal_timer = None
        for drive, count in self._refusals.items():
            if count > _MOST_REFUSALS:
                self._add("flood", drive=drive or None, refusals_left_out=count - _MOST_REFUSALS)
        self._refusals.clear()

    def _add(self, kind: str, **fields: object) -> None:
        if len(self._waiting) >= _MOST_WAITING:
            self._lost += 1
            return
        time = timestamp(datetime.now(UTC))
        entry = {"version": VERSION, "time": time, "kind": kind, **fields}
        self._waiting.append(json.dumps(_plain(entry)) + "\n")
        self._count += 1
        self._writer.save_soon()

    async def _write_waiting(self) -> None:
        if not self._checked_for_damage:
            self._checked_for_damage = True
            with contextlib.suppress(OSError):
                if await asyncio.to_thread(ends_damaged, self.path):
                    log.warning("%s is damaged or empty. Its last lines may be lost.", self.path)
        if not self._waiting:
            return
        async with self._writing:
            count = len(self._waiting)
            await asyncio.to_thread(self._append, "".join(self._waiting).encode())
            del self._waiting[:count]
        if lost := self._lost:
            self._lost = 0
            self._add("gap", lines_lost=lost)

    def _append(self, data: bytes) -> None:
        if self.path.exists() and self.path.stat().st_size + len(data) > self._most_per_file:
            older = self._older[::-1]
            for target, source in zip(older, [*older[1:], self.path], strict=True):
                if source.exists():
                    source.replace(target)
        with self.path.open("ab+", buffering=0) as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(size - 1, 0))
            if file.read(1) not in (b"", b"\n"):
                data = b"\n" + data  # a power cut left half a line
            try:
                while data:
                    data = data[file.write(data) :]
                os.fsync(file.fileno())
            except OSError:
                file.truncate(size)
                raise


def _outcome(result: Result) -> dict[str, object]:
    return {"status": result.status, "reason": result.reason, "message": result.message}


def ends_damaged(path: Path) -> bool:
    """Whether its last line is not as we write them. A file that we made is never empty."""
    if not path.is_file():
        return False
    lines = [b""]
    with contextlib.suppress(OSError), path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - BLOCK, 0))
        lines = file.read().split(b"\n")
    return lines[-1] != b"" or len(lines) < 2 or not parsed(lines[-2])
