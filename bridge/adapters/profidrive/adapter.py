"""The adapter of a PROFIdrive drive."""

import asyncio
import contextlib
import functools
import logging
import struct

from bridge.adapters.pkw.handshake import NoPkwResponse
from bridge.adapters.pkw.liveness import LivenessCheck
from bridge.adapters.pkw.sequencer import refuse_on_a_tap
from bridge.adapters.profidrive.capabilities import NO_PKW, NO_REFERENCE, Capabilities
from bridge.adapters.profidrive.catalogue import PkwParameter
from bridge.adapters.profidrive.channel import Channel, FaultNumberRead
from bridge.adapters.profidrive.identification import Nameplate
from bridge.adapters.profidrive.interlock import Interlock
from bridge.adapters.profidrive.makes import COMPANY
from bridge.adapters.profidrive.pkw import Address
from bridge.adapters.profidrive.sequencer import Sequencer
from bridge.adapters.profidrive.settings import ProfidriveSettings
from bridge.adapters.profidrive.telegram import (
    DecodedCycle,
    Stw,
    Telegram,
    UnusableTelegram,
    Zsw,
    is_running,
    shape,
)
from bridge.buses.profibus.station import Station
from bridge.model.commands import Reason, Refusal
from bridge.model.contract import Action, Description, LinkError, Rejected, Steer
from bridge.model.parameters import Access, Number, Storage
from bridge.model.readings import Direction, Value

log = logging.getLogger(__name__)

_FAULT_NUMBER_SECONDS = 0.5  # a poll waits so long for the number of a new trip
_PAUSE_SECONDS = 0.01


class Profidrive:
    def __init__(self, settings: ProfidriveSettings, station: Station) -> None:
        self._settings = settings
        self._station = station
        identity, layout = settings.identity, settings.layout
        self._ident = identity.ident
        self._telegram = Telegram(station, layout)
        self._interlock = Interlock(self._telegram)
        self._channel = Channel(station, self._telegram)
        self._sequencer = Sequencer(settings, station, self._telegram)
        self._liveness = LivenessCheck(station, self._channel, self._sequencer)
        self._fault_read: FaultNumberRead | None = None
        self._logged = ""
        self._identified_in: tuple[int, int] | None = None  # the epoch, and where PZD1 was
        has_pkw = not station.listens_only and (layout is None or bool(shape(layout)[0]))
        self._nameplate = Nameplate(self._ident, has_pkw)
        self._capabilities = Capabilities(settings, self._nameplate, station.listens_only)
        station.declare(identity, None if station.listens_only else self._interlock)

    @property
    def description(self) -> Description:
        return self._capabilities.description

    def assume_direction(self, direction: Direction) -> None:
        self._sequencer.assume_direction(direction)

    async def identify(self) -> None:
        try:
            decoded = await self._read_cycle()
        except UnusableTelegram as error:
            raise Rejected(str(error)) from None
        # A stop may be waiting for a running drive, so only the least is read now.
        await self._read_nameplate(
            decoded, briefly=is_running(decoded.control, decoded.status, decoded.speed)
        )

    async def _read_nameplate(self, decoded: DecodedCycle, *, briefly: bool) -> None:
        """With `briefly`, only the reference is read now. Later polls read the rest."""
        if pending_stop := self._sequencer.pending_stop:
            await self._sequencer.halt(pending_stop)
        self._identified_in = decoded.cycle.epoch, decoded.pzd_start
        has_pkw = bool(decoded.pzd_start) and not self._station.listens_only
        self._nameplate = nameplate = Nameplate(self._station.found.ident or self._ident, has_pkw)
        self._update_capabilities()
        with contextlib.suppress(NoPkwResponse):
            for address in nameplate.scaling[:1] if briefly else nameplate.unread.copy():
                with contextlib.suppress(Rejected):
                    await self._read(address)
        if nameplate.has_pkw and self._liveness.is_quiet(decoded.cycle, polls=0):
            await self._liveness.require_alive()

    async def poll(self) -> dict[str, Value]:
        decoded = await self._read_cycle()
        if not self._station.listens_only:
            if self._identified_in != (decoded.cycle.epoch, decoded.pzd_start):
                # It was away for too short a time to be shown as offline.
                await self._read_nameplate(decoded, briefly=True)
                decoded = await self._read_cycle()
            if decoded.control & Stw.ACKNOWLEDGE:
                await self._sequencer.clear_leftover_reset()
            if decoded.pzd_start:
                decoded = await self._service_pkw(decoded)
        fault_read = self._fault_read
        number = (
            fault_read.number
            if fault_read and fault_read.trip_count == self._interlock.trip_count
            else 0
        )
        asked = self._sequencer.direction(decoded.setpoint)
        return self._capabilities.values(decoded, asked, number, settled=self._sequencer.settled)

    async def _service_pkw(self, decoded: DecodedCycle) -> DecodedCycle:
        if self._liveness.is_quiet(decoded.cycle):
            await self._liveness.require_alive()
            decoded = await self._read_cycle()
        trip_count, clock = self._interlock.trip_count, asyncio.get_running_loop().time
        if not decoded.status & Zsw.FAULT or "fault" in self._settings.inputs:
            self._fault_read = None
        elif self._fault_read is None or self._fault_read.trip_count != trip_count:
            given = self._settings.fault_parameter
            addresses = [given] if given else self._capabilities.make.fault_numbers
            self._fault_read = fault_read = FaultNumberRead(trip_count, addresses)
            deadline = clock() + _FAULT_NUMBER_SECONDS
            while fault_read.next_address and decoded.status & Zsw.FAULT and clock() < deadline:
                await self._read_in_background(decoded)
                await asyncio.sleep(_PAUSE_SECONDS)
                decoded = await self._read_cycle()
        await self._read_in_background(decoded)
        return decoded

    async def _read_in_background(self, decoded: DecodedCycle) -> None:
        channel, cycle, make = self._channel, decoded.cycle, self._capabilities.make
        if not decoded.pzd_start:
            return
        await channel.clear_leftover(cycle)
        if self._fault_read and (next_address := self._fault_read.next_address):
            await channel.start_background_read(
                cycle, next_address, make, self._fault_read.on_response
            )
        elif unread := self._nameplate.unread:
            on_response = functools.partial(self._record, unread[0])
            await channel.start_background_read(cycle, unread[0], make, on_response)
        else:
            await self._liveness.probe_if_due(cycle)

    async def command(self, action: Action) -> None:
        refuse_on_a_tap(self._station)
        if isinstance(action, Steer) and action.frequency is not None:
            await self._refresh_reference()
        await self._sequencer.perform(action, self._capabilities)

    async def _refresh_reference(self) -> None:
        """It may have been changed at the keypad since the host last had it read."""
        address = self._capabilities.make.reference
        if address is None or not self._nameplate.has_pkw or self._settings.reference_frequency:
            return
        try:
            await self._read(address)
        except (LinkError, Rejected) as error:
            reason = Reason.NO_REPLY if isinstance(error, LinkError) else Reason.NOT_READY
            raise Refusal(reason, f"Its reference {address} can't be read: {error}.") from None

    def parameter(self, name: str) -> PkwParameter:
        return self._capabilities.catalogue.find(name)

    async def read_parameter(self, parameter: PkwParameter) -> Number:
        self._check_pkw()
        return parameter.decode(await self._read(parameter.address))

    async def write_parameter(self, parameter: PkwParameter, value: Number, persist: bool) -> None:
        self._check_pkw()
        if COMPANY in self._nameplate.unread:
            # The gate checked this write before the make, and so its guards, were known.
            with contextlib.suppress(Rejected):
                await self._read(COMPANY)
            if (known := self.parameter(parameter.name)).access is Access.MOVES_MOTOR:
                raise Refusal(Reason.PROTECTED, f"{known.name} {known.why}.")
        address, make, form = parameter.address, self._capabilities.make, parameter.form
        if persist and self._capabilities.catalogue.tables.storage is Storage.RAM:
            raise Refusal(Reason.UNSUPPORTED, "The bridge knows no way to store in this drive.")
        width = struct.calcsize(form) if form else len(await self._read(address))
        words = parameter.encode(value, width)
        if make.reference and address.number == make.reference.number:
            decoded = await self._read_cycle()
            if is_running(decoded.control, decoded.status, decoded.speed):
                raise Refusal(Reason.BUSY, "That would change its speed. Stop it first.")
        try:
            await self._channel.write(address, make, words, store=persist)
        finally:
            # The write may or may not have worked, so the scaling must be read again.
            if address in self._nameplate.scaling:
                self._nameplate.forget(address)
                self._update_capabilities()

    async def _read(self, address: Address) -> bytes:
        try:
            words = await self._channel.read(address, self._capabilities.make)
        except Rejected:
            self._record(address, None)
            raise
        self._record(address, words)
        return words

    def _record(self, address: Address, words: bytes | None) -> None:
        if self._nameplate.record(address, words):
            self._update_capabilities()

    async def _read_cycle(self) -> DecodedCycle:
        decoded = await self._telegram.read()
        self._liveness.record(decoded.cycle)
        if decoded.pzd_start:
            self._channel.collect(decoded.cycle)
        return decoded

    def _update_capabilities(self) -> None:
        settings, nameplate = self._settings, self._nameplate
        self._capabilities = capabilities = Capabilities(
            settings, nameplate, self._station.listens_only
        )
        self._sequencer.make = capabilities.make
        own, warning = nameplate.hertz(capabilities.make.reference), ""
        if not capabilities.scaled:
            warning = f"shows no frequency, and is not started. {NO_REFERENCE}"
        elif own and own != capabilities.reference:
            warning = (
                f"has {capabilities.make.reference} = {own:g} Hz, but its reference_frequency of "
                f"{capabilities.reference:g} Hz is used. Leave that key out, unless it is meant."
            )
        if warning and warning != self._logged:
            place = settings.address, settings.bus
            log.warning('The drive at address %d on bus "%s" %s', *place, warning)
            self._logged = warning

    def _check_pkw(self) -> None:
        refuse_on_a_tap(self._station)
        if not self._nameplate.has_pkw:
            raise Refusal(Reason.UNSUPPORTED, NO_PKW)
