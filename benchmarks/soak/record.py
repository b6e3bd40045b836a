"""All that happened in a run. Times are of the monotonic clock, which every process shares."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

STARTS = ("start", "jog")
STOPS = ("stop", "coast", "quick_stop")
MOTOR, BRAKE = "motor", "dc_brake"  # with a signal, all that a command can energise
# The ways to command, and what lies between each client and the gate.
WAYS = {
    "mqtt": ("mqtt", "broker", "[mqtt]", "bridge"),
    "sparkplug": ("sparkplug", "broker", "[mqtt]", "bridge"),
    "opcua": ("opcua", "[opcua]", "bridge"),
    "http": ("http", "[http]", "bridge"),
}
# How each way says that the config has no drive of this name.
NO_SUCH_DRIVE = ("unknown_drive", "BadNodeIdUnknown", "BadNotFound")


class Truth(NamedTuple):
    """A simulated drive, from `time` until its next row."""

    time: float
    reachable: bool = True  # powered, and with a sound way to the bridge
    in_touch: bool = True  # and the bridge is up, and shows it online
    driven: bool = False
    running: bool = False  # this lasts through the ramp down
    tripped: bool = False
    local: bool = False
    hertz: float = 0.0
    ramping: bool = False
    reverse: bool = False
    braked: bool = False
    signal: int | None = None


class MotorStart(NamedTuple):
    drive: str
    after: float
    by: float
    what: str = MOTOR  # or its brake came on, or its signal was written


class Look(NamedTuple):
    """What a client showed as live."""

    time: float
    client: str
    state: str
    hertz: float | None
    signal: int | None = None


class Answer(NamedTuple):
    time: float
    status: str
    reason: str | None


@dataclass
class Order:
    """A command. `way` is a client's name, "keypad", or "supervision" for a silence."""

    id: str
    drive: str
    way: str
    command: str
    sent: float
    answers: list[Answer] = field(default_factory=list)
    hertz: float | None = None  # that it asks for
    reverse: bool | None = None
    switch: str | None = None  # the brake or the signal, if it asks to energise that
    held: bool = False  # a write to a tag that may be held, so that it is only a repeat

    @property
    def energises(self) -> str | None:
        return MOTOR if self.command in STARTS else self.switch

    @property
    def status(self) -> str | None:
        return self.answers[0].status if self.answers else None

    @property
    def by_client(self) -> bool:
        return self.way in WAYS

    def keeps_order_with(self, other: "Order") -> bool:
        """Two clients' commands may arrive in either order, and so may two HTTP requests."""
        return self.way == other.way != "http"


@dataclass
class Bar:
    """A time in which every start that is asked for must be refused."""

    drive: str
    by: str
    began: float
    ended: float = inf


class Told(NamedTuple):
    """An event from the `history` topic."""

    time: float  # at which the bridge says that it happened
    form: dict[str, Any]


@dataclass
class Outage:
    """From a blow until it is seen at work again."""

    who: str
    # "killed" or "stalled"; of the "disk", "full"; of the "buffer" or "locks.bak", "damaged"; of an
    # output such as "[mqtt]", "changed"; of a drive, "renamed" or "removed"
    how: str
    began: float
    ended: float = inf


@dataclass
class Record:
    truth: dict[str, list[Truth]] = field(default_factory=lambda: defaultdict(list))
    looks: dict[str, list[Look]] = field(default_factory=lambda: defaultdict(list))
    events: dict[str, list[Told]] = field(default_factory=lambda: defaultdict(list))
    starts: list[MotorStart] = field(default_factory=list)
    orders: dict[str, Order] = field(default_factory=dict)
    bars: list[Bar] = field(default_factory=list)
    # For each run of the bridge, the time of each history record by its number.
    history: dict[str, dict[int, float]] = field(default_factory=lambda: defaultdict(dict))
    outages: list[Outage] = field(default_factory=list)
    dropped: list[tuple[float, int]] = field(default_factory=list)  # by the `buffer` topic
    memory: list[tuple[float, int]] = field(default_factory=list)  # of the bridge's last life
    happened: Counter[str] = field(default_factory=Counter)
    mishaps: list[str] = field(default_factory=list)  # failures that none of the counts is for
    diary: list[tuple[float, str, str]] = field(default_factory=list)
    began: float = 0.0
    ended: float = inf

    def struck(self, start: float, end: float, *who: str, how: str | None = None) -> bool:
        """Whether one of these processes was out at some time between the two."""
        return any(
            each.who in who
            and how in (None, each.how)
            and each.began <= end
            and start <= each.ended
            for each in self.outages
        )

    def killed(self, start: float, end: float, *who: str) -> bool:
        """Whether the kill itself came between the two."""
        return any(
            each.who in who and each.how == "killed" and start <= each.began <= end
            for each in self.outages
        )
