"""The chapters in which a SCADA writes tags at every scan, and those of switches and signals."""

import asyncio
import contextlib
import itertools
import math
import time
from collections.abc import AsyncIterator
from typing import Any

from benchmarks.soak.bounds import IN_FLIGHT, REACT
from benchmarks.soak.clients.common import SIGNAL
from benchmarks.soak.record import BRAKE
from benchmarks.soak.rules import RuledStory
from benchmarks.soak.stories import Chapter

_TAG_WAYS = ("opcua", "sparkplug")
_SCAN = 1.0
_RUN = "Control/Run"
_POSITIONS = itertools.cycle(range(1, 60_000))  # a valve is never twice at the same one


class WholeStory(RuledStory):
    def _own_chapters(self) -> dict[str, Chapter]:
        own, drive = super()._own_chapters(), self._drive
        if not drive.watched:
            own["holds"] = self._run_is_held
        if not drive.watched and BRAKE in self._scene.switches.get(drive.name, ()):
            own["switches"] = self._braked
        if drive.valve:
            own["signals"] = self._valve_moves
        return own

    @contextlib.asynccontextmanager
    async def _holding(self, way: str, command: str, **arguments: Any) -> AsyncIterator[None]:
        """The first writes are requests. Once the bridge has had two in a row, no more is."""
        scene, tags = self._scene, arguments["tags"]
        answered_at = -math.inf
        while True:
            order = await self._ask(command, way, **arguments)
            if order.answers and order.sent - answered_at < _SCAN:
                break
            answered_at = order.answers[0].time if order.answers else -math.inf
            await asyncio.sleep(0 if order.answers else _SCAN)

        async def scan() -> None:
            # A client that was stalled has paused, so its next write would be a new request.
            while not scene.record.struck(answered_at, time.monotonic(), way, how="stalled"):
                if scene.processes[way].at_work:
                    scene.send(self._drive, way, command=command, tags=tags)
                await asyncio.sleep(_SCAN)

        scene.note(self._drive.name, f"{way} holds {tags}", count="held tags")
        async with asyncio.TaskGroup() as tasks:
            scanning = tasks.create_task(scan())
            await asyncio.sleep(IN_FLIGHT)
            yield
            scanning.cancel()

    async def _while_held(self, *chapters: Chapter) -> None:
        """Long enough for a reconnect or a restart to fall in between."""
        await self._pick(chapters)()
        await self._pick((self._stand, self._stand, *self._changes_of_config()))()
        await asyncio.sleep(self._pick((REACT, 12)))

    async def _run_is_held(self) -> None:
        way, halts = self._pick(_TAG_WAYS), [self._stop, self._trip, self._power_cut]
        await self._halt()
        await self._write_until_answered("stop", way, tags={_RUN: False})
        if self._pick((True, False)):
            # Each scan is then a command, and none may be on its way at a keypad stop.
            hertz, self._steers = self._speed()["frequency"], False
            asked = {"tags": {"FrequencySetpoint": hertz, _RUN: True}, "frequency": hertz}
        else:
            asked, halts = {"tags": {_RUN: True}}, [*halts, self._keypad_stop]
        async with self._holding(way, "start", **asked):
            await self._while_held(*halts)
        self._steers = True
        await self._write_until_answered("stop", way, tags={_RUN: False})
        await self._see_it_stop()

    async def _write_until_answered(self, command: str, way: str, **arguments: Any) -> None:
        while not (await self._ask(command, way, **arguments)).answers:
            await asyncio.sleep(_SCAN)

    async def _braked(self) -> None:
        """Direct current in a standing motor. It needs a request, and a stop ends it."""
        await self._halt()
        self._scene.note(self._drive.name, "its brake is switched", count="switches set")
        if self._pick((True, False)):
            await self._ask("set", name=BRAKE, value=True)
            await self._pick((self._stop, self._trip))()
            await self._ask("set", name=BRAKE, value=False)
        else:
            way, tag = self._pick(_TAG_WAYS), f"Switches/{BRAKE}"
            async with self._holding(way, "set", tags={tag: True}, name=BRAKE, value=True):
                await self._while_held(self._stop, self._trip, self._power_cut)
            await self._write_until_answered("set", way, tags={tag: False}, name=BRAKE, value=False)
        await self._halt()
        await self._stand()

    async def _valve_moves(self) -> None:
        """Each write of the signal needs a request, also after someone at the drive moved it."""
        asked = {"name": SIGNAL, "value": next(_POSITIONS)}
        self._scene.note(self._drive.name, "its signal is written", count="signals set")
        if self._pick((True, False)):
            await self._ask("set", **asked)
            await self._move_the_valve()
            await self._stand()
        else:
            tags = {f"Signals/{SIGNAL}": asked["value"]}
            async with self._holding(self._pick(_TAG_WAYS), "set", tags=tags, **asked):
                await self._while_held(self._move_the_valve)

    async def _move_the_valve(self) -> None:
        assert self._drive.valve
        self._scene.sample(self._drive)
        self._drive.valve.position = next(_POSITIONS)
        self._scene.sample(self._drive)
