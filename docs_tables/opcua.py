"""Tables of a drive's OPC UA nodes, from the nodeset, and of the status codes of refusals."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree

from asyncua.ua import AccessLevel
from asyncua.ua.status_codes import get_name_and_doc

from bridge.model.readings import READINGS
from bridge.model.text import pascal_case
from bridge.outputs.opcua.status_codes import REFUSALS

_NODESET = Path(__file__).parents[1] / "nodesets/Drivebridge.NodeSet2.xml"
_DRIVE = "ns=1;s=_DriveType."
_NAMEPLATE = "Identification."
_OPEN_TYPES = {"BaseDataType": "its own", "i=26": "a number"}
_PLAIN_READINGS = {pascal_case(name) for name in READINGS} - {"Online", "State"}


def variables() -> Iterator[Sequence[str]]:
    """The read-only ones, but for the readings and the nameplate."""
    yield "Path", "Type", "Shows"
    for path, node in _nodes("UAVariable").items():
        if "." not in path and path not in _PLAIN_READINGS:
            yield f"`{path}`", _type(node), _description(node)


def writable() -> Iterator[Sequence[str]]:
    yield "Tag", "Type", "Meaning"
    for path, node in _nodes("UAVariable").items():
        if int(node.get("AccessLevel", 1)) & AccessLevel.CurrentWrite.mask:
            yield f"`{path}`", _type(node), _description(node)


def nameplate() -> Iterator[Sequence[str]]:
    yield "Under `Identification`", "Type", "Shows"
    for path, node in _nodes("UAVariable").items():
        if path.startswith(_NAMEPLATE):
            yield f"`{path.removeprefix(_NAMEPLATE)}`", _type(node), _description(node)


def methods() -> Iterator[Sequence[str]]:
    yield "Method", "Does"
    below = _nodes("UAVariable")
    for name, node in _nodes("UAMethod").items():
        inputs = below.get(f"{name}.InputArguments")
        names = [] if inputs is None else inputs.findall(".//{*}Argument/{*}Name")
        yield f"`{name}({', '.join(each.text for each in names)})`", _description(node)


def refusals() -> Iterator[Sequence[str]]:
    reasons: dict[int, list[str]] = {}
    for reason, code in REFUSALS.items():
        reasons.setdefault(code, []).append(f"`{reason}`")
    yield "Status", "[Reason](safety.md#results)"
    for code, names in reasons.items():
        yield f"`{get_name_and_doc(code)[0]}`", ", ".join(names)


def _nodes(kind: str) -> dict[str, ElementTree.Element]:
    """Those of DriveType, by their path."""
    nodes = {node.get("NodeId"): node for node in ElementTree.parse(_NODESET).findall("{*}" + kind)}
    return {id.removeprefix(_DRIVE): node for id, node in nodes.items() if id.startswith(_DRIVE)}


def _type(node: ElementTree.Element) -> str:
    kind = node.get("DataType")
    return "enumeration" if kind.startswith("ns=1;") else _OPEN_TYPES.get(kind, kind)


def _description(node: ElementTree.Element) -> str:
    return node.findtext("{*}Description")
