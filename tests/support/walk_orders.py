"""What the clients of a walk have asked for, and so what the motor owes them."""

import asyncio
from dataclasses import dataclass

from bridge.model.commands import Command, Jog, Request, Role, SetSwitch, Start, Stop

SCAN = 0.4
ENERGISING = ("dc_brake", "pre_excitation")
NOT_SAVED = "may lose it"  # how a stop's result says that it is not on disk


class Orders:
    """The starts, jogs, stops and energising switches that the bridge took, oldest first."""

    def __init__(self):
        self._taken = []
        self._unanswered = set()
        self._jogged = set()

    def add(self, command, result):
        energises = isinstance(command, SetSwitch) and command.switch in ENERGISING
        if isinstance(command, Start | Jog | Stop) or (energises and command.value):
            self._taken.append((command, result))

    def motor_started(self):
        self._jogged |= {r for c, r in self._taken if isinstance(c, Jog) and not r.done()}

    def killed(self):
        """A stop that was never answered is not promised, and a start may have been written."""
        self._taken = [(c, r) for c, r in self._taken if r.done() or not isinstance(c, Stop)]
        self._unanswered |= {result for _, result in self._taken if not result.done()}

    def ended(self):
        """Rule 13: a stop outlives the bridge, unless its result said that it would not."""
        self._taken = [(c, r) for c, r in self._taken if NOT_SAVED not in r.result().message]

    def _counts(self, command, result):
        if isinstance(command, Jog):
            return result in self._jogged
        if not result.done() or result in self._unanswered:
            return True
        refused = result.result().status == "refused"
        if isinstance(command, Stop):  # rule 5: only a bridge that is ending may refuse one
            return not (refused and result.result().reason == "shutting_down")
        return not refused

    def _latest(self, kinds):
        taken = reversed(self._taken)
        return next((c for c, r in taken if isinstance(c, kinds) and self._counts(c, r)), None)

    @property
    def must_stand(self):
        """Once all is settled. A jog brings its own stop."""
        return isinstance(self._latest(Start | Jog | Stop), Stop | Jog)

    @property
    def must_be_dead(self):
        """Nor may a brake or a magnetising current be left on."""
        return isinstance(self._latest(Start | Jog | Stop | SetSwitch), Stop)


@dataclass
class Scada:
    """It sends one start at every scan, as a Run tag or under one id. That asks only once."""

    command: Command
    id: str | None
    role: Role
    due: float
    connection: int = 0

    def keys(self):
        tag = {"holder": f"scada {self.connection}", "client": "scada"}
        return {"role": self.role} | ({"id": self.id} if self.id else tag)

    def scan(self, drive):
        """`drive` is None while it can't be reached."""
        now = asyncio.get_running_loop().time()
        if drive is None:
            self.connection += 1
        elif now >= self.due:
            self.due = now + SCAN
            drive.submit(Request(self.command, origin="test", **self.keys()))
