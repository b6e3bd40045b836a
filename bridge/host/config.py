"""Loads a config file: from TOML to checked settings, or to a list of all its errors.

Each output, bus type and family checks its own keys. This module finds them by name, and makes the
checks that span sections, such as that no two drives have the same address.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, ConfigDict, Field

from bridge.buses.contract import Bus, BusSettings
from bridge.host.api import OutputSettings
from bridge.host.defaults import Defaults
from bridge.host.output_manager import endpoints
from bridge.host.plugins import BUS_TYPES, FAMILIES, NoSuchPlugin
from bridge.host.signal_adapter import with_signals
from bridge.host.signal_points import signal_problems
from bridge.model.areas import tree
from bridge.model.contract import Family
from bridge.model.drive_settings import ADDRESS_PARSERS, Address, DriveSettings
from bridge.model.history import HistorySettings
from bridge.model.readings import READINGS
from bridge.model.reports import TimeZone
from bridge.model.settings import ConfigPath, Integer, Name, check_name, shown, suggest
from bridge.model.tallies import BusTally
from bridge.model.toml.problems import ConfigError, Key
from bridge.model.toml.source import parse_tables, read_tables
from bridge.model.toml.tables import Checker

__all__ = ["BridgeSettings", "Config", "ConfigError", "ConfiguredDrive", "load_config"]

FORMAT = 1

# The user's profiles by name, or what is wrong with each.
OwnFamilies = Mapping[str, Family | ConfigError]


def _known_format(version: int) -> int:
    if version != FORMAT:
        raise ValueError(f"This drivebridge reads format {FORMAT}, not {version}. Upgrade it.")
    return version


class BridgeSettings(HistorySettings):
    name: Name = "drivebridge"
    """The bridge's level in MQTT topics."""
    state_dir: ConfigPath | None = None
    """[The state folder](config.md#the-state-folder). Default: `"state/<name>"`."""
    users_file: ConfigPath | None = None
    """Those who may log in. See [Security](security.md#users). Default: `users.json` in the state
    folder."""
    audit_megabytes: Annotated[Integer, Field(ge=1, le=100_000)] = 100
    """The most disk that the audit log takes."""
    trips_per_drive: Annotated[Integer, Field(ge=0, le=10_000)] = 50
    """The [trip recordings](trips.md#bounds) kept of each drive; its oldest goes first. 0 records
    none."""
    trips_megabytes: Annotated[Integer, Field(ge=1, le=100_000)] = 100
    """The most disk that all drives' trip recordings take. Past it, the drive that takes most room
    loses its oldest, down to 90 %. A drive's only recording goes last."""
    profiles_dir: ConfigPath | None = None
    """A folder of [your own profiles](profiles.md)."""
    time_zone: TimeZone | None = None
    """Where the [days of reports](reports.md#days) begin, such as `"Europe/Berlin"`. Default: the
    machine's."""
    watch_config: bool = True
    """[Reload](operations.md#reloading) when this file or a profile changes."""
    config_version: Annotated[Integer, AfterValidator(_known_format)] = FORMAT
    """The format of this file."""


class _AnyDrive(DriveSettings):
    """For checking the common keys of a drive whose family is not known."""

    model_config = ConfigDict(extra="ignore")


@dataclass(frozen=True, slots=True)
class ConfiguredDrive:
    family: Family
    settings: DriveSettings


@dataclass(frozen=True, slots=True)
class Config:
    name: str
    state_dir: Path
    users_file: Path
    audit_megabytes: int
    trips_per_drive: int
    trips_megabytes: int
    history: HistorySettings
    buses: Mapping[str, BusSettings]
    drives: Mapping[str, ConfiguredDrive]
    outputs: Mapping[str, OutputSettings]
    watch: bool
    profiles_dir: Path | None
    time_zone: str | None

    @property
    def enabled_drives(self) -> dict[str, ConfiguredDrive]:
        return {name: drive for name, drive in self.drives.items() if drive.settings.enabled}


def load_config(
    path: Path,
    outputs: Mapping[str, type[OutputSettings]],
    read_profiles: Callable[[Path], OwnFamilies] = lambda _: {},
    text: str | None = None,
) -> Config:
    """Raises ConfigError with every error, up to MAX_PROBLEMS. It opens no port.

    `text` is taken in place of the file's.
    """
    folder = path.absolute().parent
    check = Checker(folder)
    tables = parse_tables(text, check.problems) if text else read_tables(path, check.problems)
    sections = ["bridge", *outputs, "buses", "defaults", "drives"]
    for name in check.until_full(tables):
        if name not in sections:
            check.report((name,), f"There is no such section. {suggest(name, sections)}")
    given = {name: check.table(tables[name], (name,)) for name in sections if name in tables}
    bridge = check.settings(BridgeSettings, given.get("bridge") or {}, ("bridge",))
    output_settings = {
        name: settings
        for name, kind in outputs.items()
        if (table := given.get(name)) is not None
        and (settings := check.settings(kind, table, (name,)))
    }
    _check_listeners(check, output_settings)
    history = _history(check, bridge or BridgeSettings(), output_settings)
    bus_tables = _named_tables(check, "buses", given.get("buses") or {})
    own_tables = _named_tables(check, "drives", given.get("drives") or {})
    defaults = Defaults(check, given.get("defaults") or {}, own_tables)
    drive_tables = {name: defaults.filled(name) for name in own_tables}
    buses, bus_classes = _buses(check, bus_tables)
    check.context[ADDRESS_PARSERS] = {name: cls.parse_address for name, cls in bus_classes.items()}
    optional = {name for name, cls in bus_classes.items() if not cls.needs_address()}
    for name in bus_tables.keys() - bus_classes.keys():
        # Its plugin may be missing, and only that could say what an address must be.
        check.context[ADDRESS_PARSERS][name] = _any_address
        optional.add(name)
    own: OwnFamilies = {}
    if bridge and bridge.profiles_dir:
        try:
            own = read_profiles(bridge.profiles_dir)
        except OSError as error:
            message = f"{bridge.profiles_dir}: {error.strerror}. Name a folder of profiles."
            check.report(("bridge", "profiles_dir"), message)
    drives = {}
    # Once for each family, and again for each config, since loading one may parse its profile.
    family_named = functools.cache(functools.partial(_family, own))
    all_known = bool(drive_tables)
    for name, table in check.until_full(drive_tables.items()):
        family = _family_of(check, ("drives", name), table, family_named)
        all_known &= family is not None
        table = defaults.filled(name, family.settings if family else DriveSettings)
        if str(table.get("bus")) in optional:
            table.setdefault("address", None)
        if drive := _drive(check, ("drives", name), table, family):
            drives[name] = drive
    if all_known:
        defaults.check_unused()
    _check_areas(check, drives)
    _check_places(check, drive_tables, drives, bus_tables, buses)
    _check_signals(check, drives, buses, output_settings)
    on_bus: defaultdict[str, dict[str, DriveSettings]] = defaultdict(dict)
    for name, drive in drives.items():
        on_bus[drive.settings.bus][name] = drive.settings
    for bus_name, bus in check.until_full(buses.items()):
        for name, key, text in check.until_full(bus.drive_problems(on_bus[bus_name])):
            check.report(("drives", name, *key.split(".")), text)
    every = {name: drive.settings for name, drive in drives.items()}
    for section, output in output_settings.items():
        for key, text in output.drive_problems(bridge.name, every) if bridge else ():
            check.report((section, key), text)
    if not given.get("drives"):
        check.report(("drives",), "There is no drive. Add a table such as [drives.pump1].")
    broken = [error for error in own.values() if isinstance(error, ConfigError)]
    if check.problems or broken:
        raise ConfigError(path, check.problems, also=broken)
    assert bridge
    del check.locate  # it forms a cycle that holds the whole file
    state_dir = bridge.state_dir or folder / "state" / bridge.name
    users_file = bridge.users_file or state_dir / "users.json"
    return Config(
        bridge.name,
        state_dir,
        users_file,
        bridge.audit_megabytes,
        bridge.trips_per_drive,
        bridge.trips_megabytes,
        history,
        buses,
        drives,
        output_settings,
        bridge.watch_config,
        bridge.profiles_dir,
        bridge.time_zone,
    )


def _history(
    check: Checker, bridge: BridgeSettings, outputs: dict[str, OutputSettings]
) -> HistorySettings:
    """An output's section may have these keys too. That output is told what is recorded."""
    keys = {key: getattr(bridge, key) for key in HistorySettings.model_fields}
    for name, output in outputs.items():
        if isinstance(output, HistorySettings):
            for key in sorted(keys.keys() & output.model_fields_set):
                if key in bridge.model_fields_set and keys[key] != getattr(output, key):
                    text = f"bridge.{key} has another value. Keep only the one under [bridge]."
                    check.report((name, key), text)
                keys[key] = getattr(output, key)
            outputs[name] = output.model_copy(update={"history": keys["history"]})
    return HistorySettings.model_construct(**keys)


def _check_listeners(check: Checker, outputs: Mapping[str, OutputSettings]) -> None:
    owners: dict[object, str] = {}
    for name, listen in endpoints(outputs, outputs).items():
        if (owner := owners.setdefault(listen, name)) != name:
            check.report(
                (name, "listen"), f"[{owner}] already listens on {listen}. Change the port."
            )


def _named_tables(check: Checker, section: str, items: dict[str, Any]) -> dict[str, dict[str, Any]]:
    tables = {}
    for name, item in items.items():
        try:
            check_name(name)
        except ValueError as error:
            check.report((section, name), str(error))
        if (table := check.table(item, (section, name))) is not None:
            tables[name] = table
    return tables


def _buses(
    check: Checker, tables: dict[str, dict[str, Any]]
) -> tuple[dict[str, BusSettings], dict[str, type[BusSettings]]]:
    """The valid buses, and the settings class of each bus whose type is known."""
    buses: dict[str, BusSettings] = {}
    classes: dict[str, type[BusSettings]] = {}
    owners: dict[Hashable, str] = {}
    built: set[str] = set()
    for name, table in check.until_full(tables.items()):
        key: Key = ("buses", name)
        kind = str(table.get("type", "")).strip().lower().replace("_", "-")
        try:
            if not kind:
                raise NoSuchPlugin(f"This key is needed. {suggest('', BUS_TYPES.installed)}")
            classes[name] = BUS_TYPES.load(kind).settings
        except NoSuchPlugin as error:
            check.report((*key, "type"), str(error))
            continue
        if bus := check.settings(classes[name], table | {"type": kind}, key):
            if kind not in built and (lack := _lack(bus)):
                check.report((*key, "type"), lack)
            built.add(kind)
            buses[name] = bus
            port = bus.exclusive_port()
            if port and (owner := owners.setdefault(port, name)) != name:
                fix = "Put the drives of one line on one bus."
                check.report((*key, "port"), f'That is already the port of bus "{owner}". {fix}')
    return buses, classes


def _lack(settings: BusSettings) -> str:
    """What a plugin's bus lacks of `Bus`. That would otherwise show only when the bridge runs."""
    bus = settings.build()
    missing = [name for name in vars(Bus) if not (name.startswith("_") or hasattr(bus, name))]
    if not missing and not isinstance(bus.tally, BusTally):
        missing = ["tally as a BusTally"]
    if not missing:
        return ""
    return f"{type(bus).__name__} must define {', '.join(missing)}. Update the plugin that has it."


def _any_address(value: object) -> Address:
    return value if isinstance(value, int | str) else None


def _family(own: OwnFamilies, name: str) -> Family | ConfigError:
    if not name:
        raise NoSuchPlugin(f"This key is needed. {suggest('', [*own, *FAMILIES.installed])}")
    # A user's profile wins, so that a family in a later release can't replace it.
    return own.get(name) or FAMILIES.load(name, own)


def _family_of(
    check: Checker,
    key: Key,
    table: dict[str, Any],
    family_named: Callable[[str], Family | ConfigError],
) -> Family | None:
    try:
        family = family_named(str(table.get("family", "")).strip())
    except NoSuchPlugin as error:
        check.report((*key, "family"), str(error))
        return None
    return family if isinstance(family, Family) else None


def _drive(
    check: Checker, key: Key, table: dict[str, Any], family: Family | None
) -> ConfiguredDrive | None:
    if family is None:
        check.settings(_AnyDrive, table, key)
        return None
    name = str(table["family"]).strip()
    settings = check.settings(family.settings, table | {"family": name}, key)
    return ConfiguredDrive(family, settings) if settings else None


def _check_areas(check: Checker, drives: Mapping[str, ConfiguredDrive]) -> None:
    """A path must name one thing, since clients browse by it."""
    areas = set(tree(drive.settings.area for drive in drives.values()))
    for name, drive in drives.items():
        if drive.settings.area and (path := f"{drive.settings.area}/{name}") in areas:
            text = f"{shown(path)} is both this drive and an area. Rename one of them."
            check.report(("drives", name, "area"), text)


def _check_places(
    check: Checker,
    tables: dict[str, dict[str, Any]],
    drives: dict[str, ConfiguredDrive],
    bus_tables: dict[str, dict[str, Any]],
    buses: dict[str, BusSettings],
) -> None:
    owners: dict[Hashable, str] = {}
    for name, table in check.until_full(tables.items()):
        drive, bus_name = drives.get(name), table.get("bus")
        if not isinstance(bus_name, str):
            continue
        if bus_name not in bus_tables:
            fix = suggest(bus_name, bus_tables) if bus_tables else "Add a table under [buses]."
            check.report(("drives", name, "bus"), f"{shown(bus_name)} is not a bus. {fix}")
            continue
        bus = buses.get(bus_name)
        if bus and drive and bus.protocol != drive.family.protocol:
            check.report(("drives", name, "bus"), _wrong_protocol(bus_name, bus, drive))
        # A drive with other errors still has its address checked, if that is a plain number.
        address = drive.settings.address if drive else table.get("address")
        if not drive and not isinstance(address, int):
            continue
        key = ("drives", name, "address")
        if bus and bus.addresses and address not in bus.addresses:
            first, last = bus.addresses[0], bus.addresses[-1]
            check.report(key, f"{shown(address)} is out of range. Use {first} to {last}.")
        line = (bus.shared_server() if bus else None) or bus_name
        place = (line, drive.settings.place if drive else (address,))
        if (owner := owners.setdefault(place, name)) != name:
            theirs = tables[owner]["bus"]
            if address is None:
                text = f'{owner} is already on bus "{theirs}", with no address to tell them apart'
            else:
                text = f'{shown(address)} is already {owner}\'s address on bus "{theirs}"'
            check.report(key, f"{text}. Each drive needs its own.")


def _check_signals(
    check: Checker,
    drives: Mapping[str, ConfiguredDrive],
    buses: Mapping[str, BusSettings],
    outputs: Mapping[str, OutputSettings],
) -> None:
    """Only a drive's adapter knows its addresses. Making one opens nothing."""
    analog: set[str] = set()
    for name, drive in check.until_full(drives.items()):
        settings, bus = drive.settings, buses.get(drive.settings.bus)
        if not bus or (check.problems and not _can_be_built(drive, bus)):
            continue
        if not (settings.own_signals or any(each.signal_keys() for each in outputs.values())):
            continue
        adapter = drive.family.adapter(settings, bus.build().link(settings.address))
        problems = list(signal_problems(settings, adapter))
        for signal, text in problems:
            check.report(("drives", name, "signals", signal), text)
        if not problems:
            signals = with_signals(name, adapter, settings).description.signals
            analog.update(each.name for each in signals if each.type is float)
    known = [*(name for name, each in READINGS.items() if each.type is float), *sorted(analog)]
    for section, output in outputs.items():
        for key in output.signal_keys():
            if key[-1] not in known:
                text = f"{shown(key[-1])} is not an analog reading. {suggest(key[-1], known)}"
                check.report((section, *key), text)


def _can_be_built(drive: ConfiguredDrive, bus: BusSettings) -> bool:
    in_range = not bus.addresses or drive.settings.address in bus.addresses
    sound = not (any(drive.settings.problems()) or any(bus.problems()))
    return sound and in_range and bus.protocol == drive.family.protocol


def _wrong_protocol(bus_name: str, bus: BusSettings, drive: ConfiguredDrive) -> str:
    protocol, types = drive.family.protocol, BUS_TYPES.working().items()
    fitting = [name for name, each in types if each.settings.protocol == protocol]
    return (
        f'"{bus_name}" is {bus.type}, which a {drive.settings.family} does not speak. '
        f"Use a bus of type {' or '.join(fitting) or protocol}."
    )
