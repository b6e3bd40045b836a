"""The adapter of an IMO HD2."""

import contextlib
import logging

from bridge.adapters.hd2 import frame
from bridge.adapters.hd2.addresses import INPUT_MAPPING, OUTPUT_MAPPING
from bridge.adapters.hd2.capabilities import Capabilities, turning_direction
from bridge.adapters.hd2.catalogue import Hd2Parameter
from bridge.adapters.hd2.channel import Channel
from bridge.adapters.hd2.drive_setup import DriveSetup
from bridge.adapters.hd2.frame import Command, Status
from bridge.adapters.hd2.heartbeat import Heartbeat
from bridge.adapters.hd2.interlock import interlock
from bridge.adapters.hd2.pzd import Output
from bridge.adapters.hd2.sequencer import Sequencer
from bridge.adapters.hd2.settings import Hd2Settings
from bridge.adapters.pkw.sequencer import refuse_on_a_tap, refusing_on_silence
from bridge.buses.profibus.station import Cycle, Station
from bridge.model.clock import loop_time
from bridge.model.commands import Reason, Refusal, Reset, Stop
from bridge.model.contract import Action, Description, LinkError, Rejected, Withdraw
from bridge.model.drive_settings import Control
from bridge.model.parameters import Number
from bridge.model.readings import Direction, Value

log = logging.getLogger(__name__)


class Hd2:
    def __init__(self, settings: Hd2Settings, station: Station) -> None:
        self._settings = settings
        self._station = station
        self._channel = Channel(station)
        self._setup = DriveSetup(settings)
        self._sequencer = Sequencer(settings, station)
        beats = settings.heartbeat and settings.control is not Control.OFF
        self._heartbeat = Heartbeat(station, self._channel, self._sequencer, beats)
        self._held_run = False  # the outputs had a run or jog code when the drive last answered
        self._logged: set[str] = set()
        # Output slots that hold a value from before their mapping changed.
        self._stale: set[int] = set()
        self._capabilities = self._new_capabilities()
        station.declare(settings.identity, None if station.listens_only else self._interlock)

    @property
    def description(self) -> Description:
        return self._capabilities.description

    def _interlock(self, cycle: Cycle, outputs: bytearray) -> None:
        setup, hides_mode = self._setup, False
        with contextlib.suppress(LinkError):  # the interlock deals with such inputs
            status = frame.status_of(cycle.inputs)
            setup.has_shown_mode |= bool(status.mode)
            # Do not stop a drive that is found running before P00.01 has been read.
            hides_mode = setup.hides_mode or (status.energised and not setup.has_shown_mode)
            if frame.fits(outputs):
                self._stop_if_cleared(cycle, status, outputs)
                commanded = self._settings.control is not Control.OFF
                turning = commanded and (status.remote or hides_mode) and turning_direction(status)
                self._sequencer.stop_codes.alternate(bool(turning), outputs, loop_time())
        interlock(cycle, outputs, self._sequencer.terminals, hides_mode)

    def _stop_if_cleared(self, cycle: Cycle, status: frame.Status, outputs: bytearray) -> None:
        """The outputs are cleared in an outage. To an HD2, zero is 0 Hz and no stop."""
        lost_run = self._held_run and turning_direction(status) and not any(outputs)
        if lost_run or self._capabilities.is_running_on_zeros(cycle, status):
            frame.set_command(outputs, frame.Command.DECELERATE_TO_STOP)
            self._warn("is stopped, since an outage has cleared its run command and its setpoint.")
        else:
            self._held_run = frame.command(outputs) in (*frame.RUNS, *frame.JOGS)

    def assume_direction(self, direction: Direction) -> None:
        self._sequencer.assume_direction(direction)

    async def identify(self) -> None:
        setup = self._setup
        try:
            cycle, status = await self._read_cycle()
        except frame.WrongDevice as error:
            raise Rejected(str(error)) from None
        setup.input_slots = frame.slots(cycle.inputs)
        setup.output_slots = frame.slots(cycle.outputs)
        if not self._station.listens_only:
            # Reading P15 takes seconds, so stops go first: a pending stop, the end of an earlier
            # bridge's jog, and the removal of a run code that the drive is not acting on.
            code = frame.command(cycle.outputs)
            leftover = code in frame.JOGS and not setup.begun
            leftover |= code in (*frame.RUNS, *frame.JOGS) and not status.energised
            if stop := self._sequencer.pending_stop or (Withdraw() if leftover else None):
                await self._sequencer.halt(stop)
            await self._clear_leftovers(cycle)
            # A stop also clears the virtual inputs, so their slot must be known first.
            briefly = code in frame.RUNS and not stop and not self._settings.virtual_inputs
            await setup.read(self._channel, briefly=briefly)
            if self._heartbeat.is_quiet(cycle, polls=0):
                await self._heartbeat.require_alive()
        self._update_capabilities()

    async def poll(self) -> dict[str, Value]:
        cycle, status = await self._read_cycle()
        if not self._station.listens_only:
            await self._clear_leftovers(cycle)
            if self._heartbeat.is_quiet(cycle):
                await self._heartbeat.require_alive()
                cycle, status = await self._read_cycle()
            await self._heartbeat.probe_if_due(cycle)
            if self._heartbeat.is_due(cycle, status):
                cycle = await self._heartbeat.beat()
                status = frame.status_of(cycle.inputs)
        self._follow_module_size(cycle)
        return self._capabilities.values(cycle, status, self._sequencer.direction(cycle))

    async def command(self, action: Action) -> None:
        refuse_on_a_tap(self._station)
        if not isinstance(action, Stop | Withdraw | Reset):
            with refusing_on_silence():
                await self._finish_setup()
        self._sequencer.hides_mode = self._setup.hides_mode
        await self._sequencer.perform(action, self._capabilities)

    def parameter(self, name: str) -> Hd2Parameter:
        return self._capabilities.catalogue.find(name)

    async def read_parameter(self, parameter: Hd2Parameter) -> Number:
        refuse_on_a_tap(self._station)
        await self._finish_setup()  # the host's refresh comes here as soon as the drive is online
        data = await self._read(parameter.address)
        return parameter.decode(int.from_bytes(data), bits=8 * len(data))

    async def write_parameter(self, parameter: Hd2Parameter, value: Number, persist: bool) -> None:
        refuse_on_a_tap(self._station)
        if not persist:
            message = "The HD2 takes parameters only into its EEPROM. Say so with persist."
            raise Refusal(Reason.UNSUPPORTED, message)
        address, word = parameter.address, parameter.encode(value)
        if address not in OUTPUT_MAPPING and address not in INPUT_MAPPING:
            await self._channel.write(address, word)
            return
        if address in OUTPUT_MAPPING:
            await self._zero_output(OUTPUT_MAPPING.index(address))
        # If we can't tell whether the write worked, the word's meaning is unknown.
        self._setup.forget(address)
        self._update_capabilities()
        try:
            await self._channel.write(address, word)
        except Rejected:
            await self._read(address)
            raise
        await self._read(address)

    async def _finish_setup(self) -> None:
        if self._setup.interrupted:
            await self._setup.finish(self._channel)
            self._update_capabilities()

    async def _zero_output(self, slot: int) -> None:
        """Before a word's mapping changes, as its old value would take on the new meaning."""
        cycle, status = await self._read_cycle()
        if slot < frame.slots(cycle.outputs) and status.energised:
            raise Refusal(
                Reason.BUSY, "The drive is running. Stop it to change its output mapping."
            )
        await self._sequencer.change(lambda outputs: frame.set_pzd(outputs, [slot], 0))

    async def _read(self, address: int) -> bytes:
        setup = self._setup
        try:
            words = await self._channel.read(address)
        except Rejected:
            if address in setup.addresses:
                setup.refused(address)
                self._update_capabilities()
            raise
        if address in setup.addresses:
            before = setup.found.get(address)
            setup.record(address, words)
            if address in OUTPUT_MAPPING and before not in (None, setup.found[address]):
                self._stale.add(OUTPUT_MAPPING.index(address))
            self._update_capabilities()
        return words

    async def _read_cycle(self) -> tuple[Cycle, Status]:
        cycle = await self._station.cycle()
        status = frame.status_of(cycle.inputs)
        frame.check_size(cycle.outputs, "output")
        self._heartbeat.record(cycle)
        return cycle, status

    async def _clear_leftovers(self, cycle: Cycle) -> None:
        """Clear what was left in the outputs by a lost link, or by an earlier bridge."""
        await self._channel.clear_leftover(cycle)
        if frame.command(cycle.outputs) == Command.FAULT_RESET:
            await self._sequencer.clear_leftover_reset()
        if stale := set(self._stale):
            await self._sequencer.change(lambda outputs: frame.set_pzd(outputs, stale, 0))
            self._stale -= stale

    def _follow_module_size(self, cycle: Cycle) -> None:
        """On a tap, the station's own master may give it another module at any time."""
        setup, slots = self._setup, (frame.slots(cycle.inputs), frame.slots(cycle.outputs))
        if slots != (setup.input_slots, setup.output_slots):
            setup.input_slots, setup.output_slots = slots
            self._update_capabilities()

    def _new_capabilities(self) -> Capabilities:
        return Capabilities(self._settings, self._setup, self._station.listens_only)

    def _update_capabilities(self) -> None:
        self._capabilities = capabilities = self._new_capabilities()
        if self._settings.virtual_inputs:
            self._sequencer.terminals = capabilities.layout.places(Output.VIRTUAL_INPUTS)
        warnings = set()
        if numbering_problem := self._setup.numbering_problem:
            warnings.add(f"takes parameters by raw address only: {numbering_problem}.")
        if capabilities.layout.problem and self._setup.complete:
            warnings.add(f"is not started. {capabilities.layout.problem}")
        elif unmapped := capabilities.unmapped.copy():
            if self._settings.control is Control.OFF or self._station.listens_only:
                unmapped.pop("set_frequency", None)
            warnings |= {f"lacks {lack}. {fix}" for lack, fix in unmapped.items()}
        for text in sorted(warnings - self._logged):
            self._warn(text)
        self._logged = warnings

    def _warn(self, text: str) -> None:
        settings = self._settings
        log.warning('The HD2 at address %d on bus "%s" %s', settings.address, settings.bus, text)
