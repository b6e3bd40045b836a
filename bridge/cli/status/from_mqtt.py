"""The table's rows from a bridge's MQTT topics."""

import asyncio
import json
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from bridge.cli.status.source import (
    MAX_SILENCE_SECONDS,
    Configured,
    Row,
    Unreachable,
    fault_text,
    number,
)
from bridge.model.settings import check_name
from bridge.outputs.mqtt.client.connection import Connection, connect
from bridge.outputs.mqtt.client.errors import BrokerError
from bridge.outputs.mqtt.client.login import BrokerUrl, Login
from bridge.outputs.mqtt.client.messages import ReceivedMessage
from bridge.outputs.mqtt.settings import USUAL_HEARTBEAT
from bridge.outputs.mqtt.topics import ONLINE, ROOT, Leaf, Topics, check_prefix

MAX_AGE_SECONDS = 12.0  # a state is repeated within 10 s; a drive's `slack` is added
SETTLE_SECONDS = 0.3
SEARCH_SECONDS = 12.0  # where nothing is retained, it takes a heartbeat


@dataclass(slots=True)
class _Drive:
    state: dict[str, Any] = field(default_factory=dict)
    slack: float = 0.0  # its poll interval, plus any extra length of its heartbeat
    first_seen: float = 0.0  # when this `time` came, by the monotonic clock
    # How long it can take until every drive of its bridge has been heard. None until known.
    round: float | None = None

    @property
    def stamp(self) -> str:
        """In UTC, so that it sorts as text."""
        return str(self.state.get("time", ""))

    def age(self) -> float | None:
        """By both clocks, so that a bridge whose clock is ahead can't look fresh for long."""
        try:
            said = datetime.fromisoformat(self.state["time"]).timestamp()
        except (KeyError, TypeError, ValueError, OverflowError):
            return None
        return max(abs(time.time() - said), time.monotonic() - self.first_seen)


class MqttSource:
    def __init__(
        self,
        url: str,
        username: str | None,
        password: str | None,
        bridge: str | None,
        configured: Configured | None = None,
    ) -> None:
        """`bridge` is a name, or "+" for all, and may have a topic prefix: "site1/drives/+"."""
        login = Login(
            url=BrokerUrl.parse(url),
            client_id="",
            keepalive=0,
            username=username,
            password=password,
        )
        self._login = replace(
            configured.login if configured else login,
            client_id=f"drivebridge{secrets.token_hex(6)}",
            keepalive=5,
        )
        self._names = configured.drives if configured else ()
        self._search = SEARCH_SECONDS
        if configured:
            self._search += max(configured.heartbeat - USUAL_HEARTBEAT, 0)
        prefix, slash, name = ("+" if bridge is None else bridge).rpartition("/")
        self._topics = Topics(
            name if name == "+" else check_name(name), check_prefix(prefix) if slash else ROOT
        )
        if configured and configured.topics:
            self._topics = configured.topics
        self._connection: Connection | None = None
        self._online: dict[str, bool] = {}
        self._drives: dict[tuple[str, str], _Drive] = {}
        self._seen: set[str] = set()

    async def follow(self, on_ready: Callable[[], None]) -> None:
        self._online.clear()
        self._seen.clear()
        try:
            async with connect(self._login) as connection:
                self._connection = connection
                connection.on_message = self._receive
                subscribing = asyncio.create_task(self._subscribe(connection, on_ready))
                try:
                    await connection.watch(0.5)
                finally:
                    subscribing.cancel()
                    await asyncio.wait([subscribing])
        except BrokerError as error:
            raise Unreachable(f"Can't watch the broker at {self._login.url}: {error}.") from None
        finally:
            self._connection = None

    def rows(self) -> list[Row]:
        several = len({bridge for bridge, _ in self._drives}) > 1
        return [
            self._row(f"{bridge}/{name}" if several else name, bridge, drive)
            for (bridge, name), drive in sorted(self._drives.items())
            if drive.state
        ]

    async def _subscribe(self, connection: Connection, on_ready: Callable[[], None]) -> None:
        topics = self._topics
        leaves: tuple[Leaf, ...] = (Leaf.INFO, Leaf.STATE)
        try:
            if connection.limits.wildcards:
                wanted = [each for leaf in leaves for each in topics.filters(leaf)]
            else:
                wanted = [topics.of(name, leaf) for leaf in leaves for name in self._names]
            if not wanted:
                raise BrokerError("it takes no wildcards. Give the config file in place of the URL")
            if not await connection.subscribe(*wanted, topics.status):
                raise BrokerError(f"it forbids reading {self._states}")
            await self._settle()
        except BrokerError as error:
            connection.abort(str(error))
        else:
            on_ready()

    @property
    def _states(self) -> str:
        return ", ".join(sorted(self._topics.filters(Leaf.STATE)))

    async def _settle(self) -> None:
        """MQTT marks no end to the retained messages, so wait until no new topic comes."""
        began = time.monotonic()
        known = -1
        while known != len(self._seen) or not self._has_all(time.monotonic() - began):
            if not self.rows() and time.monotonic() - began > self._search:
                raise BrokerError(
                    f"no bridge has published to {self._states}. Check that "
                    "the bridge runs and uses this broker, and that you may read its topics"
                )
            known = len(self._seen)
            await asyncio.sleep(SETTLE_SECONDS)

    def _has_all(self, waited: float) -> bool:
        """Where states are not retained, a quiet drive is heard only at its next heartbeat."""
        heard = {key: drive for key, drive in self._drives.items() if drive.state}
        if not heard:
            return False
        named = [heard.get((self._topics.bridge, name)) for name in self._names]
        if named and self._online and all(each and each.round is not None for each in named):
            return True
        return all(waited >= (self._search if d.round is None else d.round) for d in heard.values())

    def _receive(self, arrival: ReceivedMessage) -> None:
        topic, payload = arrival.topic, arrival.payload
        topics = self._topics
        if not topics.is_usual and topic != topics.status:
            found = topics.drive_at(topic, Leaf.STATE) or topics.drive_at(topic, Leaf.INFO)
            if found is None:
                return  # another bridge's
            topic = f"{topics.usual(found)}/{topic.rpartition('/')[2]}"
        self._seen.add(topic)
        match topic.removeprefix(f"{self._topics.prefix}/").split("/"):
            case [bridge, "status"]:
                self._online[bridge] = payload == ONLINE
            case [bridge, name, "info"]:
                drive = self._drives.setdefault((bridge, name), _Drive())
                info = _object(payload)
                longer = (number(info.get("heartbeat_seconds")) or 0) - USUAL_HEARTBEAT
                drive.slack = (number(info.get("poll_seconds")) or 0) + max(longer, 0)
                drive.round = longer + USUAL_HEARTBEAT if info.get("retained") is False else 0.0
            case [bridge, name, "state"]:
                drive = self._drives.setdefault((bridge, name), _Drive())
                state = _object(payload)
                if arrival.retained and drive.round is None:
                    drive.round = 0.0
                if not arrival.ordered and "" < str(state.get("time", "")) < drive.stamp:
                    return  # a newer one overtook it
                if state.get("time") != drive.state.get("time"):
                    drive.first_seen = time.monotonic()
                drive.state = state

    def _row(self, name: str, bridge: str, drive: _Drive) -> Row:
        state, age = drive.state, drive.age()
        if self._connection is None or self._connection.lag > MAX_SILENCE_SECONDS:
            return Row.unknown(name, "no connection to the broker", age)
        if not self._online.get(bridge):
            return Row.unknown(name, "the bridge is offline", age)
        if state.get("online") is False:
            return Row.offline(name, str(state.get("offline_reason") or ""), age)
        if age is None or state.get("online") is not True:
            return Row.unknown(name, "its state can't be read", age)
        if age > MAX_AGE_SECONDS + drive.slack:
            return Row.unknown(name, "its state is old, or the clocks differ", age)
        fault = state.get("fault")
        return Row(
            name,
            str(state.get("state")),
            number(state.get("frequency")),
            number(state.get("frequency_setpoint")),
            number(state.get("current")),
            fault_text(fault.get("code"), fault.get("name")) if isinstance(fault, dict) else "",
            age,
        )


def _object(payload: bytes) -> dict[str, Any]:
    """Empty for a cleared topic. Anyone may have published here, so it may be anything."""
    if not payload:
        return {}
    try:
        document = json.loads(payload)
    except (ValueError, RecursionError):
        document = None
    return document if isinstance(document, dict) else {"online": None}
