"""The running bridge: the order in which it starts, takes a new config, and shuts down."""

import asyncio
import contextlib
import logging
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Mapping
from functools import partial

from bridge.host.audit import AuditLog
from bridge.host.bus import HostedBus, poll_phase
from bridge.host.config import Config
from bridge.host.config_changes import ConfigChanges, buses_in_use
from bridge.host.drive import HostedDrive
from bridge.host.errors import BadReload, CannotRun
from bridge.host.gate.area_commands import AreaCommands
from bridge.host.gate.context import SharedAddress
from bridge.host.gate.kept_stops import KeptStop, follow_config, layout_of, place_of
from bridge.host.gate.start_limits import StartLimits
from bridge.host.gate.submissions import SubmissionRouter
from bridge.host.gate.supervision import commander_records
from bridge.host.history.service import History
from bridge.host.link_timers import timer_warnings
from bridge.host.output_manager import OutputManager, ports_are_free
from bridge.host.parameter_service.messages import Answer, ParameterRequest, identity
from bridge.host.parameter_service.service import ParameterService
from bridge.host.records import Records, reset_counters
from bridge.host.removed_drives import RemovedDrives
from bridge.host.storage.seen_requests import SeenRequestStore
from bridge.host.storage.state_folder import StateFolder
from bridge.host.users.file import UsersFile
from bridge.host.users.logins import Logins
from bridge.model.commands import Lock, Result, Status
from bridge.model.cycles import release_later, take_apart
from bridge.model.events import Event
from bridge.model.readings import BRIDGE_STOPPED, RECONFIGURED
from bridge.model.slices import pause, sliced
from bridge.model.submission import Client
from bridge.model.tallies import BusTally, FigureReaders

log = logging.getLogger(__name__)

_BUSES_AT_ONCE = 2
# By bus and address. Drives at one address are always attached together.
_Addresses = defaultdict[object, SharedAddress]


class HostedPlant:
    """It implements `api.Plant`. `run_plant` makes one."""

    def __init__(
        self,
        config: Config,
        state: StateFolder,
        audit: AuditLog,
        records: Records,
        seen_requests: SeenRequestStore,
    ) -> None:
        self.name = config.name
        self.state_dir = state.path
        self.users = Logins(UsersFile(config.users_file), audit)
        self.record = audit.answered_outside_gate
        self.search_audit = audit.search
        self.trips = records.trip_store
        self.reports = records.daily
        self.reset_counters = partial(reset_counters, records.counters, audit)
        self.drives: dict[str, HostedDrive] = {}
        self.history = History(state.path, self.drives, config.history)
        self.alarms = self.history.alarms
        self.figures: FigureReaders = {}
        self.config = config
        self._state = state
        self._audit = audit
        self._records = records
        self._buses: dict[str, HostedBus] = {}
        self._on_bus: defaultdict[str, list[str]] = defaultdict(list)
        self._renamed: dict[str, HostedDrive] = {}  # by the new name, which gets their held stops
        self._removed = RemovedDrives(state)
        self._outputs = OutputManager(self)
        self.listen = self._outputs.listen
        self._seen_requests = seen_requests
        self._router = SubmissionRouter(self.drives, seen_requests, self.record)
        self.submit = self._router.submit
        self._areas = AreaCommands(self.drives, self._router, audit.area_command)
        self.submit_to_area = self._areas.submit

    @property
    def buses(self) -> Mapping[str, BusTally]:
        return {name: bus.wire.tally for name, bus in self._buses.items()}

    def parameter_service(
        self, drive: str, client: Client
    ) -> Callable[[ParameterRequest], Awaitable[Answer]]:
        hosted = self.drives[drive]
        service = ParameterService(lambda: {drive: hosted.gate} if drive in self.drives else {})
        bound = {"identity": identity(hosted.gate.bus.settings, hosted.settings)}
        return lambda request: service.answer(request.model_copy(update=bound), client)

    async def open(self) -> None:
        """Polling begins as soon as every bus is open, since the drives' link-loss timers run."""
        outputs = self.config.outputs
        self._removed.load()
        self._buses = {n: HostedBus(n, bus) for n, bus in buses_in_use(self.config).items()}
        await self._router.migrate_held_tags(self._state)
        self._prepare(self.config.drives)
        addresses: _Addresses = defaultdict(SharedAddress)
        for name in self.config.drives:
            self._attach(name, addresses)
        for bus in self._buses.values():
            await bus.open()
        await self._removed.follow(self.config, self._buses)
        # If a port is taken, its output will fail and end the bridge. Polls at each restart of the
        # service would then keep resetting the link-loss timers of motors that no client can stop.
        if poll_first := await ports_are_free(outputs):
            self._start_polling()
        await self._outputs.start(outputs)
        if not poll_first:
            self._start_polling()
        for drive in self.drives.values():
            drive.start_supervising()
        await self.history.check_format()
        await self._report_settings("restart")

    async def _report_settings(self, origin: str) -> None:
        def announce(name: str, event: Event) -> None:
            self.drives[name].drive_state.announce(event)

        await self._records.settings.report(self.config, origin, self._audit, announce)

    def _start_polling(self) -> None:
        for drive in self.drives.values():
            drive.start_polling()

    async def close(self, *, was_open: bool) -> None:
        """The drives close first, so that outputs still take stops and deliver the last results."""
        async with contextlib.AsyncExitStack() as rest:
            for bus in self._buses.values():
                rest.push_async_callback(bus.close)
            rest.push_async_callback(self._removed.close)
            rest.push_async_callback(self._outputs.close)
            try:
                await self._detach(self.drives, self.drives if was_open else (), BRIDGE_STOPPED)
            finally:
                for drive in self.drives.values():
                    drive.pass_on_stops()

    async def reload(self, config: Config) -> ConfigChanges:
        """Everything that can fail is done before any drive is touched. Raises BadReload."""
        try:
            async with self._removed.paused():
                return await self._reload(config)
        finally:
            while self._renamed:
                self._renamed.popitem()[1].pass_on_stops()
            self._areas.expect({})
            await self._removed.follow(self.config, self._buses)

    async def _reload(self, config: Config) -> ConfigChanges:
        try:
            changes = await asyncio.to_thread(ConfigChanges.between, self.config, config)
            new_buses = {name: HostedBus(name, config.buses[name]) for name in changes.new_buses}
            ours = {bus.settings.exclusive_port() for bus in self._buses.values()} - {None}
            # A bus on a port that we hold can open only once the old bus has closed.
            later = [bus for bus in new_buses.values() if bus.settings.exclusive_port() in ours]
            async with contextlib.AsyncExitStack() as undo:
                for bus in new_buses.values():
                    if bus not in later:
                        await bus.open()
                        undo.push_async_callback(bus.close)
                await self._outputs.change(changes.outputs, self.config.outputs, config.outputs)
                undo.pop_all()
        except CannotRun as error:
            raise BadReload(str(error)) from None
        self.config = config
        areas = {name: drive.settings.area for name, drive in config.drives.items()}
        self._areas.expect(areas, {*changes.renamed.values()} - areas.keys())
        self.history.configure(config.history)
        async for name in sliced(changes.moved):
            self.drives[name].move(config.drives[name].settings)
        in_place = {name for names in changes.in_place.values() for name in names}
        old, new = (
            [name for name in names if name not in in_place]
            for names in (changes.old_drives, changes.new_drives)
        )
        new_names = {was: now for now, was in changes.renamed.items()}
        leaving = set(changes.abandoned)
        async for name, how in sliced(changes.given_up.items()):
            self.drives[name].warn_if_left_running(how, leaving=name in leaving)
        await self._detach(old, leaving, RECONFIGURED)
        async for name in sliced(old):
            if name not in config.drives:
                drive = self.drives.pop(name)
                if name in new_names:
                    self._renamed[new_names[name]] = drive
                else:
                    drive.pass_on_stops()
                drive.drive_state.announce_removed()
                drive.release_gate()
        self._state.rename(changes.renamed)
        self._records.after_reload(changes.renamed, config)
        for name in changes.old_buses:
            await (bus := self._buses.pop(name)).close()
            release_later(take_apart, bus.wire)
        self._buses |= new_buses
        for bus in later:
            await bus.open()
        self._prepare(changes.new_drives)
        await self._bring_up(new, self._buses)
        # A few buses at a time, since a stop has to wait while its drive is between two gates.
        turns = asyncio.Semaphore(_BUSES_AT_ONCE)
        async with asyncio.TaskGroup() as restarts:
            async for bus_name, names in sliced(changes.in_place.items()):
                await turns.acquire()
                restart = restarts.create_task(self._restart(names, bus_name))
                restart.add_done_callback(lambda _: turns.release())
        await self._report_settings("reload")
        return changes

    async def _restart(self, names: Collection[str], bus: str) -> None:
        await self._detach(names, (), RECONFIGURED)
        await self._bring_up(names, [bus])

    async def _bring_up(self, names: Collection[str], buses: Collection[str]) -> None:
        """Attach and poll these drives, and tell `buses` which addresses are now in use."""
        known = self.drives.keys() & names
        await self._serve_addresses(buses, skip=known)
        addresses: _Addresses = defaultdict(SharedAddress)
        async for name in sliced(names):
            self._attach(name, addresses)
            self.drives[name].drive_state.announce_attached(known=name in known)
            # Only now, since a stop has events, and the outputs must know its drive first.
            if former := self._renamed.pop(name, None):
                former.pass_on_stops(self.drives[name])
            self._areas.attached(name)
        await self._serve_addresses(buses, skip=())
        for name in names:
            self.drives[name].start_polling()
            self.drives[name].start_supervising()
            await asyncio.sleep(0)  # or the first steps of all their polls would run in one turn

    def _prepare(self, names: Collection[str]) -> None:
        """The work that is done once for each config, before these drives of it are attached."""
        for warning in timer_warnings(self.config, names):
            log.warning(warning)
        self._on_bus = defaultdict(list)
        for name, drive in self.config.enabled_drives.items():
            self._on_bus[drive.settings.bus].append(name)
        for number, (name, bus) in enumerate(self._buses.items()):
            bus.drive_count, bus.poll_phase = len(self._on_bus[name]), poll_phase(number)
        layout = layout_of(self.config, self._records.settings.places)
        follow_config(self._state, self.config, layout)
        self._commanders = commander_records(self._state, self.config)
        for name, why in self._state.claims.follow(layout):
            self.record(name, "config", Lock.name, Result(Status.DONE, None, why))

    def _attach(self, name: str, addresses: _Addresses) -> None:
        configured = self.config.drives[name]
        if self._seen_requests.set_place(name, str(place_of(self.config, name))):
            self._router.note_rename(name)
        drive = self.drives.get(name) or HostedDrive(
            name, self._state, self._audit, self._outputs.listeners, self._router, self._records
        )
        settings, kept = configured.settings, KeptStop(self._state, self.config, name)
        if settings.enabled:
            bus, address = self._buses[settings.bus], addresses[settings.bus, settings.address]
        else:
            # A bus of its own that is never opened, so that nothing of it can reach the line.
            bus, address = HostedBus(settings.bus, self.config.buses[settings.bus]), SharedAddress()
        limits, starts = None, self._records.starts
        if settings.operating_limits.on_starts:
            limits = StartLimits(starts, starts.of(self.config, name), name, settings)
        drive.attach(configured, bus, kept, address, limits, self._commanders.get(name))
        self.drives[name] = drive

    async def _detach(self, names: Collection[str], leaving: Collection[str], why: str) -> None:
        """`leaving` are the drives that get no new gate, so that `stop-on-exit` applies to them."""

        async def detach(drive: HostedDrive) -> None:
            await pause()
            await drive.detach(why)

        drives = [self.drives[name] for name in names]
        try:
            await asyncio.gather(
                *(d.gate.wind_down(why, leaving=d.name in leaving) for d in drives)
            )
        finally:
            await asyncio.gather(*map(detach, drives))

    async def _serve_addresses(self, buses: Collection[str], skip: Collection[str]) -> None:
        async for bus in sliced(buses):
            names = (name for name in self._on_bus[bus] if name in self.drives and name not in skip)
            await self._buses[bus].wire.serve({self.drives[n].settings.address for n in names})


@contextlib.asynccontextmanager
async def run_plant(config: Config) -> AsyncIterator[HostedPlant]:
    state = StateFolder(config.state_dir)
    audit = AuditLog(config.state_dir, config.audit_megabytes * 2**20)
    records = Records(config)
    seen_requests = SeenRequestStore(config.state_dir)
    async with state.opened(), audit.opened(), records.opened(), seen_requests.opened():
        plant, was_open = HostedPlant(config, state, audit, records, seen_requests), False
        async with plant.history.running(plant.listen):
            try:
                await plant.open()
                was_open = True
                yield plant
            finally:
                await plant.close(was_open=was_open)
