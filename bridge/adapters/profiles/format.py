"""The tables and keys of a profile. docs/reference/profiles.md says what they mean."""

import functools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    WithJsonSchema,
    create_model,
)

from bridge.adapters.profiles.conditions import Condition, Values
from bridge.adapters.settings import CommonName, Scale
from bridge.adapters.tables import (
    Fact,
    NeededSetting,
    ParameterEntry,
    ParameterName,
    ParameterTable,
    Source,
    TripTable,
    WarningTable,
)
from bridge.buses.points import DataType, Points
from bridge.model.readings import MEASURED, TERMINALS
from bridge.model.settings import Integer, Real, Settings, choice, duration, shown
from bridge.model.signal_settings import COUNTS, SignalName, SignalSettings
from bridge.model.toml.problems import Key

FORMAT = 1
# The protocol of a profile that names none. Only it has the keys `register`, `coil` and `input`.
MODBUS = "modbus"

_FIELD = re.compile(r"\{([a-z_]{1,20}):([1-5])(x?)\}")
_MOST_FIELDS = 4
_MOST_SHIFT = 15
_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")


@dataclass(frozen=True, slots=True)
class NamePattern:
    """A pattern such as "P{group:2}.{index:2}", by which a vendor names its parameters."""

    texts: tuple[str, ...]  # the text before, between and after the fields
    fields: tuple[tuple[str, int, int], ...]  # name, least digits, base
    pattern: re.Pattern[str]

    @classmethod
    def parse(cls, value: object) -> Self:
        parts = _FIELD.split(value) if isinstance(value, str) else [""]
        texts, names = tuple(parts[::4]), parts[1::4]
        valid = 0 < len(set(names)) == len(names) <= _MOST_FIELDS
        if not valid or not re.fullmatch(r"[A-Za-z0-9._-]{0,20}", "".join(texts)):
            raise ValueError(
                f'{shown(value)} is not a spelling. Write it like "P{{group:2}}.{{index:2}}".'
            )
        fields = tuple(
            (name, int(digits), 16 if hexadecimal else 10)
            for name, digits, hexadecimal in zip(names, parts[2::4], parts[3::4], strict=True)
        )
        groups = [f"([{'0-9A-F' if base == 16 else '0-9'}]{{{n},6}})" for _, n, base in fields]
        pattern = "".join(re.escape(t) + g for t, g in zip(texts, [*groups, ""], strict=True))
        return cls(texts, fields, re.compile(pattern, re.IGNORECASE | re.ASCII))

    @property
    def blank(self) -> str:
        """With zeros for its numbers, to show the form."""
        return self.spell({field: 0 for field, _, _ in self.fields})

    def numbers(self, name: str) -> dict[str, int] | None:
        if not (match := self.pattern.fullmatch(name)):
            return None
        pairs = zip(self.fields, match.groups(), strict=True)
        return {field: int(digits, base) for (field, _, base), digits in pairs}

    def spell(self, numbers: Mapping[str, int]) -> str:
        digits = [f"{numbers[f]:0{n}{'X' if base == 16 else 'd'}}" for f, n, base in self.fields]
        return "".join(text + d for text, d in zip(self.texts, [*digits, ""], strict=True))


def _known_format(version: int) -> int:
    if version != FORMAT:
        raise ValueError(f"This drivebridge reads format {FORMAT}, not {version}. Upgrade it.")
    return version


def _check_quoted(known: Any) -> Any:
    """TOML takes P05.01 for the table 01 in the table P05."""
    for key, value in known.items() if isinstance(known, dict) else ():
        if isinstance(value, dict) and key not in KnownParameter.model_fields:
            raise ValueError('A name with a dot needs quotes, as in known."P05.01".')
    return known


def _as_table(step: Any) -> Any:
    return step if isinstance(step, dict) else {"write": step}


def _as_text(address: Any) -> Any:
    """A bus may number its points, and a number needs no quotes."""
    return str(address) if type(address) is int and address.bit_length() <= 64 else address


_TEXT = WithJsonSchema({"type": "string"})
When = Annotated[Condition, PlainValidator(Condition.parse), _TEXT]
Word = Annotated[Integer, Field(ge=0, le=0xFFFF)]
Register = Annotated[Integer, Field(ge=0, le=465536)]
Address = Annotated[str, BeforeValidator(_as_text, json_schema_input_type=str | int)]
Type = Annotated[DataType, choice(DataType)]


class Addressed(Settings):
    """A table that can have an address."""

    # Pydantic's models have a method named register.
    number: Register | None = Field(default=None, alias="register")
    coil: Register | None = None
    address: Address | None = None


class Place(Addressed, Fact):
    """Where a number is stored in the drive, and its type."""

    type: Type = DataType.UINT16
    input: bool = False
    mask: Annotated[Integer, Field(ge=1, le=0xFFFF_FFFF)] | None = None


class PolledWord(Place):
    write_only: bool = False
    may_be_write_only: bool = False


class Scaling(Settings):
    scale: Scale = 1.0
    times: str | None = None
    per: str | None = None
    shift: str | None = None  # a count is divided by 2 to the power of this constant
    when: When | None = None


class Quantity(Place, Scaling):
    otherwise: tuple[Scaling, ...] = ()

    @property
    def scalings(self) -> tuple[Scaling, ...]:
        return (self, *self.otherwise)

    @property
    def fixed(self) -> bool:
        return not (self.when or self.times or self.per or self.shift)

    @property
    def needs(self) -> set[str]:
        """The words and constants that its scale depends on."""
        names = {name for s in self.scalings for name in (s.times, s.per, s.shift) if name}
        return names.union(*(s.when.names for s in self.scalings if s.when))

    def current_scale(self, values: Values) -> float | None:
        """The value of one count, as the drive is set now. None if that is not known."""
        for scaling in self.scalings:
            applies = scaling.when.answer(values) if scaling.when else True
            if applies is False:
                continue
            times = values.get(scaling.times) if scaling.times else 1
            per = values.get(scaling.per) if scaling.per else 1
            scale = scaling.scale * times / per if applies and times and per else 0
            if scaling.shift:
                shift = values.get(scaling.shift)
                scale = scale / 2**shift if shift is not None and abs(shift) <= _MOST_SHIFT else 0
            return scale if 1e-100 < abs(scale) < 1e100 else None  # else a count could overflow
        return None


class ProfileReading(Quantity):
    seldom: bool = True  # it counts only for the readings in SELDOM


class Constant(Place):
    parameter: str | None = None
    scale: Scale = 1.0
    default: Real | None = None
    once: bool = False
    typical: Real | None = None  # only the simulator uses it
    ask: str | None = None  # what it is, if the drive can't tell and only the config can


class Span(Settings):
    """For a drive that spreads its setpoint's counts from a lowest reference to the highest."""

    lowest: str
    counts: Annotated[Integer, Field(ge=1)]


class Setpoint(Quantity):
    maximum: str | None = None
    write_only: bool = False
    span: Span | None = None
    own_pid: When | None = None

    @property
    def needs(self) -> set[str]:
        names = super().needs | ({self.span.lowest} if self.span else set())
        return names.union(self.own_pid.names if self.own_pid else ())

    def lowest_share(self, values: Values) -> float | None:
        """What a count of 0 stands for, as a share of the highest reference."""
        if not self.span:
            return 0
        lowest, highest = values.get(self.span.lowest), values.get(self.times or "")
        if lowest is None or highest is None or not 0 <= lowest < highest:
            return None
        return lowest / highest


class States(Fact):
    faulted: When
    running: When
    ready: When | None = None
    remote: When | None = None
    other_master: When | None = None
    run_request: When | None = None
    reverse: When | None = None
    reverse_asked: When | None = None
    at_setpoint: When | None = None
    at_limit: When | None = None
    warning: When | None = None


class Step(Addressed):
    write: Word
    keep: Word | None = None
    only_if: When | None = Field(default=None, alias="if")
    until: When | None = None
    no_reply: bool = False


Steps = Annotated[
    tuple[Annotated[Step, BeforeValidator(_as_table, json_schema_input_type=Word | Step)], ...],
    Field(max_length=16),
]


class Commands(Addressed, Fact):
    start: Steps
    stop: Steps
    start_reverse: Steps = ()
    coast: Steps = ()
    quick_stop: Steps = ()
    withdraw: Steps = ()
    before_setpoint: Steps = ()
    reset: Steps = ()
    jog: Steps = ()
    jog_reverse: Steps = ()
    forward: Steps = ()
    reverse: Steps = ()
    direction_by_sign: bool = False
    direction_bit: Annotated[Integer, Field(ge=0, le=15)] | None = None
    keep: Word = 0
    repeat: Annotated[float, duration("100ms", "1min")] | None = None
    repeat_if: When | None = None
    takes_control: bool = False
    reset_silence: Annotated[float, duration("0s", "1min")] = 0.0

    @property
    def sequences(self) -> dict[str, tuple[Step, ...]]:
        return {
            name: steps
            for name, steps in self
            if isinstance(steps, tuple) and name != "sources" and steps
        }

    @property
    def reversible(self) -> bool:
        return self.direction_bit is not None or bool(
            self.direction_by_sign or self.reverse or self.start_reverse
        )


class Trips(TripTable, Place):
    word: str | None = None
    by_bit: bool = False


class Warnings(WarningTable, Place):
    word: str | None = None


class Numbering(Settings):
    spelling: Annotated[NamePattern, PlainValidator(NamePattern.parse), _TEXT]
    address: str = "{number}"
    base: Annotated[Integer, Field(ge=-465536, le=465536)] = 0
    factors: dict[str, Register] = Field(default_factory=dict)
    least: dict[str, Register] = Field(default_factory=dict)
    most: dict[str, Register] = Field(default_factory=dict)
    type: Type = DataType.UINT16

    @property
    def placeholders(self) -> list[str]:
        return _PLACEHOLDER.findall(self.address)

    def locate(self, name: str) -> tuple[str, str] | None:
        """The name as the vendor spells it, and its address."""
        if (numbers := self.spelling.numbers(name)) is None:
            return None
        for field, digits, base in self.spelling.fields:
            most = self.most.get(field, base**digits - 1)
            if not self.least.get(field, 0) <= numbers[field] <= most:
                return None
        offset = sum(number * self.factors.get(field, 1) for field, number in numbers.items())
        known = numbers | {"number": self.base + offset}
        address = _PLACEHOLDER.sub(lambda match: str(known.get(match[1], "")), self.address)
        return self.spelling.spell(numbers), address


class KnownParameter(ParameterEntry, Quantity):
    pass


class Parameters(ParameterTable):
    ram_offset: Annotated[Integer, Field(ge=-0xFFFF, le=0xFFFF)] = 0
    apply: Steps = ()
    store: Steps = ()
    store_if: When | None = None
    numbering: tuple[Numbering, ...] = ()
    known: dict[ParameterName, Annotated[KnownParameter, BeforeValidator(_check_quoted)]] = Field(
        default_factory=dict
    )


class ProfileSignal(SignalSettings, Addressed, Fact):
    input: bool = False
    type: Annotated[str, choice(COUNTS)] | None = None
    storage: Literal["ram"] | None = None

    @property
    def places(self) -> Mapping[str, object]:
        own = {"register": self.number, "coil": self.coil, "address": self.address}
        return {**own, **super().places}

    @property
    def is_raw(self) -> bool:
        return self.parameter is None


class TimerMode(Settings):
    parameter: str
    one_of: Annotated[tuple[Real, ...], Field(min_length=1)]
    setting: str


class LinkTimer(Fact):
    fed_by: Literal["any-request", "commands"]
    unless: TimerMode | None = None


class Identity(Fact):
    plausible: When | None = None
    certain: When | None = None
    vendor: str = ""
    products: tuple[str, ...] = ()
    firmware: str | None = None
    firmware_hex: bool = False


class Profile(Settings):
    """`profile_model` makes a subclass for each protocol."""

    points_type: ClassVar[type[Points]]

    format: Annotated[Integer, AfterValidator(_known_format)]
    protocol: str = MODBUS
    extends: str | None = None
    drops: tuple[str, ...] = ()
    title: str
    manufacturer: str = ""
    model: str = ""
    sources: dict[str, Source] = Field(default_factory=dict)
    default_sources: tuple[str, ...] = ()  # `with_default_sources` has applied them
    bus_table: Points | None = None  # its key is the name of the protocol
    words: dict[CommonName, PolledWord]
    constants: dict[CommonName, Constant] = Field(default_factory=dict)
    signals: dict[SignalName, ProfileSignal] = Field(default_factory=dict)
    readings: dict[Annotated[str, choice((*MEASURED, *TERMINALS))], ProfileReading]
    setpoint: Setpoint | None = None
    state: States
    control: Commands | None = None
    trips: Trips | None = None
    warnings: Warnings | None = None
    parameters: Parameters | None = None
    needs: tuple[NeededSetting, ...] = ()
    link_timer: LinkTimer | None = None
    identity: Identity | None = None

    @property
    def points(self) -> Points:
        return self.bus_table or self.points_type()

    @property
    def read_constants(self) -> dict[str, Constant]:
        return {name: each for name, each in self.constants.items() if each.ask is None}

    @property
    def address_key(self) -> str:
        return "register" if self.protocol == MODBUS else "address"

    def key_of(self, table: Addressed) -> str:
        """The key that gives this table's address."""
        return self.address_key if table.coil is None else "coil"

    def authors(self, fact: Fact) -> set[str]:
        return {self.sources[name].by for name in fact.sources}


@functools.cache
def profile_model(protocol: str, points: type[Points]) -> type[Profile]:
    """The format for one protocol, whose own table takes the fields of its `Points`."""
    table: Any = create_model(points.__name__, __base__=(points, Fact))
    needed = any(field.is_required() for field in points.model_fields.values())
    field = Field(alias=protocol) if needed else Field(None, alias=protocol)
    model = create_model("Profile", __base__=Profile, bus_table=(table | None, field))
    model.points_type = points
    return model


def keys_of(table: Settings) -> Iterator[tuple[str, Any]]:
    """Each key of a table as it is written in the file, and its value."""
    fields = type(table).model_fields
    return ((fields[name].alias or name, value) for name, value in table)


def tables(value: object, key: Key = ()) -> Iterator[tuple[Key, Settings]]:
    """Every table in a profile, with its key."""
    if isinstance(value, Settings):
        yield key, value
        for name, inner in keys_of(value):
            if inner and not isinstance(inner, str | int | float):  # a catalogue has thousands
                yield from tables(inner, (*key, name))
    elif isinstance(value, dict | tuple):
        for part, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from tables(inner, (*key, part))
