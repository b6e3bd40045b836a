"""What both Toshiba families do alike, through the real host and simulated devices."""

import asyncio
import functools

import pytest

from bridge.model.commands import (
    Jog,
    ReadParameter,
    Reset,
    SetDirection,
    SetFrequency,
    SetSwitch,
    Start,
    Stop,
    StopMode,
    WriteParameter,
)
from bridge.model.readings import Direction
from tests.support.bench import outcome
from tests.support.toshiba import IccBench, MailboxBench
from tests.support.virtual import virtual
from tests.support.waiting import until

DONE = ("done", None)
REVERSE = Direction.REVERSE


BENCHES = {"icc": IccBench, "mailbox": MailboxBench}


@pytest.fixture(params=BENCHES)
def make(request, tmp_path):
    return functools.partial(BENCHES[request.param], tmp_path)


async def running(bench, frequency=20):
    assert outcome(await bench.ask(Start(frequency=frequency))) == DONE
    await until(lambda: bench.values()["frequency"] == frequency)


async def running_locally(bench):
    bench.sim.keypad_start()
    await asyncio.sleep(5)
    assert (bench.values()["state"], bench.values()["remote"]) == ("running", False)
    return bench.sim.frequency


async def frequencies(bench, doing, after=3):
    """The result, and the motor's frequency from before the command until well after it."""
    seen, result, left = [], bench.ask(doing), after * 50
    while left:
        seen.append(bench.sim.frequency)
        await asyncio.sleep(0.02)
        left -= result.done()
    return outcome(result.result()), seen


@virtual
async def test_the_drive_gives_its_own_limit_and_ratings(make):
    async with make(sim={"rated_current": 8.0, "max_frequency": 45}) as bench:
        assert bench.drive().description.max_frequency == 45
        assert outcome(await bench.ask(SetFrequency(46))) == ("refused", "out_of_range")
        await running(bench)
        await asyncio.sleep(5)
        values = bench.values()
        assert values["current"] == pytest.approx(values["current_percent"] * 0.08, abs=0.001)
        assert values["voltage"] > values["voltage_percent"] > 0
        assert outcome(await bench.ask(WriteParameter("UL", 40))) == DONE
        await until(lambda: bench.drive().description.max_frequency == 40)


@virtual
async def test_a_rating_in_the_config_wins(make):
    async with make(rated_current=100) as bench:
        await running(bench)
        await until(lambda: bench.values()["current"])
        assert bench.values()["current"] == bench.values()["current_percent"]


@virtual
async def test_an_older_series_works_without_the_numbers_that_it_lacks(make):
    lacks = (0xFD01, 0xFE70, 0xFE71, 0xFE08, 0xFE02)
    async with make(sim={"older_series": True, "lacks": lacks}) as bench:
        assert "current" not in bench.values()
        await running(bench)
        bench.sim.trip(3)
        await bench.reaches("faulted")
        await until(lambda: bench.values()["fault"].code == 3)
        assert (bench.values()["current_percent"], bench.values()["status_word"]) == (None, None)


@virtual
async def test_watching_writes_nothing(make):
    async with make(control="off", write_parameters=False) as bench:
        await running_locally(bench)
        assert (await bench.ask(ReadParameter("F803"))).value == 0
        await bench.restart()
        await asyncio.sleep(5)
        assert [write for write in bench.sim.writes if write[1]] == []
        assert (bench.sim.command_word, bench.sim.running) == (0, True)


@virtual
async def test_a_setpoint_moves_a_local_run_without_a_dip_and_leaves_it_local(make):
    async with make() as bench:
        before = await running_locally(bench)
        assert bench.values()["frequency_setpoint"] == before
        result, seen = await frequencies(bench, SetFrequency(before + 10))
        assert (result, min(seen), seen[-1]) == (DONE, before, before + 10)
        assert (bench.sim.command_word, bench.values()["remote"]) == (0x4000, False)


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (SetDirection(REVERSE), DONE),
        (SetSwitch("dc_brake", False), DONE),
        (SetSwitch("dc_brake", True), ("refused", "local")),
        (SetSwitch("preset", 3), ("refused", "local")),
        (SetSwitch("network_command", True), ("refused", "local")),
    ],
)
@virtual
async def test_a_direction_or_a_switch_does_not_stop_a_local_run(make, command, expected):
    async with make() as bench:
        before = await running_locally(bench)
        result, seen = await frequencies(bench, command)
        assert (result, set(seen)) == (expected, {before})


@virtual
async def test_a_stop_takes_over_a_drive_run_by_its_terminals(make):
    async with make() as bench:
        bench.sim.set_terminal_run(True)
        await bench.reaches("running")
        await asyncio.sleep(3)
        assert outcome(await bench.ask(Stop())) == DONE
        await bench.reaches("stopped")
        assert (bench.sim.command_word, bench.values()["remote"]) == (0x8000, True)


@virtual
async def test_it_reverses_and_keeps_its_other_bits(make):
    async with make() as bench:
        await running(bench)
        assert outcome(await bench.ask(SetSwitch("second_ramps", True))) == DONE
        assert outcome(await bench.ask(SetDirection(REVERSE))) == DONE
        await until(lambda: bench.sim.frequency == -20 and bench.values()["direction"] == REVERSE)
        assert (bench.sim.command_word, bench.sim.starts) == (0xC640, 1)


@virtual
async def test_an_ignored_frequency_fails_the_start(make):
    async with make() as bench:
        await bench.ask(SetFrequency(10))
        bench.sim.set_parameter(0x0012, 3000)
        result = await bench.ask(Start(frequency=40))
        assert (result.status, "ignored 40 Hz" in result.message) == ("failed", True)
        bench.sim.set_parameter(0x0012, 5000)
        await asyncio.sleep(12)
        assert (bench.sim.starts, bench.values()["frequency_setpoint"]) == (0, 10)


@virtual
async def test_a_coast_stands_until_the_next_start(make):
    async with make() as bench:
        await running(bench)
        assert outcome(await bench.ask(Stop(StopMode.COAST))) == DONE
        await asyncio.sleep(3)
        assert (bench.sim.command_word, bench.values()["state"]) == (0xC800, "stopped")
        assert outcome(await bench.ask(Start())) == DONE
        assert bench.sim.command_word == 0xC400


@virtual
async def test_a_jog_ends_by_itself_and_leaves_the_direction_as_it_was(make):
    async with make() as bench:
        assert outcome(await bench.ask(Jog(REVERSE, 3))) == DONE
        await until(lambda: bench.sim.frequency < 0)
        await until(lambda: not bench.sim.running)
        await until(lambda: bench.values()["direction_setpoint"] == "forward")
        assert bench.sim.command_word == 0x8000


@virtual
async def test_a_preset_is_shown_as_the_setpoint_until_a_frequency_is_set(make):
    async with make(sim={"parameters": {0x0020: 3300}}) as bench:
        await running(bench)
        assert outcome(await bench.ask(SetSwitch("preset", 3))) == DONE
        await until(lambda: bench.sim.frequency == 33 == bench.values()["frequency_setpoint"])
        assert outcome(await bench.ask(SetFrequency(25))) == DONE
        await until(lambda: bench.sim.frequency == 25)
        assert bench.values()["preset"] == 0


@virtual
async def test_releasing_the_dc_brake_does_not_start(make):
    async with make() as bench:
        await running(bench)
        assert outcome(await bench.ask(SetSwitch("dc_brake", True))) == DONE
        assert bench.sim.command_word == 0xC080
        await asyncio.sleep(5)
        assert outcome(await bench.ask(SetSwitch("dc_brake", False))) == DONE
        await asyncio.sleep(5)
        assert (bench.sim.running, bench.sim.starts) == (False, 1)


@virtual
async def test_rule_4_the_dc_brake_does_not_come_back_after_a_trip_and_its_reset(make):
    async with make() as bench:
        assert outcome(await bench.ask(SetSwitch("dc_brake", True))) == DONE
        assert bench.sim.motor.current > 0
        bench.sim.trip(3)
        await asyncio.sleep(5)
        bench.sim.keypad_reset()
        await asyncio.sleep(5)
        assert (bench.sim.motor.current, bench.values()["dc_brake"]) == (0, False)


@virtual
async def test_emergency_off_trips_it_and_a_reset_is_one_pulse(make):
    async with make() as bench:
        await running(bench)
        assert outcome(await bench.ask(SetSwitch("emergency_off", True))) == DONE
        assert bench.values()["fault"].name == "Emergency off (E)"
        assert outcome(await bench.ask(SetSwitch("emergency_off", False))) == ("refused", "faulted")
        assert outcome(await bench.ask(Reset())) == DONE
        await asyncio.sleep(10)
        assert (bench.sim.tripped, bench.sim.resets, bench.sim.starts) == (False, 1, 1)
        assert (bench.sim.command_word & 0x3500, bench.values()["emergency_off"]) == (0, False)


@virtual
async def test_control_is_handed_back_only_when_it_is_not_run_from_the_network(make):
    async with make() as bench:
        await running(bench)
        assert outcome(await bench.ask(SetSwitch("network_command", False))) == ("refused", "busy")
        await bench.ask(Stop())
        for switch in ("network_command", "network_frequency"):
            assert outcome(await bench.ask(SetSwitch(switch, False))) == DONE
        assert bench.sim.command_word == 0


@pytest.mark.parametrize("delay", [0, 0.1, 0.2, 0.3, 0.4, 0.5])
@pytest.mark.parametrize("event", ["trip", "stop"])
@virtual
async def test_a_switch_never_restarts_a_drive_that_stops_meanwhile(make, event, delay):
    async with make(sim={"ramp_seconds": 0.2}) as bench:
        await running(bench)
        switched = bench.ask(SetSwitch("second_ramps", True))
        await asyncio.sleep(delay)
        if event == "stop":
            await bench.ask(Stop())
        else:
            bench.sim.trip(3)
        await switched
        await until(lambda: not bench.sim.command_word & 0x0400)
        bench.sim.keypad_reset()
        await asyncio.sleep(2)
        assert (bench.sim.running, bench.sim.starts) == (False, 1)


@pytest.mark.parametrize("ramp", [0.1, 20])
@pytest.mark.parametrize(
    "command", [SetSwitch("second_ramps", True), SetDirection(REVERSE), SetFrequency(30)]
)
@virtual
async def test_a_changed_word_does_not_undo_a_stop_at_the_keypad(make, command, ramp):
    async with make(sim={"ramp_seconds": ramp}) as bench:
        await running(bench)
        bench.sim.keypad_stop()
        await bench.ask(command)
        await asyncio.sleep(15)
        assert (bench.sim.running, bench.sim.starts) == (False, 1)


@virtual
async def test_it_can_be_reversed_while_it_slows_to_a_lower_setpoint(make):
    async with make(sim={"ramp_seconds": 15}) as bench:
        await running(bench, 45)
        await bench.ask(SetFrequency(5))
        assert outcome(await bench.ask(SetDirection(REVERSE))) == DONE


@pytest.mark.parametrize("way", ["dp", "gateway"])
@virtual
async def test_a_tripped_drive_shows_nothing_that_it_holds(make, way):
    async with make(way) as bench:
        await running(bench)
        await asyncio.sleep(3)
        bench.sim.trip(0x18)
        await bench.reaches("faulted")
        await asyncio.sleep(5)
        faulted = [seen.values for _, seen in bench.snapshots if seen.fault]
        assert {(v["current"], v["voltage"], v["frequency"] or 0) for v in faulted} == {
            (None, None, 0)
        }
        assert bench.values()["fault"].kind == "communication"


@virtual
async def test_only_a_persistent_write_reaches_the_eeprom(make):
    async with make() as bench:
        assert outcome(await bench.ask(WriteParameter("dEC", 7.5))) == DONE
        assert (bench.sim.parameter(0x0010), bench.sim.parameter(0x0010, saved=True)) == (75, 20)
        assert outcome(await bench.ask(WriteParameter("dEC", 7.5, persist=True))) == DONE
        assert bench.sim.parameter(0x0010, saved=True) == 75


@virtual
async def test_a_drives_refusals_are_put_in_words(make):
    async with make() as bench:
        await running(bench)
        for command, words in (
            (ReadParameter("F999"), "no such communication number"),
            (ReadParameter("F998"), "no such communication number"),
            (WriteParameter("UL", 600), "out of its range"),
            (WriteParameter("FH", 70), "standstill"),
        ):
            result = await bench.ask(command)
            assert (result.status, words in result.message) == ("failed", True), result


@virtual
async def test_the_acceleration_time_is_not_written_where_0090_might_be_it(make):
    async with make() as bench:
        read = bench.sim.read
        bench.sim.read = lambda number: 100 if number == 0x0090 else read(number)
        assert outcome(await bench.ask(WriteParameter("ACC", 5))) == ("refused", "protected")
        assert bench.sim.parameter(0x0009) == 20
