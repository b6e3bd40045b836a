"""The metrics of the node and of each drive. They follow from READINGS and its description."""

import math
import re
import zlib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from datetime import datetime

from bridge.host.api import Drive
from bridge.model.commands import Reset, Role, SetFrequency, Start, StopMode
from bridge.model.drive_settings import Control
from bridge.model.parameters import Parameter
from bridge.model.readings import (
    ALWAYS,
    READINGS,
    DriveWarning,
    Fault,
    FaultKind,
    Reading,
    Snapshot,
)
from bridge.model.signals import Signal
from bridge.model.text import pascal_case
from bridge.outputs.mqtt.sparkplug.payload import DataType, Metric, Scalar

# The docs' tables show the docstrings below. They are not sent, since births must be small.
BD_SEQ = Metric("bdSeq", DataType.Int64)
"""Pairs an NDEATH with its NBIRTH."""
REBIRTH = Metric("Node Control/Rebirth", DataType.Boolean)
"""Write true to get all births again."""
# These are the node's, because they are often about a device that is dead.
EVENT = Metric("Event", DataType.String)
"""Each [event](mqtt.md#events) as JSON, with `drive`."""
RESULT = Metric("Result", DataType.String)
"""The [result](mqtt.md#commands) of each metric in a command as JSON, with `drive` and `metric`."""
DROPPED = Metric("Buffer/Dropped", DataType.Int64)
"""How many records [store and forward](store-and-forward.md) has lost."""
DISK_ERROR = Metric("Buffer/DiskError", DataType.String)
"""Why the buffer can't be written, or empty."""

RUN = "Control/Run"
"""True starts, and false stops. It reads true while the drive runs and has not been told to stop,
in local mode too."""
REVERSE = "Control/Reverse"
"""Sets the direction. It reads the direction asked of the drive, or null if that is not known."""
RESET = "Control/Reset"
"""True resets a trip once. To reset again, first write false or pause for `run_pause`."""
COMMAND = "Control/Command"
"""Any [JSON command](mqtt.md#commands). A `start` or `jog` needs an `id`."""
HEARTBEAT = "Control/Heartbeat"
"""Any value is a [heartbeat](supervision.md). Only a supervised drive has it."""
SETPOINT = "FrequencySetpoint"
BY_KIND = "trips_by_kind"  # one reading, and a metric for each kind
SWITCHES, SIGNALS, PARAMETERS = "Switches/", "Signals/", "Parameters/"


STOPS = {f"Control/{pascal_case(mode.value)}": mode for mode in StopMode}
"""True makes this kind of stop, each time that it is written."""

_IN_PARTS = ("fault", "warning", BY_KIND)  # each has several metrics
_COMPOUND = (Fault, DriveWarning, dict)
_NAMES = {name: pascal_case(name) for name in READINGS}
_TRIPS = {kind.value: f"TripsByKind/{pascal_case(kind)}" for kind in FaultKind}
_NO_TRIPS: dict[str, Scalar] = dict.fromkeys(_TRIPS.values(), 0)
_TYPES = {bool: DataType.Boolean, int: DataType.Int64, float: DataType.Double}
# From Cirrus Link's "MQTT Engine String Replacement". A level must not start with punctuation.
_NOT_IN_A_TAG = re.compile(r"[^\w ':()/-]|(?<=/)[ ':()-]")

_Declared = tuple[str, DataType, bool, dict[str, Scalar]]  # name, type, writable, properties


def milliseconds(time: datetime) -> int:
    return int(time.timestamp()) * 1000 + time.microsecond // 1000


class MetricCatalogue:
    """An alias is a checksum of the names. A host that missed a birth after a change of the
    config then can't write to another metric than it means."""

    def __init__(self, role: Role, aliases: bool, for_ignition: bool = False) -> None:
        self._for_ignition = for_ignition
        self._role = role
        self._owners: dict[int, str] | None = {} if aliases else None
        self._metrics: dict[str, Mapping[str, Metric]] = {}

    def of(self, drive: Drive) -> Mapping[str, Metric]:
        """By the usual names, whichever spelling is sent."""
        if drive.name not in self._metrics:
            declared = list(_declare(drive, self._role))
            spelled = ignition_names([name for name, *_ in declared] if self._for_ignition else ())
            self._metrics[drive.name] = {
                name: Metric(
                    name,
                    kind,
                    self._alias(f"{drive.name}/{name}"),
                    more | {"readOnly": not open_},
                    spelled.get(name),
                )
                for name, kind, open_, more in declared
            }
        return self._metrics[drive.name]

    def controls(self, drive: str) -> Mapping[str, Metric]:
        """The metrics that can stop or start. They work for any drive, declared or not."""
        declared = self._metrics.get(drive, {})
        kinds = dict.fromkeys((RUN, *STOPS), DataType.Boolean) | {COMMAND: DataType.String}
        return {
            name: declared.get(name) or Metric(name, kind, self._free_alias(f"{drive}/{name}"))
            for name, kind in kinds.items()
        }

    def former_name(self, drive: str, alias: int | None) -> str:
        """The metric that has had this alias, though a reload may have removed it."""
        return (self._owners or {}).get(alias or 0, "").removeprefix(f"{drive}/")

    def forget(self, drive: Drive) -> None:
        self._metrics.pop(drive.name, None)

    def _alias(self, owner: str) -> int | None:
        alias = self._free_alias(owner)
        if alias and self._owners is not None:
            self._owners[alias] = owner
        return alias

    def _free_alias(self, owner: str) -> int | None:
        if self._owners is None:
            return None
        alias = zlib.crc32(owner.encode()) % 2**28 + 1
        while self._owners.get(alias, owner) != owner:
            alias += 1
        return alias


def ignition_names(names: Collection[str]) -> dict[str, str]:
    """For the names that Ignition takes for no tag. A checksum keeps similar ones apart."""
    spelled = {name: _NOT_IN_A_TAG.sub("_", name) for name in names}
    users = Counter(each.lower() for each in spelled.values())
    return {
        name: new if users[new.lower()] == 1 else f"{new}_{zlib.crc32(name.encode()):08x}"
        for name, new in spelled.items()
        if new != name
    }


def _declare(drive: Drive, role: Role) -> Iterator[_Declared]:
    description = drive.description
    operates = role >= Role.OPERATOR and drive.settings.control is not Control.OFF
    commands = description.commands
    readings = [*ALWAYS, *description.readings]
    if SetFrequency.name in commands:
        readings.append("frequency_setpoint")
    for name in dict.fromkeys(readings):
        reading = description.declaration(name)
        more = _properties(reading, drive)
        if reading.type is Fault:
            yield "FaultCode", DataType.Int64, False, more
            yield "FaultName", DataType.String, False, more
            yield "FaultKind", DataType.String, False, more
            continue
        if reading.type is DriveWarning:
            yield "WarningCode", DataType.Int64, False, more
            yield "WarningName", DataType.String, False, more
            continue
        if reading.type is dict:
            yield from ((metric, DataType.Int64, False, {}) for metric in _TRIPS.values())
            continue
        writable = operates and _NAMES[name] == SETPOINT and SetFrequency.name in commands
        yield _NAMES[name], _TYPES.get(reading.type, DataType.String), writable, more
    controls = {RUN: Start.name, RESET: Reset.name} | {n: mode.value for n, mode in STOPS.items()}
    for name, command in controls.items():
        if command in commands:
            yield name, DataType.Boolean, operates, {}
    if description.reversible:
        yield REVERSE, DataType.Boolean, operates, {}
    if drive.settings.supervised:
        yield HEARTBEAT, DataType.Int64, operates, {"documentation": "Write any number"}
    yield COMMAND, DataType.String, bool(role), {"documentation": "A command in JSON"}
    for signal in description.own.values():
        kind = DataType.Int32 if signal.type is int else _TYPES[signal.type]
        yield _path(signal), kind, operates and signal.writable, _properties(signal, drive)
    engineers = role >= Role.ENGINEER and drive.settings.write_parameters
    for parameter in description.parameters:
        about = {"documentation": parameter.description, "engUnit": parameter.unit}
        writable = engineers and parameter.takes_tag_write
        more = {key: text for key, text in about.items() if text}
        yield PARAMETERS + parameter.name, _type_of(parameter), writable, more


def _path(signal: Signal) -> str:
    return f"{signal.folder}/{signal.name}"


def _properties(reading: Reading, drive: Drive) -> dict[str, Scalar]:
    more: dict[str, Scalar] = {"documentation": reading.description}
    if reading.unit:
        more["engUnit"] = reading.unit
    if reading.span:
        more["engLow"], more["engHigh"] = drive.span(reading.name)
    return more


def _type_of(parameter: Parameter) -> DataType:
    if parameter.type is not int:
        return _TYPES[parameter.type]
    low = -math.inf if parameter.minimum is None else parameter.minimum
    high = math.inf if parameter.maximum is None else parameter.maximum
    if low >= -(2**31) and high < 2**31:
        return DataType.Int32
    # Eclipse's JavaScript decoder can show a negative Int64 as a huge positive number.
    return DataType.Int64 if low >= 0 else DataType.Double


def values_of(snapshot: Snapshot, own: Mapping[str, Signal]) -> dict[str, Scalar]:
    """By metric name."""
    return plain_values(snapshot, own) | trips_by_kind(snapshot.values)


def trips_by_kind(readings: Mapping[str, object]) -> dict[str, Scalar]:
    if BY_KIND not in readings:
        return {}
    if not isinstance(counts := readings[BY_KIND], dict):
        return dict.fromkeys(_NO_TRIPS)
    return _NO_TRIPS | {_TRIPS[kind]: count for kind, count in counts.items() if kind in _TRIPS}


def plain_values(snapshot: Snapshot, own: Mapping[str, Signal]) -> dict[str, Scalar]:
    """A control shows what the drive reports, never what was last written."""
    known = snapshot.values
    values: dict[str, Scalar] = {}
    for name, value in known.items():
        if (name in own or name not in _IN_PARTS) and not isinstance(value, _COMPOUND):
            values[_path(own[name]) if name in own else _NAMES.get(name, name)] = finite(value)
    if "warning" in known and "warning" not in own:
        # A code that the drive does not give is null, as a trip's is.
        code = snapshot.warning.code if snapshot.warning else snapshot.warning_code
        values |= {"WarningCode": code, "WarningName": snapshot.warning_name}
    if not snapshot.online:
        return values | dict.fromkeys(("FaultCode", "FaultName", "FaultKind", RUN, REVERSE))
    fault = snapshot.fault
    return values | {
        "FaultCode": fault.code if fault else 0,
        "FaultName": fault.name if fault else "",
        "FaultKind": fault.kind.value if fault else "",
        RUN: snapshot.run_tag,
        REVERSE: snapshot.reverse_tag,
    }


# The values shown by the metrics that are only written to.
AT_REST: Mapping[str, Scalar] = {
    RESET: False,
    COMMAND: "",
    HEARTBEAT: 0,
    **dict.fromkeys(STOPS, False),
}


def finite(value: Scalar) -> Scalar:
    return None if isinstance(value, float) and not math.isfinite(value) else value
