"""Drives that a reload adds, changes and removes, under a client that stays connected."""

import gc
import weakref
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

from bridge.host.config import load_config
from bridge.outputs.opcua import OpcUaOutput
from tests.outputs.opcua.clients import Client, serve, shown
from tests.outputs.opcua.events import LINK, TRIP, listen, retained, state
from tests.support.rig import POINTS, config_text, running
from tests.support.waiting import free_port, until


@asynccontextmanager
async def bridge(tmp_path):
    listen = f"127.0.0.1:{free_port()}"
    section, outputs = (
        f'[opcua]\nlisten = "{listen}"\nanonymous = "operator"\n',
        {"opcua": OpcUaOutput},
    )
    async with running(tmp_path, section, {"pump1": {}, "pump2": {}}, outputs) as rig:
        bus = {
            "type": "modbus-tcp",
            "host": "127.0.0.1",
            "port": rig.plant.config.buses["line1"].port,
        }

        async def reload(more="", **drives):
            path = tmp_path / "plant.toml"
            path.write_text(config_text(bus, drives, section + more), encoding="utf-8")
            await rig.plant.reload(load_config(path, outputs))

        yield f"opc.tcp://{listen}", rig.sims, reload


async def ends_with(seen, value):
    await until(lambda: seen.shown[-1:] == [value])


async def test_a_removed_drive_leaves_with_its_alarms_and_comes_back_whole(tmp_path, caplog):
    async with bridge(tmp_path) as (url, sims, reload), Client(url) as client:
        seen, heard = await client.watch("pump2.StateText"), await listen(client)
        sims["pump2"].trip(3)
        await heard.count(1)
        await reload(pump1={})
        await ends_with(seen, "BadNodeIdUnknown")
        await until(lambda: not heard[-1]["Retain"])
        assert heard[-1]["Message"] == "pump2 was removed from the config."
        assert await client.children("_Drives") == {"pump1"}
        assert await client.read("pump2.Alarms.Trip.ActiveState.Id") == "BadNodeIdUnknown"
        assert await client.call("pump2.Start") == "BadNodeIdUnknown"
        assert await retained(client) == []

        await reload(pump1={}, pump2={})
        await ends_with(seen, "faulted")
        assert [each["SourceName"] for each in await retained(client)] == ["pump2"]
        start = datetime.now(UTC) - timedelta(hours=1)
        history = await client.node("pump2.StateText").read_raw_history(start, return_bounds=False)
        assert [shown(each) for each in history][-3:] == ["faulted", "offline", "faulted"]
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


async def test_a_changed_drive_loses_a_reading_and_keeps_its_trip_and_held_reset(tmp_path):
    async with bridge(tmp_path) as (url, sims, reload), Client(url) as client:
        torque, code = await client.watch("pump1.Torque"), await client.watch("pump1.FaultCode")
        assert await client.write("pump1.Control.Reset", True) == "Good"
        sims["pump1"].trip(3)
        await ends_with(code, 3)
        points = {name: point for name, point in POINTS.items() if name != "torque"}
        await reload(pump1={"points": points, "run_pause": "1h"}, pump2={})
        await ends_with(torque, "BadNodeIdUnknown")
        await until(lambda: code.shown[-2:] == ["BadNoCommunication", 3])
        (trip,) = await retained(client)
        assert (trip["ConditionId"], state(trip)) == (TRIP, (True, False, True))
        assert await client.write("pump1.Control.Reset", True) == "BadRequestNotAllowed"
        assert len(await client.node("_Drives").get_children()) == 2


async def test_a_server_that_starts_while_a_drive_is_away_raises_its_alarm(tmp_path):
    async with bridge(tmp_path) as (url, sims, reload):
        async with Client(url) as client:
            heard = await listen(client)
            sims["pump1"].power_off()
            await heard.count(1)
        await reload('history = "off"\n', pump1={}, pump2={})
        async with Client(url) as client:
            assert [each["ConditionId"] for each in await retained(client)] == [LINK]


async def test_a_server_that_is_turned_on_again_shows_what_happened_while_it_was_off(tmp_path):
    listen, outputs = f"127.0.0.1:{free_port()}", {"opcua": OpcUaOutput}
    section, path = f'[opcua]\nlisten = "{listen}"\n', tmp_path / "plant.toml"
    async with running(tmp_path, section, outputs=outputs) as rig:
        text = path.read_text()
        path.write_text(text.replace(section, ""))
        await rig.plant.reload(load_config(path, outputs))
        rig.sims["pump1"].trip(3)
        await until(lambda: rig.plant.drives["pump1"].snapshot.fault)
        path.write_text(text)
        await rig.plant.reload(load_config(path, outputs))
        async with Client(f"opc.tcp://{listen}") as client:
            assert [each["ConditionId"] for each in await retained(client)] == [TRIP]
            start = datetime.now(UTC) - timedelta(hours=1)
            node = client.node("pump1.StateText")
            history = await node.read_raw_history(start, return_bounds=False)
            assert [shown(each) for each in history] == ["stopped", "faulted"]


async def test_the_nodes_that_a_reload_replaces_are_freed_though_they_are_frozen(plant, pump):
    async with serve(OpcUaOutput(listen=f"127.0.0.1:{free_port()}"), plant) as core:
        old = weakref.ref(core.nodes.drives["pump1"])
        gc.freeze()
        try:
            core.nodes.add(pump)
            assert old() is None
        finally:
            gc.unfreeze()
