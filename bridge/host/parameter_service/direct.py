"""The gate of one drive while no bridge runs: for its parameters, or for a trial run."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator
from typing import cast

from bridge.host.api import CannotRun, Drive
from bridge.host.audit import AuditLog
from bridge.host.bus import HostedBus
from bridge.host.config import Config
from bridge.host.drive_state import DriveState
from bridge.host.gate.context import DriveContext
from bridge.host.gate.gate import Gate
from bridge.host.gate.kept_stops import KeptStop, follow_config, layout_of
from bridge.host.gate.start_limits import StartLimits
from bridge.host.parameter_service.service import ParameterService
from bridge.host.setting_changes import SettingChanges
from bridge.host.storage.last_seen import LastSeenFile
from bridge.host.storage.start_log import StartLog
from bridge.host.storage.state_folder import StateFolder
from bridge.model.drive_settings import Control, DriveSettings
from bridge.model.readings import BRIDGE_STOPPED
from bridge.model.tallies import DriveTally

log = logging.getLogger(__name__)

_LONGEST_POLL = 0.5  # while a motor turns on trial


class _DriveWithoutOutputs:
    """The attributes that `DriveState` needs from a drive that no output listens to."""

    def __init__(self, name: str, settings: DriveSettings) -> None:
        self.name = name
        self.settings = settings
        self.tally = DriveTally()


@contextlib.asynccontextmanager
async def serve_directly(config: Config, name: str) -> AsyncIterator[ParameterService]:
    async with open_gate(config, name, moves=False) as gate:
        yield ParameterService(lambda: {name: gate})


@contextlib.asynccontextmanager
async def open_gate(config: Config, name: str, *, moves: bool) -> AsyncIterator[Gate]:
    """Open the drive's bus, and run its poller and gate.

    If it `moves` the motor, the gate is as in a bridge. Otherwise no stop is sent, kept or dropped,
    and no run command is withdrawn, whatever `control` is.
    """
    configured = config.drives[name]
    if not configured.settings.enabled:
        raise CannotRun(f"{name} is disabled. To reach it, set enabled = true in its config.")
    settings = configured.settings.model_copy(update={"drift_poll": None})
    if moves:
        settings = settings.model_copy(update={"poll": min(settings.poll, _LONGEST_POLL)})
    elif not config.buses[settings.bus].cyclic:
        # A family may repeat a controlled drive's control word at each poll. A bus with cyclic
        # outputs sends one in any case, and there a parameter write may need one of its bits.
        settings = settings.model_copy(update={"control": Control.OFF})
    state = StateFolder(config.state_dir)
    audit = AuditLog(config.state_dir, config.audit_megabytes * 2**20)
    seen = LastSeenFile(config.state_dir)
    async with state.opened(), audit.opened(), seen.opened(), contextlib.AsyncExitStack() as stack:
        bus = HostedBus(settings.bus, config.buses[settings.bus])
        bus.drive_count = 1
        adapter = configured.family.adapter(settings, bus.wire.link(settings.address))
        for other in config.enabled_drives.values():
            # Drives at the same address share its outputs. Each adapter guards its own part.
            same = (other.settings.bus, other.settings.address) == (settings.bus, settings.address)
            if same and other is not configured:
                other.family.adapter(other.settings, bus.wire.link(settings.address))
        drive = cast(Drive, _DriveWithoutOutputs(name, settings))
        drive_state = DriveState(drive, adapter.description, (), bus.settings.listens_only)
        async with (last_run := SettingChanges(config.state_dir)).opened():
            layout = layout_of(config, last_run.places)
        follow_config(state, config, layout)
        state.claims.follow(layout)
        last_seen, kept = seen.of(settings), KeptStop(state, config, name)
        limits = None
        if moves and settings.operating_limits.on_starts:
            await stack.enter_async_context((starts := StartLog(config.state_dir)).opened())
            limits = StartLimits(starts, starts.of(config, name), name, settings)
        context = DriveContext(
            drive_state,
            adapter,
            bus,
            state,
            last_seen,
            kept,
            parameters_only=not moves,
            start_limits=limits,
        )
        gate = Gate(context, audit)
        if kept.mode and not moves:
            log.warning("A stop is kept for %s. Only a running bridge delivers it.", name)
        await bus.open()
        stack.push_async_callback(bus.close)
        stack.callback(drive_state.close, BRIDGE_STOPPED)
        stack.push_async_callback(gate.close)
        context.tasks.spawn(context.poller.run())
        try:
            yield gate
        finally:
            await gate.wind_down("the command is ending", leaving=False)
            await asyncio.sleep(0)  # so that a write that was cut off reaches the audit log
