"""Polling one drive, and deciding whether it is online."""

import asyncio
import logging
from datetime import UTC, datetime

from bridge.buses.turns import Rank, Turn, current_turn, take_turn
from bridge.host.bus import HostedBus
from bridge.host.feedback import Feedback
from bridge.host.operations import Operations
from bridge.host.view import View
from bridge.model.commands import Refusal
from bridge.model.contract import LinkError, NotSent, Rejected
from bridge.model.readings import NOT_YET, Snapshot, State, Value

MISSES = 3
_RETRY_SECONDS = 0.25
_PROBE_SECONDS = 0.5
_HURRIED_SECONDS = 0.02  # between polls while a command waits for its feedback
_FRESH_AT_LEAST = 2.0


class Poller:
    def __init__(
        self, view: View, feedback: Feedback, operations: Operations, bus: HostedBus
    ) -> None:
        self._view = view
        self._feedback = feedback
        self._operations = operations
        self._probes = bus.probes
        self._timeout = bus.settings.timeout
        self._lead = bus.lead
        self._tally = bus.wire.tally
        self._loop = asyncio.get_running_loop()
        self._turn = Turn(Rank.ROUTINE)
        self._rest: asyncio.Future[None] | None = None
        self._rest_timer: asyncio.TimerHandle | None = None
        self._watchdog: asyncio.TimerHandle | None = None
        self._began_at = 0.0
        self._misses = 0
        self._trouble = ""
        feedback.hurry = self._hurry

    async def run(self) -> None:
        view, poll = self._view, self._view.settings.poll
        due = self._loop.time() - self._lead * poll
        try:
            while True:
                awaited, online = self._feedback.wanted, view.snapshot.online
                if online or awaited or view.snapshot.offline_reason == NOT_YET:
                    rank = Rank.AWAITED if awaited else Rank.ROUTINE
                    self._turn = take_turn(rank, survey=not online)
                    await self._poll()
                else:
                    async with self._probes.turn(view.name):
                        await self._poll()
                if not view.snapshot.online:
                    await asyncio.sleep(_RETRY_SECONDS if self._feedback.wanted else _PROBE_SECONDS)
                    continue
                began = self._began_at
                if self._misses:
                    due = began + min(poll, _RETRY_SECONDS)
                elif began >= due - 1e-3:
                    if online:
                        self._tally.polled(
                            max(0, self._loop.time() - self._turn.line_seconds - due)
                        )
                    # Keep to the beat, but never catch up on polls that were lost.
                    due += poll * (1 + max(0, began - due) // poll)
                hurried = self._feedback.wanted
                await self._rest_until(min(due, began + _HURRIED_SECONDS) if hurried else due)
        finally:
            if self._watchdog:
                self._watchdog.cancel()
            self._probes.answering.pop(view.name, None)

    async def _poll(self) -> None:
        view, feedback, operations = self._view, self._feedback, self._operations
        self._began_at = self._loop.time()
        turn = current_turn()
        try:
            if not view.snapshot.online:
                await self._identify()
            feedback.begun += 1
            spent_before, turn.heard_at = turn.line_seconds, None
            values = await operations.run(operations.adapter.poll())
            if not isinstance(values.get("state"), State) or values["state"] is State.OFFLINE:
                raise LinkError("its adapter reported no state")
            spent = turn.line_seconds - spent_before
            if turn.heard_at is not None:
                self._check_age(values, self._loop.time() - turn.heard_at, spent)
            view.describe(operations.adapter.description)
            view.show(values)
        except (LinkError, Rejected, Refusal) as error:
            self._missed(error)
            return
        except Exception as error:
            self._missed(operations.bug(error))
            return
        self._misses = 0
        self._trouble = ""
        self._probes.answering[view.name] = spent
        if self._watchdog is None:
            self._watchdog = self._loop.call_later(_FRESH_AT_LEAST, self._check_freshness)
        feedback.polled()

    async def _identify(self) -> None:
        try:
            await self._operations.run(self._operations.adapter.identify())
        except Rejected:
            self._feedback.recognised = False
            raise
        self._feedback.recognised = True

    def _check_age(self, values: dict[str, Value], age: float, spent: float) -> None:
        """A poll can be held up between its requests, by dead drives or a starved process."""
        if age <= _FRESH_AT_LEAST or age <= self._fresh_for():
            return
        if current_turn().survey and age <= MISSES * spent:
            return  # it was offline, so its own time is not in the round, and it may just be slow
        self._feedback.glimpsed(Snapshot(datetime.now(UTC), self._view.ratings.complete(values)))
        raise LinkError(f"its poll was held up, and what it had read was {age:.1f} s old")

    def _missed(self, error: Exception) -> None:
        self._misses += 1
        known, self._trouble = self._trouble, str(error).rstrip(".")
        reason = self._trouble
        if reason.startswith("no reply") and not isinstance(error, NotSent):
            reason += self._probes.hint(self._view.name)
        snapshot = self._view.snapshot
        if snapshot.online or snapshot.offline_reason == NOT_YET:
            if self._misses >= MISSES or not snapshot.online:
                self._go_offline(reason)
            return
        self._view.show_offline(reason)
        if known != self._trouble:
            self._view.link_log.say(
                logging.WARNING, f"{self._view.name} is still offline: {reason}."
            )

    def _fresh_for(self) -> float:
        # On a full line, a round of all its drives takes longer than `poll`.
        period = max(self._view.settings.poll, sum(self._probes.answering.values()))
        return max(MISSES * (period + self._timeout), _FRESH_AT_LEAST)

    def _check_freshness(self) -> None:
        """A poll that hangs, or waits behind dead drives, misses nothing, yet its values age."""
        age = self._loop.time() - self._feedback.shown_at
        if (left := self._fresh_for() - age) <= 1e-3:
            self._go_offline(self._trouble or f"nothing was heard from it for {age:.1f} s")
        else:
            self._watchdog = self._loop.call_later(
                min(left, _FRESH_AT_LEAST), self._check_freshness
            )

    def _go_offline(self, reason: str) -> None:
        if self._watchdog:
            self._watchdog.cancel()
            self._watchdog = None
            del self._probes.answering[self._view.name]
        self._view.show_offline(reason)
        self._feedback.release()

    async def _rest_until(self, when: float) -> None:
        self._rest = self._loop.create_future()
        self._rest_timer = self._loop.call_later(max(0.0, when - self._loop.time()), self._wake)
        try:
            await self._rest
        finally:
            self._rest_timer.cancel()
            self._rest = None

    def _wake(self) -> None:
        if self._rest and not self._rest.done():
            self._rest.set_result(None)

    def _hurry(self) -> None:
        self._turn.rank = Rank.AWAITED
        if self._rest and self._rest_timer:
            wait = self._began_at + _HURRIED_SECONDS - self._loop.time()
            self._rest_timer.cancel()
            self._rest_timer = self._loop.call_later(max(0.0, wait), self._wake)
