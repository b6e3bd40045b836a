"""Where the poller and the gate meet: a command is judged only by polls that began after it.

The poller reports each poll here. The gate waits for the next one with `next` or `watch`, and that
makes the poller hurry.
"""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager

from bridge.buses.scheduling import LineUsage
from bridge.host.drive_state import DriveState
from bridge.host.tasks import TimeLimit
from bridge.model.clock import loop_time
from bridge.model.readings import NOT_YET, Snapshot


class Feedback:
    def __init__(self, drive: DriveState, usage: LineUsage) -> None:
        self.polls_begun = 0
        self.last_answered = 0  # the number of the latest poll that was answered
        self.answered_at = 0.0
        self.recognised = False  # the device that last answered at its address is of its family
        self._drive = drive
        self._usage = usage
        self._hurry: Callable[[], None] = lambda: None
        self._is_unsent: Callable[[], bool] = lambda: False
        self._on_poll: Callable[[], None] = lambda: None
        self._on_late_poll: Callable[[Snapshot], None] = lambda snapshot: None
        self._identify_first = False
        self._waiting: list[asyncio.Future[None]] = []

    def connect_poller(self, hurry: Callable[[], None], is_unsent: Callable[[], bool]) -> None:
        """`is_unsent` says that the poll under way has sent nothing yet, so it counts as new."""
        self._hurry, self._is_unsent = hurry, is_unsent

    def connect_gate(
        self, on_poll: Callable[[], None], on_late_poll: Callable[[Snapshot], None]
    ) -> None:
        self._on_poll, self._on_late_poll = on_poll, on_late_poll

    @property
    def wanted(self) -> bool:
        """Whether a command waits for the next poll."""
        if self._identify_first and self._drive.snapshot.offline_reason == NOT_YET:
            return True
        return bool(self._waiting) and any(not future.done() for future in self._waiting)

    def identify_first(self) -> None:
        """A stop waits for the drive's first answer, so identify it ahead of the other drives."""
        if self._drive.snapshot.offline_reason == NOT_YET:
            self._identify_first = True
            self._hurry()

    async def next(self, through_silence: bool = False) -> Snapshot:
        """Wait for a poll that has not begun yet.

        For an offline drive it returns the offline snapshot at once. With `through_silence` it
        waits for the drive's return instead, as after a reset that reboots it.
        """
        after = self.polls_begun
        if self._is_unsent():  # a poll whose first request still waits counts as not begun
            self.polls_begun += 1

        def must_wait() -> bool:
            return self.last_answered <= after if self._drive.snapshot.online else through_silence

        while must_wait():
            future = asyncio.get_running_loop().create_future()
            self._waiting.append(future)
            self._hurry()
            await future
        return self._drive.snapshot

    def owning_line(self, *, starts: bool) -> AbstractAsyncContextManager[object]:
        """Around a command, from its first request to its confirmation. Entering may wait."""
        return self._usage.owning_line(starts=starts)

    def clock(self) -> float:
        """A clock in seconds that stops while this drive's commands wait for the line."""
        return self._usage.clock()

    def timeout(self, seconds: float) -> AbstractAsyncContextManager[object]:
        """A command's time limit, by `clock`. It raises TimeoutError, as `asyncio.timeout` does."""
        return TimeLimit(seconds, self.clock)

    async def watch(self, seconds: float, through_silence: bool = False) -> AsyncIterator[Snapshot]:
        """Yield each poll until the drive has had `seconds` to act, or is offline.

        The drive also acts while our polls wait for the line. So the first poll that is asked for
        after `seconds` of real time is the last.
        """
        loop = asyncio.get_running_loop()
        last_at, end = loop.time() + seconds, self.clock() + seconds
        while True:
            last = loop.time() >= last_at
            try:
                async with self.timeout(end - self.clock()):
                    snapshot = await self.next(through_silence)
            except TimeoutError:
                return
            yield snapshot
            if last or not snapshot.online:
                return

    def identified(self, *, recognised: bool) -> None:
        self.recognised = recognised

    def poll_begins(self) -> None:
        self.polls_begun += 1

    def polled(self) -> None:
        self.last_answered = self.polls_begun
        self.answered_at = loop_time()
        self._snapshot_changed()

    def polled_late(self, snapshot: Snapshot) -> None:
        """The poll took so long that its readings are not published, and confirm no command."""
        self._on_late_poll(snapshot)

    def went_offline(self) -> None:
        self._snapshot_changed()

    def _snapshot_changed(self) -> None:
        self._on_poll()
        waiting, self._waiting = self._waiting, []
        for future in waiting:
            if not future.done():
                future.set_result(None)
