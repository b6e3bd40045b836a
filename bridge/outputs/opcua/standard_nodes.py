"""The standard's 6,000 nodes, kept packed until one is asked for.

As asyncua builds them they take 50 MB and a second, and clients read few of them. This module
relies on asyncua's internals.
"""

import pickle
import pkgutil
import sys
import zlib
from array import array
from collections import defaultdict
from functools import cache
from importlib.util import find_spec, module_from_spec
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.server.address_space import AddressSpace, NodeData, NodeManagementService
from asyncua.ua.object_ids import ObjectIds

_PACKAGE = "asyncua.server.standard_address_space"
_PART = "standard_address_space_services_"
# Most of a pickle is the names of classes and fields, which this one has too.
_TYPICAL = pickle.dumps(ua.VariableAttributes(Value=ua.Variant([ua.Argument()])))
_WINDOW = -11  # 2 kB and no header, so that a compressor is made quickly


def _pack(attributes: object) -> bytes:
    packer = zlib.compressobj(1, wbits=_WINDOW, memLevel=1, zdict=_TYPICAL)
    return packer.compress(pickle.dumps(attributes)) + packer.flush()


def _unpack(packed: bytes) -> Any:
    return pickle.loads(zlib.decompressobj(_WINDOW, zdict=_TYPICAL).decompress(packed))


class _PackedNode(NamedTuple):
    browse_name: str
    display_name: str
    node_class: ua.NodeClass
    definition: int  # 0 if it has none
    attributes: bytes


class StandardNodes:
    """Takes the calls of asyncua's generated code, in place of a server."""

    def __init__(self) -> None:
        self._nodes: dict[int, _PackedNode] = {}
        # Pairs of a reference's type, negative for an inverse one, and its target.
        self._references: dict[int, array[int]] = defaultdict(lambda: array("i"))
        self._service = NodeManagementService(AddressSpace())

    def add_nodes(self, items: list[Any]) -> None:
        for item in items:
            node, definition = item.RequestedNewNodeId.Identifier, item.TypeDefinition.Identifier
            self._nodes[node] = _PackedNode(
                sys.intern(item.BrowseName.Name),
                sys.intern(item.NodeAttributes.DisplayName.Text),
                item.NodeClass,
                definition,
                _pack(item.NodeAttributes),
            )
            if parent := item.ParentNodeId.Identifier:
                self._references[parent].extend((item.ReferenceTypeId.Identifier, node))
                self._references[node].extend((-item.ReferenceTypeId.Identifier, parent))
            if definition:
                self._references[node].extend((ObjectIds.HasTypeDefinition, definition))

    def add_references(self, items: list[Any]) -> None:
        for item in items:
            kind = item.ReferenceTypeId.Identifier * (1 if item.IsForward else -1)
            source, target = item.SourceNodeId.Identifier, item.TargetNodeId.Identifier
            self._references[source].extend((kind, target))

    def make(self, identifier: int) -> NodeData | None:
        packed = self._nodes.get(identifier)
        if packed is None:
            return None
        node = NodeData(_node_id(identifier))
        item: Any = ua.AddNodesItem()
        item.BrowseName, item.NodeClass = ua.QualifiedName(packed.browse_name), packed.node_class
        item.NodeAttributes = _unpack(packed.attributes)
        self._service._add_node_attributes(node, item, add_timestamps=False)
        pairs = self._references[identifier]
        unique = dict.fromkeys(zip(pairs[::2], pairs[1::2], strict=True))
        node.references = [self._reference(kind, target) for kind, target in unique]
        return node

    def _reference(self, kind: int, target: int) -> ua.ReferenceDescription:
        packed = self._nodes[target]
        make: Any = ua.ReferenceDescription
        made: ua.ReferenceDescription = make(
            _node_id(abs(kind)),
            kind > 0,
            _node_id(target),
            ua.QualifiedName(packed.browse_name),
            ua.LocalizedText(packed.display_name),
            packed.node_class,
            _node_id(packed.definition),
        )
        return made


@cache
def _node_id(identifier: Any) -> ua.NodeId:
    return ua.NodeId(identifier)


@cache
def standard_nodes() -> StandardNodes:
    """Run asyncua's generated modules one by one: importing their package would keep 11 MB."""
    nodes = StandardNodes()
    package: Any = find_spec(_PACKAGE)
    parts: dict[int, Any] = {
        int(part.name.removeprefix(_PART)): part
        for part in pkgutil.iter_modules(package.submodule_search_locations)
        if part.name.startswith(_PART)
    }
    for number, part in sorted(parts.items()):
        spec = part.module_finder.find_spec(part.name)
        module = module_from_spec(spec)
        spec.loader.exec_module(module)
        getattr(module, f"create_standard_address_space_Services_{number}")(nodes)
        vars(module).clear()
    return nodes
