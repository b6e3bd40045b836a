"""A stop or a heartbeat for an area or the whole bridge, through every output."""

import contextlib
import json
from dataclasses import dataclass

import aiohttp
import pytest
from asyncua import ua

from tests.outputs.channels import OUTPUTS
from tests.outputs.mqtt.eclipse import Host, eclipse_codec, metric
from tests.outputs.opcua.clients import Client, ours, variant
from tests.outputs.web.served import PASSWORD, write_users
from tests.support.bench import audit_entries
from tests.support.mosquitto import Mosquitto, watching
from tests.support.rig import running, table
from tests.support.waiting import free_port, until

AREAS = {"p1": "north/st.1", "p2": "north", "p3": "northeast", "p4": ""}
INSIDE = {"north/st.1": ["p1"], "north": ["p1", "p2"], "": list(AREAS)}


@dataclass
class Station:
    rig: object
    host: Host
    opcua: Client
    browser: aiohttp.ClientSession

    async def run_all(self):
        for sim in self.rig.sims.values():
            sim.run_at(20)
        await until(
            lambda: {d.snapshot.state for d in self.rig.plant.drives.values()} == {"running"}
        )

    async def stopped(self, names):
        drives = self.rig.plant.drives
        await until(lambda: all(drives[name].snapshot.state == "stopped" for name in names))
        assert [name for name, sim in self.rig.sims.items() if not sim.running] == names

    async def publish(self, base, keys):
        watcher = self.host.watcher
        before = len(watcher.payloads(f"{base}/result"))
        await watcher.publish(f"{base}/command", keys)
        return (await until(lambda: watcher.json(f"{base}/result")[before:]))[0]

    async def post(self, path, keys):
        async with self.browser.post(path, json=keys) as reply:
            return reply.status, await reply.json()

    async def ncmd(self, *metrics):
        before = len(self.host.told("Result"))
        await self.host.send("NCMD", *metrics)
        await until(lambda: any("area" in each for each in self.host.told("Result")[before:]))
        return self.host.told("Result")[before:]


@contextlib.asynccontextmanager
async def station(folder, before=None, own=None, **mqtt):
    async with contextlib.AsyncExitStack() as stack:
        enter = stack.enter_async_context
        broker = await enter(Mosquitto(folder))
        watcher = await enter(watching(broker.port))
        host = Host(watcher, stack.enter_context(eclipse_codec()), "plant1")
        if before:
            await before(host)
        opcua, http = (f"127.0.0.1:{free_port()}" for _ in range(2))
        write_users(folder, {"otto": "operator"})
        outputs = (
            table("opcua", {"listen": opcua, "anonymous": "operator"})
            + table("http", {"listen": http})
            + table("mqtt", {"url": broker.url, "commands": "operator"} | mqtt)
            + table("mqtt.sparkplug", {"group": "site"})
        )
        keys = {"poll": "200ms", "command_timeout": "20s"}
        drives = {
            name: keys | {"area": area} | (own or {}).get(name, {}) for name, area in AREAS.items()
        }
        rig = await enter(running(folder, outputs, drives, OUTPUTS, ramp_seconds=0.05))
        await until(lambda: b"online" in watcher.payloads("drives/plant1/status"))
        await until(lambda: any("/NBIRTH/" in each.topic for each in watcher.messages))
        login = aiohttp.encode_basic_auth("otto", PASSWORD)
        browser = aiohttp.ClientSession(f"http://{http}", headers={"Authorization": login})
        yield Station(rig, host, await enter(Client(f"opc.tcp://{opcua}")), await enter(browser))


def _each(result):
    return result["status"], {name: own["status"] for name, own in result["drives"].items()}


async def by_json(site, area):
    return _each(await site.publish("drives/plant1/_all", {"command": "stop", "area": area}))


async def by_http(site, area):
    path = f"/api/areas/{area}/command" if area else "/api/command"
    code, result = await site.post(path, {"command": "stop"})
    assert code == 200
    return _each(result)


def _from_sparkplug(results):
    return results[-1]["status"], {each["drive"]: each["status"] for each in results[:-1]}


async def by_sparkplug_tag(site, area):
    name = f"Areas/{area}/Control/Stop" if area else "Control/Stop"
    return _from_sparkplug(await site.ncmd(metric(name, True), metric("Control/Coast", False)))


async def by_sparkplug_json(site, area):
    text = json.dumps({"command": "stop", "area": area})
    return _from_sparkplug(await site.ncmd(metric("Control/Command", text)))


async def _object(site, area):
    path = ["Areas", *area.split("/")] if area else ["Bridge"]
    return await site.opcua.nodes.objects.get_child([f"2:{level}" for level in path])


async def _from_opcua(site, area):
    overall = await (await (await _object(site, area)).get_child("2:LastResult")).read_value()
    count = len(INSIDE[area])
    assert f"{count} of {count} drives are known to have stopped" in overall
    told = {n: await site.opcua.get_node(ours(f"{n}.LastResult")).read_value() for n in AREAS}
    return "done", {name: "done" for name, text in told.items() if text}


async def by_method(site, area):
    await (await _object(site, area)).call_method("2:Stop")
    return await _from_opcua(site, area)


async def by_tag(site, area):
    tag = await (await _object(site, area)).get_child(["2:Control", "2:Stop"])
    await tag.write_value(False)
    assert all(sim.running for sim in site.rig.sims.values())
    await tag.write_value(True)
    assert await tag.read_value() is False
    return await _from_opcua(site, area)


@pytest.mark.parametrize(
    "way", [by_json, by_http, by_sparkplug_tag, by_sparkplug_json, by_method, by_tag]
)
async def test_a_stop_reaches_the_drives_of_its_area_and_no_others(tmp_path, way):
    async with station(tmp_path) as site:
        for area, names in INSIDE.items():
            await site.run_all()
            assert await way(site, area) == ("done", dict.fromkeys(names, "done"))
            await site.stopped(names)
        entries = await audit_entries(site.rig.plant, None, 100)
        overall = [each["area"] for each in entries if each["kind"] == "area_command"]
        assert overall[::-1] == list(INSIDE)
        assert sum(each["kind"] == "command" for each in entries) == 7


async def test_with_a_template_each_area_has_a_topic(tmp_path):
    async with station(tmp_path, drive_topic="acme/{area}/{drive}") as site:
        await site.run_all()
        await site.host.watcher.publish("acme/_all/command", {"command": "stop", "bridge": "other"})
        outside = await site.publish("acme/north/_all", {"command": "stop", "area": ""})
        assert outside["reason"] == "malformed"
        await site.stopped([])
        for area, names in INSIDE.items():
            result = await site.publish(f"acme/{area}/_all".replace("//", "/"), {"command": "stop"})
            assert (result["area"], result["bridge"]) == (area, "plant1")
            await site.stopped(names)


async def test_a_heartbeat_reaches_the_supervised_drives_of_its_area_and_no_others(tmp_path):
    supervised = {"supervision": {"timeout": "1h", "action": "stop"}}
    own = {"p1": supervised, "p2": supervised | {"control": "off"}, "p3": supervised}
    beat = {"command": "heartbeat"}
    async with station(tmp_path, own=own) as site:
        drives, heard = site.rig.plant.drives, []
        for name in ("p1", "p3"):
            drives[name].gate.supervisor.heard = lambda r, n=name, **_: heard.append((n, r.origin))

        async def reaches(sending, output):
            result = await sending
            await until(lambda: heard)
            assert [(name, origin.split()[0]) for name, origin in heard] == [("p1", output)]
            heard.clear()
            return result

        north = beat | {"area": "north"}
        result = await reaches(site.publish("drives/plant1/_all", north), "mqtt")
        assert _each(result) == ("done", {"p1": "done"})
        assert "0 of 1 drives are known to count" in result["message"]  # no source runs it
        await site.publish("drives/plant1/_all", north | {"source": "scada1"})
        assert heard.pop() == ("p1", "mqtt scada1")
        assert (await reaches(site.post("/api/areas/north/command", beat), "http"))[0] == 200
        for each in (
            metric("Areas/north/Control/Heartbeat", False),
            metric("Areas/north/Control/Heartbeat", 7),
            metric("Control/Command", json.dumps(north)),
        ):
            await reaches(site.host.send("NCMD", each), "sparkplug")
        folder = await _object(site, "north")
        await reaches(folder.call_method("2:Heartbeat"), "opcua")
        tag = await folder.get_child(["2:Control", "2:Heartbeat"])
        for value in (0, 7, False, 2.5):
            await reaches(tag.write_value(variant(value)), "opcua")
        assert await (await folder.get_child("2:LastResult")).read_value() == ""
        assert not site.host.told("Result")
        assert _each((await site.post("/api/command", beat))[1])[1].keys() == {"p1", "p3"}
        assert (await site.post("/api/areas/nort/command", beat))[0] == 404
        entries = await audit_entries(site.rig.plant, None, 100)
        assert not [each for each in entries if "command" in each]


async def test_a_start_is_not_taken_for_an_area(tmp_path):
    async with station(tmp_path) as site:
        start = {"command": "start", "id": "1"}
        results = [
            await site.publish("drives/plant1/_all", start),
            (await site.post("/api/areas/north/command", start))[1],
            *await site.ncmd(metric("Control/Command", json.dumps(start))),
        ]
        assert [each["reason"] for each in results] == ["unsupported"] * 3
        with pytest.raises(ua.uaerrors.BadMethodInvalid):
            await (await _object(site, "north")).call_method(ours("_DriveType.Start"))
        assert not any(sim.starts for sim in site.rig.sims.values())


async def test_a_misspelt_area_stops_nothing(tmp_path):
    async with station(tmp_path) as site:
        await site.run_all()
        for keys in ({"area": "nort"}, {"aera": "north"}, {"area": None}):
            result = await site.publish("drives/plant1/_all", {"command": "stop"} | keys)
            assert result["status"] == "refused"
        assert (await site.post("/api/areas/nort/command", {"command": "stop"}))[0] == 404
        assert (await site.post("/api/areas/%20/command", {"command": "stop"}))[0] == 400
        (result,) = await site.ncmd(metric("Areas/nort/Control/Stop", True))
        assert result["reason"] == "unknown_drive"
        await site.stopped([])


async def test_a_retained_stop_is_not_run_when_it_is_replayed(tmp_path):
    async def retain(host):
        await host.watcher.publish("drives/plant1/_all/command", {"command": "stop"}, retain=True)
        await host.send("NCMD", metric("Control/Stop", True), retain=True)

    async with station(tmp_path, retain) as site:
        entries = await audit_entries(site.rig.plant, None, 100)
        assert [(e["kind"], e["reason"]) for e in entries] == [("area_command", "retained")] * 2


async def test_an_areas_stop_cancels_a_start_in_the_same_request(tmp_path):
    async with station(tmp_path) as site:
        tags = [ours("_Areas/north#Control.Stop"), ours("p1.Control.Run")]
        true = ua.DataValue(variant(True))
        codes = await site.opcua.uaclient.write_attributes(tags, [true, true])
        assert [code.is_good() for code in codes] == [True, False]
        assert site.rig.sims["p1"].starts == 0
