"""Backing up and restoring simulated drives."""

import asyncio
import json

import pytest

from bridge.cli.params import actions
from bridge.model.commands import Start, Stop
from bridge.sim.parker890 import Point
from bridge.sim.parker890.points import ACCEL_TIME
from tests.adapters.hd2.bench import Hd2Bench
from tests.support.bench import ParkerBench
from tests.support.kits.manuals import KITS
from tests.support.virtual import virtual
from tests.support.waiting import until

DECEL_TIME, LEVEL = Point("float32", pref="100.03"), Point("uint16", 21, scale=0.1)
PARKER = {
    "sim": {"parameters": [DECEL_TIME, LEVEL]},
    "parameter_ranges": ["100.03..100.04:real"],
    "parameters": {"level": {"register": 21, "type": "uint16", "scale": 0.1, "unit": "m"}},
}
# In an order that the keypad takes. The factory's limits bar the family's own order.
TOSHIBA = {0x0012: 3000, 0x0011: 4000, 0x0013: 500, 0x0009: 75, 0x0601: 120, 0x0803: 30}
HD2 = {"P00.04": 4000, "P00.03": 4500, "P00.05": 500, "P00.11": 75, "P02.05": 99, "P15.25": 600}
SET_UP = {
    "parker-890 rtu": {ACCEL_TIME: 7.3, DECEL_TIME: 1.234, LEVEL: 2.5},
    "icc-pbdp-110 dp": TOSHIBA,
    "toshiba-tospbdp001 dp": TOSHIBA,
    "imo-hd2 dp": HD2,
}


def hd2(folder, settings=HD2, **keys):
    bench = Hd2Bench(folder, **keys)
    for name, value in settings.items():
        bench.sim.keypad_set(name, value)
    return bench


def written(bench):
    return [name for name, _ in bench.sim.writes if "." in name]


async def backed_up(params, bench):
    file = bench.path.with_name("pump1.toml")
    assert (await params(bench, "backup", file)).code == 0
    return file


@pytest.mark.parametrize(
    ("kit", "name", "running"),
    [
        ("parker-890 rtu", "a.toml", True),
        ("parker-890 rtu", "a.csv", False),
        ("icc-pbdp-110 dp", "a.csv", False),
        ("toshiba-tospbdp001 dp", "a.toml", True),
        ("imo-hd2 dp", "a.toml", False),
        ("imo-hd2 dp", "a.csv", True),
    ],
)
@virtual
async def test_after_a_factory_reset_and_a_restore_the_diff_is_empty(
    tmp_path, params, kit, name, running
):
    bench = KITS[kit].bench(tmp_path, **(PARKER if "parker" in kit else {}))
    for parameter, value in SET_UP[kit].items():
        bench.sim.keypad_set(parameter, value)
    file = tmp_path / name
    async with bench:
        if not running:
            await bench.stop()
        assert (await params(bench, "backup", file, "--stopped")).code == 0
        bench.sim.factory_reset()
        before = await params(bench, "diff", file, "--stopped")
        assert before.code == 1
        assert len(before.out.splitlines()) > len(SET_UP[kit])
        restored = await params(bench, "restore", file, "--yes", "--force", "--stopped")
        assert restored.code == 0, restored
        if "parker" in kit:
            assert "Save them at the keypad" in restored.out
        else:
            bench.sim.power_cycle()
            await asyncio.sleep(5)
            assert {p: bench.sim.parameter(p) for p in SET_UP[kit]} == SET_UP[kit]
        after = await params(bench, "diff", file, "--stopped")
        assert (after.code, after.out, bench.sim.starts) == (0, "", 0)
        assert ("No bridge runs" in after.err) is not running


@virtual
async def test_it_writes_only_what_differs_and_guarded_settings_last_and_by_force(tmp_path, params):
    async with hd2(tmp_path) as bench:
        file = await backed_up(params, bench)
        file.write_text(
            file.read_text().replace('"P15.01" = { value = 3', '"P15.01" = { value = 4')
        )
        for name, value in {"P00.05": 0, "P02.05": 50, "P00.11": 10}.items():
            bench.sim.keypad_set(name, value)
        said = await params(bench, "restore", file, "--yes")
        assert (said.code, written(bench)) == (0, ["P00.11", "P02.05"])
        assert "2 left alone without --force" in said.out
        bench.sim.keypad_set("P08.06", 100)
        assert (await params(bench, "restore", file, "--yes", "--force")).code == 0
        assert written(bench)[2:] == ["P08.06", "P00.05", "P15.01"]


@virtual
async def test_limits_that_depend_on_each_other_are_restored_up_and_down(tmp_path, params):
    low = {"P00.04": 1000, "P00.03": 1200, "P00.05": 800}
    high = {"P00.03": 9000, "P00.04": 8000, "P00.05": 7000}
    async with hd2(tmp_path, low) as bench:
        for name in ("P02.02", "P08.06"):
            bench.sim.keypad_set(name, 1000)
        await params(bench, "backup", tmp_path / "low.toml")
        for name, value in high.items():
            bench.sim.keypad_set(name, value)
        await params(bench, "backup", tmp_path / "high.toml")
        for file, wanted in (("low.toml", low), ("high.toml", high)):
            assert (await params(bench, "restore", tmp_path / file, "--yes", "--force")).code == 0
            assert {name: bench.sim.parameter(name) for name in wanted} == wanted


@virtual
async def test_nothing_is_written_unless_the_plan_is_agreed_to(tmp_path, params, monkeypatch):
    async def no(question):
        return False

    monkeypatch.setattr(actions, "agrees", no)
    async with hd2(tmp_path) as bench:
        file = await backed_up(params, bench)
        bench.sim.keypad_set("P00.11", 10)
        for flags, code in (((), 1), (("--dry-run",), 0)):
            said = await params(bench, "restore", file, *flags)
            assert "P00.11  acceleration_time  1.0 s  ->  7.5 s" in said.out
            assert (said.code, written(bench)) == (code, [])


@virtual
async def test_a_running_drive_another_family_and_a_read_only_drive_are_refused(tmp_path, params):
    async with hd2(tmp_path) as bench:
        file = await backed_up(params, bench)
        bench.sim.keypad_set("P00.11", 10)
        await bench.ask(Start(frequency=20))
        said = await params(bench, "restore", file, "--yes")
        assert (said.code, said.err) == (1, "pump1 is running. Stop it first. Nothing was written.")
        await bench.ask(Stop())
        await bench.reaches("stopped")
        bench.path.write_text(
            bench.path.read_text().replace("parameters = true", "parameters = false")
        )
        await bench.restart()
        assert "write_parameters = true" in (await params(bench, "restore", file, "--yes")).err
        file.write_text(file.read_text().replace("imo-hd2", "parker-890"))
        said = await params(bench, "restore", file, "--yes")
        assert (said.code, written(bench)) == (2, [])
        assert 'from the family "parker-890"' in said.err


@pytest.mark.parametrize("cause", ["start", "power cut"])
@virtual
async def test_a_restore_that_is_cut_off_can_be_run_again(tmp_path, params, cause):
    async with hd2(tmp_path, poll="10s") as bench:
        bench.sim.keypad_set("P00.06", 0)  # a setpoint of its own, or our zeros would stop it
        file = await backed_up(params, bench)
        for name, value in {"P00.11": 10, "P00.12": 10, "P08.06": 100}.items():
            bench.sim.keypad_set(name, value)
        restoring = asyncio.create_task(params(bench, "restore", file, "--yes"))
        await until(lambda: written(bench), seconds=60)
        bench.sim.run_at(20) if cause == "start" else bench.sim.power_off()
        said = await restoring
        assert (said.code, written(bench)) == (1, ["P00.11"])
        assert "run it again" in said.err
        assert "P08.06" in said.out.split("Not restored:")[1]
        bench.sim.power_cycle()
        await bench.restart()
        assert (await params(bench, "restore", file, "--yes")).code == 0
        in_doubt = ["P00.11"] if cause == "power cut" else []
        assert written(bench) == ["P00.11", *in_doubt, "P00.12", "P08.06"]


@virtual
async def test_what_fails_is_listed_and_the_rest_is_restored(tmp_path, params):
    keys = {"parameter_ranges": ["P00.10"], "eeprom_writes_per_day": 1}
    async with hd2(tmp_path, **keys) as bench:
        file = await backed_up(params, bench)
        assert (await params(bench, "set", "P02.03", 1400, "--persist")).code == 0
        for name, value in {"P00.10": 100, "P00.11": 10, "P00.12": 10}.items():
            bench.sim.keypad_set(name, value)
        bench.sim.ignore_writes.add("P00.11")
        said = await params(bench, "restore", file, "--yes", "--force")
        failed = said.out.split("Not restored:")[1]
        assert (said.code, bench.sim.parameter("P00.12")) == (1, 20)
        assert "took the write, yet P00.11 is 1.0 s" in failed
        assert "Set it at the keypad" in failed
        assert "EEPROM writes for the day" in failed
        assert written(bench) == ["P02.03", "P00.11", "P00.12"]


@virtual
async def test_a_value_that_is_right_only_in_ram_is_stored_even_by_a_later_command(
    tmp_path, params
):
    bench = KITS["icc-pbdp-110 dp"].bench(tmp_path)
    assert (await params(bench, "set", "acc", 7.5, "--stopped")).code == 0
    await params(bench, "backup", tmp_path / "a.toml", "--stopped")
    assert bench.sim.parameter(0x0009, saved=True) != 75
    assert (await params(bench, "restore", tmp_path / "a.toml", "--yes", "--stopped")).code == 0
    assert (bench.sim.parameter(0x0009, saved=True), bench.sim.eeprom_writes) == (75, 1)


@virtual
async def test_writes_pass_the_gate_and_are_audited_with_who(tmp_path, params, monkeypatch):
    monkeypatch.setenv("SUDO_USER", "alice")
    bench = ParkerBench(tmp_path, **PARKER)
    assert (await params(bench, "set", "100.03", "2,5")).out == "100.03 is 2.5. It was 0.0.\n"
    assert (await params(bench, "get", "100.02..100.03")).out.split()[-2:] == ["100.03", "2.5"]
    assert (await params(bench, "set", "95.05", 0x047F, "--force")).code == 1
    assert (await params(bench, "set", "level", -1)).code == 2
    assert (await params(bench, "get", "levle")).code == 2
    lines = (tmp_path / "state" / "audit.jsonl").read_text().splitlines()
    assert [(e["origin"], e["new"], e["reason"]) for e in map(json.loads, lines)] == [
        ("cli alice", 2.5, None),
        ("cli alice", None, "protected"),
        ("cli alice", None, "out_of_range"),
    ]


@virtual
async def test_a_spare_in_the_other_word_order_gets_no_garbled_value(tmp_path, params):
    async with ParkerBench(tmp_path) as bench:
        bench.sim.keypad_set(ACCEL_TIME, 7.3)
        file = await backed_up(params, bench)
    async with ParkerBench(tmp_path, sim={"word_order": "low-first"}) as spare:
        for words in (("restore", file, "--yes"), ("set", "100.02", "7.3")):
            said = await params(spare, *words)
            assert (said.code, 'word_order = "low-first"' in said.out + said.err) == (1, True), said
        assert spare.sim.writes == []
