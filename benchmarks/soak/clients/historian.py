"""A lasting session on `history` and the results. It acknowledges what it has passed on."""

import json

from benchmarks.soak.clients.common import FLOODED, TOPICS, Site, broker_client, obey, say


async def main(site: Site) -> None:
    def take(topic: str, payload: bytes) -> None:
        if topic != f"{TOPICS}/{FLOODED}/result":
            say(topic.rpartition("/")[2], json.loads(payload))

    topics = [f"{TOPICS}/{topic}" for topic in ("history", "buffer", "+/result")]
    broker_client(site, topics, take, "historian").loop_start()
    await obey(lambda _: False)
