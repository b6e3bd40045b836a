"""The config file, which is edited while the bridge runs."""

import asyncio
import itertools
import random
import time
import tomllib
from pathlib import Path
from typing import Any

import tomlkit

from benchmarks.soak.bounds import COME_BACK
from benchmarks.soak.plant import Drive, Line
from benchmarks.soak.record import Outage
from benchmarks.soak.scene import RENAMED, Scene

_SAVE_SECONDS = 4  # the bridge waits until the file has stood still
# A key that changes little, and the two values that it takes in turn. None leaves it out.
_OUTPUT_KEYS = {
    "mqtt": ("command_lifetime", None, "30s"),
    "opcua": ("anonymous", "none", "viewer"),
    "http": ("anonymous", "none", "viewer"),
}


def _with(table: dict[str, Any], **keys: Any) -> dict[str, Any]:
    return {key: value for key, value in (table | keys).items() if value is not None}


class ConfigFile:
    """Its tables keep the first names. A drive or a bus may be saved under its other one."""

    def __init__(self, path: Path, text: str) -> None:
        self._path = path
        self._tables = tomllib.loads(text)
        self._numbers = itertools.count(1)
        self._renamed: set[str] = set()
        self._removed: set[str] = set()
        for keys in self._tables["drives"].values():
            keys["area"] = f"site/{keys['bus']}"
        self._save()

    def _name(self, first: str) -> str:
        return first + RENAMED * (first in self._renamed)

    def _save(self) -> None:
        buses = {self._name(name): keys for name, keys in self._tables["buses"].items()}
        drives = {
            self._name(name): keys | {"bus": self._name(keys["bus"])}
            for name, keys in self._tables["drives"].items()
            if name not in self._removed
        }
        text = tomlkit.dumps(self._tables | {"buses": buses, "drives": drives})
        (new := self._path.with_suffix(".new")).write_text(text)
        new.replace(self._path)
        self._edited = False

    async def keep_saving(self, scene: Scene) -> None:
        """The edits of many drives go into one reload."""
        while not scene.over.is_set():
            await scene.pause(_SAVE_SECONDS)
            self.save_edits(scene)

    def save_edits(self, scene: Scene) -> None:
        if self._edited:
            scene.note("bridge", "its config is saved", count="reloads")
            self._save()

    async def edit(self, scene: Scene, drive: Drive, **keys: Any) -> None:
        """None removes a key. It returns once the drive's `info` shows that the edit holds."""
        scene.note(drive.name, f"its config gets {keys}", count="config edits")
        mark, drives = f"edit {next(self._numbers)}", self._tables["drives"]
        drives[drive.name] = _with(drives[drive.name], **keys, description=mark)
        self._edited = True
        name = self._name(drive.name)
        if not await scene.until(lambda: scene.descriptions.get(name) == mark, 2 * COME_BACK):
            scene.record.mishaps.append(f"The bridge did not take {mark} of {drive.name}.")
        drive.known_as = name

    async def rename(self, scene: Scene, drive: Drive) -> None:
        """Clients go on with the old name until they see the new one."""
        scene.note(drive.name, "is renamed", count="drives renamed")
        scene.record.outages.append(gap := Outage(drive.name, "renamed", time.monotonic()))
        self._renamed ^= {drive.name}
        await self.edit(scene, drive)
        gap.ended = time.monotonic()

    async def remove_and_add(self, scene: Scene, drive: Drive, *, rename: bool) -> None:
        if len(self._removed) + 1 == len(self._tables["drives"]):
            return
        scene.note(drive.name, "leaves the config", count="drives removed and added")
        scene.record.outages.append(gap := Outage(drive.name, "removed", time.monotonic()))
        self._removed.add(drive.name)
        self._edited = True
        try:
            await asyncio.sleep(2 * _SAVE_SECONDS)
        finally:  # also at the end of the run
            self._removed.remove(drive.name)
            self._edited = True
        self._renamed ^= {drive.name} if rename else set()
        await self.edit(scene, drive)
        gap.ended = time.monotonic()

    def change_output(self, scene: Scene, output: str) -> None:
        key, one, other = _OUTPUT_KEYS[output]
        value = other if self._tables[output].get(key) == one else one
        scene.note("bridge", f"[{output}] gets {key} = {value}", count="outputs changed")
        self._tables[output] = _with(self._tables[output], **{key: value})
        self._edited = True

    async def change_buses(self, scene: Scene, seed: int) -> None:
        """All drives of the bus restart, whatever they are doing."""
        chance = random.Random(f"{seed} buses")
        while True:
            await scene.pause(chance.uniform(4, 16))
            if scene.over.is_set():
                return
            self._change_bus(scene, chance.choice(scene.lines), rename=chance.random() < 0.5)

    def _change_bus(self, scene: Scene, line: Line, *, rename: bool) -> None:
        keys = self._tables["buses"][line.name]
        if rename or line.type not in ("modbus-rtu", "modbus-tcp"):
            self._renamed ^= {line.name}
        else:
            keys["timeout"] = "350ms" if keys.get("timeout") == "300ms" else "300ms"
        scene.note(line.name, f"is {self._name(line.name)} with {keys}", count="buses changed")
        self._edited = True
