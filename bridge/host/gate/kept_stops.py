"""Stops that a drive has not been seen to take, saved in state.json.

Each belongs to a place (a line and an address), so it reaches the right motor after a rename.
"""

import asyncio
import logging
from collections.abc import Mapping

from bridge.host.config import Config
from bridge.host.places import Layout, Place
from bridge.host.storage.state_folder import StateFolder, StopRecord
from bridge.model.commands import StopMode
from bridge.model.drive_settings import Control

log = logging.getLogger(__name__)


def place_of(config: Config, name: str) -> Place:
    settings = config.drives[name].settings
    return Place.of(config.buses[settings.bus], settings)


def layout_of(config: Config, before: Mapping[str, Place] | None = None) -> Layout:
    drives = {name: drive.settings for name, drive in config.drives.items()}
    return Layout(config.buses, drives, before)


class KeptStop:
    """The saved stop, if any, for one drive's place. Call `follow_config` first."""

    def __init__(self, state: StateFolder, config: Config, name: str) -> None:
        self._state = state
        self.place = place_of(config, name)
        self.place_proven = False  # a drive has answered there
        self._blank = StopRecord(
            drive=name,
            bus=config.drives[name].settings.bus,
            place=self.place,
            owed_stop=StopMode.RAMP,
        )
        self._record = next((r for r in state.stops if r.place == self.place), None)

    @property
    def mode(self) -> StopMode | None:
        return self._record.owed_stop if self._record else None

    @property
    def save_error(self) -> str:
        """Why the last save failed."""
        return self._state.save_error

    def store(self, mode: StopMode) -> asyncio.Future[bool]:
        """Save a stop of this kind. The result says whether it is on disk."""
        if mode is self.mode:
            return self._state.saved()
        if self._record is None:
            self._record = self._blank.model_copy(update={"place_proven": self.place_proven})
            self._state.stops.append(self._record)
        self._record.owed_stop = mode
        return self._state.save()

    def drop(self) -> None:
        if self._record:
            self._state.stops.remove(self._record)
            self._record = None
            self._state.save()


def follow_config(state: StateFolder, config: Config, layout: Layout) -> None:
    """Give each kept stop to the drive that is now at its place, and warn of the others."""
    _take_unsaved(state, config)
    if not state.stops:
        return
    places = layout.places
    before = [record.model_copy() for record in state.stops]
    owners: set[str] = set()
    for record in before:
        if record.place and not layout.find(record.place, record.drive, record.bus):
            # A copy, since it may be another motor. Several are not all stopped on a guess.
            mistyped = not record.place_proven and record.drive in places
            match [record.drive] if mistyped else layout.newcomers(record.place):
                case [heir]:
                    state.stops.append(record.model_copy(update={"place": places[heir]}))
    for record in list(state.stops):
        if record.place:
            name = layout.find(record.place, record.drive, record.bus)
        else:
            name = record.drive if record.drive in places else None
        if name in owners:
            state.stops.remove(record)  # one is enough
        elif name is None:
            record.place_proven = True  # or each reload would stop the drive of its name again
            record.bus = None  # if a later config has a bus of that name, it is another line
            _warn(record, "no drive of the config is there")
        else:
            owners.add(name)
            settings = config.drives[name].settings
            record.drive, record.bus, record.place = name, settings.bus, places[name]
            if not settings.enabled:
                _warn(record, "it is disabled")
            elif settings.control is Control.OFF:
                _warn(record, "it is only watched")
    if state.stops != before:
        state.save()


def _take_unsaved(state: StateFolder, config: Config) -> None:
    for name in config.drives if state.has_unsaved_stops else ():
        if state.take_unsaved_stop(place_of(config, name)):
            kept = KeptStop(state, config, name)
            kept.store(kept.mode or StopMode.RAMP)
            state.save()  # which removes the marker


def _warn(record: StopRecord, why: str) -> None:
    where = f"{record.place} ({record.drive})" if record.place else record.drive
    log.warning(
        "A stop is kept for %s, but %s, so that motor may be running. The stop is made as soon "
        "as a drive there is commanded.",
        *(where, why),
    )
