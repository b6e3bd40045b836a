"""A reader follows docs/guide.md from top to bottom, with a simulated drive."""

import asyncio
import contextlib
import json
import os
import re
import sys
import tomllib
from pathlib import Path

import pytest
import tomlkit
import yaml
from asyncua import ua
from cryptography.hazmat.primitives import hashes

from tests.deploy.chart import Helm
from tests.outputs.mqtt.certificates import Authority
from tests.outputs.opcua.authorities import issue
from tests.outputs.opcua.fake_plant import PASSWORD
from tests.support.mosquitto import Mosquitto
from tests.support.programs import started
from tests.support.tools import need
from tests.support.waiting import free_port, until

GUIDE = (Path(__file__).parents[1] / "docs/guide.md").read_text("utf-8")
BLOCKS = re.compile(r"^```(\w+)\n(.*?)^```", re.S | re.M)
# .ci/run installs the wheel and runs the demo, and tests/deploy installs the chart in a cluster.
# `Reader.shell` puts this environment on the PATH, as activating it does.
RUN_ELSEWHERE = ("python3 bootstrap.py demo", ". .venv/bin/activate", "helm upgrade --install")


def blocks(text, language):
    return [body for kind, body in BLOCKS.findall(text) if kind == language]


def merged(old, new):
    both = {key: merged(old[key], new[key]) for key in new if isinstance(old.get(key), dict)}
    return old | new | both


class Reader:
    def __init__(self, folder, stack, sim, opcua_port):
        self.folder, self.stack, self.sim = folder, stack, sim
        self.url = f"opc.tcp://127.0.0.1:{opcua_port}"
        self.config, self.bridge, self.screen = {}, None, ""
        self.scada = issue("scada")
        self.thumbprint = self.scada.certificate.fingerprint(hashes.SHA1()).hex()[:8]

    async def edit(self, text):
        self.config = merged(self.config, tomllib.loads(text))
        before = self.bridge.output.count("Reloaded") if self.bridge else None
        (self.folder / "plant.toml").write_text(tomlkit.dumps(self.config))
        if self.bridge:
            await until(lambda: self.bridge.output.count("Reloaded") > before, seconds=60)
            await until(self.is_online, seconds=60)

    def is_online(self):
        return "pump1 is online" in self.bridge.output.rpartition("restarted pump1")[2]

    async def type(self, line):
        if line.startswith(RUN_ELSEWHERE):
            return
        if line.startswith("kubectl"):
            assert json.loads((self.folder / line.split()[-1]).read_text())["users"]
            return
        if line == "drivebridge run plant.toml":
            running = started(self.folder, "run", self.folder / "plant.toml")
            self.bridge = self.stack.enter_context(running)
            await self.bridge.says("is running as")
            await until(self.is_online, seconds=60)
            self.screen += self.bridge.output
            return
        if line == "drivebridge trust plant.toml":
            with pytest.raises(ua.uaerrors.BadSecurityChecksFailed):
                await (await self.client()).connect()
        elif line == "drivebridge trips plant.toml":
            self.sim.type("trip pump1")
            await until(lambda: any(self.folder.glob("state/*/trips/*/*")), seconds=60)
        command = line.replace("3fa81c07", self.thumbprint)
        code, output = await self.shell(command.replace("-u scada", f"-s -u 'scada:{PASSWORD}'"))
        assert code == ("PROBLEM" in output), (command, output)
        self.screen += output

    def sees(self, text):
        """In what the last block of commands has printed."""
        parts = text.replace("3fa81c07", self.thumbprint).rstrip().split("...")
        pattern = ".*".join(re.escape(part.strip("\n")) for part in parts)
        assert re.search(pattern, self.screen, re.S), f"{text}is not in\n{self.screen}"

    async def shell(self, command):
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        process = await asyncio.create_subprocess_shell(
            command,
            cwd=self.folder,
            env=os.environ | {"PATH": path, "XDG_CONFIG_HOME": str(self.folder)},
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
        )
        output, _ = await process.communicate(f"{PASSWORD}\n".encode())
        return process.returncode, output.decode()

    def client(self):
        return self.scada.client(self.url, self.folder, user="scada")

    async def mistakes(self):
        """What the programs say of each mistake that the guide's tables foresee."""
        said = (await self.shell("drivebridge scan absent.pty"))[1]
        said += (await self.shell("drivebridge run plant.toml"))[1]
        good = (self.folder / "plant.toml").read_text()
        (self.folder / "bad.toml").write_text(good.replace("baud", "baudrate"))
        said += (await self.shell("drivebridge check bad.toml"))[1]
        mqtt, page = self.config["mqtt"], self.config["http"]["listen"]
        (self.folder / "wrong-password").write_text("wrong\n")
        Authority(self.folder, "other-ca")
        for change, sign in (
            ({"url": f"mqtts://127.0.0.1:{free_port()}"}, "connection refused"),
            ({"url": f"mqtts://{page}"}, "TLS failed"),
            ({"ca_file": "other-ca.pem"}, "its certificate is not trusted"),
            ({"password_file": "wrong-password"}, "Check the username and password"),
        ):
            await self.edit(tomlkit.dumps({"mqtt": mqtt | change}))
            await self.bridge.says(sign)
        await self.edit('[drives.pump2]\nfamily = "abb-acs"\nbus = "line1"\naddress = 2')
        await self.bridge.says("pump2 is offline")
        return said + self.bridge.output


@pytest.mark.skipif(os.name == "nt", reason="needs pseudo-terminals and SIGTERM")
@pytest.mark.timeout(300)
async def test_each_step_works_as_written(tmp_path):
    need("mosquitto_sub"), need("curl")
    ports = {usual: free_port() for usual in ("4840", "8080", "8883")}
    text = re.sub("|".join(ports), lambda usual: str(ports[usual[0]]), GUIDE)
    text = text.replace("/dev/ttyUSB0", "line1.pty").replace("broker.example", "127.0.0.1")
    (cabinet := tmp_path / "cabinet.toml").write_text(blocks(text, "toml")[0])
    certificate, key = Authority(tmp_path, "broker-ca").issue("broker")
    tls = f"listener {ports['8883']} 127.0.0.1\ncertfile {certificate}\nkeyfile {key}"
    (tmp_path / "broker-password").write_text("secret\n")
    (tmp_path / "mosquitto_sub").write_text("-u bridge\n-P secret\n")

    async with contextlib.AsyncExitStack() as stack:
        await stack.enter_async_context(Mosquitto(tmp_path, users={"bridge": "secret"}, config=tls))
        sim = stack.enter_context(started(tmp_path, "sim", cabinet))
        await sim.says("Ctrl-C ends")
        reader = Reader(tmp_path, stack, sim, ports["4840"])
        for language, body in BLOCKS.findall(text):
            if language == "toml":
                await reader.edit(body)
            elif language == "sh":
                reader.screen = ""
                for line in body.splitlines():
                    await reader.type(line)
            elif language == "text":
                reader.sees(body)

        assert "<svg" in (tmp_path / "trip.svg").read_text()
        async with await reader.client() as client:
            for node in re.findall(r"`(ns=2;s=[\w.]+)`", text):
                await client.get_node(node).read_value()
            assert await client.read("pump1.StateText") == "stopped"
        said = await reader.mistakes()
        quoted = re.findall(r"^\| (?:Says )?`([a-zA-Z]+ [\w: ]+)`", text, re.M)
        assert len(quoted) > 5
        # Root, who runs the tests in CI, may open any port.
        assert {words for words in quoted if words not in said} == {"permission denied"}
        assert 'Did you mean "baud"?' in said
        assert await reader.bridge.end() == 0


def test_the_values_make_the_same_drive(tmp_path):
    (values,) = blocks(GUIDE, "yaml")
    config = Helm(tmp_path).render(yaml.safe_load(values)).config()
    in_file = {}
    for block in blocks(GUIDE, "toml"):
        in_file = merged(in_file, tomllib.loads(block))
    assert config["drives"]["pump1"].items() <= in_file["drives"]["pump1"].items()
    assert config["opcua"]["anonymous"] == in_file["opcua"]["anonymous"]
