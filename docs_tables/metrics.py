"""The table of Prometheus metrics, from the collector's answer for a plant with no drives."""

from collections.abc import Iterator, Sequence
from types import SimpleNamespace

from bridge.model.tallies import Figure
from bridge.outputs.web.metrics import PlantCollector


def table() -> Iterator[Sequence[str]]:
    plant = SimpleNamespace(name="", drives={}, buses={}, figures=dict.fromkeys(Figure, float))
    yield "Metric", "Type", "Labels", "Meaning"
    for metric in PlantCollector(plant).collect():
        name = metric.name.removeprefix("drivebridge_") + "_total" * (metric.type == "counter")
        labels = ", ".join(f"`{label}`" for label in metric._labelnames)
        yield f"`{name}`", metric.type, labels, metric.documentation.removesuffix(".")
