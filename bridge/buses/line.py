"""The base class of every request/reply bus: one request at a time, the most urgent first.

A protocol supplies only its framing, as an `Exchange`. `RequestBus` does the rest: it queues
requests by priority, asks the guard just before each write, keeps the port open, applies the
timeout, counts requests and traces frames. `pacing` and `connection` adapt it to its devices.
"""

import asyncio
import contextvars
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

from bridge.buses.connection import ConnectionPolicy
from bridge.buses.contract import BadReply
from bridge.buses.pacing import Pacing
from bridge.buses.port import SHORTEST_FRAME
from bridge.buses.scheduling import Operation, Priority, RequestQueue, current_operation
from bridge.buses.serial_port import sample
from bridge.buses.settings import NetworkSettings, SerialSettings
from bridge.buses.trace import Describe, trace_of
from bridge.model.contract import LinkError, NotSent, Rejected
from bridge.model.drive_settings import Address
from bridge.model.tallies import BusTally

R = TypeVar("R")

_GAP_AFTER_TIMEOUT = 0.01
_TICK = 0.001  # event loops round a timer to milliseconds, so a shorter one would spin
_REPEAT = object()  # in place of a request's outcome


def dropped(sender: str, received: bytes, mismatch: str) -> str:
    shown = f"{received[:24].hex(' ')}{' ...' if len(received) > 24 else ''}"
    return f"no valid reply from {sender}: in {shown}, {mismatch}"


class Exchange(ABC, Generic[R]):
    """One request, and how to find its reply. Its methods must not block.

    Whatever they raise is raised to the caller of `RequestBus.send`, and the bus goes on.
    """

    # True if `find_reply` never takes the late reply to an earlier request for its own, for example
    # because frames carry a transaction id. If False, the bus discards late replies after a
    # timeout, by reconnecting or by waiting for them.
    detects_late_replies: ClassVar[bool] = False

    def __init__(self, address: Address, *, writes: bool, characters: int = 0) -> None:
        """`writes` must be True for any request that changes something in the device.

        `characters` is the length of the request plus its reply. A serial bus adds the time that
        they take on the wire to the timeout.
        """
        self.address = address
        self.writes = writes
        self.characters = characters

    @abstractmethod
    def request(self) -> bytes:
        """The bytes to send. Called just before they are sent: for a write, only once."""

    @abstractmethod
    def find_reply(self, received: bytes) -> R | None:
        """The reply in all that was received since the request, or None to keep waiting."""

    def mismatch(self, received: bytes) -> str | None:
        """After a timeout: which field of these bytes is wrong, and in a new sentence the fix."""
        return None

    def answered(self, reply: R) -> None:
        """Called when the reply is accepted, before any other request is sent."""


@dataclass(slots=True)
class _Waiter:
    exchange: Exchange[Any]
    operation: Operation
    future: asyncio.Future[Any]
    sent_at: float = 0.0
    repeated: bool = False


class RequestBus(ABC):
    """A bus on a TCP connection. `SerialRequestBus` adds what a serial line needs.

    A request that is cancelled while it waits is never sent. One that has been sent holds the line
    until its reply or its timeout. No write is ever sent twice. A read is, if its connection
    closes under it, or as a trial for `pacing`.
    """

    protocol_name: ClassVar[str] = "this bus's protocol"  # for error messages
    longest_reply: ClassVar[int] = 4096  # bytes. `find_reply` sees at most so many, the latest

    def __init__(
        self, settings: NetworkSettings | SerialSettings, describe: Describe | None = None
    ) -> None:
        """`describe` puts a frame into words for `run --trace`."""
        self.port = port = settings.make_port()
        self.name = port.name
        self.tally = BusTally()
        port.on_data = self._on_data
        port.on_change = self._on_port_change
        self._connection = (
            ConnectionPolicy(port, settings, self.tally, self._in_use) if settings.server else None
        )
        self._trace = trace_of(port.name, describe)
        self._timeout = settings.timeout
        self._character_seconds = 0.0
        self._pacing = Pacing(port.name, settings.gap, self.tally, settings.gap)
        self._queue: RequestQueue[_Waiter] = RequestQueue()
        self._current: _Waiter | None = None
        self._sent = self._received = b""
        self._send_timer: asyncio.TimerHandle | None = None
        self._free_since = 0.0
        self._gap_ends_at = 0.0
        self._discard_until = 0.0  # only a stop is sent before this time

    @abstractmethod
    def link(self, address: Any) -> object:
        """The object through which an adapter talks to one device. It calls `send`."""

    async def serve(self, addresses: Collection[Any]) -> None:  # noqa: B027
        """Links keep no state on this kind of bus, so there is nothing to do."""

    def opened(self) -> AbstractAsyncContextManager[None]:
        return self.port.opened()

    def send(self, exchange: Exchange[R]) -> asyncio.Future[R]:
        """Queue a request at the priority of the calling task's operation, and await its reply.

        Raises NotSent if the port is down, Refusal if the guard forbids the write, and LinkError
        if no reply comes.
        """
        operation = current_operation()
        waiter = _Waiter(exchange, operation, self._loop.create_future())
        self._queue.add(operation, waiter)
        if not self.port.is_open:
            self._reject_waiting()
        elif self._current is None and self._send_timer is None:
            self._free_since = self._now()
            if len(self._queue.waiting) == 1:
                self._send_next()
            else:
                self._advance()
        elif self._send_timer and operation.priority is not Priority.ROUTINE:
            self._send_timer.cancel()  # the line may be reserved for exactly this request
            self._advance()
        return waiter.future

    def _find_reply(self, exchange: Exchange[R], received: bytes) -> R | None:
        return exchange.find_reply(received)

    def _timeout_error(self, exchange: Exchange[Any], received: bytes) -> LinkError:
        sender = self._sender(exchange, "at")
        if not received:
            return LinkError(f"no reply from {sender}{self._advice_on_silence()}")
        if mismatch := exchange.mismatch(received):
            return BadReply(dropped(sender, received, mismatch))
        return BadReply(
            f"no valid reply from {sender}, only {sample(received)}. "
            f"Check that it speaks {self.protocol_name}, and the timeout"
        )

    def _advice_on_silence(self) -> str:
        """More sentences for a host that takes connections, and has never answered."""
        if self._connection is None or self._connection.ever_answered:
            return ""
        return f". {self._if_never_answered()}"

    def _if_never_answered(self) -> str:
        return "Check the address. If it is slow after connecting, set connect_delay on the bus"

    def _in_use(self) -> bool:
        return bool(self._current or self._queue.waiting or self._queue.owner)

    def _discard_late_replies(self) -> None:
        self.port.abort()

    def _sender(self, exchange: Exchange[Any], preposition: str) -> str:
        if exchange.address is None:
            return self.name
        return f"address {exchange.address} {preposition} {self.name}"

    @cached_property
    def _loop(self) -> asyncio.AbstractEventLoop:
        return asyncio.get_running_loop()

    @cached_property
    def _now(self) -> Callable[[], float]:
        # uvloop's clock counts whole milliseconds, so by it a gap of 1.75 ms could end after 1 ms.
        return self._loop.time if isinstance(self._loop, asyncio.BaseEventLoop) else time.monotonic

    @cached_property
    def _deadline(self) -> "Deadline":
        return Deadline(self._on_timeout)

    def _advance(self) -> None:
        self._send_timer = None
        if not self._queue.waiting:
            return
        if not self.port.is_open:
            self._reject_waiting()
            return
        self._queue.waiting = [entry for entry in self._queue.waiting if not entry[1].future.done()]
        if self._queue.waiting:
            self._send_next()

    def _stop_may_pass(self) -> bool:
        """A stop ignores the line's rest, unless its own drive would then miss it."""
        return any(
            operation.priority is Priority.STOP and waiter.exchange.address not in self._pacing.deaf
            for operation, waiter in self._queue.waiting
        )

    def _send_next(self) -> None:
        now = self._now()
        # The wait for silence is limited: endless noise must not keep a stop from being tried.
        wait = min(self._gap_ends_at, self._free_since + self._timeout + self._pacing.gap) - now
        wait = max(wait, self._queue.reserved_for())
        if now < self._discard_until and not self._stop_may_pass():
            wait = max(wait, self._discard_until - now)
        if wait > 1e-6:
            self._send_timer = self._loop.call_later(max(wait, _TICK), self._advance)
            return
        waiter = self._queue.pop()
        exchange = waiter.exchange
        try:
            if exchange.writes:
                waiter.operation.guard.before_write()
                if self._connection:
                    self._connection.writing()
            request = exchange.request()
            self._deadline.set(self._timeout + exchange.characters * self._character_seconds)
            self.port.write(request)
        except Exception as error:
            self._deadline.clear()
            self._queue.release()
            waiter.future.set_exception(error)
            self._advance()
            return
        self._current, self._sent, self._received = waiter, request, b""
        waiter.sent_at = now
        waiter.operation.requests += 1
        self.tally.requests += 1
        self.tally.unanswered += 1
        if self._trace:
            self._trace.request(request)

    def _on_data(self, data: bytes) -> None:
        if gap := self._pacing.gap:
            self._gap_ends_at = self._now() + gap
        if self._current is None:
            if len(data) >= SHORTEST_FRAME:
                self._pacing.disturbed()
            if self._trace:
                self._trace.unasked(data)
            return
        self._received = (self._received + data)[-self.longest_reply :]
        exchange = self._current.exchange
        try:
            reply = self._find_reply(exchange, self._received)
            if reply is None:
                return
            exchange.answered(reply)
        except Rejected as error:
            self._answered(self._current, error)
        except Exception as error:
            self._finish(error)
        else:
            self._answered(self._current, reply)

    def _answered(self, waiter: _Waiter, outcome: object) -> None:
        self.tally.unanswered = 0
        self._pacing.answered(waiter.exchange.address, waiter.sent_at, self._now())
        if self._connection:
            self._connection.answered(waiter.exchange.address, writes=waiter.exchange.writes)
        self._finish(outcome)

    def _on_timeout(self) -> None:
        assert self._current
        waiter, exchange = self._current, self._current.exchange
        if gap := self._pacing.gap:
            self._gap_ends_at = self._now() + max(gap, _GAP_AFTER_TIMEOUT)
        self.tally.timeouts += 1
        heard = len(self._received.replace(self._sent, b"", 1)) >= SHORTEST_FRAME
        if self._connection:
            stop = waiter.operation.is_stop
            self._connection.silent(
                exchange.address, writes=exchange.writes, stop=stop, heard=heard
            )
        if not exchange.detects_late_replies:
            self._discard_late_replies()
        if heard:
            self._pacing.disturbed()
        elif self._after_silence(waiter):
            waiter.repeated = True
            self._finish(_REPEAT)
            return
        try:
            outcome: Exception = self._timeout_error(exchange, self._received)
        except Exception as error:
            outcome = error
        self._finish(outcome)

    def _after_silence(self, waiter: _Waiter) -> bool:
        """Rest the line if its devices need that. True if the request is to be repeated."""
        exchange, operation = waiter.exchange, waiter.operation
        no_late_reply = exchange.detects_late_replies or not self.port.is_open
        harmless = no_late_reply and not (exchange.writes or waiter.repeated)
        repeat = self._pacing.missed(
            exchange.address,
            waiter.sent_at,
            may_repeat=harmless,
            survey=operation.survey,
        )
        if (rest := waiter.sent_at + self._pacing.rest - self._now()) > 0:
            self._discard_until = max(self._discard_until, self._now() + rest)
            operation.line_seconds += rest
            self.tally.silent_seconds += rest
        return repeat

    def _finish(self, outcome: object) -> None:
        waiter, self._current = self._current, None
        assert waiter
        if self._trace:
            self._trace.reply(self._sent, self._received)
        self._deadline.clear()
        self._queue.release()
        self._free_since = self._now()
        waiter.operation.line_seconds += self._free_since - waiter.sent_at
        if waiter.operation.heard_at is None:
            waiter.operation.heard_at = self._loop.time()
        self.tally.busy_seconds += self._free_since - waiter.sent_at + self._pacing.gap
        if self.tally.unanswered:  # a timeout, a bad reply or a closed connection
            self.tally.silent_seconds += self._free_since - waiter.sent_at
            self._queue.unanswered()
        else:
            self._queue.answered()
        if not waiter.future.done():
            if outcome is _REPEAT:
                self._queue.repeat(waiter.operation, waiter)
            elif isinstance(outcome, Exception):
                waiter.future.set_exception(outcome)
            else:
                waiter.future.set_result(outcome)
        self._advance()

    def _on_port_change(self) -> None:
        port = self.port
        if self._connection:
            self._connection.port_changed()
            if port.is_open and (delay := self._connection.delay_per_request):
                self._excuse_wait(delay)
        if self._current:
            self._finish(self._cut_off(self._current.exchange))
        elif self._send_timer is None:
            self._advance()

    def _cut_off(self, exchange: Exchange[Any]) -> object:
        """The outcome of a request whose connection has ended."""
        port = self.port
        if not port.hung_up:
            return LinkError(port.trouble)
        if exchange.writes:
            if self._connection:
                self._connection.closed_under_write()
        elif port.opening and (port.replies or port.released):
            return _REPEAT  # it may have crossed the close of a host that ends connections itself
        try:
            mismatch = self._received and exchange.mismatch(self._received)
        except Exception as error:
            return error
        if not mismatch:
            return LinkError(port.trouble)
        # The host answered before it closed, so the close is not what went wrong.
        port.trouble = dropped(self._sender(exchange, "at"), self._received, mismatch)
        return BadReply(port.trouble)

    def _excuse_wait(self, seconds: float) -> None:
        """A delay for each request makes a slow line, not a hung adapter. A start must not wait."""
        for operation in {operation for operation, _ in self._queue.waiting}:
            if operation.priority is not Priority.COMMAND:
                operation.waited += seconds
                operation.line_seconds += seconds

    def _reject_waiting(self) -> None:
        """Stops and routine work may wait for a port that is opening. A start would be stale.

        A port that we closed ourselves is no outage, so everything waits for that.
        """
        self._queue.port_closed()
        kept = []
        for operation, waiter in self._queue.waiting:
            if waiter.future.done():
                continue
            goes_stale = operation.priority is Priority.COMMAND or (
                self.port.connect_delay and waiter.exchange.writes and not operation.is_stop
            )
            if self.port.opening and (self.port.released or not goes_stale):
                self.port.want()
                kept.append((operation, waiter))
            else:
                waiter.future.set_exception(NotSent(self.port.trouble))
        self._queue.waiting = kept


class Deadline:
    """A time limit that is set often and seldom reached.

    Its timer keeps running and checks the limit when it fires. That is cheaper than a new timer
    for each request.
    """

    def __init__(self, reached: Callable[[], None]) -> None:
        self._reached = reached
        self._loop = asyncio.get_running_loop()
        self._at = math.inf
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf

    def set(self, seconds: float) -> None:
        """Replace the current limit with one that is so many seconds from now."""
        self._at = self._loop.time() + seconds
        if self._at < self._timer_at:
            self._start_timer(seconds)

    def clear(self) -> None:
        self._at = math.inf

    def _start_timer(self, seconds: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer_at = self._at
        # The timer outlives the operation that started it, so it must not keep its context.
        self._timer = self._loop.call_later(seconds, self._check, context=contextvars.Context())

    def _check(self) -> None:
        fired_for, self._timer, self._timer_at = self._timer_at, None, math.inf
        if self._at == math.inf:
            return
        if self._at > fired_for:
            # Wait even if the limit has passed: after a stall, the data that arrived is read first.
            self._start_timer(max(self._at - self._loop.time(), _TICK))
        else:
            self.clear()
            self._reached()
