"""What is known of one drive now. Each change is passed to the outputs from here."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import compress
from operator import ne

from bridge.host.api import Drive, Listener
from bridge.host.log_limit import LogLimit
from bridge.host.ratings import Ratings
from bridge.host.records import DriveRecords
from bridge.model.contract import Description
from bridge.model.drive_settings import Control
from bridge.model.events import Event, EventKind
from bridge.model.parameters import Number, ParameterValue
from bridge.model.readings import BY_HOST, DISABLED, NOT_YET, Fault, HeldLock, Snapshot, Value

log = logging.getLogger(__name__)

_OF_THE_LINK = (EventKind.ONLINE, EventKind.OFFLINE)
_WORTH_A_WARNING = (
    EventKind.OFFLINE,
    EventKind.TRIP,
    EventKind.WARNING,
    EventKind.RUN_WITHDRAWN,
    EventKind.SUPERVISION_LOST,
)
_OF_A_WARNING = (EventKind.WARNING, EventKind.WARNING_CLEARED)


class DriveState:
    """The poller and the gate write to it. Outputs read it through `api.Drive`."""

    def __init__(
        self,
        drive: Drive,
        given: Description,
        listeners: Sequence[Listener],
        listens_only: bool,
        records: DriveRecords | None = None,
    ) -> None:
        self._records = records
        self.attached = False  # outputs may be told of it
        self.listens_only = listens_only
        self._drive = drive
        self._listeners = listeners
        self.name = drive.name
        self.tally = drive.tally
        self.settings = drive.settings
        self.ratings = Ratings(drive.settings, given, listens_only)
        why = NOT_YET if drive.settings.enabled else DISABLED
        readings = self.description.readings
        self._own = {name: value for name, value in BY_HOST.items() if name in readings}
        self.locks: tuple[HeldLock, ...] = ()
        self.owner: str | None = None
        self.snapshot = self._offline(why)
        if records:
            self.snapshot = records.with_counters(self.snapshot)
            records.watch_counters(self._counters_changed)
        self.parameters: dict[str, ParameterValue] = {}
        self._trip: Fault | None = None  # as last announced, until it is cleared
        self._noted: set[str] = set()  # the notes that have been logged
        self._list_parameters()
        # Separate limits, so that a flapping link or a stream of setpoints hides no trip.
        self.link_log = LogLimit(self.name, 60)
        self._trip_log = LogLimit(self.name, 60)
        self._warning_log = LogLimit(self.name, 60)
        self._command_log = LogLimit(self.name, 1)

    @property
    def description(self) -> Description:
        """The family's, with the config's limits and derived readings applied."""
        return self.ratings.description

    @property
    def in_control(self) -> bool:
        """Whether the bridge may command this drive."""
        settings = self.settings
        return settings.enabled and settings.control is not Control.OFF and not self.listens_only

    def announce_attached(self, *, known: bool) -> None:
        """After a reload. `known` says that the outputs already have a drive of this name."""
        if not known:
            self._notify(lambda listener: listener.drive_added(self._drive))
            return
        self._notify(lambda listener: listener.description_changed(self._drive))
        self._notify(lambda listener: listener.readings_changed(self._drive, self.ratings.names))

    def close(self, why: str) -> None:
        if self.settings.enabled:
            self.publish_offline(why, quietly=True)
        if self._records:
            self._records.recorder.cut_short()
            self._records.watch_counters(None)
        for limit in (self.link_log, self._trip_log, self._warning_log, self._command_log):
            limit.flush()

    def release(self) -> None:
        """Let go of the drive, which may have been removed. Nothing is announced after this."""
        self._listeners, self._records = (), None
        del self._drive

    def announce_removed(self) -> None:
        self._notify(lambda listener: listener.drive_removed(self._drive))

    def set_description(self, given: Description) -> None:
        if given is not self.ratings.given and given != self.ratings.given:
            for warning in given.warnings:
                if warning not in self.ratings.given.warnings:
                    self.link_log.say(logging.WARNING, f"{self.name}: {warning}")
            for note in given.notes:
                if note not in self._noted:
                    self._noted.add(note)
                    log.warning("%s: %s", self.name, note)
            self.ratings = Ratings(self.settings, given, self.listens_only)
            self._list_parameters()
            self._notify(lambda listener: listener.description_changed(self._drive))

    def publish_poll(
        self, polled: dict[str, Value], ages: Mapping[str, float] | None = None, age: float = 0
    ) -> None:
        """Make this poll the current snapshot, and tell the outputs what has changed.

        `ages` has the age in seconds of each reading that is from an earlier poll. `age` is that of
        the others, on a tap.
        """
        before, values = self.snapshot, self.ratings.complete(polled)
        values.update(self._own)
        if self._records:
            now = self._records.polled(self.ratings.names, values, self.settings.poll)
        else:
            now = Snapshot(datetime.now(UTC), values)
        if ages:
            ages = self.ratings.with_derived(ages)
            now = replace(now, earlier={n: now.time - timedelta(0, s) for n, s in ages.items()})
        if self.locks:
            now = replace(now, locks=self.locks)
        if age:
            now = replace(now, time=now.time - timedelta(0, age))
        self.snapshot = now
        old = before.values
        if values == old:
            return
        was_online = before.online
        differs = map(ne, values.values(), map(old.get, values))
        changed = list(compress(values, differs) if was_online else values)
        self._notify(lambda listener: listener.readings_changed(self._drive, changed))
        if not was_online:
            self.announce(Event(EventKind.ONLINE, now.time, f"{self.name} is online."))
        if now.fault != before.fault:
            self._follow_trip(now)
        if now.warning != before.warning:
            self._follow_warning(now, before)

    def _follow_warning(self, now: Snapshot, before: Snapshot) -> None:
        if warning := now.warning:
            kind, message = EventKind.WARNING, f"{self.name} warns: {warning}."
        elif now.warning_code is None:
            return  # the drive has ceased to tell
        else:
            kind, message = EventKind.WARNING_CLEARED, f"{self.name}'s warning is cleared."
        self.announce(Event(kind, now.time, message, warning=warning or before.warning))

    def _follow_trip(self, now: Snapshot) -> None:
        fault, announced = now.fault, self._trip
        if fault is None:
            self._trip = None
            message = f"{self.name}'s trip is cleared."
            self.announce(Event(EventKind.TRIP_CLEARED, now.time, message, announced))
        # A code that disappears is no new trip: a reset came between the poll's two reads.
        elif announced is None or (
            fault != announced and (fault.code is not None or announced.code is None)
        ):
            self._trip = fault
            self.tally.trips += announced is None
            what = "" if fault.code is None else f": {fault.name} (code {fault.code})"
            self.announce(Event(EventKind.TRIP, now.time, f"{self.name} has tripped{what}.", fault))

    def publish_offline(self, reason: str, *, quietly: bool = False) -> None:
        """With `quietly` the bridge is the cause, so it is not logged or counted as an outage."""
        before = self.snapshot
        if not before.online and reason == before.offline_reason:
            return
        self.snapshot = now = self._offline(reason)
        self._trip = None
        if self._records:
            self._records.went_offline(self.ratings.names, now)
            self.snapshot = self._records.with_counters(now)
        self._notify(lambda listener: listener.readings_changed(self._drive, self.ratings.names))
        for name, parameter in self.parameters.items():
            if parameter.value is not None:
                self.publish_parameter(name, None)
        self.tally.outages += before.online and not quietly
        message = f"{self.name} is offline: {reason}."
        if before.online or before.offline_reason == NOT_YET:
            self.announce(Event(EventKind.OFFLINE, now.time, message), logged=not quietly)

    def _offline(self, reason: str) -> Snapshot:
        blank = Snapshot.offline(datetime.now(UTC), self.ratings.names, reason)
        return replace(blank, values={**blank.values, **self._own}, locks=self.locks)

    def publish_own(self, name: str, value: Value) -> None:
        """Set a reading that is declared `by_host`. It shows at once, also while offline."""
        self._republish({name: value})

    def publish_claims(self, locks: tuple[HeldLock, ...], owner: str | None) -> bool:
        """Says whether they have changed."""
        changed, self.locks, self.owner = (locks, owner) != (self.locks, self.owner), locks, owner
        listed = "; ".join(map(str, locks)) or None
        self._republish({"locked": bool(locks), "locked_by": listed, "owner": owner})
        return changed

    def _republish(self, own: Mapping[str, Value]) -> None:
        if not (
            changed := {n: value for n, value in own.items() if self._own.get(n, value) != value}
        ):
            return
        self._own |= changed
        before = self.snapshot
        # An online drive's time stays that of its poll, or its values would look fresh.
        time = before.time if before.online else datetime.now(UTC)
        values = {**before.values, **changed}
        self.snapshot = replace(before, time=time, values=values, locks=self.locks)
        if self.attached:
            self._notify(lambda listener: listener.readings_changed(self._drive, changed))

    def _counters_changed(self) -> None:
        """An offline drive has no poll that would show its last minute's counts, or a reset."""
        before = self.snapshot
        if self._records and not before.online:
            now = self._records.with_counters(replace(before, time=datetime.now(UTC)))
            if changed := [name for name, v in now.values.items() if v != before.values[name]]:
                self.snapshot = now
                self._notify(lambda listener: listener.readings_changed(self._drive, changed))

    def publish_parameter(self, name: str, value: Number | None) -> None:
        if name in self.parameters:
            live = value if self.snapshot.online else None
            self.parameters[name] = ParameterValue(live, datetime.now(UTC))
            self._notify(lambda listener: listener.parameter_read(self._drive, name))

    def announce(self, event: Event, *, logged: bool = True) -> None:
        if logged:
            level = logging.WARNING if event.kind in _WORTH_A_WARNING else logging.INFO
            limit = self._command_log if event.kind is EventKind.COMMAND else self._trip_log
            limit = self._warning_log if event.kind in _OF_A_WARNING else limit
            (self.link_log if event.kind in _OF_THE_LINK else limit).say(level, event.message)
        if self._records:
            self._records.recorder.note(event)
        self._notify(lambda listener: listener.event(self._drive, event))

    def note_outside(self, message: str) -> None:
        if self._records:
            self._records.recorder.note_outside(message)

    def _list_parameters(self) -> None:
        for parameter in self.ratings.description.parameters:
            self.parameters.setdefault(parameter.name, ParameterValue(None, self.snapshot.time))

    def _notify(self, call: Callable[[Listener], None]) -> None:
        for listener in tuple(self._listeners):
            try:
                call(listener)
            except Exception:
                # A bug in one output must not stop the polls, the gate or another output.
                log.exception("An output failed while handling an update of %s.", self.name)
