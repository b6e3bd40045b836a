"""One drive's gate: it admits each request, routes it, and records its result.

It also ends the waiting commands when the drive trips or goes offline, and when the bridge exits.
"""

import asyncio
import contextlib
import dataclasses
import functools
import logging
import math
from collections.abc import Callable
from datetime import UTC, datetime

from bridge.host.audit import AuditLog
from bridge.host.gate.admission import (
    check_claims,
    check_command,
    check_expiry,
    check_online,
    check_permission,
    seconds_left,
)
from bridge.host.gate.command_queue import CommandQueue, Job, Precondition
from bridge.host.gate.commanders import Commanders
from bridge.host.gate.context import DriveContext
from bridge.host.gate.held_tags import answer_to_repeat
from bridge.host.gate.motion import Motion
from bridge.host.gate.outside_changes import OutsideChanges
from bridge.host.gate.parameters import Parameters
from bridge.host.gate.policy import OVERTAKEN, RULES, Bar, is_driven, rule_for, runs_remotely
from bridge.host.gate.stop_confirmation import StopConfirmation
from bridge.host.gate.stop_delivery import StopDelivery
from bridge.host.gate.submissions import Precheck
from bridge.host.gate.supervision import Commander, Supervisor
from bridge.host.tasks import resolved
from bridge.model.commands import (
    Command,
    Heartbeat,
    Jog,
    Lock,
    ReadParameter,
    Reason,
    Refusal,
    ReleaseControl,
    Request,
    Result,
    SetDirection,
    SetFrequency,
    SetSwitch,
    Start,
    Status,
    Stop,
    StopMode,
    TakeControl,
    Unlock,
    WriteParameter,
)
from bridge.model.drive_settings import Control
from bridge.model.events import Event, EventKind
from bridge.model.readings import Snapshot, State
from bridge.model.settings import shown

log = logging.getLogger(__name__)

_STARTS = (Start, Jog)
_FIRST_POLL_SECONDS = 20.0  # how long an exit waits to stop a drive that was never polled


class Gate:
    def __init__(
        self, context: DriveContext, audit: AuditLog, commander: Commander | None = None
    ) -> None:
        self._context = context
        self._audit = audit
        self.drive_state = self._drive = context.drive_state
        self.bus = context.bus
        self.feedback = context.feedback
        self._stops = StopDelivery(context)
        self._confirmation = StopConfirmation(context, self._stops)
        self.parameters = Parameters(context, self._stops)
        self.parameters.cache.on_drift = functools.partial(audit.drift, self._drive.name)
        self._outside = OutsideChanges(self._drive, audit)
        self._motion = Motion(context, self._stops, self._confirmation)
        # Two queues, so that no command waits behind parameter work.
        self._motion_queue = CommandQueue(context, self._motion.perform)
        self._parameter_queue = CommandQueue(context, self.parameters.perform)
        self._commanders = Commanders(context, self._stops, audit, self._claims_changed)
        self.supervisor = (
            Supervisor(context, commander, self._stops, audit, self._act, self._commanders.release)
            if commander
            else None
        )
        # Who answers each command whose rule is `by_host`.
        self._by_host: dict[type, Callable[[Request], asyncio.Future[Result]]] = {
            **dict.fromkeys((Lock, Unlock, TakeControl, ReleaseControl), self._answer_claim),
            Heartbeat: self._answer_heartbeat,
        }
        self._state = State.OFFLINE
        self._remote: object = None
        # Both on the event loop's clock. `Target` in submissions.py says what they mean.
        self.online_since = math.inf
        self.interrupted_at = -math.inf
        self._polled_once = asyncio.Event()
        self._keep_stop = False  # a stop was already owed when the exit began, so it is saved
        self._closing = ""  # once set, the message that refuses all but stops
        self._closed = False
        context.feedback.connect_gate(self._on_poll, self._on_late_poll)
        context.address.join(self._cancel_energising)

    def submit(self, request: Request, precheck: Precheck | None = None) -> asyncio.Future[Result]:
        """The future always gets a result. Cancelling it does not cancel the command."""
        return asyncio.shield(self._result_of(request, precheck or Precheck()))

    def _result_of(self, request: Request, precheck: Precheck) -> asyncio.Future[Result]:
        before = self._drive.snapshot
        try:
            check_permission(request, self._drive)
            if first := precheck.earlier_result:
                return resolved(first) if isinstance(first, Result) else first
            if precheck.repeats_held_tag and not precheck.refusal:
                self._heard(request)
            if precheck.repeats_held_tag and (repeat := self._answer_held_tag(request)):
                return repeat
            if precheck.refusal:
                result = resolved(precheck.refusal)
            else:
                result = self._admit(request, precheck.precondition)
            if isinstance(request.command, Stop):
                self._stops.retry_now()
        except Refusal as refusal:
            result = resolved(refusal.result)
        except Exception as error:
            log.exception("%s of %s failed.", request.command.name, self._drive.name)
            result = resolved(
                Result(Status.REFUSED, Reason.INTERNAL, f"The bridge failed: {error!r}.")
            )
        result.add_done_callback(lambda done: self._record(request, before, done.result()))
        return result

    def _answer_held_tag(self, request: Request) -> asyncio.Future[Result] | None:
        """The result of a repeated write to a tag, or None if it must be handled as a new request.

        A repeat asks for nothing new, except that Run = false keeps the drive stopped.
        """
        command, snapshot, owed = request.command, self._drive.snapshot, self._stops.owed
        jobs = self._motion_queue.jobs
        starts = [job for job in jobs if isinstance(job.request.command, _STARTS)]
        if isinstance(command, Stop):
            stopped = snapshot.online and snapshot.state is not State.RUNNING
            if stopped and not starts and not owed:
                return resolved(Result(Status.DONE, None, f"{self._drive.name} has stopped."))
            return self._admit(request) if owed or not is_driven(snapshot.values) else None
        same = [job for job in jobs if job.request.command == command]
        if under_way := starts if isinstance(command, Start) else same:
            return under_way[0].result
        return resolved(answer_to_repeat(command, self._drive, stop_owed=bool(owed)))

    def _admit(
        self, request: Request, precondition: Precondition | None = None
    ) -> asyncio.Future[Result]:
        """Begin a stop at once, or queue any other command. Raises Refusal."""
        command = request.command
        rule = rule_for(command, self._drive.description)
        if not rule.stops:
            check_expiry(request)
        if rule.by_host:
            return self._by_host[type(command)](request)
        check_claims(request, rule, self._drive)
        check_command(command, self._drive)
        if isinstance(command, Stop) and not self._closed:
            stopping = self._stop(command.mode, expired=seconds_left(request) <= 0)
            if self.supervisor:
                self.supervisor.stop_asked(request)
            return stopping
        self._heard(request)  # a reload or an outage of the drive says nothing about its sender
        if self._closing:
            raise Refusal(Reason.SHUTTING_DOWN, self._closing)
        queue = self._motion_queue
        if isinstance(command, ReadParameter | WriteParameter):
            self.parameters.check(command)
            queue = self._parameter_queue
        check_online(self._drive)
        if rule.stops:
            # A switch that stops. It cancels a reset too, which would clear the trip it causes.
            queue.interrupt(
                lambda other: not other.stops, Reason.SUPERSEDED, OVERTAKEN, Status.UNCONFIRMED
            )
            if rule.stops_neighbours:
                self._context.address.cancel_energising()
        result = queue.add(request, rule, precondition)
        if supervisor := self.supervisor:
            result.add_done_callback(lambda done: supervisor.answered(request, done.result()))
        return result

    def _stop(self, mode: StopMode, *, expired: bool = False) -> asyncio.Future[Result]:
        self._stops.stop(mode)
        self._cancel_energising()
        return self._confirmation.of(mode, expired=expired)

    def _heard(self, request: Request) -> None:
        if self.supervisor:
            self.supervisor.heard(request)

    def _answer_claim(self, request: Request) -> asyncio.Future[Result]:
        answer = self._commanders.answer(request)
        if self.supervisor:
            self.supervisor.claimed(request)
        return answer

    def _answer_heartbeat(self, request: Request) -> asyncio.Future[Result]:
        if self.supervisor is None:
            return resolved(Result(Status.DONE, None, f"{self._drive.name} is not supervised."))
        self.supervisor.heard(request)
        return resolved(self.supervisor.answer_heartbeat(request))

    def _act(self, request: Request, precondition: Precondition | None) -> asyncio.Future[Result]:
        """Supervision's stop or fallback frequency. It is no client's, so no owner bars it."""
        command, before = request.command, self._drive.snapshot
        try:
            if isinstance(command, Stop):
                result = self._stop(command.mode)
            else:
                check_command(command, self._drive)
                result = self._motion_queue.add(request, RULES["fallback frequency"], precondition)
        except Refusal as refusal:
            result = resolved(refusal.result)
        result.add_done_callback(lambda done: self._record(request, before, done.result()))
        return result

    def _cancel_energising(self) -> None:
        self._outside.expect_stop()
        self._motion_queue.interrupt(
            lambda rule: rule.energises, Reason.SUPERSEDED, OVERTAKEN, Status.UNCONFIRMED
        )

    def _claims_changed(self) -> None:
        """End what a new lock or owner bars, whether it waits or is under way."""

        def check(job: Job) -> None:
            # A setpoint that may have been written must still be read back (rule 14).
            if not (job.sent and isinstance(job.request.command, SetFrequency)):
                check_claims(job.request, job.rule, self._drive)

        self.interrupted_at = asyncio.get_running_loop().time()
        for queue in (self._motion_queue, self._parameter_queue):
            queue.check_again(check)

    def _on_poll(self) -> None:
        """The drive was polled, or has gone offline."""
        snapshot, before = self._drive.snapshot, self._state
        self._state = state = snapshot.state
        self._polled_once.set()
        if snapshot.online:
            self._context.was_driven = runs_remotely(snapshot.values)
            self._context.kept_stop.place_proven = True
        if not self._context.parameters_only:
            owed = self._stops.owed is not None
            self._outside.on_poll(self._motion_queue.jobs, stop_owed=owed)
            self._context.last_seen.put_direction(snapshot.values.get("direction_setpoint"))
        if limits := self._context.start_limits:
            limits.on_feedback(snapshot)
        remote, self._remote = self._remote, snapshot.values.get("remote")
        # A family that takes control turns remote by our own command.
        handed_over = remote != self._remote and not self._drive.description.takes_control
        if before is State.OFFLINE:
            self.online_since = self.interrupted_at = asyncio.get_running_loop().time()
        elif handed_over or (state is not before and state is not State.RUNNING):
            self.interrupted_at = asyncio.get_running_loop().time()
        if state is State.OFFLINE:
            self.online_since = math.inf
            message = f"{self._drive.name} went offline: {snapshot.offline_reason}."
            self._interrupt_all(Reason.OFFLINE, message)
        elif state is State.FAULTED and before is not State.FAULTED:
            message = f"{self._drive.name} has tripped. Reset it, then ask again."
            self._motion_queue.interrupt(
                lambda rule: Bar.TRIPPED in rule.barred_by, Reason.FAULTED, message, Status.FAILED
            )
        if not self._closed:
            self._stops.on_feedback(snapshot)
            self.parameters.on_feedback()
            self._stop_if_garbled(snapshot)
            if self.supervisor:
                self.supervisor.on_poll()

    def _stop_if_garbled(self, snapshot: Snapshot) -> None:
        """Rule 14, for a wrong setpoint that read back correctly and shows once the motor runs."""
        found = self._drive.description
        if found.setpoint_garbled and is_driven(snapshot.values) and not self._stops.owed:
            message = f"{self._drive.name} is stopped, as its setpoint was garbled."
            log.warning(message)
            self._stops.stop(StopMode.RAMP)
            message = " ".join((message, *found.warnings))
            self._motion_queue.interrupt(
                lambda rule: rule.energises, Reason.NOT_READY, message, Status.FAILED
            )

    def _on_late_poll(self, snapshot: Snapshot) -> None:
        """Readings too old to publish may still show a run command that must be withdrawn."""
        if not self._closed:
            self._stops.on_feedback(snapshot)

    def _interrupt_all(self, reason: Reason, message: str) -> None:
        for queue in (self._motion_queue, self._parameter_queue):
            queue.interrupt(lambda _: True, reason, message, Status.UNCONFIRMED)

    async def wind_down(self, why: str, *, leaving: bool) -> None:
        """Refuse all but stops from now on, and wait for those that are owed.

        `leaving` says that no gate will follow this one, so `stop-on-exit` applies. Polls must
        still run.
        """
        self._closing = f"{self._drive.name} takes no command now: {why}."
        stops, drive = self._stops, self.drive_state
        if self.supervisor:
            self.supervisor.end()
        self._interrupt_all(Reason.SHUTTING_DOWN, self._closing)
        await self._motion_queue.drained()
        if stops.jogging:
            stops.stop(StopMode.RAMP)
        self._keep_stop = isinstance(stops.owed, Stop)
        if leaving and drive.settings.control is Control.STOP_ON_EXIT and drive.in_control:
            # A drive that was at rest may be in other hands by the time that a bridge is back.
            self._keep_stop |= self._context.was_driven
            stops.stop(StopMode.RAMP, keep=self._context.was_driven)
        if leaving and stops.owed:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_FIRST_POLL_SECONDS):
                    await self._polled_once.wait()
        await self._stops_settled()

    async def close(self) -> None:
        """Give every remaining request its result, and save a stop that is still owed."""
        self._closed = True
        if self._confirmation.pending:
            await self._stops_settled()
        self._confirmation.conclude()
        if self._keep_stop:
            self._stops.keep()
        await self._confirmation.answered()
        if self._stops.owed:
            log.warning("%s was not seen to take its stop, and may be running.", self._drive.name)
        await self._context.tasks.close()

    async def _stops_settled(self) -> None:
        with contextlib.suppress(TimeoutError):
            async with self.feedback.timeout(self._drive.settings.command_timeout):
                await self._stops.settled()

    def _record(self, request: Request, before: Snapshot, result: Result) -> None:
        """Count the result, write it to the audit log, and announce it as an event."""
        command, name = request.command, self._drive.name
        self._drive.tally.results[command.name, result.status.value] += 1
        if isinstance(command, ReadParameter | Heartbeat):
            return
        if result.status is Status.REFUSED and not self._audit.has_room_for_refusal(name):
            return
        given = {} if isinstance(command, Stop) else dataclasses.asdict(command)
        arguments = {key: value for key, value in given.items() if value is not None}
        reading = _reading_changed_by(command)
        change: tuple[object, object] = (
            (result.old, result.value)
            if isinstance(command, WriteParameter)
            else (before.values.get(reading), self._drive.snapshot.values.get(reading))
        )
        self._audit.command(name, request, arguments, change, result, self._about(command))
        listed = ", ".join(shown(value) for value in arguments.values())
        asked = f"{command.name}({listed})" if listed else command.name
        message = f"{name}: {asked} from {request.origin}: {result.status}. {result.message}"
        self._drive.announce(
            Event(EventKind.COMMAND, datetime.now(UTC), message, request=request, result=result)
        )

    def _about(self, command: Command) -> dict[str, str]:
        """The title and unit of what the command sets."""
        if isinstance(command, WriteParameter):
            # A family's lookup is a plugin's code, and the line must be written whatever it does.
            with contextlib.suppress(Exception):
                parameter = self.parameters.cache.find(command.parameter)
                return {"title": parameter.description, "unit": parameter.unit}
        own = self._drive.description.own
        if isinstance(command, SetSwitch) and (signal := own.get(command.switch)):
            return {"title": signal.description, "unit": signal.unit}
        return {}


def _reading_changed_by(command: Command) -> str:
    match command:
        case SetFrequency():
            return "frequency_setpoint"
        case SetDirection():
            return "direction_setpoint"
        case SetSwitch(switch):
            return switch
        case Lock() | Unlock():
            return "locked_by"
        case TakeControl() | ReleaseControl():
            return "owner"
    return "state"
