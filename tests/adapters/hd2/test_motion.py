"""Commands and failures, through the host, against the simulated drive."""

import asyncio

import pytest

from bridge.model.commands import (
    Jog,
    Reset,
    SetDirection,
    SetSwitch,
    Start,
    Stop,
    StopMode,
)
from bridge.model.contract import LinkError
from bridge.model.readings import Direction
from bridge.sim.hd2 import Hd2
from tests.adapters.hd2.bench import DONE, WAYS, Hd2Bench
from tests.adapters.hd2.station import FAULTY, FORWARD, STOPPED, HandStation, identified, image
from tests.support.bench import outcome
from tests.support.profibus import DpBench
from tests.support.virtual import virtual
from tests.support.waiting import until

each_way = pytest.mark.parametrize("way", WAYS)


@each_way
@virtual
async def test_a_direction_is_remembered_while_stopped_and_changed_while_running(tmp_path, way):
    async with Hd2Bench(tmp_path, way) as bench:
        assert outcome(await bench.ask(SetDirection(Direction.REVERSE))) == DONE
        assert (bench.sim.starts, bench.values()["direction"]) == (0, "reverse")
        await bench.ask(Start(frequency=20))
        await until(lambda: bench.sim.frequency == -20)
        assert outcome(await bench.ask(SetDirection(Direction.FORWARD))) == DONE
        await until(lambda: bench.sim.frequency == 20)
        assert (bench.control_words(), bench.sim.starts) == ([0, 2, 1], 1)


@each_way
@virtual
async def test_a_reverse_run_is_adopted_and_kept_through_a_stop(tmp_path, way):
    async with Hd2Bench(tmp_path, way, sim={"signed": True}) as bench:
        await bench.ask(Start(Direction.REVERSE, 20))
        await bench.restart()
        await until(lambda: bench.values().get("frequency") == 20)
        await bench.ask(Stop())
        assert outcome(await bench.ask(Start())) == DONE
        assert bench.control_words() == [0, 2, 5, 2]


@each_way
@virtual
async def test_a_jog_ends_with_its_own_stop_code(tmp_path, way):
    async with Hd2Bench(tmp_path, way) as bench:
        assert outcome(await bench.ask(Jog(Direction.REVERSE, 2))) == DONE
        assert bench.sim.jogging
        await bench.reaches("stopped")
        assert bench.control_words() == [0, 4, 8]


@virtual
async def test_a_jog_that_a_killed_bridge_left_is_ended_before_anything_else(tmp_path):
    async with Hd2Bench(tmp_path) as bench:
        await bench.ask(Jog(Direction.FORWARD, 60))
        await bench.kill()
        await bench.start()
        await until(lambda: bench.word(4) & 0xFF == 8)
        assert not bench.drive().snapshot.online


@virtual
async def test_it_coasts(tmp_path):
    async with Hd2Bench(tmp_path) as bench:
        await bench.ask(Start(frequency=20))
        assert outcome(await bench.ask(Stop(StopMode.COAST))) == DONE
        assert bench.control_words() == [0, 1, 6]


@each_way
@virtual
async def test_a_reset_goes_back_to_stop(tmp_path, way):
    async with Hd2Bench(tmp_path, way) as bench:
        await bench.ask(Start(frequency=20))
        bench.sim.trip(4)
        await bench.reaches("faulted")
        assert outcome(await bench.ask(Reset())) == DONE
        assert bench.control_words() == [0, 1, 5, 7, 5]


@pytest.mark.parametrize("cancelled", [False, True])
@virtual
async def test_a_reset_that_does_not_work_is_not_left_standing(cancelled):
    station = HandStation(image(FAULTY))
    reset = asyncio.create_task((await identified(station)).command(Reset()))
    await until(lambda: station.outputs == image(7))
    if cancelled:
        reset.cancel()
    await asyncio.wait([reset])
    assert station.outputs == image(5)


@each_way
@pytest.mark.parametrize("event", ["trip", "poff", "local"])
@virtual
async def test_a_run_code_is_gone_before_any_poll_could_see_why(tmp_path, way, event):
    async with Hd2Bench(tmp_path, way, poll="1h") as bench:
        await bench.ask(Start(frequency=20))
        sim = bench.sim
        begin, end = {
            "trip": (lambda: sim.trip(4), sim.keypad_reset),
            "poff": (lambda: sim.set_poff(True), lambda: sim.set_poff(False)),
            "local": (lambda: sim.set_remote(False), lambda: sim.set_remote(True)),
        }[event]
        begin()
        await asyncio.sleep(1)
        assert bench.word(4) & 0xFF == 5
        end()
        await asyncio.sleep(10)
        assert (sim.running, sim.starts) == (False, 1)


@each_way
@virtual
async def test_the_heartbeat_does_not_restart_a_drive_stopped_at_its_keypad(tmp_path, way):
    async with Hd2Bench(tmp_path, way) as bench:
        await bench.ask(Start(frequency=20))
        bench.sim.keypad_stop()
        await asyncio.sleep(10)
        assert (bench.sim.running, bench.sim.starts, bench.word(4) & 0xFF) == (False, 1, 5)


@pytest.mark.parametrize("switch", ["dc_brake", "pre_excitation"])
@pytest.mark.parametrize("end", ["stop", "trip"])
@virtual
async def test_what_energises_the_motor_does_not_outlive_a_stop_or_a_trip(tmp_path, switch, end):
    async with Hd2Bench(tmp_path) as bench:
        assert outcome(await bench.ask(SetSwitch(switch, True))) == DONE
        await asyncio.sleep(5)
        assert bench.values()[switch] is True
        if end == "stop":
            assert outcome(await bench.ask(Stop())) == DONE
        else:
            bench.sim.trip(4)
            await bench.reaches("faulted")
            assert outcome(await bench.ask(SetSwitch(switch, True))) == ("refused", "faulted")
        await until(lambda: not bench.values()[switch], 0.5)
        assert bench.word(4) & 0x6000 == 0


@virtual
async def test_a_pre_excited_drive_is_shown_as_live_and_can_be_started(tmp_path):
    async with Hd2Bench(tmp_path) as bench:
        await bench.ask(SetSwitch("pre_excitation", True))
        await bench.reaches("running")
        assert outcome(await bench.ask(Start(frequency=20))) == DONE
        await until(lambda: bench.sim.frequency == 20)


@virtual
async def test_a_brake_that_a_stop_overtakes_is_not_set(tmp_path):
    for milliseconds in range(0, 60, 3):
        async with Hd2Bench(tmp_path) as bench:
            brake = bench.ask(SetSwitch("dc_brake", True))
            await asyncio.sleep(milliseconds / 1000)
            await asyncio.gather(bench.ask(Stop()), brake)
            await asyncio.sleep(1)
            assert bench.control_words()[-1] == 5


@virtual
async def test_the_motor_is_changed_only_at_a_standstill(tmp_path):
    async with Hd2Bench(tmp_path) as bench:
        assert outcome(await bench.ask(SetSwitch("motor_group", 1))) == DONE
        await bench.ask(Start(frequency=20))
        assert outcome(await bench.ask(SetSwitch("motor_group", 0))) == ("refused", "busy")
        assert outcome(await bench.ask(SetSwitch("torque_mode", True))) == DONE
        assert (bench.sim.torque_mode, bench.values()["control_word"]) == (True, 0x0A01)


@virtual
async def test_a_stop_that_missed_the_drive_goes_before_the_reading_of_p15():
    station = HandStation(image(FORWARD))
    station.outputs = image(1)
    drive = await identified(station)
    station.away = True
    with pytest.raises(LinkError):
        await drive.command(Stop())
    station.away, station.sent = False, []
    await drive.identify()
    assert station.sent[:2] == [image(1), image(5)]


@virtual
async def test_a_run_code_found_lying_in_wait_goes_before_the_reading_of_p15():
    station = HandStation(image(STOPPED))
    station.outputs = image(1)
    await identified(station)
    assert station.sent[:2] == [image(1), image(5)]


@virtual
async def test_a_run_code_is_not_restored_after_the_watchdog_has_expired(tmp_path):
    async with Hd2Bench(tmp_path) as bench:
        await bench.ask(Start(frequency=20))
        await bench.stop()
        await asyncio.sleep(30)
        await bench.start()
        await bench.online()
        assert (bench.control_words(), bench.values()["run_request"]) == ([0, 1, 0, 5], False)
        assert outcome(await bench.ask(Stop())) == DONE


@each_way
@virtual
async def test_with_control_off_no_bit_of_the_control_word_or_a_reference_is_set(tmp_path, way):
    async with Hd2Bench(tmp_path, way, control="off") as bench:
        bench.sim.keypad_start()
        await bench.reaches("running")
        bench.sim.trip(4)
        await asyncio.sleep(40)
        assert not any(b"".join(sent[8:] for sent in bench.sent))


@each_way
@pytest.mark.parametrize("heartbeat", ["echo", "pulse", "none"])
@pytest.mark.parametrize("control", ["off", "keep-running"])
@virtual
async def test_a_still_drive_stays_online_and_a_frozen_one_does_not(
    tmp_path, way, heartbeat, control
):
    async with Hd2Bench(tmp_path, way, sim={"heartbeat": heartbeat}, control=control) as bench:
        bench.snapshots.clear()
        await asyncio.sleep(20)
        assert bench.snapshots == []
        bench.sim.set_frozen(True)
        await asyncio.sleep(3.5)
        assert not bench.drive().snapshot.online
        await asyncio.sleep(20)
        assert "frozen" in bench.drive().snapshot.offline_reason
        assert bench.kinds().count("online") == 1
        bench.sim.set_frozen(False)
        await bench.online()


@pytest.mark.parametrize(("heartbeat", "bits"), [(True, {0, 0x80}), (False, {0})])
@virtual
async def test_the_heartbeat_beats_unless_it_is_turned_off(tmp_path, heartbeat, bits):
    async with Hd2Bench(tmp_path, heartbeat=heartbeat) as bench:
        await asyncio.sleep(5)
        assert {sent[8] for sent in bench.sent} == bits


@each_way
@virtual
async def test_a_frozen_drive_loses_its_run_code_and_stays_offline_for_a_new_bridge(tmp_path, way):
    async with Hd2Bench(tmp_path, way) as bench:
        await bench.ask(Start(frequency=20))
        bench.sim.set_frozen(True)
        await until(lambda: bench.word(4) & 0xFF == 5)
        if way == "gateway":
            await bench.restart()
        await asyncio.sleep(10)
        assert not bench.drive().snapshot.online


@virtual
async def test_a_drive_that_never_answers_a_request_is_online_on_our_own_line():
    station = HandStation()
    station.respond = None
    drive = await identified(station)
    await asyncio.sleep(60)
    assert (await drive.poll())["state"] == "stopped"


@virtual
async def test_still_drives_on_a_slow_line_stay_online(tmp_path):
    clock = asyncio.get_running_loop().time
    sims = {address: Hd2(clock=clock, address=address) for address in range(3, 13)}
    keys = {"family": "imo-hd2", "control": "off", "inputs": ["frequency"], "outputs": []}
    async with DpBench(tmp_path, sims, {f"p{a}": keys | {"address": a} for a in sims}) as bench:
        await until(lambda: all(drive.snapshot.online for drive in bench.plant.drives.values()))
        bench.events.clear()
        await asyncio.sleep(45)
        assert bench.kinds() == []
