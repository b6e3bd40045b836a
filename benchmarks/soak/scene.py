"""A run as it stands: it sends commands, hears the clients, and writes down what the drives do."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

from benchmarks.soak.bounds import CLOCK_STEP, START_LIFE
from benchmarks.soak.clients.common import SIGNAL
from benchmarks.soak.plant import Drive, Line
from benchmarks.soak.processes import Process
from benchmarks.soak.record import (
    BRAKE,
    MOTOR,
    NO_SUCH_DRIVE,
    Answer,
    Look,
    MotorStart,
    Order,
    Record,
    Told,
    Truth,
)

TICK = 0.1
RENAMED = "-renamed"  # ends the other name of a drive or a bus
_LOOK_LASTS = 2.0


def _first_name(name: str) -> str:
    return name.removesuffix(RENAMED)


class Scene:
    def __init__(self, lines: list[Line]) -> None:
        self.record = Record()
        self.lines = lines
        self.drives = [drive for line in lines for drive in line.drives]
        self.processes: dict[str, Process] = {}
        self.over = asyncio.Event()
        self.bridge_up = False
        self.seen_at: dict[str, float] = {}  # when each client last had news of the bridge
        self.subscribed: set[str] = set()
        self.joined_at: dict[str, float] = {}  # when each last found its output begun anew
        self.descriptions: dict[str, str] = {}  # from the `info` under each name
        self.switches: dict[str, list[str]] = {}
        self.repeated: set[str] = set()  # ids whose further results are not judged
        self._area_stops: dict[str, list[str]] = {}  # the drives of each, by its id
        self.history_until = -math.inf
        self.clock_ahead = 0.0  # of the bridge, by the last record in its history
        self._counted = {drive.name: drive.sim.starts for drive in self.drives}
        self._writes = dict.fromkeys(self._counted, 0)  # of the signal
        self._sampled_at = dict.fromkeys(self._counted, time.monotonic())
        self._wall_ahead = time.time() - time.monotonic()
        self._hertz = dict.fromkeys(self._counted, 0.0)  # with its sign
        for drive in self.drives:
            self.sample(drive)
            for action in ("run", "coast"):
                self._before(drive, action)

    def _before(self, drive: Drive, action: str) -> None:
        """A ramp's turning point would fall between two samples, so it is noted as it comes."""
        motor = drive.sim.motor
        act = getattr(motor, action)

        def noted(*arguments: Any, **keywords: Any) -> None:
            self._note_speed(drive.name, motor.frequency, motor.energised)
            act(*arguments, **keywords)

        setattr(motor, action, noted)

    def _note_speed(self, name: str, hertz: float, running: bool) -> None:
        rows, reversed_ = self.record.truth[name], hertz * self._hertz[name] < 0
        self._hertz[name] = hertz
        for speed in (0.0,) * reversed_ + (round(abs(hertz), 1),):
            if rows and rows[-1].hertz != speed:
                row = rows[-1]._replace(time=time.monotonic(), hertz=speed, running=running)
                rows.append(row._replace(ramping=True))

    def note(self, who: str, text: str, *, count: str | None = None) -> None:
        self.record.diary.append((time.monotonic(), who, text))
        if count:
            self.record.happened[count] += 1

    async def until(self, condition: Callable[[], object], seconds: float = math.inf) -> bool:
        end = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > end:
                return False
            await asyncio.sleep(2 * TICK)
        return True

    async def steadily(self, condition: Callable[[], object], seconds: float) -> None:
        """Wait until it has held for so long without a break."""
        since = last = time.monotonic()
        while last - since < seconds:
            await asyncio.sleep(2 * TICK)
            now = time.monotonic()
            # While this process is held up, the simulators answer nobody.
            since = since if condition() and now - last < 1 else now
            last = now

    async def pause(self, seconds: float) -> None:
        """Cut short by the end of the run."""
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self.over.wait(), seconds)

    def shown(self, drive: Drive) -> str:
        """Its state, by the client that looked last."""
        looks = self.record.looks[drive.name]
        return looks[-1].state if looks and time.monotonic() - looks[-1].time < _LOOK_LASTS else ""

    def in_touch(self, drive: Drive) -> bool:
        return self.bridge_up and drive.reachable and self.shown(drive) not in ("", "offline")

    def order(self, drive: Drive, way: str, command: str, **arguments: Any) -> Order:
        self.sample(drive)
        order = Order(f"c{len(self.record.diary)}", drive.name, way, command, time.monotonic())
        order.hertz, order.held = arguments.get("frequency"), "tags" in arguments
        if "direction" in arguments:
            order.reverse = arguments["direction"] == "reverse"
        if command == "set" and arguments["value"]:
            order.switch = arguments["name"]
        self.note(drive.name, f"{order.id} by {way}: {command} {arguments or ''}")
        self.record.orders[order.id] = order
        if order.energises:
            arguments["expires"] = (datetime.now(UTC) + timedelta(seconds=START_LIFE)).isoformat()
        if order.by_client:
            self.send(drive, way, id=order.id, command=command, **arguments)
        return order

    def send(self, drive: Drive | None, way: str, **body: object) -> None:
        """With no order of its own."""
        name = drive.known_as or drive.name if drive else "_all"
        self.processes[way].tell({"drive": name, "sent": time.monotonic()} | body)

    def prod(self) -> None:
        """Once the stories have ended, only a command is sure to put a record in the history."""
        if self.over.is_set() and self.processes["mqtt"].at_work:
            self.repeated.add(id := f"prod {len(self.repeated)}")
            drive = self.drives[len(self.repeated) % len(self.drives)]
            self.send(drive, "mqtt", id=id, command="unlock", source="nobody")

    def stop_area(self, area: str, drives: list[Drive], way: str) -> None:
        """It is an order for each drive that the bridge commands there."""
        id, sent = f"c{len(self.record.diary)}", time.monotonic()
        self.note(area, f"{id} by {way}: stop", count="area stops")
        self._area_stops[id] = [drive.name for drive in drives if not drive.watched]
        for name in self._area_stops[id]:
            self.note(name, f"{id} stops its area")
            self.record.orders[f"{id} {name}"] = Order(id, name, way, "stop", sent)
        self.send(None, way, id=id, command="stop", area=area)

    def hear(self, client: str, news: Any) -> None:
        kind, at, body = news
        if kind == "look" and body is not None:
            self.seen_at[client] = at
            for name, shown in body.items():
                self.record.looks[_first_name(name)].append(Look(at, client, *shown))
        elif kind == "history":
            self._take_history(body, at)
            self.seen_at[client] = at
        elif kind == "buffer":
            self.record.dropped.append((at, body["dropped"]))
        elif kind == "subscribed":
            self.subscribed.add(client)
        elif kind == "joined":
            self.joined_at[client] = at
        elif kind == "info":
            name, self.descriptions[name], self.switches[_first_name(name)] = body
        elif kind == "mishap":
            self.record.mishaps.append(body)
            self.note(client, body)
        elif kind == "unsent" and body not in self.repeated:
            for key in [f"{body} {name}" for name in self._area_stops.get(body, ())] or [body]:
                if order := self.record.orders.pop(key, None):
                    self.note(order.drive, f"{body} was not sent")
        elif kind == "result" and body["id"] not in self.repeated:
            self._take_result(body, at)

    def _take_result(self, result: dict[str, Any], at: float) -> None:
        if order := self.record.orders.get(result["id"]):
            self._answer(order, at, result)
        elif result["id"] in self._area_stops:
            self._take_area_result(result, at)
        elif result.get("command") != "heartbeat" and result.get("reason") not in (
            "retained",
            *NO_SUCH_DRIVE,
        ):
            self.record.mishaps.append(f"A result came for no command: {result}")

    def _take_area_result(self, result: dict[str, Any], at: float) -> None:
        """Sparkplug has one for each drive and then the overall one. OPC UA has only that."""
        own = {result["drive"]: result} if result.get("drive") else result.get("drives") or {}
        own = {_first_name(name): each for name, each in own.items()}
        for name in self._area_stops[result["id"]]:
            order = self.record.orders[f"{result['id']} {name}"]
            if name in own:
                self._answer(order, at, own[name])
            elif result.get("drive") or (order.way == "sparkplug" and order.answers):
                continue
            elif self.record.struck(order.sent, at, name, how="removed"):
                self._answer(order, at, {"status": "refused", "reason": NO_SUCH_DRIVE[0]})
            else:
                self._answer(order, at, result)

    def _answer(self, order: Order, at: float, result: dict[str, Any]) -> None:
        order.answers.append(Answer(at, result["status"], result.get("reason")))
        said = result.get("message") or result.get("reason")
        self.note(order.drive, f"{order.id} is {result['status']}: {said}")

    def _take_history(self, forms: list[dict[str, Any]], at: float) -> None:
        for form in forms:
            said = datetime.fromisoformat(form["time"]).timestamp() - self._wall_ahead
            self.clock_ahead = round((said - at) / CLOCK_STEP) * CLOCK_STEP
            when, numbers = said - self.clock_ahead, self.record.history[form["run"]]
            if form["seq"] in numbers:
                continue
            numbers[form["seq"]] = when
            self.history_until = max(self.history_until, when)
            if form["kind"] == "event":
                self.record.events[drive := _first_name(form["drive"])].append(Told(when, form))
                if form["event"] != "command":
                    self.record.diary.append((when, drive, f"event: {form['message']}"))

    def sample(self, drive: Drive) -> None:
        sim, name, rows = drive.sim, drive.name, self.record.truth[drive.name]
        self._note_speed(name, sim.frequency, sim.running)
        starts, motor = sim.starts, sim.motor
        braked = not motor.energised and motor.current > 0
        row = Truth(
            time.monotonic(),
            drive.reachable,
            self.in_touch(drive),
            running=sim.running or braked,
            driven=motor.driven,
            tripped=sim.tripped,
            local=drive.local,
            hertz=round(abs(sim.frequency), 1),
            ramping=motor.ramping,
            reverse=sim.frequency < 0,
            braked=braked,
            signal=drive.valve and drive.valve.position,
        )
        # Each look moves a simulator's time on. A start between two looks would count twice.
        if sim.starts != starts:
            self.sample(drive)
            return
        # A simulator's own count can miss a stop that is undone while the motor still turns.
        undone = bool(rows) and row.driven and not rows[-1].driven
        energised = [MOTOR] * max(starts - self._counted[name], undone)
        energised += [BRAKE] * (bool(rows) and braked and not rows[-1].braked)
        if drive.valve:
            energised += [SIGNAL] * (drive.valve.writes - self._writes[name])
            self._writes[name] = drive.valve.writes
        for what in energised:
            start = MotorStart(name, self._sampled_at[name], time.monotonic(), what)
            self.record.starts.append(start)
            self.note(name, f"the {what} is energised")
        self._counted[name], self._sampled_at[name] = starts, row.time
        if not rows or rows[-1][1:] != row[1:]:
            rows.append(row)

    async def keep_sampling(self) -> None:
        while True:
            for drive in self.drives:
                self.sample(drive)
            await asyncio.sleep(TICK)
