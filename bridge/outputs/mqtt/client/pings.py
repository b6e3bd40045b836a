"""The answers to pings prove how far the broker has read, and how old a message can be."""

import time
from collections import deque
from collections.abc import Callable


class Pings:
    def __init__(self, clock: Callable[[], float]) -> None:
        self.answered = 0
        self._clock = clock
        self._open: deque[tuple[float, float]] = deque()  # when each was sent, by both clocks
        self._last_answered = self._now()

    @property
    def unanswered(self) -> int:
        return len(self._open)

    @property
    def lag(self) -> float:
        """The most seconds that a message arriving now can have spent on its way from the broker.

        It follows the answer to a ping, so the broker sent it after that ping left here. The wall
        clock counts too, because the monotonic one stops while a machine is suspended.
        """
        monotonic, wall = self._last_answered
        return max(self._clock() - monotonic, time.time() - wall)

    def waited(self, heard: float) -> float:
        """Seconds without an answer: since the oldest open ping, or `heard` if that is later."""
        return self._clock() - max(heard, self._open[0][0]) if self._open else 0.0

    def connect_sent(self) -> None:
        """No message from the broker can be older than the CONNECT."""
        self._last_answered = self._now()

    def sent(self) -> int:
        """What `answered` will be, with the answer to this one."""
        self._open.append(self._now())
        return self.answered + len(self._open)

    def pong(self) -> None:
        if self._open:
            self._last_answered = self._open.popleft()
            self.answered += 1

    def _now(self) -> tuple[float, float]:
        return self._clock(), time.time()
