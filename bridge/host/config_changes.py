"""What must be stopped and started to get from one config to another."""

from dataclasses import dataclass
from typing import Self

from bridge.buses.contract import BusSettings
from bridge.host.config import Config, ConfiguredDrive
from bridge.host.errors import CannotRun
from bridge.host.gate.kept_stops import place_of
from bridge.model.drive_settings import Control


def buses_in_use(config: Config) -> dict[str, BusSettings]:
    used = {drive.settings.bus for drive in config.enabled_drives.values()}
    return {name: bus for name, bus in config.buses.items() if name in used}


def _same_but_for_area(one: ConfiguredDrive, other: ConfiguredDrive | None) -> bool:
    if other is None or one.family != other.family or one.settings.area == other.settings.area:
        return one == other
    first, second = (each.settings.model_copy(update={"area": ""}) for each in (one, other))
    return first == second


def _how_given_up(new: Config, name: str, successor: str | None) -> str | None:
    if successor is None:
        return "given another place" if name in new.drives else "removed"
    settings = new.drives[successor].settings
    if not settings.enabled:
        return "disabled"
    watched = settings.control is Control.OFF or new.buses[settings.bus].listens_only
    return "only watched" if watched else None


@dataclass(frozen=True, slots=True)
class ConfigChanges:
    """The old buses and drives are closed and the new ones opened. One that restarts is in both."""

    old_buses: list[str]
    new_buses: list[str]
    old_drives: list[str]
    new_drives: list[str]
    abandoned: list[str]  # old drives that the new config lacks under any name, or disables
    given_up: dict[str, str]  # old drives whose motor the new config does not command, and why
    renamed: dict[str, str]  # maps each new name to the old one
    outputs: list[str]
    # The drives to restart, for each bus on which no drive is added, removed or moved.
    in_place: dict[str, list[str]]
    moved: list[str]  # to another area, which needs no restart
    disabled: list[str]  # those of the new drives that are not enabled

    @classmethod
    def between(cls, old: Config, new: Config) -> Self:
        bounds = ("audit_megabytes", "trips_per_drive", "trips_megabytes")
        for key in ("name", "state_dir", "users_file", *bounds):
            if getattr(old, key) != getattr(new, key):
                raise CannotRun(f"bridge.{key}: A change to this key needs a restart.")
        before, after = buses_in_use(old), buses_in_use(new)
        buses = {name for name in before | after if before.get(name) != after.get(name)}
        # The drives at one address share that station's state, so they restart together.
        stations = {
            (drive.settings.bus, drive.settings.address)
            for config, other in ((old, new), (new, old))
            for name, drive in config.drives.items()
            if not _same_but_for_area(drive, other.drives.get(name)) or drive.settings.bus in buses
        }
        old_drives, new_drives = (
            [n for n, d in c.drives.items() if (d.settings.bus, d.settings.address) in stations]
            for c in (old, new)
        )
        reached = {place_of(new, name).key: name for name in new.drives}
        successors = {name: reached.get(place_of(old, name).key) for name in old_drives}
        outputs = {**old.outputs, **new.outputs}
        was_enabled, enabled = old.enabled_drives, new.enabled_drives
        kept = {
            name
            for name, successor in successors.items()
            if successor == name
            and name in was_enabled
            and name in enabled
            and old.drives[name].settings.bus == new.drives[name].settings.bus
        }
        rearranged = buses | {
            config.drives[name].settings.bus
            for config, names in ((old, old_drives), (new, new_drives))
            for name in names
            if name not in kept
        }
        in_place: dict[str, list[str]] = {}
        for name in new_drives:
            if (bus := new.drives[name].settings.bus) not in rearranged:
                in_place.setdefault(bus, []).append(name)
        return cls(
            [name for name in before if name in buses],
            [name for name in after if name in buses],
            old_drives,
            new_drives,
            [name for name, successor in successors.items() if successor not in enabled],
            {n: how for n, now in successors.items() if (how := _how_given_up(new, n, now))},
            {now: name for name, now in successors.items() if now and now != name},
            [name for name in outputs if old.outputs.get(name) != new.outputs.get(name)],
            in_place,
            [
                name
                for name, drive in new.drives.items()
                if name in old.drives
                and name not in successors
                and drive.settings.area != old.drives[name].settings.area
            ],
            [name for name in new_drives if name not in enabled],
        )

    def __str__(self) -> str:
        old, new = set(self.old_drives), set(self.new_drives)
        parts = {
            "added": [name for name in self.new_drives if name not in old],
            "removed": [name for name in self.old_drives if name not in new],
            "restarted": [n for n in self.new_drives if n in old and n not in self.disabled],
            "disabled": self.disabled,
            "moved": self.moved,
            "changed": [f"[{name}]" for name in self.outputs],
        }
        clauses = [f"{verb} {', '.join(names)}" for verb, names in parts.items() if names]
        return "; ".join(clauses) or "nothing changed"
