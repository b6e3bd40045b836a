"""The adapter of a PROFIdrive drive behind a PLC."""

from dataclasses import replace
from typing import Any

from bridge.adapters.profidrive.capabilities import Capabilities
from bridge.adapters.profidrive.identification import Nameplate
from bridge.adapters.profidrive.s7 import namur
from bridge.adapters.profidrive.s7.sequencer import PlcSequencer
from bridge.adapters.profidrive.s7.settings import MAKES, ProfidriveS7Settings
from bridge.adapters.profidrive.s7.station import PlcStation
from bridge.adapters.profidrive.telegram import Telegram
from bridge.buses.s7.bus import S7Bus
from bridge.model.commands import Reason, Refusal
from bridge.model.contract import Action
from bridge.model.drive_settings import Control
from bridge.model.parameters import Number, Parameter
from bridge.model.readings import Direction, Fault, State, Value

_FROM_OUTPUTS = ("control_word", "run_request", "frequency_setpoint", "direction_setpoint")
_NO_PARAMETERS = "Its telegram carries no parameters. Use the keypad, or Startdrive."
_NO_BLOCK = "It is only watched. Name a command_block that the PLC's program offers."

_NOT_OFFERED = "Switch it to network control at the drive, and set Offer in the PLC's program."


class ProfidriveS7:
    def __init__(self, settings: ProfidriveS7Settings, bus: S7Bus) -> None:
        self._settings = settings
        self._station = station = PlcStation(settings, bus)
        self._telegram = Telegram(station, None)
        plain, make = settings.as_profidrive(), MAKES[settings.make]
        self._sequencer = PlcSequencer(settings, station, self._telegram, bus.one_proof_at_a_time)
        self._sequencer.make = make
        # As on a tap, a watched drive's outputs are those that the PLC really sends.
        watched = settings.control is Control.OFF
        self._capabilities = Capabilities(plain, Nameplate(None, False, make), watched)
        self._sees_outputs = bool(settings.command_block or settings.output_address)
        full = self._capabilities.description
        lacks = {**full.lacks, "read_parameter": _NO_PARAMETERS, "write_parameter": _NO_PARAMETERS}
        lacks["remote"] = _NOT_OFFERED
        lacks |= {} if settings.command_block else dict.fromkeys(full.commands, _NO_BLOCK)
        self.description = replace(
            full,
            model=f"{make.model} (telegram {settings.telegram})",
            readings=tuple(
                n for n in full.readings if self._sees_outputs or n not in _FROM_OUTPUTS
            ),
            commands=tuple(name for name in full.commands if name not in lacks),
            resends_commands=False,  # the PLC's program withdraws ON, so watching writes nothing
            lacks=lacks,
        )

    def assume_direction(self, direction: Direction) -> None:
        self._sequencer.assume_direction(direction)

    async def identify(self) -> None:
        self._sequencer.proved = False  # the PLC may have a new program
        await self._telegram.read()

    async def poll(self) -> dict[str, Value]:
        decoded, sequencer = await self._telegram.read(), self._sequencer
        if self._settings.control is not Control.OFF:
            await self._station.beat()
        asked = sequencer.direction(decoded.setpoint)
        values = self._capabilities.values(decoded, asked, 0, settled=sequencer.settled)
        if not self._sees_outputs:
            for name in _FROM_OUTPUTS:
                values.pop(name, None)
            if not decoded.speed:
                values["direction"] = None
        elif not self._station.offered:
            # The run command is the program's own, and not for the gate to withdraw.
            values["remote"], values["run_request"] = False, None
        fault = values["fault"]
        if self._settings.names_trips_by_namur and values["state"] is State.FAULTED:
            assert isinstance(fault, Fault)
            if fault.code not in self._settings.faults:
                values["fault"] = namur.fault(fault.code or 0) or fault
        return values

    async def command(self, action: Action) -> None:
        if not self._settings.command_block:
            raise Refusal(Reason.UNSUPPORTED, _NO_BLOCK)
        await self._sequencer.perform(action, self._capabilities)

    def parameter(self, name: str) -> Parameter:
        raise Refusal(Reason.UNSUPPORTED, _NO_PARAMETERS)

    async def read_parameter(self, parameter: Any) -> Number:
        raise Refusal(Reason.UNSUPPORTED, _NO_PARAMETERS)

    async def write_parameter(self, parameter: Any, value: Number, persist: bool) -> None:
        raise Refusal(Reason.UNSUPPORTED, _NO_PARAMETERS)
