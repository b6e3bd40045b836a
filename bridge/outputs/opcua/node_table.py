"""The server's table of nodes, in which some are finished only when they are first asked for.

Many nodes of a drive are the variables of its alarms and the arguments of its methods. Few clients
read them, or most of the standard's nodes. This module relies on asyncua's internals.
"""

from collections.abc import Callable
from typing import Any, Self

from asyncua import ua
from asyncua.server.address_space import AddressSpace, AttributeValue, NodeData
from asyncua.server.internal_server import InternalServer
from asyncua.ua.attribute_ids import AttributeIds

from bridge.outputs.opcua.standard_nodes import standard_nodes

_DEEPEST = 3  # levels in the id of a deferred node: "pump1.Alarms.Trip"


class NodeTable(dict[ua.NodeId, NodeData]):
    def __init__(self, nodes: dict[ua.NodeId, NodeData]) -> None:
        super().__init__(nodes)
        self.deferred: dict[str, tuple[NodeData, Callable[[], None]]] = {}
        self._standard_made: set[int] = set()  # so that one which was removed stays away

    @classmethod
    def of(cls, space: AddressSpace) -> Self:
        if not isinstance(space._nodes, cls):
            space._nodes = cls(space._nodes)
        return space._nodes

    def defer(self, node: ua.NodeId, add_children: Callable[[], None]) -> None:
        """Call `add_children` when this node, or any whose id begins with its own, is looked up."""
        self.deferred[str(node.Identifier)] = self.pop(node), add_children

    def share_attributes(self) -> None:
        """Once asyncua has ceased to write them, equal attributes other than values become one."""
        shared: dict[object, AttributeValue] = {}
        for node in self.values():
            for name, attribute in node.attributes.items():
                if name is not AttributeIds.Value and attribute.value:
                    key = name, repr(attribute.value.Value)
                    node.attributes[name] = shared.setdefault(key, attribute)

    def get(self, node: ua.NodeId, default: Any = None) -> Any:
        found = super().get(node)
        return found or (super().get(node, default) if self._finish(node) else default)

    def __contains__(self, node: Any) -> bool:
        return self.get(node) is not None

    def __missing__(self, node: ua.NodeId) -> NodeData:
        if not self._finish(node):
            raise KeyError(node)
        return self[node]

    def _finish(self, node: ua.NodeId) -> bool:
        if isinstance(node.Identifier, str):
            return self._finish_above(node.Identifier)
        if isinstance(node.Identifier, int) and node.NamespaceIndex == 0:
            return self._make_standard(node.Identifier)
        return False

    def _make_standard(self, identifier: int) -> bool:
        made = identifier not in self._standard_made and standard_nodes().make(identifier)
        if made:
            self._standard_made.add(identifier)
            self[made.nodeid] = made
        return bool(made)

    def _finish_above(self, identifier: str) -> bool:
        levels = identifier.split(".", _DEEPEST)[:_DEEPEST]
        while levels:
            if waiting := self.deferred.pop(".".join(levels), None):
                above, add_children = waiting
                self[above.nodeid] = above
                add_children()
                return True
            levels.pop()
        return False


class LeanServer(InternalServer):
    """asyncua's server, whose standard nodes come from the table."""

    async def load_standard_address_space(self, shelf_file: object = None) -> None:
        NodeTable.of(self.aspace)
