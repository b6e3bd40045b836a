"""The steps that all motion commands share: wait for a turn, check, write, and watch the effect."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable

from bridge.buses.guard import Guard, Readings
from bridge.buses.scheduling import Priority
from bridge.host.drive_state import DriveState
from bridge.host.gate.admission import check_claims, check_expiry, check_online, seconds_left
from bridge.host.gate.command_queue import Job
from bridge.host.gate.context import DriveContext
from bridge.host.gate.policy import OVERTAKEN, Bar, check_not_slowing, check_state
from bridge.host.gate.stop_delivery import StopDelivery
from bridge.model.commands import Reason, Refusal, Result, Status
from bridge.model.contract import Action, Steer
from bridge.model.readings import Snapshot

# A wait for a full line does not count against `command_timeout`. But after this many seconds a
# command is no longer what someone just asked for.
LONGEST_WAIT = 60.0

_TREND_SECONDS = 0.2


class LastCheck(Guard):
    """The bus asks this just before each write of a command, and sends nothing if it raises."""

    def __init__(
        self, drive: DriveState, stops: StopDelivery, job: Job, *, energises: bool
    ) -> None:
        self._drive = drive
        self._stops = stops
        self._job = job
        self._energises = energises
        self._stop_count = stops.count

    def before_write(self) -> None:
        if not self._energises:
            return
        if self._job.result.done() or self._stops.count != self._stop_count:
            raise Refusal(Reason.SUPERSEDED, OVERTAKEN)
        if (stall := self._job.stalled_for()) > self._drive.settings.command_timeout:
            raise self._job.expire(f"The bridge was held up for {stall:.0f} s. Send it again.")
        check_claims(self._job.request, self._job.rule, self._drive)
        # Not the other bars: this command's own earlier writes may have changed those states.
        self._check(self._drive.snapshot.values, Bar.TRIPPED | Bar.LOCAL)

    def saw(self, readings: Readings) -> None:
        self._check(readings, Bar.UNFIT)

    async def before_renewing_run(
        self, look: Callable[[], Awaitable[Readings]], *, must_hold_speed: bool = False
    ) -> None:
        before = await look()
        await asyncio.sleep(_TREND_SECONDS)
        now = await look()
        check_not_slowing(
            self._drive.name, before, now, writes=True, must_hold_speed=must_hold_speed
        )

    def _check(self, seen: Readings, bars: Bar) -> None:
        drive = self._drive
        check_state(drive.name, drive.description, bars & self._job.rule.barred_by, seen)


class Executor:
    def __init__(self, context: DriveContext, stops: StopDelivery) -> None:
        self._drive = context.drive_state
        self._name = context.drive_state.name
        self._feedback = context.feedback
        self._runner = context.runner
        self._stops = stops

    def check(self, job: Job) -> None:
        """Refuse the job if the latest poll shows a state that bars it."""
        drive = self._drive
        check_online(drive)
        check_claims(job.request, job.rule, drive)
        bars, jogging = job.rule.barred_by, self._stops.jogging
        check_state(drive.name, drive.description, bars, drive.snapshot.values, jogging=jogging)

    @contextlib.asynccontextmanager
    async def while_fresh(self, job: Job) -> AsyncIterator[None]:
        """Wait until no stop is owed, and end the block when the request gets too old to write."""
        if job.rule.stops:
            yield
            return
        check_expiry(job.request)
        timeout, now = self._drive.settings.command_timeout, asyncio.get_running_loop().time()
        left = job.clock_at + timeout - self._feedback.clock()
        at_most = min(job.asked_at + max(timeout, LONGEST_WAIT) - now, seconds_left(job.request))
        try:
            if min(left, at_most) <= 0:
                raise TimeoutError
            async with asyncio.timeout(at_most), self._feedback.timeout(left):
                await self._stops.wait_until_clear()
                yield
        except TimeoutError:
            cause = "a stop is not yet confirmed" if self._stops.owed else "the line is busy"
            message = f"{self._name}'s turn did not come in time: {cause}. Send it again."
            raise job.expire(message) from None

    async def write(self, job: Job, action: Action) -> bool:
        """Hand the action to the adapter, and say whether the drive acknowledged it."""
        turns = isinstance(action, Steer) and action.direction is not None
        guard = LastCheck(self._drive, self._stops, job, energises=job.rule.energises or turns)
        operation = self._runner.run(self._runner.adapter.command(action))
        priority = Priority.STOP if job.rule.stops else Priority.COMMAND
        return await job.write(operation, priority, self._name, guard)

    async def watch(
        self,
        reached: Callable[[Snapshot], bool],
        what: str,
        acknowledged: bool,
        seconds: float,
        *,
        through_silence: bool = False,
    ) -> Result:
        """Judge a write by the polls that follow it, for up to `seconds`.

        `what` completes "The drive was seen to ...".
        """
        polls = 0
        async for snapshot in self._feedback.watch(seconds, through_silence):
            if snapshot.online and reached(snapshot):
                return Result(Status.DONE, None, f"{self._name} was seen to {what}.")
            polls += 1
        if acknowledged and polls and self._drive.snapshot.online:
            message = f"{self._name} did not {what} within {seconds:g} s."
            return Result(Status.FAILED, Reason.NO_EFFECT, message)
        message = f"{self._name} did not answer, and was not seen to {what}."
        return Result(Status.UNCONFIRMED, Reason.NO_REPLY, message)
