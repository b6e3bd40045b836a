"""Watching one drive, and making a recording of each of its trips."""

import asyncio
import functools
from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

from bridge.host.api import Drive
from bridge.host.trips.ring_buffer import RingBuffer
from bridge.host.trips.trip_store import Slot, TripStore
from bridge.model.commands import SetFrequency, Status
from bridge.model.events import Event
from bridge.model.readings import READINGS, Fault, Reading, Snapshot
from bridge.model.recordings import SECONDS_AFTER, SECONDS_BEFORE, RecordedEvent, Recording, Trend

EVENT_SECONDS = 3600.0  # a parameter that was changed minutes ago may well be the cause
MOST_EVENTS = 30  # of each group
MOST_AT_ONCE = 5  # trips past these are seen in the recordings that are under way
_TRIM_SECONDS = 1.0
_LONGEST_TEXT = 300


class _LoggedEvent(NamedTuple):
    at: float
    event: str
    message: str
    origin: str | None
    command: str | None
    status: str | None


class _Events:
    """The latest events, in groups, so that many setpoints or refusals push out no others."""

    def __init__(self) -> None:
        self._groups: defaultdict[object, deque[_LoggedEvent]] = defaultdict(
            lambda: deque(maxlen=MOST_EVENTS)
        )

    def add(self, noted: _LoggedEvent) -> None:
        group = noted.event, noted.command == SetFrequency.name, noted.status == Status.REFUSED
        self._groups[group].append(noted)

    def since(self, at: float) -> list[_LoggedEvent]:
        kept = (each for group in self._groups.values() for each in group if each.at >= at)
        return sorted(kept, key=lambda each: each.at)


@dataclass(slots=True)
class _Capture:
    """A recording that is under way."""

    slot: Slot
    at: float
    time: datetime
    fault: Fault
    count: int
    found: bool  # it had already tripped when it came online
    before: list[_LoggedEvent]
    after: _Events
    is_latest: bool = True  # of the drive's trips, so a code that comes late is this one's


class Recorder:
    """Times are on the event loop's clock, so that setting the wall clock distorts no recording."""

    def __init__(self, drive: Drive, trip_store: TripStore) -> None:
        self._drive = drive
        self._trip_store = trip_store
        self._loop = asyncio.get_running_loop()
        self._ring = RingBuffer()
        self._events = _Events()
        self._captures: deque[tuple[_Capture, asyncio.TimerHandle]] = deque()
        self._online = False
        self._trim_at = 0.0

    def attach(self, drive: Drive) -> None:
        """After a reload the drive may be another object, with another name."""
        self._drive = drive

    def release(self) -> None:
        """The drive was removed, and still refers to this recorder."""
        del self._drive

    def polled(self, now: float, names: tuple[str, ...], snapshot: Snapshot, trip: int) -> None:
        """`trip` is the count of trips if this poll shows a new one, else 0."""
        self._ring.add(now, names, snapshot.values)
        if trip and (fault := snapshot.fault):
            self._begin(now, snapshot.time, fault, trip)
        elif self._captures and (fault := snapshot.fault):
            capture, _ = self._captures[-1]
            if capture.fault.code is None and capture.is_latest:
                capture.fault = fault
        self._online = True
        if now >= self._trim_at:
            self._trim_at = now + _TRIM_SECONDS
            self._ring.forget((self._captures[0][0].at if self._captures else now) - SECONDS_BEFORE)

    def went_offline(self, names: tuple[str, ...], snapshot: Snapshot) -> None:
        if self._online:
            self._online = False
            self._ring.add(self._loop.time(), names, snapshot.values)

    def note(self, event: Event) -> None:
        request, result = event.request, event.result
        noted = _LoggedEvent(
            self._loop.time(),
            event.kind.value,
            _storable(event.message),
            _storable(request.origin) if request else None,
            request.command.name if request else None,
            result.status.value if result else None,
        )
        self._add(noted)

    def note_outside(self, message: str) -> None:
        """A change that no command of the bridge's explains, such as a start at the keypad."""
        self._add(_LoggedEvent(self._loop.time(), "outside", _storable(message), None, None, None))

    def _add(self, noted: _LoggedEvent) -> None:
        self._events.add(noted)
        for capture, _ in self._captures:
            capture.after.add(noted)

    def recent(self) -> Callable[[], Trend]:
        """Returns a function that unpacks the polls as they are now. It may run on any thread."""
        ring, now, time = self._ring.copy(), self._loop.time(), datetime.now(UTC)
        return lambda: ring.trend(now, time, SECONDS_BEFORE, 0)

    def cut_short(self) -> None:
        """Save the recordings that are under way, since no more polls will come."""
        while self._captures:
            self._end(complete=False)

    def _begin(self, now: float, time: datetime, fault: Fault, count: int) -> None:
        for earlier, _ in self._captures:
            earlier.is_latest = False
        if len(self._captures) >= MOST_AT_ONCE:
            return
        before = self._events.since(now - EVENT_SECONDS)
        slot, found = Slot(self._drive.name), not self._online
        capture = _Capture(slot, now, time, fault, count, found, before, _Events())
        self._captures.append((capture, self._loop.call_later(SECONDS_AFTER, self._end)))
        # What led up to it is saved at once, since what tripped the drive may cut our power too.
        self._save(capture, complete=False)

    def _end(self, complete: bool = True) -> None:
        capture, timer = self._captures.popleft()
        timer.cancel()
        self._save(capture, complete)

    def _save(self, capture: _Capture, complete: bool) -> None:
        settings, events = self._drive.settings, capture.before + capture.after.since(capture.at)
        declared = {**self._drive.description.scaled, **self._drive.description.own}
        about = settings.family, settings.description, declared, settings.poll
        self._trip_store.put(
            capture.slot,
            functools.partial(
                _build_recording, capture, complete, about, self._ring.copy(), events
            ),
        )


def _storable(text: str) -> str:
    return _in_utf8(text[:_LONGEST_TEXT])


@functools.lru_cache(maxsize=1024)  # so that the events which say the same share their text
def _in_utf8(text: str) -> str:
    # A client's JSON can hold half of a surrogate pair, which UTF-8 can't.
    return text.encode(errors="replace").decode()


def _build_recording(
    capture: _Capture,
    complete: bool,
    about: tuple[str, str, Mapping[str, Reading], float],
    ring: RingBuffer,
    events: list[_LoggedEvent],
) -> Recording:
    """Runs on the trip store's thread. The file's path has the drive and the number."""
    trend = ring.trend(capture.at, capture.time, SECONDS_BEFORE, SECONDS_AFTER)
    declared = {**READINGS, **about[2]}
    readings = [declared[name] for name in trend.values if name in declared]
    return Recording(
        drive=capture.slot.drive,
        number=0,
        time=capture.time,
        fault=capture.fault,
        count=capture.count,
        found=capture.found,
        complete=complete,
        family=about[0],
        description=about[1],
        units={reading.name: reading.unit for reading in readings if reading.unit},
        trend=trend,
        poll_seconds=about[3],
        events=[
            RecordedEvent(
                seconds=round(at - capture.at, 3) + 0.0,
                event=event,
                message=message,
                origin=origin,
                command=command,
                status=status,
            )
            for at, event, message, origin, command, status in events
        ],
    )
