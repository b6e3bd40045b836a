"""Telling a new request from a tag that a client writes at every scan (rules 3 and 15).

Many SCADA packages write `Run = true` again and again. Such a client "holds" the tag, and has asked
for one start only. To ask again it must release the tag: write false, or pause.
"""

import asyncio
import math
from dataclasses import dataclass, replace
from typing import TypeVar

from bridge.host.drive_state import DriveState
from bridge.host.gate.policy import is_driven
from bridge.host.storage.seen_requests import SeenRequests, digest
from bridge.model.clock import loop_time
from bridge.model.commands import Command, Reason, Reset, Result, SetSwitch, Status
from bridge.model.parameters import Number
from bridge.model.readings import State
from bridge.model.submission import Client

RUN = "run"

_MOST_CONNECTIONS = 256
_SCANS = 5  # so many times false in a row is a program, and no one who presses Stop twice
_Value = TypeVar("_Value")


def _put(table: dict[str, _Value], key: str, value: _Value) -> None:
    """Make it the newest entry, and drop the oldest if the table is full."""
    table.pop(key, None)
    table[key] = value
    if len(table) > _MOST_CONNECTIONS:
        del table[next(iter(table))]


@dataclass(slots=True)
class _Write:
    who: str
    value: Number
    at: float
    in_a_row: int = 1


class HeldTag:
    """Who holds the Run tag, or the tag of a switch that can energise the motor.

    A new connection may be a client that holds the tag, back from an outage and perhaps at another
    address. So while anybody holds it, a new connection must begin by releasing it.
    """

    def __init__(self, name: str, seen: SeenRequests, *, in_doubt: bool = False) -> None:
        self._in_doubt = in_doubt  # the record of who holds it was lost
        self._seen = seen
        self._held, self._held_without_role = f"held-{name}", f"denied-{name}"
        self._scanning = f"scanning-{name}"  # who writes false at every scan
        self._last: dict[str, _Write] = {}  # by connection
        self._last_without_role: dict[str, _Write] = {}  # by client; `who` is the connection
        # A single write is saved too, for one pause: the bridge may restart before it is repeated.
        self._single: dict[tuple[str, str], asyncio.TimerHandle] = {}

    def adopt(self, holding: list[str], without_role: list[str]) -> None:
        """Take over the clients that format 1 of state.json lists."""
        for kind, names in ((self._held, holding), (self._held_without_role, without_role)):
            for name in names:
                self._mark(kind, digest(name))

    def outage(self, holder: str | None = None) -> None:
        """A commander has fallen silent. That is no pause, so each holder must release the tag.

        `holder` counts as one even if it wrote only once: it may write all its tags on its return.
        """
        if holder is not None:
            self._mark(self._held, digest(holder))
        held_by = {key for key in self._seen.of(self._held) if self._repeated(self._held, key)}
        self._last = {c: w for c, w in self._last.items() if not (w.value and w.who in held_by)}

    def renamed(self, pause: float) -> None:
        """A release or a pause under this name says nothing of a hold under the other one."""
        since = loop_time() - pause
        self._last = {c: w for c, w in self._last.items() if w.value and w.at > since}

    def deny(self, client: Client, value: Number, pause: float) -> None:
        """Note a write by a client without the role.

        It must not become a start when the role is raised. It is noted separately, so that a viewer
        who holds the tag does not bar an operator's start.
        """
        who = self._holder(client, value)
        held = self._was_held_without_role(client, who, pause)
        if value:
            _put(self._last_without_role, who, _Write(client.connection, value, loop_time()))
            self._mark(self._held_without_role, who, None if held else pause)
        else:
            self._unmark(self._held_without_role, who)

    def is_fresh(self, client: Client, value: Number, pause: float, online_since: float) -> bool:
        """Note the write, and say whether it asks for something new."""
        who, now = self._holder(client, value), loop_time()
        held_without_role = self._was_held_without_role(client, who, pause)
        self._unmark(self._held_without_role, who)
        before = self._last.pop(client.connection, None)
        others = [write for write in self._last.values() if self._same_hold(who, write.who)]
        holding = {write.who for write in others if write.value and now - write.at < pause}
        marked = (key for key in self._seen.of(self._held) if self._same_hold(who, key))
        held_by = {key for key in marked if self._repeated(self._held, key)}
        if value and held_without_role:
            fresh = False
        elif before:
            # Clients stop writing to an offline drive. That does not count as a pause.
            silent_since = max(before.at, online_since) if who in held_by else before.at
            fresh = before.value != value or now - silent_since >= pause
        elif value:
            own = [write.value for write in others if write.who == who]
            released = bool(own) and not own[-1] and who not in held_by
            fresh = released or not (holding or held_by or self._in_doubt)
        else:
            fresh = True
        fresh &= not (value and self._set_unseen(before, pause, online_since))
        write = _Write(who, value, now)
        if before and before.value == value and now - before.at < pause:
            write.in_a_row += before.in_a_row
        _put(self._last, client.connection, write)
        if not value and write.in_a_row == _SCANS:
            self._seen.add(self._scanning, who)
        if value:
            single = fresh and not (who in held_by and who in holding)
            self._mark(self._held, who, pause if single else None)
        elif fresh and who not in holding:
            self._unmark(self._held, who)
        return fresh

    def _set_unseen(self, before: _Write | None, pause: float, online_since: float) -> bool:
        """Whether this true may be from a client that wrote false at every scan until an outage.

        Its operator may have set the tag at any time since. From here on it counts as held.
        """
        now = loop_time()
        writing = {write.who for write in self._last.values() if now - write.at < pause}
        away = [who for who in self._seen.of(self._scanning) if who not in writing]
        for who in away:
            self._seen.discard(self._scanning, who)
        return bool(away) and (not before or before.at < min(online_since, now - pause))

    def answered(self, client: Client, pause: float) -> None:
        """A pause counts from the result, since a client may wait for that before it writes."""
        if write := self._last.get(client.connection):
            write.at = loop_time()
            if (self._held, write.who) in self._single:
                self._mark(self._held, write.who, pause)

    def _holder(self, client: Client, value: Number) -> str:
        return digest(client.name)

    def _same_hold(self, who: str, other: str) -> bool:
        return True

    def _was_held_without_role(self, client: Client, who: str, pause: float) -> bool:
        kind, before = self._held_without_role, self._last_without_role.pop(who, None)
        repeated = who in self._seen.of(kind) and self._repeated(kind, who)
        # A reconnect is not a pause. Raising an output's role restarts it, which causes one.
        if repeated and (before is None or before.who != client.connection):
            return True
        return before is not None and loop_time() - before.at < pause

    def _repeated(self, kind: str, who: str) -> bool:
        return (kind, who) not in self._single

    def _mark(self, kind: str, who: str, seconds: float | None = None) -> None:
        if timer := self._single.pop((kind, who), None):
            timer.cancel()
        self._seen.add(kind, who)
        if seconds is not None:
            loop = asyncio.get_running_loop()
            self._single[kind, who] = loop.call_later(seconds, self._unmark, kind, who)

    def _unmark(self, kind: str, who: str) -> None:
        if timer := self._single.pop((kind, who), None):
            timer.cancel()
        self._seen.discard(kind, who)


class HeldValue(HeldTag):
    """The tag of a signal that can energise with any value, so that no value releases it.

    Each value is held by itself, and a client releases one by writing another.
    """

    _HALF = 8  # a holder's key is half the client's digest, and half the value's

    def _holder(self, client: Client, value: Number) -> str:
        own = digest(client.name)[: self._HALF]
        who = own + self._value_key(client, value)
        for kind in (self._held, self._held_without_role):
            for key in [k for k in self._seen.of(kind) if k.startswith(own) and k != who]:
                self._unmark(kind, key)
                self._last_without_role.pop(key, None)
        self._last = {
            connection: write
            for connection, write in self._last.items()
            if connection == client.connection or write.who == who or not write.who.startswith(own)
        }
        return who

    def _same_hold(self, who: str, other: str) -> bool:
        return who[self._HALF :] == other[self._HALF :]

    def _value_key(self, client: Client, value: Number) -> str:
        return digest(repr(float(value)))[: self._HALF]


class MissingTags(HeldValue):
    """All of a drive's tags that are written though they do not exist, or can only be read.

    A reload may make one a signal that can energise. Clients can invent any number of names, so
    these share one record and its limits. In it each pair of tag and client is a client.
    """

    def __init__(self, seen: SeenRequests) -> None:
        super().__init__("missing", seen)

    @staticmethod
    def writer(client: Client, tag: str) -> Client:
        key = digest(tag)
        return replace(client, name=f"{key} {client.name}", connection=f"{key} {client.connection}")

    def has_hold(self, writer: Client, value: Number) -> bool:
        """Whether anybody holds this value. It releases any other that the writer held."""
        who = self._holder(writer, value)
        kinds = (self._held, self._held_without_role)
        return any(self._same_hold(who, key) for kind in kinds for key in self._seen.of(kind))

    def _value_key(self, client: Client, value: Number) -> str:
        tag = client.name.partition(" ")[0]
        return digest(f"{tag} {float(value)!r}")[: self._HALF]


class ResetTag:
    """A Reset tag that is held true resets once. A reset starts nothing, so this is not saved."""

    def __init__(self) -> None:
        self._last: dict[str, _Write] = {}  # by connection; `who` is the output

    def is_fresh(self, client: Client, value: bool, pause: float) -> bool:
        """Note the write, and say whether it is a rising edge."""
        output, now = client.origin.partition(" ")[0], loop_time()
        # A new connection may be the client that last wrote through this output.
        latest = (write for write in reversed(self._last.values()) if write.who == output)
        before = self._last.get(client.connection) or next(latest, None)
        _put(self._last, client.connection, _Write(output, value, now))
        if before is None or not before.value:
            return value
        return value and now - max(before.at, client.returned or -math.inf) >= pause

    def answered(self, client: Client) -> None:
        if write := self._last.get(client.connection):
            write.at = loop_time()


def answer_to_repeat(command: Command, drive: DriveState, *, stop_owed: bool) -> Result:
    """The result of a repeated write: done if the drive is as the tag asks, else refused."""
    name, snapshot = drive.name, drive.snapshot
    pause = f"pause for {drive.settings.run_pause:g} s"
    match command:
        case Reset():
            as_asked = snapshot.state not in (State.FAULTED, State.OFFLINE)
            done = f"{name} has no trip to reset."
            refused = (
                f"The Reset tag has been true since the last reset. Write false, or {pause}, "
                "to reset again."
            )
        case SetSwitch(switch, value):
            signal = drive.description.own.get(switch)
            as_asked = bool(signal and signal.same(snapshot.values.get(switch), value))
            done = f"{name} has {switch} at {value} already."
            refused = f"{switch} has been held at {value}. Write another value first, or {pause}."
        case _:
            as_asked = is_driven(snapshot.values) and not stop_owed
            done = f"{name} is already running."
            refused = f"Run has been true since before {name} stopped. Write false, then true."
    if as_asked:
        return Result(Status.DONE, None, done)
    return Result(Status.REFUSED, Reason.REPEATED, refused)
