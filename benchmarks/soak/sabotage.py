"""`drivebridge` with one rule broken: `python -m benchmarks.soak.sabotage NAME run CONFIG`."""

import asyncio
import itertools
import os
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from bridge.buses.modbus import link
from bridge.buses.modbus.tap import bus as tap_bus
from bridge.cli import main
from bridge.host import drive_state, plant, poller, signal_adapter
from bridge.host.gate import (
    area_commands,
    gate,
    held_tags,
    request_ids,
    start_limits,
    stop_delivery,
    submissions,
)
from bridge.host.gate import supervision as watch
from bridge.host.storage import claims, state_file
from bridge.host.tasks import resolved
from bridge.model.clock import loop_time
from bridge.model.commands import (
    Heartbeat,
    Request,
    Result,
    Role,
    SetDirection,
    SetFrequency,
    SetSwitch,
    Status,
    Stop,
)
from bridge.model.readings import Direction
from bridge.outputs.mqtt import history_topic, outbox
from bridge.outputs.mqtt.buffer import spool
from bridge.outputs.mqtt.sparkplug import session
from bridge.outputs.opcua.services import operations
from bridge.outputs.web import auth


def _replace(owner: object, name: str, wrong: Callable[..., object]) -> None:
    """`wrong` gets the right function first. It fails if there is no such function any more."""
    right = getattr(owner, name)
    setattr(owner, name, lambda *given, **named: wrong(partial(right, **named), *given))


def starts() -> None:
    """A run command is left standing in a drive that has tripped or stopped."""
    _replace(stop_delivery, "why_withdraw", lambda *_: None)


def stops() -> None:
    """A stop for a drive that is offline is forgotten."""

    def forget(_: Any, self: Any) -> None:
        if self._sender:
            self._sender.cancel()
        self._delivered()

    _replace(stop_delivery.StopDelivery, "keep", forget)


def stale() -> None:
    """A drive that falls silent stays online, with its last values."""

    def go_offline(right: Any, self: Any, reason: str) -> None:
        if not self._drive.snapshot.online:
            right(self, reason)

    _replace(poller.Poller, "_go_offline", go_offline)


def results() -> None:
    """Of every three MQTT results, one is sent twice and one never."""
    copies = itertools.cycle((2, 0, 1))
    _replace(outbox.Outbox, "result", lambda right, *a: [right(*a) for _ in range(next(copies))])


def events() -> None:
    """Trips are left out of the history, with no gap in its numbers."""

    def event(right: Any, self: Any, drive: Any, event: Any) -> None:
        if event.kind != "trip":
            right(self, drive, event)

    _replace(history_topic.HistoryTopic, "event", event)


def memory() -> None:
    """Polls leave 200 kB a second behind."""
    kept: dict[int, bytes] = {}

    def show(right: Any, *arguments: Any) -> None:
        kept[int(time.monotonic())] = os.urandom(200_000)
        right(*arguments)

    _replace(drive_state.DriveState, "publish_poll", show)


def _change_commands(wrong: Callable[[Any], Any]) -> None:
    def submit(right: Any, self: Any, request: Any, *more: Any) -> Any:
        return right(self, replace(request, command=wrong(request.command)), *more)

    _replace(gate.Gate, "submit", submit)


def speeds() -> None:
    """A new setpoint is a tenth too high."""
    _change_commands(lambda c: SetFrequency(1.1 * c.frequency) if type(c) is SetFrequency else c)


def locks() -> None:
    """A lock is confirmed, and forgotten."""
    _replace(claims.ClaimFile, "locks", lambda *_: [])


def owners() -> None:
    """An owner is confirmed, and forgotten."""
    _replace(claims.ClaimFile, "owner", lambda *_: None)


def limits() -> None:
    """The off time and the starts per hour bar nothing."""
    _replace(start_limits.StartLimits, "check", lambda *_: None)


def supervision() -> None:
    """A commander's time never runs out."""
    _replace(watch.Supervisor, "_due", lambda *_: None)


def areas() -> None:
    """An area's stop is done without reaching its drives."""
    _replace(
        area_commands.AreaCommands, "_hand_over", lambda *_: resolved(Result(Status.DONE, None, ""))
    )


def edits() -> None:
    """A drive that a reload restarts under a running motor gets another speed."""
    seen: dict[str, Any] = {}

    def show(right: Any, self: Any, *arguments: Any) -> None:
        right(self, *arguments)
        if seen.setdefault(self.name, self) is not self:
            seen[self.name] = self
            gates[self.name].submit(Request(SetFrequency(30), Role.OPERATOR, "mqtt"))

    def made(right: Any, self: Any, *arguments: Any) -> None:
        right(self, *arguments)
        gates[self.drive_state.name] = self

    gates: dict[str, Any] = {}
    _replace(gate.Gate, "__init__", made)
    _replace(drive_state.DriveState, "publish_poll", show)


def disk() -> None:
    """A stop is dropped while the disk is full."""

    def wrong(command: Any) -> Any:
        try:
            with tempfile.TemporaryFile(buffering=0) as file:
                file.write(b"stop")
        except OSError:
            return Heartbeat() if isinstance(command, Stop) else command
        return command

    _change_commands(wrong)


def damage() -> None:
    """A damaged file is taken for one that was never there."""
    _replace(state_file.StateFile, "_recover", lambda *_: state_file.Loaded(None))


def repeats() -> None:
    """An id that was used before is taken for a new one."""
    _replace(request_ids.SeenIds, "earlier_result", lambda *_: None)


def retained() -> None:
    """A retained command is run."""
    _replace(submissions, "check_not_retained", lambda *_: None)


def tap() -> None:
    """A Modbus tap shows a reply for ever."""

    def ask(right: Any, self: Any, address: int, query: Any) -> Any:
        device = self.devices[address]
        device.answered_at = now = loop_time()
        device._replies = {read: replace(each, time=now) for read, each in device._replies.items()}
        return right(self, address, query)

    _replace(tap_bus.Tap, "ask", ask)


def directions() -> None:
    """A new direction is taken for the other one."""
    other = dict(zip(Direction, reversed(Direction), strict=True))
    _change_commands(lambda c: SetDirection(other[c.direction]) if type(c) is SetDirection else c)


def unanswered() -> None:
    """Every second stop is neither made nor answered."""
    dropped = itertools.cycle((True, False))

    def submit(right: Any, self: Any, request: Any, *more: Any) -> Any:
        drop = isinstance(request.command, Stop) and next(dropped)
        return asyncio.Future() if drop else right(self, request, *more)

    _replace(gate.Gate, "submit", submit)


def sparkplug() -> None:
    """A drive that goes offline gets no DDEATH."""
    _replace(session.Session, "death", lambda *_: None)


def logins() -> None:
    """A request with no login is an operator's."""

    async def identify(right: Any, self: Any, request: Any) -> Any:
        if request.headers.get("Authorization"):
            return await right(self, request)
        return auth.Caller(Role.OPERATOR, "", self.sessions.make("http", Role.OPERATOR))

    _replace(auth.Authenticator, "_identify", identify)


def holds() -> None:
    """Each write to a held tag is a new request."""
    _replace(held_tags.HeldTag, "is_fresh", lambda *_: True)


def switches() -> None:
    """A switch that is turned off is turned on."""
    _change_commands(lambda c: replace(c, value=True) if type(c) is SetSwitch else c)


def signals() -> None:
    """A signal keeps its first value."""
    first: dict[tuple[object, str], object] = {}

    async def poll(right: Any, self: Any) -> Any:
        values = await right(self)
        known = (name for name in self._entries if values.get(name) is not None)
        return values | {name: first.setdefault((self, name), values[name]) for name in known}

    _replace(signal_adapter.SignalAdapter, "poll", poll)


def renames() -> None:
    """A kept stop does not follow its drive through a reload."""
    _replace(plant, "follow_config", lambda _, state, *__: state.stops.clear())


def _after_a_reload(wrong: Callable[[Any, Any], object]) -> None:
    async def reload(right: Any, self: Any, config: Any) -> Any:
        wrong(self, changes := await right(self, config))
        return changes

    _replace(plant.HostedPlant, "reload", reload)


def buses() -> None:
    """The drives of a bus that was changed get another speed."""

    def steer(hosted: Any, changes: Any) -> None:
        for name in changes.new_drives if changes.new_buses else ():
            request = Request(SetFrequency(30), Role.OPERATOR, "mqtt")
            asyncio.get_running_loop().call_later(3, hosted.drives[name].gate.submit, request)

    _after_a_reload(steer)


def outputs() -> None:
    """The MQTT output sends no result once it has been changed."""
    changed: set[str] = set()
    _after_a_reload(lambda _, changes: changed.update(changes.outputs))
    _replace(outbox.Outbox, "result", lambda right, *a: "mqtt" in changed or right(*a))


def buffer() -> None:
    """What a damaged buffer has lost is not counted."""
    _replace(spool.Spool, "count_lost", lambda *_: None)


def quirks() -> None:
    """A read that was thrice refused as busy is never sent again. Its last reply stands."""
    last: dict[tuple[object, bytes], bytes] = {}
    refused: Counter[tuple[object, bytes]] = Counter()

    def repeat(right: Any, self: Any, query: Any, reply: bytes, *more: Any) -> Any:
        if reply == b"\x83\x06":
            refused[self, query.pdu] += 1
        return right(self, query, reply, *more)

    async def read(right: Any, self: Any, query: Any) -> bytes:
        if refused[key := (self, query.pdu)] < 3 or key not in last:
            last[key] = await right(self, query)
        return await asyncio.sleep(0.01, last[key])

    _replace(link.ModbusLink, "_repeat_while_busy", repeat)
    _replace(link.ModbusLink, "_read", read)


def heavy() -> None:
    """A large OPC UA request holds up all else for 15 s."""

    def count(right: Any, self: Any) -> Any:
        if (number := right(self)) > 5000:
            time.sleep(15)
        return number

    _replace(operations.Body, "count", count)


SABOTAGES = {
    each.__name__: each
    for each in (
        *(starts, stops, stale, results, events, memory, speeds, locks, owners, limits),
        *(supervision, areas, edits, disk, damage, repeats, retained, tap, directions, unanswered),
        *(sparkplug, logins, holds, switches, signals, renames, buses, outputs, buffer, quirks),
        heavy,
    )
}

if __name__ == "__main__":
    SABOTAGES[sys.argv[1]]()
    sys.exit(main(sys.argv[2:]))
