"""Clients that ask for much, all at once, and then go. It fails if one of them is not served."""

import asyncio
import contextlib
import itertools
import json

from asyncua import ua

from benchmarks.soak.clients.common import FLOODED, TOPICS, Site, broker_client
from benchmarks.soak.clients.http import browser, log_in
from benchmarks.soak.clients.opcua import client_for, drive_names, node

_READS, _BROWSES, _MESSAGES = 10_000, 500, 3_000
_STREAMS, _UNREAD_SECONDS = 8, 12


async def _large_requests(site: Site) -> None:
    async with await client_for(site, "heavy") as client:
        names = itertools.cycle(await drive_names(client))
        reads = [ua.ReadValueId(node(f"{next(names)}.Frequency"), 13) for _ in range(_READS)]
        assert len(await client.uaclient.read(ua.ReadParameters(NodesToRead=reads))) == _READS
        browses = [ua.BrowseDescription(node(next(names))) for _ in range(_BROWSES)]
        answers = await client.uaclient.browse(ua.BrowseParameters(NodesToBrowse=browses))
        assert len(answers) == _BROWSES


def _flood(site: Site) -> None:
    client = broker_client(site, [], lambda *_: None)
    client.on_connect = None
    client.reconnect()
    client.loop_start()
    for number in range(_MESSAGES):
        text = json.dumps({"command": "set_frequency", "frequency": number % 50})
        sent = client.publish(f"{TOPICS}/{FLOODED}/command", text if number % 2 else text[:-1])
    sent.wait_for_publish()
    client.disconnect()
    client.loop_stop()


async def _slow_readers(site: Site) -> None:
    async with browser(site) as session, contextlib.AsyncExitStack() as streams:
        await log_in(session, "heavy")
        for _ in range(_STREAMS):
            reply = await streams.enter_async_context(
                session.get("/api/stream", raise_for_status=True)
            )
            assert reply.connection
            assert reply.connection.transport
            reply.connection.transport.pause_reading()
        for route in ("/metrics", "/api/drives", "/api/audit?limit=1000", "/api/trips?limit=1000"):
            async with session.get(route, raise_for_status=True) as reply:
                await reply.read()
        await asyncio.sleep(_UNREAD_SECONDS)


async def main(site: Site) -> None:
    await asyncio.gather(
        _large_requests(site), asyncio.to_thread(_flood, site), _slow_readers(site)
    )
