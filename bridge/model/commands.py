"""The commands that clients send to a drive, and their results."""

from dataclasses import dataclass
from datetime import datetime
from enum import Enum, IntEnum, StrEnum
from typing import ClassVar

from bridge.model.parameters import Number
from bridge.model.readings import Direction


@dataclass(frozen=True, slots=True)
class Start:
    """Starts the motor, as last set or as given."""

    name: ClassVar[str] = "start"
    direction: Direction | None = None
    frequency: float | None = None


class StopMode(Enum):
    RAMP = "stop"
    QUICK = "quick_stop"
    COAST = "coast"


@dataclass(frozen=True, slots=True)
class Stop:
    """Stops on the ramp, on the fast ramp, or by cutting the output."""

    mode: StopMode = StopMode.RAMP

    @property
    def name(self) -> str:
        return self.mode.value


@dataclass(frozen=True, slots=True)
class Reset:
    """Resets a trip. It never starts the motor."""

    name: ClassVar[str] = "reset"


@dataclass(frozen=True, slots=True)
class SetFrequency:
    """Sets the frequency, in Hz. It neither starts nor stops."""

    name: ClassVar[str] = "set_frequency"
    frequency: float


@dataclass(frozen=True, slots=True)
class SetDirection:
    """Sets the direction, `"forward"` or `"reverse"`."""

    name: ClassVar[str] = "set_direction"
    direction: Direction


@dataclass(frozen=True, slots=True)
class Jog:
    """Runs at jog speed, and ends by itself."""

    name: ClassVar[str] = "jog"
    direction: Direction
    seconds: float


@dataclass(frozen=True, slots=True)
class SetSwitch:
    """Sets one of the drive's `switches`, or a writable [signal](signals.md)."""

    name: ClassVar[str] = "set"
    switch: str
    value: Number


@dataclass(frozen=True, slots=True)
class ReadParameter:
    """Reads the parameter that a string names. The result has `value`."""

    name: ClassVar[str] = "read_parameter"
    parameter: str


@dataclass(frozen=True, slots=True)
class WriteParameter:
    """Writes a [parameter](parameters.md). `persist` keeps it through a power cycle."""

    name: ClassVar[str] = "write_parameter"
    parameter: str
    value: Number
    persist: bool = False
    force: bool = False


@dataclass(frozen=True, slots=True)
class Heartbeat:
    """Says that this client [is alive](supervision.md)."""

    name: ClassVar[str] = "heartbeat"


@dataclass(frozen=True, slots=True)
class Lock:
    """Sets [a maintenance lock](commanders.md#a-maintenance-lock)."""

    name: ClassVar[str] = "lock"
    reason: str


@dataclass(frozen=True, slots=True)
class Unlock:
    """Lifts the client's own lock, or that of `holder`."""

    name: ClassVar[str] = "unlock"
    holder: str | None = None  # whose lock, if not the client's own


@dataclass(frozen=True, slots=True)
class TakeControl:
    """Makes the client [the drive's owner](commanders.md#one-owner)."""

    name: ClassVar[str] = "take_control"


@dataclass(frozen=True, slots=True)
class ReleaseControl:
    """Lets others command the drive again."""

    name: ClassVar[str] = "release_control"


Command = (
    Start
    | Stop
    | Reset
    | SetFrequency
    | SetDirection
    | Jog
    | SetSwitch
    | ReadParameter
    | WriteParameter
    | Heartbeat
    | Lock
    | Unlock
    | TakeControl
    | ReleaseControl
)


class Role(IntEnum):
    """Each role may do all that those before it may."""

    NONE = 0
    VIEWER = 1
    OPERATOR = 2
    ENGINEER = 3

    def __str__(self) -> str:
        return self.name.lower()


@dataclass(frozen=True, slots=True)
class Request:
    command: Command
    role: Role
    origin: str  # who asks, for events and the log: "mqtt", "opcua anonymous@10.0.0.7"
    id: str | None = None
    expires: datetime | None = None
    # Identifies the connection, if the command comes from a write to a tag. A client may repeat
    # such a write at every scan.
    holder: str | None = None
    client: str | None = None  # identifies the client across connections; `origin` if left out
    at_rest: bool = False  # write a parameter only if a fresh poll shows the motor stopped
    outside_areas: bool = False  # the drive is not in the client's areas, so `role` was lowered
    late: bool = False  # it was held up on its way, so it does not show that its sender is alive


class Status(StrEnum):
    DONE = "done"
    """The drive was seen to do it. A stop is done when the motor has stopped, or is seen slowing at
    the end of `command_timeout`."""
    REFUSED = "refused"
    """Nothing was written."""
    FAILED = "failed"
    """The drive said no, or did not do it."""
    UNCONFIRMED = "unconfirmed"
    """It may or may not have been carried out. Look at the state."""


class Reason(StrEnum):
    MALFORMED = "malformed"
    """The request is not understood."""
    UNKNOWN_DRIVE = "unknown_drive"
    """The bridge has no drive of that name."""
    UNKNOWN_PARAMETER = "unknown_parameter"
    """The drive has no such parameter."""
    UNSUPPORTED = "unsupported"
    """The drive or its bus has no such command."""
    NOT_PERMITTED = "not_permitted"
    """The role is too low, `write_parameters` is off, or `commanded_by` lacks this output."""
    CONTROL_OFF = "control_off"
    """The drive is only watched: its `control` is `"off"`."""
    DISABLED = "disabled"
    """The drive has [`enabled = false`](config.md#a-disabled-drive). A stop is refused too."""
    LOCKED = "locked"
    """The drive has [a maintenance lock](commanders.md#a-maintenance-lock)."""
    OWNED = "owned"
    """The drive has [another owner](commanders.md#one-owner)."""
    PROTECTED = "protected"
    """The parameter may not be written, or needs `force` (rule 9)."""
    OUT_OF_RANGE = "out_of_range"
    """The value is out of range (rule 7)."""
    RETAINED = "retained"
    """The message has MQTT's retain flag (rule 3)."""
    EXPIRED = "expired"
    """The request is too old, or could not be written in time (rule 3)."""
    REPEATED = "repeated"
    """It is not a fresh request, such as a `Run` tag that is held true (rule 3)."""
    BUSY = "busy"
    """32 commands, or 32 parameter requests, already wait for this drive; or it is jogging."""
    EEPROM_BUDGET = "eeprom_budget"
    """The parameter's `eeprom_writes_per_day` are used up (rule 10)."""
    REVERSE_BARRED = "reverse_barred"
    """The config [allows no reverse](limits.md#no-reverse)."""
    TOO_SOON = "too_soon"
    """The drive's [`min_off_time`](limits.md#starts) has not passed. It comes with `retry_at`."""
    TOO_MANY_STARTS = "too_many_starts"
    """The drive has had its [`max_starts_per_hour`](limits.md#starts). It comes with `retry_at`."""
    OFFLINE = "offline"
    """The drive is offline."""
    FAULTED = "faulted"
    """The drive has tripped."""
    NOT_READY = "not_ready"
    """The drive is not ready."""
    LOCAL = "local"
    """The drive is in local mode."""
    SUPERSEDED = "superseded"
    """A stop overtook it, or a setting sent with the start did not work."""
    SHUTTING_DOWN = "shutting_down"
    """The bridge is ending, or is reloading this drive's config."""
    REJECTED = "rejected"
    """The drive said no."""
    NO_EFFECT = "no_effect"
    """The drive did nothing."""
    NO_REPLY = "no_reply"
    """The drive did not answer."""
    INTERNAL = "internal"
    """The bridge has a bug, or can't save a record such as a jog's stop or a start's id."""


@dataclass(frozen=True, slots=True)
class Result:
    status: Status
    reason: Reason | None
    message: str
    value: Number | None = None
    old: Number | None = None  # of a parameter, before it was written
    retry_at: datetime | None = None  # of a start that a limit bars: when one will be taken


class Refusal(Exception):
    """A request that is refused before anything is written to the drive."""

    def __init__(self, reason: Reason, message: str, retry_at: datetime | None = None) -> None:
        super().__init__(message)
        self.reason = reason
        self.result = Result(Status.REFUSED, reason, message, retry_at=retry_at)
