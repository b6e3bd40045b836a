"""The variables of a drive, and how the model's values become OPC UA data values."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes

from bridge.host.api import Drive
from bridge.model.history import Gap, Sample
from bridge.model.parameters import Parameter
from bridge.model.readings import (
    ALWAYS,
    KNOWN_OFFLINE,
    READINGS,
    Direction,
    DriveWarning,
    FaultKind,
    Snapshot,
    State,
)
from bridge.model.signals import Signal
from bridge.model.text import pascal_case

# An enumeration's number in the NodeSet is its place in these.
STATES = tuple(State)
DIRECTIONS = tuple(Direction)
TRIPS_BY_KIND = "TripsByKind"  # an object, with a variable for each kind

_Type = ua.VariantType
_DOUBLE = _Type.Double
_GOOD = ua.StatusCode()
_CALCULATED = ua.StatusCode(ua.UInt32(0x401))  # Good, with that bit of the historian
_OFFLINE = ua.StatusCode(ua.UInt32(StatusCodes.BadNoCommunication))
_UNKNOWN = ua.StatusCode(ua.UInt32(StatusCodes.BadNoData))
_GAPS = {
    Gap.OFFLINE: _OFFLINE,
    Gap.STOPPED: ua.StatusCode(ua.UInt32(StatusCodes.BadShutdown)),
    Gap.LOST: ua.StatusCode(ua.UInt32(StatusCodes.BadDataLost)),
}
_NULL = ua.Variant()
_INTEGERS = {
    _Type.Int32: (-(2**31), 2**31 - 1),
    _Type.UInt32: (0, 2**32 - 1),
    _Type.Int64: (-(2**63), 2**63 - 1),
}


def _variant(value: object, kind: ua.VariantType) -> ua.Variant | None:
    """None if the value does not fit the type. Encoding it would fail for the whole message."""
    if value is None:
        return None
    if kind is _DOUBLE:
        if not isinstance(value, float | int) or not math.isfinite(value):
            return None
    elif kind in _INTEGERS:
        low, high = _INTEGERS[kind]
        if not isinstance(value, float | int) or not low <= value <= high or value % 1:
            return None
        value = int(value)
    return ua.Variant(value, kind, None, False)


def _measurement(value: float, time: datetime) -> ua.DataValue:
    """Without asyncua's checks, which the target for CPU per poll has no room for."""
    variant: Any = object.__new__(ua.Variant)
    variant.Value, variant.VariantType = value, _DOUBLE
    variant.Dimensions, variant.is_array = None, False
    return ua.DataValue(variant, _GOOD, time, time)  # type: ignore[arg-type]


def data_value(value: object, kind: ua.VariantType, time: datetime, live: bool) -> ua.DataValue:
    if live and kind is _DOUBLE and type(value) is float and math.isfinite(value):
        return _measurement(value, time)
    variant = _variant(value, kind) if live else None
    status = _GOOD if variant else _UNKNOWN if live else _OFFLINE
    return ua.DataValue(variant or _NULL, status, time, time)  # type: ignore[arg-type]


def stored_value(sample: Sample, kind: ua.VariantType) -> ua.DataValue:
    time, value = sample.time, sample.value
    if sample.gap:
        return ua.DataValue(_NULL, _GAPS[sample.gap], time, time)  # type: ignore[arg-type]
    if isinstance(value, State):
        value = value.value if kind is _Type.String else STATES.index(value)
    elif isinstance(value, Direction):
        value = DIRECTIONS.index(value)
    shown = data_value(value, kind, time, True)
    is_coarse = sample.coarse and shown.StatusCode is _GOOD
    return replace(shown, StatusCode=_CALCULATED) if is_coarse else shown


@dataclass(frozen=True, slots=True)
class Tag:
    """A variable whose value follows from the latest poll."""

    path: str  # below the drive: "Frequency", "Control.Run"
    type: ua.VariantType
    readings: tuple[str, ...]  # it can change only when one of these or `online` does
    show: Callable[[Snapshot], object]
    valid_offline: bool = False

    def sample(self, drive: Drive) -> ua.DataValue:
        snapshot = drive.snapshot
        live = self.valid_offline or snapshot.online
        time = snapshot.time
        if snapshot.earlier and len(self.readings) == 1:
            time = snapshot.time_of(self.readings[0])
        return data_value(self.show(snapshot), self.type, time, live)


def _plain(path: str, name: str, kind: ua.VariantType) -> Tag:
    if kind is _Type.String:  # no owner is a Good value, and not an unknown one
        return Tag(path, kind, (name,), lambda s: s.values.get(name) or "", True)
    return Tag(path, kind, (name,), lambda s: s.values.get(name), name in KNOWN_OFFLINE)


def _direction(name: str) -> Tag:
    numbers: dict[object, int] = {way: number for number, way in enumerate(DIRECTIONS)}
    return Tag(pascal_case(name), _Type.Int32, (name,), lambda s: numbers.get(s.values.get(name)))


def _trips_of(kind: FaultKind) -> Tag:
    def show(snapshot: Snapshot) -> int | None:
        counts = snapshot.values.get("trips_by_kind")
        return counts.get(kind, 0) if isinstance(counts, dict) else None

    path = f"{TRIPS_BY_KIND}.{pascal_case(kind)}"
    return Tag(path, _Type.UInt32, ("trips_by_kind",), show, True)


_EVERY_DRIVE = (
    Tag("Online", _Type.Boolean, (), lambda s: s.online, True),
    Tag("OfflineReason", _Type.String, ("state",), lambda s: s.offline_reason or "", True),
    Tag("State", _Type.Int32, ("state",), lambda s: STATES.index(s.state), True),
    Tag("StateText", _Type.String, ("state",), lambda s: s.state.value, True),
    Tag("FaultCode", _Type.Int32, ("fault",), lambda s: s.fault_code),
    Tag("FaultName", _Type.String, ("fault",), lambda s: s.fault.name if s.fault else ""),
    Tag("FaultKind", _Type.String, ("fault",), lambda s: s.fault.kind.value if s.fault else ""),
    Tag(
        "DeviceHealth",
        _Type.Int32,
        ("state", "fault", "at_limit", "warning"),
        lambda s: s.health.value,
    ),
    Tag("Control.Run", _Type.Boolean, ("state", "run_request", "remote"), lambda s: s.run_tag),
    Tag(
        "Control.Reverse",
        _Type.Boolean,
        ("direction_setpoint", "direction"),
        lambda s: s.reverse_tag,
    ),
    Tag("Control.Reset", _Type.Boolean, (), lambda s: False),
)
_TYPES: dict[type, ua.VariantType] = {
    float: _Type.Double,
    bool: _Type.Boolean,
    int: _Type.UInt32,
    str: _Type.String,
}
READING_TAGS = {
    name: _direction(name)
    if reading.type is Direction
    else _plain(pascal_case(name), name, _TYPES[reading.type])
    for name, reading in READINGS.items()
    if name not in ALWAYS and reading.type not in (dict, DriveWarning)
}
_WARNING_TAGS = (
    Tag("WarningCode", _Type.Int32, ("warning",), lambda s: s.warning_code),
    Tag("WarningName", _Type.String, ("warning",), lambda s: s.warning_name),
)
_HEARTBEAT = Tag("Control.Heartbeat", _Type.UInt32, (), lambda s: 0, True)
TRIP_TAGS = tuple(map(_trips_of, FaultKind))
_HISTORY_NAMES = {
    "Online": "online",
    "OfflineReason": "offline_reason",
    "State": "state",
    "StateText": "state",
    "FaultCode": "fault_code",
    "FaultName": "fault_name",
    "FaultKind": "fault_kind",
    "DeviceHealth": "health",
    "WarningCode": "warning_code",
    "WarningName": "warning_name",
} | {tag.path: name for name, tag in READING_TAGS.items()}
# The variables that have a history: their reading's name there, and their type.
HISTORIZED = {
    tag.path: (_HISTORY_NAMES[tag.path], tag.type)
    for tag in (*_EVERY_DRIVE, *_WARNING_TAGS, *READING_TAGS.values())
    if tag.path in _HISTORY_NAMES
}


def tags_of(drive: Drive) -> Iterator[Tag]:
    """Those variables of DriveType that this drive has, other than TRIP_TAGS."""
    description = drive.description
    yield from _EVERY_DRIVE
    for name, tag in READING_TAGS.items():
        # A setpoint that can't be read back can still be written.
        settable = name == "frequency_setpoint" and "set_frequency" in description.commands
        if name in description.readings or settable:
            yield tag
    if drive.settings.supervised:
        yield _HEARTBEAT
    if "warning" in description.readings:
        yield from _WARNING_TAGS


def signal_tag(signal: Signal) -> Tag:
    kind = _Type.Int32 if signal.type is int else _TYPES[signal.type]
    return _plain(f"{signal.folder}.{signal.name}", signal.name, kind)


def parameter_type(parameter: Parameter) -> ua.VariantType:
    if parameter.type is not int:
        return _TYPES[parameter.type]
    # Many SCADA packages have no 64-bit integer, so it is the last resort.
    if parameter.minimum is not None and parameter.maximum is not None:
        for kind, (low, high) in _INTEGERS.items():
            if low <= parameter.minimum and parameter.maximum <= high:
                return kind
    return _Type.Int64


def sample_parameter(drive: Drive, name: str, kind: ua.VariantType) -> ua.DataValue:
    snapshot, last = drive.snapshot, drive.parameters.get(name)
    if last is None or not snapshot.online:
        return data_value(None, kind, snapshot.time, snapshot.online)
    return data_value(last.value, kind, last.time, True)


_UNECE = {
    "Hz": ("HTZ", "hertz"),
    "A": ("AMP", "ampere"),
    "V": ("VLT", "volt"),
    "%": ("P1", "percent"),
    "rpm": ("M46", "revolution per minute"),
    "kW": ("KWT", "kilowatt"),
    "kWh": ("KWH", "kilowatt hour"),
    "°C": ("CEL", "degree Celsius"),
    "h": ("HUR", "hour"),
    "s": ("SEC", "second"),
    "ms": ("C26", "millisecond"),
    "bar": ("BAR", "bar"),
    "mbar": ("MBR", "millibar"),
    "Pa": ("PAL", "pascal"),
    "kPa": ("KPA", "kilopascal"),
    "m": ("MTR", "metre"),
    "m³/h": ("MQH", "cubic metre per hour"),
    "m3/h": ("MQH", "cubic metre per hour"),
    "mA": ("4K", "milliampere"),
}


def engineering_units(unit: str) -> ua.EUInformation:
    """A unit that has no UNECE code here gets the id -1, and still its text."""
    code, word = _UNECE.get(unit, ("", unit))
    return ua.EUInformation(
        ua.String("http://www.opcfoundation.org/UA/units/un/cefact"),
        ua.Int32(int.from_bytes(code.encode()) or -1),
        ua.LocalizedText(unit),
        ua.LocalizedText(word),
    )
