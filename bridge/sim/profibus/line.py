"""An RS-485 line of DP slaves: who is attached, who answers, and what goes wrong."""

import asyncio
import math
from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from bridge.sim.connection import Connection
from bridge.sim.profibus.slave import DpSlave
from bridge.sim.profibus.telegrams import BROADCAST, SYNC_BITS, Receiver, Telegram, decode
from bridge.sim.profibus.wire import Burst, Wire

_HISTORY = 10_000
# Far above a real line's limit, since USB adapters and TCP deliver a frame in pieces.
_SILENCE_SECONDS = 0.05
_ROUNDING_SECONDS = 1e-9


@dataclass(slots=True)
class Faults:
    """What is wrong at one address."""

    silent: bool = False
    """It neither acts nor answers."""
    mute: bool = False
    """It acts but does not answer."""
    delay_next: float = 0.0
    """Its next reply is this many seconds late."""
    corrupt_next: int = 0
    """This many of its replies will be damaged."""
    lose_next: int = 0
    """This many requests will not reach it."""
    mute_next: int = 0
    """It will act on this many requests without an answer."""


class Attachment:
    """A master's or a listener's place on the line."""

    def __init__(self, line: "DpLine", hear: Callable[[bytes], None], *, echo: bool) -> None:
        self.hear = hear
        self.echo = echo
        self.written = 0
        self.receiver = Receiver()
        self.sent_until = -math.inf
        self._line = line

    def send(self, data: bytes) -> None:
        self._line.carry(self, data)

    def detach(self) -> None:
        if self in self._line.attachments:
            self._line.attachments.remove(self)


class DpConnection(Connection):
    """An attachment at the far end of a transport."""

    def __init__(self, line: "DpLine") -> None:
        super().__init__()
        self.attachment = line.attach(self._write, echo=True)
        self._line = line

    def data_received(self, data: bytes) -> None:
        self._line.written += len(data)
        self.attachment.send(data)

    def _leave_line(self) -> None:
        self.attachment.detach()


class DpLine:
    """`echo` hands a connection its own bytes back. `baud` adds the time on the wire."""

    def __init__(
        self, slaves: Mapping[int, DpSlave], *, echo: bool = False, baud: int | None = None
    ) -> None:
        if wrong := [address for address in slaves if address not in range(BROADCAST)]:
            raise ValueError(f"address {wrong[0]} is not from 0 to 126")
        self.slaves = dict(slaves)
        self.echo = echo
        self.cut = False
        self.stray = b""
        """Listeners hear these bytes after every burst, as on a line with no bias."""
        self.faults: defaultdict[int, Faults] = defaultdict(Faults)
        self.attachments: list[Attachment] = []
        self.written = 0
        """Bytes sent by all connections, past and present. A simulated PLC's don't count."""
        self.short_gaps = 0
        """Frames that a master began after less than 33 bit times of idle line."""
        self.requests: deque[Telegram] = deque(maxlen=_HISTORY)
        self.wire = Wire(self._deliver, baud)

    @property
    def baud(self) -> int | None:
        return self.wire.baud

    @property
    def collisions(self) -> int:
        return self.wire.collisions

    def protocol(self) -> DpConnection:
        return DpConnection(self)

    def attach(self, hear: Callable[[bytes], None], *, echo: bool = False) -> Attachment:
        """`echo` says whether the line's echo applies to this attachment."""
        attachment = Attachment(self, hear, echo=echo)
        self.attachments.append(attachment)
        return attachment

    def written_by(self, connection: DpConnection) -> int:
        return connection.attachment.written

    def noise(self, data: bytes) -> None:
        """Every attachment hears these bytes now, even in the middle of a frame."""
        for attachment in list(self.attachments):
            attachment.hear(data)

    def carry(self, sender: Attachment, data: bytes) -> None:
        if not data:
            return
        sender.written += len(data)
        quiet_since = self.wire.busy_until
        burst = self.wire.send(sender, data)
        sync = self.wire.seconds(SYNC_BITS) - _ROUNDING_SECONDS
        pause = burst.start - sender.sent_until
        sender.sent_until = burst.end
        receiver = sender.receiver
        fresh = receiver.lost or isinstance(decode(data), Telegram)
        if pause >= _SILENCE_SECONDS or (fresh and pause >= sync):
            receiver.idle()
        if self.baud and not receiver.mid_frame and burst.start - quiet_since < sync:
            self.short_gaps += 1
        frames = receiver.feed(data)
        if self.baud:
            self.short_gaps += len(frames[1:])
        burst.requests = [f for f in frames if isinstance(f, Telegram) and f.is_request]

    def _deliver(self, burst: Burst, piece: bytes) -> None:
        ended = not burst.pieces
        for attachment in list(self.attachments):
            # An echo comes from the adapter itself, so it outlasts a cut.
            if self.echo and attachment.echo if attachment is burst.sender else not self.cut:
                attachment.hear(piece + self.stray if ended else piece)
        if ended and not burst.damaged and not self.cut:
            for request in burst.requests:
                self.requests.append(request)
                for address in list(self.slaves) if request.to == BROADCAST else [request.to]:
                    self._ask(address, request)

    def _ask(self, address: int, request: Telegram) -> None:
        slave, faults = self.slaves.get(address), self.faults[address]
        if slave is None or faults.silent:
            return
        if faults.lose_next:
            faults.lose_next -= 1
            return
        reply = slave.handle(request)
        if reply is None or faults.mute:
            return
        if faults.mute_next:
            faults.mute_next -= 1
            return
        if faults.corrupt_next:
            faults.corrupt_next -= 1
            # The check sum, or all there is of a short acknowledge.
            reply = reply[:-2] + bytes([reply[-2:][0] ^ 0xFF]) + reply[-2:][1:]
        turnaround = self.wire.seconds(slave.tsdr_bits)
        late, faults.delay_next = faults.delay_next, 0.0
        if late:
            asyncio.get_running_loop().call_later(late, self.wire.send, slave, reply, turnaround)
        else:
            self.wire.send(slave, reply, turnaround)
