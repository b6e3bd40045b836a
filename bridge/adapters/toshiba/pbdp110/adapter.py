"""The adapter of the inverter on one channel of a PBDP-110."""

import asyncio
import logging
from dataclasses import replace

from bridge.adapters.toshiba.catalogue import ToshibaParameter
from bridge.adapters.toshiba.drive import ToshibaDrive
from bridge.adapters.toshiba.nameplate import Nameplate
from bridge.adapters.toshiba.pbdp110.channel import Channel, Channels
from bridge.adapters.toshiba.pbdp110.handshake import Handshake
from bridge.adapters.toshiba.pbdp110.sequencer import Sequencer
from bridge.adapters.toshiba.pbdp110.settings import Pbdp110Settings
from bridge.adapters.toshiba.pbdp110.trip_detector import TripDetector, values_seem_held
from bridge.adapters.toshiba.read_cache import ReadCache
from bridge.adapters.toshiba.readings import Words, direction_of, readings_of, setpoint_number
from bridge.adapters.toshiba.words import CommandWord, Register, StatusWord
from bridge.buses.profibus.station import Cycle, Station
from bridge.model.commands import Jog, Reason, Refusal
from bridge.model.contract import Action, Description, LinkError, Rejected, Run
from bridge.model.drive_settings import Control
from bridge.model.readings import Value

log = logging.getLogger(__name__)

_MODEL = "Toshiba inverter behind an ICC PBDP-110"
_RECHECK_SECONDS = 5.0  # for a word that has read back as we send it
_REFERENCE_SECONDS = 2.0
_FRESH_SECONDS = 0.02
_JUST_READ_SECONDS = 0.1


class Pbdp110(ToshibaDrive):
    _settings: Pbdp110Settings

    def __init__(self, settings: Pbdp110Settings, station: Station) -> None:
        self._layout = settings.layout
        self._channel = Channel(station, self._layout)
        self._handshake = Handshake(self._channel)
        super().__init__(settings, ReadCache(self._handshake.read, settings.unread))
        self._trips = TripDetector(self._layout)
        self._sequencer = Sequencer(self._channel, settings)
        self._has_parameters = not settings.compact and not station.listens_only
        self._controlled = settings.control is not Control.OFF and not station.listens_only
        if not self._has_parameters:
            self._nameplate = Nameplate()
        self._listed = self._catalogue.listed
        self._jogging = self._was_tripped = False
        self._polling, self._reading = asyncio.Lock(), asyncio.Lock()
        interlock = self._trips.overhear if station.listens_only else self._channel.interlock
        station.declare(settings.identity, interlock)
        if not station.listens_only:
            station.shared(Channels).owners.append(self._layout)

    @property
    def description(self) -> Description:
        listed = self._listed if self._has_parameters else None
        usual = listed and not self._cache.is_missing(Register.UPPER_LIMIT)
        given = self._nameplate.describe(_MODEL, listed, self._catalogue.backup if usual else ())
        why = "The compact modules carry no parameters. Choose module 1 or 2, and drop compact."
        lacks = dict.fromkeys(("read_parameter", "write_parameter"), why)
        gateway = self._handshake.firmware and f"PBDP-110 {self._handshake.firmware}"
        return replace(
            given,
            firmware=", ".join(filter(None, (given.firmware, gateway))) or None,
            resends_commands=True,
            lacks={**given.lacks, **(lacks if self._settings.compact else {})},
        )

    @property
    def _usable_cache(self) -> ReadCache | None:
        return self._cache if self._handshake.firmware else None

    async def identify(self) -> None:
        await self._channel.cycle()
        self._cache.reset()
        if self._has_parameters:
            await self._try_parameters()
        if not self._usable_cache:
            await self._trips.settle(self._channel.cycle)

    async def _try_parameters(self) -> None:
        try:
            await self._handshake.verify()
        except Rejected as error:
            # It can still be watched and stopped, as with compact modules.
            log.warning("Station %d has no parameters: %s.", self._settings.address, error)
            self._nameplate, self._listed = Nameplate(), ()
        else:
            self._nameplate = await Nameplate.read(self._cache, self._settings)
            self._listed = self._catalogue.listed

    async def poll(self) -> dict[str, Value]:
        async with self._polling:
            return await self._poll()

    async def _poll(self) -> dict[str, Value]:
        layout, clock = self._layout, asyncio.get_running_loop().time
        cycle = await self._channel.cycle()
        began = clock()

        def age_factor() -> float:
            """While the handshake is busy, accept older values, so that the status stays fresh."""
            return 2.0 if self._handshake.busy or clock() - began > _FRESH_SECONDS else 1.0

        jogging = bool(layout.inputs(cycle.inputs).status & StatusWord.JOGGING)
        word, setpoint = layout.command(cycle.outputs), None
        # On a slow line, our jog could be over before the drive's word and setpoint are read.
        jog_began = jogging and not self._jogging and word & CommandWord.JOG
        self._jogging = jogging
        if not jog_began:
            word = await self._read_back(Register.COMMAND, word, age_factor())
        setpoint_at = setpoint_number(word, self._settings)
        if setpoint_at == Register.FREQUENCY_COMMAND and jog_began:
            setpoint = layout.frequency(cycle.outputs)
        elif not jog_began:
            setpoint = await self._setpoint(setpoint_at, cycle, age_factor())
        editor, reference = self._sequencer.editor, self._settings.reference_monitor
        editor.hides_reference = not self._usable_cache or self._cache.is_missing(reference)
        if self._controlled and editor.takes_frequency(word, layout.inputs(cycle.inputs).status):
            setpoint_at = Register.FREQUENCY_COMMAND
            setpoint = await self._setpoint(setpoint_at, cycle, age_factor())
        if clock() - began > _FRESH_SECONDS:
            cycle = await self._channel.cycle()
        # Look for a trip last, so that values frozen by a trip are never shown as live.
        tripped, code = await self._trips.find(cycle, self._usable_cache, age_factor())
        if self._was_tripped and not tripped:
            cycle = await self._channel.cycle()  # the one above may hold the trip's frozen values
        self._was_tripped = tripped
        inputs = layout.inputs(cycle.inputs)
        doubtful = code is None and values_seem_held(inputs)
        if tripped and setpoint_at != Register.FREQUENCY_COMMAND:
            setpoint = None
        words = Words(
            tripped=tripped,
            trip_code=code,
            command=word,
            status=None if tripped else inputs.status,
            frequency=inputs.frequency,
            setpoint=setpoint,
            current=None if doubtful else inputs.current,
            voltage=None if doubtful else inputs.voltage,
        )
        return self._readings(words, word, layout.command(cycle.outputs))

    def _readings(self, words: Words, word: int, sent: int) -> dict[str, Value]:
        sequencer = self._sequencer
        sequencer.saw(words.tripped)
        values = readings_of(words, self._settings)
        # A run bit in our outputs is a run request, even before the drive has it.
        values["run_request"] = bool((word | sent) & CommandWord.GO)
        reverse = sequencer.editor.reverse(word, words.status or 0)
        values["direction_setpoint"] = direction_of(reverse)
        if words.tripped and not words.trip_code and sequencer.sent_emergency_off:
            values["emergency_off"] = True
        return values | self._nameplate.real_units(values)

    async def _setpoint(self, number: int | None, cycle: Cycle, age_factor: float) -> int | None:
        if number == Register.FREQUENCY_COMMAND:
            return await self._read_back(number, self._layout.frequency(cycle.outputs), age_factor)
        return (
            await self._cache.get(number, _REFERENCE_SECONDS * age_factor)
            if self._usable_cache
            else None
        )

    async def _read_back(self, number: int, sent: int, age_factor: float) -> int:
        """The drive's copy of a word that we send. If that can't be read, the word as sent."""
        if not self._usable_cache:
            return sent
        if self._cache.recent(number) != sent:
            self._cache.forget(number, self._settings.reference_monitor)
        held = await self._cache.get(number, _RECHECK_SECONDS * age_factor)
        return sent if held is None else held

    async def command(self, action: Action) -> None:
        if self._usable_cache:
            await self._check_stored_speed(action)
        if (
            isinstance(action, Run | Jog)
            and self._usable_cache
            and not self._trips.diagnostics_show_trips
        ):
            await self._check_untripped()
        await self._sequencer.perform(action, self._usable_cache)

    async def _check_untripped(self) -> None:
        """A trip at a standstill may change no input. A run bit would then act after the reset."""
        try:
            code = await self._cache.get(Register.TRIP_CODE, _JUST_READ_SECONDS)
        except LinkError as error:
            raise Refusal(Reason.NO_REPLY, f"The drive did not answer: {error}.") from None
        if code:
            raise Refusal(Reason.FAULTED, "It has just tripped. Reset it first.")

    async def _read_data(self, parameter: ToshibaParameter) -> int:
        # Let a waiting poll go first. A handshake takes several cycles, and on a slow line a poll
        # can wait for only one.
        async with self._reading:
            async with self._polling:
                pass
            return await self._handshake.read(parameter.number)

    async def _write_data(self, number: int, data: int, persist: bool) -> None:
        await self._handshake.write(number, data, persist)
