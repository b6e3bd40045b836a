"""The parameter service's requests and answers. None of them can start a motor.

Their JSON keys are fixed, because a newer command line may talk to an older running bridge.
"""

from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from bridge.buses.contract import BusSettings
from bridge.model.areas import AreaResult
from bridge.model.commands import Result, StopMode
from bridge.model.commissioning import Finding, Need
from bridge.model.drive_settings import DriveSettings
from bridge.model.parameters import Access, Number, Parameter, Storage
from bridge.model.readings import Fault, State, Value

VERSION = 1

_TYPES: dict[str, type[bool] | type[int] | type[float]] = {"bool": bool, "int": int, "float": float}


def identity(bus: BusSettings, settings: DriveSettings) -> str:
    """Identifies the physical drive. Two configs may use one name for different drives."""
    return f"{settings.family} {(bus.exclusive_port() or bus.shared_server(), settings.place)}"


class _Message(BaseModel):
    model_config = ConfigDict(
        frozen=True, defer_build=True, populate_by_name=True, ser_json_inf_nan="constants"
    )

    def as_line(self) -> bytes:
        return f"{self.model_dump_json(by_alias=True)}\n".encode()


class ParameterRequest(_Message):
    version: int = VERSION
    ask: Literal["survey", "condition", "look_up", "read", "write", "may_restore", "reset_counters"]
    drive: str
    identity: str
    who: str
    parameter: str = ""
    value: Number | None = None
    persist: bool = False
    force: bool = False
    # Wait for a fresh poll first. A write is refused unless that shows the motor stopped.
    at_rest: bool = False


class StopRequest(_Message):
    """A stop for an area, which only a running bridge takes."""

    version: int = VERSION
    ask: Literal["stop"] = "stop"
    who: str
    mode: StopMode
    area: str
    only: tuple[str, ...] | None = None  # these of the area's drives


class ParameterInfo(_Message):
    """A `Parameter`, and what the gate knows about it."""

    name: str
    common_name: str | None
    type: Literal["bool", "int", "float"]
    unit: str
    description: str
    minimum: float | None
    maximum: float | None
    step: float
    access: str
    why: str
    storage: str
    cuts_link: bool
    source: Literal["catalogue", "listed", "range"] | None  # why a backup holds it, if it does
    setting: bool  # False for a monitor or setpoint
    only_in_ram: bool  # its current value is not in the EEPROM
    eeprom_writes_left: int
    choices: tuple[tuple[int, str], ...] = ()

    @classmethod
    def of(cls, parameter: Parameter, **from_gate: object) -> Self:
        given = {key: getattr(parameter, key, None) for key in cls.model_fields}
        given |= {"type": parameter.type.__name__, "access": parameter.access.name}
        return cls.model_validate(given | {"storage": parameter.storage.name} | from_gate)

    @cached_property
    def parameter(self) -> Parameter:
        given = self.model_dump(include=set(Parameter.__dataclass_fields__))
        given |= {"type": _TYPES[self.type], "access": Access[self.access]}
        given["storage"] = Storage[self.storage]
        return Parameter(**given)


class Survey(_Message):
    """An online drive, and the parameters that a backup of it holds."""

    drive: str
    family: str
    model: str
    firmware: str | None
    running: bool
    why_not_stopped: Annotated[str | None, Field(alias="unrest")]
    why_read_only: Annotated[str | None, Field(alias="unwritable")]
    ranges: tuple[str, ...]
    parameters: Annotated[tuple[ParameterInfo, ...], Field(alias="cards")]
    unknown: dict[str, str]  # names in the ranges that the family does not know, and why

    @property
    def why_no_restore(self) -> str | None:
        return self.why_read_only or self.why_not_stopped


class Condition(_Message):
    """A drive's current state, for `drivebridge doctor`."""

    offline_reason: str | None
    state: State
    fault: Fault | None
    numbers: dict[str, bool | float | None]  # its other readings
    needs: tuple[Need, ...]
    takes_control: bool
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    bus_quirks: tuple[Finding, ...] = ()
    ratings: dict[str, float | None] = {}  # as the drive tells them

    @property
    def values(self) -> dict[str, Value]:
        return {**self.numbers, "state": self.state, "fault": self.fault}


class Answer(_Message):
    """One field is set. A read, a write and any refused request get `result`."""

    result: Result | None = None
    info: Annotated[ParameterInfo | None, Field(alias="card")] = None
    survey: Survey | None = None
    condition: Condition | None = None
    stopped: AreaResult | None = None

    def as_line(self) -> bytes:
        # A command line that can't ask for a stop gets only the keys that it knows.
        unasked = {"stopped"} if self.stopped is None else None
        return f"{self.model_dump_json(by_alias=True, exclude=unasked)}\n".encode()
