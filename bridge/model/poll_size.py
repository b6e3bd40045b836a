"""How much a drive's poll puts on a serial line, for estimating what the line can deliver."""

import math
from dataclasses import dataclass

from bridge.model.readings import Pace


@dataclass(frozen=True, slots=True, kw_only=True)
class PollSize:
    """Each number is one transaction, in characters: the request, the reply and their gaps."""

    usual: tuple[float, ...]  # on a line that is not full
    every_round: tuple[float, ...]  # on a full line
    in_turn: tuple[float, ...] = ()  # on a full line, each poll makes at least one of these
    constants: tuple[float, ...] = ()  # in turn too, but less often
    stale_after: float = 0.0  # seconds after which a value that is read in turn is unknown
    most_in_turn: int | None = None  # per poll, even if values become too old
    seldom: tuple[tuple[float, Pace], ...] = ()  # those that are in few polls, on any line


# Constants seldom change, so on a full line they may be this many times older than readings.
CONSTANT_SLOWNESS = 3
# On a full line a seldom reading is due at DUE of its greatest age. It gets a turn only while
# the other readings are younger than SPARE of theirs, or they would soon need two turns in a poll.
DUE, SPARE = 1 / 3, 0.55
SELDOM_EVERY = 5  # failing that, it gets a turn in one of so many polls


def seldom_per_poll(interval: float) -> int:
    """The most seldom requests in a poll. More could fill a line that has room without them."""
    return math.ceil(interval / 5)


def modbus_read(registers: int) -> float:
    """The size of one Modbus RTU read, as `PollSize` counts it."""
    return 8 + 5 + 2 * registers + 2 * 3.5
