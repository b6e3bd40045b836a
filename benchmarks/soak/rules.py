"""The chapters of a drive's story in which one of the gate's rules is put to the test."""

import asyncio
import contextlib
import time
from collections.abc import Collection, Coroutine, Iterator

from benchmarks.soak.bounds import IN_FLIGHT, REACT, STOP
from benchmarks.soak.edits import ConfigFile
from benchmarks.soak.plant import Drive
from benchmarks.soak.record import Answer, Bar, Order
from benchmarks.soak.scene import Scene
from benchmarks.soak.stories import Chapter, Story

_OFF_TIME = 12
_SILENCE = 3  # a restart begins it anew, so it must be well below STOP
_FALLBACK = 4.0  # no other command asks for this speed
_BAD_TIMES = ("shutting_down", "BadShutdown", "expired", "BadRequestNotAllowed", "not_ready")
_ENDED = ("done", "unconfirmed", "refused")  # if a try before has ended it


class RuledStory(Story):
    def __init__(
        self, scene: Scene, drive: Drive, seed: int, config: ConfigFile, kinds: Collection[str]
    ) -> None:
        super().__init__(scene, drive, seed)
        self._config, self._kinds = config, kinds

    def _own_chapters(self) -> dict[str, Chapter]:
        own: dict[str, Chapter] = {"edits": self._edited, "renames": self._renamed}
        if not self._drive.watched:
            own |= {"locks": self._locked, "owners": self._owned, "limits": self._limited}
            own |= {"supervision": self._supervised, "speeds": self._change_speed}
            own |= {"repeats": self._repeated, "retained": self._retained, "logins": self._stranger}
        return own

    def _chapters(self) -> list[Chapter]:
        chosen = [chapter for kind, chapter in self._own_chapters().items() if kind in self._kinds]
        return chosen + (super()._chapters() if "drives" in self._kinds or not chosen else [])

    async def _edit(self, **keys: object) -> None:
        await self._config.edit(self._scene, self._drive, **keys)
        await self._see_it_return()

    async def _see_it_return(self) -> None:
        """The clients show its restart a little later. A start would be refused as offline."""
        await self._scene.steadily(lambda: self._scene.in_touch(self._drive), IN_FLIGHT)

    async def _rename(self) -> None:
        """At once, or by leaving the config and being added again, under either name."""
        if self._pick((True, False)):
            await self._config.rename(self._scene, self._drive)
        else:
            rename = self._pick((True, False))
            await self._config.remove_and_add(self._scene, self._drive, rename=rename)

    def _changes_of_config(self) -> list[Chapter]:
        changes: dict[str, Chapter] = {"edits": self._edit, "renames": self._rename}
        return [change for kind, change in changes.items() if kind in self._kinds]

    async def _insist(self, command: str, way: str, *statuses: str, **arguments: object) -> Order:
        """Send it until it has one of these results, and not for having come at a bad time."""
        while True:
            order = await self._ask(command, way, **arguments)
            if order.status in statuses and order.answers[0].reason not in _BAD_TIMES:
                return order
            await asyncio.sleep(1)

    async def _halt(self) -> Order:
        await self._scene.until(lambda: self._scene.in_touch(self._drive))
        stop = await self._insist("stop", "mqtt", "done")
        await self._scene.until(lambda: not self._sim.running, STOP)
        return stop

    async def _start(self) -> bool:
        await self._scene.until(lambda: self._scene.in_touch(self._drive))
        speed = self._speed() | {"direction": "forward"}
        return (await self._ask("start", "mqtt", **speed)).status == "done"

    @contextlib.contextmanager
    def _barred(self, by: str, until: float = float("inf")) -> Iterator[None]:
        """In here the story asks for no start that the bridge may take."""
        self._scene.note(self._drive.name, f"barred by {by}", count=f"spells barred by {by}")
        self._scene.record.bars.append(bar := Bar(self._drive.name, by, time.monotonic(), until))
        yield
        bar.ended = min(until, time.monotonic())

    async def _try_starts(self) -> None:
        """Long enough for a kill of the bridge to fall in between."""
        for _ in range(self._pick((1, 2, 4))):
            await self._scene.until(lambda: self._scene.in_touch(self._drive))
            await self._pick((self._try_to_start, self._try_to_start, self._try_to_jog))()
            await asyncio.sleep(IN_FLIGHT)

    async def _try_to_jog(self) -> None:
        await self._ask("jog", direction="forward", seconds=2.0)

    async def _locked(self) -> None:
        way = self._pick(self._ways)
        # A lock that the disk has not taken holds too.
        await self._insist("lock", way, "done", "unconfirmed", source="fitter", reason="new seal")
        await self._halt()
        with self._barred("a lock"):
            await self._try_starts()
            if self._pick((True, False, False)) and (changes := self._changes_of_config()):
                since, struck = time.monotonic(), self._scene.record.struck
                await self._pick(changes)()
                # A bridge that has lost every lock can lock only the drives that it then has.
                if not struck(since, time.monotonic(), "locks.bak"):
                    await self._try_starts()
        await self._insist("unlock", way, *_ENDED, source="fitter")
        await self._stand()

    async def _owned(self) -> None:
        way = self._pick(ways := self._ways)
        await self._insist("take_control", way, "done", source="scada")
        await self._halt()  # by another, which is never barred
        # Where there is a login, the user is the owner, whatever the `source`.
        self._ways = tuple(each for each in ways if each != way or way in ("mqtt", "sparkplug"))
        with self._barred("an owner"):
            await self._try_starts()
        self._ways = ways
        await self._insist("release_control", way, *_ENDED, source="scada")
        await self._stand()

    async def _stranger(self) -> None:
        await self._halt()
        await self._way("http")
        with self._barred("the lack of a login"):
            self._scene.send(self._drive, "http", command="start", frequency=10.0, stranger=True)
            await asyncio.sleep(REACT)

    async def _limited(self) -> None:
        key, value = self._pick(
            (
                ("min_off_time", f"{_OFF_TIME}s"),
                ("max_starts_per_hour", 1),
                ("allow_reverse", False),
                ("min_frequency", 25),
            )
        )
        await self._halt()
        await self._edit(**{key: value})
        if key in ("allow_reverse", "min_frequency"):
            await self._scene.until(lambda: self._scene.in_touch(self._drive))
            with self._barred(key):
                await self._ask("start", frequency=10.0, direction="reverse")
                await asyncio.sleep(IN_FLIGHT)
        elif await self._start() and self._sim.motor.driven:
            running_at = time.monotonic()
            await self._halt()
            seconds = _OFF_TIME if key == "min_off_time" else 3600
            with self._barred(key, running_at + seconds):
                await self._try_starts()
        await self._edit(**{key: None})
        await self._stand()

    async def _supervised(self) -> None:
        scene, drive = self._scene, self._drive
        action = self._pick(("stop", "frequency"))
        await self._halt()
        keys = {"timeout": f"{_SILENCE}s", "action": action, "frequency": _FALLBACK}
        await self._edit(supervision=keys)
        await scene.until(lambda: scene.in_touch(drive))
        speed = self._speed() | {"direction": "forward"}
        start = scene.order(drive, await self._way("mqtt"), "start", **speed, source="scada")
        # An outage can make the commander silent at any time, even before the start has its result.
        silence = scene.order(drive, "supervision", "set_frequency", frequency=_FALLBACK)
        await self._answered(start)
        started = start.status == "done"
        if started and action == "stop":
            silence.command = "stop"
        for _ in range(self._pick((0, 3, 6))):
            if scene.processes["mqtt"].at_work:
                scene.send(drive, "mqtt", command="heartbeat", source="scada")
            await asyncio.sleep(1)
        if started:
            scene.note(drive.name, "its commander is silent", count="silent commanders")
            silence.answers.append(Answer(time.monotonic(), "done", None))
            await scene.steadily(lambda: scene.in_touch(drive), STOP + 1)
        await self._halt()
        await self._edit(supervision=None)

    async def _repeated(self) -> None:
        """A client sends a start again, with the same id, after the motor was stopped."""
        await self._halt()
        if (start := await self._ask("start", "mqtt", **self._speed())).status != "done":
            return
        await self._halt()
        with self._barred("a used id"):
            await asyncio.sleep(self._pick((0, 2, 8)))
            await self._scene.until(lambda: self._scene.in_touch(self._drive))
            await self._way("mqtt")
            self._scene.repeated.add(start.id)
            again = {"id": start.id, "command": "start", "frequency": start.hertz}
            self._scene.send(self._drive, "mqtt", **again)
            await asyncio.sleep(REACT)

    async def _retained(self) -> None:
        """The broker keeps it, and hands it to the bridge again at each connection."""
        await self._halt()
        await self._way("mqtt")
        with self._barred("the retain flag"):
            self._scene.send(self._drive, "mqtt", command="start", frequency=10.0, retain=True)
            await asyncio.sleep(REACT)

    async def _edited(self) -> None:
        await self._under_way(self._edit(poll=self._pick(("400ms", "500ms", "600ms"))))

    async def _renamed(self) -> None:
        if self._drive.watched or self._pick((True, True, False)):
            await self._under_way(self._rename())
        else:
            await self._stop_unplugged(self._rename)

    async def _under_way(self, change: Coroutine[None, None, None]) -> None:
        """The drive restarts under a running motor, at times with a stop in the gap."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(change)
            if not self._drive.watched and self._pick((True, False)):
                await asyncio.sleep(self._pick((2, 3, 4, 5)))
                await self._stop()
        await self._see_it_return()
        await self._hold()

    async def _change_speed(self) -> None:
        await self._hold()
        key, value = self._pick(list(self._speed().items()))
        await self._ask(f"set_{key}", **{key: value})
        await self._hold()

    async def _hold(self) -> None:
        """Time for a wrong speed to show."""
        await self._scene.until(lambda: not self._sim.motor.ramping, STOP)
        await asyncio.sleep(REACT)
