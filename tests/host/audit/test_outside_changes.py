"""What happens at a drive without the bridge is in the audit log, and only that."""

import asyncio

import pytest

from bridge.model.commands import Reset, SetFrequency, Start, Stop, StopMode
from bridge.sim.parker890.points import ACCEL_TIME
from tests.support.bench import ParkerBench, audit_entries
from tests.support.families import KITS
from tests.support.virtual import virtual


async def logged(bench, kind="outside", after=20):
    await asyncio.sleep(after)
    entries = await audit_entries(bench.plant, "pump1", 999)
    return [entry for entry in reversed(entries) if entry["kind"] == kind]


async def changes(bench, after=20):
    return [entry["change"] for entry in await logged(bench, after=after)]


@virtual
async def test_the_keypad_s_stop_reset_and_start_are_logged(tmp_path):
    async with ParkerBench(tmp_path) as bench:
        await bench.ask(Start(frequency=30))
        await bench.ask(Stop())
        await bench.ask(Start())
        await asyncio.sleep(2)
        bench.sim.keypad_stop()
        assert await changes(bench) == ["stop"]
        bench.sim.trip(3)
        await asyncio.sleep(1)
        bench.sim.keypad_reset()
        await asyncio.sleep(1)
        bench.sim.keypad_start()
        assert await changes(bench) == ["stop", "reset", "local", "start"]


@virtual
async def test_a_start_at_the_keypad_is_among_what_led_up_to_a_trip(tmp_path):
    async with ParkerBench(tmp_path) as bench:
        await asyncio.sleep(2)
        bench.sim.keypad_start()
        await asyncio.sleep(8)
        bench.sim.trip(3)
        await asyncio.sleep(10)
        (trip,) = await bench.plant.trips.latest("pump1", 9)
        events = (await bench.plant.trips.load("pump1", trip.number)).events
        local, start = (event for event in events if event.event == "outside")
        assert "switched to local control" in local.message
        assert "started without a command" in start.message
        assert start.seconds == pytest.approx(-8, abs=1)


@pytest.mark.parametrize("mode", list(StopMode))
@virtual
async def test_the_bridge_s_own_commands_are_not_taken_for_the_keypad_s(tmp_path, mode):
    async with ParkerBench(tmp_path, sim={"ramp_seconds": 100}, poll="1s") as bench:
        await bench.ask(Start(frequency=40))
        await asyncio.sleep(100)
        await bench.ask(Stop(mode))
        await asyncio.sleep(100)
        await bench.ask(Start())
        await bench.ask(SetFrequency(0))
        bench.sim.trip(3)
        await asyncio.sleep(2)
        await bench.ask(Reset())
        assert await changes(bench) == []


@virtual
async def test_a_stop_that_was_kept_through_an_outage_is_the_bridge_s(tmp_path):
    async with ParkerBench(tmp_path) as bench:
        await bench.ask(Start(frequency=30))
        bench.line.cut = True
        await bench.ask(Stop())
        await asyncio.sleep(60)
        bench.line.cut = False
        assert await changes(bench) == []

        bench.line.cut = True
        await asyncio.sleep(5)
        bench.sim.keypad_start()
        bench.line.cut = False
        assert (await logged(bench))[-1]["message"] == (
            "pump1 started without a command from the bridge, while it was offline."
        )


@virtual
async def test_a_drive_that_cycles_all_day_does_not_fill_the_log(tmp_path):
    async with ParkerBench(tmp_path, poll="1s") as bench:
        for _ in range(35):
            for press in (bench.sim.keypad_start, bench.sim.keypad_stop):
                press()
                await asyncio.sleep(4)
        entries = await logged(bench)
    assert len(entries) == 60
    assert "are left out" in entries[-1]["message"]


@virtual
async def test_drift_is_logged_with_the_parameter_s_title_and_unit(tmp_path):
    async with ParkerBench(tmp_path, parameter_poll="1s") as bench:
        await asyncio.sleep(3)
        bench.sim.keypad_set(ACCEL_TIME, 7.5)
        (entry,) = await logged(bench, "parameter_changed")
    assert (entry["parameter"], entry["new"], entry["unit"]) == ("100.02", 7.5, "s")
    assert "ACCEL TIME" in entry["title"]


@pytest.mark.parametrize("kit", [name for name in KITS if not KITS[name].watches_only])
@virtual
async def test_no_family_s_start_or_stop_is_taken_for_the_keypad_s(tmp_path, kit):
    async with KITS[kit].bench(tmp_path, control="keep-running") as bench:
        await bench.ask(Start(frequency=20))
        await asyncio.sleep(3)
        await bench.ask(Stop())
        await bench.reaches("stopped")
        assert await changes(bench, after=1) == []
