"""One connection to a broker, in the newest version of MQTT that it speaks.

It runs on the event loop, and knows how old an arriving message can be.
"""

import asyncio
import logging
import math
import re
import secrets
import time
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import ExitStack, asynccontextmanager, suppress
from dataclasses import replace
from typing import Any, Self

from paho.mqtt.client import DisconnectFlags, MQTTMessage, MQTTMessageInfo
from paho.mqtt.reasoncodes import ReasonCode

from bridge.model.cycles import release_later, take_apart
from bridge.outputs.mqtt.client.codec import Codec
from bridge.outputs.mqtt.client.errors import (
    UNSUPPORTED,
    BrokerError,
    HungUp,
    describe_error,
    describe_refusal,
)
from bridge.outputs.mqtt.client.limits import Limits
from bridge.outputs.mqtt.client.login import Login, Version
from bridge.outputs.mqtt.client.messages import PublishProperties, ReceivedMessage, Will, WillSource
from bridge.outputs.mqtt.client.pings import Pings
from bridge.outputs.mqtt.client.receive_queue import ReceiveQueue
from bridge.outputs.mqtt.client.stream import Stream

log = logging.getLogger(__name__)


# An old broker may misread a length in version 5's CONNECT and wait forever, as amqtt does.
CONNACK_SECONDS = 0.25
PROBE_SECONDS = 2.0
CONNECT_SECONDS = 10.0
READ_SLICE_SECONDS = 0.002  # then polls and stops get their turn
MAX_UNANSWERED_PINGS = 120
FILTERS_PER_PACKET = 8  # AWS IoT Core takes no more
QUOTA_EXCEEDED = 0x97


class Connection:
    """Made by `connect`. It never reconnects: a new connection starts with nothing in it."""

    def __init__(self, login: Login, will: WillSource | None) -> None:
        self.on_message: Callable[[ReceivedMessage], None] = lambda received: None
        self.on_writable: Callable[[], None] | None = None  # publishes what waits
        self.prove_all = False  # as if each `publish` had `proven`
        self.unsupported: str | None = None  # the feature that the broker named as it refused us
        self._delivering = self._acknowledged = False
        self._send_scheduled = False
        self._login = login
        self._will = will
        self._answers: dict[int, bool | None] = {}  # by packet id: whether the broker took it
        self._denied = False
        self._loop = asyncio.get_running_loop()
        self._incoming = ReceiveQueue(has_properties=login.protocol == "5")
        self._arrived = 0.0  # of the current packet
        self._stream = Stream(self._incoming, self._read_slice, self.send_soon)
        self._accepted = False
        self._granted: dict[int, bool] = {}  # by packet id
        self._pings = Pings(self._loop.time)
        self._replay_ends = math.inf  # when this many pings are answered
        self._codec = Codec(login, self._stream.buffers, self._pong)
        self._codec.on_connect = self._connack
        self._codec.on_disconnect = self._disconnected
        self._codec.on_subscribe = self._suback
        self._codec.on_message = self._message
        self._codec.on_puback = self._puback
        if login.username is not None:
            self._codec.username_pw_set(login.username, login.password)

    @property
    def reached(self) -> bool:
        """Whether the TCP or TLS connection was made."""
        return self._stream.reached

    @property
    def ended(self) -> bool:
        return self._stream.ended.done()

    @property
    def limits(self) -> Limits:
        return self._codec.limits

    @property
    def objected(self) -> bool:
        """Whether the broker may have hung up over a retained message or QoS 1."""
        untried = self._delivering and not self._acknowledged and not callable(self._will)
        return bool(self.unsupported) or (self._stream.hung_up and untried)

    @property
    def lag(self) -> float:
        """The most seconds that a message arriving now can have been on its way."""
        return self._pings.lag

    @property
    def writable(self) -> bool:
        return self._stream.writable

    @property
    def can_deliver(self) -> bool:
        """Whether the broker takes another message before it has acknowledged those it has."""
        return self._codec.has_quota

    @property
    def is_v5(self) -> bool | None:
        """None until the broker has answered."""
        return self._codec.is_v5

    @property
    def replaying(self) -> bool:
        """Whether a message that arrives now with the retain flag may be an old one."""
        return not self.is_v5 or self._pings.answered < self._replay_ends

    def prioritize(self, pattern: re.Pattern[bytes]) -> None:
        """In a flood, a message that matches goes ahead of those that wait."""
        self._incoming.urgent = pattern

    def max_payload(self, topic: str) -> float:
        """The most bytes of payload that the broker takes on this topic."""
        return self._codec.max_payload(topic)

    def fits(self, topic: str, payload: bytes) -> bool:
        """Whether `publish` sends it, with no extras."""
        return self._codec.fits(topic, len(payload) + 1, qos=0)

    def publish(
        self,
        topic: str,
        payload: bytes,
        *,
        retain: bool,
        properties: PublishProperties | None = None,
        proven: bool = False,
    ) -> None:
        """At QoS 0. It leaves at the next `flush`, so that many share one system call.

        With `proven`, `until_read` must cover it. That takes QoS 1 if the broker keeps no order.
        """
        limits = self._codec.limits
        retain = retain and limits.retain
        if not limits.ordered and limits.qos and (proven or self.prove_all):
            self._codec.publish_acknowledged(topic, payload, retain, properties)
        else:
            self._codec.publish_unacknowledged(topic, payload, retain, properties)

    def deliver(
        self,
        topic: str,
        payload: bytes,
        *,
        retain: bool,
        properties: PublishProperties | None = None,
    ) -> MQTTMessageInfo | None:
        """Publish at QoS 1, while `can_deliver`. None if no acknowledgement will come.

        That is so if it is too large for the broker, or if the broker has only QoS 0.
        """
        self._delivering = True
        if not self.limits.qos:
            self.publish(topic, payload, retain=retain, properties=properties)
            return None
        retain = retain and self.limits.retain
        return self._codec.publish_acknowledged(topic, payload, retain, properties)

    async def deliver_all(
        self, topic: str, payloads: Iterable[bytes], *, retain: bool = False
    ) -> bool:
        """Publish at QoS 1, and wait for the answers. False if the broker rejected any."""
        mids: list[int] = []
        try:
            for payload in payloads:
                await self._stream.until(lambda: self.writable and self.can_deliver)
                if (sent := self.deliver(topic, payload, retain=retain)) is not None:
                    mids.append(sent.mid)
                    self._answers[sent.mid] = None
            if not self.limits.qos:
                await self.until_read()
            await self._stream.until(lambda: all(self._answers[mid] is not None for mid in mids))
            return all(self._answers[mid] for mid in mids)
        finally:
            for mid in mids:
                self._answers.pop(mid, None)

    async def until_writable(self) -> None:
        await self._stream.until(lambda: self.writable)

    async def until_read(self) -> None:
        """Wait until the broker has read all that was published, at QoS 0 too.

        If it keeps no order, this holds only for QoS 1 and for what was published as `proven`.
        """
        if not self.limits.ordered:
            awaited = set(self._codec.unacknowledged)
            await self._stream.until(lambda: awaited.isdisjoint(self._codec.unacknowledged))
        await self._stream.until(lambda: not self._stream.holding)
        last = self._ping()
        await self._stream.until(lambda: self._pings.answered >= last)

    def send_soon(self) -> None:
        """Have `on_writable` called. Not at once: the caller may be inside a poll or a stop."""
        if not self._send_scheduled:
            self._send_scheduled = True
            self._loop.call_soon(self._send)

    def _send(self) -> None:
        self._send_scheduled = False
        try:
            if self.on_writable:
                self.on_writable()
        except Exception:
            # While the connection is up, subscribers would take the stale values for live.
            log.exception("Could not publish over MQTT.")
            self.abort("a message could not be published")

    def flush(self) -> None:
        self._stream.flush()

    async def subscribe(self, *filters: str, qos: int = 0, keep_retain_flag: bool = False) -> bool:
        """Whether the broker allowed them all. Only MQTT 5 can keep the flag on live messages."""
        # Without order, only the flag tells a replay from a live stop.
        keep_retain_flag = keep_retain_flag and self.limits.ordered
        if keep_retain_flag:
            self._replay_ends = math.inf
        # Commands need QoS 0: at QoS 1 a broker keeps a queue that its answers to pings overtake,
        # and `lag` would then be too low.
        qos = min(qos, self.limits.qos)
        mids = {
            self._codec.subscribe_to(filters[at : at + FILTERS_PER_PACKET], qos, keep_retain_flag)
            for at in range(0, len(filters), FILTERS_PER_PACKET)
        }
        await self._stream.until(lambda: mids <= self._granted.keys())
        if keep_retain_flag and self.is_v5:
            # MQTT marks no end to the replay, but the answer to a later ping comes behind it.
            self._replay_ends = self._ping()
            await self._stream.until(lambda: not self.replaying)
        return False not in [self._granted.pop(mid) for mid in mids]

    async def watch(self, interval: float) -> None:
        """Ping the broker until the connection ends, and raise BrokerError then."""
        keepalive = self._login.keepalive
        interval = min(interval, keepalive / 2, self.limits.keepalive / 2)
        oldest, since = None, 0.0
        while not self._stream.ended.done():
            if (mid := next(iter(self._codec.unacknowledged), None)) != oldest or mid is None:
                oldest, since = mid, self._loop.time()
            waited = self._pings.waited(self._stream.heard)
            if waited >= keepalive or self._pings.unanswered > MAX_UNANSWERED_PINGS:
                self.abort("the broker has stopped answering")
            elif not self.limits.ordered and self._loop.time() - since >= 2 * keepalive:
                # MQTT lets us send it again only on a new connection.
                self.abort("the broker has dropped a message. If this repeats, lower max_rate")
            else:
                self._ping()
                await asyncio.wait([self._stream.ended], timeout=interval)
        raise BrokerError(self._stream.ended.result())

    async def disconnect(self, *, with_will: bool = False) -> None:
        """Leave, but only once the broker has read all that was published."""
        await self.until_read()
        self._codec.leave(with_will)
        await self._stream.close()

    def abort(self, why: str) -> None:
        self._stream.abort(why)

    def close(self) -> None:
        self.abort("it was closed")
        self.on_message, self.on_writable = lambda received: None, None
        release_later(take_apart, self)

    async def open(self, timeout: float = CONNECT_SECONDS) -> Self:
        """`timeout` is how long the broker may take to answer, beyond the network's delay."""
        endpoint = self._login.url.endpoint
        began = self._loop.time()
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                await self._stream.open(self._login)
                timeout += 2 * (self._loop.time() - began)
                if self._will:
                    will = await self._will() if callable(self._will) else Will(*self._will, True)
                    retain = will.retain and self.limits.retain
                    self._codec.will_set(will.topic, will.payload, self.limits.qos, retain)
                self._codec.connect(endpoint.host, endpoint.port, math.ceil(self._login.keepalive))
                self._pings.connect_sent()
                async with asyncio.timeout(timeout):
                    await self._stream.until(lambda: self._accepted)
        except OSError as error:
            self.abort(describe_error(error))
            raise BrokerError(describe_error(error)) from error
        except BrokerError as error:
            if self._stream.hung_up:
                raise HungUp(*error.args) from None
            raise
        return self

    def _read_slice(self) -> tuple[bool, bool]:
        """Whether there is room for more bytes, and whether all that came has been handled."""
        if not self.can_deliver:
            self.send_soon()  # this may bring an acknowledgement
        foreign = f"the other end does not speak MQTT {self._login.protocol}"
        try:
            needs_bytes = self._incoming.split_packets(time.perf_counter() + READ_SLICE_SECONDS)
        except ValueError:
            self.abort(foreign)
            return False, True
        # While it is still looking for a stop, it handles just one packet in each slice.
        looking = not needs_bytes and not self._incoming.is_full
        deadline = time.perf_counter() + (0 if looking else READ_SLICE_SECONDS)
        try:
            while not self._stream.ended.done() and (next_up := self._incoming.pop()):
                self._stream.buffers.incoming[:], self._arrived = next_up
                if self._codec.loop_read():
                    self.abort(foreign)
                if time.perf_counter() >= deadline:
                    self.flush()
                    return needs_bytes, False
        except Exception as error:
            log.exception("Could not handle a packet from %s", self._login.url)
            self.abort(f"a packet could not be handled ({type(error).__name__})")
        self.flush()
        return needs_bytes, needs_bytes or self._stream.ended.done()

    def _ping(self) -> int:
        """How many pongs there will have been, with the answer to this one."""
        last = self._pings.sent()
        self._codec.ping()
        self.flush()
        return last

    def _pong(self) -> None:
        self._pings.pong()
        self._stream.progress.set()

    def _connack(self, _client: Any, _data: Any, _flags: Any, code: ReasonCode, _more: Any) -> None:
        if code.is_failure:
            self.unsupported = UNSUPPORTED.get(code.value, (None,))[0]
            self.abort(describe_refusal(code))
        else:
            if self._stream.pacer:
                self._stream.pacer.limits = self.limits
            self._accepted = True
            self._stream.progress.set()

    def _disconnected(
        self, _client: Any, _data: Any, flags: DisconnectFlags, code: ReasonCode, _: Any
    ) -> None:
        if flags.is_disconnect_packet_from_server:
            self.unsupported = UNSUPPORTED.get(code.value, (None,))[0]
            self.abort(f"the broker ended the connection: {str(code).lower()}")

    def _suback(self, _client: Any, _data: Any, mid: int, codes: list[ReasonCode], _: Any) -> None:
        self._granted[mid] = not any(code.is_failure for code in codes)
        self._stream.progress.set()

    def _puback(self, mid: int, topic: str, code: ReasonCode) -> None:
        self._acknowledged = True
        if self._stream.pacer:
            self._stream.pacer.acknowledged()
        if mid in self._answers:
            self._answers[mid] = not code.is_failure
        elif self.prove_all and code.value == QUOTA_EXCEEDED:
            # The buffer must not take this answer as proof.
            self.abort("the broker's quota is exceeded. Lower max_rate")
        if code.is_failure and not self._denied:
            self._denied = True
            log.warning(
                "The MQTT broker turned down a message on %s: %s. Check its access list.",
                topic,
                str(code).lower(),
            )
        self._stream.progress.set()

    def _message(self, _client: Any, _data: Any, message: MQTTMessage) -> None:
        self.on_message(
            ReceivedMessage(
                message.topic,
                bytes(message.payload),
                bool(message.retain),
                self.replaying,
                self.lag if self.limits.ordered else 0.0,
                getattr(message.properties, "ResponseTopic", None),
                getattr(message.properties, "CorrelationData", None),
                getattr(message.properties, "MessageExpiryInterval", None),
                self._arrived,
                self.limits.ordered,
            )
        )


@asynccontextmanager
async def connect(login: Login, will: WillSource | None = None) -> AsyncIterator[Connection]:
    """Leaving without `disconnect` drops the connection, and the broker publishes the will."""
    made: list[Connection] = []
    with ExitStack() as stack:

        def new(version: Version) -> Connection:
            connection = Connection(replace(login, protocol=version), will)
            stack.callback(connection.close)
            made.append(connection)
            return connection

        while True:
            try:
                connection = await _negotiate(login, new)
                break
            except BrokerError:
                # The will goes out before the CONNACK can say what the broker lacks.
                limits = login.limits.without(made[-1].unsupported or "")
                if limits == login.limits:
                    raise
                login = replace(login, limits=limits)
                await asyncio.sleep(limits.connect_gap)
        yield connection


async def _negotiate(login: Login, new: Callable[[Version], Connection]) -> Connection:
    """Done at each connect, as a broker may be upgraded or replaced."""
    if login.protocol != "auto":
        return await new(login.protocol).open()
    first = new("5")
    try:
        return await first.open(CONNACK_SECONDS)
    except BrokerError:
        if not first.reached or first.is_v5:
            raise
    loop = asyncio.get_running_loop()
    began = loop.time()
    old = await new("3.1.1").open()
    # Silence or a close may have been a slow link or a restart, which must not cost us version 5.
    # The connection that we have must not idle past its keepalive meanwhile.
    timeout = min(PROBE_SECONDS + 2 * (loop.time() - began), login.keepalive)
    if first.is_v5 is False or not await _probe_v5(login, timeout):
        return old
    old.abort("the broker speaks MQTT 5")
    return await new("5").open()


async def _probe_v5(login: Login, timeout: float) -> bool:
    """Connects without a will or login, which an old broker could misread. A refusal counts too."""
    bare = replace(login, client_id=f"probe{secrets.token_hex(8)}", username=None, protocol="5")
    probe = Connection(bare, None)
    try:
        with suppress(BrokerError, TimeoutError):
            async with asyncio.timeout(timeout):
                await probe.open()
                await probe.disconnect()
    finally:
        probe.close()
    return bool(probe.is_v5)
