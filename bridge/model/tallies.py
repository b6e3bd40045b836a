"""Statistics of buses, drives and outputs, which the HTTP output shows as metrics."""

import bisect
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum

from bridge.model.commissioning import Finding

LATENESS_STEPS = (0.005, 0.02, 0.1, 0.5, 2.0)  # seconds


@dataclass(slots=True)
class BusTally:
    requests: int = 0
    timeouts: int = 0
    unanswered: int = 0  # the requests since the last reply, the one under way included
    crc_errors: int = 0  # replies that came, but damaged
    busy_seconds: float = 0.0
    # A histogram of lateness, by LATENESS_STEPS. The last count is for polls later than all steps.
    polls: list[int] = field(default_factory=lambda: [0] * (len(LATENESS_STEPS) + 1))
    late_seconds: float = 0.0
    quirks: dict[str, Finding] = field(default_factory=dict)  # what the bus copes with, by topic
    silent_seconds: float = 0.0  # the line's time that has gone on requests with no reply

    def polled(self, lateness: float) -> None:
        self.polls[bisect.bisect_left(LATENESS_STEPS, lateness)] += 1
        self.late_seconds += lateness


@dataclass(slots=True)
class DriveTally:
    trips: int = 0
    outages: int = 0
    drifted: int = 0  # parameters that differ now because of a change from outside the bridge
    results: Counter[tuple[str, str]] = field(default_factory=Counter)  # by command and status


class Figure(Enum):
    """A metric that some part of the bridge offers. It is a counter if its name ends in TOTAL."""

    CONFIG_IN_FORCE = "1 if the config file is the one that runs, 0 if it was rejected."
    MQTT_CONNECTED = "1 while every connection to the broker is up."
    OUTAGE_BUFFER_MESSAGES = "Samples and events that wait for the broker, in all buffers."
    OUTAGE_BUFFER_DROPPED_TOTAL = "Samples and events that the buffer has dropped."


FigureReaders = dict[Figure, Callable[[], float]]
