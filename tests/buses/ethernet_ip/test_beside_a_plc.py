"""Nothing is written to a drive that a PLC owns, and watching it opens no connection."""

import asyncio

import pytest

from bridge.cli.sections import read_config
from bridge.commissioning.doctor import examine
from bridge.model.commands import Reset, SetDirection, SetFrequency, Start, Stop, WriteParameter
from bridge.model.readings import Direction
from bridge.sim.ethernet_ip.device import NO_CONNECTION
from tests.support.bench import outcome
from tests.support.ethernet_ip import SIMULATORS, CipBench
from tests.support.virtual import virtual
from tests.support.waiting import until

RUN1, IDENTITY_STATUS = (0x29, 1, 3), (1, 1, 5)
OWNED, RUNS, IDLE, LOST = 0x0061, 0x0060, 0x0070, 0x0020


@pytest.mark.parametrize("family", SIMULATORS)
@virtual
async def test_watching_only_gets_attributes_over_one_session(tmp_path, family):
    bench, services = CipBench(tmp_path, family, control="off"), set()
    handle = bench.sim.handle
    bench.sim.handle = lambda request: services.add(request[0]) or handle(request)
    bench.sim.status = OWNED
    bench.sim.run_at(30)
    async with bench:
        await asyncio.sleep(12)
        assert (bench.values()["state"], bench.values()["frequency"]) == ("running", 30)
    assert (services, bench.line.sessions) == ({0x0E}, 1)


@pytest.mark.parametrize("status", [OWNED, 0x0001, RUNS, IDLE, LOST])
@virtual
async def test_each_command_is_refused_and_works_once_the_plc_has_gone(tmp_path, status):
    async with CipBench(tmp_path) as bench:
        bench.sim.status = status  # since the last poll
        write = WriteParameter("acceleration_time", 3, persist=True)
        for command in (Start(frequency=20), Start(), SetFrequency(10), write):
            result = await bench.ask(command)
            assert outcome(result) == ("refused", "local"), result.message
            assert "A PLC" in result.message
        await bench.ask(SetDirection(Direction.FORWARD))
        await asyncio.sleep(3)
        assert not bench.sim.writes
        bench.sim.status = NO_CONNECTION
        await asyncio.sleep(3)
        assert not bench.sim.starts
        assert (await bench.ask(Start(frequency=20))).status == "done"


@virtual
async def test_a_plcs_run_command_is_not_withdrawn_which_would_restart_the_motor(tmp_path):
    async with CipBench(tmp_path) as bench:
        sim = bench.sim

        async def plc(seconds):
            for _ in range(100 * seconds):
                sim.plc_cycle(run=True, hz=30)
                await asyncio.sleep(0.01)

        await plc(2)
        sim.trip()
        await plc(2)
        reset = bench.ask(Reset())
        await plc(12)
        assert reset.result().status == "refused"
        sim.keypad_reset()
        await plc(3)
        assert (sim.starts, sim.running, list(sim.writes)) == (1, False, [])


@virtual
async def test_it_is_not_remote_while_a_plc_owns_it_and_runs_on_when_that_ends(tmp_path):
    async with CipBench(tmp_path) as bench:
        assert bench.values()["remote"] is True
        bench.sim.plc_cycle(run=True, hz=30)
        await bench.reaches("running")
        await until(lambda: bench.values()["remote"] is False)
        bench.sim.status = NO_CONNECTION
        await until(lambda: bench.values()["remote"])
        await asyncio.sleep(3)
        assert (bench.sim.motor.driven, list(bench.sim.writes)) == (True, [])


@virtual
async def test_a_stop_says_why_it_waits_and_arrives_when_the_plc_lets_go(tmp_path):
    async with CipBench(tmp_path) as bench:
        bench.sim.plc_cycle(run=True, hz=30)
        await bench.reaches("running")
        result = await bench.ask(Stop())
        assert result.status != "done"
        assert "A PLC owns the drive" in result.message
        assert (bench.sim.motor.driven, list(bench.sim.writes)) == (True, [])
        assert bench.values()["stop_pending"]
        await bench.restart()
        bench.sim.status = LOST
        await until(lambda: not bench.sim.motor.driven)


@pytest.mark.parametrize("direction", Direction)
@pytest.mark.parametrize("status", [RUNS, IDLE, LOST])
@virtual
async def test_a_connection_that_does_not_own_the_drive_bars_no_stop(tmp_path, status, direction):
    async with CipBench(tmp_path) as bench:
        assert (await bench.ask(Start(frequency=20, direction=direction))).status == "done"
        bench.sim.status = status
        result = await bench.ask(Stop())
        assert (result.status, bench.sim.motor.driven) == ("done", False), result.message


@virtual
async def test_a_drive_that_does_not_say_who_owns_it_takes_only_stops(tmp_path):
    bench = CipBench(tmp_path)
    bench.sim.lacks.add(IDENTITY_STATUS)
    bench.sim.run_at(20)
    async with bench:
        assert outcome(await bench.ask(SetFrequency(10))) == ("refused", "local")
        assert (await bench.ask(Stop())).status == "done"


@virtual
async def test_both_run_bits_are_left_alone_since_clearing_one_is_a_start(tmp_path):
    bench = CipBench(tmp_path)
    bench.sim.bits |= {"Run1": 1, "Run2": 1}
    async with bench:
        assert (await bench.ask(Start(frequency=20))).status == "refused"
        await bench.ask(Stop())
        await asyncio.sleep(3)
        assert not bench.sim.starts


@virtual
async def test_doctor_names_the_plc(tmp_path):
    bench = CipBench(tmp_path)
    bench.sim.plc_cycle(run=True, hz=30)
    (report,) = await examine(read_config(bench.path))
    assert any("A PLC owns the drive" in finding.cause for finding in report.all_findings)
    assert not bench.sim.writes
