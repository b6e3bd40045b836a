"""The whole way: mosquitto, the output, the real host and a simulated Parker 890."""

import asyncio
import json
from contextlib import asynccontextmanager

from bridge.outputs.mqtt import MqttOutput
from docs_tables import mqtt
from tests.support.rig import running
from tests.support.tools import need
from tests.support.waiting import until

STATUS = "drives/plant1/status"
STATE, INFO, EVENT, COMMAND, RESULT = (
    f"drives/plant1/pump1/{leaf}" for leaf in ("state", "info", "event", "command", "result")
)


@asynccontextmanager
async def bridge(tmp_path, url, watcher, keys='commands = "operator"'):
    config = f'[mqtt]\nurl = "{url}"\n{keys}\n'
    async with running(tmp_path, config, outputs={"mqtt": MqttOutput}) as rig:
        await until(lambda: watcher.payloads(STATUS) and watcher.latest(STATE).get("online"))
        yield rig


async def ask(watcher, command, **keys):
    before = len(watcher.payloads(RESULT))
    await watcher.publish(COMMAND, {"command": command, **keys})
    [result] = await until(lambda: watcher.json(RESULT)[before:])
    return result["status"], result["reason"]


async def test_a_drive_is_started_sped_up_reset_and_stopped(tmp_path, broker, watcher):
    async with bridge(tmp_path, broker.url, watcher) as rig:
        assert watcher.latest(INFO)["family"] == "parker-890"
        assert await ask(watcher, "start", frequency=20) == ("done", None)
        assert watcher.latest(STATE)["state"] == "running"
        assert await ask(watcher, "set_frequency", frequency=40) == ("done", None)
        await until(lambda: watcher.latest(STATE)["frequency"] == 40)
        rig.sims["pump1"].trip(3)
        await until(lambda: watcher.latest(STATE)["state"] == "faulted")
        assert await ask(watcher, "reset") == ("done", None)
        assert not rig.sims["pump1"].running
        assert await ask(watcher, "start") == ("done", None)
        assert await ask(watcher, "stop") == ("done", None)
        await until(lambda: watcher.latest(STATE)["state"] == "stopped")
    [trip] = [event for event in watcher.json(EVENT) if event["event"] == "trip"]
    assert trip["fault"]["code"] == 3


async def test_each_topic_has_the_qos_and_retain_flag_that_the_docs_give(tmp_path, broker, watcher):
    _, *rows = mqtt.topics()
    promised = {
        f"drives/plant1/{topic.strip('`').replace('<drive>', 'pump1')} {qos} {retained == 'yes':d}"
        for topic, retained, qos, _ in rows
        if topic not in ("`<drive>/command`", "`claim`")  # a client's, and a twin's
    }
    need("mosquitto_sub")
    listener = await asyncio.create_subprocess_exec(
        *f"mosquitto_sub -h 127.0.0.1 -p {broker.port} -V 5 -q 1 --retain-as-published".split(),
        *("-t", "#", "-T", COMMAND, "-F", "%t %q %r"),
        stdout=asyncio.subprocess.PIPE,
    )
    try:
        await watcher.publish("ready", b"1", retain=True)
        await listener.stdout.readline()
        keys, seen = 'commands = "operator"\nbuffer_megabytes = 1', set()
        async with bridge(tmp_path, broker.url, watcher, keys):
            await ask(watcher, "stop")
            while seen < promised:
                seen.add((await listener.stdout.readline()).decode().strip())
        assert seen == promised
    finally:
        listener.terminate()
        await listener.wait()


async def test_no_command_is_taken_unless_the_config_gives_a_role(tmp_path, broker, watcher):
    async with bridge(tmp_path, broker.url, watcher, keys="") as rig:
        assert await ask(watcher, "start") == ("refused", "not_permitted")
        assert not rig.sims["pump1"].writes


async def test_a_repeated_or_expired_start_does_not_start_the_motor(tmp_path, broker, watcher):
    async with bridge(tmp_path, broker.url, watcher) as rig:
        assert await ask(watcher, "start", id="a1", frequency=20) == ("done", None)
        assert await ask(watcher, "coast") == ("done", None)
        assert await ask(watcher, "start", id="a1", frequency=20) == ("done", None)
        assert await ask(watcher, "start", expires="2020-01-01T00:00:00Z") == ("refused", "expired")
        assert rig.sims["pump1"].starts == 1


async def test_a_retained_start_never_starts_the_motor(tmp_path, link, watcher):
    async with bridge(tmp_path, link.url, watcher) as rig:
        await watcher.publish(COMMAND, {"command": "start", "frequency": 20}, retain=True)
        await until(lambda: watcher.json(RESULT))
        await link.cut()
        await until(lambda: len(watcher.json(RESULT)) >= 2)
        assert {each["reason"] for each in watcher.json(RESULT)} == {"retained"}
        assert not rig.sims["pump1"].writes


async def test_with_3_1_1_a_retained_start_runs_once_and_never_again(tmp_path, link, watcher):
    keys = 'commands = "operator"\nprotocol = "3.1.1"'
    async with bridge(tmp_path, link.url, watcher, keys) as rig:
        await watcher.publish(COMMAND, {"command": "start", "frequency": 20}, retain=True)
        await until(lambda: watcher.json(RESULT))
        assert await ask(watcher, "coast") == ("done", None)
        await link.cut()
        await until(lambda: any(each["reason"] == "retained" for each in watcher.json(RESULT)))
        assert (rig.sims["pump1"].starts, rig.sims["pump1"].running) == (1, False)


async def test_a_drive_that_goes_away_has_null_readings(tmp_path, broker, watcher):
    async with bridge(tmp_path, broker.url, watcher) as rig:
        rig.line.cut = True
        await until(lambda: watcher.latest(STATE)["online"] is False)
        state = watcher.latest(STATE)
        assert (state["state"], state["frequency"], state["current"]) == ("offline", None, None)
        assert await ask(watcher, "start") == ("refused", "offline")


async def test_a_stop_behind_a_flood_overtakes_it_and_each_gets_a_result(tmp_path, link, watcher):
    async with bridge(tmp_path, link.url, watcher) as rig:
        assert await ask(watcher, "start", id="start", frequency=20) == ("done", None)
        flood = [str(count) for count in range(1000)]
        link.stall()
        for id in flood:
            command = {"id": id, "command": "set_frequency", "frequency": 10 + int(id) % 30}
            watcher.client.publish(COMMAND, json.dumps(command))
        await watcher.publish(COMMAND, {"id": "stop", "command": "coast"})
        link.resume()
        await until(lambda: len(watcher.payloads(RESULT)) >= len(flood) + 2)
        assert not rig.sims["pump1"].running
    results = watcher.json(RESULT)
    assert sorted(each["id"] for each in results) == sorted([*flood, "start", "stop"])
    before_stop = results[: [each["id"] for each in results].index("stop")]
    assert results[len(before_stop)]["status"] == "done"
    assert sum(each["status"] == "done" for each in before_stop) < len(flood) / 4


async def test_a_running_drive_is_published_offline_at_a_clean_exit(tmp_path, broker, watcher):
    async with bridge(tmp_path, broker.url, watcher):
        assert await ask(watcher, "start", frequency=20) == ("done", None)
    await until(lambda: watcher.payloads(STATUS) == [b"online", b"offline"])
    assert (watcher.latest(STATE)["state"], watcher.latest(STATE)["frequency"]) == ("offline", None)


async def test_counters_are_in_the_state_and_the_info(tmp_path, broker, watcher):
    async with bridge(tmp_path, broker.url, watcher) as rig:
        rig.sims["pump1"].trip(3)
        await until(lambda: watcher.latest(STATE)["trips_by_kind"] == {"overcurrent": 1})
        assert (watcher.latest(STATE)["trips"], watcher.latest(STATE)["starts"]) == (1, 0)
        assert watcher.latest(INFO)["units"]["running_hours"] == "h"
    await until(lambda: not watcher.latest(STATE)["online"])
    assert watcher.latest(STATE)["trips"] == 1
