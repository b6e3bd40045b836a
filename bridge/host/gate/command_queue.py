"""A bounded queue of one drive's requests, which are carried out one after another."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace

from bridge.buses.guard import Guard
from bridge.buses.scheduling import Priority, begin_operation
from bridge.host.gate.context import DriveContext
from bridge.host.gate.policy import Rule
from bridge.model.clock import loop_time
from bridge.model.commands import Reason, Refusal, Request, Result, Status
from bridge.model.contract import LinkError, NotSent, Rejected

log = logging.getLogger(__name__)

_TICK = 0.25  # seconds
DEPTH = 32

# It runs when the request's turn comes, before the line is taken. It may raise Refusal.
Precondition = Callable[[], Awaitable[None]]


@dataclass(slots=True)
class Job:
    """One request, from when it is queued until it has its result."""

    request: Request
    rule: Rule
    result: asyncio.Future[Result]
    asked_at: float  # on the event loop's clock
    clock_at: float  # the same moment on `Feedback.clock`, which leaves out waits for the line
    precondition: Precondition | None = None
    sent: bool = False  # something may have been written, so it can no longer be "refused"
    expects_silence: bool = False  # it reboots the drive, so going offline does not end it
    _longest_stall: float = 0.0  # of the event loop, until `_ticked_at`
    _ticked_at: float = math.inf

    def watch_for_stalls(self) -> None:
        """`Feedback.clock` would take a stall of the whole bridge for a wait for the line."""
        if not self.result.done():
            self._longest_stall, self._ticked_at = self.stalled_for(), loop_time()
            asyncio.get_running_loop().call_later(_TICK, self.watch_for_stalls)

    def stalled_for(self) -> float:
        return max(self._longest_stall, loop_time() - self._ticked_at - _TICK)

    def finish(self, result: Result) -> None:
        if not self.result.done():
            self.result.set_result(result)

    async def write(
        self, writing: Awaitable[None], priority: Priority, drive: str, guard: Guard | None = None
    ) -> bool:
        """Run one write, and say whether the drive acknowledged it. It is never sent twice."""
        operation = begin_operation(priority)
        operation.guard = guard or operation.guard
        sent_before, self.sent = self.sent, True
        try:
            await writing
        except Refusal:
            self.sent = sent_before
            raise
        except LinkError as error:
            if isinstance(error, NotSent) and not operation.requests:
                self.sent = sent_before
                raise Refusal(Reason.OFFLINE, f"{drive} is out of reach: {error}.") from None
            return False
        return True

    def expect_silence(self) -> None:
        self.expects_silence = True

    def give_up(self, reason: Reason, message: str, if_sent: Status) -> None:
        """End it as refused if nothing was written, and otherwise with the status `if_sent`."""
        self.finish(Result(if_sent if self.sent else Status.REFUSED, reason, message))

    def expire(self, message: str) -> Refusal:
        """End it because its time is up. The caller raises the returned Refusal."""
        self.give_up(Reason.EXPIRED, message, Status.UNCONFIRMED)
        return Refusal(Reason.EXPIRED, message)


class CommandQueue:
    def __init__(self, context: DriveContext, perform: Callable[[Job], Awaitable[Result]]) -> None:
        self._name = context.drive_state.name
        self._perform = perform
        self._tasks = context.tasks
        self._clock = context.feedback.clock
        self._waiting: deque[Job] = deque()
        self._current: tuple[Job, asyncio.Task[None]] | None = None

    @property
    def jobs(self) -> list[Job]:
        """The one under way, and then those that wait."""
        return [*(self._current[:1] if self._current else ()), *self._waiting]

    def add(
        self, request: Request, rule: Rule, precondition: Precondition | None = None
    ) -> asyncio.Future[Result]:
        if len(self._waiting) >= DEPTH:
            raise Refusal(Reason.BUSY, f"{DEPTH} requests wait for {self._name}. Send fewer.")
        loop = asyncio.get_running_loop()
        job = Job(request, rule, loop.create_future(), loop.time(), self._clock(), precondition)
        if rule.energises:
            job.watch_for_stalls()
        self._waiting.append(job)
        if self._current is None:
            self._begin_next()
        return job.result

    def interrupt(
        self, which: Callable[[Rule], bool], reason: Reason, message: str, if_sent: Status
    ) -> None:
        """End the jobs that `which` selects. A write that still waits for the line is not sent."""
        for job in self.jobs:
            excused = job.expects_silence and job.sent and reason is Reason.OFFLINE
            if which(job.rule) and not excused:
                job.give_up(reason, message, if_sent)
        self._drop_ended()

    def check_again(self, check: Callable[[Job], None]) -> None:
        """End the jobs for which `check` raises Refusal, as `interrupt` does."""
        for job in self.jobs:
            try:
                check(job)
            except Refusal as refusal:
                job.give_up(refusal.reason, str(refusal), Status.UNCONFIRMED)
        self._drop_ended()

    def _drop_ended(self) -> None:
        self._waiting = deque(job for job in self._waiting if not job.result.done())
        if self._current and self._current[0].result.done():
            self._current[1].cancel()

    async def drained(self) -> None:
        while self._current:
            await asyncio.wait([self._current[1]])

    def _begin_next(self, _: object = None) -> None:
        self._current = None
        if self._waiting:
            job = self._waiting.popleft()
            task = self._tasks.spawn(self._carry_out(job))
            task.add_done_callback(self._begin_next)
            self._current = job, task

    async def _carry_out(self, job: Job) -> None:
        try:
            if job.precondition:
                await job.precondition()
            job.finish(await self._perform(job))
        except Refusal as refusal:
            job.finish(
                replace(refusal.result, status=Status.FAILED) if job.sent else refusal.result
            )
        except Rejected as error:
            job.finish(Result(Status.FAILED, Reason.REJECTED, f"{self._name} said no: {error}."))
        except LinkError as error:
            message = f"{self._name} did not answer: {error}."
            job.finish(Result(Status.UNCONFIRMED, Reason.NO_REPLY, message))
        except Exception as error:
            log.exception("%s of %s failed.", job.request.command.name, self._name)
            job.give_up(Reason.INTERNAL, f"The bridge failed: {error!r}.", Status.UNCONFIRMED)
