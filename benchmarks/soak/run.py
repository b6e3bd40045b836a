"""One run from end to end: set up, play, let all settle, and end the processes."""

import asyncio
import contextlib
import gc
import signal
import socket
import time
from collections.abc import Collection
from pathlib import Path

from benchmarks.soak import plant, processes
from benchmarks.soak.bounds import ANSWER, COME_BACK, STOP
from benchmarks.soak.clients.common import GROUP, HEARTBEAT, HOST, PASSWORD, PRIMARY_HOST
from benchmarks.soak.edits import ConfigFile
from benchmarks.soak.faults import CLIENTS, Blows, gateway_in_hand, spoil_line, stop_areas
from benchmarks.soak.holds import WholeStory
from benchmarks.soak.logins import write_logins
from benchmarks.soak.observer import why_no_result
from benchmarks.soak.record import STARTS, STOPS, Order, Record
from benchmarks.soak.scene import Scene
from bridge.cli.sections import read_config

KINDS = (
    *("drives", "lines", "processes", "speeds", "locks", "owners", "limits", "supervision"),
    *("areas", "edits", "disk", "damage", "repeats", "retained", "logins", "holds", "switches"),
    *("signals", "renames", "buses", "outputs", "buffer", "quirks", "heavy"),
)
_KILLING_SHARE = 1 / 3  # of the run; the rest is one life of the bridge, to show its memory

_OUTPUTS = """
bridge = {{ name = "soak", state_dir = "state", users_file = "users.json" }}
opcua = {{ listen = "{host}:{opcua}", security = ["encrypt"], anonymous = "none" }}

[http]
listen = "{host}:{http}"
anonymous = "none"
certificate_file = "cert.pem"
private_key_file = "key.pem"

[mqtt]
url = "mqtts://{host}:{mqtt}"
ca_file = "cert.pem"
username = "bridge"
password = "{password}"
commands = "engineer"
heartbeat = "{heartbeat}s"
buffer_megabytes = 100
sparkplug = {{ group = "{group}", primary_host = "{primary}" }}

"""


class CutShort(Exception):
    pass


def _write_config(
    stack: contextlib.AsyncExitStack, path: Path, families: list[str], *, quirks: bool
) -> tuple[ConfigFile, dict[str, int]]:
    """Returns each output's port too."""

    def free_port() -> int:
        # Bound to the end but not listening, so that no other program gets it during a kill.
        held = stack.enter_context(socket.socket())
        held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        held.bind((HOST, 0))
        return int(held.getsockname()[1])

    ports = {name: free_port() for name in ("mqtt", "opcua", "http")}
    names = {"host": HOST, "password": PASSWORD, "group": GROUP, "primary": PRIMARY_HOST}
    outputs = _OUTPUTS.format(heartbeat=HEARTBEAT, **names, **ports)
    return ConfigFile(path, outputs + plant.tables(families, free_port, quirks=quirks)), ports


async def soak(
    folder: Path,
    families: list[str],
    seconds: float,
    seed: int,
    program: list[str],
    kinds: Collection[str],
) -> Record:
    config, quirks = folder / "plant.toml", "quirks" in kinds
    write_logins(folder)
    async with contextlib.AsyncExitStack() as stack:
        file, ports = _write_config(stack, config, families, quirks=quirks)
        scene = Scene(await plant.serve(stack, read_config(config), quirks=quirks))
        bridge = processes.Bridge(folder, config, program)
        heavy, *clients = (
            processes.client(name, folder, ports, scene.hear) for name in ("heavy", *CLIENTS)
        )
        stack.push_async_callback(heavy.end)
        for process in (processes.broker(folder, ports["mqtt"]), *clients, bridge):
            scene.processes[process.name] = process
            stack.push_async_callback(process.end)
        await _start(scene, bridge)
        try:
            async with asyncio.TaskGroup() as tasks:
                watches = [tasks.create_task(w) for w in (scene.keep_sampling(), _tend(scene))]
                await _play(scene, bridge, heavy, file, seconds, seed, kinds)
                file.save_edits(scene)
                await _settle(scene, bridge)
                for watch in watches:
                    watch.cancel()
        except* CutShort as errors:
            raise errors.exceptions[0] from None
    return scene.record


async def _start(scene: Scene, bridge: processes.Bridge) -> None:
    for process in scene.processes.values():
        if process is bridge:
            await scene.until(lambda: "historian" in scene.subscribed, COME_BACK)
        await process.start()
    scene.bridge_up = True

    seen: set[str] = set()

    def ready() -> bool:
        seen.update(drive.name for drive in scene.drives if scene.in_touch(drive))
        return len(scene.seen_at) == len(CLIENTS) and len(seen) == len(scene.drives)

    await scene.until(lambda: ready() or any(p.died for p in scene.processes.values()), COME_BACK)
    if not ready():
        away = [name for name in CLIENTS if name not in scene.seen_at]
        away += [drive.name for drive in scene.drives if drive.name not in seen]
        raise CutShort(f"These did not come up: {', '.join(away)}.")


async def _tend(scene: Scene) -> None:
    while True:
        for process in scene.processes.values():
            if process.died:
                raise CutShort(f"The {process.name} ended by itself.")
        if scene.bridge_up and (bridge := scene.processes["bridge"]).at_work:
            scene.record.memory.append((time.monotonic(), bridge.resident_bytes()))
        # A full collection of the record would halt the simulators and their sampling for a second.
        gc.collect()
        gc.freeze()
        await asyncio.sleep(1)


async def _play(
    scene: Scene,
    bridge: processes.Bridge,
    heavy: processes.Process,
    file: ConfigFile,
    seconds: float,
    seed: int,
    kinds: Collection[str],
) -> None:
    scene.record.began = began = time.monotonic()
    async with asyncio.TaskGroup() as tasks:
        stories = [
            tasks.create_task(WholeStory(scene, d, seed, file, kinds).play()) for d in scene.drives
        ]
        tasks.create_task(file.keep_saving(scene))
        if "areas" in kinds:
            tasks.create_task(stop_areas(scene, seed))
        if "buses" in kinds:
            tasks.create_task(file.change_buses(scene, seed))
        for line in scene.lines if "lines" in kinds else ():
            tasks.create_task(spoil_line(scene, line, seed, quirks="quirks" in kinds))
        kills_until = began + seconds * _KILLING_SHARE
        tasks.create_task(Blows(scene, bridge, heavy, file, seed, kills_until, kinds).deal())
        await scene.pause(seconds)
        scene.over.set()
        for story in stories:
            story.cancel()


async def _settle(scene: Scene, bridge: processes.Bridge) -> None:
    """Drives that a story left without power stay so. The others must take their last stops."""
    record = scene.record
    for drive in scene.drives:
        if drive.cable.silent:
            await gateway_in_hand(scene, drive.line)
            drive.cable.silent = False
    waited_for = {drive.name: drive for drive in scene.drives if drive.reachable}

    def all_back() -> bool:
        for name in [name for name, drive in waited_for.items() if scene.in_touch(drive)]:
            del waited_for[name]
        return not waited_for

    if not await scene.until(all_back, COME_BACK):
        record.mishaps.append(f"These did not come back online: {', '.join(waited_for)}.")

    def awaited(order: Order) -> bool:
        if order.answers or not order.by_client or time.monotonic() - order.sent > ANSWER:
            return False
        return not why_no_result(record, order)

    await scene.until(lambda: not any(map(awaited, record.orders.values())))
    last = {o.drive: o.command for o in record.orders.values() if o.command in (*STARTS, *STOPS)}
    stopped = [drive.sim.motor for drive in scene.drives if last.get(drive.name) in STOPS]
    await scene.until(lambda: not any(motor.driven for motor in stopped), STOP + 1)
    record.ended = time.monotonic()
    scene.bridge_up = False
    try:
        async with asyncio.timeout(COME_BACK):
            if code := await bridge.end(signal.SIGTERM):
                record.mishaps.append(f"The bridge ended with the code {code}.")
    except TimeoutError:
        record.mishaps.append("The bridge did not end on SIGTERM.")
    # Its last records say that the drives are offline.
    await scene.until(lambda: scene.history_until > record.ended, ANSWER)
    for line in scene.lines:
        if line.plc and line.plc.was_disturbed:
            record.mishaps.append(f"The tap {line.name} has sent something.")
    if failures := bridge.log.read_text().count("Traceback"):
        record.mishaps.append(f"The bridge's log has {failures} tracebacks.")
