"""It commands and watches on the JSON topics."""

import asyncio
import json
import time
from datetime import datetime

from benchmarks.soak.clients.common import (
    HEARTBEAT,
    SIGNAL,
    TOPICS,
    Form,
    Shown,
    Site,
    broker_client,
    look,
    obey,
    say,
)

_RECENT = HEARTBEAT + 2


async def main(site: Site) -> None:
    latest: dict[str, bytes] = {}

    def take(topic: str, payload: bytes) -> None:
        if not topic.endswith("/info"):
            latest[topic] = payload
            if payload == b"online":
                say("joined", None)
        elif payload:
            info = json.loads(payload)
            switches = [switch["name"] for switch in info["switches"]]
            say("info", [topic.split("/")[2], info["description"], switches])

    client = broker_client(site, [f"{TOPICS}/{t}" for t in ("status", "+/state", "+/info")], take)
    client.loop_start()

    def live() -> Shown | None:
        held = dict(latest)
        if held.pop(f"{TOPICS}/status", b"") != b"online":
            return None
        states = {topic.split("/")[2]: json.loads(text) for topic, text in held.items() if text}
        return {
            name: (state["state"], state.get("frequency"), state.get(SIGNAL))
            for name, state in states.items()
            if abs(time.time() - datetime.fromisoformat(state["time"]).timestamp()) < _RECENT
        } or None

    def send(order: Form) -> bool:
        # At QoS 0, since paho would keep the others through an outage and send them again.
        topic = f"{TOPICS}/{order.pop('drive')}/command"
        retain = order.pop("retain", False)
        return client.is_connected() and not client.publish(topic, json.dumps(order), 0, retain).rc

    await asyncio.gather(look(live), obey(send))
