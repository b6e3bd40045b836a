"""One configured drive: its adapter, poller and gate. It implements `api.Drive`."""

import asyncio
import functools
import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

from bridge.host.api import Listener
from bridge.host.audit import AuditLog
from bridge.host.bus import HostedBus
from bridge.host.config import ConfiguredDrive
from bridge.host.drive_state import DriveState
from bridge.host.gate.context import DriveContext, SharedAddress
from bridge.host.gate.gate import Gate
from bridge.host.gate.kept_stops import KeptStop
from bridge.host.gate.start_limits import StartLimits
from bridge.host.gate.submissions import Precheck, SubmissionRouter
from bridge.host.gate.supervision import Commander
from bridge.host.records import Records
from bridge.host.signal_adapter import SignalAdapter, family_adapter, with_signals
from bridge.host.storage.state_folder import CommanderRecord, StateFolder
from bridge.host.tasks import cancel_until_done
from bridge.model.commands import Request, Result, Stop
from bridge.model.contract import Description, RemembersDirection, TakesOver
from bridge.model.cycles import release_later, take_apart
from bridge.model.drive_settings import Control, DriveSettings
from bridge.model.parameters import CoveredParameter, Parameter, ParameterValue
from bridge.model.readings import Snapshot
from bridge.model.recordings import Trend
from bridge.model.tallies import DriveTally

log = logging.getLogger(__name__)


def _pass_on(answer: asyncio.Future[Result], done: asyncio.Future[Result]) -> None:
    answer.set_result(done.result())


def _release(gate: Gate, context: DriveContext) -> None:
    """Break the cycles among a gate's parts.

    A part is what refers to this context or its drive state. What outlasts a reload does neither.
    """
    context.drive_state.release()
    own = {id(context), id(context.drive_state)}
    parts: list[object] = [gate, context]
    for part in parts:
        held = [each for each in vars(part).values() if hasattr(each, "__dict__")]
        take_apart(part)
        parts += (each for each in held if own & {*map(id, vars(each).values())})


def _is_same_drive(old: DriveContext, new: DriveContext) -> bool:
    return (
        old.feedback.recognised
        and new.drive_state.settings.enabled
        and old.kept_stop.place == new.kept_stop.place
        and old.drive_state.settings.family == new.drive_state.settings.family
        and type(family_adapter(old.runner.adapter)) is type(family_adapter(new.runner.adapter))
    )


class HostedDrive:
    """The object stays the same through a reload, so clients keep their subscriptions.

    Each `attach` builds a new adapter, poller and gate from the config, and `detach` ends them.
    """

    def __init__(
        self,
        name: str,
        state: StateFolder,
        audit: AuditLog,
        listeners: Sequence[Listener],
        router: SubmissionRouter,
        records: Records,
    ) -> None:
        self.name = name
        self.tally = DriveTally()
        self._state = state
        self._audit = audit
        self._records = records
        self._listeners = listeners
        self._router = router
        self._polling: asyncio.Task[None] | None = None
        self._context: DriveContext | None = None
        # Stops that arrive between `detach` and the next `attach`. None at other times.
        self._held_stops: list[tuple[Request, Precheck, asyncio.Future[Result]]] | None = None

    def attach(
        self,
        configured: ConfiguredDrive,
        bus: HostedBus,
        kept_stop: KeptStop,
        address: SharedAddress,
        start_limits: StartLimits | None,
        record: CommanderRecord | None,
    ) -> None:
        self.settings = settings = configured.settings
        self.bus_settings, self.family = bus.settings, configured.family
        family = configured.family.adapter(settings, bus.wire.link(settings.address))
        self._adapter = adapter = with_signals(self.name, family, settings, bus.operation_timeout)
        self._drive_records = self._records.of(self)
        self.drive_state = DriveState(
            self,
            adapter.description,
            self._listeners,
            bus.settings.listens_only,
            self._drive_records,
        )
        last_seen = self._records.last_seen.of(settings)
        if isinstance(family, RemembersDirection):
            family.assume_direction(last_seen.direction)
        old = self._context
        self.release_gate()
        self._context = new = DriveContext(
            self.drive_state,
            adapter,
            bus,
            self._state,
            last_seen,
            kept_stop,
            address,
            start_limits=start_limits,
        )
        self._poller = new.poller
        if old and old.kept_stop.place == kept_stop.place:
            new.was_driven, kept_stop.place_proven = old.was_driven, old.kept_stop.place_proven
        if old and _is_same_drive(old, new) and isinstance(family, TakesOver):
            # Otherwise a stop on a slow line would wait for seconds while drives are identified.
            family.take_over(cast(Any, family_adapter(old.runner.adapter)))
            new.feedback.identified(recognised=True)
        commander = None
        if record and settings.supervised:
            on_silence = functools.partial(self._router.note_silence, self.name)
            commander = Commander(settings.supervised, record, on_silence)
        self.gate = Gate(new, self._audit, commander)
        self.drive_state.attached = True
        self.pass_on_stops()

    def warn_if_left_running(self, what: str, *, leaving: bool) -> None:
        """Before a reload after which no drive commands this motor."""
        if leaving and self.settings.control is Control.STOP_ON_EXIT:
            return
        if self._context and self._context.was_driven and self.drive_state.in_control:
            log.warning(
                "%s is %s while it runs. The bridge can't stop that motor now, nor keep it from "
                "restarting after a trip. If no other master takes it over, undo that and stop it.",
                *(self.name, what),
            )

    def release_gate(self) -> None:
        """Its memory is freed later, when no request that began before can still be using it."""
        if self._context:
            release_later(_release, self.gate, self._context)

    def move(self, settings: DriveSettings) -> None:
        """Take settings that differ only in their area. Polls and commands go on."""
        self.settings = self.drive_state.settings = settings
        self.drive_state.announce_attached(known=True)

    def start_polling(self) -> None:
        if self.settings.enabled:
            self._polling = asyncio.create_task(self._poller.run(), name=f"poll {self.name}")

    def start_supervising(self) -> None:
        if self.gate.supervisor:
            self.gate.supervisor.begin()

    async def detach(self, why: str) -> None:
        self._held_stops = []
        try:
            await self.gate.close()
        finally:
            polling, self._polling = self._polling, None
            if polling:
                await cancel_until_done([polling])
            if isinstance(self._adapter, SignalAdapter):
                await self._adapter.close()
            self.drive_state.close(why)
        if polling and not polling.cancelled():
            polling.result()

    def pass_on_stops(self, renamed: "HostedDrive | None" = None) -> None:
        """Submit the held stops: to the new gate, or to the closed one, which refuses them."""
        held, self._held_stops = self._held_stops or [], None
        for request, precheck, answer in held:
            result = (renamed or self).gate.submit(request, precheck)
            result.add_done_callback(functools.partial(_pass_on, answer))

    @property
    def description(self) -> Description:
        return self.drive_state.description

    @property
    def snapshot(self) -> Snapshot:
        return self.drive_state.snapshot

    @property
    def is_silent(self) -> bool:
        """It is offline, or has not answered its last poll."""
        return not self.snapshot.online or self._poller.has_missed

    @property
    def online_since(self) -> float:
        return self.gate.online_since

    @property
    def interrupted_at(self) -> float:
        return self.gate.interrupted_at

    @property
    def parameters(self) -> Mapping[str, ParameterValue]:
        return self.drive_state.parameters

    def covered(self) -> list[CoveredParameter]:
        return self.gate.parameters.cache.covered()

    def parameter(self, name: str) -> Parameter:
        return self.gate.parameters.cache.find(name)

    def span(self, reading: str) -> tuple[float, float]:
        return self.drive_state.ratings.span(reading)

    def recent(self) -> Trend:
        return self.recent_later()()

    def recent_later(self) -> Callable[[], Trend]:
        return self._drive_records.recorder.recent()

    def submit(self, request: Request) -> asyncio.Future[Result]:
        return self._router.submit_request(self, self.name, request)

    def pass_to_gate(self, request: Request, precheck: Precheck) -> asyncio.Future[Result]:
        if self._held_stops is None or not isinstance(request.command, Stop):
            return self.gate.submit(request, precheck)
        answer: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._held_stops.append((request, precheck, answer))
        return asyncio.shield(answer)
