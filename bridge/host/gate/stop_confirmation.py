"""Working out a stop's result from what the drive is seen to do (rule 6).

`stop_delivery` does the writing, and goes on after the client has had its result.
"""

import asyncio
from dataclasses import dataclass, replace

from bridge.host.gate.context import DriveContext
from bridge.host.gate.policy import speed_trend
from bridge.host.gate.stop_delivery import StopDelivery
from bridge.model.commands import Reason, Result, Status, StopMode
from bridge.model.readings import Snapshot, State

_DISK_SECONDS = 0.5  # the longest that a result waits for the stop to be saved
_OFFLINE_REASONS = (Reason.OFFLINE, Reason.NO_REPLY)


@dataclass(slots=True)
class _Watch:
    mode: StopMode
    result: asyncio.Future[Result]
    polls_before: int  # only a later poll says anything about this stop
    expired: bool
    peak: float = 0.0  # the highest frequency seen since the stop
    task: asyncio.Task[None] | None = None


class StopConfirmation:
    """Overlapping stops of one kind share one result, so a flood of them costs nothing."""

    def __init__(self, context: DriveContext, stops: StopDelivery) -> None:
        self._context = context
        self._stops = stops
        self._name = context.drive_state.name
        self._open: dict[tuple[StopMode, bool], _Watch] = {}
        self._saving: set[asyncio.Future[Result]] = set()  # results that wait for the disk

    @property
    def pending(self) -> bool:
        return bool(self._open)

    def of(self, mode: StopMode, *, expired: bool) -> asyncio.Future[Result]:
        """The result of a stop that `StopDelivery.stop` was just given."""
        if watch := self._open.get((mode, expired)):
            return watch.result
        result: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._open[mode, expired] = watch = _Watch(
            mode, result, self._context.feedback.polls_begun, expired
        )
        if self._context.drive_state.snapshot.online:
            watch.task = self._context.tasks.spawn(self._confirm(watch))
        else:
            self._close(watch, had_full_time=True)
        return result

    def conclude(self) -> None:
        """Give every result now, because a new start or the bridge's exit ends the watching."""
        for watch in list(self._open.values()):
            assert watch.task
            watch.task.cancel()
            self._close(watch, had_full_time=False)

    async def answered(self) -> None:
        if self._saving:
            await asyncio.wait(self._saving)

    async def _confirm(self, watch: _Watch) -> None:
        await self._wait_for_effect(watch)
        so_far = self._judge(watch, had_full_time=True)
        # If the control word can't be read back, only the motor shows that the drive ignored it.
        unread = self._context.drive_state.snapshot.values.get("control_word") is None
        if unread and (so_far.status, so_far.reason) == (Status.FAILED, Reason.NO_EFFECT):
            substitute = self._stops.substitute(watch.mode)
            if (written := substitute[0] if substitute else watch.mode) is not StopMode.RAMP:
                self._stops.fall_back(written)
                await self._wait_for_effect(watch)
        self._close(watch, had_full_time=True)

    async def _wait_for_effect(self, watch: _Watch) -> None:
        """Until the motor has stopped, is in local mode, or has had `command_timeout`."""
        drive = self._context.drive_state
        watch.peak = max(watch.peak, _frequency(drive.snapshot) or 0.0)
        async for snapshot in self._context.feedback.watch(drive.settings.command_timeout):
            watch.peak = max(watch.peak, _frequency(snapshot) or 0.0)
            settled = snapshot.state is not State.RUNNING or snapshot.values.get("remote") is False
            if settled and not self._stops.owed:
                break

    def _close(self, watch: _Watch, *, had_full_time: bool) -> None:
        del self._open[watch.mode, watch.expired]
        result = self._judge(watch, had_full_time=had_full_time)
        if substitute := self._stops.substitute(watch.mode):
            kind = (
                "the ordinary stop"
                if substitute[0] is StopMode.RAMP
                else f"a {substitute[0].value}"
            )
            result = _with_note(result, f"It gets {kind} instead, as {substitute[1]}.")
        if watch.expired:
            result = _with_note(result, "The request had expired, but a stop is never too old.")
        saving = None if result.status is Status.DONE else self._stops.keep()
        if saving is None:
            watch.result.set_result(result)
            return

        # The client may be told that its stop is kept only once that is true.
        def answer(_: object = None) -> None:
            timer.cancel()
            saving.remove_done_callback(answer)
            if not watch.result.done():
                self._saving.discard(watch.result)
                watch.result.set_result(_with_note(result, self._say_if_kept(result, saving)))

        timer = asyncio.get_running_loop().call_later(_DISK_SECONDS, answer)
        self._saving.add(watch.result)
        if saving.done():
            answer()
        else:
            saving.add_done_callback(answer)

    def _say_if_kept(self, result: Result, saving: asyncio.Future[bool]) -> str:
        offline = result.reason in _OFFLINE_REASONS
        if saving.done() and saving.result():
            return "The stop is kept, and is the first write on its return." if offline else ""
        trouble = self._context.kept_stop.save_error if saving.done() else "the disk is slow"
        first = "The stop is the first write on its return. " if offline else ""
        return f"{first}A restart of the bridge may lose it: it is not yet saved, as {trouble}."

    def _judge(self, watch: _Watch, *, had_full_time: bool) -> Result:
        """The result as of the latest poll."""
        name, snapshot = self._name, self._context.drive_state.snapshot
        if not snapshot.online:
            message = f"{name} is offline: {snapshot.offline_reason}."
            return Result(Status.UNCONFIRMED, Reason.OFFLINE, message)
        if self._context.feedback.last_answered <= watch.polls_before:
            return Result(Status.UNCONFIRMED, Reason.NO_REPLY, f"{name} has not answered.")
        if snapshot.values.get("run_request") is True:
            if rejection := self._stops.rejection:
                message = f"{name} said no: {rejection}. The stop is tried again."
                return Result(Status.FAILED, Reason.REJECTED, message)
            message = f"{name} still holds its run command. The stop is tried again."
            return Result(Status.UNCONFIRMED, Reason.NO_EFFECT, message)
        if snapshot.state is not State.RUNNING:
            return Result(Status.DONE, None, f"{name} has stopped.")
        if snapshot.values.get("remote") is False:
            message = f"{name} runs on in local mode. Stop it at the drive."
            if rejection := self._stops.rejection:
                message = f"{name} said no: {rejection}. It runs on, and the stop is tried again."
            return Result(Status.FAILED, Reason.LOCAL, message)
        frequency = _frequency(snapshot)
        ramping = frequency is None and snapshot.values.get("at_setpoint") is False
        slower = speed_trend({"frequency": watch.peak}, snapshot.values) < 0
        coasts = watch.mode is StopMode.COAST and not self._stops.substitute(watch.mode)
        if (ramping or slower) and not coasts:
            return Result(Status.DONE, None, f"{name} is ramping down to a stop.")
        status = Status.FAILED if had_full_time and frequency is not None else Status.UNCONFIRMED
        message = f"{name}'s run command is gone, but it was not seen to slow down."
        return Result(status, Reason.NO_EFFECT, message)


def _with_note(result: Result, words: str) -> Result:
    return replace(result, message=f"{result.message} {words}".strip())


def _frequency(snapshot: Snapshot) -> float | None:
    value = snapshot.values.get("frequency")
    return value if isinstance(value, float) else None
