"""Opening an S7 connection, so that the bus's port counts as open only once it takes requests."""

import asyncio

from bridge.buses.contract import BadReply
from bridge.buses.handshake import Handshake, handshake_opener
from bridge.buses.s7 import frames

_LEAST_WAIT = 2.0  # a CPU is slower to connect than to answer


class Connector:
    def __init__(
        self, host: str, port: int, connection_type: int, rack: int, slot: int, timeout: float
    ) -> None:
        self.pdu_size = frames.SMALLEST_PDU  # as agreed for the latest connection
        self._open = handshake_opener(host, port, self._agree)
        self._request = frames.connect_request(connection_type, rack, slot)
        self._place = f"rack {rack}, slot {slot}"
        self._timeout = max(timeout, _LEAST_WAIT)

    async def __call__(self, protocol: asyncio.Protocol) -> None:
        await self._open(protocol)

    async def _agree(self, handshake: Handshake) -> None:
        size = None
        try:
            async with asyncio.timeout(self._timeout):
                if await handshake.ask(self._request, frames.confirms):
                    reply = await handshake.ask(frames.set_up_request(), frames.pdu_in)
                    size = frames.pdu_size(reply) if reply else None
        except (TimeoutError, BadReply):
            raise ConnectionError(
                "the host does not answer as an S7 PLC does. "
                "Check host and port, and then rack and slot"
            ) from None
        if not size:
            raise ConnectionError(
                f"the PLC takes no connection to {self._place}. "
                "Check rack and slot: the CPU is in slot 1 of an S7-1200 or S7-1500, and in slot 2 "
                "of an S7-300. If they are right, the CPU may have no free connection of this "
                "connection_type"
            )
        self.pdu_size = size
