"""Disturbances for the stop-delay trial: a plant of 1,000 drives, its reloads, HTTP and MQTT."""

import asyncio
import json
import os
import signal
import sys
import time
from datetime import UTC, datetime

import aiohttp

from benchmarks.speed.mqtt_clients import broker, paho_client
from benchmarks.speed.processes import RIG_CORES, Failed, Program, free_port
from bridge.host.trips.folder import TripFolder
from bridge.host.users.file import User, UsersFile
from bridge.host.users.passwords import hashed
from bridge.model.commands import Role
from bridge.model.readings import Fault, FaultKind
from bridge.model.recordings import Recording, Trend

_PER_BUS = 10
_LOGIN = {"user": "engineer", "password": "a benchmark's"}
_NESTED = b'{"a":[' + b"{}," * 21_000 + b"{}]}"
_REFUSED = b'{"command": "set_frequency", "frequency": 999}'
# The path, the number of clients that each ask three times, what they post, and the answer.
_REQUESTS = {
    "all drives": ("/api/drives", 5, None, 200),
    "metrics": ("/metrics", 2, None, 200),
    "the audit log": ("/api/audit?limit=1000", 5, None, 200),
    "a search of the audit log": ("/api/audit?drive=nobody", 5, None, 200),
    "2,000 parameters": ("/api/drives/fast/parameters", 5, None, 200),
    "a trend": ("/api/drives/fast/recent", 5, None, 200),
    "a trip's CSV": ("/api/trips/fast/1.csv", 5, None, 200),
    "logins": ("/api/login", 10, json.dumps(_LOGIN), 200),
    "nested commands": ("/api/drives/d0/command", 20, _NESTED, 400),
    "a flood of commands": ("/api/drives/d0/command", 50, _REFUSED, 409),
    "a flood of reads": ("/api/drives/d0", 100, None, 200),
}


def _drives(count):
    """Profile drives, and one that is polled fast and covers many parameters."""
    text = f'[buses.fast]\ntype = "modbus-tcp"\nhost = "127.0.0.1"\nport = {free_port()}\n'
    text += '[drives.fast]\nfamily = "yaskawa"\nbus = "fast"\naddress = 1\npoll = "20ms"\n'
    text += 'drift_poll = "off"\nparameter_ranges = ["0x1000..0x17CF"]\n'
    ports = set()
    while len(ports) < count // _PER_BUS:
        ports.add(free_port())
    for bus, port in enumerate(ports):
        text += f'[buses.p{bus}]\ntype = "modbus-tcp"\nhost = "127.0.0.1"\nport = {port}\n'
        for address in range(1, _PER_BUS + 1):
            text += (
                f'[drives.p{bus}-{address}]\nbus = "p{bus}"\naddress = {address}\n'
                f'family = "{"abb-acs" if address % 2 else "danfoss-fc"}"\n'
                'poll = "10s"\ndrift_poll = "off"\nmax_frequency = 50\n'
            )
    return text


def _fill(state, rows):
    """A user, a long audit log, and a trip as recorded at 100 polls a second."""
    user = User(role=Role.ENGINEER, password_hash=hashed(_LOGIN["password"]))
    UsersFile(state / "users.json").write({_LOGIN["user"]: user})
    line = json.dumps({"version": 1, "kind": "command", "drive": "d0", "message": "x" * 300})
    (state / "audit.1.jsonl").write_text(f"{line}\n" * 10 * rows)
    now, seconds = datetime.now(UTC), [row / 100 for row in range(rows)]
    values = {"state": ["running"] * rows} | {f"reading{n}": seconds for n in range(20)}
    recording = Recording(
        drive="fast",
        number=1,
        time=now,
        fault=Fault(1, "Trip", FaultKind.UNKNOWN),
        family="yaskawa",
        description="",
        units={},
        trend=Trend(time=now, seconds=seconds, values=values),
        events=[],
    )
    TripFolder(state).write("fast", 1, recording)


async def _until(site, condition, what):
    await asyncio.to_thread(site.bridge.wait_for, condition, what)


def _logged(site, words):
    return (site.folder / "drivebridge.log").read_text(errors="replace").count(words)


async def _reload(site, text):
    before = _logged(site, "Reloaded")
    (site.folder / "bench.toml").write_text(text)
    os.kill(site.bridge.pid, signal.SIGHUP)
    await _until(
        site, lambda: _logged(site, "Reloaded") > before or _logged(site, "was rejected"), "reload"
    )
    if _logged(site, "Reloaded") == before:
        log = (site.folder / "drivebridge.log").read_text(errors="replace")
        raise Failed(f"a reload was rejected: {log.partition('ERROR')[2].splitlines()[0].strip()}")


async def large_plant(site):
    count, http_port = 10 if site.quick else 1000, free_port()
    small, drives = (site.folder / "bench.toml").read_text(), _drives(count)
    (site.folder / "simulated.toml").write_text(drives)
    _fill(site.folder / "state" / "bench", 35 if site.quick else 3500)
    simulate = [sys.executable, "-m", "bridge", "sim", "simulated.toml"]
    with broker(site.folder) as mqtt, Program(simulate, site.folder, "sim", RIG_CORES):
        large = (
            f'{small}\n[http]\nlisten = "127.0.0.1:{http_port}"\n'
            f'[mqtt]\nurl = "mqtt://127.0.0.1:{mqtt.port}"\ncommands = "operator"\n{drives}'
        )
        online = _logged(site, " is online")
        async with site.stopping(f"Reload that adds {count:,} drives, HTTP and MQTT"):
            await _reload(site, large)
            await _until(site, lambda: _logged(site, " is online") > online + count, "find them")
        offline = _logged(site, " is offline")
        for name, text in {
            "a comment": f"{large}# a comment\n",
            "one drive": large.replace("max_frequency = 50", "max_frequency = 45", 1),
        }.items():
            async with site.stopping(f"Reload of {count:,} drives: {name}"):
                await _reload(site, text)
            if name == "a comment" and not site.quick and _logged(site, " is offline") > offline:
                raise Failed("a reload took a healthy drive offline")
        await _over_http(site, f"http://127.0.0.1:{http_port}")
        with paho_client(mqtt.port) as client:
            await _over_mqtt(site, client)
        async with site.stopping(f"Reload of {count:,} drives: all of them"):
            await _reload(site, large.replace("max_frequency = 50", "max_frequency = 40"))
        async with site.stopping("Reload that removes them"):
            await _reload(site, small)


async def _over_http(site, url):
    async with aiohttp.ClientSession(url) as session:
        async with session.post("/api/login", json=_LOGIN) as reply:
            headers = {"Authorization": f"Bearer {(await reply.json())['token']}"}

        async def ask(path, body, status):
            for _ in range(1 if site.quick else 3):
                method = "POST" if body else "GET"
                async with session.request(method, path, data=body, headers=headers) as reply:
                    await reply.read()
                if reply.status != status:
                    raise Failed(f"{path} was answered {reply.status}")

        for name, (path, clients, *rest) in _REQUESTS.items():
            async with site.stopping(f"HTTP: {name}"):
                await asyncio.gather(
                    *(ask(path, *rest) for _ in range(1 if site.quick else clients))
                )


async def _over_mqtt(site, client):
    def publish(payloads):
        sent = [client.publish("drives/bench/d0/command", each) for each in payloads]
        sent[-1].wait_for_publish()

    scale = 100 if site.quick else 1
    for name, payloads in {
        "a huge payload": [bytes(20_000_000 // scale)],
        "nested commands": [_NESTED] * 20,
        "a flood": [_REFUSED] * (10_000 // scale),
    }.items():
        async with site.stopping(f"MQTT: {name}"):
            await asyncio.to_thread(publish, payloads)
            await asyncio.sleep(2 / scale)
    # No more than mosquitto queues for a client, or it might drop the stop.
    await asyncio.to_thread(publish, [_REFUSED] * (900 // scale))
    site.stops["MQTT: a stop behind 900 commands"] = [(1, time.monotonic())]
    client.publish("drives/bench/d1/command", b'{"command": "stop"}')
    await asyncio.sleep(1)
