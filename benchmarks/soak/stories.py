"""What clients and people do to one drive: commands, trips, keypad stops and power cuts."""

import asyncio
import random
from collections.abc import Awaitable, Callable

from benchmarks.soak.bounds import ANSWER, IN_FLIGHT, REACT, STOP
from benchmarks.soak.faults import gateway_in_hand
from benchmarks.soak.plant import Drive
from benchmarks.soak.record import STOPS, WAYS, Order
from benchmarks.soak.scene import Scene

_ORDERLY = ("mqtt", "sparkplug", "opcua")  # two HTTP requests may arrive in either order
_DIRECTIONS = ("forward", "reverse")
_PAUSES = (0, 0.2, 0.5, 1, 2, 4)
_PARAMETER = "acceleration_time"

Chapter = Callable[[], Awaitable[None]]


class Story:
    def __init__(self, scene: Scene, drive: Drive, seed: int) -> None:
        self._scene = scene
        self._drive = drive
        self._sim = drive.sim
        self._pick = random.Random(f"{seed} {drive.name}").choice
        self._ways = tuple(WAYS)  # of a command that names none
        self._steers = True  # it may change the frequency and the direction

    def _chapters(self) -> list[Chapter]:
        if self._drive.watched:
            return [self._run_by_hand, self._trip, self._power_cut]
        at_the_drive = [self._trip, self._trip, self._keypad_stop, self._local, self._power_cut]
        return [*at_the_drive, *[self._stop] * 2, self._stop_unplugged, self._overtake, self._jog]

    async def play(self) -> None:
        chapters = self._chapters()
        while True:
            await self._run()
            await self._pick(chapters)()
            await asyncio.sleep(self._pick(_PAUSES))

    def _act(self, action: str, *arguments: object, count: str | None = None) -> None:
        self._scene.sample(self._drive)
        self._scene.note(self._drive.name, f"{action} {arguments or ''}", count=count)
        getattr(self._sim, action)(*arguments)
        self._scene.sample(self._drive)

    async def _way(self, *ways: str) -> str:
        processes = self._scene.processes
        await self._scene.until(lambda: any(processes[way].at_work for way in ways))
        return self._pick([way for way in ways if processes[way].at_work])

    async def _answered(self, order: Order) -> None:
        orders = self._scene.record.orders
        await self._scene.until(lambda: order.answers or order.id not in orders, ANSWER)

    async def _ask(self, command: str, /, *ways: str, **arguments: object) -> Order:
        way = await self._way(*(ways or self._ways))
        await self._answered(order := self._scene.order(self._drive, way, command, **arguments))
        return order

    def _speed(self) -> dict[str, object]:
        return {"frequency": float(self._pick(range(5, 21))), "direction": self._pick(_DIRECTIONS)}

    async def _nudge(self) -> None:
        """Any of what must never start a motor."""
        hertz, seconds = float(self._pick(range(5, 21))), self._pick((1.0, 1.5, 2.0))
        commands: list[tuple[str, dict[str, object]]] = [
            ("set_frequency", {"frequency": hertz}),
            ("set_direction", {"direction": self._pick(_DIRECTIONS)}),
            ("reset", {}),
            ("read_parameter", {"parameter": _PARAMETER}),
            ("write_parameter", {"parameter": _PARAMETER, "value": seconds}),
        ]
        for _ in range(self._pick((0, 1, 1, 2))):
            command, arguments = self._pick(commands if self._steers else commands[2:])
            await self._ask(command, **arguments)

    async def _let_the_bridge_react(self) -> None:
        """No bridge can withdraw a run command before it has seen the halt."""
        scene, drive = self._scene, self._drive

        def seen() -> bool:
            return scene.in_touch(drive) and (scene.shown(drive) != "running" or self._sim.running)

        await scene.until(lambda: self._sim.motor.driven or not self._sim.running)
        await scene.steadily(seen, REACT)

    async def _run(self) -> None:
        if self._drive.watched:
            await self._start_at_the_keypad()
            return
        await self._scene.until(lambda: self._scene.in_touch(self._drive), self._pick((2, 30, 30)))
        if self._sim.tripped:
            await self._ask("reset")
        start = await self._ask("start", **self._pick((self._speed(), self._speed(), {})))
        if start.answers and start.answers[0].reason in ("locked", "BadLocked"):
            # It locks a drive itself when it may have lost a lock.
            await self._ask("unlock", "mqtt", holder="the bridge")
        await asyncio.sleep(self._pick(_PAUSES))
        await self._nudge()

    async def _start_at_the_keypad(self) -> None:
        self._scene.order(self._drive, "keypad", "start")
        self._act("keypad_start")
        await asyncio.sleep(self._pick((3, 6, 12)))

    async def _run_by_hand(self) -> None:
        self._act("keypad_stop", count="keypad stops")
        await asyncio.sleep(self._pick((3, 12)))

    async def _trip(self) -> None:
        self._act("trip", self._sim.default_trip, count="trips")
        if self._pick((True, False)):
            await self._pick((self._nudge, self._try_to_start))()
        await self._let_the_bridge_react()
        self._act("keypad_reset")
        await self._stand()

    async def _try_to_start(self) -> None:
        await self._ask("start", **self._speed())

    async def _keypad_stop(self) -> None:
        # A word that is on its way can undo it, as docs/reference/drives/toshiba.md says.
        await self._let_the_bridge_react()
        self._drive.local = True  # on some makes the key also takes control
        self._act("keypad_stop", count="keypad stops")
        await asyncio.sleep(1)
        await self._nudge()
        await self._hand_back()

    async def _local(self) -> None:
        await self._let_the_bridge_react()
        self._drive.local = True
        self._act("set_remote", False, count="spells in local mode")
        if self._pick((True, False)):
            await self._start_at_the_keypad()
        self._act("keypad_stop")
        await asyncio.sleep(1)
        await self._pick((self._nudge, self._try_to_start))()
        await self._hand_back()

    async def _hand_back(self) -> None:
        await self._let_the_bridge_react()
        self._act("set_remote", True)
        self._drive.local = False
        await self._stand()

    async def _power_cut(self) -> None:
        self._drive.powered = False
        self._act("power_off", count="power cycles")
        await asyncio.sleep(self._pick((0.2, 1, 4, 12)))
        await gateway_in_hand(self._scene, self._drive.line)
        self._drive.powered = True
        self._act("power_on")
        await self._stand()

    async def _stand(self) -> None:
        """Time for a start that nobody asked for to show, before one is asked for."""
        await asyncio.sleep(IN_FLIGHT)
        await self._nudge()

    async def _stop(self) -> None:
        await self._ask(self._pick(("stop", *STOPS)))
        await self._see_it_stop()

    async def _see_it_stop(self) -> None:
        scene, drive = self._scene, self._drive
        await scene.steadily(lambda: scene.in_touch(drive), IN_FLIGHT)
        if self._sim.motor.driven:
            await scene.steadily(lambda: scene.in_touch(drive) or not self._sim.running, STOP + 1)
        await self._nudge()

    async def _stop_unplugged(self, meanwhile: Chapter | None = None) -> None:
        self._scene.note(self._drive.name, "unplugged", count="drives unplugged")
        self._drive.cable.silent = True
        await asyncio.sleep(self._pick((0, 3, 5)))
        await self._ask("stop")
        await (meanwhile() if meanwhile else asyncio.sleep(self._pick((0, 2, 10))))
        await gateway_in_hand(self._scene, self._drive.line)
        self._scene.note(self._drive.name, "plugged in")
        self._drive.cable.silent = False
        await self._see_it_stop()

    async def _overtake(self) -> None:
        await self._stop()
        way = await self._way(*_ORDERLY)
        start = self._scene.order(self._drive, way, "start", **self._speed())
        await asyncio.sleep(self._pick((0, 0.02, 0.05, 0.2)))
        await self._way(way)
        await self._answered(self._scene.order(self._drive, way, "stop"))
        await self._answered(start)
        await self._see_it_stop()

    async def _jog(self) -> None:
        await self._stop()
        await self._scene.until(lambda: not self._sim.running, STOP)
        await self._ask("jog", direction=self._pick(_DIRECTIONS), seconds=2.0)
        await asyncio.sleep(2)
        await self._see_it_stop()
