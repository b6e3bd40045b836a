"""The bridge, the broker and the clients, each a process that can be killed or stalled."""

import asyncio
import contextlib
import getpass
import json
import os
import shutil
import signal
import struct
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from benchmarks.soak.clients.common import HOST, PASSWORD

_ROOT = Path(__file__).parents[2]


class MissingTool(Exception):
    pass


def _tool(name: str) -> str:
    # Debian keeps mosquitto in sbin, which is not on an ordinary user's PATH.
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    if found := shutil.which(name, path=path):
        return found
    raise MissingTool(f"The soak needs {name}. On Debian: apt-get install {name}")


class Process:
    """With `hear`, its input and output are lines of JSON. All else goes to its log."""

    def __init__(
        self,
        name: str,
        folder: Path,
        command: Sequence[object],
        hear: Callable[[str, Any], None] | None = None,
    ) -> None:
        self.name = name
        self.log = folder / f"{name}.log"
        self.environment = dict(os.environ)
        self.at_work = False  # neither killed nor stalled by us
        self._command = [str(word) for word in command]
        self._hear = hear
        self._child: asyncio.subprocess.Process | None = None
        self._reading: asyncio.Task[None] | None = None

    async def start(self) -> None:
        with self.log.open("a") as log:
            self._child = await asyncio.create_subprocess_exec(
                *self._command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE if self._hear else log,
                stderr=log,
                cwd=_ROOT,
                env=self.environment,
                limit=2**26,
            )
        if self._hear and self._child.stdout:
            self._reading = asyncio.create_task(self._read(self._child.stdout, self._hear))
        self.at_work = True

    async def _read(self, output: asyncio.StreamReader, hear: Callable[[str, Any], None]) -> None:
        async for line in output:
            if line.endswith(b"\n"):  # a kill can cut the last one short
                hear(self.name, json.loads(line))

    def tell(self, form: object) -> None:
        assert self._child
        assert self._child.stdin
        self._child.stdin.write(json.dumps(form).encode() + b"\n")

    def send(self, number: signal.Signals) -> None:
        self.at_work = number is signal.SIGCONT
        if self._child and self._child.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self._child.pid, number)

    async def end(self, number: signal.Signals = signal.SIGKILL) -> int | None:
        self.send(number)
        return await self.wait()

    async def wait(self) -> int | None:
        code = await self._child.wait() if self._child else None
        if self._reading:
            await self._reading
        return code

    @property
    def died(self) -> bool:
        return self.at_work and self._child is not None and self._child.returncode is not None

    def resident_bytes(self) -> int:
        assert self._child
        pages = Path(f"/proc/{self._child.pid}/statm").read_text().split()[1]
        return int(pages) * os.sysconf("SC_PAGE_SIZE")


class Bridge(Process):
    def __init__(self, folder: Path, config: Path, program: Sequence[str]) -> None:
        """`program` is the module that runs it, with any arguments of its own."""
        super().__init__("bridge", folder, [sys.executable, "-m", *program, "run", config])
        shim, source = folder / "preload.so", Path(__file__).with_name("preload.c")
        subprocess.run([_tool("gcc"), "-shared", "-fPIC", "-o", shim, source, "-ldl"], check=True)
        self.state = folder / "state"
        self._switches = folder / "switches"
        self._switches.write_bytes(bytes(16))
        self.environment |= {"LD_PRELOAD": str(shim), "SOAK_SWITCHES": str(self._switches)}

    def set_clock(self, seconds_ahead: int) -> None:
        self._switch(0, seconds_ahead)

    def set_disk(self, *, full: bool) -> None:
        self._switch(1, full)

    def _switch(self, number: int, value: int) -> None:
        with self._switches.open("r+b") as file:
            file.seek(8 * number)
            file.write(struct.pack("q", value))


def broker(folder: Path, port: int) -> Process:
    """With persistence, as docs/reference/store-and-forward.md asks."""
    (passwords := folder / "passwords").write_text(f"bridge:{PASSWORD}\nclient:{PASSWORD}\n")
    subprocess.run([_tool("mosquitto_passwd"), "-U", passwords], check=True)
    lines = (
        f"user {getpass.getuser()}",
        f"listener {port} {HOST}",
        f"certfile {folder}/cert.pem",
        f"keyfile {folder}/key.pem",
        f"password_file {passwords}",
        "max_queued_messages 0",
        "persistence true",
        f"persistence_location {folder}/",
        "autosave_interval 1",
        "log_type error",
        "log_type warning",
        "log_type notice",
    )
    (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
    return Process("broker", folder, [_tool("mosquitto"), "-c", folder / "mosquitto.conf"])


def client(
    name: str, folder: Path, ports: dict[str, int], hear: Callable[[str, Any], None]
) -> Process:
    program = [sys.executable, "-m", "benchmarks.soak.clients"]
    return Process(name, folder, [*program, name, folder, json.dumps(ports)], hear)
