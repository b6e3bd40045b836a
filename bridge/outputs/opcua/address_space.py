"""Copies of the NodeSet's declarations, put straight into asyncua's address space.

asyncua's own way of adding a node searches all its siblings and gives it a dozen attribute
objects. A copy made here takes constant time and shares what it has in common with its
declaration. This module relies on asyncua's internals.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from asyncua import ua
from asyncua.server.address_space import AddressSpace, AttributeValue, NodeData
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from bridge.outputs.opcua.node_table import NodeTable

NAMESPACE = 2
DRIVE_TYPE = "_DriveType"
DRIVES_FOLDER = "_Drives"


def node_id(identifier: str | int) -> ua.NodeId:
    """A node of ours by its string, or a standard one by its number."""
    make: Any = ua.NodeId  # its own String and Int16 would double the size of each
    made: ua.NodeId = make(identifier, NAMESPACE if isinstance(identifier, str) else 0)
    return made


def owner_of(node: ua.NodeId) -> str:
    """The name of the drive that a node would belong to, from the NodeId's text alone."""
    return str(node.Identifier).partition(".")[0]


_ORGANIZES = node_id(ObjectIds.Organizes)
_HAS_TYPE = node_id(ObjectIds.HasTypeDefinition)
_HAS_PROPERTY = node_id(ObjectIds.HasProperty)
_HAS_COMPONENT = node_id(ObjectIds.HasComponent)
_HOLDS = (_HAS_COMPONENT, _HAS_PROPERTY)
_NO_TYPE = ua.ExpandedNodeId()


class LiveValue(AttributeValue):
    """A value that is computed when it is read, so it costs nothing while nobody monitors it."""

    value = value_setter = None

    def __init__(self, sample: Callable[[], ua.DataValue]) -> None:
        self.sample = sample
        self.datachange_callbacks = {}

    def value_callback(self, node: ua.NodeId, attribute: AttributeIds) -> ua.DataValue:
        return self.sample()

    def publish(self) -> None:
        """Offer the value to its monitored items, which only queue it."""
        items: dict[int, Any] = self.datachange_callbacks
        if items:
            next(reversed(items.values())).sampler.offer(self.sample, items)


class _AttributeOverlay(Mapping[AttributeIds, AttributeValue]):
    """A shared table of attributes with one of them replaced, in a tenth of a copy's memory."""

    __slots__ = ("_attribute", "_shared", "_value")

    def __init__(
        self,
        shared: Mapping[AttributeIds, AttributeValue],
        attribute: AttributeIds,
        value: AttributeValue,
    ) -> None:
        self._shared, self._attribute, self._value = shared, attribute, value

    def __getitem__(self, attribute: AttributeIds) -> AttributeValue:
        return self._value if attribute == self._attribute else self._shared[attribute]

    def __iter__(self) -> Iterator[AttributeIds]:
        return iter(self._shared)

    def __len__(self) -> int:
        return len(self._shared)


def _get(node: NodeData, attribute: AttributeIds) -> Any:
    value = node.attributes[attribute].value
    assert value is not None
    assert value.Value is not None
    return value.Value.Value


def _put(node: NodeData, attribute: AttributeIds, value: object) -> None:
    if not isinstance(value, AttributeValue):
        value = AttributeValue(ua.DataValue(ua.Variant(value)))
    node.attributes = node.attributes | {attribute: value}  # the old table may be shared


def _type_reference(node: NodeData) -> ua.ReferenceDescription | None:
    return next((r for r in node.references if r.ReferenceTypeId == _HAS_TYPE), None)


def _reference(kind: ua.NodeId, forward: Any, target: NodeData) -> ua.ReferenceDescription:
    definition = _type_reference(target)
    return ua.ReferenceDescription(
        kind,
        forward,
        target.nodeid,
        _get(target, AttributeIds.BrowseName),
        _get(target, AttributeIds.DisplayName),
        _get(target, AttributeIds.NodeClass),
        definition.NodeId if definition else _NO_TYPE,
    )


@dataclass(frozen=True, slots=True)
class _Template:
    """What all copies of a declaration have in common, looked up once."""

    node: NodeData
    definition: ua.ReferenceDescription | None
    held: ua.ReferenceDescription  # as its parent refers to it

    @classmethod
    def of(cls, node: NodeData) -> Self:
        upward = (r.ReferenceTypeId for r in node.references if not r.IsForward)
        kind = next(each for each in upward if each in _HOLDS)
        return cls(node, _type_reference(node), _reference(kind, True, node))

    def reference_to(self, copy: NodeData) -> ua.ReferenceDescription:
        held = self.held
        return ua.ReferenceDescription(
            held.ReferenceTypeId,
            held.IsForward,
            copy.nodeid,
            held.BrowseName,
            held.DisplayName,
            held.NodeClass,
            held.TypeDefinition,
        )


class AddressSpaceEditor:
    def __init__(self, nodes: AddressSpace) -> None:
        self._nodes = NodeTable.of(nodes)
        self._own_id = AttributeValue(ua.DataValue())
        self._own_id.value_callback = lambda node, _: ua.DataValue(
            ua.Variant(node, ua.VariantType.NodeId)
        )
        self._upward: dict[tuple[str, ua.NodeId], ua.ReferenceDescription] = {}
        self._variations: dict[tuple[str | int, str], NodeData] = {}
        self._templates: dict[str | int | NodeData, _Template] = {}
        self._methods: dict[ua.NodeId, ua.ReferenceDescription] = {}

    def __contains__(self, identifier: str) -> bool:
        return node_id(identifier) in self._nodes

    def has(self, node: ua.NodeId) -> bool:
        return node in self._nodes

    def references(self, node: ua.NodeId) -> Sequence[ua.ReferenceDescription]:
        """Not a copy. It may grow, but a reference keeps its place: removing makes a new list."""
        found = self._nodes.get(node)
        return found.references if found else ()

    def add_flags(self, identifier: str | int, attribute: AttributeIds, flags: int) -> None:
        """Set bits of a Byte attribute. Copies that are made later have them too."""
        node = self._nodes[node_id(identifier)]
        _put(node, attribute, ua.Variant(_get(node, attribute) | flags, ua.VariantType.Byte))

    def access_level(self, identifier: str) -> int:
        return int(_get(self._nodes[node_id(identifier)], AttributeIds.AccessLevel))

    def historize(self, declaration: str) -> None:
        _put(self._nodes[node_id(declaration)], AttributeIds.Historizing, True)
        for attribute in (AttributeIds.AccessLevel, AttributeIds.UserAccessLevel):
            self.add_flags(declaration, attribute, ua.AccessLevel.HistoryRead.mask)

    def refer(self, source: str | int, kind: int, target: str | int) -> None:
        start, end = self._nodes[node_id(source)], self._nodes[node_id(target)]
        start.references.append(_reference(node_id(kind), True, end))
        end.references.append(_reference(node_id(kind), False, start))

    def share_method(self, owner: str, method: ua.NodeId) -> None:
        """Give an object a method of its type, without a copy."""
        if method not in self._methods:
            self._methods[method] = _reference(_HAS_COMPONENT, True, self._nodes[method])
        self._nodes[node_id(owner)].references.append(self._methods[method])

    def variation(
        self, declaration: str | int, key: str, attributes: Mapping[AttributeIds, object]
    ) -> NodeData:
        """A declaration with other attributes, made once for all copies under this key."""
        if (declaration, key) not in self._variations:
            original = self._nodes[node_id(declaration)]
            node = self._variations[declaration, key] = NodeData(original.nodeid)
            node.attributes, node.references = original.attributes, original.references
            for attribute, setting in attributes.items():
                _put(node, attribute, setting)
        return self._variations[declaration, key]

    def set_standard_values(self, values: Mapping[int, ua.Variant | LiveValue]) -> None:
        for identifier, value in values.items():
            _put(self._nodes[node_id(identifier)], AttributeIds.Value, value)

    def standard_below(self, identifier: int, classes: int = -1) -> Iterator[int]:
        """A standard node's components and properties at any depth, of these node classes."""
        for each in self.references(node_id(identifier)):
            if each.IsForward and each.ReferenceTypeId in _HOLDS:
                below: Any = each.NodeId.Identifier
                if each.NodeClass & classes:
                    yield below
                yield from self.standard_below(below, classes)

    def remove_standard(self, identifier: int) -> None:
        """Remove a node that is below the Server object, and all that is below it."""
        node = self._nodes.get(node_id(identifier))
        if node is None:
            return
        del self._nodes[node.nodeid]
        for each in node.references:
            if each.IsForward and each.ReferenceTypeId in (*_HOLDS, _ORGANIZES):
                self.remove_standard(each.NodeId.Identifier)
            elif other := self._nodes.get(each.NodeId):
                gone = node_id(identifier)
                other.references = [r for r in other.references if r.NodeId != gone]

    def declared_below(self, declaration: str) -> list[str]:
        """The names of a declaration's components and properties."""
        return [
            reference.BrowseName.Name
            for reference in self._nodes[node_id(declaration)].references
            if reference.IsForward and reference.ReferenceTypeId in _HOLDS
        ]

    def add_drive(self, name: str, description: str, display_name: str) -> None:
        drive_type = self._nodes[node_id(DRIVE_TYPE)]
        node = self._clone(self._nodes[node_id(DRIVES_FOLDER)], name)
        self._rename(node, name)
        _put(node, AttributeIds.DisplayName, ua.LocalizedText(display_name or name))
        _put(node, AttributeIds.Description, ua.LocalizedText(description))
        node.references.append(_reference(_HAS_TYPE, True, drive_type))
        self._link(DRIVES_FOLDER, _reference(_ORGANIZES, True, node), node)

    def add_folder(self, identifier: str, name: str) -> None:
        """A folder that is an event notifier, as the Drives folder is. Nothing refers to it yet."""
        node = self._clone(self._nodes[node_id(DRIVES_FOLDER)], identifier)
        self._rename(node, name)
        _put(node, AttributeIds.Description, ua.LocalizedText(""))
        node.references = [_reference(_HAS_TYPE, True, self._nodes[node_id(ObjectIds.FolderType)])]

    def add_object(self, identifier: str, name: str, description: str) -> None:
        """A plain object. Nothing refers to it yet."""
        node = self._clone(self._nodes[node_id(f"{DRIVE_TYPE}.Control")], identifier)
        self._rename(node, name)
        _put(node, AttributeIds.Description, ua.LocalizedText(description))
        kind = self._nodes[node_id(ObjectIds.BaseObjectType)]
        node.references = [_reference(_HAS_TYPE, True, kind)]

    def remove_node(self, identifier: str) -> None:
        del self._nodes[node_id(identifier)]
        for kind in _HOLDS:
            self._upward.pop((identifier, kind), None)

    def organizes_any(self, folder: str) -> bool:
        references = self.references(node_id(folder))
        return any(each.IsForward and each.ReferenceTypeId == _ORGANIZES for each in references)

    def unlink(self, source: str | int, target: str) -> None:
        """Remove the references to a node that is about to go."""
        node = self._nodes[node_id(source)]
        node.references = [r for r in node.references if r.NodeId.Identifier != target]

    def discard(self, count: int) -> bool:
        """Drop some nodes of a server that has ended. Returns whether any are left."""
        copied = self._upward or self._templates or self._variations
        nodes: dict[Any, Any] = self._nodes.deferred or copied or self._nodes
        for _ in range(min(count, len(nodes))):
            _, node = nodes.popitem()
            if isinstance(node, NodeData) and (value := node.attributes.get(AttributeIds.Value)):
                value.datachange_callbacks.clear()  # the monitored items, which refer back to it
        if not nodes:
            nodes.clear()  # an empty dict keeps its table until then
        return bool(self._nodes)

    def remove_drive(self, name: str) -> None:
        """Remove a drive's node and all nodes below it."""
        for above in (DRIVES_FOLDER, ObjectIds.Server):
            self.unlink(above, name)
        waiting = [name]
        while waiting:
            identifier = waiting.pop()
            if self._nodes.deferred.pop(identifier, None):
                continue
            for reference in self._nodes[node_id(identifier)].references:
                below = str(reference.NodeId.Identifier)
                if reference.ReferenceTypeId in _HOLDS and below.startswith(f"{identifier}."):
                    waiting.append(below)
                    self._upward.pop((identifier, reference.ReferenceTypeId), None)
            del self._nodes[node_id(identifier)]

    def add(
        self,
        parent: str,
        name: str,
        declaration: str | int | NodeData,
        value: LiveValue | None = None,
        attributes: Mapping[AttributeIds, object] | None = None,
        identifier: str | None = None,
    ) -> None:
        """Copy the declaration without its children. By default as `<parent>.<name>`."""
        template = self._template(declaration)
        node = self._clone(template.node, identifier or f"{parent}.{name}")
        if template.definition:
            node.references = [template.definition]
        if template.held.BrowseName.Name == name:
            held = template.reference_to(node)
        else:
            self._rename(node, name)
            held = _reference(template.held.ReferenceTypeId, True, node)
        for attribute, setting in (attributes or {}).items():
            _put(node, attribute, setting)
        if value:
            node.attributes = _AttributeOverlay(node.attributes, AttributeIds.Value, value)  # type: ignore[assignment]
        self._link(parent, held, node)

    def defer(self, identifier: str, add_children: Callable[[], None]) -> None:
        """Leave what is below this node until a client asks for it."""
        self._nodes.defer(node_id(identifier), add_children)

    def is_deferred(self, identifier: str) -> bool:
        return identifier in self._nodes.deferred

    def _template(self, declaration: str | int | NodeData) -> _Template:
        if declaration not in self._templates:
            self._templates[declaration] = _Template.of(
                declaration
                if isinstance(declaration, NodeData)
                else self._nodes[node_id(declaration)]
            )
        return self._templates[declaration]

    def _clone(self, original: NodeData, identifier: str) -> NodeData:
        node = NodeData(node_id(identifier))
        # With a NodeId attribute that fits any node, many copies need no table of their own.
        original.attributes[AttributeIds.NodeId] = self._own_id
        node.attributes = original.attributes
        self._nodes[node.nodeid] = node
        return node

    def _rename(self, node: NodeData, name: str) -> None:
        _put(node, AttributeIds.BrowseName, ua.QualifiedName(name, NAMESPACE))
        _put(node, AttributeIds.DisplayName, ua.LocalizedText(name))

    def _link(self, parent: str, downward: ua.ReferenceDescription, child: NodeData) -> None:
        above, kind = self._nodes[node_id(parent)], downward.ReferenceTypeId
        above.references.append(downward)
        if (upward := self._upward.get((parent, kind))) is None:
            upward = self._upward[parent, kind] = _reference(kind, False, above)
        child.references = [*child.references, upward]  # unlike append, it allocates no spare room
