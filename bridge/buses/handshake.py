"""A TCP connection that its port gets only once the device has agreed to take requests."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar, cast

from bridge.buses.port import Opener, tcp_opener

T = TypeVar("T")


class Handshake(asyncio.Protocol):
    """It takes the first replies itself, and then passes everything on to `owner`."""

    transport: asyncio.Transport

    def __init__(self) -> None:
        self.owner: asyncio.Protocol | None = None
        self.received = b""  # since the last request
        self.lost = False
        self._news = asyncio.Event()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        if self.owner:
            self.owner.data_received(data)
        else:
            self.received += data
            self._news.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost = True
        self._news.set()
        if self.owner:
            self.owner.connection_lost(exc)

    async def ask(self, request: bytes, find: Callable[[bytes], T | None]) -> T | None:
        """None if the device closes the connection."""
        self.received = b""
        if not self.lost:
            self.transport.write(request)
        while not self.lost:
            if (reply := find(self.received)) is not None:
                return reply
            self._news.clear()
            await self._news.wait()
        return None


def handshake_opener(host: str, port: int, agree: Callable[[Handshake], Awaitable[None]]) -> Opener:
    """`agree` raises OSError if the device takes no requests."""
    connect = tcp_opener(host, port)

    async def open_for(protocol: asyncio.Protocol) -> None:
        handshake = Handshake()
        await connect(handshake)
        try:
            await agree(handshake)
        except BaseException:
            handshake.transport.abort()
            raise
        handshake.owner = protocol
        protocol.connection_made(handshake.transport)

    return open_for
