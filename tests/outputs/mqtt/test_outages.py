"""Store and forward, through brokers that die, links that go silent and a bridge that is killed."""

import asyncio
import json
import re
import sqlite3
from contextlib import closing, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pytest

from bridge.model.events import Event, EventKind
from bridge.model.json_form import state_form
from bridge.model.readings import Snapshot
from bridge.model.tallies import Figure
from bridge.outputs.mqtt import MqttOutput, history_topic
from bridge.outputs.mqtt.buffer.file import Batch, BufferFile
from bridge.outputs.mqtt.buffer.spool import Spool
from bridge.outputs.mqtt.client.connection import Connection
from bridge.outputs.mqtt.sparkplug import backlog
from bridge.sim.modbus import ModbusLine, serve_tcp
from bridge.sim.parker890 import Parker890
from tests.outputs.mqtt.certificates import Authority
from tests.outputs.mqtt.eclipse import GROUP, Host
from tests.outputs.mqtt.stand_ins import STATE, Link, serving
from tests.support.mosquitto import Mosquitto, watching
from tests.support.programs import started
from tests.support.rig import config_text, running
from tests.support.waiting import free_port, until

HISTORY, BUFFER = "drives/plant/history", "drives/plant/buffer"
BOTH = {"buffer_megabytes": 10, "sparkplug": GROUP}


def records(watcher, topic=HISTORY):
    """With duplicates dropped, as the manual tells a receiver to."""
    arrived = (record for message in watcher.json(topic) for record in message)
    return list({(record["run"], record["seq"]): record for record in arrived}.values())


def frequencies(watcher):
    return [record["frequency"] for record in records(watcher) if record["kind"] == "sample"]


def historical(host, name="Frequency"):
    return [each.values[name] for each in host.heard() if each.historical and name in each.values]


async def ramp(pump, values):
    times = []
    for value in values:
        pump.poll(frequency=float(value))
        times.append(state_form(pump.snapshot)["time"])
        await asyncio.sleep(0.002)
    return times


async def test_the_first_seconds_of_a_silent_outage_are_not_lost(
    link, watcher, host, tmp_path, caplog
):
    async with serving(link.url, watcher, tmp_path, keepalive="1s", **BOTH) as pump:
        await until(lambda: host.tags())
        link.stall()
        times = await ramp(pump, range(1, 21))
        pump.tell(Event(EventKind.TRIP, datetime.now(UTC), "tripped"))
        await until(lambda: caplog.text.count("stopped answering") >= 2)
        assert b"DDATA" in link.held
        times += await ramp(pump, range(21, 41))
        await link.cut()
        link.resume()
        await until(lambda: len(frequencies(watcher)) == len(historical(host)) == 40)
        assert frequencies(watcher) == historical(host) == list(range(1, 41))
        assert [each["time"] for each in records(watcher) if each["kind"] == "sample"] == times
        assert records(watcher)[20]["message"] == "tripped"
        assert json.loads(*historical(host, "Event"))["message"] == "tripped"
        stamps = [e.metrics["Frequency"]["timestamp"] for e in host.heard("DDATA") if e.historical]
        assert stamps == [round(datetime.fromisoformat(time).timestamp() * 1000) for time in times]
        # None of it passed for the live state.
        assert {state["frequency"] for state in watcher.json(STATE)} == {25, 40}
        assert {e.values["Frequency"] for e in host.heard(device="pump1") if not e.historical} == {
            25,
            40,
        }


async def test_what_a_clogged_link_holds_up_goes_to_the_disk_before_the_link_is_given_up(
    link, host, tmp_path, monkeypatch
):
    async with serving(link.url, None, tmp_path, json_topics=False, **BOTH) as pump:
        await until(lambda: host.tags())
        with monkeypatch.context() as patch:
            patch.setattr(Connection, "writable", False)
            pump.poll(frequency=33.0)
            pump.tell(Event(EventKind.TRIP, datetime.now(UTC), "tripped"))
            file = tmp_path / "sparkplug-buffer.db"
            await until(lambda: b":33.0" in on_disk(file) and b"tripped" in on_disk(file))
        pump.poll(frequency=34.0)
        await until(lambda: host.tags()["Frequency"] == 34 and historical(host) == [33])
        assert link.connections == 1


async def test_what_sparkplug_sent_live_is_not_sent_again(
    broker, watcher, host, tmp_path, monkeypatch
):
    # What is not confirmed within the time for an exit is rightly sent again.
    monkeypatch.setattr("bridge.outputs.mqtt.output.GOODBYE_SECONDS", 80)
    for _ in range(2):
        async with serving(broker.url, None, tmp_path, json_topics=False, **BOTH) as pump:
            await until(lambda: host.tags())
            await ramp(pump, range(1, 11))
            await until(lambda: host.tags()["Frequency"] == 10)
        await until(lambda: not host.tags())
    assert historical(host) == []


async def test_the_buffer_survives_reconnects_and_restarts(link, watcher, host, tmp_path):
    link.stall()
    for first in (1, 11):
        async with serving(link.url, None, tmp_path, protocol="5", **BOTH) as pump:
            await ramp(pump, range(first, first + 10))
            await link.cut()
    link.resume()
    async with serving(link.url, watcher, tmp_path, **BOTH):
        await until(lambda: len(frequencies(watcher)) == len(historical(host)) == 20)
    assert frequencies(watcher) == historical(host) == list(range(1, 21))
    assert len({record["run"] for record in records(watcher)}) == 2


async def test_trips_by_kind_come_out_of_the_buffer_as_metrics(link, watcher, host, tmp_path):
    link.stall()
    async with serving(link.url, None, tmp_path, protocol="5", **BOTH) as pump:
        pump.description = replace(pump.description, readings=("frequency", "trips_by_kind"))
        for counts in ({}, {"brake": 1}, None):
            pump.poll(trips_by_kind=counts)
        link.resume()
        await until(lambda: historical(host, "TripsByKind/Brake") == [0, 1, None])


async def test_a_dead_drives_history_waits_for_the_primary_host_and_leaves_it_dead(
    broker, watcher, host, tmp_path, monkeypatch
):
    monkeypatch.setattr(backlog, "FIRST_POLL_SECONDS", 0)
    keys = BOTH | {"sparkplug": GROUP | {"primary_host": "scada"}}
    async with serving(broker.url, watcher, tmp_path, **keys) as pump:
        await ramp(pump, (1, 2))
        pump.snapshot = Snapshot.offline(datetime.now(UTC), tuple(pump.snapshot.values), "gone")
        pump.poll(online=False)
        # Retained, as a host sends it: the node may not have subscribed yet.
        await watcher.publish("spBv1.0/STATE/scada", {"online": True, "timestamp": 1}, retain=True)
        await until(lambda: historical(host) == [1, 2, None] and not host.tags())
    for birth in host.heard("DBIRTH", device="pump1"):
        known = {name: value for name, value in birth.values.items() if value is not None}
        assert known == {"Online": False, "State": "offline"}


async def test_sparkplug_records_of_format_1_are_sent_and_unfit_ones_counted(
    broker, host, tmp_path
):
    lines = (
        b'{"drive":"pump1","at":1900000000250,"values":{"Frequency":7.5,"Gone":1},"live":"0a"}',
        b'{"drive":"sold","at":1900000000300,"values":{"Frequency":1.0}}',
        b"\xff{",
        b'{"at":1900000000500,"event":"{}"}',
    )
    disk = BufferFile(tmp_path / "sparkplug-buffer.db", 2**20)
    disk.write([Batch(1, len(lines), b"\n".join(lines))], 0, 0)
    disk.close()
    async with serving(broker.url, None, tmp_path, json_topics=False, **BOTH):
        await until(lambda: host.tags(None).get("Buffer/Dropped") == 2)
    assert (historical(host), historical(host, "Event")) == ([7.5], ["{}"])


async def test_what_the_bound_drops_is_counted_and_published(
    link, watcher, host, tmp_path, caplog, monkeypatch
):
    spools, opened = [], Spool.opened
    monkeypatch.setattr(Spool, "opened", lambda spool: spools.append(spool) or opened(spool))
    link.stall()
    keys = BOTH | {"buffer_megabytes": 0.1, "protocol": "5"}
    async with serving(link.url, None, tmp_path, **keys) as pump:
        for value in range(3000):
            pump.poll(frequency=float(value))
        await until(lambda: caplog.text.count("is used up") == 2)
        # The last batch is saved a tick later, and could push out one that is then being sent.
        await until(lambda: not any(spool._memory or spool._open for spool in spools))
        link.resume()
        await until(lambda: 2999 in frequencies(watcher) and 2999 in historical(host))
        await until(lambda: watcher.latest(BUFFER).get("dropped") == frequencies(watcher)[0])
        await until(lambda: host.tags(None)["Buffer/Dropped"] == historical(host)[0])
        dropped = frequencies(watcher)[0] + historical(host)[0]
        assert pump._plant.figures[Figure.OUTAGE_BUFFER_DROPPED_TOTAL]() == dropped
        await until(lambda: pump._plant.figures[Figure.OUTAGE_BUFFER_MESSAGES]() == 0)
    assert frequencies(watcher) == list(range(int(frequencies(watcher)[0]), 3000))


async def test_history_that_the_access_list_turns_down_is_kept(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(history_topic, "RETRY_SECONDS", 0.05)
    acl = f"topic readwrite #\ntopic deny {HISTORY}\n"
    async with (
        Mosquitto(tmp_path, acl=acl) as strict,
        serving(strict.url, None, tmp_path, buffer_megabytes=1) as pump,
    ):
        await ramp(pump, (1, 2))
        await until(lambda: f"on {HISTORY}: not authorized" in caplog.text)
    async with (
        Mosquitto(tmp_path) as broker,
        watching(broker.port) as watcher,
        serving(broker.url, None, tmp_path, buffer_megabytes=1),
    ):
        await until(lambda: frequencies(watcher) == [1, 2])


async def test_history_is_cut_to_the_brokers_packet_size(tmp_path):
    async with (
        Mosquitto(tmp_path, config="max_packet_size 600") as broker,
        watching(broker.port) as watcher,
        serving(broker.url, watcher, tmp_path, buffer_megabytes=1) as pump,
    ):
        pump.tell(Event(EventKind.TRIP, datetime.now(UTC), "x" * 1000))
        await ramp(pump, range(50))
        await until(lambda: frequencies(watcher) == list(range(50)))
        await until(lambda: watcher.latest(BUFFER)["dropped"] == 1)


async def test_a_full_disk_stops_neither_polls_nor_a_stop(
    tmp_path, link, watcher, monkeypatch, caplog
):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    monkeypatch.setattr(BufferFile, "write", full)
    link.stall()
    config = f'[mqtt]\nurl = "{link.url}"\ncommands = "operator"\nbuffer_megabytes = 1\n'
    async with running(tmp_path, config, outputs={"mqtt": MqttOutput}) as rig:
        await until(lambda: "disk is full" in caplog.text)
        rig.sims["pump1"].run_at(20)
        await until(lambda: rig.plant.drives["pump1"].snapshot.values["frequency"] == 20)
        link.resume()
        await until(lambda: watcher.latest("drives/plant1/buffer").get("disk_error"))
        await watcher.publish("drives/plant1/pump1/command", {"command": "coast"})
        await until(lambda: watcher.latest("drives/plant1/pump1/result").get("status") == "done")
        assert not rig.sims["pump1"].running
        assert records(watcher, "drives/plant1/history")[0]["seq"] == 1


def manuals_acl():
    page = (Path(__file__).parents[3] / "docs/reference/mqtt-clients.md").read_text(
        encoding="utf-8"
    )
    return re.search(r"```text\n(user bridge\n.*?)```", page, re.DOTALL)[1]


async def test_sent_and_received_agree_when_a_broker_with_tls_and_an_acl_is_killed_under_load(
    tmp_path, eclipse, caplog
):
    authority, port = Authority(tmp_path), free_port()
    cert_file, key_file = authority.issue("bridge")
    keys = {"ca_file": authority.file, "cert_file": cert_file, "key_file": key_file}
    acl = manuals_acl().replace("plant1", "plant").replace("site1", "site")
    broker = Mosquitto(
        tmp_path, users={"historian": "secret"}, acl=acl, config=authority.listener(port)
    )
    received, by_sparkplug, sent = {}, set(), []

    async def load(pump):
        while True:
            for _ in range(4):
                sent.append(len(sent) + 100.0)
                pump.poll(frequency=sent[-1])
                await asyncio.sleep(0)
            await asyncio.sleep(0.01)

    def collect(host):
        received.update((record["seq"], record["frequency"]) for record in records(host.watcher))
        by_sparkplug.update(each.values.get("Frequency") for each in host.heard(device="pump1"))
        return min(len(received), len(by_sparkplug.intersection(sent)))

    async def one_life(link, last):
        async with broker, watching(broker.port, login=("historian", "secret"), five=True) as seen:
            host, goal = Host(seen, eclipse), len(sent) + 200
            link.resume()
            await until(lambda: collect(host) > goal)
            await seen.publish("drives/plant/pump1/command", {"command": "start"})
            if last:
                loading.cancel()
                await until(lambda: collect(host) == len(sent))
                return
            # What a broker has acknowledged dies with it, so the historian gets that first.
            link.stall()
            await seen.publish("sync", b".")
            await until(lambda: link.held)
            await broker.stop()
            await link.cut()
        collect(host)

    async with (
        Link(port) as link,
        serving(f"mqtts://127.0.0.1:{link.port}", None, tmp_path, **keys, **BOTH) as pump,
    ):
        # The link keeps the bridge out until the historian has subscribed: the broker forgets it.
        link.stall()
        loading = asyncio.create_task(load(pump))
        for last in (False, False, True):
            await one_life(link, last)
    assert list(received.items()) == list(enumerate(sent, start=1))
    assert pump.requests == []
    assert not re.search("turned down|forbids", caplog.text)


def on_disk(path):
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as db:
        return b"".join(lines for (lines,) in db.execute("SELECT lines FROM batches"))
    return b""


@pytest.mark.parametrize("outage", ["closed", "silent"])
async def test_a_bridge_that_is_killed_during_an_outage_delivers_it_after_a_restart(
    tmp_path, link, watcher, host, outage
):
    host.node = "plant1"
    sim = Parker890(ramp_seconds=0.3)
    files = [tmp_path / "state" / f"{name}-buffer.db" for name in ("mqtt", "sparkplug")]
    async with serve_tcp(ModbusLine({1: sim}), "127.0.0.1", 0, "tcp") as port:
        outputs = f'[mqtt]\nurl = "{link.url}"\nbuffer_megabytes = 5\nsparkplug.group = "site"\n'
        bus = {"type": "modbus-tcp", "host": "127.0.0.1", "port": port}
        (path := tmp_path / "plant.toml").write_text(config_text(bus, {"pump1": {}}, outputs))
        with started(tmp_path, "run", path) as bridge:
            await until(lambda: host.tags() and records(watcher, "drives/plant1/history"), 60)
            link.stall()
            if outage == "closed":
                await link.cut()
            sim.run_at(33)
            await until(lambda: all(b":33.0" in on_disk(file) for file in files))
            sim.trip(3)
            await until(lambda: all(b"has tripped" in on_disk(file) for file in files))
            bridge.process.kill()
        await link.cut()
        link.resume()
        sim.keypad_reset()
        with started(tmp_path, "run", path) as bridge:
            await until(lambda: "has tripped" in "".join(historical(host, "Event")), 60)
            await until(
                lambda: len({r["run"] for r in records(watcher, "drives/plant1/history")}) > 1
            )
            assert await bridge.end() == 0
    kept = records(watcher, "drives/plant1/history")
    first_run = [record for record in kept if record["run"] == kept[0]["run"]]
    assert first_run == kept[: len(first_run)]
    assert [record["seq"] for record in first_run] == list(range(1, len(first_run) + 1))
    assert 33 in [record.get("frequency") for record in first_run]
    assert "trip" in [record.get("event") for record in first_run]
    assert 33 in historical(host)
    live = [state["state"] for state in watcher.json("drives/plant1/pump1/state")]
    live += [each.values.get("State") for each in host.heard() if not each.historical]
    assert not {"running", "faulted"} & set(live)
