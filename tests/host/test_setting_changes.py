"""A change to `control` or a limit is an event, and is in the audit log."""

import json

import pytest

from bridge.cli.sections import OUTPUTS
from bridge.host.config import load_config
from bridge.model.json_form import event_form
from tests.support.bench import RTU, ParkerBench, audit_entries
from tests.support.mosquitto import Mosquitto, watching
from tests.support.rig import config_text, running, table
from tests.support.virtual import virtual
from tests.support.waiting import until

CONTROL = 'control = "keep-running"'


def edit(bench, old, new):
    assert old in bench.path.read_text()
    bench.path.write_text(bench.path.read_text().replace(old, new))


async def reload(bench, old, new):
    edit(bench, old, new)
    await bench.plant.reload(load_config(bench.path, {}))


async def logged(bench):
    entries = await audit_entries(bench.plant, None, 100)
    return [(e["drive"], e["origin"], e["changes"]) for e in entries if e["kind"] == "config"]


@pytest.mark.parametrize(
    ("line", "key", "old", "new"),
    [
        ("enabled = false", "enabled", True, False),
        ("min_frequency = 25", "min_frequency", 0, 25),
        ("allow_reverse = false", "allow_reverse", True, False),
        ('min_off_time = "1min"', "min_off_time", 0, 60),
        ("max_starts_per_hour = 6", "max_starts_per_hour", None, 6),
    ],
)
@virtual
async def test_a_reload_reports_a_key_that_comes_and_goes(tmp_path, line, key, old, new):
    async with ParkerBench(tmp_path) as bench:
        await reload(bench, CONTROL, f"{CONTROL}\n{line}")
        await reload(bench, line, "")
        came, went = ([{"key": key, "old": a, "new": b}] for a, b in ((old, new), (new, old)))
        forms = [event_form(each) for each in bench.events if each.kind == "config_changed"]
        assert [form["changes"] for form in forms] == [came, went]
        assert await logged(bench) == [("pump1", "reload", went), ("pump1", "reload", came)]


@virtual
async def test_a_first_start_a_restart_a_rename_and_another_key_report_nothing(tmp_path):
    async with ParkerBench(tmp_path, min_off_time="1min") as bench:
        await bench.restart()
        await reload(bench, "pump1", "p101")
        await reload(bench, "address = 1", "address = 2")
        await reload(bench, "100ms", "200ms")
        await reload(bench, "1min", "60s")
        assert await logged(bench) == []


@virtual
async def test_a_drive_that_takes_the_place_of_another_is_not_called_removed(tmp_path):
    async with ParkerBench(tmp_path, others={"pump2": {"max_frequency": 40}}) as bench:
        before = bench.path.read_text()
        for text in (config_text(RTU, {"pump1": {"address": 2, "max_frequency": 45}}), before):
            bench.path.write_text(text)
            await bench.plant.reload(load_config(bench.path, {}))
        entries = await audit_entries(bench.plant, None, 100)
        said = [each["message"] for each in reversed(entries) if each["kind"] == "config"]
        assert [each.partition(": ")[0] for each in said] == [
            "pump1 takes the place of pump2, and has a new config",
            "The former pump1, at address 1 on line.invalid:4001, is removed from the config.",
            "pump1 is added at address 1 on line.invalid:4001",
            "pump2 takes the place of pump1, and has a new config",
        ]


@virtual
async def test_a_change_while_the_bridge_is_down_is_reported_once_under_the_new_name(tmp_path):
    async with ParkerBench(tmp_path) as bench:
        await bench.stop()
        edit(bench, "keep-running", "off")
        edit(bench, "pump1", "p101")
        await bench.start()
        await bench.restart()
        change = {"key": "control", "old": "keep-running", "new": "off"}
        assert await logged(bench) == [("p101", "restart", [change])]


@virtual
async def test_a_drive_that_is_replaced_by_another_is_logged_as_removed_and_added(tmp_path):
    async with ParkerBench(tmp_path) as bench:
        edit(bench, "pump1", "pump2")
        await reload(bench, "address = 1", "address = 2")
        removed, added = await audit_entries(bench.plant, None, 2)
        assert removed["message"] == "pump1 is removed from the config."
        assert added["message"].startswith('pump2 is added: control from "off" to "keep-running"')
        assert "commanded_by" not in added["message"]


async def test_a_change_that_is_found_at_the_start_reaches_the_broker(tmp_path):
    async with running(tmp_path):
        pass
    async with Mosquitto(tmp_path) as broker, watching(broker.port) as watcher:
        mqtt = table("mqtt", {"url": broker.url})
        async with running(tmp_path, mqtt, {"pump1": {"write_parameters": False}}, OUTPUTS):
            found = await until(
                lambda: [m.payload for m in watcher.messages if b"config_changed" in m.payload]
            )
    change = {"key": "write_parameters", "old": True, "new": False}
    assert json.loads(found[0])["changes"] == [change]
