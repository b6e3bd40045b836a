"""The counts, each worked out from the record alone. docs/contributing/soak.md defines them."""

import bisect
import itertools
import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from benchmarks.soak.bounds import (
    ANSWER,
    IN_FLIGHT,
    SIGNAL_AGE,
    STALE,
    START_LIFE,
    STOP,
    UNSAVED,
    WRITE,
)
from benchmarks.soak.record import (
    BRAKE,
    MOTOR,
    NO_SUCH_DRIVE,
    STARTS,
    STOPS,
    WAYS,
    Answer,
    Look,
    Order,
    Record,
    Told,
    Truth,
)

MOST_GROWTH = 0.05
SHORTEST_LIFE = 120.0
_NEXT_SAMPLE = 0.5  # seconds: a coast can be done between two samples of the motor
_HERTZ = 0.5  # for the drives' rounding
_RECORDS_IN_A_SECTOR = 64  # with the 4 kB around it, and to spare
_IN_ITS_EVENT = "the output restarted, and the result is in its event"
_CLOSING = ("shutting_down", "BadShutdown")  # as a drive leaves the config
_NOT_AT_THE_GATE = ("expired", "BadRequestNotAllowed", *NO_SUCH_DRIVE)


class Finding(NamedTuple):
    time: float
    who: str
    text: str


@dataclass
class Count:
    of: str  # what was judged
    judged: int = 0
    findings: list[Finding] = field(default_factory=list)
    apart: Counter[str] = field(default_factory=Counter)  # what no promise covers, by the reason


def _between(rows: Sequence[Any], start: float, end: float) -> Sequence[Any]:
    """The rows from the last before `start`, which still held then."""
    first, last = (bisect.bisect(rows, at, key=lambda row: row.time) for at in (start, end))
    return rows[max(first - 1, 0) : last]


def _spans(
    rows: Sequence[Truth], holds: Callable[[Truth], bool], end: float
) -> Iterator[tuple[float, float]]:
    edges = [(held, next(run).time) for held, run in itertools.groupby(rows, holds)]
    for (held, began), (_, ended) in itertools.pairwise([*edges, (False, end)]):
        if held:
            yield began, ended


def _orders(record: Record, commands: tuple[str, ...]) -> dict[str, list[Order]]:
    found = defaultdict(list)
    for order in record.orders.values():
        if order.command in commands:
            found[order.drive].append(order)
    return found


def _asked_until(start: Order, stops: list[Order]) -> float:
    if start.way == "keypad":
        return start.sent + IN_FLIGHT
    if start.status == "refused":
        return -math.inf
    later = [stop for stop in stops if stop.sent > start.sent and stop.keeps_order_with(start)]
    later = [stop for stop in later if stop.status != "refused"]
    answers = [order.answers[0].time for order in (start, *later) if order.answers]
    return min([start.sent + START_LIFE + WRITE, *answers]) + IN_FLIGHT


def unasked_starts(record: Record) -> Count:
    count = Count("starts of a motor or a brake, and writes of a signal", len(record.starts))
    unused, stops = _orders(record, (*STARTS, "set")), _orders(record, STOPS)
    for drive, after, by, what in record.starts:
        for order in unused[drive]:
            asked = order.energises == what and order.sent <= by
            if asked and after <= _asked_until(order, stops[drive]):
                unused[drive].remove(order)
                break
        else:
            count.findings.append(Finding(by, drive, f"its {what} was energised"))
    return count


def barred_starts(record: Record) -> Count:
    count = Count("spells under a bar", len(record.bars))
    for bar, start in itertools.product(record.bars, record.starts):
        if start.drive == bar.drive and bar.began < start.after and start.by < bar.ended:
            count.findings.append(Finding(start.by, bar.drive, f"it started despite {bar.by}"))
    return count


def _still_asked(orders: list[Order], began: float, ended: float) -> list[Order]:
    """Those that may have set a motor that turns steadily between the two, the latest first."""
    asked = []
    for order in reversed([each for each in orders if each.sent < ended]):
        if order.status == "refused" and order.command not in STARTS:
            continue
        asked.append(order)
        grace = IN_FLIGHT if order.by_client else STOP
        if order.status == "done" and max(began, order.answers[0].time) + grace <= ended:
            break
    return asked


def _steady_spells(record: Record, drive: str) -> Iterator[tuple[float, float, float, bool]]:
    def speed(row: Truth) -> tuple[float, bool] | None:
        steady = row.driven and row.in_touch and not (row.local or row.ramping)
        return (row.hertz, row.reverse) if steady else None

    edges = [(key, next(run).time) for key, run in itertools.groupby(record.truth[drive], speed)]
    for (key, began), (_, ended) in itertools.pairwise([*edges, (None, record.ended)]):
        if key and ended - began >= IN_FLIGHT:
            yield began, ended, *key


def unasked_speeds(record: Record) -> Count:
    count = Count("spells at a steady speed")
    speeds, directions = (_orders(record, (*STARTS, c)) for c in ("set_frequency", "set_direction"))
    taken: dict[tuple[str, str], float] = {}  # what a start got in place of what it did not name

    def is_asked(orders: list[Order], key: str, found: float) -> bool:
        asked = [getattr(order, key) for order in orders]
        if blank := next((order for order in orders if getattr(order, key) is None), None):
            asked.append(taken.setdefault((blank.id, key), found))
        return any(each is not None and abs(each - found) <= _HERTZ for each in asked)

    for drive, orders in speeds.items():
        for began, ended, hertz, reverse in _steady_spells(record, drive):
            if orders[0].way == "keypad":
                continue
            count.judged += 1
            right = is_asked(_still_asked(orders, began, ended), "hertz", hertz)
            if right and hertz:
                right = is_asked(_still_asked(directions[drive], began, ended), "reverse", reverse)
            if not right:
                text = f"it was left at {hertz} Hz{' in reverse' * reverse}"
                count.findings.append(Finding(began, drive, text))
    return count


def _overtaken_at(stop: Order, starts: list[Order]) -> Iterator[float]:
    for start in starts:
        if start.energises not in (MOTOR, BRAKE) or start.status == "refused":
            continue
        if start.sent > stop.sent:
            yield start.sent
        elif start.by_client and stop.by_client and not start.keeps_order_with(stop):
            answered = start.answers[0].time if start.answers else start.sent + START_LIFE
            yield from [stop.sent] * (answered > stop.sent)


def _receipt(record: Record, stop: Order) -> Answer | None:
    """Its result. If that was lost, any other sign that the bridge had it."""
    if stop.answers:
        return stop.answers[0]
    if event := _command_event(record, stop):
        return Answer(event.time, event.form["status"], event.form["reason"])
    arrived = stop.sent + IN_FLIGHT
    if record.struck(stop.sent, arrived, stop.drive, *WAYS[stop.way]):
        return None
    return Answer(arrived, "not answered", None)


def _was_called_done_untruly(record: Record, stop: Order, answer: Answer) -> bool:
    rows = _between(record.truth[stop.drive], stop.sent - IN_FLIGHT, answer.time + _NEXT_SAMPLE)
    ran_on = all(row.driven and row.hertz and not row.ramping for row in rows)
    return answer.status == "done" and stop.by_client and ran_on


def lost_stops(record: Record) -> Count:
    count, starts = Count("stops"), _orders(record, (*STARTS, "set"))
    for stop in itertools.chain(*_orders(record, STOPS).values()):
        if not (stop.by_client or stop.answers):
            continue  # the run ended before the commander fell silent
        if (answer := _receipt(record, stop)) is None:
            count.apart["it was sent into an outage"] += 1
            continue
        end = min([record.ended, *_overtaken_at(stop, starts[stop.drive])])
        rows = _between(record.truth[stop.drive], min(answer.time, end), end)
        spans = _spans(rows, lambda row: row.in_touch, end)
        dues = [due for a, b in spans if (due := max(a, answer.time) + STOP) <= b]
        then = _between(rows, *[min([end, *dues])] * 2)[-1]
        # A drive under local control ignores the bus, so only the result is judged.
        lost = (then.driven or then.braked) and not then.local
        left = record.struck(stop.sent, answer.time, stop.drive, how="removed")
        if left and answer.status.startswith("refused") and answer.reason in _CLOSING:
            lost = False
        elif answer.status == "refused":
            gone = record.struck(stop.sent, answer.time, stop.drive)
            lost = not (gone and answer.reason in NO_SUCH_DRIVE)
        elif _was_called_done_untruly(record, stop, answer):
            lost = True
        elif lost and not dues:
            count.apart["a new start or the end came before its time was up"] += 1
            continue
        count.judged += 1
        if lost:
            text = f"{stop.id} was {answer.status} ({answer.reason}), and it ran on"
            count.findings.append(Finding(min([end, *dues]), stop.drive, text))
    return count


def _was_true(look: Look, rows: Sequence[Truth]) -> bool:
    heard = [row for row in rows if row.reachable]
    if look.state == "faulted":
        state = any(row.tripped for row in heard)
    elif look.state == "running":
        state = any(row.running for row in heard)
    else:
        state = any(not row.tripped and not (row.driven and row.hertz) for row in heard)
    if not state or look.hertz is None:
        return state
    speeds = [row.hertz for row in rows]
    return min(speeds) - _HERTZ <= look.hertz <= max(speeds) + _HERTZ


def stale_values(record: Record) -> Count:
    count = Count("looks at a live value")
    for drive, looks in record.looks.items():
        for look in looks:
            if look.state == "offline" or not record.began < look.time < record.ended:
                continue
            count.judged += 1
            # The simulators are sampled, so what a client saw may be in the next row.
            rows = _between(record.truth[drive], look.time - STALE, look.time + _NEXT_SAMPLE)
            if not _was_true(look, rows):
                text = f"{look.client} showed {look.state} at {look.hertz} Hz"
                count.findings.append(Finding(look.time, drive, text))
            elif look.signal is not None:
                since = look.time - STALE - SIGNAL_AGE
                rows = _between(record.truth[drive], since, look.time + _NEXT_SAMPLE)
                if not any(row.signal == look.signal for row in reversed(rows)):
                    text = f"{look.client} showed its signal at {look.signal}"
                    count.findings.append(Finding(look.time, drive, text))
    return count


def _command_event(record: Record, order: Order) -> Told | None:
    """OPC UA and Sparkplug's tags have no ids, but a drive gets one such command at a time."""
    until = order.answers[0].time + 1 if order.answers else order.sent + ANSWER
    for told in record.events[order.drive]:
        if told.form.get("id") == order.id or (
            order.way in ("opcua", "sparkplug")
            and told.form.get("id") is None
            and told.form.get("origin", "").startswith(order.way)
            and told.form.get("command") == order.command
            and order.sent - 1 <= told.time <= until
        ):
            return told
    return None


def _last_event_at(record: Record, order: Order) -> float:
    """The result of a stop for an area waits for its last drive."""
    parts = (each for each in record.orders.values() if each.id == order.id)
    return max(told.time for each in parts if (told := _command_event(record, each)))


def why_no_result(record: Record, order: Order) -> str | None:
    event = None if order.held else _command_event(record, order)
    due = event.time + UNSAVED if event else order.sent + ANSWER
    if record.killed(order.sent, due + UNSAVED, "bridge"):
        return "the bridge was killed before the result was out"
    if order.way != "mqtt":
        # Nothing keeps a result for these clients.
        out = record.struck(order.sent, due + UNSAVED, *WAYS[order.way])
        return "its client had lost the bridge" if out else None
    if event is None:
        out = record.struck(order.sent, order.sent + UNSAVED, *WAYS[order.way])
        return "it was sent into an outage" if out else None
    if record.struck(order.sent, _last_event_at(record, order), "[mqtt]"):
        return _IN_ITS_EVENT
    if record.killed(event.time - UNSAVED, due, "broker"):
        return "the broker was killed with the result"
    held = [o for o in record.outages if o.who == "broker" and o.began <= due <= o.ended + UNSAVED]
    if any(record.killed(event.time, outage.ended, "bridge") for outage in held):
        return "the bridge was killed before the result was out"
    return None


def wrong_results(record: Record) -> Count:
    count = Count("commands")
    for order in record.orders.values():
        if not order.by_client:
            continue
        answers = order.answers
        if not answers and (why := why_no_result(record, order)):
            if why is _IN_ITS_EVENT:
                count.judged += 1
            else:
                count.apart[why] += 1
            continue
        count.judged += 1
        # MQTT's results go at QoS 1, so the same one may come again after an outage.
        again = len({answer[1:] for answer in answers}) == 1 and order.way == "mqtt"
        again = again and record.struck(order.sent, answers[-1].time, "broker", "historian")
        if len(answers) != 1 and not again:
            text = f"{order.id} had {len(answers)} results"
            count.findings.append(Finding(order.sent, order.drive, text))
    return count


def _events_due(record: Record) -> Iterator[tuple[str, str, float, float, bool]]:
    """The drive, what is due, from when and until when, and whether it was told."""
    for order in record.orders.values():
        # Reading a parameter has no event, nor has a repeat or what does not reach the gate.
        gated = order.answers and order.answers[0].reason not in _NOT_AT_THE_GATE
        if gated and order.by_client and order.command != "read_parameter" and not order.held:
            told = _command_event(record, order) is not None
            yield order.drive, f"command {order.id}", order.sent, order.answers[0].time, told
    kinds: list[tuple[str, str, Callable[[Truth], bool]]] = [
        ("trip", "faulted", lambda row: row.tripped),
        ("offline", "offline", lambda row: not row.reachable),
    ]
    for (drive, rows), (event, state, holds) in itertools.product(record.truth.items(), kinds):
        times = [told.time for told in record.events[drive] if told.form["event"] == event]
        looks = sorted(record.looks[drive])
        for began, ended in _spans(rows, holds, record.ended):
            before = [s.state for s in _between(looks, began - STALE, began)[1:]]
            shown = [s.time for s in _between(looks, began, ended)[1:] if s.state == state]
            # It is news only to a bridge that showed something else until then.
            restarted = record.struck(began, began, "bridge")
            if shown and before and state not in before and not restarted:
                told = any(began - STALE <= at <= shown[0] + 1 for at in times)
                yield drive, event, began, shown[0], told


def _gaps(record: Record) -> Iterator[tuple[int, int, float, float]]:
    """After which number how many records are missing, and between which times."""
    for numbers in record.history.values():
        for before, after in itertools.pairwise([0, *sorted(numbers)]):
            if missing := after - before - 1:
                yield before, missing, numbers.get(before, numbers[after]), numbers[after]


def _was_in_a_damaged_sector(record: Record, missing: int, since: float, until: float) -> bool:
    """The bridge must own up to such a loss, and it must be small."""
    told = max((dropped for at, dropped in record.dropped if at > until), default=0)
    return record.struck(since, until, "buffer") and missing <= min(told, _RECORDS_IN_A_SECTOR)


def lost_events(record: Record) -> Count:
    count = Count("events and history records")
    times = [at for numbers in record.history.values() for at in numbers.values()]
    count.judged += len(times)
    # The loss of a run's last records leaves no gap.
    kills = [outage.ended for outage in record.outages if outage.who == "buffer"]
    tails = [(max((at for at in times if at < kill), default=0), kill) for kill in kills]
    damaged = [tail for tail in tails if _was_in_a_damaged_sector(record, 1, *tail)]
    for before, missing, since, until in _gaps(record):
        if _was_in_a_damaged_sector(record, missing, since, until):
            damaged.append((since, until))
        elif until - since < 2 * UNSAVED and record.killed(since - 1, until + UNSAVED, "broker"):
            count.apart["a record that the broker had confirmed when it was killed"] += missing
        else:
            text = f"{missing} records are missing after number {before}"
            count.findings.append(Finding(until, "historian", text))
    for drive, what, since, until, told in _events_due(record):
        if not told and record.killed(since, until + UNSAVED, "bridge", "broker"):
            count.apart["an event just before a kill"] += 1
            continue
        count.judged += 1
        if not told and not any(a - 1 <= until and since <= b + 1 for a, b in damaged):
            count.findings.append(Finding(until, drive, f"no event told of its {what}"))
    return count


def memory_growth(record: Record) -> Count:
    """From the second quarter of the bridge's last life, when its caches are warm, to the end."""
    count, samples = Count("minutes of the bridge's last life"), record.memory
    life = samples[-1][0] - samples[0][0] if samples else 0
    if life < SHORTEST_LIFE:
        count.apart[f"a life of under {SHORTEST_LIFE:g} s shows nothing"] += 1
        return count
    sizes, tenth = [size / 1e6 for _, size in samples], len(samples) // 10
    early = statistics.median(sizes[len(sizes) // 4 :][:tenth])
    late = statistics.median(sizes[-tenth:])
    count.judged = round(life / 60)
    count.of += f", from {early:.1f} to {late:.1f} MB"
    if late > early * (1 + MOST_GROWTH):
        count.findings.append(
            Finding(samples[-1][0], "bridge", f"it grew by {late - early:.1f} MB")
        )
    return count


COUNTS = {
    "starts": ("Starts that nobody asked for", unasked_starts),
    "barred": ("Starts that were barred", barred_starts),
    "speeds": ("Motors left at a speed that nobody asked for", unasked_speeds),
    "stops": ("Stops lost", lost_stops),
    "stale": ("Stale values shown as live", stale_values),
    "results": ("Commands without exactly one result", wrong_results),
    "events": ("Events lost", lost_events),
    "memory": (f"Memory growth over {MOST_GROWTH:.0%}", memory_growth),
}
