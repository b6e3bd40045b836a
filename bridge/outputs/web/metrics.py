"""The bridge and its drives as Prometheus metrics, gathered when they are asked for."""

import copy
import itertools
from collections.abc import Callable, Iterator

from prometheus_client import generate_latest
from prometheus_client.metrics_core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from bridge import __version__
from bridge.host.api import Drive, Plant
from bridge.model.readings import MEASURED, READINGS, Direction, State
from bridge.model.tallies import LATENESS_STEPS, BusTally

# Prometheus wants base units, named in the metric.
_UNITS = {
    "Hz": ("hertz", 1),
    "A": ("amperes", 1),
    "V": ("volts", 1),
    "rpm": ("rpm", 1),
    "%": ("ratio", 0.01),
    "kW": ("watts", 1000),
    "°C": ("celsius", 1),
    "kWh": ("joules", 3_600_000),
    "h": ("seconds", 3600),
}

_DRIVE_COUNTERS = {
    "running_hours": ("running_seconds", 3600, "Time for which the motor has run"),
    "starts": ("starts", 1, "Starts of the motor"),
    "trips": ("trips_seen", 1, "Trips"),
    "energy": ("energy_joules", 3_600_000, "Energy used"),
}
_SAMPLES_AT_ONCE = 100  # about a millisecond of work
_KEPT = "Kept through a restart of the bridge."

_BUS_COUNTERS: dict[str, tuple[str, Callable[[BusTally], float]]] = {
    "busy_seconds": (
        "Time for which the line was in use. Its rate is the load, from 0 to 1.",
        lambda bus: bus.busy_seconds,
    ),
    "requests": ("Requests sent, or overheard by a tap.", lambda bus: bus.requests),
    "timeouts": ("Requests that got no valid reply in time.", lambda bus: bus.timeouts),
    "crc_errors": ("Damaged replies on a serial line.", lambda bus: bus.crc_errors),
}


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"drivebridge_{name}", meaning, labels=labels)


def _counter(name: str, meaning: str, *labels: str) -> CounterMetricFamily:
    return CounterMetricFamily(f"drivebridge_{name}", meaning, labels=labels)


class PlantCollector(Collector):
    """It walks copies, since a reload may come between two metrics."""

    def __init__(self, plant: Plant) -> None:
        self._name = plant.name
        self._drives = list(plant.drives.values())
        self._buses = dict(plant.buses)
        self._figures = {figure: read() for figure, read in plant.figures.items()}

    def collect(self) -> Iterator[Metric]:
        info = _gauge("info", "Always 1. The labels name the bridge.", "bridge", "version")
        info.add_metric([self._name, __version__], 1)
        yield info
        yield from self._of_drives()
        yield from self._of_buses()
        for figure, value in self._figures.items():
            name = figure.name.lower()
            metric = (_counter if name.endswith("_total") else _gauge)(name, figure.value)
            metric.add_metric([], value)
            yield metric

    def _of_drives(self) -> Iterator[Metric]:
        """Each series of a drive that has an area gets that as a label."""
        drives = self._drives
        areas = {drive.name: drive.settings.area for drive in drives}
        # Without `drive_online`, a disabled drive sets off no alert.
        enabled = [drive for drive in drives if drive.settings.enabled]
        for metric in itertools.chain(
            _readings(enabled),
            [_signals(drives)],
            _counts(drives),
            _states(drives),
            _tallies(drives),
        ):
            for sample in metric.samples:
                if area := areas[sample.labels["drive"]]:
                    sample.labels["area"] = area
            yield metric

    def _of_buses(self) -> Iterator[Metric]:
        for name, (meaning, read) in _BUS_COUNTERS.items():
            counter = _counter(f"bus_{name}", meaning, "bus")
            for bus, tally in self._buses.items():
                counter.add_metric([bus], read(tally))
            yield counter
        lateness = HistogramMetricFamily(
            "drivebridge_poll_lateness_seconds",
            "How long after its time a poll ran.",
            labels=["bus"],
        )
        for bus, tally in self._buses.items():
            bounds = [*map(str, LATENESS_STEPS), "+Inf"]
            buckets = list(zip(bounds, itertools.accumulate(tally.polls), strict=True))
            lateness.add_metric([bus], buckets, tally.late_seconds)
        yield lateness


class _Part(Collector):
    """Some samples of one metric."""

    def __init__(self, metric: Metric, first: int) -> None:
        self._metric = copy.copy(metric)
        self._metric.samples = metric.samples[first : first + _SAMPLES_AT_ONCE]

    def collect(self) -> list[Metric]:
        return [self._metric]


def exposition(collector: Collector) -> Iterator[bytes]:
    """Prometheus's text in small parts: a thousand drives would hold up a stop."""
    for metric in collector.collect():
        yield generate_latest(_Part(metric, 0))
        for first in range(_SAMPLES_AT_ONCE, len(metric.samples), _SAMPLES_AT_ONCE):
            yield generate_latest(_Part(metric, first)).split(b"\n", 2)[2]  # no HELP or TYPE


def _readings(drives: list[Drive]) -> Iterator[Metric]:
    """A reading that is not known now is left out, never zero."""
    for name, reading in READINGS.items():
        if name in MEASURED:
            unit, factor = _UNITS.get(reading.unit, ("", 1))
            metric = f"{name.removesuffix('_percent')}_{unit}" if unit else name
            gauge = _gauge(f"drive_{metric}", f"{reading.description}.", "drive")
        elif reading.type is bool:
            gauge, factor = _gauge(f"drive_{name}", f"1 if: {reading.description}.", "drive"), 1
        else:
            continue
        for drive in drives:
            value = drive.snapshot.values.get(name)
            if isinstance(value, bool | float) and drive.description.declaration(name) is reading:
                gauge.add_metric([drive.name], round(value * factor, 9))
        yield gauge


def _signals(drives: list[Drive]) -> Metric:
    gauge = _gauge(
        "drive_signal", "A signal or switch, in its own unit.", "drive", "signal", "unit"
    )
    for drive in drives:
        values = drive.snapshot.values
        for name, signal in {**drive.description.scaled, **drive.description.own}.items():
            if isinstance(value := values.get(name), int | float):
                gauge.add_metric([drive.name, name, signal.unit], value)
    return gauge


def _counts(drives: list[Drive]) -> Iterator[Metric]:
    for name, (metric, factor, meaning) in _DRIVE_COUNTERS.items():
        counter = _counter(f"drive_{metric}", f"{meaning}. {_KEPT}", "drive")
        for drive in drives:
            if isinstance(value := drive.snapshot.values.get(name), int | float):
                counter.add_metric([drive.name], round(value * factor))
        yield counter
    by_kind = _counter("drive_trips_by_kind", f"Trips of each kind. {_KEPT}", "drive", "kind")
    for drive in drives:
        if isinstance(counts := drive.snapshot.values.get("trips_by_kind"), dict):
            for kind, count in counts.items():
                by_kind.add_metric([drive.name, kind], count)
    yield by_kind


def _states(drives: list[Drive]) -> Iterator[Metric]:
    info = _gauge(
        "drive_info",
        "Always 1. The labels describe the drive.",
        "drive",
        "family",
        "bus",
        "firmware",
    )
    enabled = _gauge("drive_enabled", "0 if the config disables it.", "drive")
    states = _gauge(
        "drive_state", "1 for the drive's state, and 0 for the others.", "drive", "state"
    )
    reverse = _gauge("drive_reverse", "1 if the direction is reverse.", "drive")
    faults = _gauge(
        "drive_fault_code", "The trip's code, or -1 if it has no code.", "drive", "kind", "name"
    )
    warnings = _gauge(
        "drive_warning_code", "The warning's code, or -1 if it has no code.", "drive", "name"
    )
    for drive in drives:
        name, settings, snapshot = drive.name, drive.settings, drive.snapshot
        info.add_metric([name, settings.family, settings.bus, drive.description.firmware or ""], 1)
        enabled.add_metric([name], settings.enabled)
        for state in State if settings.enabled else ():
            states.add_metric([name, state.value], state is snapshot.state)
        if direction := snapshot.values.get("direction"):
            reverse.add_metric([name], direction is Direction.REVERSE)
        if fault := snapshot.fault:
            faults.add_metric([name, fault.kind.value, fault.name], snapshot.fault_code)
        if warning := snapshot.warning:
            warnings.add_metric([name, warning.name], snapshot.warning_code or 0)
    yield from (info, enabled, states, reverse, faults, warnings)


def _tallies(drives: list[Drive]) -> Iterator[Metric]:
    trips = _counter("drive_trips", "Trips since the bridge started.", "drive")
    outages = _counter(
        "drive_outages", "Times that it went offline since the bridge started.", "drive"
    )
    commands = _counter("commands", "Commands, by their result.", "drive", "command", "status")
    for drive in drives:
        trips.add_metric([drive.name], drive.tally.trips)
        outages.add_metric([drive.name], drive.tally.outages)
        for labels, count in dict(drive.tally.results).items():
            commands.add_metric([drive.name, *labels], count)
    yield from (trips, outages, commands)
