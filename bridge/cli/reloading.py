"""Reloading the config and profiles, on a signal or when their content changes."""

import asyncio
import hashlib
import logging
import os
from pathlib import Path

from bridge.cli.plan import advice
from bridge.cli.sections import read_config
from bridge.host.config import Config, ConfigError
from bridge.host.errors import BadReload
from bridge.host.plant import HostedPlant
from bridge.model.tallies import Figure

log = logging.getLogger(__name__)

_CHECK_SECONDS = 1.0


def fingerprint(path: Path) -> bytes | None:
    """A hash of the content. The time is no use, as Kubernetes swaps a link in the path."""
    try:
        # A pipe, as from a shell's <(...), can be read only once.
        return hashlib.sha256(path.read_bytes()).digest() if path.is_file() else None
    except OSError:
        return None


def _fingerprint_profiles(folder: Path | None) -> bytes:
    files = sorted(folder.glob("*.[tT][oO][mM][lL]")) if folder else ()
    return b"".join(os.fsencode(path.name) + (fingerprint(path) or b"") for path in files)


def _new_advice(old: Config, new: Config) -> list[str]:
    known = set(advice(old, running=True))
    return [note for note in advice(new, running=True) if note not in known]


class Reloader:
    def __init__(self, plant: HostedPlant, path: Path, loaded: bytes | None) -> None:
        """`loaded` is the fingerprint from before the plant's config was read."""
        self._plant = plant
        self._path = path
        self._tried = self._seen = loaded and loaded + _fingerprint_profiles(
            plant.config.profiles_dir
        )
        self._in_force = True
        plant.figures[Figure.CONFIG_IN_FORCE] = lambda: self._in_force

    async def run(self, asked: asyncio.Event, ending: asyncio.Event) -> None:
        """A reload that has begun is finished before this returns."""
        while True:
            waits = [asyncio.create_task(event.wait()) for event in (asked, ending)]
            try:
                await asyncio.wait(waits, timeout=_CHECK_SECONDS, return_when="FIRST_COMPLETED")
            finally:
                for wait in waits:
                    wait.cancel()
                await asyncio.wait(waits)
            if ending.is_set():
                return
            before, self._seen = self._seen, await asyncio.to_thread(self._fingerprints)
            # Half a file can be a valid config with drives missing, so wait until it is stable.
            settled = self._seen == before and self._seen not in (None, self._tried)
            if asked.is_set() or (settled and self._plant.config.watch):
                asked.clear()
                self._tried = self._seen
                await self._reload(asked)

    def _fingerprints(self) -> bytes | None:
        config = fingerprint(self._path)
        return config and config + _fingerprint_profiles(self._plant.config.profiles_dir)

    async def _reload(self, asked: asyncio.Event) -> None:
        old = self._plant.config
        try:
            config = await asyncio.to_thread(read_config, self._path)
            if await asyncio.to_thread(self._fingerprints) != self._seen:
                # It is being written. Without `watch_config`, nothing else would try again.
                if not self._plant.config.watch:
                    asked.set()
                self._tried = None
                return
            changes = await self._plant.reload(config)
        except (ConfigError, BadReload) as error:
            self._in_force = False
            for line in str(error).splitlines():
                log.error("%s", line)
            log.error("The new config was rejected. The old one runs on.")
            return
        self._in_force = True
        log.info("Reloaded %s: %s.", self._path, changes)
        for note in await asyncio.to_thread(_new_advice, old, config):
            log.info("%s", note)
