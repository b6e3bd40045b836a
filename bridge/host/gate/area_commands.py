"""A command for an area, or for the whole bridge: each drive gets it as if it came by itself.

So every rule for a drive's command holds here too, and this only adds up the results.
"""

import asyncio
import functools
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Protocol

from bridge.host.gate.message_rules import check_not_retained
from bridge.host.gate.policy import RULES
from bridge.host.gate.submissions import SubmissionRouter
from bridge.host.tasks import resolved
from bridge.model.areas import AreaResult, is_inside, named
from bridge.model.commands import Heartbeat, Reason, Refusal, Result, Status, Stop
from bridge.model.drive_settings import DriveSettings
from bridge.model.settings import shown
from bridge.model.submission import Item, Part, Submission, Undecoded


@dataclass(frozen=True, slots=True)
class AreaRule:
    done: str  # what a drive has done, as in "2 of 3 drives are known to ..."
    audited: bool = True
    for_supervised: bool = False  # only for the supervised drives that the client may command
    counts: Callable[[Result], bool] = lambda result: result.status is Status.DONE


# No other command is taken for an area. None that can energise a motor may be added.
AREA_RULES: Mapping[type, AreaRule] = {
    Stop: AreaRule("have stopped or to be ramping down"),
    # One that counts for its drive has the time until the next as its value.
    Heartbeat: AreaRule(
        "count this heartbeat",
        audited=False,
        for_supervised=True,
        counts=lambda result: result.value is not None,
    ),
}

Record = Callable[[Submission, AreaResult], None]  # for the audit log
_Answer = asyncio.Future[Result]


class Member(Protocol):
    @property
    def settings(self) -> DriveSettings: ...

    @property
    def is_silent(self) -> bool: ...


class AreaCommands:
    def __init__(
        self, drives: Mapping[str, Member], router: SubmissionRouter, record: Record
    ) -> None:
        self._drives = drives
        self._router = router
        self._record = record
        self._coming: Mapping[str, str] = {}  # during a reload, each drive's area after it
        self._renamed: Collection[str] = ()
        self._held: dict[str, list[tuple[Submission, _Answer]]] = {}

    def submit(
        self, area: str, submission: Submission, only: Collection[str] | None = None
    ) -> list[asyncio.Future[AreaResult]]:
        """`only` limits it to these of the area's drives."""
        return [self._submit(area, replace(submission, parts=[p]), only) for p in submission.parts]

    def expect(self, areas: Mapping[str, str], renamed: Collection[str] = ()) -> None:
        """A reload is bringing in drives with these areas, and giving up the `renamed` names.

        A motor may run at a drive that is not attached yet, so its stop is held for it.
        """
        self._coming, self._renamed = areas, renamed
        for name in self._held.keys() - areas.keys():
            self.attached(name)

    def attached(self, name: str) -> None:
        for submission, answer in self._held.pop(name, ()):
            result = self._router.submit(name, submission)[0]
            result.add_done_callback(functools.partial(_pass_on, answer))

    def _submit(
        self, area: str, submission: Submission, only: Collection[str] | None
    ) -> asyncio.Future[AreaResult]:
        (part,) = submission.parts
        rule = AREA_RULES.get(type(part.command)) if isinstance(part, Item) else None
        try:
            rule = _check(part, submission)
            areas = self._drives_in(area, only)
        except Refusal as refusal:
            result = AreaResult(Status.REFUSED, refusal.reason, str(refusal), area=area)
            result = replace(result, is_selection=only is not None)
            if rule is None or rule.audited:
                self._record(submission, result)
            return resolved(result)
        if rule.for_supervised:
            reach = submission.client.reach
            areas = {n: a for n, a in areas.items() if self._is_supervised(n) and reach.covers(a)}
            if not areas:
                message = f"No drive in {named(area)} is supervised and this client's to command."
                return resolved(AreaResult(Status.DONE, None, message, area=area))
        # In one go, so that no waiting start gets out in between. The first request on an idle
        # line leaves at once, and so must not be a silent drive's.
        in_order = sorted(areas, key=self._is_silent)
        answers = {name: self._hand_over(name, submission) for name in in_order}
        listed = [name for name in areas if name not in self._renamed] or list(areas)
        overall: asyncio.Future[AreaResult] = asyncio.get_running_loop().create_future()

        def conclude(_: object) -> None:
            results = {name: answers[name].result() for name in listed}
            results |= {name: _unknown(name) for name in only or () if name not in areas}
            result = _added_up(area, rule, results, is_selection=only is not None)
            if rule.audited:
                self._record(submission, result)
            sees = submission.client.reach.sees
            seen = {n: each for n, each in result.drives.items() if sees(areas.get(n, ""))}
            overall.set_result(replace(result, drives=seen))

        asyncio.gather(*answers.values()).add_done_callback(conclude)
        return asyncio.shield(overall)

    def _drives_in(self, area: str, only: Collection[str] | None) -> dict[str, str]:
        """With the area of each. One that a reload is moving counts in both of its areas."""
        now = ((name, drive.settings.area) for name, drive in self._drives.items())
        found = {
            name: own
            for name, own in (*now, *self._coming.items())
            if is_inside(own, area) and (only is None or name in only)
        }
        if not found:
            such = "" if only is None else "such "
            raise Refusal(Reason.UNKNOWN_DRIVE, f"There is no {such}drive in {named(area)}.")
        return found

    def _is_supervised(self, name: str) -> bool:
        return name in self._drives and self._drives[name].settings.is_supervised

    def _is_silent(self, name: str) -> bool:
        return name not in self._drives or self._drives[name].is_silent

    def _hand_over(self, name: str, submission: Submission) -> _Answer:
        if name in self._drives:
            return self._router.submit(name, submission)[0]
        answer: _Answer = asyncio.get_running_loop().create_future()
        self._held.setdefault(name, []).append((submission, answer))
        return answer


def _pass_on(answer: _Answer, done: _Answer) -> None:
    answer.set_result(done.result())


def _unknown(name: str) -> Result:
    return Result(Status.REFUSED, Reason.UNKNOWN_DRIVE, f"There is no drive {shown(name)}.")


def _check(part: Part, submission: Submission) -> AreaRule:
    """What every drive would refuse is refused once, so that a flood of it costs little."""
    command = part.command if isinstance(part, Item) else None
    check_not_retained(submission.age, stops=isinstance(command, Stop))
    if isinstance(part, Undecoded):
        raise Refusal(part.result.reason or Reason.MALFORMED, part.result.message)
    if command is None or type(command) not in AREA_RULES:
        asked = shown(command.name) if command else "This"
        raise Refusal(Reason.UNSUPPORTED, f"{asked} is not for an area. Send it to each drive.")
    if (role := submission.client.role) < (needed := RULES[type(command)].role):
        message = f'{command.name} needs the role "{needed}", and this client has "{role}".'
        raise Refusal(Reason.NOT_PERMITTED, message)
    return AREA_RULES[type(command)]


def _added_up(
    area: str, rule: AreaRule, results: Mapping[str, Result], *, is_selection: bool
) -> AreaResult:
    """It is `refused` only if nothing was sent, and `done` only if every drive's is."""
    counts = Counter(result.status for result in results.values())
    if len(counts) == 1:
        (status,) = counts
    else:
        status = Status.FAILED if Status.FAILED in counts else Status.UNCONFIRMED
    undone = [result for result in results.values() if result.status is not Status.DONE]
    telling = [result for result in undone if result.status is status] or undone
    where = "the selection" if is_selection else named(area)
    counted = sum(map(rule.counts, results.values()))
    message = f"In {where}, {counted} of {len(results)} drives are known to {rule.done}."
    if undone:
        kinds = Counter(f"{result.status} ({result.reason})" for result in undone)
        message += f" The others: {', '.join(f'{n} {kind}' for kind, n in kinds.items())}."
    reason = telling[0].reason if telling else None
    return AreaResult(status, reason, message, area=area, drives=results, is_selection=is_selection)
