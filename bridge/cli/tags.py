"""`drivebridge tags`: a config's tags and alarms as CSV, for a SCADA's import."""

import asyncio
import csv
import io
import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import cast

from bridge.cli.params.terminal import show_file
from bridge.cli.plan import described
from bridge.cli.sections import read_config
from bridge.host.api import Drive
from bridge.host.config import Config
from bridge.host.history.alarms import (
    LINK_SEVERITY,
    SUPERVISION_SEVERITY,
    TRIP_SEVERITY,
    WARNING_SEVERITY,
    Alarms,
)
from bridge.host.ratings import Ratings
from bridge.model.drive_settings import Control
from bridge.model.history import RecordKind
from bridge.model.text import escape_cell
from bridge.outputs.mqtt import MqttOutput
from bridge.outputs.mqtt.topics import Leaf
from bridge.outputs.opcua.tag_list import ListedTag, TagLister

_COLUMNS = (
    *("drive", "display_name", "area", "tag", "NodeId", "topic", "key", "type", "unit"),
    *("range", "minimum", "maximum", "access", "severity", "description"),
)
_IN_INFO = ("Family", "Model", "Firmware")
# Each alarm's severity, and the key of the state that shows its cause.
_ALARMS = {
    RecordKind.TRIP: (TRIP_SEVERITY, "fault"),
    RecordKind.LINK: (LINK_SEVERITY, "online"),
    RecordKind.WARNING: (WARNING_SEVERITY, "warning"),
    RecordKind.SUPERVISION: (SUPERVISION_SEVERITY, "supervision_lost"),
}
_COMMANDS = {"Control.Run": "start", "Control.Reset": "reset", "FrequencySetpoint": "set_frequency"}


class _PlannedDrive:
    """What the outputs need to know of a drive, as it is before its first reply."""

    def __init__(self, config: Config, name: str) -> None:
        bus = config.drives[name].settings.bus
        [(self.settings, given)] = described(config, bus, [name])
        self.listens_only = config.buses[bus].listens_only
        ratings = Ratings(self.settings, given, self.listens_only)
        self.name, self.description, self.span = name, ratings.description, ratings.span

    def takes(self, tag: ListedTag) -> bool:
        """Whether a client with the right role may write this tag."""
        if not (tag.writable and self.settings.enabled) or self.listens_only:
            return False
        if tag.path.startswith("Parameters."):
            return self.settings.write_parameters
        if self.settings.control is Control.OFF:
            return False
        if tag.path == "Control.Reverse":
            return self.description.reversible
        return tag.path not in _COMMANDS or _COMMANDS[tag.path] in self.description.commands

    def in_json(self, tag: ListedTag) -> tuple[Leaf, str] | None:
        """The last level of the tag's topic, and its key there."""
        if tag.path in _IN_INFO:
            return Leaf.INFO, tag.path.lower()
        has = {*self.description.readings, *self.description.own, "offline_reason"}
        if tag.source.partition(".")[0] in has:
            return Leaf.STATE, tag.source
        reading, _, part = tag.source.partition("_")
        return (Leaf.STATE, f"{reading}.{part}") if reading in ("fault", "warning") else None


def print_tags(arguments: Namespace) -> int:
    config = read_config(arguments.config)
    out = io.StringIO()
    # The platform's line end is added when it is printed.
    writer = csv.DictWriter(out, _COLUMNS, delimiter=arguments.delimiter, lineterminator="\n")
    writer.writeheader()
    writer.writerows(_rows(config, asyncio.run(TagLister.load())))
    # Without a BOM, Excel misreads units such as °C.
    show_file(("" if sys.stdout.isatty() else "\ufeff") + out.getvalue())
    return 0


def _rows(config: Config, lister: TagLister) -> Iterator[dict[str, str]]:
    mqtt, topics = config.outputs.get("mqtt"), None
    if isinstance(mqtt, MqttOutput) and mqtt.json_topics:
        topics = mqtt.topics(config.name, {n: drive.settings for n, drive in config.drives.items()})

    def row(
        drive: _PlannedDrive, tag: ListedTag, in_json: tuple[Leaf, str] | None
    ) -> dict[str, str]:
        texts = {
            "drive": drive.name,
            "display_name": drive.settings.display_name or drive.name,
            "area": drive.settings.area,
            "tag": tag.path,
            "NodeId": tag.node_id,
            "type": tag.type,
            "unit": tag.unit,
            "access": "read-write" if drive.takes(tag) else "read",
            "description": tag.description,
        }
        if topics and in_json:
            texts |= {"topic": topics.of(drive.name, in_json[0]), "key": in_json[1]}
        cells = {column: escape_cell(text) for column, text in texts.items()}
        if tag.span:
            low, high = (f"{end:.10g}" for end in tag.span)
            cells |= {"range": f"[{low}, {high}]", "minimum": low, "maximum": high}
        return cells

    for name in config.drives:
        planned = _PlannedDrive(config, name)
        drive = cast(Drive, planned)
        for tag in lister.variables(drive):
            yield row(planned, tag, planned.in_json(tag))
        for kind in (alarm.kind for alarm in Alarms({name: drive}, lambda _: None).of(name)):
            severity, key = _ALARMS[kind]
            cells = row(planned, lister.alarm(name, kind), (Leaf.STATE, key))
            yield cells | {"severity": str(severity)}
