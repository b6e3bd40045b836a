"""Runs the MQTT output's parts, with their metrics, and the connection of the JSON topics."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from datetime import UTC, datetime
from functools import partial
from typing import Protocol

from bridge.host.api import Plant
from bridge.model.cycles import release_later, take_apart
from bridge.model.json_command import LOOKS_LIKE_A_STOP
from bridge.model.json_form import encode_state
from bridge.model.readings import READINGS, RECONFIGURED, Snapshot
from bridge.model.tallies import Figure, FigureReaders
from bridge.outputs.mqtt.buffer.spool import Spool
from bridge.outputs.mqtt.client.connection import Connection
from bridge.outputs.mqtt.client.messages import ReceivedMessage
from bridge.outputs.mqtt.client.reconnect import Reconnector
from bridge.outputs.mqtt.history_topic import HistoryTopic
from bridge.outputs.mqtt.inbox import PING_SECONDS, Inbox
from bridge.outputs.mqtt.name_claim import NameClaim, NameUser
from bridge.outputs.mqtt.outbox import Outbox
from bridge.outputs.mqtt.roster import Roster
from bridge.outputs.mqtt.settings import MqttSettings
from bridge.outputs.mqtt.shared_topics import SharedTopics
from bridge.outputs.mqtt.subscriptions import (
    AreaSubscriptions,
    subscribe_by_template,
    subscribe_to_commands,
)
from bridge.outputs.mqtt.throttle import listening
from bridge.outputs.mqtt.topics import OFFLINE, ONLINE, Leaf

log = logging.getLogger(__name__)


GOODBYE_SECONDS = 2.0


@asynccontextmanager
async def serve(settings: MqttSettings, plant: Plant) -> AsyncIterator[None]:
    for warning in settings.warnings():
        log.warning("%s", warning)
    async with AsyncExitStack() as stack:
        parts: list[_Part] = []
        if settings.json_topics:
            topics = _JsonTopics(settings, plant)
            await stack.enter_async_context(topics.running())
            parts.append(topics)
        if settings.sparkplug:
            # Only where it is used. `MqttOutput.serve` has loaded it, off the event loop.
            from bridge.outputs.mqtt.sparkplug.node import EdgeNode

            node = EdgeNode(settings, settings.sparkplug, plant)
            await stack.enter_async_context(node.running(GOODBYE_SECONDS))
            parts.append(node)
        stack.enter_context(_metrics_of(plant.figures, parts))
        yield


class _JsonTopics:
    def __init__(self, settings: MqttSettings, plant: Plant) -> None:
        self._settings = settings
        self._plant = plant
        self._topics = settings.topics(plant.name, {n: d.settings for n, d in plant.drives.items()})
        self._outbox = Outbox(plant, self._topics, settings)
        self._inbox = Inbox(plant, self._topics, settings, self._outbox.result)
        self._history: HistoryTopic | None = None
        self.spool: Spool | None = None
        self._roster = Roster(plant.state_dir / "mqtt.json", plant.drives, self._topics.bases)
        self._shared = SharedTopics(self._topics, settings.heartbeat, self._send_info)
        self._inbox.drive_refusal = self._shared.refusal
        self._subscribing = False
        self._areas = AreaSubscriptions(self._topics)
        will = (self._topics.status, OFFLINE)
        login = settings.login(plant.name)
        self.reconnector = Reconnector(login, will, self._serve)
        user = NameUser(
            name=f'the name "{plant.name}"',
            key="bridge.name",
            claim_topic=self._topics.claim,
            announces=(self._topics.status, ONLINE),
            receive=self._receive,
            subscribe_to_commands=self._subscribe,
            publish_again=self._outbox.attach,
            withdraw=self._withdraw,
        )
        self._claim = NameClaim(login, user)
        self.reconnector.before_connect = self._claim.wait_for_turn
        self._inbox.refusal, self._outbox.on_status = self._claim.refusal, self._claim.announcing
        self._inbox.answering = self._claim.answering

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        settings, plant = self._settings, self._plant
        limits = (settings.deadbands, settings.min_interval)
        async with AsyncExitStack() as stack:
            stack.callback(release_later, take_apart, self, self._claim, self._outbox)
            await stack.enter_async_context(self._roster.kept())
            for name, base in self._roster.gone:
                offline = Snapshot.offline(datetime.now(UTC), tuple(READINGS), RECONFIGURED)
                self._outbox.clear_topics(name, base or self._topics.usual(name), offline)
            if settings.buffer_bytes:
                spool = Spool(plant.state_dir / "mqtt-buffer.db", settings.buffer_bytes)
                await stack.enter_async_context(spool.opened())
                self.spool = spool
                self._history = HistoryTopic(spool, self._topics)
                stack.enter_context(listening(plant, self._history, *limits))
            self._outbox.on_state = stack.enter_context(listening(plant, self._outbox, *limits))
            await stack.enter_async_context(self._claim.released_at_exit(GOODBYE_SECONDS))
            await stack.enter_async_context(
                self.reconnector.running(self._goodbye, GOODBYE_SECONDS)
            )
            stack.callback(self._inbox.close)
            yield

    async def _goodbye(self, connection: Connection) -> None:
        await self._outbox.publish_offline()
        if self._history:
            await self._history.spool.drained(GOODBYE_SECONDS / 4)
        await connection.disconnect()

    async def _withdraw(self, connection: Connection) -> None:
        """Under the other bridge's "online", our last states would pass for live."""
        for name, drive in list(self._plant.drives.items()):
            names, why = tuple(drive.snapshot.values), "another bridge has this name"
            state = encode_state(Snapshot.offline(datetime.now(UTC), names, why))
            retain = connection.limits.retains_states
            connection.publish(self._topics.of(name, Leaf.STATE), state, retain=retain, proven=True)
            connection.flush()
            await connection.until_writable()
            await asyncio.sleep(0)

    def _receive(self, received: ReceivedMessage) -> None:
        self._inbox.receive(received)
        self._shared.hear(received)

    def _send_info(self, name: str) -> None:
        if drive := self._plant.drives.get(name):
            self._outbox.description_changed(drive)

    async def _watch_for_other_bridges(
        self, connection: Connection, tasks: asyncio.TaskGroup
    ) -> None:
        tasks.create_task(self._shared.keep_telling())
        # A broker may hang up over a topic that its access list lacks. Then do without, once.
        self._subscribing = not self._subscribing
        if self._subscribing:
            await subscribe_by_template(connection, self._topics, Leaf.INFO, tasks)
            self._subscribing = False

    async def _subscribe(self, connection: Connection, tasks: asyncio.TaskGroup) -> None:
        to_areas = self._areas.on(connection)
        if not self._topics.is_usual:
            await subscribe_by_template(connection, self._topics, Leaf.COMMAND, tasks, to_areas)
            return
        commands = partial(self._topics.of, leaf=Leaf.COMMAND)
        await to_areas(await subscribe_to_commands(connection, commands, self._plant.drives, tasks))

    async def _serve(self, connection: Connection) -> None:
        settings = self._settings
        async with asyncio.TaskGroup() as tasks:
            connection.prioritize(LOOKS_LIKE_A_STOP)
            measures_lag = settings.commands and connection.limits.ordered
            interval = PING_SECONDS if measures_lag else settings.keepalive
            watching = tasks.create_task(connection.watch(interval))
            await self._claim.hold(connection, tasks)
            # Before "online" is published, so that a command sent in response to it arrives.
            await self._subscribe(connection, tasks)
            if "{bridge}" not in settings.drive_topic:
                await self._watch_for_other_bridges(connection, tasks)
            self.reconnector.established(connection)
            self._outbox.attach(connection)
            try:
                tasks.create_task(self._outbox.repeat_states())
                tasks.create_task(self._roster.forget_the_cleared(connection))
                if connection.limits.needs_repeats:
                    tasks.create_task(self._outbox.repeat_the_rest(connection))
                if settings.home_assistant and not connection.limits.retains_states:
                    tasks.create_task(self._outbox.repeat_discovery(connection))
                if self._history:
                    tasks.create_task(self._history.forward(connection))
                    tasks.create_task(self._history.publish_losses(connection, settings.heartbeat))
                await asyncio.wait([watching])
            finally:
                self._outbox.detach()


class _Part(Protocol):
    reconnector: Reconnector
    spool: Spool | None


@contextmanager
def _metrics_of(figures: FigureReaders, parts: Sequence[_Part]) -> Iterator[None]:
    ours: FigureReaders = {
        Figure.MQTT_CONNECTED: lambda: all(p.reconnector.connection is not None for p in parts)
    }
    if spools := [part.spool for part in parts if part.spool]:
        ours[Figure.OUTAGE_BUFFER_MESSAGES] = lambda: sum(spool.waiting for spool in spools)
        ours[Figure.OUTAGE_BUFFER_DROPPED_TOTAL] = lambda: sum(spool.dropped for spool in spools)
    figures.update(ours)
    try:
        yield
    finally:
        for name in ours:
            del figures[name]
