"""Tables of Sparkplug metrics, from the births of a drive that has one of everything."""

from collections.abc import Iterator, Sequence
from types import SimpleNamespace

from bridge.cli.key_meanings import attribute_docstrings
from bridge.model.commands import Role
from bridge.model.contract import Description
from bridge.model.drive_settings import Control
from bridge.model.json_command import JSON_COMMANDS
from bridge.model.parameters import Parameter, Switch
from bridge.model.readings import COUNTERS, READINGS, FaultKind
from bridge.model.signals import Signal
from bridge.model.text import pascal_case
from bridge.outputs.mqtt.sparkplug import metrics
from bridge.outputs.mqtt.sparkplug.areas import AreaMetrics
from bridge.outputs.mqtt.sparkplug.counters import NodeCounters
from bridge.outputs.mqtt.sparkplug.payload import Metric

_DRIVE = SimpleNamespace(
    name="<drive>",
    settings=SimpleNamespace(
        control=Control.KEEP_RUNNING, supervised=True, write_parameters=True, area="<area>"
    ),
    description=Description(
        model="",
        readings=tuple(READINGS),
        commands=tuple(JSON_COMMANDS),
        reversible=True,
        switches=(Switch("<switch>", "One of the family's own control bits"),),
        signals=(
            Signal(
                "<signal>",
                float,
                "A signal, if it is [writable](signals.md#writing)",
                writable=True,
            ),
        ),
        parameters=(
            Parameter(
                name="<parameter>",
                type=float,
                description="A listed parameter. A write goes to RAM, so one that the drive keeps "
                "only in its EEPROM is read-only",
            ),
        ),
    ),
    snapshot=SimpleNamespace(
        values={name: 0 for name in COUNTERS if READINGS[name].type is not dict}
    ),
    span=lambda reading: (0, 1),
)
_READINGS = {pascal_case(name) for name in READINGS}


def of_a_drive() -> Iterator[Sequence[str]]:
    """Without the plain readings, which have a page of their own."""
    yield "Metric", "Type", "Writable", "Meaning"
    first_kind, *other_kinds = (f"TripsByKind/{pascal_case(kind)}" for kind in FaultKind)
    for name, metric in metrics.MetricCatalogue(Role.ENGINEER, aliases=False).of(_DRIVE).items():
        writable = not metric.properties["readOnly"]
        if name == first_kind:
            yield f"`{name}`, …", metric.type.name, "", READINGS[metrics.BY_KIND].description
        elif writable or name not in {*_READINGS, *other_kinds}:
            kind = "its own" if name.endswith(">") else metric.type.name
            yield f"`{name}`", kind, "yes" if writable else "", _meaning(metric)


def of_the_node() -> Iterator[Sequence[str]]:
    yield "Metric", "Type", "Meaning"
    for metric in vars(metrics).values():
        if isinstance(metric, Metric):
            yield _row(metric, _meaning(metric))
    plant = SimpleNamespace(drives={_DRIVE.name: _DRIVE})
    for metric, _ in AreaMetrics(plant, writable=True, for_ignition=False).birth():
        where = "that area" if _DRIVE.settings.area in metric.name else "the whole bridge"
        yield _row(metric, f"For [{where}](sparkplug.md#for-an-area-or-the-whole-bridge)")
    for metric, _ in NodeCounters().birth([_DRIVE]):
        yield _row(metric, "Only with `node_counters`. It is not buffered")


def _row(metric: Metric, meaning: str) -> Sequence[str]:
    return f"`{metric.name}`", metric.type.name, meaning


def _meaning(metric: Metric) -> str:
    """The docstring of its declaration, or else the documentation in its birth."""
    for constant, text in attribute_docstrings(metrics).items():
        value = getattr(metrics, constant)
        if value in (metric, metric.name) or (isinstance(value, dict) and metric.name in value):
            return text.removesuffix(".")
    if "documentation" not in metric.properties:
        raise ValueError(f"Give {metric.name} a docstring in {metrics.__name__}.")
    return str(metric.properties["documentation"])
