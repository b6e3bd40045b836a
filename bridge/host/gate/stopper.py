"""Getting stops and withdrawals to the drive, ahead of all else, until they are read back."""

import asyncio
from datetime import UTC, datetime

from bridge.buses.turns import Rank, take_turn
from bridge.host.gate.context import Context
from bridge.model.commands import Refusal, Stop, StopMode
from bridge.model.contract import LinkError, Rejected, Withdraw
from bridge.model.events import Event, EventKind
from bridge.model.readings import Snapshot, State

# A stronger one takes the place of a weaker one that is still owed, never the other way round.
_STRENGTH = (None, Withdraw(), Stop(StopMode.RAMP), Stop(StopMode.QUICK), Stop(StopMode.COAST))

_TRIES_AT_ONCE = 3
_LATER_PAUSE = 0.5
_BLIND_PAUSE = 1.0


class Stopper:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._view = context.view
        self.owed: Stop | Withdraw | None = None
        self.objection = ""  # what the drive said to the last try, if it said no
        self.starting = False  # a run command that was just asked for may stand
        self._news: tuple[EventKind, str] | None = None
        self._clear = asyncio.Event()
        self._clear.set()
        self._courier: asyncio.Task[None] | None = None
        self._tried_at = 0.0
        self._saving: asyncio.Task[bool] | None = None
        self._jog_timer: asyncio.TimerHandle | None = None
        if context.hands_off:
            return
        if (mode := context.memory.owed_stop) and self._view.in_control:
            self.stop(mode)
            self.keep()
        else:
            self._store(None)

    @property
    def jogging(self) -> bool:
        return self._jog_timer is not None

    def stop(self, mode: StopMode) -> None:
        if self._jog_timer:
            self._jog_timer.cancel()
            self._jog_timer = None
        self._owe(Stop(mode))

    def insist(self) -> None:
        """Someone asks again for the stop that is owed: the drive may be back, and not yet seen."""
        idle = self._courier is None or self._courier.done()
        rested = asyncio.get_running_loop().time() - self._tried_at >= _BLIND_PAUSE
        if self.owed and idle and rested and self._context.feedback.recognised:
            self._send()

    def withdraw(self, why: str) -> None:
        if self.owed is None:
            self._owe(Withdraw())
            message = f"{self._view.name}'s run command was withdrawn: {why}."
            self._news = EventKind.RUN_WITHDRAWN, message

    def keep(self) -> asyncio.Task[bool] | None:
        """The stop could not be confirmed, so it must outlive this process. Returns that write."""
        if not isinstance(self.owed, Stop):
            return None
        message = f"{self._view.name} has now taken the stop that was kept for it."
        self._news = EventKind.STOP_DELIVERED, message
        self._store(self.owed.mode)
        return self._saving

    async def stop_after(self, seconds: float) -> None:
        """For a jog. The stop is on disk first, so that even a crash does not leave it running."""
        self._context.memory.owed_stop = StopMode.RAMP
        self._jog_timer = asyncio.get_running_loop().call_later(seconds, self.stop, StopMode.RAMP)
        await asyncio.shield(self._context.save())

    async def clear(self) -> None:
        """Wait until nothing is owed. No other write may go before that."""
        while self.owed:
            await self._clear.wait()

    async def settled(self) -> None:
        """Wait until nothing is owed, or the drive is away."""
        while self._courier and not self._courier.done():
            await asyncio.wait([self._courier])

    def on_feedback(self, snapshot: Snapshot) -> None:
        ours = self._view.ratings.description.resends_commands and not self._view.listens_only
        if not snapshot.online or not (self._view.in_control or ours) or self._context.hands_off:
            return
        if self.owed:
            if self._courier is None or self._courier.done():
                self._send()
        elif not self.starting and (why := _lies_in_wait(snapshot)):
            self.withdraw(why)

    def _owe(self, action: Stop | Withdraw) -> None:
        if _STRENGTH.index(action) <= _STRENGTH.index(self.owed):
            return
        self.owed = action
        self._news = None
        self._clear.clear()
        # A drive that seems away may still hear. One that never answered may be something else.
        if self._context.feedback.recognised:
            self._send()

    def _send(self) -> None:
        if self._courier:
            self._courier.cancel()
        self._courier = self._context.tasks.spawn(self._deliver())

    async def _deliver(self) -> None:
        while True:
            taken = await self._write()
            snapshot = await self._context.feedback.next()
            if not snapshot.online:
                return
            standing = snapshot.state is not State.RUNNING
            if snapshot.values.get("run_request") is not True and (taken or standing):
                self._delivered()
                return
            if taken or self.objection:
                await asyncio.sleep(_LATER_PAUSE)

    async def _write(self) -> bool:
        assert self.owed
        operations = self._context.operations
        self.objection = ""
        for _ in range(_TRIES_AT_ONCE):
            # Timeouts on drives that are away must not hold up the stop of one that is there.
            take_turn(Rank.STOP if self._view.snapshot.online else Rank.AWAITED)
            self._tried_at = asyncio.get_running_loop().time()
            try:
                await operations.run(operations.adapter.command(self.owed))
            except (Rejected, Refusal) as error:
                self.objection = str(error).rstrip(".")
            except LinkError:
                if not self._view.snapshot.online:
                    break
            else:
                self.objection = ""
                return True
        return False

    def _delivered(self) -> None:
        self.owed = None
        self._clear.set()
        if not self.jogging:
            self._store(None)
        if self._news:
            (kind, message), self._news = self._news, None
            self._view.announce(Event(kind, datetime.now(UTC), message))

    def _store(self, mode: StopMode | None) -> None:
        if self._context.memory.owed_stop != mode:
            self._context.memory.owed_stop = mode
            self._saving = self._context.save()


def _lies_in_wait(snapshot: Snapshot) -> str | None:
    """Why a run command that stands could start the motor later, when nobody asks."""
    if snapshot.values.get("run_request") is not True:
        return None
    if snapshot.state is State.FAULTED:
        return "the drive has tripped"
    if snapshot.values.get("remote") is False:
        return "the drive is in local mode"
    return None if snapshot.state is State.RUNNING else "the drive is not running"
