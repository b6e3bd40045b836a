"""Each count, on small records that keep its rule and that break it."""

from dataclasses import replace

import pytest

from benchmarks.soak import observer
from benchmarks.soak.record import Answer, Bar, Look, MotorStart, Order, Outage, Record, Told, Truth

RUNNING = {"driven": True, "running": True, "hertz": 10}
AWAY = {"reachable": False, "in_touch": False}


def record(truth=(), orders=(), looks=(), **more):
    made = Record(ended=100, orders={order.id: order for order in orders}, **more)
    made.truth["pump"] = [Truth(0), *truth]
    made.looks["pump"] = list(looks)
    return made


def order(command, sent, *answers):
    given = [Answer(at, status, None) for at, status in answers]
    return Order(f"{command} {sent}", "pump", "mqtt", command, sent, given)


def outcome(count):
    return len(count.findings), sum(count.apart.values())


@pytest.mark.parametrize(
    ("orders", "times", "unasked"),
    [
        ([order("start", 10, (11, "done"))], [10.5], 0),
        ([order("start", 10)], [15], 0),
        ([], [10.5], 1),
        ([order("start", 11, (12, "done"))], [10.5], 1),
        ([order("start", 10, (11, "done"))], [10.5, 11], 1),
        ([order("start", 10, (11, "failed"))], [14], 1),
        ([order("start", 10, (11, "refused"))], [10.5], 1),
        ([order("start", 10)], [24], 1),
        ([order("start", 10), order("stop", 10.1, (11, "done"))], [15], 1),
    ],
)
def test_a_start_needs_a_request_of_its_own_that_still_stands(orders, times, unasked):
    starts = [MotorStart("pump", at - 0.1, at) for at in times]
    assert outcome(observer.unasked_starts(record(orders=orders, starts=starts))) == (unasked, 0)


@pytest.mark.parametrize(
    ("truth", "expected"),
    [
        ([Truth(1, **RUNNING), Truth(10.5)], (0, 0)),
        ([Truth(1, **RUNNING)], (1, 0)),
        ([Truth(1, **RUNNING), Truth(10.5), Truth(11.5, **RUNNING)], (1, 0)),
        ([Truth(1, **RUNNING, **AWAY), Truth(50, **RUNNING), Truth(51)], (0, 0)),
        ([Truth(1, **RUNNING, **AWAY), Truth(50, **RUNNING), Truth(70)], (1, 0)),
        ([Truth(1, **RUNNING, **AWAY)], (0, 1)),
        ([Truth(1, **RUNNING, local=True)], (0, 0)),
        ([Truth(1, braked=True)], (1, 0)),
    ],
)
def test_a_stop_is_due_once_the_drive_is_in_touch(truth, expected):
    stop = order("stop", 10, (11, "unconfirmed"))
    assert outcome(observer.lost_stops(record(truth, [stop]))) == expected


@pytest.mark.parametrize(
    ("then", "at", "stale"),
    [
        (Truth(20, **RUNNING), 50, 0),
        (Truth(20), 25, 0),
        (Truth(20), 30, 1),
        (Truth(20, **RUNNING, **AWAY), 30, 1),
        (Truth(20, driven=True, running=True, hertz=15), 30, 1),
    ],
)
def test_a_live_value_was_lately_true_of_a_drive_within_reach(then, at, stale):
    made = record([Truth(1, **RUNNING), then], looks=[Look(at, "mqtt", "running", 10)])
    assert outcome(observer.stale_values(made)) == (stale, 0)


@pytest.mark.parametrize(
    ("answers", "outages", "expected"),
    [
        ([(11, "done")], [], (0, 0)),
        ([], [], (1, 0)),
        ([], [Outage("bridge", "killed", 10.1, 20)], (0, 1)),
        ([], [Outage("bridge", "killed", 60, 70)], (1, 0)),
        ([], [Outage("historian", "killed", 9, 20)], (1, 0)),
        ([(11, "done"), (12, "done")], [], (1, 0)),
        ([(11, "done"), (21, "done")], [Outage("broker", "killed", 11, 20)], (0, 0)),
        ([(11, "done"), (21, "failed")], [Outage("broker", "killed", 11, 20)], (1, 0)),
    ],
)
def test_a_command_has_one_result(answers, outages, expected):
    made = record(orders=[order("reset", 10, *answers)], outages=outages)
    assert outcome(observer.wrong_results(made)) == expected


def test_a_trip_that_was_shown_needs_its_event():
    looks = [Look(at, "mqtt", "stopped" if at < 11 else "faulted", 0) for at in range(1, 20)]
    made = record([Truth(10, tripped=True)], looks=looks)
    assert outcome(observer.lost_events(made)) == (1, 0)
    made.events["pump"].append(Told(10.4, {"event": "trip"}))
    assert outcome(observer.lost_events(made)) == (0, 0)


def test_a_gap_in_the_history_is_a_loss_unless_the_broker_died_with_it():
    made = record()
    made.history["run"] = {1: 10, 2: 11, 5: 12}
    assert outcome(observer.lost_events(made)) == (1, 0)
    made.outages.append(Outage("broker", "killed", 11.5, 20))
    assert outcome(observer.lost_events(made)) == (0, 2)


@pytest.mark.parametrize(
    ("size", "seconds", "expected"),
    [
        (lambda at: 100e6 + min(at, 100) * 2e5, 1000, (0, 0)),
        (lambda at: 100e6 + at * 2e4, 1000, (1, 0)),
        (lambda at: 100e6 + at * 2e6, 60, (0, 1)),
    ],
)
def test_memory_may_grow_only_while_caches_fill(size, seconds, expected):
    made = record(memory=[(at, size(at)) for at in range(seconds)])
    assert outcome(observer.memory_growth(made)) == expected


@pytest.mark.parametrize(("at", "barred"), [(9, 0), (15, 1), (21, 0)])
def test_no_motor_starts_under_a_bar(at, barred):
    bars = [Bar("pump", "a lock", 10, 20), Bar("fan", "a lock", 0)]
    made = record(bars=bars, starts=[MotorStart("pump", at - 0.1, at)])
    assert outcome(observer.barred_starts(made)) == (barred, 0)


def speed(command, sent, hertz, status="done", way="mqtt"):
    return replace(order(command, sent, (sent + 1, status)), hertz=hertz, way=way)


@pytest.mark.parametrize(
    ("first", "later", "then", "wrong"),
    [
        (10, [], 10, 0),
        (10, [], 15, 1),
        (None, [], 10, 0),
        (None, [], 15, 1),
        (10, [speed("set_frequency", 19, 15)], 15, 0),
        (10, [speed("set_frequency", 19, 15)], 10, 1),
        (10, [speed("set_frequency", 19, 15, "unconfirmed")], 10, 0),
        (10, [speed("set_frequency", 19, 15, "unconfirmed")], 15, 0),
        (10, [speed("set_frequency", 19, 15, "refused")], 15, 1),
        (10, [speed("set_frequency", 19, 4, way="supervision")], 10, 1),
        (10, [speed("set_frequency", 95, 4, way="supervision")], 10, 0),
    ],
)
def test_a_steady_speed_is_one_that_is_still_asked_for(first, later, then, wrong):
    truth = [Truth(2, **RUNNING), Truth(20, **RUNNING | {"hertz": then})]
    made = record(truth, [speed("start", 1, first), *later])
    assert outcome(observer.unasked_speeds(made)) == (wrong, 0)


def test_a_kill_on_a_full_disk_excuses_no_kept_stop():
    outages = [Outage("disk", "full", 5, 30), Outage("bridge", "killed", 15, 25)]
    truth = [Truth(1, **RUNNING, **AWAY), Truth(50, **RUNNING)]
    made = record(truth, [order("stop", 10, (11, "unconfirmed"))], outages=outages)
    assert outcome(observer.lost_stops(made)) == (1, 0)


@pytest.mark.parametrize(
    ("outage", "told", "expected"),
    [
        (Outage("broker", "killed", 9, 20), False, (0, 1)),
        (Outage("broker", "killed", 9, 20), True, (1, 0)),
        (Outage("bridge", "killed", 13, 20), False, (1, 0)),
        (Outage("opcua", "killed", 9, 20), False, (1, 0)),
    ],
)
def test_a_stop_that_the_bridge_had_is_due_without_a_result(outage, told, expected):
    made = record([Truth(1, **RUNNING)], [order("stop", 10)], outages=[outage])
    form = {"id": "stop 10", "status": "unconfirmed", "reason": "offline"}
    made.events["pump"] += [Told(11, form)] * told
    assert outcome(observer.lost_stops(made)) == expected


@pytest.mark.parametrize(("status", "expected"), [("done", (0, 1)), ("refused", (1, 0))])
def test_a_start_that_was_refused_does_not_end_a_stop(status, expected):
    orders = [order("stop", 10, (11, "unconfirmed")), order("start", 12, (13, status))]
    assert outcome(observer.lost_stops(record([Truth(1, **RUNNING)], orders))) == expected


def test_a_stop_is_not_called_done_while_the_motor_runs_under_local_control():
    made = record([Truth(1, **RUNNING, local=True)], [order("stop", 10, (11, "done"))])
    assert outcome(observer.lost_stops(made)) == (1, 0)


@pytest.mark.parametrize(
    ("reason", "gap", "lost"),
    [("unknown_drive", (8, 15), 0), ("unknown_drive", (1, 5), 1), ("unsupported", (8, 15), 1)],
)
def test_a_stop_is_refused_only_for_a_name_that_has_left_the_config(reason, gap, lost):
    stop = replace(order("stop", 10), answers=[Answer(11, "refused", reason)])
    made = record([Truth(1, **RUNNING)], [stop], outages=[Outage("pump", "renamed", *gap)])
    assert outcome(observer.lost_stops(made)) == (lost, 0)


@pytest.mark.parametrize(("what", "unasked"), [("dc_brake", 0), ("motor", 1), ("valve", 1)])
def test_a_request_energises_only_what_it_names(what, unasked):
    brake = replace(order("set", 10, (11, "done")), switch="dc_brake")
    made = record(orders=[brake], starts=[MotorStart("pump", 10.4, 10.5, what)])
    assert outcome(observer.unasked_starts(made)) == (unasked, 0)


@pytest.mark.parametrize(
    ("first", "turned", "reverse", "wrong"),
    [
        (False, True, True, 0),
        (False, True, False, 1),
        (False, False, True, 1),
        (None, False, True, 1),
    ],
)
def test_a_steady_direction_is_one_that_is_still_asked_for(first, turned, reverse, wrong):
    orders = [replace(speed("start", 1, 10), reverse=first)]
    orders += [replace(speed("set_direction", 19, None), reverse=True)] * turned
    made = record([Truth(2, **RUNNING), Truth(20, **RUNNING, reverse=reverse)], orders)
    assert outcome(observer.unasked_speeds(made)) == (wrong, 0)


@pytest.mark.parametrize(
    ("signal", "at", "stale"), [(1, 50, 0), (1, 60, 1), (2, 60, 0), (3, 50, 1)]
)
def test_a_signal_may_be_older_than_a_reading(signal, at, stale):
    truth = [Truth(1, signal=1), Truth(20, signal=2)]
    made = record(truth, looks=[Look(at, "mqtt", "stopped", 0, signal)])
    assert outcome(observer.stale_values(made)) == (stale, 0)


@pytest.mark.parametrize(("after", "dropped", "lost"), [(5, 2, 0), (5, 1, 1), (500, 497, 1)])
def test_a_damaged_buffer_loses_little_and_counts_it(after, dropped, lost):
    made = record(outages=[Outage("buffer", "damaged", 9, 20)], dropped=[(30, dropped)])
    made.history["run"] = {1: 10, 2: 11, after: 12}
    assert outcome(observer.lost_events(made)) == (lost, 0)
