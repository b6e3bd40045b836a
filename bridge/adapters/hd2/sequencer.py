"""Writing actions into the HD2's outputs. Only `_start` puts a run or jog code where none is."""

import asyncio
from collections.abc import Iterable

from bridge.adapters.hd2 import frame
from bridge.adapters.hd2.capabilities import Capabilities, turning_direction
from bridge.adapters.hd2.frame import ENERGISING, JOGS, RUNS, Command, ControlBit, RunningState
from bridge.adapters.hd2.interlock import KEEP_CODE_SECONDS, StopCodes, end_reset, withdraw
from bridge.adapters.hd2.pzd import LIMIT_SCALES, PER_HERTZ, Layout, Output
from bridge.adapters.hd2.settings import Hd2Settings
from bridge.adapters.hd2.switches import BitSwitch, InputSwitch
from bridge.adapters.pkw.sequencer import StationSequencer, refusing_on_silence
from bridge.buses.guard import Readings
from bridge.buses.profibus.station import Cycle, Edit, Station
from bridge.buses.scheduling import current_operation
from bridge.model.commands import Jog, Reason, Refusal, Reset, SetSwitch, Stop, StopMode
from bridge.model.contract import Action, Run, Steer, Withdraw
from bridge.model.readings import Direction, State

_RUN = dict(zip((Direction.FORWARD, Direction.REVERSE), RUNS, strict=True))
_JOG = dict(zip((Direction.FORWARD, Direction.REVERSE), JOGS, strict=True))

_RESET_SECONDS = 1.0
_RESET_PAUSE = 0.02


class Sequencer(StationSequencer):
    def __init__(self, settings: Hd2Settings, station: Station) -> None:
        super().__init__(station)
        self._settings = settings
        self._direction: Direction | None = None  # remembered here, as a stop code has no direction
        self._assumed = Direction.FORWARD
        self._keep_code_until = 0.0
        self.terminals: tuple[int, ...] = ()  # the slots of the virtual inputs
        self.hides_mode = False
        self.stop_codes = StopCodes()

    def assume_direction(self, direction: Direction) -> None:
        self._assumed = direction

    def direction(self, cycle: Cycle) -> Direction:
        """The commanded direction. That of a run code found in the outputs is adopted."""
        if (code := frame.command(cycle.outputs)) in RUNS:
            self._direction = Direction.FORWARD if code == RUNS[0] else Direction.REVERSE
        return self._direction or turning_direction(frame.status_of(cycle.inputs)) or self._assumed

    async def perform(self, action: Action, capabilities: Capabilities) -> None:
        match action:
            case Stop(StopMode.QUICK):
                raise Refusal(Reason.UNSUPPORTED, "The HD2's control word has no quick stop.")
            case Stop() | Withdraw():
                await self.halt(action)
            case Reset():
                await self.reset()
            case Steer():
                await self._steer(action, capabilities)
            case Run() | Jog():
                await self._start(action, capabilities.layout)
            case SetSwitch(name) if name in capabilities.signals:
                await self._set_signal(action, capabilities)
            case SetSwitch():
                await self._set(action, capabilities)

    async def _write_stop(self, action: Stop | Withdraw) -> None:
        now, terminals = asyncio.get_running_loop().time(), self.terminals
        keep_code = now < self._keep_code_until

        def edit(outputs: bytearray) -> None:
            withdraw(outputs, terminals, Command.INCHING_STOP)

        def stop(outputs: bytearray) -> None:
            code = frame.command(outputs)
            edit(outputs)
            # The drive may not yet have seen a coast or a jog's stop that was only just written.
            kept = code in JOGS or (
                keep_code and code in (Command.COAST_TO_STOP, Command.INCHING_STOP)
            )
            kept |= code == Command.INCHING_STOP and self.stop_codes.may_jog  # 5 has its turn next
            if action == Stop(StopMode.COAST):
                frame.set_command(outputs, Command.COAST_TO_STOP)
            elif not kept:
                frame.set_command(outputs, Command.DECELERATE_TO_STOP)

        if not keep_code:
            self._keep_code_until = now + KEEP_CODE_SECONDS
        cycle = await self.change(stop if isinstance(action, Stop) else edit)
        if frame.command(cycle.outputs) not in (Command.COAST_TO_STOP, Command.INCHING_STOP):
            self._keep_code_until = 0.0

    async def change(self, edit: Edit) -> Cycle:
        def checked(outputs: bytearray) -> None:
            frame.check_size(outputs, "output")
            edit(outputs)

        return await self._station.change(checked)

    async def _write_reset(self) -> None:
        terminals = self.terminals

        def edit(outputs: bytearray) -> None:
            withdraw(outputs, terminals, Command.INCHING_STOP)
            frame.set_command(outputs, Command.FAULT_RESET)

        clock = asyncio.get_running_loop().time
        await self.change(edit)
        deadline = clock() + _RESET_SECONDS
        while (await self._read_cycle())[1].state is RunningState.FAULTY and clock() < deadline:
            await asyncio.sleep(_RESET_PAUSE)

    async def _clear_reset(self) -> None:
        await self.change(end_reset)

    async def _steer(self, steer: Steer, capabilities: Capabilities) -> None:
        _check_layout(layout := capabilities.layout)
        places, counts = layout.places(Output.FREQUENCY_SETPOINT), None
        if steer.frequency is not None:
            if not places:
                raise Refusal(Reason.UNSUPPORTED, "No PZD word is mapped to the set frequency.")
            if not 0 <= steer.frequency <= 0xFFFF / PER_HERTZ:
                raise Refusal(Reason.OUT_OF_RANGE, "The frequency word takes 0 to 655.35 Hz.")
            counts = round(steer.frequency * PER_HERTZ)
        if steer.frequency is not None or steer.direction:
            cycle, status = await self._read_before_writing()
            _check_not_left_running(steer, places, cycle, status)
            if steer.direction:
                await self._check_before_reversing(steer.direction, cycle, capabilities)

        def edit(outputs: bytearray) -> None:
            code = frame.command(outputs)
            if steer.direction and code in JOGS:
                raise Refusal(Reason.BUSY, "The drive is jogging. Wait for that to end.")
            if steer.direction and code in RUNS:
                frame.set_command(outputs, _RUN[steer.direction])
            if counts is not None:
                frame.set_pzd(outputs, places, counts)

        await self.change(edit)
        self._direction = steer.direction or self._direction

    async def _check_before_reversing(
        self, direction: Direction, before: Cycle, capabilities: Capabilities
    ) -> None:
        """The run code of the other direction counts as a new start, so the guard must allow it."""

        async def look() -> Readings:
            cycle, status = await self._read_before_writing()
            values = capabilities.values(cycle, status, self.direction(cycle))
            state = State.RUNNING if turning_direction(status) else State.STOPPED
            return {"state": state, **{name: values.get(name) for name in ("frequency", "speed")}}

        code = frame.command(before.outputs)
        if code in RUNS and code != _RUN[direction]:
            await current_operation().guard.before_renewing_run(look, must_hold_speed=True)

    async def _start(self, action: Run | Jog, layout: Layout) -> None:
        _check_layout(layout)
        cycle = await self._check_before_energising(mode_unknown=self.hides_mode)
        code = _JOG[action.direction] if isinstance(action, Jog) else _RUN[self.direction(cycle)]

        def edit(outputs: bytearray) -> None:
            self._fill_limits(outputs, layout)
            frame.set_bits(outputs, ENERGISING, False)
            frame.set_command(outputs, code)

        self.pending_stop = None
        await self.change(edit)

    def _fill_limits(self, outputs: bytearray, layout: Layout) -> None:
        """With a frequency limit of 0 the motor does not turn. With no torque, a load can fall."""
        for word, scale in LIMIT_SCALES.items():
            unset = [slot for slot in layout.places(word) if not frame.pzd(outputs, slot)]
            if limit := self._settings.limits.get(word):
                frame.set_pzd(outputs, unset, round(limit * scale))
            elif unset and word in (Output.TORQUE_LIMIT, Output.BRAKE_TORQUE_LIMIT):
                raise Refusal(
                    Reason.NOT_READY,
                    f"Its {word} in PZD{unset[0] + 2} is 0, which leaves the motor without torque. "
                    f"Set that switch first, or give limits.{word} in the config.",
                )

    async def _set(self, action: SetSwitch, capabilities: Capabilities) -> None:
        mapped, value = capabilities.switches.get(action.switch), int(action.value)
        if mapped is None or isinstance(mapped, InputSwitch):
            raise Refusal(Reason.UNSUPPORTED, f"{action.switch} can't be set.")
        if value or not isinstance(mapped, BitSwitch):
            _check_layout(capabilities.layout)
        if value and mapped.switch.energises:
            await self._check_before_energising()
        if not isinstance(mapped, BitSwitch):
            await self.change(lambda out: frame.set_pzd(out, mapped.places, mapped.sign * value))
            return
        if mapped.bit is ControlBit.MOTOR_2:
            status = (await self._read_cycle())[1]
            if status.energised and status.motor_group != value:
                raise Refusal(Reason.BUSY, "The drive is running. Stop it to change the motor.")

        def edit(outputs: bytearray) -> None:
            frame.set_bits(outputs, mapped.bit, bool(value))
            by_code = frame.command(outputs) == Command.PRE_EXCITATION
            if mapped.bit is ControlBit.PRE_EXCITATION and by_code and not value:
                frame.set_command(outputs, Command.DECELERATE_TO_STOP)

        await self.change(edit)

    async def _set_signal(self, action: SetSwitch, capabilities: Capabilities) -> None:
        _check_layout(capabilities.layout)
        if not (mapped := capabilities.signals[action.switch]).places:
            message = f"No PZD word is mapped to {action.switch}. Check P15.02 to P15.12."
            raise Refusal(Reason.UNSUPPORTED, message)
        if mapped.conversion.signal.energises:
            await self._check_before_energising()
        await self.change(lambda outputs: mapped.put(outputs, action.value))

    async def _check_before_energising(self, *, mode_unknown: bool = False) -> Cycle:
        """A start may be tried in an unknown mode, as the gate withdraws one that has no effect."""
        cycle, status = await self._read_before_writing()
        tripped = status.state is RunningState.FAULTY
        state = State.FAULTED if tripped else None if status.ready else State.NOT_READY
        current_operation().guard.saw({"state": state, "remote": status.remote or mode_unknown})
        if mode_unknown and status.energised and frame.command(cycle.outputs) not in RUNS:
            message = "It runs, perhaps from its keypad: it shows no mode. Wait until it stops."
            raise Refusal(Reason.LOCAL, message)
        return cycle

    async def _read_before_writing(self) -> tuple[Cycle, frame.Status]:
        with refusing_on_silence():
            return await self._read_cycle()

    async def _read_cycle(self) -> tuple[Cycle, frame.Status]:
        cycle = await self._station.cycle()
        return cycle, frame.status_of(cycle.inputs)


def _check_not_left_running(
    steer: Steer, places: Iterable[int], cycle: Cycle, status: frame.Status
) -> None:
    """Refuse to steer a drive that still runs after its outputs were cleared.

    An all-zero control word is not a stop command, so the drive may keep running at 0 Hz. A
    setpoint alone would then turn the motor, and no direction can be sent without a start.
    """
    turning = turning_direction(status)
    if not (status.remote and turning) or frame.command(cycle.outputs):
        return
    from_zero = not any(frame.pzd(cycle.outputs, at) for at in places)
    if (steer.frequency is not None and from_zero) or steer.direction not in (None, turning):
        message = "It is still running, though its outputs were cleared. Stop it first."
        raise Refusal(Reason.NOT_READY, message)


def _check_layout(layout: Layout) -> None:
    if layout.problem:
        raise Refusal(Reason.NOT_READY, layout.problem)
