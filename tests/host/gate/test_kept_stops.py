"""A kept stop belongs to a place on a line (rule 5), and is promised only once saved (rule 13)."""

import asyncio
import errno
import json
import os

import pytest

from bridge.host.config import load_config
from bridge.model.commands import Jog, Lock, Start, Stop, Unlock
from bridge.model.readings import Direction
from tests.support.bench import PORT, RTU, ParkerBench, outcome
from tests.support.damage import DAMAGES
from tests.support.fake_family import install_fake
from tests.support.rig import config_text
from tests.support.virtual import virtual
from tests.support.waiting import until

AT_1, AT_2 = ({"poll": "100ms", "address": address} for address in (1, 2))
BOTH = {"pump1": AT_1, "pump2": AT_2}


def two(folder):
    bench = ParkerBench(folder, others={"pump2": {}})
    for sim in bench.sims.values():
        sim.run_at(20)
    bench.away = False
    bench.intercept(lambda pdu, handle: None if bench.away else handle(pdu))
    return bench


async def keep_a_stop(bench):
    """For pump1, which stays away until `bring_back`."""
    bench.away = True
    await bench.reaches("offline")
    assert "is kept" in (await bench.ask(Stop())).message


async def bring_back(bench):
    """Whether the drives at addresses 1 and 2 then run."""
    bench.away = False
    await asyncio.sleep(30)
    return [sim.running for sim in bench.sims.values()]


async def edit(bench, how, drives, bus=RTU):
    if how != "reload":
        await (bench.kill() if how == "kill" else bench.stop())
    bench.path.write_text(config_text(bus, drives))
    await (bench.plant.reload(load_config(bench.path, {})) if how == "reload" else bench.start())
    await asyncio.sleep(5)


def fill_the_disk(monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)


EDITS = {
    "swapped": [{"pump1": AT_2, "pump2": AT_1}],
    "control off and on": [BOTH | {"pump1": AT_1 | {"control": "off"}}, BOTH],
    "removed and renamed": [{"pump2": AT_2}, {"pump2": AT_2, "new": AT_1}],
    "readdressed and put back": [{"pump1": AT_2}, BOTH],
}


@pytest.mark.parametrize("how", ["reload", "restart", "kill"])
@pytest.mark.parametrize("edits", EDITS)
@virtual
async def test_rule_5_a_kept_stop_reaches_the_same_place(tmp_path, edits, how):
    async with two(tmp_path) as bench:
        await keep_a_stop(bench)
        for drives in EDITS[edits]:
            await edit(bench, how, drives)
        assert await bring_back(bench) == [False, True]


@virtual
async def test_rule_5_a_stop_for_a_place_that_is_not_commanded_is_logged(tmp_path, caplog):
    async with two(tmp_path) as bench:
        await keep_a_stop(bench)
        await edit(bench, "restart", {"pump2": AT_2})
        assert f"A stop is kept for address 1 on line.invalid:{PORT} (pump1)" in caplog.text


@pytest.mark.parametrize("how", ["reload", "restart"])
@virtual
async def test_rule_5_a_kept_stop_follows_a_line_that_gets_a_new_port(tmp_path, how):
    async with two(tmp_path) as bench:
        await keep_a_stop(bench)
        bench.loop.servers[PORT + 1] = bench.loop.servers.pop(PORT)
        await edit(bench, how, BOTH, RTU | {"port": f"socket://line.invalid:{PORT + 1}"})
        assert await bring_back(bench) == [False, True]


def renamed(*ports):
    """A config in which no name or line is as before. Each line has both addresses."""
    return "".join(
        config_text(
            RTU | {"port": f"socket://line.invalid:{port}"}, {f"a{port}": AT_1, f"b{port}": AT_2}
        )
        .replace("line1", f"bus{port}")
        .partition("[buses")[2]
        .join(("[buses", ""))
        for port in ports
    )


@pytest.mark.parametrize("how", ["reload", "restart"])
@pytest.mark.parametrize("new_lines", [1, 2])
@virtual
async def test_a_stop_and_a_lock_outlast_new_names_on_a_new_line(tmp_path, how, new_lines):
    async with two(tmp_path) as bench:
        await bench.ask(Lock("new seal"))
        await keep_a_stop(bench)
        bench.loop.servers[PORT + 1] = bench.loop.servers.pop(PORT)
        ports = range(PORT + 1, PORT + 1 + new_lines)
        bench.path.write_text(bench.path.read_text().partition("[buses")[0] + renamed(*ports))
        await (
            bench.plant.reload(load_config(bench.path, {})) if how == "reload" else bench.restart()
        )
        # Any of several may be the locked motor, but they are not all stopped on that guess.
        assert await bring_back(bench) == [new_lines > 1, True]
        locked = [name for name in bench.plant.drives if bench.values(name)["locked"]]
        assert locked == [f"a{port}" for port in ports]

        for name in locked:
            await bench.ask(Unlock(), name)
        bench.sim.run_at(20)
        await bench.restart()
        assert await bring_back(bench) == [True, True]
        assert not any(bench.values(name)["locked"] for name in locked)


@virtual
async def test_rule_5_a_watched_drive_that_is_seen_to_stand_is_owed_no_stop(tmp_path):
    async with two(tmp_path) as bench:
        await keep_a_stop(bench)
        await edit(bench, "reload", BOTH | {"pump1": AT_1 | {"control": "off"}})
        assert await bring_back(bench) == [True, True]
        bench.sim.power_cycle()
        await bench.reaches("stopped")
        bench.sim.run_at(20)
        await edit(bench, "restart", BOTH)
        assert bench.sim.running


@virtual
async def test_a_stop_that_the_first_release_kept_by_name_is_kept_by_place(tmp_path):
    bench = two(tmp_path)
    bench.away = True
    (tmp_path / "state").mkdir()
    released = {"version": 1, "drives": {"pump1": {"owed_stop": "stop"}}}
    (tmp_path / "state" / "state.json").write_text(json.dumps(released))
    await bench.start()
    await asyncio.sleep(1)
    await edit(bench, "kill", {"pump1": AT_2, "pump2": AT_1})
    assert await bring_back(bench) == [False, True]
    await bench.stop()


@pytest.mark.parametrize("damage", DAMAGES)
@virtual
async def test_a_kept_stop_outlives_damage_to_its_file(tmp_path, damage):
    async with two(tmp_path) as bench:
        await keep_a_stop(bench)
        await bench.kill()
        damage(tmp_path / "state" / "state.json")
        await bench.start()
        assert await bring_back(bench) == [False, True]


@virtual
async def test_rule_13_a_stop_that_could_not_be_saved_is_not_called_kept(tmp_path, monkeypatch):
    async with two(tmp_path) as bench:
        bench.away = True
        await bench.reaches("offline")
        with monkeypatch.context() as patch:
            fill_the_disk(patch)
            for _ in range(2):
                result = await bench.ask(Stop())
                assert outcome(result) == ("unconfirmed", "offline")
                assert "kept" not in result.message
                assert "No space left on device" in result.message
        assert "is kept" in (await bench.ask(Stop())).message
        await edit(bench, "kill", BOTH)
        assert await bring_back(bench) == [False, True]


@virtual
async def test_rule_13_a_stop_that_could_not_be_saved_is_still_made(tmp_path, monkeypatch):
    async with two(tmp_path) as bench:
        bench.away = True
        await bench.reaches("offline")
        fill_the_disk(monkeypatch)
        await bench.ask(Stop())
        await edit(bench, "reload", {"new": AT_1, "pump2": AT_2})
        assert await bring_back(bench) == [False, True]
        assert outcome(await bench.ask(Start(), "new")) == ("done", None)


@virtual
async def test_rule_13_an_empty_file_carries_a_stop_through_crashes_on_a_full_disk(
    tmp_path, monkeypatch
):
    async with two(tmp_path) as bench:
        bench.away = True
        await bench.reaches("offline")
        with monkeypatch.context() as patch:
            fill_the_disk(patch)
            await bench.ask(Stop())
            await edit(bench, "kill", BOTH)
            await edit(bench, "kill", {"pump2": AT_2})
        await edit(bench, "kill", {"new": AT_1, "pump2": AT_2})
        assert await bring_back(bench) == [False, True]
        assert not list(tmp_path.rglob("stops.unsaved-*"))


@virtual
async def test_rule_13_an_unsaved_stop_that_was_made_is_not_made_again(tmp_path, monkeypatch):
    async with two(tmp_path) as bench:
        bench.away = True
        await bench.reaches("offline")
        fill_the_disk(monkeypatch)
        await bench.ask(Stop())
        assert await bring_back(bench) == [False, True]
        assert outcome(await bench.ask(Start())) == ("done", None)
        await edit(bench, "kill", BOTH)
        assert await bring_back(bench) == [True, True]


@virtual
async def test_rule_13_a_stop_is_not_called_kept_while_a_slow_disk_saves_it(tmp_path, monkeypatch):
    async def slow_disk(function, *arguments):
        await asyncio.sleep(5)
        return function(*arguments)

    async with two(tmp_path) as bench:
        bench.away = True
        await bench.reaches("offline")
        monkeypatch.setattr(asyncio, "to_thread", slow_disk)
        assert "kept" not in (await bench.ask(Stop())).message


@virtual
async def test_rule_13_a_jog_does_not_begin_until_its_stop_is_saved(tmp_path, monkeypatch):
    adapter, keys = install_fake(monkeypatch)
    async with ParkerBench(tmp_path, **keys) as bench:
        with monkeypatch.context() as patch:
            fill_the_disk(patch)
            result = await bench.ask(Jog(Direction.FORWARD, 3))
        assert (result.status, adapter.actions) == ("refused", [])
        assert "No space left on device" in result.message
        assert (await bench.ask(Jog(Direction.FORWARD, 3))).status == "done"
        await bench.kill()
        adapter.running = True  # the fake family heard the exit that a kill does not have
        await bench.start()
        await until(lambda: not adapter.running)


@virtual
async def test_a_stop_that_gets_no_reply_outlives_a_crash_before_the_drive_is_offline(tmp_path):
    async with two(tmp_path) as bench:
        bench.away = True
        bench.ask(Stop())
        await asyncio.sleep(0.15)
        assert bench.drive().snapshot.online
        await edit(bench, "kill", BOTH)
        assert await bring_back(bench) == [False, True]


@virtual
async def test_a_stop_that_the_drive_takes_at_once_does_not_wear_the_disk(tmp_path):
    async with two(tmp_path) as bench:
        assert outcome(await bench.ask(Stop())) == ("done", None)
        assert not (bench.plant.state_dir / "state.json").exists()


@pytest.mark.parametrize("how", ["reload", "restart"])
@virtual
async def test_a_stop_that_was_sent_to_a_mistyped_address_reaches_its_drive_once(tmp_path, how):
    async with two(tmp_path) as bench:
        await edit(bench, how, BOTH | {"pump1": AT_1 | {"address": 11}})
        assert "is kept" in (await bench.ask(Stop())).message
        await edit(bench, how, BOTH)
        assert await bring_back(bench) == [False, True]
        assert outcome(await bench.ask(Start(frequency=20))) == ("done", None)
        await edit(bench, how, BOTH | {"pump2": AT_2 | {"poll": "200ms"}})
        assert await bring_back(bench) == [True, True]


@pytest.mark.parametrize("reloaded", [False, True])
@virtual
async def test_stop_on_exit_is_kept_for_an_offline_drive_that_was_running(tmp_path, reloaded):
    drives = BOTH | {"pump1": AT_1 | {"control": "stop-on-exit"}}
    async with two(tmp_path) as bench:
        await edit(bench, "reload", drives)
        bench.away = True
        await bench.reaches("offline")
        if reloaded:
            await edit(bench, "reload", drives | {"pump1": drives["pump1"] | {"poll": "200ms"}})
        await edit(bench, "restart", drives)
        assert await bring_back(bench) == [False, True]


@virtual
async def test_giving_up_the_control_of_a_running_motor_is_warned_of(tmp_path, caplog):
    async with two(tmp_path) as bench:
        await edit(bench, "reload", BOTH | {"pump1": AT_1 | {"control": "off"}})
        assert "pump1 is only watched while it runs" in caplog.text


@pytest.mark.parametrize("control", ["keep-running", "stop-on-exit"])
@pytest.mark.parametrize(
    ("name", "keys", "warning"),
    [
        ("pump1", {"address": 2}, "given another place"),
        ("other", {"address": 2}, "removed"),
        ("other", {"address": 1, "control": "off"}, "only watched"),
        ("other", {"address": 1}, None),
    ],
)
@virtual
async def test_a_motor_that_a_reload_leaves_running_is_warned_of(
    tmp_path, caplog, control, name, keys, warning
):
    async with ParkerBench(tmp_path, control=control) as bench:
        await bench.online()
        assert (await bench.ask(Start(20))).status == "done"
        bench.path.write_text(config_text(RTU, {name: {"control": control} | keys}))
        await bench.plant.reload(load_config(bench.path, {}))
        await asyncio.sleep(20)
        warnings = [each.partition(".")[0] for each in caplog.messages if "while it runs" in each]
        left = warning and bench.sim.running
        assert warnings == ([f"pump1 is {warning} while it runs"] if left else [])
        assert bench.sim.running is (control == "keep-running" or keys["address"] == 1)
