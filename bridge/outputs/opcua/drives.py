"""The nodes of each drive: an instance of DriveType, updated from what the host reports."""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from functools import partial

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from bridge.host.api import Drive
from bridge.model.parameters import Parameter
from bridge.model.readings import READINGS
from bridge.model.signals import Signal
from bridge.outputs.opcua import tags
from bridge.outputs.opcua.address_space import (
    DRIVE_TYPE,
    NAMESPACE,
    AddressSpaceEditor,
    LiveValue,
    node_id,
)
from bridge.outputs.opcua.area_folders import AreaFolders
from bridge.outputs.opcua.area_nodes import AreaNodes
from bridge.outputs.opcua.control.commands import METHODS

SIGNAL_DECLARATIONS = ("Switches.<Switch>", "Signals.<Signal>", "Signals.<AnalogSignal>")

_NEVER = datetime(1601, 1, 1, tzinfo=UTC)  # OPC UA's null time
_ACCESS = (AttributeIds.AccessLevel, AttributeIds.UserAccessLevel)
_READ_ONLY = ua.Variant(ua.AccessLevel.CurrentRead.mask, ua.VariantType.Byte)


def _range(low: float, high: float) -> ua.Range:
    return ua.Range(ua.Double(low), ua.Double(high))


def _attributes(
    kind: ua.VariantType, description: str, *, read_only: bool = False
) -> dict[AttributeIds, object]:
    return {
        AttributeIds.DataType: node_id(kind.value),
        AttributeIds.Description: ua.LocalizedText(description),
        **dict.fromkeys(_ACCESS if read_only else (), _READ_ONLY),
    }


def declare_readings(space: AddressSpaceEditor) -> None:
    """Add to DriveType, as optional variables, the readings that the NodeSet file leaves out."""
    for name, tag in tags.READING_TAGS.items():
        reading, node = READINGS[name], f"{DRIVE_TYPE}.{tag.path}"
        if node in space:
            continue
        analog = "Torque" if reading.span else "RunningHours"
        like = f"{DRIVE_TYPE}.{analog if reading.type is float else 'AtLimit'}"
        space.add(DRIVE_TYPE, tag.path, like, None, _attributes(tag.type, reading.description))
        space.refer(node, ObjectIds.HasModellingRule, ObjectIds.ModellingRule_Optional)
        contents = {
            "EngineeringUnits": tags.engineering_units(reading.unit),
            "EURange": _range(*reading.span or (0, 0)),
        }
        for label in space.declared_below(like):
            space.add(node, label, f"{like}.{label}", None, {AttributeIds.Value: contents[label]})
            mandatory = ObjectIds.ModellingRule_Mandatory
            space.refer(f"{node}.{label}", ObjectIds.HasModellingRule, mandatory)


class _LastResult:
    def __init__(self) -> None:
        self.message, self.time, self.retry_at = "", datetime.now(UTC), _NEVER

    def sample(self) -> ua.DataValue:
        return tags.data_value(self.message, ua.VariantType.String, self.time, True)


class DriveNodes:
    """The nodes of one drive. They are added as its description grows; a reload replaces them.

    No value refers back to this object, since the garbage collector frees no frozen cycle.
    """

    def __init__(self, space: AddressSpaceEditor, drive: Drive) -> None:
        self.drive = drive
        self.settings = drive.settings  # the settings that these nodes were made for
        self.parameters: dict[str, Parameter] = {}  # under each of its names
        self.signals: dict[str, Signal] = {}  # and switches, by their path
        self._space = space
        self._values: list[LiveValue] = []
        self._by_reading: dict[str, list[LiveValue]] = {}
        self._by_parameter: dict[str, list[LiveValue]] = {}
        self._result = result = _LastResult()
        self._last_result = LiveValue(result.sample)

        space.add_drive(drive.name, drive.settings.description, drive.settings.display_name)
        self._add_constant("Family", lambda: drive.settings.family)
        self._add_constant("Model", lambda: drive.description.model)
        self._add_constant("Firmware", lambda: drive.description.firmware or "")
        self._add_deferred("Identification", self._add_nameplate)
        self._add("LastResult", self._last_result)
        if drive.settings.operating_limits.on_starts:
            self._retry = self._constant(lambda: result.retry_at)
            self._add("RetryAt", self._retry)
        self._add("Control")
        self._add_deferred("Parameters", self._add_parameters)
        for method in METHODS:
            self._add_deferred(method, partial(self._add_arguments, method))
        self.describe()

    def _add_deferred(self, path: str, add_children: Callable[[], None]) -> None:
        self._add(path)
        self._space.defer(f"{self.drive.name}.{path}", add_children)

    def _add_arguments(self, method: str) -> None:
        for arguments in self._space.declared_below(f"{DRIVE_TYPE}.{method}"):
            self._add(f"{method}.{arguments}")

    def _add_nameplate(self) -> None:
        drive, text = self.drive, ua.LocalizedText
        facts: dict[str, Callable[[], object]] = {
            "Manufacturer": lambda: text(drive.description.manufacturer),
            "Model": lambda: text(drive.description.model),
            "SoftwareRevision": lambda: drive.description.firmware or "",
            "ComponentName": lambda: text(drive.settings.description or drive.name),
            "AssetId": lambda: drive.settings.display_name or drive.name,
        }
        for name, get in facts.items():
            self._add_constant(f"Identification.{name}", get)
        self._add("Identification.DeviceClass")

    def describe(self) -> None:
        self.described = self.drive.description
        if "trips_by_kind" in self.drive.description.readings:
            self._grow(tags.TRIPS_BY_KIND, partial(self._add_tags, tags.TRIP_TAGS))
        self._add_tags(tags.tags_of(self.drive))
        for signal in self.drive.description.own.values():
            self._add_signal(signal)
        self._grow("Parameters", self._add_parameters)
        self.publish_all()

    def _grow(self, path: str, add_children: Callable[[], None]) -> None:
        """Add what an object lacks, but not before a client has asked for it."""
        if self._space.is_deferred(f"{self.drive.name}.{path}"):
            return
        if self._has(path):
            add_children()
        else:
            self._add_deferred(path, add_children)

    def _add_tags(self, wanted: Iterable[tags.Tag]) -> None:
        for tag in wanted:
            if not self._has(tag.path):
                self._add_tag(tag)

    def _add_parameters(self) -> None:
        for parameter in self.drive.description.parameters:
            for name in parameter.names:
                if name not in self.parameters:
                    self._add_parameter(name, parameter)

    def publish_all(self) -> None:
        for value in self._values:
            value.publish()

    def publish_readings(self, names: Iterable[str]) -> None:
        for name in names:
            if name == "online":
                self.publish_all()
                return
            for value in self._by_reading.get(name, ()):
                value.publish()

    def publish_parameter(self, name: str) -> None:
        for value in self._by_parameter.get(name, ()):
            value.publish()

    def recorded(self, path: str) -> tuple[str, ua.VariantType] | None:
        """The name that the history has for this variable, and its type."""
        if signal := self.signals.get(path):
            return signal.name, tags.signal_tag(signal).type
        return tags.HISTORIZED.get(path)

    def show_result(self, message: str, retry_at: datetime | None = None) -> None:
        self._result.message, self._result.time = message, datetime.now(UTC)
        self._last_result.publish()
        if retry_at and self._has("RetryAt"):
            self._result.retry_at = retry_at
            self._retry.publish()

    def _has(self, path: str) -> bool:
        return f"{self.drive.name}.{path}" in self._space

    def _add(self, path: str, value: LiveValue | None = None) -> None:
        parent, _, name = f"{self.drive.name}.{path}".rpartition(".")
        self._space.add(parent, name, f"{DRIVE_TYPE}.{path}", value)

    def _live(self, sample: Callable[[], ua.DataValue]) -> LiveValue:
        self._values.append(LiveValue(sample))
        return self._values[-1]

    def _constant(self, get: Callable[[], object]) -> LiveValue:
        """A value from the description. It stays Good while the drive is offline."""
        return self._live(lambda: ua.DataValue(ua.Variant(get())))

    def _add_constant(self, path: str, get: Callable[[], object]) -> None:
        self._add(path, self._constant(get))

    def _follow(self, tag: tags.Tag) -> LiveValue:
        value = self._live(partial(tag.sample, self.drive))
        for reading in tag.readings:
            self._by_reading.setdefault(reading, []).append(value)
        return value

    def _add_tag(self, tag: tags.Tag) -> None:
        self._add(tag.path, self._follow(tag))
        if tag.type is ua.VariantType.Double:
            (reading,) = tag.readings
            if scaled := self.drive.description.scaled.get(reading):
                units = tags.engineering_units(scaled.unit)
                self._add_constant(f"{tag.path}.EngineeringUnits", lambda: units)
            else:
                self._add(f"{tag.path}.EngineeringUnits")
            if READINGS[reading].span:
                span = partial(self.drive.span, reading)
                self._add_constant(f"{tag.path}.EURange", lambda: _range(*span()))

    def _add_signal(self, signal: Signal) -> None:
        tag, folder = tags.signal_tag(signal), signal.folder
        known, self.signals[tag.path] = tag.path in self.signals, signal
        if known:
            return
        if not self._has(folder):
            self._add(folder)
        ranged = signal.span and not signal.switch
        kind = "Switch" if signal.switch else "AnalogSignal" if ranged else "Signal"
        declaration = f"{DRIVE_TYPE}.{folder}.<{kind}>"
        attributes = _attributes(tag.type, signal.description)
        if not signal.writable:
            level = self._space.access_level(declaration) & ~ua.AccessLevel.CurrentWrite.mask
            attributes |= dict.fromkeys(_ACCESS, ua.Variant(level, ua.VariantType.Byte))
        self._space.add(
            f"{self.drive.name}.{folder}",
            signal.name,
            declaration,
            self._follow(tag),
            attributes,
        )
        self._add_properties(tag.path, signal.unit, signal.span if ranged else None)

    def _add_properties(self, path: str, unit: str, span: tuple[float, float] | None) -> None:
        node, like = f"{self.drive.name}.{path}", f"{DRIVE_TYPE}.Frequency"
        if unit:
            units = {AttributeIds.Value: tags.engineering_units(unit)}
            self._space.add(node, "EngineeringUnits", f"{like}.EngineeringUnits", None, units)
        if span:
            limits = {AttributeIds.Value: _range(*span)}
            self._space.add(node, "EURange", f"{like}.EURange", None, limits)

    def _add_parameter(self, name: str, parameter: Parameter) -> None:
        self.parameters[name] = parameter
        kind = tags.parameter_type(parameter)
        value = self._live(partial(tags.sample_parameter, self.drive, parameter.name, kind))
        self._by_parameter.setdefault(parameter.name, []).append(value)
        read_only = not parameter.takes_tag_write
        attributes = _attributes(kind, parameter.description, read_only=read_only)
        folder = f"{self.drive.name}.Parameters"
        self._space.add(folder, name, f"{DRIVE_TYPE}.Parameters.<Parameter>", value, attributes)
        low, high, span = parameter.minimum, parameter.maximum, None
        if parameter.type is not bool and low is not None and high is not None:
            span = low, high
        self._add_properties(f"Parameters.{name}", parameter.unit, span)


class PlantNodes:
    """The nodes of all drives."""

    def __init__(self, space: AddressSpaceEditor) -> None:
        self._space = space
        self.areas = AreaNodes(space)
        self._folders = AreaFolders(space, self.areas)
        self.drives: dict[str, DriveNodes] = {}

    def add(self, drive: Drive) -> None:
        """Replaces the drive's old nodes, if it has any."""
        if drive.name in self.drives:
            self.remove(drive.name)
        self.drives[drive.name] = DriveNodes(self._space, drive)
        self._folders.add(drive.name, drive.settings.area)

    def remove(self, name: str) -> None:
        self._folders.remove(name, self.drives.pop(name).settings.area)
        self._space.remove_drive(name)

    def find(self, node: ua.NodeId) -> tuple[DriveNodes, str] | None:
        """The drive that a node belongs to, and the node's path below it."""
        if node.NamespaceIndex != NAMESPACE or not isinstance(node.Identifier, str):
            return None
        name, _, path = node.Identifier.partition(".")
        if name not in self.drives or node.Identifier not in self._space:
            return None
        return self.drives[name], path

    def exists(self, node: ua.NodeId) -> bool:
        return self._space.has(node)
