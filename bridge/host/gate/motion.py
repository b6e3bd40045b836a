"""The steps of each command that can move a motor: start, jog, reset, switch and setpoint."""

import asyncio
import contextlib

from bridge.host.gate.admission import check_online
from bridge.host.gate.command_queue import Job
from bridge.host.gate.context import DriveContext
from bridge.host.gate.executor import Executor
from bridge.host.gate.policy import RULES, Bar, check_not_slowing, check_state, is_driven
from bridge.host.gate.setpoints import Setpoints
from bridge.host.gate.stop_confirmation import StopConfirmation
from bridge.host.gate.stop_delivery import StopDelivery
from bridge.model.commands import (
    Jog,
    Reason,
    Refusal,
    Reset,
    Result,
    SetDirection,
    SetFrequency,
    SetSwitch,
    Start,
    Status,
    StopMode,
)
from bridge.model.contract import Run, Steer
from bridge.model.readings import Snapshot, State


class Motion:
    def __init__(
        self, context: DriveContext, stops: StopDelivery, confirmation: StopConfirmation
    ) -> None:
        self._feedback = context.feedback
        self._drive = context.drive_state
        self._name = context.drive_state.name
        self._timeout = context.drive_state.settings.command_timeout
        self._stops = stops
        self._limits = context.start_limits
        self._confirmation = confirmation
        self._executor = Executor(context, stops)
        self._setpoints = Setpoints(context, self._executor, stops)

    async def perform(self, job: Job) -> Result:
        owning = self._feedback.owning_line(starts=job.rule.starts)
        async with contextlib.nullcontext() if job.rule.stops else owning:
            match command := job.request.command:
                case Start():
                    return await self._start(job, command)
                case Jog():
                    await self._look_first(job)
                    return await self._run(job, command)
                case Reset():
                    return await self._reset(job)
                case SetSwitch():
                    return await self._switch(job, command)
                case SetFrequency(frequency):
                    if self._drive.snapshot.run_tag:
                        self._setpoints.check_forward()
                    steer = Steer(frequency=frequency)
                case SetDirection(direction):
                    steer = Steer(direction=direction)
            # A long ramp to a write-only fallback must not look like a failure, and bring a stop.
            trusted = job.rule is RULES["fallback frequency"]
            return await self._setpoints.steer(job, steer, self._timeout, to_start=trusted)

    async def _look_first(self, job: Job) -> None:
        """Check the drive's state on a new poll, since the last one may be from before a trip."""
        async with self._executor.while_fresh(job):
            await self._feedback.next()
            self._executor.check(job)
        if job.rule.starts and self._limits:
            self._limits.check(self._drive.snapshot)

    async def _start(self, job: Job, start: Start) -> Result:
        await self._look_first(job)
        if start.frequency is None:
            self._setpoints.check_current()
        if start.direction is None:
            self._setpoints.check_forward()
        # The motor must not run for even a moment at a speed or in a direction not asked for.
        steer = Steer(start.frequency, start.direction)
        steered = await self._setpoints.steer(job, steer, self._timeout / 2, to_start=True)
        if steered.status is not Status.DONE:
            return Result(steered.status, steered.reason, f"{steered.message} It was not started.")
        if is_driven(before := self._drive.snapshot.values):
            async with self._executor.while_fresh(job):
                now = (await self._feedback.next()).values
            check_not_slowing(self._name, before, now, writes=False)
            if is_driven(now):
                return Result(Status.DONE, None, f"{self._name} is already running.")
        return await self._run(job, Run())

    async def _run(self, job: Job, action: Run | Jog) -> Result:
        def started(seen: Snapshot) -> bool:
            # In local mode the motor would start on the return to remote. So fail, and withdraw.
            check_state(self._name, self._drive.description, Bar.LOCAL, seen.values)
            return is_driven(seen.values)

        executor, stops, confirmed, tried = self._executor, self._stops, False, False
        jog = action if isinstance(action, Jog) else None
        try:
            async with executor.while_fresh(job):
                executor.check(job)
                if self._limits:
                    await self._limits.begin_start(self._drive.snapshot)
                if jog:
                    await stops.save_for_jog()
                else:
                    self._setpoints.check_forward()
                self._confirmation.conclude()
                stops.begin_start()
                tried = True
                try:
                    acknowledged = await (
                        self._write_jog(job, jog) if jog else executor.write(job, action)
                    )
                except Refusal:
                    tried = False
                    raise
            result = await executor.watch(started, "start", acknowledged, self._timeout)
            confirmed = result.status is Status.DONE
            return result
        finally:
            stops.end_start()
            if self._limits:
                self._limits.end_start(written=tried)
            if jog and stops.jogging and not confirmed:
                stops.stop(StopMode.RAMP)
            # For an offline drive, the first poll on its return decides whether to withdraw.
            elif tried and not confirmed and self._drive.snapshot.online:
                stops.withdraw("the start was not seen to work")

    async def _write_jog(self, job: Job, jog: Jog) -> bool:
        """The write is cut off when the jog's time is up, or it could follow the jog's own stop."""
        try:
            async with asyncio.timeout(jog.seconds):
                self._stops.stop_after(jog.seconds)
                return await self._executor.write(job, jog)
        except TimeoutError:
            message = "The jog's time was up before it began. Ask for a longer one."
            raise job.expire(message) from None

    async def _reset(self, job: Job) -> Result:
        async with self._executor.while_fresh(job):
            snapshot = await self._feedback.next()
            check_online(self._drive)
            if snapshot.state is not State.FAULTED:
                return Result(Status.DONE, None, f"{self._name} has no trip to reset.")
            self._executor.check(job)
            await self._stops.wait_until_clear()
            silence = self._drive.description.reset_silence
            if silence > 0:
                job.expect_silence()
            acknowledged = await self._executor.write(job, Reset())
        return await self._executor.watch(
            lambda seen: seen.state is not State.FAULTED,
            "clear its trip",
            acknowledged,
            self._timeout + silence,
            through_silence=silence > 0,
        )

    async def _switch(self, job: Job, command: SetSwitch) -> Result:
        signal = self._drive.description.own.get(command.switch)
        if signal is None:
            raise Refusal(Reason.UNSUPPORTED, f"{self._name} no longer has {command.switch}.")
        if job.rule.barred_by:
            await self._look_first(job)
        async with self._executor.while_fresh(job):
            acknowledged = await self._executor.write(job, command)
        if signal.type is bool:
            value = "on" if command.value else "off"
        else:
            value = f"{command.value:.10g} {signal.unit}".strip()
        return await self._executor.watch(
            lambda seen: signal.same(seen.values.get(command.switch), command.value),
            f"set {command.switch} to {value}",
            acknowledged,
            self._timeout,
        )
