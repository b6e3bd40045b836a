"""The standard's nodes, made when they are asked for, against those that asyncua builds."""

from collections import Counter

from asyncua import ua
from asyncua.server.address_space import AddressSpace, NodeManagementService
from asyncua.server.standard_address_space import fill_address_space

from bridge.outputs.opcua.address_space import AddressSpaceEditor
from bridge.outputs.opcua.node_table import NodeTable


def attributes(node):
    return {key: each.value for key, each in node.attributes.items()}


def references(node):
    return Counter(
        (
            r.ReferenceTypeId,
            r.IsForward,
            r.NodeId,
            r.BrowseName.Name,
            str(r.DisplayName),
            r.NodeClass,
        )
        for r in node.references
    )


def definition(node):
    kind = ua.NodeId(ua.ObjectIds.HasTypeDefinition)
    found = (r.NodeId for r in node.references if r.IsForward and r.ReferenceTypeId == kind)
    return next(found, ua.NodeId())


def test_each_is_the_same_as_the_librarys():
    theirs, ours = AddressSpace(), NodeTable({})
    fill_address_space(NodeManagementService(theirs))
    assert len(theirs.keys()) > 6000
    for node in theirs.keys():  # noqa: SIM118  (it is not a dict)
        assert attributes(ours[node]) == attributes(theirs[node]), node
        assert references(ours[node]) == references(theirs[node]), node
        for each in ours[node].references:
            assert each.TypeDefinition == definition(theirs[each.NodeId]), node


def test_only_what_is_asked_for_is_made():
    table = NodeTable({})
    assert ua.NodeId(ua.ObjectIds.Server) in table
    assert ua.NodeId(ua.ObjectIds.Server, 1) not in table
    gap = min({*range(1, 1000)} - ua.ObjectIdNames.keys())
    for unused in (0, gap, 4_000_000):
        assert ua.NodeId(unused) not in table
    assert len(table) == 1


def test_sharing_attributes_changes_none_and_leaves_each_node_its_own_value():
    table = NodeTable({})
    nodes = [node for number in range(2000, 2400) if (node := table.get(ua.NodeId(number)))]
    before = [attributes(node) for node in nodes]
    table.share_attributes()
    assert [attributes(node) for node in nodes] == before
    variables = [node for node in nodes if ua.AttributeIds.Value in node.attributes]
    assert len({id(n.attributes[ua.AttributeIds.Value]) for n in variables}) == len(variables) > 99
    assert len({id(n.attributes[ua.AttributeIds.WriteMask]) for n in variables}) == 1


def test_one_that_was_removed_does_not_come_back_and_other_servers_keep_it():
    node = ua.NodeId(ua.ObjectIds.Server_ServerDiagnostics_EnabledFlag)
    space = AddressSpaceEditor(AddressSpace())
    space.remove_standard(ua.ObjectIds.Server_ServerDiagnostics)
    assert not space.has(node)
    assert AddressSpaceEditor(AddressSpace()).has(node)
