"""Each family behind a simulated gateway, through the real host."""

import asyncio

import pytest

from bridge.model.commands import Start, Status, Stop
from tests.support.profibus import DpBench, station_3
from tests.support.virtual import virtual
from tests.support.waiting import until

each_family = pytest.mark.parametrize("family", ["imo-hd2", "icc-pbdp-110", "toshiba-tospbdp001"])


def plant(folder, family, diagnostics=False, **keys):
    """The bench, and the drive that is pump1."""
    device, drive, own = station_3(family)
    drives = {"pump1": own | keys}
    inputs, outputs = device.sizes
    place = {"input_offset": 1, "input_bytes": inputs, "output_offset": 1, "output_bytes": outputs}
    if diagnostics:
        place |= {"diagnostics_offset": 50, "diagnostics_bytes": 4}
    return DpBench(folder, {3: device}, drives, "gateway", {"stations": {3: place}}), drive


async def start(bench):
    result = await bench.ask(Start(frequency=30))
    assert result.status is Status.DONE, result


@each_family
@virtual
async def test_a_gateway_that_serves_a_lost_stations_last_data_means_offline(tmp_path, family):
    bench, drive = plant(tmp_path, family)
    async with bench:
        await start(bench)
        await until(lambda: bench.values()["frequency"] == 30)
        bench.line.faults[3].silent = True
        await until(lambda: not bench.drive().snapshot.online, seconds=1)
        assert any(bench.gateway.input_image)
        assert "station 3 is not in the live list" in bench.drive().snapshot.offline_reason
        assert bench.values().get("frequency") is None
        assert not any(bench.gateway.output_image)
        drive.keypad_stop()
        await until(lambda: not drive.running)
        bench.line.faults[3].silent = False
        await bench.reaches("stopped")
        await asyncio.sleep(10)
        assert (drive.starts, drive.running) == (1, False)


@each_family
@virtual
async def test_a_restart_of_the_bridge_leaves_a_running_drive_running(tmp_path, family):
    bench, drive = plant(tmp_path, family)
    async with bench:
        await start(bench)
        await bench.stop()
        await asyncio.sleep(30)
        await bench.start()
        await bench.reaches("running")
        await asyncio.sleep(5)
        assert (drive.starts, drive.frequency) == (1, 30)
        assert (await bench.ask(Stop())).status is Status.DONE
        await until(lambda: not drive.running)


@pytest.mark.parametrize("family", ["imo-hd2", "icc-pbdp-110"])
@virtual
async def test_a_trip_between_two_polls_does_not_leave_a_run_bit_standing(tmp_path, family):
    bench, drive = plant(tmp_path, family, diagnostics=True, poll="1min")
    async with bench:
        await start(bench)
        await asyncio.sleep(5)
        drive.trip(3)
        await asyncio.sleep(0.5)
        drive.keypad_reset()
        await asyncio.sleep(10)
        assert (drive.starts, drive.running) == (1, False)


@each_family
@virtual
async def test_a_stop_asked_while_the_gateway_is_cut_off_arrives_on_its_return(tmp_path, family):
    bench, drive = plant(tmp_path, family)
    async with bench:
        await start(bench)
        bench.modbus.cut = True
        await bench.reaches("offline")
        assert (await bench.ask(Stop())).status is Status.UNCONFIRMED
        assert drive.running
        bench.modbus.cut = False
        await until(lambda: not drive.running)
        assert drive.starts == 1


@each_family
@virtual
async def test_a_gateway_that_restarts_starts_nothing(tmp_path, family):
    bench, drive = plant(tmp_path, family)
    async with bench:
        await start(bench)
        bench.gateway.power_off()
        await bench.reaches("offline")
        drive.keypad_stop()
        await until(lambda: not drive.running)
        bench.gateway.power_on()
        await bench.online()
        await asyncio.sleep(10)
        assert (drive.starts, drive.running) == (1, False)
