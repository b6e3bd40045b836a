"""Writing the steps of a profile's commands: start, jog, stop, reset and direction."""

import asyncio
import contextlib
import math
from collections.abc import Sequence

from bridge.adapters.profiles.command_state import CommandState
from bridge.adapters.profiles.compiled import CompiledProfile
from bridge.adapters.profiles.conditions import Condition, Values
from bridge.adapters.profiles.format import Commands, Step
from bridge.adapters.profiles.reader import Reader
from bridge.buses.guard import Readings
from bridge.buses.points import DriveBusy, Point, Points
from bridge.buses.scheduling import current_operation
from bridge.model.commands import Reason, Refusal, StopMode
from bridge.model.contract import LinkError, NotSent, Rejected
from bridge.model.readings import Direction, State

_SETTLE_SECONDS = 1.0
_SETTLE_PAUSE = 0.02
_SPEEDS = ("frequency", "frequency_setpoint")


async def write_point(points: Points, link: object, point: Point, data: bytes) -> None:
    """All of a profile's writes pass here. It asks the guard too, in case the bus does not."""
    current_operation().guard.before_write()
    await points.write(link, point, data)


class Sequencer:
    """Only `run` writes a run command to a drive that does not hold one."""

    def __init__(
        self,
        compiled: CompiledProfile,
        control: Commands,
        link: object,
        reader: Reader,
        commands: CommandState,
    ) -> None:
        self._layout = compiled.layout
        assert compiled.layout.control
        self._word_point = compiled.layout.control
        self._control = control
        self._sequences = control.sequences
        self._link = link
        self._reader = reader
        self._commands = commands
        self._repeated_at = -math.inf
        self._before_jog: Direction | None = None  # until it is set again
        self._rewriting: asyncio.Task[None] | None = None

    async def run(self, jog: Direction | None = None) -> None:
        control, commands = self._control, self._commands
        await self._reader.refresh_constants()
        values = await commands.read_unless_just_read()
        state = commands.state(values)
        current_operation().guard.saw({"state": state, "remote": not commands.local(values)})
        self._check_not_stopping()
        if jog is None:
            if self._before_jog not in (None, commands.direction):
                raise Refusal(Reason.NOT_READY, "A jog has turned it. Start it with a direction.")
            self._before_jog = None
            reverse = commands.direction is Direction.REVERSE
            steps = (reverse and control.start_reverse) or control.start
        else:
            steps = await self._jog_steps(jog)
        if commands.run_request(values) and state is not State.RUNNING:
            await self.withdraw()  # many drives start only on an edge
            values = await commands.read()
        commands.will_run()
        await self._write_steps(steps, values, must_settle=True)

    async def _jog_steps(self, direction: Direction) -> tuple[Step, ...]:
        control = self._control
        if direction is not self._commands.direction and not control.direction_by_sign:
            self._before_jog = self._before_jog or self._commands.direction
        if control.jog_reverse:
            return control.jog_reverse if direction is Direction.REVERSE else control.jog
        if direction is not self._commands.direction:
            if control.direction_by_sign or (control.start_reverse and not control.reverse):
                message = f"This drive jogs only {self._commands.direction}, as it is set now."
                raise Refusal(Reason.UNSUPPORTED, message)
            await self._turn(direction)
        elif direction is Direction.REVERSE and control.start_reverse and not control.reverse:
            raise Refusal(Reason.UNSUPPORTED, "This drive jogs only forward.")
        return control.jog

    async def after_jog(self) -> None:
        """A jog's direction must not become the next start's. If this fails, `run` refuses."""
        if self._before_jog:
            with contextlib.suppress(Refusal, Rejected, LinkError):
                await self.turn(self._before_jog)

    async def stop(self, mode: StopMode) -> None:
        self._commands.stopping = mode
        await self._write_stop(self._sequences.get(mode.value, self._control.stop))

    async def withdraw(self) -> None:
        commands = self._commands
        if commands.stopping in (StopMode.QUICK, StopMode.COAST):
            await self.stop(commands.stopping)
            return
        excused = commands.run_unknown or commands.local(commands.latest)
        # Without the control word, a withdrawal would clear the bits that it is meant to keep.
        blind = "control" in self._reader.refused
        steps = self._control.stop if blind else self._control.withdraw or self._control.stop
        await self._write_stop(steps, excused=excused)

    async def _write_stop(self, steps: Sequence[Step], *, excused: bool = False) -> None:
        """Every step is tried, since the drive may take only a later one.

        With `excused`, a drive whose run command does not read back may refuse them all.
        """
        commands, refusals = self._commands, []
        for step in steps:
            try:
                await self._write_steps([step])
            except Rejected as error:
                refusals.append(error)
        commands.stop_accepted = not refusals
        if refusals:
            # A drive that does not run may refuse a stop. If nothing reads back and that were an
            # error, the stop would be retried for ever, and a trip could never be reset.
            state = commands.state(await commands.read())
            idle = state is State.FAULTED or (state is State.STOPPED and len(refusals) < len(steps))
            busy = any(isinstance(error, DriveBusy) for error in refusals)
            if busy or not (commands.no_read_back and (excused or idle)):
                raise refusals[0]
        commands.run_cleared()

    async def make_safe_for_setpoint(self) -> None:
        """A run command may not show at 0 Hz, and a setpoint would start the motor."""
        commands = self._commands
        if commands.may_hide_run:
            values = await commands.read()
            if commands.state(values) is State.STOPPED and not commands.local(values):
                await self._write_stop(self._control.withdraw or self._control.stop)

    async def before_setpoint(self) -> None:
        if steps := self._control.before_setpoint:
            await self._write_steps(steps, self._commands.latest)

    async def reset(self) -> None:
        # The run command is withdrawn first, or the motor could start as the trip ends.
        commands = self._commands
        values = commands.latest if self._reader.has_just_read else await commands.read()
        try:
            await self.withdraw()
        except Rejected:
            # A refused withdrawal ends with a read, which is now the latest.
            if commands.no_read_back or any(map(commands.run_request, (values, commands.latest))):
                raise
        if commands.may_hide_run and not self._reset_ends_run:
            raise Rejected("it takes no stop, so a reset could start it. Reset it at the keypad")
        await self._write_steps(self._control.reset)
        if commands.may_hide_run:
            with contextlib.suppress(Rejected, LinkError):
                await self.withdraw()

    @property
    def _reset_ends_run(self) -> bool:
        """It reboots the drive, or its first word takes the place of a run command."""
        first = self._control.reset[0]
        replaces = self._layout.step_target(first) == self._word_point and not first.only_if
        return replaces or self._control.reset_silence > 0

    async def turn(self, direction: Direction) -> None:
        """Set the direction, unless it is the setpoint's sign: the adapter writes that."""
        await self._turn(direction)
        self._before_jog = None

    async def _turn(self, direction: Direction) -> None:
        control, commands = self._control, self._commands
        if control.reverse:
            steps = control.reverse if direction is Direction.REVERSE else control.forward
            await self._write_steps(steps)
            commands.turned(direction)
            return
        values = await commands.read()
        if direction is commands.direction:
            return
        running = commands.state(values) is State.RUNNING
        ended = commands.stopping or commands.slowing
        driven = running and commands.run_request(values) and not ended
        word = values.get("control")
        if driven and (control.direction_bit is None or word is None or commands.local(values)):
            message = "This drive can't change its direction while it runs. Stop it first."
            raise Refusal(Reason.BUSY, message)
        self._check_not_stopping()
        if driven:
            word = await self._word_to_renew()
        before = commands.direction
        commands.turned(direction)
        if control.direction_bit is None or word is None:
            return
        try:
            if not driven:
                await self._write_steps(control.withdraw or control.stop)
                return
            # The run bit stays as it was just read, so the drive sees no edge.
            with commands.writing():
                if not await self._rewrite(self._with_direction(int(word))):
                    raise LinkError("a stop overtook the change of direction")
        except BaseException:
            commands.turned(before)
            raise

    async def _word_to_renew(self) -> float | None:
        """The control word, once the guard has seen that no keypad stop is slowing the motor."""
        commands, values = self._commands, self._commands.latest

        async def read() -> Readings:
            nonlocal values
            values = await commands.read()
            return {
                "state": commands.state(values),
                "run_request": bool(commands.run_request(values)),
                **{name: float(abs(values.get(name) or 0)) for name in _SPEEDS},
            }

        await current_operation().guard.before_renewing_run(read, must_hold_speed=True)
        if values is not commands.latest:
            raise Refusal(Reason.SUPERSEDED, "Another write overtook this command.")
        return values["control"]

    async def repeat(self, values: Values) -> None:
        """Feed the drive's link-loss timer with the word that was read from it just now."""
        control, commands, now = self._control, self._commands, asyncio.get_running_loop().time()
        word = values.get("control")
        if not control.repeat or now - self._repeated_at < control.repeat or word is None:
            return
        if values is not commands.latest or (
            control.repeat_if and not control.repeat_if.holds(values)
        ):
            return
        driven = commands.state(values) is State.RUNNING and not commands.local(values)
        # A word that reads back late may still show the run command that was just taken away.
        ended = commands.stopping or commands.slowing
        if (ended or not driven) and commands.run_request(values) is not False:
            return
        self._repeated_at = now
        with contextlib.suppress(Rejected):
            await self._rewrite(int(word))

    async def _rewrite(self, word: int) -> bool:
        """Write a word that was read. False if a newer write came, which it would have undone."""
        self._drop_rewrite()
        self._rewriting = rewrite = asyncio.create_task(self._send(self._word_point, word))
        try:
            await asyncio.wait([rewrite])
        finally:
            rewrite.cancel()
            if self._rewriting is rewrite:
                self._rewriting = None  # its context refers back to the drive
        if rewrite.cancelled():
            return False
        rewrite.result()
        return True

    def _drop_rewrite(self) -> None:
        if self._rewriting:
            self._rewriting.cancel()

    def _with_direction(self, word: int) -> int:
        commands = self._commands
        if (bit := self._control.direction_bit) is None:
            return word
        reverse = (commands.direction is Direction.REVERSE) != commands.inverted
        return word & ~(1 << bit) | reverse << bit

    def _check_not_stopping(self) -> None:
        if self._commands.stopping in (StopMode.QUICK, StopMode.COAST):
            raise Refusal(Reason.NOT_READY, "The drive is still stopping. Wait for it.")

    async def _write_steps(
        self, steps: Sequence[Step], values: Values | None = None, *, must_settle: bool = False
    ) -> None:
        """`values` were read just now. With `must_settle`, an `until` that times out fails."""
        for step in steps:
            if step.only_if:
                values = values or await self._commands.read()
                if not step.only_if.holds(values):
                    continue
            await self._write_step(step)
            values = await self._wait_for(step.until) if step.until else None
            if must_settle and step.until and values is None:
                raise Rejected("it does not become ready. Check its enable and stop terminals")

    async def _wait_for(self, condition: Condition) -> Values | None:
        loop = asyncio.get_running_loop()
        deadline = loop.time() + _SETTLE_SECONDS
        while not condition.holds(values := await self._commands.read()):
            if loop.time() >= deadline:
                return None
            await asyncio.sleep(_SETTLE_PAUSE)
        return values

    async def _write_step(self, step: Step) -> None:
        control, commands, word = self._control, self._commands, step.write
        point = self._layout.target(step) or self._word_point
        if point == self._word_point:
            keep = control.keep if step.keep is None else step.keep
            commands.word = word = self._with_direction(word & ~keep | commands.word & keep)
        self._drop_rewrite()
        with commands.writing():
            try:
                await self._send(point, word)
            except LinkError as error:
                if not step.no_reply or isinstance(error, NotSent):
                    raise

    async def _send(self, point: Point, word: int) -> None:
        await write_point(self._layout.points, self._link, point, word.to_bytes(2))
