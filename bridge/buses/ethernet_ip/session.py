"""A TCP connection that counts as open only once the device has given it a session."""

import asyncio
import contextlib

from bridge.buses.ethernet_ip.frames import REGISTER, Packet
from bridge.buses.handshake import Handshake, handshake_opener
from bridge.buses.port import Port
from bridge.buses.serial_port import sample
from bridge.model.cycles import weakly
from bridge.model.settings import Endpoint

_SHORTEST_WAIT = 1.0
_CHECK = "Check that it speaks EtherNet/IP on that port, and how many clients it takes"


def _whole_or_foreign(received: bytes) -> object:
    return received if received and received[0] != REGISTER.command else Packet.parse(received)


class SessionPort(Port):
    """The session ends with its connection, so no request outlives either."""

    def __init__(self, server: Endpoint, timeout: float) -> None:
        opener = handshake_opener(server.host, server.port, weakly(self._register))
        super().__init__(str(server), opener)
        self.session = 0
        self._timeout = max(timeout, _SHORTEST_WAIT)

    async def _register(self, handshake: Handshake) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._timeout):
                await handshake.ask(bytes(REGISTER), _whole_or_foreign)
        reply = Packet.parse(received := handshake.received)
        if not (reply and reply.command == REGISTER.command):
            said = f", only {sample(received)}" if received else ""
            raise OSError(f"it gives no session{said}. {_CHECK}")
        if reply.status or handshake.lost:
            raise OSError(f"it refuses a session (error 0x{reply.status:04X}). {_CHECK}")
        self.session = reply.session
