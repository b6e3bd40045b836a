"""What all clients share: where the bridge is, the logins, and the talk with the soak."""

import asyncio
import json
import math
import os
import ssl
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

HOST = "127.0.0.1"
TOPICS = "drives/soak"
GROUP, PRIMARY_HOST = "plant", "scada"
PASSWORD = "only for the soak"
APPLICATION = "urn:drivebridge:soak"
SIGNAL = "valve"
FLOODED = "flooded"  # no drive has this name
HEARTBEAT = 3
LOOK_SECONDS = 0.5
SILENCE = 2.0
RETRY_SECONDS = 0.5
CALL_SECONDS = 30

_SAYING = threading.Lock()  # paho has a thread of its own

Shown = dict[str, tuple[str, float | None, int | None]]  # the state, frequency and signal
Form = dict[str, Any]


class Site(NamedTuple):
    folder: Path
    mqtt: int
    opcua: int
    http: int

    @property
    def trusting(self) -> ssl.SSLContext:
        return ssl.create_default_context(cafile=self.folder / "cert.pem")


def say(kind: str, body: object) -> None:
    with _SAYING:
        sys.stdout.buffer.write(json.dumps([kind, time.monotonic(), body]).encode() + b"\n")
        sys.stdout.buffer.flush()


async def look(live: Callable[[], Shown | None]) -> None:
    """None while it has no news. After a stall it first catches up, as its values may be old."""
    last = stalled = -math.inf
    while True:
        now = time.monotonic()
        stalled = now if now - last > SILENCE else stalled
        last = now
        say("look", live() if now - stalled > SILENCE else None)
        await asyncio.sleep(LOOK_SECONDS)


async def obey(send: Callable[[Form], object]) -> None:
    """Until the soak goes."""
    orders = asyncio.StreamReader()
    loop = asyncio.get_running_loop()
    await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(orders), sys.stdin)
    async for line in orders:
        order = json.loads(line)
        if time.monotonic() - order.pop("sent") > SILENCE or not send(order):
            say("unsent", order.get("id"))
    os._exit(0)


def broker_client(
    site: Site, topics: list[str], take: Callable[[str, bytes], None], session: str = ""
) -> Client:
    """It connects at `loop_start`."""
    client = Client(CallbackAPIVersion.VERSION2, session, clean_session=not session)
    client.tls_set_context(site.trusting)
    client.username_pw_set("client", PASSWORD)
    client.on_connect = lambda *_: client.subscribe([(topic, 1) for topic in topics])
    client.on_subscribe = lambda *_: say("subscribed", None)
    client.on_message = lambda _client, _data, news: take(news.topic, bytes(news.payload))
    client.reconnect_delay_set(1, 1)
    client.connect_async(HOST, site.mqtt)
    return client
