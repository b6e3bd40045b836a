"""A time limit that is set often and seldom reached."""

import asyncio
import contextvars
import math
from collections.abc import Callable

_TICK = 0.001  # loops round a timer to milliseconds


class Deadline:
    """Its timer is left running and looks again when it fires, which is cheaper than a new one."""

    def __init__(self, reached: Callable[[], None]) -> None:
        self._reached = reached
        self._loop = asyncio.get_running_loop()
        self._at = math.inf
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf

    def set(self, seconds: float) -> None:
        """From now, in place of the one that stands."""
        self._at = self._loop.time() + seconds
        if self._at < self._timer_at:
            self._start_timer(seconds)

    def clear(self) -> None:
        self._at = math.inf

    def _start_timer(self, seconds: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer_at = self._at
        # It outlives the operation that started it, so it takes none of that one's context.
        self._timer = self._loop.call_later(seconds, self._look, context=contextvars.Context())

    def _look(self) -> None:
        fired_for, self._timer, self._timer_at = self._timer_at, None, math.inf
        if self._at == math.inf:
            return
        if self._at > fired_for:
            # Even if it has passed: after a stall, what has come meanwhile is read first.
            self._start_timer(max(self._at - self._loop.time(), _TICK))
        else:
            self.clear()
            self._reached()
