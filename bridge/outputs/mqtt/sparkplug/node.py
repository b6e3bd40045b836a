"""Runs the edge node. It has its own connection, because its NDEATH must be the will."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from functools import partial

from bridge.host.api import Plant
from bridge.model.commands import Role
from bridge.model.cycles import release_later, take_apart
from bridge.model.json_command import MAX_PAYLOAD
from bridge.outputs.mqtt.buffer.spool import Spool
from bridge.outputs.mqtt.client.connection import Connection
from bridge.outputs.mqtt.client.errors import BrokerError
from bridge.outputs.mqtt.client.messages import ReceivedMessage, Will
from bridge.outputs.mqtt.client.reconnect import Reconnector
from bridge.outputs.mqtt.inbox import PING_SECONDS
from bridge.outputs.mqtt.name_claim import NameClaim, NameUser
from bridge.outputs.mqtt.settings import MqttSettings, SparkplugSettings
from bridge.outputs.mqtt.sparkplug.areas import AreaMetrics
from bridge.outputs.mqtt.sparkplug.backlog import Backlog
from bridge.outputs.mqtt.sparkplug.bd_seq import BdSeq
from bridge.outputs.mqtt.sparkplug.commands import Commands
from bridge.outputs.mqtt.sparkplug.counters import NodeCounters
from bridge.outputs.mqtt.sparkplug.metrics import BD_SEQ, REBIRTH, MetricCatalogue
from bridge.outputs.mqtt.sparkplug.payload import decode_command, encode_payload
from bridge.outputs.mqtt.sparkplug.primary_host import PrimaryHost
from bridge.outputs.mqtt.sparkplug.publisher import Publisher
from bridge.outputs.mqtt.sparkplug.session import NodeTopics, Session, now
from bridge.outputs.mqtt.subscriptions import subscribe_to_commands
from bridge.outputs.mqtt.throttle import listening

log = logging.getLogger(__name__)

HEALTH_SECONDS = 1.0


class EdgeNode:
    def __init__(self, settings: MqttSettings, own: SparkplugSettings, plant: Plant) -> None:
        self._settings = settings
        self._own = own
        self._plant = plant
        self._topics = NodeTopics(own.group, own.node or plant.name)
        self._bd_seq = BdSeq(plant.state_dir / "sparkplug.json")
        role = settings.sparkplug_role
        ignition = own.metric_names == "ignition"
        catalogue = MetricCatalogue(role, own.aliases, ignition)
        self._areas = AreaMetrics(plant, writable=role >= Role.OPERATOR, for_ignition=ignition)
        self._backlog: Backlog | None = None
        self.spool: Spool | None = None
        if settings.buffer_bytes:
            self.spool = Spool(plant.state_dir / "sparkplug-buffer.db", settings.buffer_bytes)
            self._backlog = Backlog(self.spool, plant, catalogue)
        counters = NodeCounters() if own.node_counters else None
        self._publisher = Publisher(plant, catalogue, self._backlog, self._areas, counters)
        self._commands = Commands(
            plant, catalogue, role, own.max_command_age, self._publisher.result
        )
        login = settings.login(plant.name)
        if settings.json_topics:
            login = replace(login, client_id=f"{login.client_id}-sparkplug")
        self.reconnector = Reconnector(login, self._will, self._serve, " for Sparkplug")
        node = f"{own.group}/{self._topics.node}"
        user = NameUser(
            name=f'the Sparkplug node "{node}"',
            key="mqtt.sparkplug.node" if own.node else "bridge.name",
            claim_topic=f"drivebridge/claim/{node}",  # hosts expect only Sparkplug under spBv1.0
            announces=(self._topics.topic("NBIRTH"), b""),
            receive=self._receive,
            subscribe_to_commands=self._subscribe_to_commands,
            publish_again=lambda _: self._publisher.rebirth(),
        )
        self._claim = NameClaim(login, user)
        self.reconnector.before_connect = self._claim.wait_for_turn
        self._commands.refusal = self._claim.refusal
        self._commands.answering = self._claim.answering
        self._publisher.on_node_birth = self._claim.announcing
        self._host = PrimaryHost(own.primary_host, self._on_host) if own.primary_host else None
        self._host_changed = asyncio.Event()
        self._work: list[asyncio.Task[None]] = []

    @asynccontextmanager
    async def running(self, goodbye_seconds: float) -> AsyncIterator[None]:
        limits = (self._settings.deadbands, self._settings.min_interval)
        publisher = self._publisher
        async with AsyncExitStack() as stack:
            stack.callback(release_later, take_apart, self, self._claim, publisher)
            if self.spool:
                await stack.enter_async_context(self.spool.opened())
            await self._bd_seq.load()
            stack.push_async_callback(self._bd_seq.close)
            publisher.on_values = stack.enter_context(listening(self._plant, publisher, *limits))
            await stack.enter_async_context(self._claim.released_at_exit(goodbye_seconds))
            goodbye = partial(self._goodbye, goodbye_seconds / 4)
            await stack.enter_async_context(self.reconnector.running(goodbye, goodbye_seconds))
            stack.callback(self._commands.close)
            yield

    async def _will(self) -> Will:
        await self._bd_seq.advance()
        return Will(self._topics.topic("NDEATH"), self._death(), retain=False)

    def _death(self) -> bytes:
        return encode_payload([(BD_SEQ, self._bd_seq.value, now())], now(), None)

    async def _serve(self, connection: Connection) -> None:
        name, host = self._own.primary_host, self._host
        if host:
            host.new_connection()
        self._commands.host_returned()
        connection.prove_all = self._backlog is not None
        measures_lag = self._settings.sparkplug_role and connection.limits.ordered
        interval = PING_SECONDS if measures_lag else self._settings.keepalive
        async with asyncio.TaskGroup() as tasks:
            watching = tasks.create_task(connection.watch(interval))
            defending = await self._claim.hold(connection, tasks)
            await self._subscribe_to_commands(connection, tasks)
            await self._subscribe_to_host(connection)
            self.reconnector.established(connection)
            if host and not host.online:
                log.info(
                    'Sparkplug waits for the primary host "%s" on %s. A host that speaks '
                    "Sparkplug 2.2 does not publish there: for one, remove primary_host.",
                    name,
                    host.topic,
                )
            await self._until_host(online=True)
            session = Session(connection, self._topics)
            self._publisher.attach(session, self._bd_seq.value)
            self._commands.alive = True
            try:
                if backlog := self._backlog:
                    forward = backlog.forward(session, lambda: self._publisher.announced)
                    self._work = [
                        tasks.create_task(w) for w in (forward, self._publish_health(backlog))
                    ]
                await (self._until_host(online=False) if host else asyncio.wait([watching]))
            finally:
                self._stop_publishing()
            if host and not host.online:
                log.warning('The Sparkplug primary host "%s" has gone offline.', name)
                self.reconnector.connection = None
                defending.cancel()
                await self._publish_death(connection, watching)

    async def _subscribe_to_commands(
        self, connection: Connection, tasks: asyncio.TaskGroup
    ) -> None:
        dcmd = partial(self._topics.topic, "DCMD")
        await subscribe_to_commands(connection, dcmd, self._plant.drives, tasks)
        ncmd = self._topics.topic("NCMD")
        if not await connection.subscribe(ncmd, qos=1):
            log.warning("The MQTT broker forbids reading %s.", ncmd)

    async def _subscribe_to_host(self, connection: Connection) -> None:
        if self._host and not await connection.subscribe(self._host.topic, qos=1):
            log.warning("The MQTT broker forbids reading %s.", self._host.topic)

    async def _until_host(self, *, online: bool) -> None:
        while self._host and self._host.online != online:
            self._host_changed.clear()
            await self._host_changed.wait()

    async def _publish_health(self, backlog: Backlog) -> None:
        current = backlog.health()
        while True:
            await asyncio.sleep(HEALTH_SECONDS)
            before, current = current, backlog.health()
            for metric, value in current:
                if (metric, value) not in before:
                    self._publisher.publish_value(metric, value, now())

    def _stop_publishing(self) -> None:
        for task in self._work:
            task.cancel()
        self._work = []
        self._commands.alive = False
        self._publisher.detach()

    async def _goodbye(self, timeout: float, connection: Connection) -> None:
        await self._publisher.idle()
        if self._backlog and self._work:
            await self._backlog.spool.drained(timeout)
        self._stop_publishing()
        await self._publish_death(connection)

    async def _publish_death(
        self, connection: Connection, watching: asyncio.Task[None] | None = None
    ) -> None:
        await connection.deliver_all(self._topics.topic("NDEATH"), [self._death()])
        if watching:
            watching.cancel()
        try:
            async with asyncio.timeout(self._settings.keepalive):
                await connection.disconnect(with_will=True)
        except TimeoutError:
            raise BrokerError("the broker has stopped answering") from None

    def _receive(self, received: ReceivedMessage) -> None:
        parent, _, device = received.topic.rpartition("/")
        if self._host and received.topic == self._host.topic:
            self._host.hear(received.payload)
        elif received.topic == self._topics.topic("NCMD"):
            # On this subscription only a replay has the retain flag.
            submission = partial(self._commands.submission, replace(received, replaying=True))
            answering = self._claim.answering
            self._areas.receive(received.payload, submission, answering, self._publisher.result)
            if not received.retained and _asks_for_rebirth(received.payload):
                self._rebirth()
        elif parent == self._topics.topic("DCMD"):
            self._commands.receive(device, received)

    def _on_host(self, online: bool) -> None:
        self._host_changed.set()
        if online:
            self._rebirth()

    def _rebirth(self) -> None:
        self._commands.host_returned()
        self._publisher.rebirth()


def _asks_for_rebirth(payload: bytes) -> bool:
    try:
        writes = decode_command(payload)[1] if len(payload) <= MAX_PAYLOAD else []
        return any(w.name == REBIRTH.name and w.value(REBIRTH.type) == 1 for w in writes)
    except ValueError as error:
        log.debug("An NCMD is ignored: %s", error)
        return False
