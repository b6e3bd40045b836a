"""Where a drive is: its line, and its address and channel on that line.

Kept stops are stored by place, so they still reach the right motor after a drive is renamed.
"""

import os
from collections.abc import Hashable, Mapping
from typing import Self

from pydantic import BaseModel

from bridge.buses.contract import BusSettings
from bridge.model.drive_settings import DriveSettings


class Place(BaseModel, frozen=True):
    line: str  # as written in the config: the target of a symlink may change at a reboot
    address: str  # empty on a bus with no addresses

    @classmethod
    def of(cls, bus: BusSettings, settings: DriveSettings) -> Self:
        parts = (str(part) for part in settings.place if part is not None)
        return cls(line=bus.line_name(), address="/".join(parts))

    @property
    def line_key(self) -> str:
        """The same for every name that a serial port has now."""
        return os.path.realpath(self.line) if os.path.isabs(self.line) else self.line.lower()

    @property
    def key(self) -> Hashable:
        return self.line_key, self.address

    def __str__(self) -> str:
        return f"address {self.address} on {self.line}" if self.address else self.line


class Layout:
    """Where the drives of one config are, for finding the drive that a saved record belongs to."""

    def __init__(
        self,
        buses: Mapping[str, BusSettings],
        drives: Mapping[str, DriveSettings],
        before: Mapping[str, Place] | None = None,
    ) -> None:
        """`before` has the places of the last config that ran."""
        self._before = before or {}
        self.places = {name: Place.of(buses[each.bus], each) for name, each in drives.items()}
        self.buses = {name: each.bus for name, each in drives.items()}
        self._names = {place.key: name for name, place in self.places.items()}
        self._lines = {self.buses[name]: place.line_key for name, place in self.places.items()}

    def at(self, place: Place) -> str | None:
        return self._names.get(place.key)

    def find(self, was: Place, drive: str | None, bus: str | None) -> str | None:
        """The drive at that place, or at that address on a line that has a new port or host.

        `drive` and `bus` are the names that the place last had. Either leads to the new line.
        """
        if bus is None or was.line_key in self._lines.values():
            return self.at(was)
        if bus not in self._lines and drive in self.buses:
            bus = self.buses[drive]
        return self._names.get((self._lines.get(bus), was.address))

    def newcomers(self, was: Place) -> list[str]:
        """For a place that `find` has lost: the drives that may be its motor all the same.

        Its line has left with this config. They have its address, a new line and a new name.
        """
        old_lines = {place.line_key for place in self._before.values()}
        if was.line_key not in old_lines or was.line_key in self._lines.values():
            return []
        return [
            name
            for name, place in self.places.items()
            if place.address == was.address
            and name not in self._before
            and place.line_key not in old_lines
        ]
