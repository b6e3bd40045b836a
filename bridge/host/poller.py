"""Polling one drive, and deciding whether it is online.

Each drive has one task, `Poller.run`. It polls every `poll` seconds, and faster while a command
waits to see its effect. A drive goes offline after MISSES failed polls in a row, or when its
readings get too old. Time that a poll waits for the line, behind our own other requests, is not the
drive's fault and does not count. Once it may be cut off, the wait behind timeouts does.
"""

import asyncio
import contextlib
import logging
import math
import re
from datetime import UTC, datetime

from bridge.buses.overheard import NotHeard
from bridge.buses.scheduling import LONGEST_RESERVATION, Operation, Priority, begin_operation
from bridge.host.adapter_runner import AdapterRunner
from bridge.host.bus import HostedBus
from bridge.host.drive_state import DriveState
from bridge.host.feedback import Feedback
from bridge.host.tasks import SHORTEST_WAIT
from bridge.model.commands import Refusal
from bridge.model.contract import LinkError, NotSent, Rejected
from bridge.model.readings import MOTOR_READINGS, NOT_YET, Snapshot, State, Value

MISSES = 3
_RETRY_SECONDS = 0.25  # after a missed poll
_OFFLINE_SECONDS = 0.5  # between tries of an offline drive
_HURRIED_SECONDS = 0.02  # between polls while a command waits for its feedback
# On a full line, a poll that only watches a command is followed by a pause: this many times the
# poll's own length, up to so many seconds.
_PAUSE_FACTOR, _LONGEST_PAUSE = 2, 1.0
_LEAST_MAX_AGE = 2.0  # readings may always be this old
_LATE_AT_LEAST = 0.1  # a poll that waits less than this does not show that the line is full
_BYTES_AND_NUMBERS = re.compile(r"(\b[0-9a-f]{2}\b ?)+(\.\.\.)?|\d+")


def _kind(reason: str | None) -> str:
    """Without what differs from one bad reply to the next, such as its transaction id."""
    return _BYTES_AND_NUMBERS.sub("", reason or "")


class Poller:
    def __init__(
        self, drive: DriveState, feedback: Feedback, runner: AdapterRunner, bus: HostedBus
    ) -> None:
        self._drive = drive
        self._feedback = feedback
        self._runner = runner
        self._retries = bus.offline_retries
        self._timeout = bus.settings.timeout
        self._phase = bus.poll_phase
        self._tally = bus.wire.tally
        self._loop = asyncio.get_running_loop()
        self._operation = Operation(Priority.ROUTINE)
        self._sleep: asyncio.Future[None] | None = None
        self._sleep_timer: asyncio.TimerHandle | None = None
        self._watchdog: asyncio.TimerHandle | None = None
        self._began_at = 0.0
        self._state_since = -math.inf  # when the poll began that saw the last change of state
        self._ended = 0.0, 0  # when the last poll ended, and the drive's requests until then
        self._misses = 0
        self._last_error = ""
        self._usage = runner.usage
        self._requests_before: int | None = None  # the drive's count when this poll began
        self._waited = 0.0  # for the line, by earlier polls since the last that was published
        self._silent_before = 0.0  # the line's time on timeouts, until that published poll
        feedback.connect_poller(self._hurry, self._is_unsent)

    @property
    def has_missed(self) -> bool:
        return self._misses > 0

    async def run(self) -> None:
        drive, poll = self._drive, self._drive.settings.poll
        due = self._loop.time() - self._phase * poll
        try:
            while True:
                awaited, online = self._feedback.wanted, drive.snapshot.online
                if online or awaited or drive.snapshot.offline_reason == NOT_YET:
                    priority = Priority.AWAITED if awaited else Priority.ROUTINE
                    await self._poll(begin_operation(priority, survey=not online))
                else:
                    async with self._retries.turn(drive.name) as operation:
                        await self._poll(operation)
                if not drive.snapshot.online:
                    await asyncio.sleep(
                        _RETRY_SECONDS if self._feedback.wanted else _OFFLINE_SECONDS
                    )
                    continue
                began = self._began_at
                if self._misses:
                    due = began + min(poll, _RETRY_SECONDS)
                elif began >= due - 1e-3:
                    if online:
                        self._tally.polled(
                            max(0, self._loop.time() - self._operation.line_seconds - due)
                        )
                    # Stay on the schedule, but skip the polls that are already overdue.
                    due += poll * (1 + max(0, began - due) // poll)
                await self._sleep_until_next_poll(due)
        finally:
            if self._watchdog:
                self._watchdog.cancel()
            self._retries.stopped_answering(drive.name)

    async def _poll(self, operation: Operation) -> None:
        drive, feedback, runner = self._drive, self._feedback, self._runner
        self._began_at = self._loop.time()
        self._waited += self._operation.waited
        self._operation, operation.late_after = operation, max(drive.settings.poll, _LATE_AT_LEAST)
        try:
            if not drive.snapshot.online:
                await self._identify()
            feedback.poll_begins()
            spent_before, operation.heard_at = operation.line_seconds, None
            operation.recalled.clear()
            operation.overheard_at = math.inf
            self._requests_before = self._usage.requests
            try:
                values = await runner.run(runner.adapter.poll())
            finally:
                self._requests_before = None
            if not isinstance(values.get("state"), State) or values["state"] is State.OFFLINE:
                raise LinkError("its adapter reported no state")
            spent = operation.line_seconds - spent_before
            if operation.heard_at is not None and self._too_old(values, operation.heard_at, spent):
                return
            drive.set_description(runner.adapter.description)
            if operation.overheard_at < math.inf:
                self._publish_overheard(values, operation)
            else:
                drive.publish_poll(values, self._ages(values, operation, self._began_at))
        except (LinkError, Rejected, Refusal) as error:
            self._missed(error)
            return
        except Exception as error:
            self._missed(runner.bug(error))
            return
        self._misses = 0
        self._last_error = ""
        # The next poll adds this one's wait, which must not count: it came before the publishing.
        self._waited, self._silent_before = -operation.waited, self._tally.silent_seconds
        self._retries.answered(drive.name, spent)
        if self._watchdog is None:
            self._watchdog = self._loop.call_later(_LEAST_MAX_AGE, self._check_freshness)
        feedback.polled()

    def _publish_overheard(self, values: dict[str, Value], operation: Operation) -> None:
        """On a tap each reading has the time of its reply, and the poll that of the newest."""
        times = operation.recalled = (
            dict.fromkeys(values, operation.overheard_at) | operation.recalled
        )
        newest = max(at for name, at in times.items() if values.get(name) is not None)
        # A master reads the frequency with the state. A PLC may read it far less often.
        ages = self._ages(values, operation, newest, MOTOR_READINGS | {"frequency"})
        self._drive.publish_poll(values, ages, self._loop.time() - newest)

    def _ages(
        self,
        values: dict[str, Value],
        operation: Operation,
        since: float,
        of_motor: frozenset[str] = MOTOR_READINGS,
    ) -> dict[str, float]:
        """The age of each reading that the adapter recalled from before `since`.

        A reading of the motor from before the last change of state is removed from `values`.
        """
        if self._drive.snapshot.state not in (values["state"], State.OFFLINE):
            self._state_since = operation.recalled.get("state", self._began_at)
        ages = {}
        for name, read_at in operation.recalled.items():
            if name in of_motor and read_at < self._state_since:
                values.pop(name, None)
            elif read_at < since and values.get(name) is not None:
                ages[name] = self._loop.time() - read_at
        return ages

    def _is_unsent(self) -> bool:
        queue = self._usage.queue
        if queue is None or self._requests_before != self._usage.requests:
            return False
        return any(operation is self._operation for operation, _ in queue.waiting)

    async def _identify(self) -> None:
        # Drives take turns request by request, or a link-loss timer could run out in the meantime.
        self._operation.interleaved = True
        self._operation.first = self._drive.snapshot.offline_reason == NOT_YET
        try:
            with contextlib.suppress(NotHeard):  # a tap can't ask a drive what it is
                await self._runner.run(self._runner.adapter.identify())
        except Rejected:
            self._feedback.identified(recognised=False)
            raise
        finally:
            self._operation.interleaved = False
        self._feedback.identified(recognised=True)

    def _too_old(self, values: dict[str, Value], heard_at: float, spent: float) -> bool:
        """Whether the poll was delayed for so long that its first readings are out of date.

        If our own queue caused that, it is only dropped. Otherwise this raises LinkError: a miss.
        """
        age = self._loop.time() - heard_at
        if age <= _LEAST_MAX_AGE or age <= self._max_age():
            return False
        if self._operation.survey and age <= MISSES * spent:
            return False  # it was offline, so `_max_age` leaves out its own time. It may be slow
        self._feedback.polled_late(
            Snapshot(datetime.now(UTC), self._drive.ratings.complete(values))
        )
        if age - self._operation.waited <= self._max_age():
            return True
        raise LinkError(f"its poll was held up, and what it had read was {age:.1f} s old")

    def _missed(self, error: Exception) -> None:
        self._misses += 1
        known, self._last_error = self._last_error, str(error).rstrip(".")
        reason = self._last_error
        if reason.startswith("no reply") and not isinstance(error, NotSent):
            reason += self._retries.hint(self._drive.name)
        snapshot = self._drive.snapshot
        if snapshot.online or snapshot.offline_reason == NOT_YET:
            if self._misses >= MISSES or not snapshot.online:
                self._go_offline(reason)
            return
        if reason.startswith("no valid reply") and _kind(reason) == _kind(snapshot.offline_reason):
            return
        self._drive.publish_offline(reason)
        if known != self._last_error:
            self._drive.link_log.say(
                logging.WARNING, f"{self._drive.name} is still offline: {reason}."
            )

    def _max_age(self) -> float:
        """How old the readings may get before the drive counts as offline."""
        # On a full line, a round of all its drives takes longer than `poll`.
        period = max(self._drive.settings.poll, self._retries.round_seconds)
        return max(MISSES * (period + self._timeout), _LEAST_MAX_AGE)

    def _check_freshness(self) -> None:
        """The watchdog for a poll that hangs. Such a poll counts no miss, but the readings age."""
        age = self._loop.time() - self._feedback.answered_at
        queued = self._waited + self._loop.time() - self._operation.clock()
        if self._may_be_cut_off():
            # Others' timeouts then count as age. Its own are not in `queued`.
            silent = self._tally.silent_seconds - self._silent_before - self._misses * self._timeout
            queued = max(0.0, queued - max(0.0, silent))
        if (left := self._max_age() - age + queued) <= 1e-3:
            self._go_offline(self._last_error or f"nothing was heard from it for {age:.1f} s")
        else:
            latest = _RETRY_SECONDS if self._tally.unanswered > 1 else _LEAST_MAX_AGE
            self._watchdog = self._loop.call_later(
                min(max(left, SHORTEST_WAIT), latest), self._check_freshness
            )

    def _may_be_cut_off(self) -> bool:
        """It has missed a poll, or the line has been silent for so long that it was due for one."""
        # The queue asks each drive once. The rest is for trials and the search for offline drives.
        return self._misses > 0 or self._tally.unanswered > 1.25 * self._retries.most_online + 2

    def _go_offline(self, reason: str) -> None:
        if self._watchdog:
            self._watchdog.cancel()
            self._watchdog = None
            self._retries.stopped_answering(self._drive.name)
        self._drive.publish_offline(reason)
        self._feedback.went_offline()

    async def _sleep_until_next_poll(self, due: float) -> None:
        usage, feedback = self._usage, self._feedback
        self._ended = self._loop.time(), usage.requests
        when = self._next_at(due, hurried=feedback.wanted)
        self._waited += max(0.0, when - max(due, self._loop.time()))  # we left the line to others
        await self._sleep_until(when)
        # A poll begun now would be too early to confirm the command, and would hold it up.
        latest = self._loop.time() + LONGEST_RESERVATION
        while usage.owns_line and usage.line_is_full and not feedback.wanted:
            if (now := self._loop.time()) >= latest:
                break
            await self._sleep_until(now + _HURRIED_SECONDS)
            self._waited += self._loop.time() - now

    async def _sleep_until(self, when: float) -> None:
        self._sleep = self._loop.create_future()
        self._sleep_timer = self._loop.call_later(max(0.0, when - self._loop.time()), self._wake)
        try:
            await self._sleep
        finally:
            self._sleep_timer.cancel()
            self._sleep = None

    def _wake(self) -> None:
        if self._sleep and not self._sleep.done():
            self._sleep.set_result(None)

    def _next_at(self, due: float, *, hurried: bool) -> float:
        usage, operation, (ended_at, requests) = self._usage, self._operation, self._ended
        when = min(due, self._began_at + _HURRIED_SECONDS) if hurried else due
        watching = operation.priority is Priority.AWAITED and usage.requests == requests
        if watching and usage.line_is_full and not usage.owns_line:
            # Watching a motor ramp down must not take half of the line from the other drives.
            return max(
                when,
                ended_at + min(_PAUSE_FACTOR * operation.line_seconds, _LONGEST_PAUSE),
            )
        return when

    def _hurry(self) -> None:
        """A command waits for feedback: raise the priority of this poll, or begin the next soon."""
        if not self._sleep:
            self._operation.priority = Priority.AWAITED
        elif self._sleep_timer:
            wait = self._next_at(math.inf, hurried=True) - self._loop.time()
            self._sleep_timer.cancel()
            self._sleep_timer = self._loop.call_later(max(0.0, wait), self._wake)
