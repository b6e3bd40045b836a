"""Writing actions into a PROFIdrive drive's outputs. Only `_start` ever sets ON."""

import asyncio
import math
from collections.abc import Callable

from bridge.adapters.pkw.sequencer import StationSequencer, refusing_on_silence
from bridge.adapters.profidrive.capabilities import NO_REFERENCE, Capabilities, opposite
from bridge.adapters.profidrive.makes import Make
from bridge.adapters.profidrive.settings import ProfidriveSettings
from bridge.adapters.profidrive.telegram import (
    FULL_SCALE,
    STANDBY,
    START,
    DecodedCycle,
    Pzd,
    Stw,
    Telegram,
    Zsw,
    is_running,
)
from bridge.buses.profibus.station import Station
from bridge.buses.scheduling import current_operation
from bridge.model.clock import loop_time
from bridge.model.commands import Reason, Refusal, Reset, SetSwitch, Stop, StopMode
from bridge.model.contract import Action, Rejected, Run, Steer, Withdraw
from bridge.model.readings import Direction, State

_OFF = {StopMode.RAMP: 0, StopMode.QUICK: Stw.NO_OFF3, StopMode.COAST: Stw.NO_OFF2}

_REACTION_SECONDS = 1.0
_EDGE_SECONDS = 0.1  # a word is held so long before the edge that follows it
_PAUSE_SECONDS = 0.02
_LEAST_CYCLES = 3


class Sequencer(StationSequencer):
    def __init__(self, settings: ProfidriveSettings, station: Station, telegram: Telegram) -> None:
        super().__init__(station)
        self._settings = settings
        self._telegram = telegram
        self._direction = Direction.FORWARD  # remembered here, as a setpoint of zero has no sign
        self._standby_at = -math.inf
        self.make = settings.make  # the adapter updates it when the drive tells its make

    @property
    def settled(self) -> bool:
        return loop_time() - self._standby_at > _REACTION_SECONDS

    def assume_direction(self, direction: Direction) -> None:
        self._direction = direction

    def direction(self, setpoint: int) -> Direction:
        """The commanded direction. That of a setpoint found in the outputs is adopted."""
        if not setpoint:
            return self._direction
        return Direction.REVERSE if setpoint < 0 else Direction.FORWARD

    async def perform(self, action: Action, capabilities: Capabilities) -> None:
        match action:
            case Stop() | Withdraw():
                await self.halt(action)
            case Reset():
                await self.reset()
            case Steer():
                await self._steer(action, capabilities)
            case Run():
                await self._start(capabilities)
            case SetSwitch():
                await self._set(action, capabilities)
            case _:
                raise Refusal(Reason.UNSUPPORTED, f"A PROFIdrive drive has no {action.name}.")

    async def _write_stop(self, action: Stop | Withdraw) -> None:
        """An OFF2 or OFF3 stays until the next start, so that the drive is sure to see it."""

        def edit(pzd: Pzd) -> None:
            if isinstance(action, Stop) and not pzd.control & Stw.CONTROL_BY_PLC:
                self._stand_by(pzd, make, now)
            off = _OFF[action.mode] if isinstance(action, Stop) else 0
            pzd.put(1, pzd.control & ~(START | off))

        make, now = self.make, loop_time()
        await self._change(edit)

    def _stand_by(self, pzd: Pzd, make: Make, now: float) -> None:
        if pzd.control & STANDBY != STANDBY:
            self._standby_at = now
        if pzd.control & make.reversal_bit:  # another master set it; we use the setpoint's sign
            self._direction = opposite(self.direction(pzd.setpoint))
            pzd.put(2, min(-pzd.setpoint, 0x7FFF))
        pzd.put(1, STANDBY | self._settings.control_bits & ~make.reversal_bit)
        for number, word in self._settings.outputs.items():
            pzd.put(number, word)

    async def _write_reset(self) -> None:
        make, now = self.make, loop_time()
        try:
            # The drive must see ON go off, with bit 10 set, before its fault is cleared.
            await self._change(lambda pzd: self._stand_by(pzd, make, now))
            await asyncio.sleep(_EDGE_SECONDS)
            await self._change(lambda pzd: pzd.put(1, pzd.control | Stw.ACKNOWLEDGE))
            await self._wait_for_status(lambda status: not status & Zsw.FAULT)
        finally:
            self._standby_at = loop_time()

    async def _clear_reset(self) -> None:
        await self._change(lambda pzd: pzd.put(1, pzd.control & ~Stw.ACKNOWLEDGE))

    async def _steer(self, steer: Steer, capabilities: Capabilities) -> None:
        reference, counts = _reference(capabilities), None
        if steer.frequency is not None:
            counts = round(steer.frequency / reference * FULL_SCALE)
            if not 0 <= counts < 2 * FULL_SCALE:
                message = f"The setpoint word takes less than {2 * reference:g} Hz."
                raise Refusal(Reason.OUT_OF_RANGE, message)
        decoded = await self._read_before_writing()
        _check_bus_control(decoded)
        direction = steer.direction or self.direction(decoded.setpoint)
        if steer.direction and decoded.control & capabilities.make.reversal_bit:
            direction = opposite(direction)
        sign = -1 if direction is Direction.REVERSE else 1

        def edit(pzd: Pzd) -> None:
            pzd.put(2, sign * (min(abs(pzd.setpoint), 0x7FFF) if counts is None else counts))

        await self._change(edit)
        self._direction = direction

    async def _set(self, action: SetSwitch, capabilities: Capabilities) -> None:
        signal, decoded = capabilities.signals[action.switch], await self._read_before_writing()
        if signal.value(decoded) is None:
            raise Refusal(Reason.UNSUPPORTED, f"Its telegram ends before {action.switch}.")
        _check_bus_control(decoded)
        await self._change(lambda pzd: signal.put(pzd, action.value))

    async def _start(self, capabilities: Capabilities) -> None:
        """Only a rising edge of ON counts, from the state "ready to switch on"."""
        _reference(capabilities)
        make, status = capabilities.make, (await self._read_before_writing()).status
        tripped, remote = status & Zsw.FAULT, bool(status & Zsw.CONTROL_REQUESTED)
        # The drive shows whether it is ready only once it has the standby word.
        current_operation().guard.saw(
            {"state": State.FAULTED if tripped else None, "remote": remote}
        )

        def switch_on(pzd: Pzd) -> None:
            if pzd.control & STANDBY != STANDBY:
                raise Rejected("its outputs were cleared during the start")
            pzd.put(1, pzd.control | START)

        now = loop_time()
        await self._change(lambda pzd: self._stand_by(pzd, make, now))
        # Wait even if ON was already clear: the drive may not have seen that yet.
        await asyncio.sleep(_EDGE_SECONDS)
        if not make.is_ready(status := await self._wait_for_status(make.is_ready)):
            raise Rejected(
                f"it is not ready to switch on (status word 0x{status:04X}). Check its supply, "
                "and its OFF2, OFF3 and enable terminals"
            )
        self.pending_stop = None
        await self._change(switch_on)

    async def _wait_for_status(self, awaited: Callable[[int], bool]) -> int:
        """The status word, once `awaited` accepts it or the time is up."""
        deadline, cycles = loop_time() + _REACTION_SECONDS, 1
        while not awaited(status := (await self._telegram.read()).status):
            if cycles >= _LEAST_CYCLES and loop_time() >= deadline:
                break
            cycles += 1
            await asyncio.sleep(_PAUSE_SECONDS)
        return status

    async def _read_before_writing(self) -> DecodedCycle:
        with refusing_on_silence():
            return await self._telegram.read()

    async def _change(self, edit: Callable[[Pzd], None]) -> None:
        await self._station.change(lambda out: edit(Pzd(out, self._telegram.pzd_start(out))))


def _check_bus_control(decoded: DecodedCycle) -> None:
    """Without bit 10 a drive ignores all that it is sent."""
    control = decoded.control
    if is_running(control, decoded.status, decoded.speed) and not control & Stw.CONTROL_BY_PLC:
        message = "It runs on a command and a setpoint that are not the bridge's. Stop it first."
        raise Refusal(Reason.NOT_READY, message)


def _reference(capabilities: Capabilities) -> float:
    if capabilities.reference is None:
        raise Refusal(Reason.NOT_READY, NO_REFERENCE)
    return capabilities.reference
