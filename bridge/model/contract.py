"""The interface of a device family. An adapter knows nothing of outputs, roles or retries."""

from collections.abc import Awaitable, Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, Self, get_args, runtime_checkable

from bridge.model.commands import Command, Jog, Reset, SetSwitch, Stop, StopMode
from bridge.model.commissioning import Need, Sighting
from bridge.model.drive_settings import DriveSettings
from bridge.model.parameters import Number, Parameter, Switch
from bridge.model.poll_size import PollSize
from bridge.model.readings import ALWAYS, READINGS, Direction, Reading, Value
from bridge.model.settings import shown, suggest
from bridge.model.signal_settings import SignalSettings
from bridge.model.signals import Signal, by_name

_COMMANDS = (
    *(kind.name for kind in get_args(Command) if kind is not Stop),
    *(mode.value for mode in StopMode),
)


class LinkError(Exception):
    """The drive gave no usable answer. If this was a write, it may have been carried out."""


class NotSent(LinkError):
    """The request never left, because the port or connection is down."""


class Rejected(Exception):
    """The drive answered, and said no."""


@dataclass(frozen=True, slots=True)
class Steer:
    """Change the frequency, the direction or both. It neither starts nor stops."""

    frequency: float | None = None
    direction: Direction | None = None
    # It undoes the last Steer, and `frequency` is the reading from before that one. If the drive
    # adds other references to that reading, write back the value that the last Steer replaced.
    puts_back: bool = False


@dataclass(frozen=True, slots=True)
class Run:
    """Set the run command, keeping the current frequency and direction."""


@dataclass(frozen=True, slots=True)
class Withdraw:
    """Take the run command away, without taking control of the drive."""


Action = Steer | Run | Withdraw | Stop | Reset | Jog | SetSwitch


@dataclass(frozen=True, slots=True, kw_only=True)
class Description:
    """The readings, commands and parameters that one drive has."""

    manufacturer: str = ""
    model: str
    firmware: str | None = None
    readings: tuple[str, ...]  # names in READINGS
    commands: tuple[str, ...]
    switches: tuple[Switch, ...] = ()
    signals: tuple[Signal, ...] = ()
    parameters: tuple[Parameter, ...] = ()  # these are read regularly and published
    catalogue: tuple[Parameter, ...] = ()  # more settings, which only backups and drift cover
    needs: tuple[Need, ...] = ()
    reversible: bool = False
    max_frequency: float | None = None  # Hz
    # What the drive tells of itself or its motor: "current" in A, "voltage" in V, "power" in kW.
    ratings: Mapping[str, float | None] | None = None
    frequency_step: float = 0.01  # Hz: how far a setpoint may read back from what was written
    setpoint_reads_back: bool = True  # if not, `frequency_setpoint` is always None
    setpoint_garbled: bool = False  # a wrong setpoint was written, so the gate stops the motor
    takes_control: bool = False  # a command switches it to remote, so local mode is no obstacle
    # The bus keeps sending the command word, so we withdraw the run bit even with control off.
    resends_commands: bool = False
    reset_silence: float = 0.0  # seconds for which it may be silent after a reset, to reboot
    # Why a command is missing and what would add it, by the command's name or "reverse".
    # Under "remote", what ends its local mode.
    lacks: Mapping[str, str] = field(default_factory=dict)
    # Mistakes found in the setup, for the log and `doctor`: the cause, then the fix.
    warnings: tuple[str, ...] = ()
    # What can't be shown although nothing is wrong, as on a tap. They have the same form.
    notes: tuple[str, ...] = ()
    poll_size: PollSize | None = None  # for `check`, which otherwise takes a poll to be two reads
    # The readings that the config gives another unit, by name. The host sets this.
    scaled: Mapping[str, Reading] = field(default_factory=dict)
    # The switches and the signals together, by name. The gate and the outputs go by this.
    own: Mapping[str, Signal] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "own", by_name(tuple(self.switches), tuple(self.signals)))
        for kind, names, known in (
            ("reading", self.readings, READINGS),
            ("command", self.commands, _COMMANDS),
        ):
            for name in names:
                if name not in known:
                    raise ValueError(f"{shown(name)} is not a {kind}. {suggest(name, known)}")

    def declaration(self, name: str) -> Reading:
        """What a key of this drive's snapshots is."""
        return self.own.get(name) or self.scaled.get(name) or READINGS[name]

    def declarations(self) -> Iterator[Reading]:
        """The drive's readings, then its switches and signals."""
        return map(self.declaration, dict.fromkeys((*ALWAYS, *self.readings, *self.own)))


class Adapter(Protocol):
    """One drive. A stop or a withdrawal may be called while any other operation is under way.

    Operations raise LinkError, Rejected, or Refusal if they have written nothing.
    """

    @property
    def description(self) -> Description:
        """At first it comes from the config alone. `identify` may add to it."""

    async def identify(self) -> None:
        """Check, by reading only, that this is the right device. Called each time it appears."""

    async def poll(self) -> dict[str, Value]:
        """Return a new dict of `state`, `fault` and the described readings and switches."""

    async def command(self, action: Action) -> None:
        """Write the action. The gate judges from later polls whether it worked."""

    def parameter(self, name: str) -> Parameter:
        """Look a parameter up by any of its spellings, without I/O."""

    async def read_parameter(self, parameter: Any) -> Number:
        """`parameter` comes from this adapter's `parameter` or `description`."""

    async def write_parameter(self, parameter: Any, value: Number, persist: bool) -> None: ...


@runtime_checkable
class LocatesSignals(Protocol):
    """An adapter whose signals have other addresses than its parameters' names."""

    def locate_signal(self, given: SignalSettings) -> Parameter:
        """The parameter to read and write for it. It does no I/O, and raises ValueError."""


@runtime_checkable
class TakesOver(Protocol):
    """An adapter that can write a stop straight after a reload, before its `identify`."""

    def take_over(self, old: Self) -> None:
        """Copy what a stop needs to know from the adapter that had this drive until now."""


@runtime_checkable
class RemembersDirection(Protocol):
    """An adapter whose drive does not always show its direction, as at a setpoint of zero."""

    def assume_direction(self, direction: Direction) -> None:
        """The last `direction_setpoint` before a restart or reload. What the drive shows wins."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Family:
    """What an entry point in the group `drivebridge.adapters` names."""

    title: str
    protocol: str  # the kind of link that it needs, such as "modbus"
    settings: type[DriveSettings]
    adapter: Callable[[Any, Any], Adapter]  # takes settings and a link, and must open nothing
    # For `scan`: takes a link, and only reads. Gives None if the device is of another family.
    recognise: Callable[[Any], Awaitable[Sighting | None]] | None = None
    idents: tuple[int, ...] = ()  # for `scan`: the PROFIBUS ident numbers that are this family's
