"""The master and the tap under the real host and adapters, with simulated drives."""

import asyncio

import pytest

from bridge.model.commands import Reason, Start, Status, Stop
from bridge.model.readings import State
from bridge.sim.profibus import Plc
from tests.support.profibus import DpBench, station_3
from tests.support.virtual import virtual
from tests.support.waiting import until

FAMILIES = pytest.mark.parametrize("family", ["icc-pbdp-110", "imo-hd2"])


def bench_of(folder, family="icc-pbdp-110", way="dp", **keys):
    """The bench, and the simulated drive."""
    device, drive, own = station_3(family)
    return DpBench(folder, {3: device}, {"pump1": own | keys}, way), drive


async def start(bench):
    assert (await bench.ask(Start(frequency=30))).status is Status.DONE
    await until(lambda: bench.values()["frequency"] == 30)


async def offline(bench, words):
    await until(lambda: words in (bench.drive().snapshot.offline_reason or ""))


@FAMILIES
@pytest.mark.parametrize("end", ["stop", "kill"])
@virtual
async def test_a_restart_under_a_running_drive_neither_stops_nor_jolts_it(tmp_path, family, end):
    bench, drive = bench_of(tmp_path, family)
    async with bench:
        await start(bench)
        await getattr(bench, end)()
        await asyncio.sleep(5)
        await bench.start()
        for _ in range(300):
            await asyncio.sleep(0.05)
            assert (drive.running, drive.frequency) == (True, 30)
        assert (drive.starts, bench.slaves[3].parameterisations) == (1, 1)
        assert (await bench.ask(Stop())).status is Status.DONE


@FAMILIES
@virtual
async def test_after_the_watchdog_has_run_out_no_run_command_is_restored(tmp_path, family):
    bench, drive = bench_of(tmp_path, family)
    async with bench:
        await start(bench)
        await bench.stop()
        await asyncio.sleep(30)
        await bench.start()
        await bench.online()
        await asyncio.sleep(5)
        assert (bench.values()["run_request"], drive.starts) == (False, 1)
        assert bench.slaves[3].watchdog_expiries == 1


@FAMILIES
@virtual
async def test_a_stop_during_an_outage_is_delivered_when_the_station_returns(tmp_path, family):
    bench, drive = bench_of(tmp_path, family)
    async with bench:
        await start(bench)
        bench.line.cut = True
        await bench.reaches(State.OFFLINE)
        assert (await bench.ask(Stop())).status is Status.UNCONFIRMED
        bench.line.cut = False
        await until(lambda: not drive.running)
        assert bench.slaves[3].watchdog_expiries == 0


@virtual
async def test_a_config_fault_is_the_offline_reason(tmp_path):
    bench, _ = bench_of(tmp_path, "imo-hd2", config=[0x77, 0x77])
    await bench.start()
    await offline(bench, "station 3 reports a config fault. It was sent [0x77, 0x77], and has [")
    await bench.stop()
    assert bench.slaves[3].exchanges == 0


@virtual
async def test_another_master_is_the_offline_reason_and_a_start_is_refused(tmp_path):
    bench, _ = bench_of(tmp_path)
    async with bench:
        with Plc(bench.line):
            await offline(bench, "another master, at address 1")
            assert (await bench.ask(Start())).reason is Reason.OFFLINE
        await bench.online()


@pytest.mark.parametrize("way", ["dp", "tap"])
@virtual
async def test_stray_bytes_take_no_drive_offline_but_a_dead_station_does(tmp_path, way):
    bench, _ = bench_of(tmp_path, way=way)
    bench.line.stray = b"\x00\xff"
    async with bench:
        await asyncio.sleep(10)
        assert all(snapshot.online for _, snapshot in bench.snapshots)
        bench.line.faults[3].silent = True
        await until(lambda: not bench.drive().snapshot.online, seconds=2)
        assert bench.values().get("frequency") is None


@virtual
async def test_a_tap_refuses_commands_and_sends_nothing(tmp_path):
    bench, _ = bench_of(tmp_path, way="tap", control="off", write_parameters=False)
    async with bench:
        assert (await bench.ask(Stop())).status is Status.REFUSED
        await asyncio.sleep(5)
    assert bench.line.written == 0
