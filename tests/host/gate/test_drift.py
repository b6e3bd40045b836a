"""Changes to parameters that the bridge did not make."""

import asyncio
import itertools

import pytest

from bridge.adapters.parker890.adapter import Parker890 as Adapter890
from bridge.host.api import CannotRun
from bridge.host.config import load_config
from bridge.host.history.alarms import WARNING_SEVERITY, plain_record
from bridge.model.commands import ReadParameter, WriteParameter
from bridge.model.json_form import event_form
from bridge.sim.parker890 import Parker890, Point
from tests.support.bench import RTU, TCP, ParkerBench
from tests.support.kits.manuals import KITS
from tests.support.makes import MakeBench
from tests.support.turns import calls_in_each_turn
from tests.support.virtual import virtual
from tests.support.waiting import until

POINTS = [Point("float32", pref=f"100.{n:02}") for n in range(3, 23)]
FIRST = POINTS[0]


def parker(folder, **keys):
    usual = {"parameter_ranges": ["100.03..100.22:real"], "drift_poll": "5s"}
    return ParkerBench(folder, sim={"parameters": POINTS}, **usual | keys)


def changes(bench):
    return [(e.drift.parameter, e.drift.old, e.drift.new) for e in bench.events if e.drift]


def covered(bench, name="100.03"):
    return next(each for each in bench.drive().covered() if each.parameter.name == name)


@pytest.mark.parametrize(
    ("kit", "place", "name", "new"),
    [
        ("imo-hd2 dp", "P02.01", "P02.01", 4000),
        ("icc-pbdp-110 dp", 0x0014, "0014", 40),
        ("toshiba-tospbdp001 dp", 0x0014, "0014", 40),
    ],
)
@virtual
async def test_a_change_at_the_keypad_is_an_event(tmp_path, kit, place, name, new):
    async with KITS[kit].bench(tmp_path, poll="500ms", drift_poll="1s") as bench:
        old = (await bench.ask(ReadParameter(name))).value
        bench.sim.keypad_set(place, 4000)
        await until(lambda: changes(bench), seconds=300)
        assert changes(bench) == [(name, old, new)]
        assert bench.kinds() == ["online", "parameter_changed"]


@virtual
async def test_it_is_told_once_and_shown_until_the_value_is_back(tmp_path):
    async with parker(tmp_path) as bench:
        for value in (0, 4, 6):
            bench.sim.keypad_set(FIRST, value)
            await asyncio.sleep(20)
        assert changes(bench) == [("100.03", 0, 4), ("100.03", 4, 6)]
        assert event_form(bench.events[-1]) | {"time": ""} == {
            "event": "parameter_changed",
            "time": "",
            "message": "pump1: 100.03 changed from 4.0 to 6.0.",
            "parameter": "100.03",
            "old": 4,
            "new": 6,
        }
        notice = plain_record("pump1", bench.events[-1])
        assert (notice.details["Kind"], notice.severity) == ("parameter_changed", WARNING_SEVERITY)
        assert (covered(bench).value, covered(bench).drift.old) == (6, 0)
        bench.sim.keypad_set(FIRST, 0)
        await asyncio.sleep(20)
        assert covered(bench).drift is None


@virtual
async def test_our_own_writes_are_no_drift_even_if_their_replies_are_lost(tmp_path):
    async with parker(tmp_path, parameter_ranges=["100.03:real"], drift_poll="1s") as bench:
        for value in range(1, 40):
            assert (await bench.ask(WriteParameter("100.03", value))).status == "done"
            await asyncio.sleep(value / 30)
        deaf = True

        def answer(pdu, handle):
            reply = handle(pdu)
            return (
                None
                if deaf and any(words == (0x4348, 0) for _, words in bench.sim.writes)
                else reply
            )

        bench.intercept(answer)
        assert (await bench.ask(WriteParameter("100.03", 200))).status == "unconfirmed"
        deaf = False
        await until(lambda: covered(bench).value == 200, seconds=60)
        assert changes(bench) == []


@virtual
async def test_a_change_during_an_outage_is_found_and_no_value_is_live_meanwhile(tmp_path):
    async with parker(tmp_path) as bench:
        await until(lambda: covered(bench).value == 0)
        bench.faults.silent = True
        await bench.reaches("offline")
        assert {each.value for each in bench.drive().covered()} == {None}
        bench.sim.keypad_set(FIRST, 4)
        bench.faults.silent = False
        await until(lambda: changes(bench))
        assert changes(bench) == [("100.03", 0, 4)]


@virtual
async def test_a_value_that_never_holds_still_does_not_flood(tmp_path):
    async with parker(tmp_path) as bench:
        for value in range(100):
            bench.sim.keypad_set(FIRST, value)
            await asyncio.sleep(1)
        assert len(changes(bench)) == 3
        assert "changes at every read" in bench.events[-1].message


@pytest.mark.parametrize("bus", [RTU, TCP], ids=["rtu", "tcp"])
@virtual
async def test_polls_keep_their_beat_while_parameters_are_read(tmp_path, bus):
    asked = []

    def answer(pdu, handle):
        asked.append((int.from_bytes(pdu[1:3]) + 1, bench.loop.time()))
        return handle(pdu)

    async with parker(tmp_path, bus=bus, poll="200ms", drift_poll="1s") as bench:
        await asyncio.sleep(2)
        bench.intercept(answer)
        await asyncio.sleep(20)
    polls = [at for register, at in asked if register == 7091]
    assert {point.registers[0] for point in POINTS} <= {register for register, _ in asked}
    assert max(b - a for a, b in itertools.pairwise(polls)) < 0.202


@virtual
async def test_with_drift_poll_off_only_listed_parameters_are_read(tmp_path):
    async with parker(tmp_path, drift_poll="off", poll="1s") as bench:
        await asyncio.sleep(70)
        assert [c.parameter.name for c in bench.drive().covered() if c.time] == ["100.02"]


async def rewritten(bench, old, new):
    bench.path.write_text(bench.path.read_text().replace(old, new))
    await bench.plant.reload(load_config(bench.path, {}))


@pytest.mark.parametrize("gap", ["exit", "kill", "rename"])
@virtual
async def test_a_change_while_nobody_watched_is_found_once(tmp_path, gap):
    async with parker(tmp_path) as bench:
        await asyncio.sleep(30)
        assert (await bench.ask(WriteParameter("100.04", 9))).status == "done"
        await asyncio.sleep(30)
        bench.sim.keypad_set(FIRST, 4)
        if gap == "rename":
            await rewritten(bench, "drives.pump1", "drives.pump9")
        else:
            await (bench.kill() if gap == "kill" else bench.stop())
            await bench.start()
            assert covered(bench).value is None
        await asyncio.sleep(10)
        await bench.restart()
        await asyncio.sleep(10)
        assert changes(bench) == [("100.03", 0, 4)]


@virtual
async def test_another_drive_or_scale_under_the_same_name_is_no_change(tmp_path):
    level = {"level": {"register": 21, "type": "uint16", "scale": 0.5}}
    sim = {"parameters": [Point("uint16", 21)]}
    async with ParkerBench(tmp_path, sim=sim, parameters=level) as bench:
        assert (await bench.ask(WriteParameter("level", 4))).status == "done"
        await rewritten(bench, "= 0.5", "= 0.25")
        await until(lambda: covered(bench, "dse.21").value == 2)
        bench.line.devices[2] = Parker890(clock=bench.loop.time, **sim)
        await rewritten(bench, "address = 1", "address = 2")
        await until(lambda: covered(bench, "dse.21").value == 0)
        assert changes(bench) == []


@virtual
async def test_damaged_values_are_begun_anew_and_a_newer_format_is_left_alone(tmp_path, caplog):
    file = tmp_path / "state" / "last-seen.json"
    file.parent.mkdir()
    file.write_text('{"version": 2, "drives": []}')
    with pytest.raises(CannotRun, match="from a newer drivebridge"):
        await parker(tmp_path).start()
    assert "[]" in file.read_text()
    file.write_text('{"version": 1, "dri')
    async with parker(tmp_path) as bench:
        await until(lambda: covered(bench).value == 0)
    assert "last-seen.json" in caplog.text
    assert "100.03" in file.read_text()


@pytest.mark.parametrize("step", [0, 1])
@virtual
async def test_our_write_is_no_drift_whatever_step_the_drive_is_set_to(tmp_path, step):
    async with MakeBench(tmp_path, "mitsubishi-fr", poll="1s", drift_poll="5s") as bench:
        await bench.ask(WriteParameter("Pr.21", step, persist=True, force=True))
        await asyncio.sleep(40)
        bench.events.clear()
        assert (await bench.ask(WriteParameter("Pr.44", 7, persist=True))).status == "done"
        await asyncio.sleep(40)
        assert (changes(bench), covered(bench, "Pr.44").value) == ([], 7)


@virtual
async def test_a_long_range_is_looked_up_in_slices(tmp_path, monkeypatch):
    counts = calls_in_each_turn(monkeypatch, Adapter890, "parameter")
    async with parker(tmp_path) as bench:
        await bench.online()
        await asyncio.sleep(6)
        assert covered(bench, "100.22").value is not None
    assert sum(counts) >= 20
    assert max(counts) <= 2
