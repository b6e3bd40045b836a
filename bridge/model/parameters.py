"""A drive's parameters and switches, as a family describes them."""

import math
from dataclasses import dataclass
from datetime import datetime
from enum import Enum, auto

Number = bool | int | float


class Access(Enum):
    FREE = auto()
    READ_ONLY = auto()
    NEEDS_FORCE = auto()  # could cut the link, or the bridge can't tell what it does
    MOVES_MOTOR = auto()  # a command word or setpoint: reached only through commands


class Storage(Enum):
    """Where a family can put a written value."""

    RAM = auto()
    EEPROM = auto()
    EITHER = auto()


@dataclass(frozen=True, kw_only=True)
class Parameter:
    """Families subclass this to carry the address."""

    name: str  # the vendor's spelling, in one canonical form
    type: type[bool] | type[int] | type[float]
    common_name: str | None = None
    unit: str = ""
    description: str = ""
    minimum: float | None = None
    maximum: float | None = None
    step: float = 0  # the smallest change that the drive can store, in `unit`
    access: Access = Access.FREE
    why: str = ""  # if access is not FREE: the reason, which completes "<name> ..."
    storage: Storage = Storage.RAM
    cuts_link: bool = False  # a new value may cut the link at once, so a restore writes it last
    choices: tuple[tuple[int, str], ...] = ()  # what some values mean. Others may be valid too

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name, self.common_name) if self.common_name else (self.name,)

    @property
    def takes_tag_write(self) -> bool:
        """A client that writes a tag can ask for neither force nor persist."""
        return self.access is Access.FREE and self.storage is not Storage.EEPROM

    def same(self, read: Number, wanted: Number) -> bool:
        """Whether the value that was read equals `wanted`, within the drive's resolution."""
        if self.type is not float:
            return read == wanted
        # A drive may keep a real number in fixed point, with four decimals.
        return math.isclose(read, wanted, rel_tol=1e-6, abs_tol=max(self.step * 0.501, 1e-4))


def quantity(value: Number, unit: str = "") -> str:
    return f"{str(value).lower()} {unit}".strip()


@dataclass(frozen=True, slots=True)
class ParameterValue:
    """`value` is None when the parameter could not be read."""

    value: Number | None
    time: datetime


@dataclass(frozen=True, slots=True)
class Drift:
    """A change to a parameter that the bridge did not write, such as one made at the keypad."""

    parameter: str
    old: Number
    new: Number
    time: datetime  # when it was seen


@dataclass(frozen=True, slots=True)
class CoveredParameter:
    """A parameter that a backup holds, as it was last seen."""

    parameter: Parameter
    setting: bool  # False for a listed monitor or setpoint, whose changes are not drift
    value: Number | None  # None while it is not yet read, can't be read, or the drive is offline
    time: datetime | None  # of the last read that gave a value
    drift: Drift | None  # set while the value differs from the one first seen or last written
    only_in_ram: bool = False  # the bridge's last write did not reach the EEPROM, as it could have


@dataclass(frozen=True, slots=True)
class Switch:
    """A family's own control bit or field, such as a DC brake or a preset speed."""

    name: str
    description: str
    maximum: int | None = None  # None for an on/off switch; otherwise it takes 0 to this
    energises: bool = False  # any value but 0 can put current in the motor
    hands_back: bool = False  # 0 leaves the drive to its own terminals, which may start it
    stops: bool = False  # turning it on is a stop, and turning it off does nothing
    stops_neighbours: bool = False  # that stop reaches every drive at this address
