"""Supervision: noticing that the source which commands a running drive has fallen silent.

Who that is, and when it was last heard, is kept in a record for the drive's place. The record
outlasts a reload, which builds a new Supervisor. docs/reference/supervision.md has the rules.
"""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

from bridge.host.audit import AuditLog
from bridge.host.config import Config
from bridge.host.gate.admission import check_command, may_command, seconds_left
from bridge.host.gate.command_queue import Precondition
from bridge.host.gate.context import DriveContext
from bridge.host.gate.kept_stops import layout_of
from bridge.host.gate.owner_watch import OwnerWatch
from bridge.host.gate.policy import runs_remotely
from bridge.host.gate.stop_delivery import StopDelivery
from bridge.host.storage.state_folder import CommanderRecord, StateFolder
from bridge.model.clock import loop_time
from bridge.model.commands import (
    Reason,
    Refusal,
    Request,
    Result,
    Role,
    SetDirection,
    SetFrequency,
    Start,
    Status,
    Stop,
    TakeControl,
)
from bridge.model.drive_settings import Supervision, SupervisionAction
from bridge.model.events import Event, EventKind
from bridge.model.readings import State
from bridge.model.sources import source_of

log = logging.getLogger(__name__)

ORIGIN = "supervision"
_TRIES = 3
_PAUSE = 1.0  # between two tries of the fallback frequency

# Has the gate carry out a command of the bridge's own, and record its result.
Act = Callable[[Request, Precondition | None], asyncio.Future[Result]]


@dataclass(frozen=True, slots=True)
class Commander:
    """What a supervised drive's gate is given."""

    settings: Supervision
    record: CommanderRecord
    on_silence: Callable[[str | None], None]  # it gets the record's `tag_client`


def commander_records(state: StateFolder, config: Config) -> dict[str, CommanderRecord]:
    """A record for each supervised drive. Those of other places would go stale, and are dropped."""
    layout, known = layout_of(config), {}
    before = [record.model_dump() for record in state.commanders]
    # A drive's own record comes last, and so wins over one from a line that has left.
    for record in sorted(state.commanders, key=lambda each: layout.at(each.place) is not None):
        known[layout.find(record.place, record.drive, record.bus)] = record
    records = {}
    for name, drive in config.enabled_drives.items():
        if drive.settings.is_supervised:
            place = layout.places[name]
            record = records[name] = known.get(name) or CommanderRecord(place=place)
            record.place, record.drive, record.bus = place, name, drive.settings.bus
    state.commanders[:] = records.values()
    if before and before != [record.model_dump() for record in state.commanders]:
        state.save()
    return records


class Supervisor:
    def __init__(
        self,
        context: DriveContext,
        commander: Commander,
        stops: StopDelivery,
        audit: AuditLog,
        act: Act,
        release_owner: Callable[[str], None],
    ) -> None:
        self._on_silence = commander.on_silence
        self._context = context
        self._drive = context.drive_state
        self._name = context.drive_state.name
        self._record = record = commander.record
        self._settings = commander.settings
        self._stops = stops
        self._audit = audit
        self._act = act
        self._owner = OwnerWatch(self._drive, record, commander.settings.timeout, release_owner)
        self._timer: asyncio.TimerHandle | None = None
        self._fallback: asyncio.Task[None] | None = None
        self._ended = self._checked = False
        self._drive.publish_own("supervision_lost", record.lost)

    def begin(self) -> None:
        """Once the outputs are open, since no source can be heard before."""
        if self._record.heard_at is None:
            self._record.heard_at = loop_time()
        self._arm()
        self._owner.begin()

    def end(self) -> None:
        self._ended = True
        self._owner.end()
        self._cancel()

    def heard(self, request: Request, *, may_take: bool = True) -> None:
        """An accepted request. If it is fresh, and an operator's, its source is alive."""
        if request.late or request.role < Role.OPERATOR or seconds_left(request) <= 0:
            return
        record, source = self._record, source_of(request)
        self._owner.heard(source)
        if not may_command(request, self._drive):
            return
        takes = (may_take and record.source is None) or source == self._drive.owner
        if takes and source != record.source and (record.running or record.lost):
            self._set(source=source, tag_client=None)
            self._announce(EventKind.SUPERVISION_TAKEN, f"{source} now commands {self._name}.")
        if source == record.source:
            self._alive(f"{source} is heard again, and {self._name} stays as it is.")

    def claimed(self, request: Request) -> None:
        """An accepted lock or change of owner. A new owner commands a drive that runs."""
        record = self._record
        if isinstance(request.command, TakeControl):
            self._owner.heard(source_of(request))
            by_hand = record.by_hand and runs_remotely(self._drive.snapshot.values)
            if (record.running or by_hand) and not self._stops.owed:
                self._hand_to(request, tag_client=None)
        self.heard(request, may_take=False)

    def answer_heartbeat(self, request: Request) -> Result:
        record, name = self._record, self._name
        awaited = self._drive.owner or (record.source if record.running else None)
        if awaited == source_of(request) and may_command(request, self._drive):
            timeout = self._settings.timeout
            message = f"{name} needs the next heartbeat within {timeout:g} s."
            return Result(Status.DONE, None, message, timeout)
        if awaited not in (None, source_of(request)):
            message = f"This heartbeat does not count for {name}: {awaited} commands it."
        elif awaited or record.running:
            message = f"This heartbeat is late, or from an output that may not command {name}."
        else:
            message = f"{name} needs no heartbeat now, as no source runs it."
        return Result(Status.DONE, None, message)

    def stop_asked(self, request: Request) -> None:
        """The stop is owed until the drive takes it, so there is nothing left to supervise."""
        self._set(running=False)
        if not request.late and seconds_left(request) > 0:
            self._owner.heard(source_of(request))
        self._alive(f"{source_of(request)} has stopped {self._name}, which ends its supervision.")

    def answered(self, request: Request, result: Result) -> None:
        """A start makes its source the commander. So does a setpoint, if no live one is known."""
        record, command = self._record, request.command
        may_have_worked = result.status in (Status.DONE, Status.UNCONFIRMED)
        if not may_have_worked or isinstance(self._stops.owed, Stop):
            return
        if isinstance(command, Start):
            self._hand_to(request, tag_client=request.client if request.holder else None)
        elif isinstance(command, SetFrequency | SetDirection):
            free = record.lost or record.by_hand
            if free and runs_remotely(self._drive.snapshot.values):
                self._hand_to(request, tag_client=None)

    def on_poll(self) -> None:
        record, snapshot = self._record, self._drive.snapshot
        if not snapshot.online:
            return  # it is taken to go on as it was last seen
        if not self._checked:
            self._check_fallback()
        turned, record.turning = record.turning, snapshot.state is State.RUNNING
        record.paused = not runs_remotely(snapshot.values)
        if not record.turning:
            if record.running or record.by_hand:
                self._set(running=False, by_hand=False)
        elif not (turned or record.running or record.by_hand or self._is_ours()):
            found_running = turned is None and not record.paused
            self._set(running=found_running, by_hand=not found_running)
            if found_running and (owner := self._drive.owner):
                self._set(source=owner)  # or another's heartbeat would cancel its fallback
        self._arm()

    def _check_fallback(self) -> None:
        """Only a drive that has answered tells its own limits."""
        self._checked = True
        try:
            if frequency := self._settings.fallback:
                check_command(SetFrequency(frequency), self._drive)
        except Refusal as refusal:
            log.warning("%s So its supervision will stop it. Change supervision.", refusal)

    def _is_ours(self) -> bool:
        """Whether the motor turns for a command that is under way, or has its stop coming."""
        stops = self._stops
        return bool(stops.starting or stops.jogging or stops.owed)

    def _hand_to(self, request: Request, *, tag_client: str | None) -> None:
        # A command may end after someone else has taken control.
        record, source = self._record, self._drive.owner or source_of(request)
        if source != source_of(request):
            tag_client = None
        takes_over = record.by_hand or (record.running and record.source != source)
        if record.source == source:
            tag_client = tag_client or record.tag_client
        self._set(source=source, running=True, by_hand=False, tag_client=tag_client)
        record.paused = False
        if takes_over and not record.lost:
            self._announce(EventKind.SUPERVISION_TAKEN, f"{source} now commands {self._name}.")
        self._alive(f"{source} now commands {self._name}.")

    def _alive(self, message: str) -> None:
        """Begin the timeout anew. If the alarm stands, it clears with this message."""
        record = self._record
        record.heard_at, record.acted = loop_time(), None
        if record.lost:
            self._cancel()
            self._set(lost=False)
            self._announce(EventKind.SUPERVISION_RESTORED, message)
        self._arm()

    def _set(self, **changes: object) -> None:
        record = self._record
        before = record.model_dump()
        for key, value in changes.items():
            setattr(record, key, value)
        if not (record.running or record.lost):
            record.source = record.tag_client = None
        if record.model_dump() != before:
            self._context.save()
        self._drive.publish_own("supervision_lost", record.lost)

    def _arm(self) -> None:
        """A heartbeat moves no timer. One that runs out too early is set again."""
        record = self._record
        if self._timer or self._fallback or self._ended or record.heard_at is None:
            return
        if record.running and not record.paused and record.acted != self._settings:
            due = record.heard_at + self._settings.timeout
            self._timer = asyncio.get_running_loop().call_at(due, self._due, record.heard_at)

    def _due(self, heard_at: float) -> None:
        record, self._timer = self._record, None
        if record.heard_at != heard_at or not record.running or record.paused:
            self._arm()
            return
        settings = self._settings
        self._on_silence(record.tag_client)
        if not record.lost:
            self._set(lost=True)
            self._announce(EventKind.SUPERVISION_LOST, self._alarm_text())
        if settings.fallback:
            self._fallback = self._context.tasks.spawn(self._fall_back(settings.fallback))
            return
        if settings.action is SupervisionAction.STOP:
            self._act(Request(Stop(), Role.OPERATOR, ORIGIN), None)
        record.acted = settings

    def _alarm_text(self) -> str:
        settings, source = self._settings, self._record.source
        then = {
            SupervisionAction.FREQUENCY: f"It is told to go to {settings.fallback or 0:g} Hz",
            SupervisionAction.STOP: "It is told to stop",
            SupervisionAction.ALARM: "It runs on",
        }[settings.action]
        who = f"{source}, which commands it," if source else "any source"
        return f"{self._name} has not heard from {who} for {settings.timeout:g} s. {then}."

    async def _fall_back(self, frequency: float) -> None:
        """It waits for a drive that is offline. If an online one won't take it, it is stopped."""
        request, tries = Request(SetFrequency(frequency), Role.OPERATOR, ORIGIN), 0
        while self._is_unattended():
            if tries >= _TRIES:
                self._act(Request(Stop(), Role.OPERATOR, ORIGIN), None)
                self._record.acted = self._settings
                break
            if self._drive.snapshot.online:
                result = await asyncio.shield(self._act(request, self._check_unattended))
                if result.status is Status.DONE:
                    self._record.acted = self._settings
                    break
                tries += 1
            await asyncio.sleep(_PAUSE)
        self._fallback = None

    def _is_unattended(self) -> bool:
        record = self._record
        return record.lost and record.running and not record.paused and not self._stops.owed

    async def _check_unattended(self) -> None:
        """On a new poll, when the fallback's turn has come."""
        await self._context.feedback.next()
        if not self._is_unattended():
            raise Refusal(Reason.SUPERSEDED, f"{self._name} no longer needs its fallback.")

    def _cancel(self) -> None:
        for pending in (self._timer, self._fallback):
            if pending:
                pending.cancel()
        self._timer = self._fallback = None

    def _announce(self, kind: EventKind, message: str) -> None:
        event = Event(kind, datetime.now(UTC), message)
        self._audit.event(self._name, event)
        self._drive.announce(event)
