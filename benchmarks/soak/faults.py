"""What goes wrong with the lines and the processes, whatever the drives are doing."""

import asyncio
import contextlib
import itertools
import random
import signal
import time
from collections.abc import Collection, Iterator
from pathlib import Path

from benchmarks.soak.bounds import CLOCK_STEP, COME_BACK, REACT, UNSAVED
from benchmarks.soak.edits import ConfigFile
from benchmarks.soak.plant import S7, Line
from benchmarks.soak.processes import Bridge, Process
from benchmarks.soak.record import WAYS, Outage
from benchmarks.soak.scene import Scene
from bridge.sim.profibus import Answer, Refusal

CLIENTS = ("historian", *WAYS)
_DARK_SECONDS = (0.3, 1, 3, 6, 14)
# Without its copy, each of these has the bridge take the safe side.
_SAFE_TO_LOSE = ("locks.bak", "starts.bak")
_SECTOR = 512


async def stop_areas(scene: Scene, seed: int) -> None:
    chance = random.Random(f"{seed} areas")
    areas = {f"site/{line.name}": line.drives for line in scene.lines} | {"site": scene.drives}
    commanded = [area for area, drives in areas.items() if not all(d.watched for d in drives)]
    while commanded:
        await scene.pause(chance.uniform(4, 16))
        if scene.over.is_set():
            return
        if scene.processes[way := chance.choice(list(WAYS))].at_work:
            scene.stop_area(area := chance.choice(commanded), areas[area], way)


async def gateway_in_hand(scene: Scene, line: Line) -> None:
    """A gateway hands a returning station its old run bit, unless the bridge could clear that."""
    if line.gateway:
        await scene.steadily(lambda: time.monotonic() - line.heard_at < 1, REACT)


async def spoil_line(scene: Scene, line: Line, seed: int, *, quirks: bool) -> None:
    chance = random.Random(f"{seed} {line.name}")
    faults = ["line cuts", "mute drives", *["noise bursts", "late replies", "damaged replies"] * 2]
    faults += ["gateway cuts", "gateway power cycles"] if line.gateway else []
    if quirks and line.type == "profibus-dp":
        faults += ["stations with no valid data", "stations with no resource"]
    if line.type == S7:
        faults = ["line cuts", "mute PLCs", "PLC stops"]
    while True:
        await scene.pause(chance.uniform(2, 16))
        if scene.over.is_set():
            return
        fault, drive = chance.choice(faults), chance.choice(line.drives)
        scene.note(line.name, f"{fault} ({drive.name})", count=fault)
        dark = chance.choice(_DARK_SECONDS)
        # What the bridge saw since the last sample was true, though the line now goes dark.
        for each in line.drives:
            scene.sample(each)
        if fault == "noise bursts":
            for _ in range(20):
                line.noise(chance.randbytes(chance.randint(1, 12)))
                await scene.pause(chance.uniform(0, 0.1))
            drive.cable.corrupt_next = 1
        elif fault == "late replies":
            drive.cable.delay_next = chance.choice((0.3, 0.6, 1.2))
        elif fault == "damaged replies":
            drive.cable.corrupt_next = chance.randint(1, 4)
        elif line.gateway and fault == "gateway power cycles":
            line.gateway.power_off()
            await scene.pause(dark)
            line.gateway.power_on()
        elif fault.startswith("stations"):
            flaw, value = ("refusal", Refusal(Answer.RR))
            if fault == "stations with no valid data":
                flaw, value = "static_diagnostics", True
            sound = getattr(drive.station, flaw)
            setattr(drive.station, flaw, value)
            await scene.pause(dark)
            setattr(drive.station, flaw, sound)
        elif fault == "PLC stops":
            line.wire.stop()
            await scene.pause(dark)
            line.wire.run()
        else:
            part, flaw = {
                "line cuts": (line.wire, "cut"),
                "mute drives": (drive.cable, "mute"),
                "mute PLCs": (line.wire, "mute"),
                "gateway cuts": (line.uplink, "cut"),
            }[fault]
            setattr(part, flaw, True)
            await scene.pause(dark)
            if part is not line.uplink:
                await gateway_in_hand(scene, line)
            setattr(part, flaw, False)
        scene.note(line.name, "sound again")


class Blows:
    """One at a time, dealt from a shuffled deck, so that each comes about as often as another."""

    def __init__(
        self,
        scene: Scene,
        bridge: Bridge,
        heavy: Process,
        config: ConfigFile,
        seed: int,
        kills_until: float,
        kinds: Collection[str],
    ) -> None:
        self._scene = scene
        self._bridge = bridge
        self._heavy = heavy
        self._config = config
        self._outputs = itertools.cycle(("mqtt", "opcua", "http"))
        self._chance = random.Random(f"{seed} processes")
        self._kills_until = kills_until
        self._kinds = kinds

    async def deal(self) -> None:
        scene, chance = self._scene, self._chance
        deck, kills = [], []
        if "processes" in self._kinds:
            deck += [self._kill_broker, self._stall_broker, self._kill_client, self._stall_client]
            deck += [self._step_clock]
            kills += [self._kill_bridge, self._kill_bridge_in_an_outage]
        if "damage" in self._kinds:
            kills += [self._damage_files]
        if "disk" in self._kinds:
            deck += [self._fill_disk]
            kills += [self._kill_bridge_on_a_full_disk]
        if "buffer" in self._kinds:
            kills += [self._damage_buffers]
        if "outputs" in self._kinds:
            deck += [self._change_output]
        if "heavy" in self._kinds:
            deck += [self._ask_for_much]
        while deck or (kills and time.monotonic() < self._kills_until):
            chance.shuffle(deck)
            for blow in filter(None, itertools.chain(*itertools.zip_longest(kills, deck))):
                if blow in kills and time.monotonic() > self._kills_until:
                    continue
                await scene.pause(chance.uniform(3, 12))
                if scene.over.is_set():
                    return
                await blow()

    async def _strike(self, who: str, how: str, count: str) -> Outage:
        scene, process = self._scene, self._scene.processes[who]
        scene.note(who, how, count=count)
        scene.record.outages.append(outage := Outage(who, how, time.monotonic()))
        scene.bridge_up &= who != "bridge"
        if how == "killed":
            await process.end()
        else:
            process.send(signal.SIGSTOP)
        return outage

    async def _revive(self, outage: Outage) -> None:
        process = self._scene.processes[outage.who]
        self._scene.note(outage.who, "comes back")
        if outage.how == "killed":
            await process.start()
        else:
            process.send(signal.SIGCONT)

    async def _recover(self, *outages: Outage) -> None:
        """They are over when every client has news, and the history has caught up."""
        scene, since = self._scene, time.monotonic()

        def caught_up() -> bool:
            scene.prod()
            return scene.history_until > since

        def all_have_news() -> bool:
            scene.prod()
            return min(scene.seen_at.values()) > since

        if self._bridge.at_work and not scene.bridge_up:
            await scene.until(caught_up, COME_BACK)
            scene.bridge_up = True
            scene.record.memory.clear()
        await scene.until(caught_up, COME_BACK)
        since = time.monotonic()
        if not await scene.until(all_have_news, COME_BACK):
            scene.record.mishaps.append(f"A client had no news after {outages[0]}.")
        for outage in outages:
            outage.ended = time.monotonic()
            scene.note(outage.who, "at work again")

    async def _blow(self, who: str, how: str, count: str, *seconds: float) -> None:
        outage = await self._strike(who, how, count)
        await self._scene.pause(self._chance.choice(seconds))
        await self._revive(outage)
        await self._recover(outage)

    async def _kill_bridge(self) -> None:
        await self._blow("bridge", "killed", "bridge kills", 0, 2, 12)

    async def _kill_broker(self) -> None:
        await self._blow("broker", "killed", "broker kills", 0.5, 3, 10)

    async def _stall_broker(self) -> None:
        await self._blow("broker", "stalled", "broker stalls", 2, 6, 15)

    async def _kill_client(self) -> None:
        await self._blow(self._chance.choice(CLIENTS), "killed", "client kills", 0, 3, 8)

    async def _stall_client(self) -> None:
        await self._blow(self._chance.choice(CLIENTS), "stalled", "stalled subscribers", 4, 12, 25)

    async def _ask_for_much(self) -> None:
        self._scene.note("heavy", "clients come", count="visits of heavy clients")
        await self._heavy.start()
        try:
            async with asyncio.timeout(COME_BACK):
                failed = bool(await self._heavy.wait())
        except TimeoutError:
            failed = True
        await self._heavy.end()
        self._scene.note("heavy", "clients have gone")
        if failed:
            self._scene.record.mishaps.append("The heavy clients were not served.")

    async def _change_output(self) -> None:
        scene, output = self._scene, next(self._outputs)
        self._config.change_output(scene, output)
        scene.record.outages.append(outage := Outage(f"[{output}]", "changed", time.monotonic()))
        self._config.save_edits(scene)
        clients = [way for way, parts in WAYS.items() if outage.who in parts]
        if not await scene.until(
            lambda: min(scene.joined_at[way] for way in clients) > outage.began, COME_BACK
        ):
            scene.record.mishaps.append(f"{outage.who} did not restart.")
        await self._recover(outage)

    async def _damage_buffers(self) -> None:
        await self._kill_bridge_in_an_outage(damage=True)

    def _damage_a_sector(self, path: Path) -> None:
        """One that holds records."""
        data = bytearray(path.read_bytes())
        full = [at for at in range(0, len(data), _SECTOR) if b'":' in data[at : at + _SECTOR]]
        if full:
            at = self._chance.choice(full)
            self._scene.note("bridge", f"{path.name} is damaged at {at}", count="damaged buffers")
            junk = self._chance.choice((bytes(_SECTOR), self._chance.randbytes(_SECTOR)))
            data[at : at + _SECTOR] = junk
            path.write_bytes(data)

    async def _kill_bridge_in_an_outage(self, *, damage: bool = False) -> None:
        broker = await self._strike("broker", "killed", "broker kills")
        await self._scene.pause(3 * UNSAVED)
        bridge = await self._strike("bridge", "killed", "bridge kills")
        if damage:
            held = Outage("buffer", "damaged", broker.began - UNSAVED, time.monotonic())
            self._scene.record.outages.append(held)
            for path in sorted(self._bridge.state.glob("*-buffer.db")):
                self._damage_a_sector(path)
        await self._revive(bridge)
        await self._revive(broker)
        await self._recover(bridge, broker)

    async def _damage_files(self) -> None:
        """As a power cut may leave them."""
        outage = await self._strike("bridge", "killed", "bridge kills")
        chance, state = self._chance, self._bridge.state
        files = sorted([*state.glob("*.json"), *state.glob("*.sqlite"), *state.glob("*.jsonl")])
        files += [state / name for name in _SAFE_TO_LOSE if chance.random() < 0.25]
        copy = Outage("locks.bak", "damaged", time.monotonic())
        self._scene.record.outages += [copy] * (state / copy.who in files)
        for path in (each for each in files if each.exists()):
            self._scene.note("bridge", f"{path.name} is damaged", count="damaged files")
            size = len(data := path.read_bytes())
            path.write_bytes(
                chance.choice((b"", data[: size // 2], bytes(size), chance.randbytes(size)))
            )
        await self._revive(outage)
        await self._recover(outage)
        copy.ended = outage.ended

    @contextlib.contextmanager
    def _full_disk(self) -> Iterator[None]:
        self._scene.note("disk", "full", count="full disks")
        self._scene.record.outages.append(outage := Outage("disk", "full", time.monotonic()))
        self._bridge.set_disk(full=True)
        yield
        self._bridge.set_disk(full=False)
        outage.ended = time.monotonic()
        self._scene.note("disk", "has room again")

    async def _fill_disk(self) -> None:
        with self._full_disk():
            await self._scene.pause(self._chance.choice((6, 15, 30)))

    async def _kill_bridge_on_a_full_disk(self) -> None:
        with self._full_disk():
            await self._scene.pause(self._chance.choice((6, 15)))
            await self._kill_bridge()

    async def _step_clock(self) -> None:
        await self._set_clock(self._chance.choice((CLOCK_STEP, -CLOCK_STEP)))
        await self._scene.pause(self._chance.choice((2, 6, 12)))
        await self._set_clock(0)

    async def _set_clock(self, ahead: int) -> None:
        scene = self._scene
        scene.note("bridge", f"its clock is {ahead} s ahead", count="clock steps")
        self._bridge.set_clock(ahead)
        if not await scene.until(lambda: scene.clock_ahead == ahead, COME_BACK):
            scene.record.mishaps.append("The history did not show the step of the clock.")
