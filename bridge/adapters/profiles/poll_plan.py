"""The requests of a poll, and which of them are made in turn when the line is full."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

from bridge.adapters.profiles.layout import Layout, Variable
from bridge.buses.scheduling import Operation, Priority
from bridge.model.clock import loop_time
from bridge.model.poll_size import CONSTANT_SLOWNESS, DUE, SELDOM_EVERY, SPARE

MOST_IN_TURN = 2  # overdue requests in one poll that is late
_SURVEY_HOLDS = 1.0  # seconds for which the first poll may show what the survey has read
_MARGIN = 1.25  # the next poll may take this many times as long to come as the last one did
_AGED = 2 / 3  # of the greatest age: a value this old is read although others need the line
_STREAM = 1 / 3  # of the greatest age: so long with no routine poll is a stream of commands

SELDOM_TURN = "a seldom reading"  # no constant can have this name

RawValues = dict[str, float | None]  # by name, before scaling


class Rate(IntEnum):
    """How often a value is read on a full line."""

    EVERY_ROUND = 0
    SETPOINT = 1  # in turn, and for a command
    DIRECTION = 2  # in turn, when a word changes, and for a command while the motor turns
    IN_TURN = 3


@dataclass(frozen=True, slots=True)
class PolledValue:
    name: str
    variable: Variable
    rate: Rate
    is_word: bool  # without it there is no poll


class Batch:
    """The values that one request reads."""

    def __init__(self, values: Sequence[PolledValue]) -> None:
        self.values = tuple(values)
        self.names = tuple(value.name for value in values)
        self.points = tuple(value.variable.point for value in values)
        self.rate = min(value.rate for value in values)
        self.has_word = any(value.is_word for value in values)

    def singles(self) -> list["Batch"]:
        return [Batch([value]) for value in self.values]


def plan_batches(layout: Layout, values: Sequence[PolledValue]) -> list[Batch]:
    """As few requests as the bus allows. None of them spans a write-only point."""
    batches: list[Batch] = []
    for value in sorted(values, key=lambda value: value.variable.point.start):
        point, group = value.variable.point, batches[-1].points if batches else ()
        since = next((other for other in group if other.area == point.area), point)
        if group and layout.points.can_join(group, point) and layout.readable(point, since):
            batches[-1] = Batch([*batches[-1].values, value])
        else:
            batches.append(Batch([value]))
    # The words go first, so that what comes with a trip is never older than the trip.
    return sorted(batches, key=lambda batch: not batch.has_word)


class RoundRobin:
    """Chooses what one drive reads next on a full line, and keeps the last values of the rest."""

    def __init__(self, greatest_age: float, warning_bits: Sequence[int], place: int) -> None:
        """`warning_bits` has a mask for each word: a change in those tells of no new direction.

        `place` differs among neighbours, so that their seldom readings lengthen different rounds.
        """
        self._warning_bits = warning_bits
        self._greatest_age = greatest_age
        # By the first name in a batch: when it was read, and what it gave.
        self._last: dict[str, tuple[float, RawValues]] = {}
        self._words: list[float | None] | None = None  # at the last read of the drive
        self._requests = 0  # how many the drive had made by the end of that read
        self._polled_at = math.inf  # the last routine poll
        self._gave_way = False  # that poll left out its turn, for a start
        self._polls = place  # counts the routine polls

    def keep(self, batch: Batch, raw: RawValues) -> None:
        self._last[batch.names[0]] = loop_time(), raw

    def recall(self, batch: Batch) -> RawValues:
        """What was last read, unless that is too old."""
        if self.age(batch) > self._greatest_age:
            return dict.fromkeys(batch.names)
        return self._last[batch.names[0]][1]

    def can_wait(self, batch: Batch, operation: Operation) -> bool:
        """Whether this batch is read only if `choose` picks it."""
        if not operation.usage.line_is_full:
            return False
        if batch.rate is not Rate.EVERY_ROUND:
            return True
        # The status is read anew, or its next read would come more than a round after the last.
        surveyed = (
            operation.survey
            and operation.priority is Priority.ROUTINE
            and not any(value.is_word and value.name == "status" for value in batch.values)
        )
        return operation.interleaved or (surveyed and self.age(batch) < _SURVEY_HOLDS)

    def choose(
        self,
        left: Sequence[Batch],
        constants: Mapping[str, float],
        words: list[float | None],
        operation: Operation,
        reads: int,
        seldom_wait: float,
    ) -> list[Batch | str]:
        """What to read next, after `reads` requests. `constants` has when each was last read.

        SELDOM_TURN stands for the next seldom reading, which has waited for `seldom_wait`.
        """
        now, greatest = loop_time(), self._greatest_age
        changed = self._words not in (None, words) and any(
            (int(old or 0) ^ int(new or 0)) & ~bits or (old is None) != (new is None)
            for old, new, bits in zip(self._words or (), words, self._warning_bits, strict=True)
        )
        commanded = operation.priority in (Priority.COMMAND, Priority.AWAITED)
        turning = any(raw.get("frequency") for _, raw in self._last.values())
        chosen: list[Batch | str] = [
            batch
            for batch in left
            if (batch.rate is Rate.SETPOINT and commanded)
            or (batch.rate is Rate.DIRECTION and (changed or (commanded and turning)))
            or (operation.survey and self.age(batch) > greatest)
        ]
        if operation.priority < Priority.AWAITED or operation.survey:
            return chosen
        ages: list[tuple[float, Batch | str]] = [
            *((self.age(batch), batch) for batch in left if batch not in chosen),
            *(((now - at) / CONSTANT_SLOWNESS, name) for name, at in constants.items()),
        ]
        ages.sort(key=lambda aged: -aged[0])
        aged = [what for age, what in ages[:1] if age > _AGED * greatest]
        aged_seldom: list[Batch | str] = [SELDOM_TURN] if seldom_wait > _AGED else []
        if operation.priority is Priority.AWAITED:
            # Under a stream of setpoints, the drive has no other polls.
            only = now - self._polled_at > _STREAM * greatest
            return chosen + ((aged or aged_seldom) if only else [])
        margin = _MARGIN * max(0, now - self._polled_at)
        busy = operation.usage.line_is_commanded
        # On a crowded line the other readings are never young, so a seldom one has set turns.
        self._polls += 1
        its_turn = self._polls % SELDOM_EVERY == 0 and seldom_wait >= DUE and not busy
        owed: list[Batch | str] = [SELDOM_TURN] if its_turn else []
        if overdue := [what for age, what in ages if age + margin > greatest]:
            # To catch up at once would hold up every drive's state, and so age the rest more.
            late = operation.waited > operation.late_after
            due = overdue + owed  # the seldom one is left out first
            return chosen + (due[: 1 if busy else MOST_IN_TURN] if late else due)
        # Never twice in a row, or a stream of starts would starve the readings.
        self._gave_way = operation.usage.holds_up_a_start and not self._gave_way
        if self._gave_way:
            return chosen
        if aged:
            return chosen + (owed or aged)
        can_spare = all(age + 2 * margin < SPARE * greatest for age, _ in ages[:1])
        # A parameter, a trip's code or a repeated control word takes the place of a reading.
        if busy or chosen or operation.usage.requests - self._requests > reads:
            return chosen or aged_seldom
        if can_spare and seldom_wait >= DUE:
            return [SELDOM_TURN]
        return owed or [what for _, what in ages[:1]]

    def finished(self, words: list[float | None], operation: Operation) -> None:
        self._words, self._requests = words, operation.usage.requests
        if operation.priority is Priority.ROUTINE:
            self._polled_at = loop_time()

    def age(self, batch: Batch) -> float:
        return loop_time() - self.read_at(batch)

    def read_at(self, batch: Batch) -> float:
        return self._last[batch.names[0]][0] if batch.names[0] in self._last else -math.inf
