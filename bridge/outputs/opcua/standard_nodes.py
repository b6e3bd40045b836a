"""The standard's 6,000 nodes, kept packed until one is asked for.

As asyncua builds them they take 50 MB and a second, and clients read few of them. This module
relies on asyncua's internals.
"""

import marshal
import pickle
import pkgutil
import sys
import zlib
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.util import find_spec, module_from_spec
from itertools import accumulate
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
    node_class: int
    definition: int  # 0 if it has none
    attributes: bytes
    references: bytes  # pairs of a reference's type, negative for an inverse one, and its target


class _Collector:
    """Takes the calls of asyncua's generated code, in place of a server."""

    def __init__(self) -> None:
        self._nodes: dict[int, tuple[str, str, int, int, bytes]] = {}
        self._references: dict[int, array[int]] = defaultdict(lambda: array("i"))

    def add_nodes(self, items: list[Any]) -> None:
        for item in items:
            node, definition = item.RequestedNewNodeId.Identifier, item.TypeDefinition.Identifier
            self._nodes[node] = (
                sys.intern(item.BrowseName.Name),
                sys.intern(item.NodeAttributes.DisplayName.Text),
                int(item.NodeClass),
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

    def rows(self) -> Iterator[bytes]:
        """One for each number from 0 on. It is empty if no node has that number."""
        for number in range(max(self._nodes) + 1):
            node = self._nodes.get(number)
            yield marshal.dumps((*node, self._references[number].tobytes())) if node else b""


class StandardNodes:
    """All in one string of bytes, since objects of their own would take three times the room."""

    def __init__(self, rows: Sequence[bytes]) -> None:
        self._rows = b"".join(rows)
        self._starts = array("I", accumulate(map(len, rows), initial=0))
        self._service = NodeManagementService(AddressSpace())

    def make(self, identifier: int) -> NodeData | None:
        starts = self._starts
        if not 0 <= identifier < len(starts) - 1 or starts[identifier] == starts[identifier + 1]:
            return None
        packed, node = self._packed(identifier), NodeData(_node_id(identifier))
        item: Any = ua.AddNodesItem()
        item.BrowseName = ua.QualifiedName(packed.browse_name)
        item.NodeClass = ua.NodeClass(packed.node_class)
        item.NodeAttributes = _unpack(packed.attributes)
        self._service._add_node_attributes(node, item, add_timestamps=False)
        pairs = array("i", packed.references)
        unique = dict.fromkeys(zip(pairs[::2], pairs[1::2], strict=True))
        node.references = [self._reference(kind, target) for kind, target in unique]
        return node

    def _packed(self, identifier: int) -> _PackedNode:
        row = self._rows[self._starts[identifier] : self._starts[identifier + 1]]
        return _PackedNode(*marshal.loads(row))

    def _reference(self, kind: int, target: int) -> ua.ReferenceDescription:
        packed = self._packed(target)
        make: Any = ua.ReferenceDescription
        made: ua.ReferenceDescription = make(
            _node_id(abs(kind)),
            kind > 0,
            _node_id(target),
            ua.QualifiedName(packed.browse_name),
            ua.LocalizedText(packed.display_name),
            ua.NodeClass(packed.node_class),
            _node_id(packed.definition),
        )
        return made


@cache
def _node_id(identifier: Any) -> ua.NodeId:
    return ua.NodeId(identifier)


@cache
def standard_nodes() -> StandardNodes:
    """Run asyncua's generated modules one by one: importing their package would keep 11 MB."""
    nodes = _Collector()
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
    return StandardNodes(list(nodes.rows()))
