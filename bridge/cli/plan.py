"""The text of `drivebridge check`: what a config would run, and advice on it."""

from collections import defaultdict
from collections.abc import Iterator

from bridge.host import capacity
from bridge.host.config import Config
from bridge.host.gate.parameter_cache import refused_names, uncovered
from bridge.host.link_timers import timer_warnings
from bridge.host.ratings import Ratings
from bridge.host.signal_adapter import with_signals
from bridge.model.drive_settings import DEFAULT_MAX_FREQUENCY, Control
from bridge.model.history import HistoryMode

_CONTROL = {
    Control.OFF: "only watched",
    Control.KEEP_RUNNING: "takes commands, and runs on when the bridge exits",
    Control.STOP_ON_EXIT: "takes commands, and is stopped when the bridge exits",
}


def _duration(seconds: float) -> str:
    return f"{seconds * 1000:g} ms" if seconds < 1 else f"{seconds:g} s"


def _names_by_bus(config: Config) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for name, drive in config.enabled_drives.items():
        names.setdefault(drive.settings.bus, []).append(name)
    return names


def described(config: Config, bus: str, names: list[str]) -> capacity.Drives:
    line, found = config.buses[bus].build(), []
    for drive in (config.drives[name] for name in names):
        adapter = drive.family.adapter(drive.settings, line.link(drive.settings.address))
        found.append((drive.settings, with_signals(bus, adapter, drive.settings).description))
    return found


def plan(config: Config) -> Iterator[str]:
    yield f"bridge {config.name}, with its state in {config.state_dir}"
    for name, output in config.outputs.items():
        yield f"{name}: {output.summary()}"
    if config.history.history is not HistoryMode.OFF:
        yield f"history: up to {config.history.history_megabytes} MB in the state folder"
    names_by_bus = _names_by_bus(config)
    for bus_name, bus in config.buses.items():
        yield f"bus {bus_name}: {bus.summary()}, timeout {_duration(bus.timeout)}"
        names = names_by_bus.get(bus_name, [])
        drives = described(config, bus_name, names)
        for name, (settings, description) in zip(names, drives, strict=True):
            ratings = Ratings(settings, description, bus.listens_only)
            given = ratings.description
            control = Control.OFF if bus.listens_only else settings.control
            where = "" if settings.address is None else f" at address {settings.address}"
            where += f" in {settings.area}" if settings.area else ""
            yield (
                f"  {name}: {settings.family}{where}, polled every "
                f"{_duration(settings.poll)}; {_CONTROL[control]}"
            )
            yield f"    readings: {', '.join(ratings.names)}"
            if control is not Control.OFF:
                commands = [c for c in given.commands if not c.endswith("_parameter")]
                yield f"    commands: {', '.join(commands)}; up to {ratings.max_frequency:g} Hz"
            listed = ", ".join(" = ".join(parameter.names) for parameter in given.parameters)
            access = "writable" if settings.write_parameters else "read-only"
            yield f"    parameters ({access}): {listed or 'none listed'}"
        if drives and capacity.is_estimated(bus):
            yield f"  capacity: {capacity.summary(bus, drives)}"
    if disabled := [name for name, drive in config.drives.items() if not drive.settings.enabled]:
        yield f"disabled, and not polled: {', '.join(disabled)}"


def advice(config: Config, *, running: bool = False) -> Iterator[str]:
    """`running` leaves out what a running bridge's parts log as warnings themselves."""
    if not config.outputs:
        yield "There is no [opcua] or [mqtt] section, so no client can see the drives."
    for name, output in config.outputs.items():
        warnings = () if running else output.warnings()
        yield from (f"{name}: {note}" for note in (*warnings, *output.notes()))
    used = _names_by_bus(config)
    for name, bus in config.buses.items():
        yield from (f"buses.{name}: {note}" for note in bus.notes())
        if name not in used:
            yield f"buses.{name}: No enabled drive is on it, so it is not opened."
        elif capacity.is_estimated(bus) and not running:
            shortfall = capacity.advice(bus, described(config, name, used[name]))
            yield from (f"buses.{name}: {shortfall}",) if shortfall else ()
    if not running:
        yield from timer_warnings(config, config.drives)
    # Fifty drives of one kind need a piece of advice once.
    drives_by_note: defaultdict[str, list[str]] = defaultdict(list)
    for name, drive in config.enabled_drives.items():
        settings = drive.settings
        notes = list(settings.notes())
        if settings.control is not Control.OFF and settings.max_frequency is None:
            notes.append(
                f"With no max_frequency, setpoints go up to the drive's own limit if it tells one, "
                f"else to {DEFAULT_MAX_FREQUENCY:g} Hz."
            )
        if settings.parameter_ranges and not running:
            link = config.buses[settings.bus].build().link(settings.address)
            unknown = refused_names(drive.family.adapter(settings, link), settings.parameter_ranges)
            if unknown:
                notes.append(uncovered(list(unknown.values())))
        for note in notes:
            drives_by_note[note].append(name)
    for note, names in drives_by_note.items():
        yield f"drives.{', '.join(names)}: {note}"
