"""Commands and polls on a serial line that is asked for more than it can carry."""

import asyncio

import pytest

from bridge.adapters.profiles.sequencer import Sequencer
from bridge.host.config import load_config
from bridge.model.commands import (
    ReadParameter,
    Reset,
    SetDirection,
    SetFrequency,
    Start,
    Stop,
)
from bridge.model.readings import SELDOM, Direction
from tests.support.bench import TCP, outcome
from tests.support.timed_line import ORDINARY, TimedLine
from tests.support.toshiba import SerialBench
from tests.support.virtual import virtual
from tests.support.waiting import until

DONE = ("done", None)
PARKERS = ["parker-890"] * 12
# Both makes trip after 3 s: the ABB with no request, the Danfoss with no control word.
TIMERS = {"abb-acs": {"58.14": 1, "58.16": 30}, "danfoss-fc": {"8-04": 5, "8-03": 30}}


def only_came_online(bench):
    return {"offline", "trip"}.isdisjoint(bench.kinds())


@virtual
async def test_eight_drives_are_online_in_6_s_and_each_state_is_read_every_1200_ms(tmp_path):
    bench = TimedLine(tmp_path)
    for name in ("pump1", "pump5"):
        bench.sims[name].run_at(30)
    began = bench.loop.time()
    async with bench:
        online_at = bench.loop.time()
        assert online_at - began < 6
        await asyncio.sleep(65)
        assert bench.longest_state_gap(online_at) <= 1.2
        assert bench.kinds() == ["online"] * 8
        unknown = {n for _, seen in bench.snapshots for n, v in seen.values.items() if v is None}
        assert unknown - SELDOM.keys() == {"fault", "warning", "owner", "locked_by"}
        assert {name for name, value in bench.values().items() if value is None} == {
            "fault",
            "warning",
            "owner",
            "locked_by",
        }


@pytest.mark.parametrize("pause", [0, 0.3, 2.03])
@virtual
async def test_each_start_with_a_frequency_is_done_in_1500_ms_and_no_timer_runs_out(
    tmp_path, pause
):
    async with TimedLine(tmp_path, settings=TIMERS) as bench:
        for name, sim in bench.sims.items():
            await asyncio.sleep(pause)
            result, seconds = await bench.timed(Start(frequency=30), name)
            assert (outcome(result), sim.starts) == (DONE, 1)
            assert seconds < 1.5
        await asyncio.sleep(5)
        assert [round(sim.frequency) for sim in bench.sims.values()] == [30] * 8
        assert only_came_online(bench)


@pytest.mark.parametrize("name", ["pump1", "pump5"])
@virtual
async def test_a_start_with_a_frequency_takes_few_requests(tmp_path, name):
    async with TimedLine(tmp_path) as bench:
        await asyncio.sleep(5)
        began = bench.loop.time()
        assert outcome(await bench.ask(Start(frequency=30), name)) == DONE
        assert bench.requests_since(began)[name] <= 20


@pytest.mark.parametrize("pause", [0, 0.1, 0.25])
@virtual
async def test_a_start_that_follows_other_commands_is_done_in_1300_ms(tmp_path, pause):
    async with TimedLine(tmp_path) as bench:
        began = bench.loop.time()
        for name, sim in bench.sims.items():
            await asyncio.sleep(pause)
            result, seconds = await bench.timed(Start(frequency=15), name)
            assert outcome(result) == DONE
            assert seconds < 1.3
            await bench.ask(SetFrequency(25), name)
            await bench.ask(Stop(), name)
            sim.trip(3)
            await bench.reaches("faulted", name)
            assert outcome(await bench.ask(Reset(), name)) == DONE
        assert bench.longest_state_gap(began) < 3


@virtual
async def test_the_state_is_read_again_if_a_start_is_held_up_after_its_setpoint(
    tmp_path, monkeypatch
):
    run = Sequencer.run

    async def held_up(sequencer):
        bench.sims["pump5"].trip(3)
        await asyncio.sleep(0.03)
        await run(sequencer)

    monkeypatch.setattr(Sequencer, "run", held_up)
    async with TimedLine(tmp_path) as bench:
        assert (await bench.ask(Start(frequency=30), "pump5")).reason == "faulted"
        assert not any(h.pdu == bytes.fromhex("06 c34f 047c") for h in bench.heard)


@virtual
async def test_the_other_readings_and_a_changed_scale_come_in_turn(tmp_path):
    async with TimedLine(tmp_path) as bench:
        sim = bench.sims["pump5"]
        sim.run_at(-30)
        await until(lambda: bench.values("pump5")["state"] == "running", seconds=1.3)
        assert bench.values("pump5")["direction"] == "reverse"
        await until(lambda: (bench.values("pump5")["current"] or 0) > 0, seconds=13)
        sim.keypad_set("4-14", 450)
        await until(lambda: bench.drive("pump5").description.max_frequency == 45, seconds=40)


@virtual
async def test_a_reading_that_is_older_than_stale_after_is_unknown(tmp_path):
    async with TimedLine(tmp_path, stale_after="2s") as bench:
        shown = []
        for _ in range(20):
            last = bench.drive("pump5").snapshot
            await until(lambda: bench.drive("pump5").snapshot is not last)  # noqa: B023
            read = [h.at for h in bench.heard if h.drive == "pump5" and h.reads(16299)]
            shown.append((bench.loop.time() - read[-1], bench.values("pump5")["dc_bus_voltage"]))
        assert {volts is None for age, volts in shown if age > 2.1} == {True}
        assert {volts is None for age, volts in shown if age < 1.9} == {False}


@pytest.mark.parametrize("name", ["pump1", "pump5"])
@virtual
async def test_a_current_from_before_a_start_or_stop_is_never_shown_after_it(tmp_path, name):
    async with TimedLine(tmp_path) as bench:
        for command, state in ((Start(frequency=45), "running"), (Stop(), "stopped")):
            assert outcome(await bench.ask(command, name)) == DONE
            await bench.reaches(state, name)
            await until(lambda: bench.values(name)["current"] is not None, 12)
            await asyncio.sleep(15)
        shown = [s.values for drive, s in bench.snapshots if drive == name and s.online]
        assert any(values["current"] for values in shown)
        assert not any(values["current"] for values in shown if values["state"] == "stopped")
        assert all(values["current"] != 0 for values in shown if values["frequency"] == 45)


@virtual
async def test_a_reading_that_is_taken_in_turn_has_the_time_of_its_own_reply(tmp_path):
    async with TimedLine(tmp_path, rated_current=10) as bench:
        ages = []
        for _ in range(40):
            await asyncio.sleep(0.5)
            now = bench.drive("pump5").snapshot
            assert now.time_of("frequency") == now.time
            assert now.time_of("current_percent") == now.time_of("current")
            ages.append((now.time - now.time_of("current")).total_seconds())
        assert min(ages) == 0
        assert 5 < max(ages) < 30


@pytest.mark.parametrize("families", [ORDINARY, ["parker-890"] * 8], ids=["profiles", "parker"])
@virtual
async def test_stops_just_after_a_reload_of_the_bus_wait_for_no_survey(tmp_path, families):
    async with TimedLine(tmp_path, families) as bench:
        for name in bench.sims:
            assert outcome(await bench.ask(Start(frequency=30), name)) == DONE
        await asyncio.sleep(10)
        text = bench.path.read_text().replace("baud = 9600", 'baud = 9600\ntimeout = "400ms"')
        bench.path.write_text(text)
        await bench.plant.reload(load_config(bench.path, {}))
        began = bench.loop.time()
        await asyncio.gather(*(bench.ask(Stop(), name) for name in bench.sims))
        await asyncio.sleep(began + 0.6 - bench.loop.time())
        written = {h.drive for h in bench.heard if h.at > began and h.pdu[0] in (6, 16)}
        assert written == set(bench.sims)
        await until(lambda: not any(sim.running for sim in bench.sims.values()))


@virtual
async def test_a_setpoint_is_judged_by_a_new_read_and_uses_the_scale_that_is_set_now(tmp_path):
    async with TimedLine(tmp_path) as bench:
        sim = bench.sims["pump5"]
        await bench.ask(Start(frequency=20), "pump5")
        sim.keypad_set("3-03", 100_000)
        assert outcome(await bench.ask(SetFrequency(30), "pump5")) == DONE
        await asyncio.sleep(3)
        assert sim.frequency == pytest.approx(30, abs=0.01)
        sim.analog_hz = 5
        assert (await bench.ask(SetFrequency(30), "pump5")).status == "failed"


@virtual
async def test_a_line_with_room_has_every_reading_in_every_poll(tmp_path):
    async with TimedLine(tmp_path, poll="4s") as bench:
        await asyncio.sleep(20)
        began = bench.loop.time()
        await asyncio.sleep(40)
        for register in (50199, 16299):
            heard = (h for h in bench.heard if h.at > began and h.drive == "pump8")
            assert sum(h.reads(register) for h in heard) == pytest.approx(10, abs=1)


@pytest.mark.parametrize("families", [ORDINARY, PARKERS], ids=["profiles", "parkers"])
@pytest.mark.parametrize("bus", [None, TCP], ids=["rtu", "gateway"])
@virtual
async def test_no_other_drive_is_asked_during_a_start(tmp_path, bus, families):
    async with TimedLine(tmp_path, families, bus=bus) as bench:
        for name in ("pump2", "pump7"):
            await asyncio.sleep(3)
            asked_at = bench.loop.time() + 0.001
            assert outcome(await bench.ask(Start(frequency=30), name)) == DONE
            began = next(h.at for h in bench.heard if h.at > asked_at and h.drive == name)
            assert began - asked_at < 0.25
            assert list(bench.requests_since(began)) == [name]


@virtual
async def test_a_stop_goes_ahead_of_the_start_that_owns_the_line(tmp_path):
    async with TimedLine(tmp_path) as bench:
        await bench.ask(Start(frequency=30))
        await asyncio.sleep(3)
        start = bench.ask(Start(frequency=30), "pump5")
        await asyncio.sleep(0.2)
        stop = bench.ask(Stop())
        await until(lambda: not bench.sim.driven, seconds=0.06)
        assert [outcome(await start), outcome(await stop)] == [DONE, DONE]


@pytest.mark.parametrize(("count", "baud"), [(24, 115200), (31, 9600)])
@virtual
async def test_a_healthy_drive_is_not_offline_for_waiting_behind_dead_ones(tmp_path, count, baud):
    async with TimedLine(tmp_path, ["parker-890"] * count, baud=baud, reply=0) as bench:
        for address in range(2, count + 1):
            bench.line.faults[address].silent = True
        await asyncio.sleep(20)
        gone = {event.message.split()[0] for event in bench.events if event.kind == "offline"}
        assert gone == set(bench.sims) - {"pump1"}


@pytest.mark.parametrize("after", [0, 3.3, 29])
@virtual
async def test_a_healthy_drive_waits_for_one_timeout_of_each_neighbour_that_dies(tmp_path, after):
    async with TimedLine(tmp_path, ORDINARY * 3) as bench:
        await asyncio.sleep(after)  # at first and at 30 s, parameter reads wait for the line too
        began = bench.loop.time()
        for address in range(2, 25):
            bench.line.faults[address].silent = True
        await asyncio.sleep(15)
        bench.families = {"pump1": "abb-acs"}
        assert bench.longest_state_gap(began) < 6.5
        online = [name for name in bench.sims if bench.drive(name).snapshot.online]
        assert (online, bench.drive().tally.outages) == (["pump1"], 0)


@virtual
async def test_repeated_stops_for_dead_drives_take_no_healthy_one_offline(tmp_path):
    async with TimedLine(tmp_path) as bench:
        bench.line.faults[1].silent = bench.line.faults[2].silent = True
        stops = []
        for _ in range(30):
            stops += [bench.ask(Stop(), name) for name in ("pump1", "pump2")]
            await asyncio.sleep(1)
        await asyncio.gather(*stops)
        assert [bench.drive(name).tally.outages for name in bench.sims] == [1, 1] + [0] * 6


async def all_at_once(bench, command):
    results = await asyncio.gather(*(bench.ask(command, name) for name in bench.plant.drives))
    return {outcome(result) for result in results}


@virtual
async def test_eight_starts_at_once_all_work_and_no_timer_runs_out(tmp_path):
    async with TimedLine(tmp_path, settings=TIMERS) as bench:
        assert await all_at_once(bench, Start(frequency=30)) == {DONE}
        await asyncio.sleep(4)
        assert [(sim.starts, round(sim.frequency)) for sim in bench.sims.values()] == [(1, 30)] * 8
        assert only_came_online(bench)


@virtual
async def test_a_stop_cancels_a_start_that_waits_for_the_line(tmp_path):
    async with TimedLine(tmp_path) as bench:
        starts = [bench.ask(Start(frequency=30), name) for name in bench.sims]
        await asyncio.sleep(2)
        assert outcome(await bench.ask(Stop(), "pump6")) == DONE
        statuses = [result.status for result in await asyncio.gather(*starts)]
        assert statuses == ["done"] * 5 + ["refused"] + ["done"] * 2
        assert bench.sims["pump6"].starts == 0


@pytest.mark.parametrize("flooded", [["pump5"], ["pump1", "pump5"]], ids=["one", "two"])
@virtual
async def test_a_stream_of_setpoints_starves_no_neighbour_and_no_reading(tmp_path, flooded):
    async with TimedLine(tmp_path, settings=TIMERS) as bench:
        await all_at_once(bench, Start(frequency=30))
        began = bench.loop.time()

        async def flood(name):
            while (seconds := bench.loop.time() - began) < 45:
                assert outcome(await bench.ask(SetFrequency(5 + round(seconds)), name)) == DONE

        await asyncio.gather(*map(flood, flooded))
        assert bench.longest_state_gap(began) < 3
        assert only_came_online(bench)
        assert None not in [bench.values(name)["current"] for name in bench.sims]


@virtual
async def test_a_drive_that_does_not_start_has_its_time_and_starves_no_neighbour(tmp_path):
    async with TimedLine(tmp_path) as bench:
        await asyncio.sleep(6)
        bench.sims["pump5"].keypad_set("8-01", 1)  # it takes the control word, and ignores it
        began = bench.loop.time()
        result, seconds = await bench.timed(Start(frequency=30), "pump5")
        assert outcome(result) == ("failed", "no_effect")
        assert 3 < seconds < 5.5
        await until(lambda: not bench.sims["pump5"].word & 0x40, seconds=0.1)
        assert bench.longest_state_gap(began) < 3
        assert only_came_online(bench)


@virtual
async def test_a_drive_that_dies_during_its_start_starves_no_neighbour(tmp_path):
    async with TimedLine(tmp_path, settings=TIMERS) as bench:
        began = bench.loop.time()
        lost, other = bench.ask(Start(frequency=30)), bench.ask(Start(frequency=30), "pump2")
        await asyncio.sleep(0.2)
        bench.line.faults[1].silent = True
        assert ((await lost).status != "done", outcome(await other)) == (True, DONE)
        await asyncio.sleep(10)
        del bench.families["pump1"]
        assert bench.longest_state_gap(began) < 3
        assert not bench.drive().snapshot.online
        assert all(bench.drive(name).tally.outages == 0 for name in bench.families)


@pytest.mark.parametrize(
    "families", [(ORDINARY * 4)[1:], ["parker-890"] * 31], ids=["mixed", "parker"]
)
@virtual
async def test_every_command_works_on_31_drives(tmp_path, families):
    async with TimedLine(tmp_path, families) as bench:
        assert await all_at_once(bench, Start(frequency=30)) == {DONE}
        commands = [SetFrequency(20), ReadParameter("acceleration_time"), Stop()]
        if "parker-890" not in families:
            commands.insert(2, SetDirection(Direction.REVERSE))
        for name in ("pump1", "pump31"):
            for command in commands:
                assert outcome(await bench.ask(command, name)) == DONE, command
            bench.sims[name].trip(3 if "parker-890" in families else None)
            assert outcome(await bench.ask(Reset(), name)) == DONE
        assert await all_at_once(bench, Stop()) == {DONE}
        assert "offline" not in bench.kinds()


@virtual
async def test_twelve_toshiba_inverters_at_9600_take_commands_at_once(tmp_path):
    others, line = {n: {"poll": None} for n in range(1, 12)}, {"baud": 9600, "reply_delay": 0.01}
    bench = SerialBench(tmp_path, others=others, line=line, bus={"baud": 9600}, poll=None)
    async with bench:
        await until(lambda: all(drive.snapshot.online for drive in bench.plant.drives.values()))
        for command in (Start(frequency=30), SetFrequency(20), Stop()):
            assert await all_at_once(bench, command) == {DONE}
        assert "offline" not in bench.kinds()


@virtual
async def test_unlisted_parameters_are_read_although_the_line_is_never_idle(tmp_path):
    async with TimedLine(tmp_path, ORDINARY[2:6]) as bench:
        await asyncio.sleep(60)
        known = [p.parameter.name for p in bench.drive().covered() if p.value is not None]
        assert len(known) > len(bench.drive().parameters)


@virtual
async def test_a_stop_that_was_kept_over_a_restart_does_not_wait_for_the_others_surveys(tmp_path):
    bench = TimedLine(tmp_path, ORDINARY * 2)
    sim = bench.sims["pump16"]
    sim.run_at(30)
    async with bench:
        bench.line.faults[16].silent = True
        assert (await bench.ask(Stop(), "pump16")).status == "unconfirmed"
        await bench.stop()
        bench.line.faults[16].silent = False
        await bench.start()
        await until(lambda: not sim.driven, seconds=2.5)
