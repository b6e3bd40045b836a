"""Writing a stop to the drive, ahead of all else, until the drive is seen to take it (rule 5).

From the request until then, the stop is "owed", and no other command may write to the drive. The
withdrawal of a run command (rule 4) is delivered in the same way.
"""

import asyncio
from collections.abc import Collection
from datetime import UTC, datetime

from bridge.buses.scheduling import Priority, begin_operation
from bridge.host.gate.context import DriveContext
from bridge.host.gate.policy import is_driven, why_withdraw
from bridge.model.commands import Reason, Refusal, Stop, StopMode
from bridge.model.contract import LinkError, Rejected, Withdraw
from bridge.model.events import Event, EventKind
from bridge.model.readings import NOT_YET, Snapshot, State

_STRONGEST_FIRST = (StopMode.COAST, StopMode.QUICK, StopMode.RAMP)
_TRIES_AT_ONCE = 3
_ROUNDS_WITHOUT_EFFECT = 2  # before a kind is skipped. A control word may read back late
_REPEAT_PAUSE = 0.5
_OFFLINE_PAUSE = 1.0
_UNSAVED_SECONDS = 0.1  # most stops are acknowledged sooner, and never reach the disk


class StopKinds:
    """Chooses which kind of stop is written next.

    It is the strongest that was asked for since the motor was last driven or stopped, so that a
    gentler stop does not undo a coast or quick stop. A kind that the drive lacks or does not take
    is skipped, and the ordinary stop comes last.
    """

    def __init__(self) -> None:
        self._asked: set[StopMode] = set()
        self._failed: dict[StopMode, str] = {}

    @property
    def strongest(self) -> StopMode:
        return self._first_of(self._asked)

    def ask(self, mode: StopMode, *, is_new: bool) -> None:
        """`is_new` is false while a stop is owed: a repeat must not bring back a failed kind."""
        if is_new:
            self._failed.pop(mode, None)
        self._asked.add(mode)

    def forget(self) -> None:
        self._asked.clear()

    def next(self, offered: Collection[str]) -> StopMode:
        return self._first_of([m for m in self._asked if not self.why_not(m, offered)])

    def fail(self, mode: StopMode, why: str) -> None:
        """If the ordinary stop fails too, every kind is tried again."""
        if mode is StopMode.RAMP:
            self._failed.clear()
        else:
            self._failed[mode] = why

    def why_not(self, mode: StopMode, offered: Collection[str]) -> str:
        if mode.value not in offered:
            return f"it has no {mode.value}"
        return self._failed.get(mode, "")

    @staticmethod
    def _first_of(modes: Collection[StopMode]) -> StopMode:
        return next((mode for mode in _STRONGEST_FIRST if mode in modes), StopMode.RAMP)


class StopDelivery:
    def __init__(self, context: DriveContext) -> None:
        self._context = context
        self._drive = context.drive_state
        self._kept = context.kept_stop
        self.owed: Stop | Withdraw | None = None
        self.count = 0  # of stops and withdrawals, so that a command can see that one overtook it
        self.rejection = ""  # why the drive rejected the last write, if it did
        self.starting = False  # a start is under way, so its run command is not withdrawn
        self._kinds = StopKinds()
        self._event_on_delivery: tuple[EventKind, str] | None = None
        self._clear = asyncio.Event()
        self._clear.set()
        self._sender: asyncio.Task[None] | None = None
        self._written_at = 0.0
        self._jog_timer: asyncio.TimerHandle | None = None
        self._acknowledged = False  # the drive has answered a write of what is owed
        self._saver: asyncio.Task[None] | None = None
        if (mode := self._kept.mode) and self._drive.in_control and not context.parameters_only:
            self.stop(mode)
            self.keep()
        self._show_pending()

    @property
    def jogging(self) -> bool:
        return self._jog_timer is not None

    @property
    def _offered(self) -> tuple[str, ...]:
        return self._drive.description.commands

    def stop(self, mode: StopMode, *, keep: bool = True) -> None:
        """Owe a stop, and begin to write it. A repeat of the stop under way changes nothing."""
        if self._jog_timer:
            self._jog_timer.cancel()
            self._jog_timer = None
        under_way = self._next_write() if isinstance(self.owed, Stop) else None
        self._kinds.ask(mode, is_new=under_way is None)
        self.owed = Stop(self._kinds.strongest)
        self.count += 1
        if self._next_write() != under_way:
            self._begin()
        if keep:
            self._keep_unless_acknowledged()

    def retry_now(self) -> None:
        """A client repeats the owed stop. Write it: the drive may be back and not yet polled."""
        idle = self._sender is None or self._sender.done()
        rested = asyncio.get_running_loop().time() - self._written_at >= _OFFLINE_PAUSE
        if self.owed and idle and rested and self._context.feedback.recognised:
            self._send()

    def withdraw(self, why: str) -> None:
        """Take the run command away, unless a stop is already owed."""
        if self.owed is None:
            self.owed = Withdraw()
            self.count += 1
            self._begin()
            message = f"{self._drive.name}'s run command was withdrawn: {why}."
            self._event_on_delivery = EventKind.RUN_WITHDRAWN, message

    def begin_start(self) -> None:
        self.starting = True

    def end_start(self) -> None:
        self.starting = False

    def fall_back(self, mode: StopMode) -> None:
        """This kind of stop was acknowledged, but the motor runs on. Try a gentler one."""
        self._kinds.fail(mode, f"its {mode.value} had no effect")
        self.stop(StopMode.RAMP)

    def substitute(self, mode: StopMode) -> tuple[StopMode, str] | None:
        """The kind that is written in place of this one, and why."""
        why = mode is not StopMode.RAMP and self._kinds.why_not(mode, self._offered)
        return (self._kinds.next(self._offered), why) if why else None

    def keep(self) -> asyncio.Future[bool] | None:
        """Save the owed stop, if there is one. The result says whether it is on disk."""
        if not isinstance(self.owed, Stop):
            return None
        message = f"{self._drive.name} has now taken the stop that was kept for it."
        self._event_on_delivery = EventKind.STOP_DELIVERED, message
        return self._store(self.owed.mode)

    def _store(self, mode: StopMode) -> asyncio.Future[bool]:
        saved = self._kept.store(mode)
        self._show_pending()
        return saved

    def _drop(self) -> None:
        self._kept.drop()
        self._show_pending()

    def _show_pending(self) -> None:
        self._drive.publish_own("stop_pending", self._kept.mode is not None)

    def _keep_unless_acknowledged(self) -> None:
        """A crash must not lose a stop while the bridge waits for a silent drive."""

        async def save() -> None:
            await asyncio.sleep(_UNSAVED_SECONDS)
            if isinstance(self.owed, Stop) and not self._acknowledged:
                self._store(self.owed.mode)

        if self._saver is None or self._saver.done():
            self._saver = self._context.tasks.spawn(save())

    async def save_for_jog(self) -> None:
        """Save the stop that ends a jog before the jog, so that a crash can't lose it (rule 13)."""
        try:
            if not await asyncio.shield(self._kept.store(StopMode.RAMP)):
                raise Refusal(
                    Reason.INTERNAL,
                    "A jog begins only once the stop that ends it is saved, and "
                    f"{self._kept.save_error}.",
                )
        except BaseException:
            if not isinstance(self.owed, Stop):
                self._kept.drop()
            raise

    def stop_after(self, seconds: float) -> None:
        self._jog_timer = asyncio.get_running_loop().call_later(seconds, self.stop, StopMode.RAMP)

    async def wait_until_clear(self) -> None:
        """Wait until nothing is owed. No other write may go before that."""
        while self.owed:
            await self._clear.wait()

    async def settled(self) -> None:
        """Wait until nothing is owed, or the drive is offline."""
        while self._sender and not self._sender.done():
            await asyncio.wait([self._sender])

    def on_feedback(self, snapshot: Snapshot) -> None:
        """After each poll: resume an owed stop, or withdraw a run command that is left over."""
        drive, seen = self._drive, snapshot.values
        if self.owed is None and (snapshot.state is not State.RUNNING or is_driven(seen)):
            self._kinds.forget()
        if not snapshot.online or self._context.parameters_only:
            return
        if not drive.in_control:
            # A stop is kept while control is off, until the drive is seen to need none.
            if snapshot.state is State.STOPPED and seen.get("run_request") is not True:
                self._drop()
            if drive.listens_only or not drive.description.resends_commands:
                return
        if self.owed:
            if self._sender is None or self._sender.done():
                self._send()
        elif not self.starting and (why := why_withdraw(seen)):
            self.withdraw(why)

    def _next_write(self) -> Stop | Withdraw:
        return Stop(self._kinds.next(self._offered)) if isinstance(self.owed, Stop) else Withdraw()

    def _begin(self) -> None:
        self._event_on_delivery, self._acknowledged = None, False
        self._clear.clear()
        # An offline drive may still receive. But an unidentified device may not be this drive.
        if self._context.feedback.recognised:
            self._send()
        self._context.feedback.identify_first()

    def _send(self) -> None:
        if self._sender:
            self._sender.cancel()
        self._sender = self._context.tasks.spawn(self._deliver())

    async def _deliver(self) -> None:
        """Write, read back and repeat. It ends if the drive is offline, and a poll restarts it."""
        rounds = 0
        while True:
            action = self._next_write()
            acknowledged = await self._write(action)
            if self.rejection and self._skip_kind(action, "was rejected"):
                rounds = 0
                continue
            snapshot = await self._context.feedback.next()
            if not snapshot.online:
                return
            stopped = snapshot.state is not State.RUNNING
            if snapshot.values.get("run_request") is not True and (acknowledged or stopped):
                self._delivered()
                return
            rounds += 1
            if rounds >= _ROUNDS_WITHOUT_EFFECT and self._skip_kind(action, "had no effect"):
                rounds = 0
            elif acknowledged or self.rejection:
                await asyncio.sleep(_REPEAT_PAUSE)

    def _skip_kind(self, action: Stop | Withdraw, outcome: str) -> bool:
        """Note that this kind of stop failed. True if a gentler kind is left to try at once."""
        if not isinstance(action, Stop):
            return False
        said = f" ({self.rejection})" if self.rejection else ""
        self._kinds.fail(action.mode, f"its {action.name} {outcome}{said}")
        return action.mode is not StopMode.RAMP

    async def _write(self, action: Stop | Withdraw) -> bool:
        runner = self._context.runner
        self.rejection = ""
        for _ in range(_TRIES_AT_ONCE):
            # Timeouts on offline drives must not delay the stop of a drive that is online.
            offline = self._drive.snapshot.offline_reason not in (None, NOT_YET)
            begin_operation(Priority.AWAITED if offline else Priority.STOP)
            self._written_at = asyncio.get_running_loop().time()
            try:
                await runner.run(runner.adapter.command(action))
            except (Rejected, Refusal) as error:
                self.rejection = str(error).rstrip(".")
            except LinkError:
                if not self._drive.snapshot.online:
                    break
            else:
                self.rejection, self._acknowledged = "", True
                return True
        return False

    def _delivered(self) -> None:
        stopped, self.owed = isinstance(self.owed, Stop), None
        self._clear.set()
        if stopped:
            self._drop()
        if self._event_on_delivery:
            (kind, message), self._event_on_delivery = self._event_on_delivery, None
            self._drive.announce(Event(kind, datetime.now(UTC), message))
