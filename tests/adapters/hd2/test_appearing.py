"""How soon an HD2 is of use, and one whose status word shows no mode."""

import asyncio
import shutil

import pytest

from bridge.model.commands import Jog, SetDirection, SetFrequency, SetSwitch, Start, Stop
from bridge.model.readings import Direction
from tests.adapters.hd2.bench import DONE, WAYS, Hd2Bench
from tests.adapters.hd2.station import HandStation, identified
from tests.support.bench import outcome
from tests.support.virtual import virtual
from tests.support.waiting import until


def showing_no_mode(bench):
    read = bench.sim.read_inputs
    bench.sim.read_inputs = lambda: (seen := read())[:8] + bytes([seen[8] & ~0x60]) + seen[9:]
    return bench


@pytest.mark.parametrize("way", WAYS)
@virtual
async def test_its_whole_mapping_is_read_within_four_seconds(tmp_path, way):
    began = asyncio.get_running_loop().time()
    async with Hd2Bench(tmp_path, way) as bench:
        assert (bench.loop.time() - began < 4, "speed" in bench.values()) == (True, True)


@virtual
async def test_a_kept_stop_does_not_wait_for_the_mapping(tmp_path):
    async with Hd2Bench(tmp_path) as bench:
        await bench.ask(Start(frequency=20))
        bench.line.cut = True
        await bench.reaches("offline")
        assert (await bench.ask(Stop())).status == "unconfirmed"
        await bench.stop()
        bench.line.cut = False
        assert bench.word(4) & 0xFF == 1
        await bench.start()
        await until(lambda: bench.word(4) & 0xFF == 5, 2.5)


@pytest.mark.parametrize("way", WAYS)
@virtual
async def test_a_command_waits_for_the_rest_of_a_running_drives_mapping(tmp_path, way):
    async with Hd2Bench(tmp_path, way, sim={"outputs": (*[0] * 10, 1)}) as bench:
        await bench.ask(Start(frequency=20))
        await bench.restart()
        await bench.online()
        assert ("frequency" in bench.values(), "speed" in bench.values()) == (True, False)
        assert outcome(await bench.ask(SetFrequency(30))) == DONE
        assert (bench.word(15), "speed" in bench.values()) == (3000, True)


@virtual
async def test_a_card_that_wants_no_task_between_two_reads_gets_it():
    station = HandStation()
    station.parameters = dict.fromkeys(range(0x0F02, 0x0F18), 0) | {0x0F01: 3, 0x0F17: 8}
    respond, standing = station.respond, [(0, 0, 0, 0)]

    def only_from_idle(*request):
        if not (request[0] and standing[0][0]):
            standing[0] = respond(*request)
        return standing[0]

    station.respond = only_from_idle
    assert "speed" in (await identified(station)).description.readings


@virtual
async def test_a_drive_that_shows_no_mode_is_run_if_p00_01_says_communication(tmp_path):
    async with showing_no_mode(Hd2Bench(tmp_path)) as bench:
        assert bench.values()["remote"] is None
        assert outcome(await bench.ask(SetSwitch("dc_brake", True))) == ("refused", "local")
        assert outcome(await bench.ask(Start(frequency=20))) == DONE
        await bench.restart()
        await asyncio.sleep(10)
        assert (bench.sim.frequency, bench.sim.starts) == (20, 1)


@virtual
async def test_a_start_that_is_tried_in_an_unknown_mode_does_not_lie_in_wait(tmp_path):
    async with showing_no_mode(Hd2Bench(tmp_path, parameter_poll="1d")) as bench:
        await asyncio.sleep(10)
        bench.sim.set_remote(False)
        assert outcome(await bench.ask(Start())) == ("failed", "no_effect")
        await asyncio.sleep(0.2)
        bench.sim.set_remote(True)
        assert bench.sim.starts == 0
        bench.sim.keypad_start()
        await bench.reaches("running")
        assert outcome(await bench.ask(Start())) == ("refused", "local")


@virtual
async def test_a_drive_found_in_keypad_mode_is_not_tried(tmp_path):
    async with Hd2Bench(tmp_path, sim={"parameters": {"P00.01": 0}}) as bench:
        assert outcome(await bench.ask(Start())) == ("refused", "local")
        assert bench.control_words() == [0]


async def outlast_the_watchdog(bench, frequency=30):
    assert outcome(await bench.ask(Start(frequency=frequency))) == DONE
    await bench.kill()
    await asyncio.sleep(15)
    await bench.start()
    await asyncio.sleep(30)


@pytest.mark.parametrize("inputs", [(1, 2), (1,)], ids=["setpoint shown", "frequency alone"])
@virtual
async def test_a_drive_that_our_zeros_would_hold_at_0_hz_is_stopped(tmp_path, caplog, inputs):
    async with Hd2Bench(tmp_path, "dp", sim={"inputs": inputs}) as bench:
        await outlast_the_watchdog(bench)
        assert (bench.sim.running, bench.values()["state"]) == (False, "stopped")
        assert caplog.text.count("is stopped, since an outage has cleared") == 1
        assert outcome(await bench.ask(Start(frequency=20))) == DONE


@virtual
async def test_a_drive_with_a_setpoint_of_its_own_runs_on_after_an_expired_watchdog(tmp_path):
    async with Hd2Bench(tmp_path, "dp", sim={"parameters": {"P00.06": 0}}) as bench:
        await outlast_the_watchdog(bench, frequency=None)
        assert (bench.sim.frequency, bench.word(4) & 0xFF) == (50, 0)
        assert outcome(await bench.ask(SetDirection(Direction.REVERSE))) == ("refused", "not_ready")
        assert outcome(await bench.ask(Start())) == DONE
        await asyncio.sleep(10)
        assert bench.sim.frequency == 50


@virtual
async def test_a_setpoint_does_not_turn_a_drive_left_running_by_an_expired_watchdog(tmp_path):
    async with Hd2Bench(tmp_path, "dp", sim={"inputs": (5,)}) as bench:
        await outlast_the_watchdog(bench)
        assert bench.values()["state"] == "running"
        assert outcome(await bench.ask(SetFrequency(20))) == ("refused", "not_ready")
        for command in (Stop(), Start(frequency=20)):
            assert outcome(await bench.ask(command)) == DONE


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("sim", [{}, {"parameters": {"P00.06": 0}}], ids=["ours", "own setpoint"])
@virtual
async def test_a_jog_ends_though_an_outage_has_cleared_its_code(tmp_path, way, sim):
    async with Hd2Bench(tmp_path, way, sim=sim) as bench:
        assert outcome(await bench.ask(Jog(Direction.FORWARD, 2))) == DONE
        bench.line.cut = True
        await asyncio.sleep(15)
        assert bench.sim.jogging
        bench.line.cut = False
        await until(lambda: not bench.sim.running, seconds=20)
        assert bench.sim.starts == 1


@pytest.mark.parametrize("stops", [1, 50])
@virtual
async def test_a_stop_ends_a_jog_of_which_the_outputs_tell_nothing(tmp_path, stops):
    async with Hd2Bench(tmp_path, "dp", sim={"inputs": (5,)}) as bench:
        assert outcome(await bench.ask(Jog(Direction.FORWARD, 5))) == DONE
        state = bench.plant.state_dir
        await bench.kill()
        shutil.rmtree(state)
        await asyncio.sleep(15)
        await bench.start()
        await bench.reaches("running")
        for _ in range(stops):
            stop = asyncio.ensure_future(bench.ask(Stop()))
            await asyncio.sleep(0.1)
        assert not bench.sim.jogging or stops == 1
        assert outcome(await stop) == DONE
        assert not bench.sim.running


@pytest.mark.parametrize("way", WAYS)
@virtual
async def test_a_run_is_ended_by_its_own_stop_code_alone(tmp_path, way):
    async with Hd2Bench(tmp_path, way, sim={"ramp_seconds": 8}) as bench:
        assert outcome(await bench.ask(Start(frequency=50))) == DONE
        await asyncio.sleep(10)
        await bench.ask(Stop())
        await until(lambda: not bench.sim.running, seconds=20)
        assert 8 not in [word & 0xFF for word in bench.control_words()]
