"""The gate's entrance: from a client's message to single requests for `Gate.submit`.

This applies message_rules.py, request_ids.py, held_tags.py and send_order.py. What it remembers
belongs to a drive's name. It outlasts a reload, and is kept even while the config has no drive of
that name, so that a refused request stays refused (rule 15).
"""

import asyncio
import contextlib
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Protocol

from bridge.host.gate.command_queue import Precondition
from bridge.host.gate.held_tags import RUN, HeldTag, HeldValue, MissingTags, ResetTag
from bridge.host.gate.message_rules import (
    FRESH_SECONDS,
    Message,
    check_fresh,
    check_not_retained,
    expiry,
)
from bridge.host.gate.policy import OVERTAKEN, RULES, Rule, energises, rule_for
from bridge.host.gate.request_ids import SeenIds
from bridge.host.gate.send_order import SendOrder
from bridge.host.storage.seen_requests import SeenRequests, SeenRequestStore, digest
from bridge.host.storage.state_folder import StateFolder
from bridge.host.tasks import resolved
from bridge.model.commands import (
    Command,
    Heartbeat,
    Lock,
    Reason,
    Refusal,
    Request,
    Reset,
    Result,
    Role,
    SetSwitch,
    Start,
    Status,
    Stop,
)
from bridge.model.contract import Description
from bridge.model.drive_settings import DriveSettings
from bridge.model.parameters import Number
from bridge.model.settings import shown, suggest
from bridge.model.sources import named_origin
from bridge.model.submission import (
    Client,
    Item,
    Part,
    Retained,
    Submission,
    Undecoded,
    command_name,
)


@dataclass(slots=True)
class Precheck:
    """What was found out about a request. The gate acts on it after it has checked the role."""

    earlier_result: Result | asyncio.Future[Result] | None = None  # of a request with this id
    repeats_held_tag: bool = False
    refusal: Result | None = None
    precondition: Precondition | None = None


Record = Callable[[str, str, Result], None]  # for the audit log: origin, what was asked, result

_DEFAULT_PAUSE: float = DriveSettings.model_fields["run_pause"].default
# A request that expires this soon does not wait for the disk, so the page works on a failed disk.
_SHORT_EXPIRY = 60.0
_MOST_UNKNOWN_DRIVES = 32
_MAY_ENERGISE = RULES["switch that energises"]  # for a signal that a reload may add
_RELEASED = Result(Status.DONE, None, "The Reset tag is released.")
_NO_ROLE = Result(Status.REFUSED, Reason.NOT_PERMITTED, 'reset needs the role "operator".')


class Target(Protocol):
    """The drive that has this name in the current config."""

    @property
    def settings(self) -> DriveSettings: ...

    @property
    def description(self) -> Description: ...

    @property
    def online_since(self) -> float:
        """On the event loop's clock, and infinite while it is offline."""

    @property
    def interrupted_at(self) -> float:
        """When it last came online, stopped, tripped, was reset, or went to or from local mode."""

    def pass_to_gate(self, request: Request, precheck: Precheck) -> asyncio.Future[Result]: ...


class SubmissionHandler:
    """Handles the messages for one drive name."""

    def __init__(self, seen: SeenRequests, record: Record, *, in_doubt: bool) -> None:
        """`in_doubt` says that some earlier requests may be missing from `seen`."""
        self.seen = seen
        self._in_doubt = in_doubt
        self._warned_clients: set[str] = set()
        self.run_tag = HeldTag(RUN, seen, in_doubt=in_doubt)
        self._record = record
        self._ids = SeenIds(seen)
        self._switch_tags: dict[str, HeldTag] = {}
        self._missing_tags = MissingTags(seen)
        self._reset_tag = ResetTag()
        self._send_order = SendOrder()
        self._stop_arrived = -math.inf
        self._stopped_by_tag_of: str | None = None  # a connection

    def submit(self, submission: Submission, drive: Target) -> list[asyncio.Future[Result]]:
        if (client := submission.client).reach.is_limited:
            role = client.reach.role_in(drive.settings.area, client.role)
            submission = replace(submission, client=replace(client, role=role))
        message = Message(submission.parts, submission.order, drive.description)
        for index in message.sequence:
            message.submitted(index, self._submit_part(submission, message, index, drive))
        return [asyncio.shield(result) for result in message.results()]

    def note_without_drive(self, item: Item, submission: Submission) -> None:
        """Note a request for a drive that the config lacks, so that adding it starts nothing."""
        client, command = submission.client, item.command
        if submission.age.retained is not Retained.NO:
            return
        client = replace(client, role=client.reach.role_in("", client.role))
        if item.tag and isinstance(command, SetSwitch):
            self._note_missing_tag(command, client, _DEFAULT_PAUSE)
        if item.tag and isinstance(command, Start | Stop):
            self._note_write(self.run_tag, client, isinstance(command, Start), _DEFAULT_PAUSE)
        rule = _MAY_ENERGISE if isinstance(command, SetSwitch) else RULES[type(command)]
        with contextlib.suppress(Refusal):
            self._earlier_result(item, client, rule)

    def note_silence(self, tag_client: str | None) -> None:
        """Supervision has run out. A tag that is still held on the return must start nothing."""
        self.run_tag.outage(tag_client)
        for tag in self._switch_tags.values():
            tag.outage()

    def note_rename(self, pause: float) -> None:
        for tag in (self.run_tag, self._missing_tags, *self._switch_tags.values()):
            tag.renamed(pause)

    def _submit_part(
        self, submission: Submission, message: Message, index: int, drive: Target
    ) -> asyncio.Future[Result]:
        part, client = submission.parts[index], submission.client
        try:
            check_not_retained(submission.age, stops=message.stops(index))
        except Refusal as refusal:
            return self._refuse(part, client, refusal.result)
        if isinstance(part, Undecoded):
            if part.would_set:
                pause = drive.settings.run_pause
                self._note_missing_tag(part.would_set, client, pause, drive.online_since)
            return self._refuse(part, client, part.result)
        if not isinstance(part, Item):  # the client wrote false to the Reset tag
            if client.role < Role.OPERATOR:
                return self._refuse(part, client, _NO_ROLE)
            self._reset_tag.is_fresh(client, False, drive.settings.run_pause)
            return resolved(_RELEASED)

        rule = rule_for(part.command, drive.description)
        request = Request(
            part.command,
            client.role,
            named_origin(client.origin, part.source),
            part.id,
            part.expires if rule.stops else expiry(part, submission.age),
            client.connection if part.tag else None,
            client.name,
            part.at_rest,
            outside_areas=not client.reach.covers(drive.settings.area),
            late=submission.age.lag > FRESH_SECONDS,
        )
        precheck = Precheck()
        try:
            self._check(precheck, part, rule, submission, message, index, drive)
        except Refusal as refusal:
            precheck.refusal = refusal.result
        if rule.energises:
            must_be_saved = (part.tag or part.id is not None) and not _expires_soon(part)
            disk_seconds = drive.settings.command_timeout / 2 if must_be_saved else None
            precheck.precondition = functools.partial(
                self._precondition, message, index, disk_seconds
            )

        answer = drive.pass_to_gate(request, precheck)
        if not (answer.done() and answer.result().reason is Reason.NOT_PERMITTED):
            self._ids.add(part, answer)
        if part.tag:
            answer.add_done_callback(lambda _: self._answered(part, client, drive))
        return answer

    def _refuse(self, part: Part, client: Client, result: Result) -> asyncio.Future[Result]:
        """Refuse a part that never reaches the gate. It is in the audit log, but is no event."""
        self._record(client.origin, command_name(part), result)
        return resolved(result)

    def _check(
        self,
        precheck: Precheck,
        item: Item,
        rule: Rule,
        submission: Submission,
        message: Message,
        index: int,
        drive: Target,
    ) -> None:
        """Fill in `precheck`, and raise Refusal if the request must not run.

        Tags and ids are noted before most checks. Otherwise a refused request would look new when
        it is repeated.
        """
        client, age = submission.client, submission.age
        overtaken = rule.energises and age.arrived < self._stop_arrived
        if item.tag and isinstance(item.command, Start):
            # If this client wrote false after this true, the tag must be left as released.
            message.check_not_overtaken(index)
            if overtaken and self._stopped_by_tag_of == client.connection:
                raise _overtaken()
        if item.tag and not self._send_order.is_late_release(item, age, energises=rule.energises):
            precheck.repeats_held_tag = self._repeats_held_tag(item, client, drive)
        id_rule = _MAY_ENERGISE if _sets_missing_signal(item.command, drive) else rule
        precheck.earlier_result = self._earlier_result(item, client, id_rule)
        if rule.stops:
            if client.role >= rule.role:
                self._send_order.note_stop(item, age)
            if client.role >= rule.role and age.arrived >= self._stop_arrived:
                self._stop_arrived = age.arrived
                self._stopped_by_tag_of = client.connection if item.tag else None
            return
        if barred := submission.only_stops:
            raise Refusal(barred.reason or Reason.INTERNAL, barred.message)
        if overtaken:
            raise _overtaken()
        moves = rule.energises or isinstance(item.command, Reset)
        beat = isinstance(item.command, Heartbeat)
        check_fresh(item, age, moves=moves or beat)
        if client.role >= rule.role and (beat or not rule.by_host):
            since = drive.interrupted_at if rule.energises else drive.online_since
            self._send_order.check(item, age, since, energises=rule.energises, moves=moves)
        message.check_on_arrival(index)

    def _earlier_result(
        self, item: Item, client: Client, rule: Rule
    ) -> Result | asyncio.Future[Result] | None:
        # A stop or lock button may send the same id each time, and must work each time.
        if item.id is None or rule.stops or isinstance(item.command, Lock):
            return None
        if client.role < rule.role:
            if rule.energises:
                self._ids.deny(item.id, client)
            return None
        first = self._ids.earlier_result(item, client, energises=rule.energises)
        doubted = self._in_doubt and rule.energises and not _expires_soon(item)
        if doubted and first is None and client.name not in self._warned_clients:
            self._warned_clients.add(client.name)
            message = "The bridge has lost some ids, and this may be one of them. Use a new one."
            raise Refusal(Reason.REPEATED, message)
        return first

    def _repeats_held_tag(self, item: Item, client: Client, drive: Target) -> bool:
        command, pause = item.command, drive.settings.run_pause
        if isinstance(command, Reset):
            permitted = client.role >= Role.OPERATOR
            return permitted and not self._reset_tag.is_fresh(client, True, pause)
        if isinstance(command, Start | Stop):
            value = isinstance(command, Start)
            return not self._note_write(self.run_tag, client, value, pause, drive.online_since)
        if not isinstance(command, SetSwitch):
            return False
        # On some switches it is 0 that can energise.
        level = (command.value or math.inf) if energises(command, drive.description) else 0
        if not abs(command.value) < 1e300:
            return False  # it will be refused
        since = drive.online_since
        if _sets_missing_signal(command, drive):
            self._note_missing_tag(command, client, pause, since)
            return False
        if command.switch not in self._switch_tags:
            if not any(energises(SetSwitch(command.switch, n), drive.description) for n in (0, 1)):
                return False
            kind = HeldTag if drive.description.own[command.switch].switch else HeldValue
            self._switch_tags[command.switch] = kind(
                digest(command.switch), self.seen, in_doubt=self._in_doubt
            )
        fresh = self._note_write(self._switch_tags[command.switch], client, level, pause, since)
        writer = MissingTags.writer(client, command.switch)
        if self._missing_tags.has_hold(writer, command.value or math.inf):
            fresh &= self._note_missing_tag(command, client, pause, since)
        return not fresh and level != 0

    def _note_missing_tag(
        self, command: SetSwitch, client: Client, pause: float, since: float = math.inf
    ) -> bool:
        if not abs(command.value) < 1e300:
            return True  # no signal would take it
        writer = MissingTags.writer(client, command.switch)
        return self._note_write(self._missing_tags, writer, command.value or math.inf, pause, since)

    def _note_write(
        self, tag: HeldTag, client: Client, value: Number, pause: float, since: float = math.inf
    ) -> bool:
        if client.role >= Role.OPERATOR:
            return tag.is_fresh(client, value, pause, since)
        tag.deny(client, value, pause)
        return True

    def _answered(self, item: Item, client: Client, drive: Target) -> None:
        match item.command:
            case Reset():
                self._reset_tag.answered(client)
            case Start() | Stop():
                self.run_tag.answered(client, drive.settings.run_pause)
            case SetSwitch(switch) if switch in self._switch_tags:
                self._switch_tags[switch].answered(client, drive.settings.run_pause)

    async def _precondition(self, message: Message, index: int, disk_seconds: float | None) -> None:
        """Runs when it is the turn of a command that can energise.

        Unless `disk_seconds` is None, it waits that long for the command's id or tag to be on disk.
        """
        message.check_settings_worked(index)
        if disk_seconds is None:
            return
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(disk_seconds):
                if await self.seen.saved():
                    return
        raise Refusal(
            Reason.INTERNAL,
            "The state folder's disk is failing or too slow, so after a restart this request "
            "could run again. Check the disk. Meanwhile call a method, or give the command an "
            f'"expires" within {_SHORT_EXPIRY:g} s.',
        )


def _sets_missing_signal(command: Command, drive: Target) -> bool:
    if not isinstance(command, SetSwitch):
        return False
    signal = drive.description.own.get(command.switch)
    return signal is None or not signal.writable


def _expires_soon(item: Item) -> bool:
    ends = item.expires
    return ends is not None and (ends - datetime.now(UTC)).total_seconds() <= _SHORT_EXPIRY


def _overtaken() -> Refusal:
    return Refusal(Reason.SUPERSEDED, OVERTAKEN)


class SubmissionRouter:
    """Passes each message, from any output, to the handler for the name that it addresses."""

    def __init__(
        self,
        drives: Mapping[str, Target],
        seen: SeenRequestStore,
        record: Callable[[str, str, str, Result], None],
    ) -> None:
        self._drives = drives
        self._seen = seen
        self._record = record
        self._handlers: dict[str, SubmissionHandler] = {}
        self._in_doubt = seen.incomplete

    async def migrate_held_tags(self, state: StateFolder) -> None:
        """Move the held Run tags of format 1 out of state.json, once their markers are saved."""
        self._in_doubt |= state.forgot and self._seen.is_new
        for name, memory in state.memories.items():
            if memory.run_held_by or memory.run_held_without_role:
                handler = self._of(name)
                handler.run_tag.adopt(memory.run_held_by, memory.run_held_without_role)
                if await handler.seen.saved():
                    memory.run_held_by, memory.run_held_without_role = [], []
                    state.save()

    def submit(self, name: str, submission: Submission) -> list[asyncio.Future[Result]]:
        if drive := self._drives.get(name):
            return self._of(name).submit(submission, drive)
        # Searching a large plant's names would make each such message slow.
        hint = suggest(name, self._drives) if len(self._drives) <= 50 else ""
        message = f"There is no drive {shown(name)}. {hint}".strip()
        result = Result(Status.REFUSED, Reason.UNKNOWN_DRIVE, message)
        for part in submission.parts:
            self._record(name, submission.client.origin, command_name(part), result)
            would_set = part.would_set if isinstance(part, Undecoded) else None
            item = Item(would_set, tag=True) if would_set else part
            if isinstance(item, Item) and (item.tag or item.id is not None):
                self._of_unknown_drive(name).note_without_drive(item, submission)
        return [resolved(result) for _ in submission.parts]

    def submit_request(self, drive: Target, name: str, request: Request) -> asyncio.Future[Result]:
        """Treat a single request as a message of one part that was sent just now."""
        origin, tag = request.origin, request.holder is not None
        client = Client(request.role, origin, request.client or origin, request.holder or "")
        item = Item(request.command, request.id, request.expires, tag, at_rest=request.at_rest)
        return self._of(name).submit(Submission([item], client), drive)[0]

    def note_silence(self, name: str, tag_client: str | None) -> None:
        self._of(name).note_silence(tag_client)

    def note_rename(self, name: str) -> None:
        """`name` now leads to a drive that had another."""
        if handler := self._handlers.get(name):
            drive = self._drives.get(name)
            handler.note_rename(drive.settings.run_pause if drive else _DEFAULT_PAUSE)

    def _of(self, name: str) -> SubmissionHandler:
        if name not in self._handlers:
            record = functools.partial(self._record, name)
            self._handlers[name] = SubmissionHandler(
                self._seen.of(name), record, in_doubt=self._in_doubt
            )
        return self._handlers[name]

    def _of_unknown_drive(self, name: str) -> SubmissionHandler:
        if name not in self._handlers and (
            gone := self._seen.forget_unknown_drives(_MOST_UNKNOWN_DRIVES)
        ):
            self._handlers = {
                n: each for n, each in self._handlers.items() if each.seen not in gone
            }
        return self._of(name)
