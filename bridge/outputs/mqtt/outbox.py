"""Publishes the JSON topics: what waits, in bounded memory, and in which order it is sent."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial

from paho.mqtt.client import MQTTMessageInfo

from bridge.host.api import Drive, Plant
from bridge.model.events import Event
from bridge.model.json_form import Form, encode, encode_state, event_form, info_form
from bridge.model.readings import RECONFIGURED, Snapshot
from bridge.outputs.mqtt.client.connection import Connection
from bridge.outputs.mqtt.client.messages import PublishProperties
from bridge.outputs.mqtt.client.pacer import SHARE
from bridge.outputs.mqtt.discovery import discovery, discovery_topics
from bridge.outputs.mqtt.inbox import LONGEST_CORRELATION, Response
from bridge.outputs.mqtt.settings import USUAL_HEARTBEAT, MqttSettings
from bridge.outputs.mqtt.throttle import Reported
from bridge.outputs.mqtt.topics import OFFLINE, ONLINE, Leaf, Topics

log = logging.getLogger(__name__)

REPEAT_SECONDS = 8.0  # with a check each second, this keeps the usual heartbeat of 10
MAX_REPORTS = 10_000
MAX_UNACKNOWLEDGED = 1_000
ROUNDS_PER_TURN = 200
# A drive has dozens of discovery messages. Under a rate they must not crowd out the states.
DISCOVERY_SHARE = 0.1
DISCOVERY_PAUSE = 6  # heartbeats
_ROOM_FOR_PROPERTIES = LONGEST_CORRELATION + 512  # and for a response topic


@dataclass(slots=True)
class Report:
    """A result or an event."""

    drive: str
    topic: str
    payload: bytes
    properties: PublishProperties | None = None
    response_topic: str | None = None
    shorter: bytes | None = None  # for a broker that takes no message so large


class Outbox:
    """Listens to the plant. A state is read when it can be sent, so the newest always wins."""

    def __init__(self, plant: Plant, topics: Topics, settings: MqttSettings) -> None:
        self.on_state: Reported | None = None
        self.on_status: Callable[[], None] = lambda: None
        self._settings = settings
        expiry = settings.state_expiry
        self._state_properties = PublishProperties(lifetime=math.ceil(expiry)) if expiry else None
        self._drives = plant.drives
        self._topics = topics
        self._loop = asyncio.get_running_loop()
        self._connection: Connection | None = None
        self._due: dict[str, None] = {}  # drives with a state to send, longest waiting first
        self._info_due: set[str] = set()
        self._info_repeats: set[str] = set()
        self._unannounced: set[str] = set()
        self._sent_at: dict[str, float] = {}
        # The messages that clear retained topics, by a state topic or, for discovery, a drive's
        # name. They are sent again at each connect.
        self._clearing: dict[str, list[tuple[str, bytes]]] = {}
        self._clearing_due: set[str] = set()
        # The discovery topics of each drive's switches and signals, to clear when they go.
        self._discovered: dict[str, set[str]] = {}
        self._reports: deque[Report] = deque()
        self._unacknowledged: deque[tuple[MQTTMessageInfo, Report]] = deque()
        self._dropped = 0
        self._status: bytes | None = None  # as last sent on this connection
        self._leaving = False
        self._offline_published = asyncio.Event()

    def readings_changed(self, drive: Drive, names: Iterable[str]) -> None:
        self._due[drive.name] = None
        self._schedule()

    def description_changed(self, drive: Drive) -> None:
        name = drive.name
        if old := self._topics.place(name, drive.settings.area):
            offline = Snapshot.offline(
                datetime.now(UTC), tuple(drive.snapshot.values), RECONFIGURED
            )
            self.clear_topics(name, old, offline)
        for key in (name, self._topics.of(name, Leaf.STATE)):
            self._clearing.pop(key, None)
            self._clearing_due.discard(key)
        self._info_due.add(name)
        self.readings_changed(drive, ())

    def drive_added(self, drive: Drive) -> None:
        self.description_changed(drive)

    def drive_removed(self, drive: Drive) -> None:
        name = drive.name
        self._due.pop(name, None)
        self._sent_at.pop(name, None)
        self._info_due.discard(name)
        self._info_repeats.discard(name)
        self._unannounced.discard(name)
        self._topics.forget(name)
        self.clear_topics(name, self._topics.base(name), drive.snapshot)

    def clear_topics(self, name: str, base: str, offline: Snapshot) -> None:
        """Clear what a drive has retained under this base, and its discovery if it is gone."""
        state, home = f"{base}/state", self._settings.home_assistant
        if state == self._topics.of(name, Leaf.STATE) and name in self._drives:
            return  # another template gives the same topics
        if home and name not in self._drives:
            usual = discovery_topics(name, self._topics, home.prefix)
            self._clear(name, [(t, b"") for t in (*usual, *self._discovered.pop(name, ()))])
        # Offline first: a subscriber may ignore an empty message, and keep the last that it saw.
        self._clear(state, [(state, encode_state(offline)), (state, b""), (f"{base}/info", b"")])

    def _clear(self, key: str, messages: list[tuple[str, bytes]]) -> None:
        self._clearing[key] = messages
        self._clearing_due.add(key)
        self._schedule()

    def parameter_read(self, drive: Drive, name: str) -> None:
        """Parameters have no topic: a client asks with `read_parameter`."""

    def event(self, drive: Drive, event: Event) -> None:
        topic = self._topics.of(drive.name, Leaf.EVENT)
        self._report(Report(drive.name, topic, encode(event_form(event))))

    def result(self, drive: str, form: Form, response: Response) -> None:
        properties = (
            None if response.correlation is None else PublishProperties(response.correlation)
        )
        topic = f"{response.base or self._topics.base(drive)}/result"
        shorter = encode(form | {"drives": None}) if form.get("drives") else None
        self._report(Report(drive, topic, encode(form), properties, response.topic, shorter))

    def attach(self, connection: Connection) -> None:
        """Publish everything again: the broker may have forgotten it."""
        self._connection = connection
        connection.on_writable = partial(self._send_some, connection)
        self._due = dict.fromkeys(self._drives)
        self._info_due = set(self._drives)
        self._unannounced = set(self._drives)
        self._clearing_due = set(self._clearing)
        self._status = None
        self._schedule()

    def detach(self) -> None:
        """What the broker did not acknowledge waits for the next connection."""
        if self._connection:
            self._connection.on_writable = None
        self._connection = None
        self._reports.extendleft(
            report for sent, report in reversed(self._unacknowledged) if not sent.is_published()
        )
        self._unacknowledged.clear()
        self._trim()

    async def repeat_states(self) -> None:
        repeat = REPEAT_SECONDS * self._settings.heartbeat / USUAL_HEARTBEAT
        # The repeat comes a little early, but must not undercut the minimum interval.
        age = max(repeat, self._settings.min_interval)
        while True:
            await asyncio.sleep(min(repeat / 8, 1))
            old = self._loop.time() - age
            self._due.update((name, None) for name, at in self._sent_at.items() if at <= old)
            self._schedule()
            if self._dropped and not self._reports:
                log.warning("%d MQTT results and events were dropped in all.", self._dropped)
                self._dropped = 0

    async def repeat_the_rest(self, connection: Connection) -> None:
        """Repeat `info` and `status` for the subscribers to whom the broker replays nothing."""
        repeat = REPEAT_SECONDS * self._settings.heartbeat / USUAL_HEARTBEAT
        # Any sooner, `status` would wait for its turn, and hold up all that is behind it.
        repeat = max(repeat, connection.limits.retain_gap / SHARE)
        warned = False
        while True:
            await asyncio.sleep(repeat)
            if not self._info_repeats:
                self._info_repeats = set(self._drives)
            elif not warned:
                warned = True
                log.warning(
                    "The MQTT broker takes too few messages to repeat every drive in %g s. "
                    "Raise mqtt.heartbeat.",
                    self._settings.heartbeat,
                )
            if not self._leaving:
                self._status = None
            connection.send_soon()

    async def repeat_discovery(self, connection: Connection) -> None:
        """For a Home Assistant that starts later, and to which the broker replays nothing."""
        gap = 1 / (connection.limits.rate * DISCOVERY_SHARE)
        repeat = REPEAT_SECONDS * self._settings.heartbeat / USUAL_HEARTBEAT
        while True:
            await asyncio.sleep(DISCOVERY_PAUSE * self._settings.heartbeat if gap else repeat)
            for name, drive in list(self._drives.items()):
                offered = drive.settings, drive.description
                for topic, payload in self._discovery(drive):
                    if not payload:
                        continue
                    await asyncio.sleep(gap)
                    await connection.until_writable()
                    removed = self._drives.get(name) is not drive
                    if removed or offered != (drive.settings, drive.description):
                        break  # this would bring back what has just been cleared
                    connection.publish(topic, payload, retain=False)
                    connection.flush()

    async def publish_offline(self) -> None:
        """Returns when every drive, and then the bridge, has been published as offline."""
        self._leaving = True
        self._due = dict.fromkeys(self._drives)
        self._schedule()
        await self._offline_published.wait()

    def _report(self, report: Report) -> None:
        self._reports.append(report)
        self._trim()
        self._schedule()

    def _trim(self) -> None:
        while len(self._reports) > MAX_REPORTS:
            self._reports.popleft()
            if not self._dropped:
                log.warning("The MQTT broker is behind. Dropping the oldest results and events.")
            self._dropped += 1

    def _schedule(self) -> None:
        if self._connection:
            self._connection.send_soon()

    def _send_some(self, connection: Connection) -> None:
        while self._unacknowledged and self._unacknowledged[0][0].is_published():
            self._unacknowledged.popleft()
        while self._clearing_due:
            for topic, payload in self._clearing[self._clearing_due.pop()]:
                retain = not payload or connection.limits.retains_states
                connection.publish(topic, payload, retain=retain, proven=True)
        # These go first, or a stream of reports could use up the broker's quota for QoS 1.
        self._send_status(connection)
        for name in self._info_due - self._due.keys():
            self._send_info(connection, name)
        # One of each kind in a round, so that neither states nor reports can starve the other.
        for _ in range(ROUNDS_PER_TURN):
            if not self._can_send(connection):
                break
            if self._due:
                self._send_state(connection, next(iter(self._due)))
            if self._can_report(connection):
                self._send_report(connection)
            if self._info_repeats:
                self._repeat_info(connection, self._drives[self._info_repeats.pop()])
        self._send_status(connection)
        connection.flush()
        if self._can_send(connection):
            self._schedule()

    def _can_send(self, connection: Connection) -> bool:
        waiting = bool(self._due or self._info_repeats) or self._can_report(connection)
        return waiting and connection.writable

    def _can_report(self, connection: Connection) -> bool:
        flooded = len(self._reports) + len(self._unacknowledged) > MAX_UNACKNOWLEDGED
        return bool(self._reports) and (connection.can_deliver or flooded)

    def _send_info(self, connection: Connection, name: str) -> None:
        if name in self._info_due and connection.can_deliver:
            self._info_due.remove(name)
            drive = self._drives[name]
            info = self._info(connection, drive)
            connection.deliver(self._topics.of(name, Leaf.INFO), info, retain=True)
            for topic, payload in self._discovery(drive):
                connection.publish(topic, payload, retain=True)

    def _repeat_info(self, connection: Connection, drive: Drive) -> None:
        info = self._info(connection, drive)
        connection.publish(self._topics.of(drive.name, Leaf.INFO), info, retain=False)

    def _info(self, connection: Connection, drive: Drive) -> bytes:
        info = info_form(drive.settings, drive.description, drive.span)
        info["heartbeat_seconds"] = self._settings.heartbeat
        if not self._topics.is_usual:  # then its topic does not tell whose it is
            info |= {"bridge": self._topics.bridge, "status_topic": self._topics.status}
        if not connection.limits.retains_states:
            info["retained"] = False
        return encode(info)

    def _discovery(self, drive: Drive) -> Iterable[tuple[str, bytes]]:
        home = self._settings.home_assistant
        if not home:
            return ()
        messages = dict(discovery(drive, self._topics, home.prefix, self._settings.commands))
        if drive.description.own or drive.name in self._discovered:
            sent = self._discovered.setdefault(drive.name, set())
            sent |= messages.keys() - discovery_topics(drive.name, self._topics, home.prefix)
            # A drive that has not answered may have more switches than it shows.
            if drive.snapshot.online:
                messages |= dict.fromkeys(sent - messages.keys(), b"")
        return messages.items()

    def _send_state(self, connection: Connection, name: str) -> None:
        del self._due[name]
        self._unannounced.discard(name)
        self._sent_at[name] = self._loop.time()
        drive = self._drives[name]
        snapshot = drive.snapshot
        if self._leaving and snapshot.online:
            names = tuple(snapshot.values)
            snapshot = Snapshot.offline(datetime.now(UTC), names, "The bridge has stopped.")
        state = encode_state(snapshot)
        self._send_info(connection, name)
        topic = self._topics.of(name, Leaf.STATE)
        retain = connection.limits.retains_states
        connection.publish(topic, state, retain=retain, properties=self._state_properties)
        if self.on_state:
            self.on_state(drive)

    def _send_report(self, connection: Connection) -> None:
        report = self._reports[0]
        topic, payload, properties = report.topic, report.payload, report.properties
        if report.shorter and not connection.fits(topic, payload + bytes(_ROOM_FOR_PROPERTIES)):
            payload = report.shorter
        if report.drive in self._due:
            # Whoever reads "done" has then seen the state that shows it.
            self._send_state(connection, report.drive)
            if not self._can_report(connection):
                return
        self._reports.popleft()
        if connection.can_deliver and len(self._unacknowledged) < MAX_UNACKNOWLEDGED:
            sent = connection.deliver(topic, payload, retain=False, properties=properties)
            if sent is not None:
                self._unacknowledged.append((sent, report))
        else:
            # In a flood the acknowledgements queue behind the commands: don't wait for them.
            connection.publish(topic, payload, retain=False, properties=properties)
        if report.response_topic:
            # Only once: a broker that disconnects over this topic must not do so at every connect.
            connection.publish(report.response_topic, payload, retain=False, properties=properties)
            report.response_topic = None

    def _send_status(self, connection: Connection) -> None:
        # "online" comes after the states, or those of an earlier run would look current.
        if self._unannounced or (self._leaving and (self._due or self._reports)):
            return
        if self._info_due or not connection.can_deliver:
            return
        status = OFFLINE if self._leaving else ONLINE
        if status != self._status:
            self._status = status
            self.on_status()
            connection.deliver(self._topics.status, status, retain=True)
        if self._leaving:
            self._offline_published.set()
