"""When a request/reply bus drops its TCP connection: it is dead, used up, or not to be kept."""

import asyncio
import contextvars
import math
from collections import Counter
from collections.abc import Callable

from bridge.buses.port import ConnectionWatchdog, Port
from bridge.buses.quirks import learned
from bridge.buses.settings import PortSettings
from bridge.model.clock import loop_time
from bridge.model.cycles import weakly
from bridge.model.drive_settings import Address
from bridge.model.tallies import BusTally

_IDLE_SECONDS = 0.03  # longer than the pause between the polls that confirm a command
# How long a connection may stay silent from its start, after the one before it did too.
_FIRST_PATIENCE, _LONGEST_PATIENCE = 8.0, 16.0
_RECENTLY = 5.0  # a host that has answered within this time is not serving another program
_AFTER_WRITE = (
    "The device may have carried the write out. Check whether it restarts or disconnects when "
    "that value is written"
)


class ConnectionPolicy:
    def __init__(
        self, port: Port, settings: PortSettings, tally: BusTally, in_use: Callable[[], bool]
    ) -> None:
        self.ever_answered = False
        self._port = port
        self._settings = settings
        self._tally = tally
        self._in_use = in_use
        self._watchdog = ConnectionWatchdog(weakly(self._reconnect))
        self._patience = 0.0
        self._opened_at = self._used_at = 0.0
        self._missed: Counter[Address] = Counter()  # on this connection, before its first reply
        self._closed_after = 0  # how many replies the last connection gave, if the peer closed it
        self._most_replies = 0  # that the peer gives on one connection, if it has such a limit
        self._answered_at = -math.inf
        self._known: set[Address] = set()  # they have given a connection's first reply
        self._deaf_for = 0.0  # how long this connection took no request, if that was seen
        self._deaf_before = 0.0  # likewise the last one, if the peer closed it after its replies
        self._idle_timer: asyncio.TimerHandle | None = None

    @property
    def delay_per_request(self) -> float:
        """How long the device keeps us waiting for each of the connections that it uses up."""
        return self._port.connect_delay if self._most_replies else 0.0

    def port_changed(self) -> None:
        port, now = self._port, loop_time()
        if port.is_open:
            self._opened_at = now
            self._missed.clear()
            self._used(now)
        elif port.hung_up and port.replies:
            # A server that drops idle connections does so later.
            count = port.replies if now - self._used_at < self._settings.timeout else 0
            if count and count == self._closed_after:
                self._learn_limit(count)
            self._closed_after = count

    def writing(self) -> None:
        """A write is about to leave."""
        port = self._port
        if loop_time() - self._answered_at < _RECENTLY:
            shared = not (self._settings.keep_connection or port.replies)
            other = ", or whether another program has its one connection" if shared else ""
            port.advice_after_write = _AFTER_WRITE + other

    def closed_under_write(self) -> None:
        if advice := self._port.advice_after_write:
            cause = f"the device at {self._port.name} closed the connection after a write"
            learned(self._tally, "write", f"{cause}, without a reply", advice)

    def answered(self, address: Address, *, writes: bool) -> None:
        port, now = self._port, loop_time()
        self._answered_at = now
        if not writes:
            port.advice_after_write = ""
        self._watchdog.answered()
        if not port.replies:
            self._first_reply(address, now - self._opened_at)
        port.replies += 1
        self._used(now)
        if port.replies == self._most_replies:
            port.release()  # or the next request, perhaps a write, would cross the peer's close

    def silent(self, address: Address, *, writes: bool, stop: bool, heard: bool) -> None:
        """A request has timed out. `heard` says that bytes came, though no reply."""
        now = loop_time()
        self._used(now)
        if not self._port.replies:
            if not heard:
                self._missed[address] += 1
            # The peer may be slow after connecting, and each new connection would restart its
            # delay. A stop that lands late does no harm, since it is still in order.
            writes = writes and not stop
            if not writes and now - self._opened_at < self._patience:
                return
        self._watchdog.silent(after_write=writes)

    def _first_reply(self, address: Address, seconds: float) -> None:
        self._known.add(address)
        # Only a drive that is there can tell a deaf host from an empty address.
        missed = sum(count for each, count in self._missed.items() if each in self._known)
        self._deaf_before = self._deaf_for if self._closed_after else 0.0
        self._deaf_for = seconds if missed > 1 else 0.0
        if not missed:
            self._patience = 0.0
        elif self._deaf_for and self._deaf_before and not self._settings.cyclic:
            # Twice in a row, so it is no drive coming back. Without the wait no poll would finish.
            self._port.connect_delay += math.ceil(min(self._deaf_for, self._deaf_before))
            self._deaf_for = 0.0
            self._tell_of_delay()
        elif self._deaf_for and not self.ever_answered:
            seconds += self._settings.connect_delay
            learned(
                self._tally,
                "connect_delay",
                f"the device at {self._port.name} first answered {seconds:.1f} s after connecting",
                f'If it always takes so long, set connect_delay = "{math.ceil(seconds)}s" on the '
                "bus",
            )
        self.ever_answered = True

    def _reconnect(self) -> None:
        if not self._port.replies:
            self._patience = min(max(2 * self._patience, _FIRST_PATIENCE), _LONGEST_PATIENCE)
        self._port.abort()

    def _learn_limit(self, count: int) -> None:
        self._most_replies = count
        if self._settings.keep_connection:
            when = "each reply" if count == 1 else f"{count} replies"
            fix = "Set keep_connection = false on the bus, or set the device to stay connected"
            if self._settings.cyclic or self._port.connect_delay:
                fix = "Set the device to stay connected"
            learned(
                self._tally,
                "keep_connection",
                f"the device at {self._port.name} closes the connection after {when}, "
                "so the bridge connects again each time",
                fix,
            )
        self._tell_of_delay()

    def _tell_of_delay(self) -> None:
        if not (seconds := self.delay_per_request):
            return
        key = f'. Until then, set connect_delay = "{seconds:g}s" on the bus'
        learned(
            self._tally,
            "connect_delay",
            f"each request to the device at {self._port.name} may wait {seconds:g} s for a new "
            "connection, so readings and stops are late, and other commands may time out",
            "Set the device to stay connected"
            + (key if seconds != self._settings.connect_delay else ""),
        )

    def _used(self, now: float) -> None:
        self._used_at = now
        if not self._settings.keep_connection and not self._idle_timer:
            self._check_later()

    def _check_later(self) -> None:
        self._idle_timer = asyncio.get_running_loop().call_later(
            _IDLE_SECONDS, self._release_if_idle, context=contextvars.Context()
        )

    def _release_if_idle(self) -> None:
        self._idle_timer = None
        if not self._port.is_open:
            return
        if self._in_use() or loop_time() - self._used_at < _IDLE_SECONDS:
            self._check_later()
        else:
            if self._missed and not self._port.replies:
                self._port.abort()  # or an unsent stop could land after a later start
            self._port.release()
