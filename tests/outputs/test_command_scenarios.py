"""One table of commands, run through every output: each must leave the motor the same."""

import asyncio
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import pytest

from bridge.adapters.parker890.adapter import Parker890
from bridge.model.commands import Lock, ReleaseControl, Request, Role, Start, TakeControl, Unlock
from tests.outputs.channels import PRESSURE_SETPOINT, SIGNALS, Set, Site
from tests.outputs.mqtt.eclipse import eclipse_codec
from tests.support.bench import audit_entries
from tests.support.waiting import until


class Send(NamedTuple):
    commands: tuple
    outcomes: list | None
    late: bool

    @property
    def needs(self):
        held = ["held set" for each in self.commands if isinstance(each, Set) and each.held]
        return [*self.commands, *held, *(["several"] if len(self.commands) > 1 else [])]


def send(*commands, gets=None, late=False):
    """One message. `gets` has the outcome of each command, where all outputs agree on it."""
    return Send(commands, gets and gets.split(", "), late)


def bridge(action, **changes):
    return lambda site: getattr(site, action)(**changes)


async def trip(site):
    for each in site.channels:
        each.sim.trip(3)
    await site.shows("faulted")


async def keypad_start(site):
    for each in site.channels:
        each.sim.run_at(20)
    await site.shows("running")


async def stop_by_someone_else(site):
    for each in site.channels:
        each.sim.keypad_stop()
    await site.shows("stopped")


async def unplug(site):
    for each in site.channels:
        each.sim.handle = lambda pdu: bytes([pdu[0] | 0x80, 0x0B])  # a gateway's "no reply"
    await site.shows("offline")


async def plug(site):
    for each in site.channels:
        del each.sim.handle
    await site.shows("stopped", "running")


async def misname(site):
    for each in site.channels:
        each.drive = f"new_{each.drive}"


def motors(running, starts):
    """`starts` counts those at the keypad too."""

    async def check(site):
        await site.shows("running" if running else "stopped")
        found = {each.drive: (each.sim.running, each.sim.starts) for each in site.channels}
        assert found == dict.fromkeys(found, (running, starts))

    return check


async def stop_each_area(site):
    """In turn, so that a stop which reaches too far is seen."""
    for done, each in enumerate(site.channels, start=1):
        assert await each.stop_area() == "done"
        assert all(other.sim.command_word & 1 for other in site.channels[done:])


async def turn_in_reverse(site):
    await until(lambda: all(each.sim.frequency < 0 for each in site.channels))


def setpoints(bar):
    async def check(site):
        found = {each.drive: each.sim.register(PRESSURE_SETPOINT) for each in site.channels}
        assert found == dict.fromkeys(found, 100 * bar)

    return check


def logged(origin, *keys):
    async def check(site):
        for each in site.channels:
            entries = await audit_entries(site.plant, each.drive, 100)
            newest = next(entry for entry in entries if entry["kind"] == "config")
            assert (newest["origin"], *(c["key"] for c in newest["changes"])) == (origin, *keys)

    return check


async def opcua_says_to_wait_an_hour(site):
    for drive in ("OpcUaTags", "OpcUaMethods"):
        left = await site.opcua.read(f"{drive}.RetryAt") - datetime.now(UTC)
        assert timedelta(minutes=50) < left <= timedelta(minutes=61)


async def lose_the_setpoint(site):
    for each in site.channels:
        each.sim.set_register(PRESSURE_SETPOINT, 0)
    drives = site.plant.drives.values()
    await until(lambda: all(d.snapshot.values["pressure_setpoint"] == 0 for d in drives))


def anna(command, gets="done"):
    """An engineer on another client."""

    async def ask(site):
        request = Request(command, Role.ENGINEER, "http anna@127.0.0.1")
        results = await asyncio.gather(*(d.submit(request) for d in site.plant.drives.values()))
        assert {each.reason or each.status for each in results} == {gets}

    return ask


def supervised(action, timeout):
    """With "1h" the timeout never runs out in a test, and with "1s" the test waits until it has."""
    return {"supervision": {"timeout": timeout, "action": action, "frequency": 35}}


def alarms(raised, **readings):
    async def check(site):
        wanted = {"supervision_lost": raised, **readings}.items()
        drives = site.plant.drives.values()
        await until(lambda: all(d.snapshot.values[k] == v for d in drives for k, v in wanted))

    return check


UP = bridge("start")
HOLD = send("hold")
NEVER_RAN, RAN_ONCE, RUNS = motors(False, 0), motors(False, 1), motors(True, 1)
HELD_AND_STOPPED = [UP, send(20.0), send("hold", gets="done"), HOLD, stop_by_someone_else]
ONLY_A_NEW_START_RUNS = [HOLD, HOLD, NEVER_RAN, send("start", gets="done"), RUNS]

SCENARIOS = {
    "a drive is started, sped up, stopped and reset": [
        UP,
        send(20.0, gets="done"),
        send("start", gets="done"),
        send(30.0, gets="done"),
        send(99.0, gets="out_of_range"),
        send("fast", gets="malformed"),
        RUNS,
        send("stop", gets="done"),
        trip,
        send("start", gets="faulted"),
        send("reset", gets="done"),
        RAN_ONCE,
    ],
    "a late start is refused, and a late stop stops": [
        UP,
        send("start", late=True, gets="not fresh"),
        NEVER_RAN,
        keypad_start,
        send("stop", late=True, gets="done"),
        RAN_ONCE,
    ],
    "a signal is set only in range, in time, and while the drive has not tripped": [
        bridge("start", signals=SIGNALS),
        send(Set(4.5), gets="done"),
        send(Set(8.5), gets="out_of_range"),
        send(Set(0.0), gets="out_of_range"),
        send(Set(5.0), late=True, gets="not fresh"),
        trip,
        send(Set(6.0), gets="faulted"),
        setpoints(4.5),
    ],
    "a held signal is written once through a crash, and another value is a new request": [
        bridge("start", signals=SIGNALS),
        send(Set(4.0, held=True), gets="done"),
        lose_the_setpoint,
        send(Set(4.0, held=True)),
        bridge("crash", signals=SIGNALS),
        send(Set(4.0, held=True), gets="not fresh"),
        setpoints(0),
        send(Set(5.0, held=True), gets="done"),
        setpoints(5),
    ],
    **{
        f"a held signal stays refused when a {change} {what}": [
            bridge("start", signals=before),
            send(Set(4.0, held=True)),
            bridge(change, signals=SIGNALS),
            send(Set(4.0, held=True)),
            send(Set(4.0, held=True)),
            setpoints(0),
            send(Set(5.0, held=True), gets="done"),
            setpoints(5),
        ]
        for change, what, before in [
            ("reload", "adds it", None),
            (
                "restart",
                "makes it writable",
                {"pressure_setpoint": {"register": PRESSURE_SETPOINT}},
            ),
        ]
    },
    "a held signal stays refused when its drive is added to the config": [
        UP,
        misname,
        send(Set(4.0, held=True), gets="unknown_drive"),
        bridge("reload", prefix="new_", signals=SIGNALS),
        send(Set(4.0, held=True), gets="not fresh"),
        setpoints(0),
        send(Set(5.0, held=True), gets="done"),
        setpoints(5),
    ],
    "a drive is neither set nor started below its lowest frequency": [
        bridge("start", min_frequency=25),
        send(2.0, gets="out_of_range"),
        send("start", gets="out_of_range"),
        NEVER_RAN,
        send(25.0, gets="done"),
        send("start", gets="done"),
        RUNS,
    ],
    "a keypad start counts through restarts, and a held start stays refused without the limit": [
        bridge("start", max_starts_per_hour=1),
        keypad_start,
        send("stop", gets="done"),
        send("start", gets="limited"),
        bridge("restart", max_starts_per_hour=1),
        bridge("crash", max_starts_per_hour=1, prefix="new_"),
        send("start", gets="limited"),
        HOLD,
        bridge("reload", prefix="new_"),
        HOLD,
        RAN_ONCE,
        send("start", gets="done"),
        motors(True, 2),
    ],
    "a limit that a reload adds holds at once, is logged, and never refuses a stop": [
        UP,
        send(20.0, gets="done"),
        send("start", gets="done"),
        bridge("reload", min_frequency=25, min_off_time="1h"),
        logged("reload", "min_frequency", "min_off_time"),
        RUNS,
        send(24.0, gets="out_of_range"),
        send(30.0, gets="done"),
        send("stop", gets="done"),
        RAN_ONCE,
        send("start", gets="limited"),
        opcua_says_to_wait_an_hour,
        bridge("restart", min_frequency=25),
        logged("restart", "min_off_time"),
        RAN_ONCE,
        send("start", gets="done"),
        motors(True, 2),
    ],
    "a start in reverse is refused until a reload allows it": [
        bridge("start", allow_reverse=False, negative_setpoint_reverses=True),
        send("reverse"),
        bridge("restart", allow_reverse=False, negative_setpoint_reverses=True),
        send("reverse"),
        NEVER_RAN,
        bridge("reload", negative_setpoint_reverses=True),
        logged("reload", "allow_reverse"),
        NEVER_RAN,
        send("reverse", gets="done"),
        turn_in_reverse,
    ],
    "nothing bars a stop for an area, after a crash and a rename too": [
        bridge("start", commanded_by=["http"]),
        anna(Start(frequency=20)),
        anna(TakeControl()),
        anna(Lock("new seal")),
        bridge("crash", commanded_by=[]),
        bridge("reload", prefix="new_", commanded_by=[], min_off_time="1h"),
        RUNS,
        stop_each_area,
        RAN_ONCE,
    ],
    "a quick stop stops a drive that has none": [
        UP,
        keypad_start,
        send("quick_stop", gets="done"),
        RAN_ONCE,
    ],
    "a bad setting holds back a start in its message, and never a stop": [
        UP,
        send(99.0, "start", gets="out_of_range, superseded"),
        send("fast", "start", gets="malformed, superseded"),
        NEVER_RAN,
        send(20.0, "start", gets="done, done"),
        RUNS,
        send("fast", "stop", gets="malformed, done"),
        RAN_ONCE,
    ],
    "a stop passes a full queue": [UP, keypad_start, send(*[21.0] * 40, "stop"), RAN_ONCE],
    "a silent source's drive falls back, and its heartbeat resumes nothing": [
        bridge("start", **supervised("frequency", "1h")),
        send(45.0, gets="done"),
        send("start", gets="done"),
        alarms(False, frequency=45),
        bridge("reload", **supervised("frequency", "1s")),
        alarms(True, frequency=35),
        bridge("restart", prefix="new_", **supervised("frequency", "1h")),
        send("heartbeat", late=True),
        alarms(True),
        send("heartbeat"),
        alarms(False, frequency_setpoint=35),
        RUNS,
    ],
    "a source that dies with the bridge has its drive stopped, and its held start refused": [
        bridge("start", **supervised("stop", "1h")),
        send(20.0, gets="done"),
        send("hold", gets="done"),
        bridge("crash", **supervised("stop", "1s")),
        RAN_ONCE,
        alarms(True),
        bridge("reload", **supervised("stop", "1h")),
        send("hold", gets="not fresh"),
        send("heartbeat"),
        alarms(False),
        RAN_ONCE,
        send("start", gets="done"),
        motors(True, 2),
    ],
    "a drive that is found running is supervised, and a stop ends its alarm": [
        UP,
        send(20.0, gets="done"),
        send("start", gets="done"),
        bridge("restart", **supervised("alarm", "1s")),
        alarms(True, frequency=20),
        send("stop", gets="done"),
        alarms(False),
        RAN_ONCE,
    ],
    "only a stop is kept for a drive that is away": [
        UP,
        keypad_start,
        unplug,
        send(30.0, gets="offline"),
        send("start", gets="offline"),
        send("stop", gets="unconfirmed"),
        plug,
        RAN_ONCE,
    ],
    "a held start asks once through a trip, a reload and a rename": [
        UP,
        send("hold", gets="done"),
        trip,
        HOLD,
        send("reset", gets="done"),
        HOLD,
        bridge("reload", control="stop-on-exit"),
        HOLD,
        bridge("reload", prefix="new_"),
        HOLD,
        RAN_ONCE,
    ],
    "a held start asks once through a crash, and a rename while the bridge is down": [
        *HELD_AND_STOPPED,
        bridge("crash"),
        send("hold", gets="not fresh"),
        bridge("restart", prefix="new_"),
        send("hold", gets="not fresh"),
        RAN_ONCE,
        send("start", gets="done"),
        motors(True, 2),
    ],
    "a held start that was too late stays refused": [
        UP,
        send("hold", late=True, gets="not fresh"),
        *ONLY_A_NEW_START_RUNS,
    ],
    "a held start stays refused when the role is raised": [
        bridge("start", role="viewer"),
        send("hold", gets="not_permitted"),
        bridge("restart"),
        *ONLY_A_NEW_START_RUNS,
    ],
    "a held start stays refused when control is turned on": [
        bridge("start", control="off"),
        send("hold", gets="control_off"),
        bridge("restart"),
        *ONLY_A_NEW_START_RUNS,
    ],
    "a lock is set and lifted, and control taken and released": [
        UP,
        send("lock", gets="done"),
        send("start", gets="barred"),
        send("unlock", gets="done"),
        anna(TakeControl()),
        send("start", gets="barred"),
        anna(ReleaseControl()),
        send("take_control", gets="done"),
        NEVER_RAN,
        send("start", gets="done"),
        send("release_control", gets="done"),
        RUNS,
    ],
    "a lock bars a start and no stop, through a crash and a rename, until each is lifted": [
        UP,
        keypad_start,
        send("lock", gets="done"),
        anna(Lock("new bearing")),
        RUNS,
        send(30.0, gets="barred"),
        send("stop", gets="done"),
        bridge("crash", prefix="new_"),
        send("hold", gets="barred"),
        send("unlock", gets="done"),
        send(30.0, gets="barred"),
        anna(Unlock()),
        HOLD,
        HOLD,
        RAN_ONCE,
        send("start", gets="done"),
        motors(True, 2),
    ],
    "others can only stop an owner's drive, and a held start stays refused on its release": [
        UP,
        send("take_control", gets="done"),
        send(20.0, gets="done"),
        send("start", gets="done"),
        send("release_control", gets="done"),
        anna(TakeControl()),
        bridge("crash"),
        send("take_control", gets="barred"),
        send(30.0, gets="barred"),
        send("stop", gets="done"),
        send("hold", gets="barred"),
        anna(ReleaseControl()),
        HOLD,
        HOLD,
        RAN_ONCE,
    ],
    "a silent owner loses control, and the start that it barred stays refused": [
        bridge("start", **supervised("stop", "1h")),
        anna(TakeControl()),
        send("hold", gets="barred"),
        bridge("restart", **supervised("stop", "1s")),
        alarms(False, owner=None),
        bridge("reload", **supervised("stop", "1h")),
        *ONLY_A_NEW_START_RUNS,
    ],
    "an output that may not command can stop and lock, and its held start stays refused": [
        bridge("start", commanded_by=[]),
        keypad_start,
        send(30.0, gets="not_permitted"),
        send("take_control", gets="not_permitted"),
        send("lock", gets="done"),
        send("unlock", gets="done"),
        send("stop", gets="done"),
        send("hold", gets="not_permitted"),
        bridge("reload"),
        HOLD,
        HOLD,
        RAN_ONCE,
    ],
    "a held start stays refused when the drive comes back": [
        UP,
        unplug,
        send("hold", gets="offline"),
        plug,
        *ONLY_A_NEW_START_RUNS,
    ],
    "a held start stays refused when its drive is added to the config": [
        UP,
        misname,
        send("hold", gets="unknown_drive"),
        bridge("reload", prefix="new_"),
        *ONLY_A_NEW_START_RUNS,
    ],
}


@pytest.fixture(scope="module")
def codec():
    with eclipse_codec() as codec:
        yield codec


@pytest.fixture(autouse=True)
def _no_quick_stop(monkeypatch):
    describe = Parker890._describe

    def without(adapter):
        full = describe(adapter)
        return replace(full, commands=tuple(c for c in full.commands if c != "quick_stop"))

    monkeypatch.setattr(Parker890, "_describe", without)


@pytest.mark.parametrize("steps", SCENARIOS.values(), ids=SCENARIOS)
async def test_through_every_output(tmp_path, codec, steps):
    needs = [need for step in steps if isinstance(step, Send) for need in step.needs]
    async with Site(tmp_path, codec, needs) as site:
        for step in steps:
            if not isinstance(step, Send):
                await step(site)
                continue
            sending = (each.send(*step.commands, late=step.late) for each in site.channels)
            names = [each.drive for each in site.channels]
            outcomes = dict(zip(names, await asyncio.gather(*sending), strict=True))
            if step.outcomes:
                assert outcomes == dict.fromkeys(names, step.outcomes), step
