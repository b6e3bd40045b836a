"""Writing an inverter's command word by telegram, where time passes between a read and a write.

The word can only be written whole. So changing one bit of a running drive writes its run bit again.
That must not undo a stop, a trip or a local stop that came after the word was read.

Where FA00 and FA01 can't be read, the values last written are used instead.
"""

import asyncio
import contextlib
import math
from dataclasses import replace

from bridge.adapters.toshiba.command_word import WordEditor, motion_of, setpoint_ignored
from bridge.adapters.toshiba.read_cache import ReadCache
from bridge.adapters.toshiba.readings import setpoint_number
from bridge.adapters.toshiba.settings import ToshibaSettings
from bridge.adapters.toshiba.words import (
    HUNDREDTHS,
    CommandWord,
    Register,
    StatusWord,
    frequency_counts,
)
from bridge.buses.guard import Readings
from bridge.buses.scheduling import current_operation
from bridge.buses.toshiba.telegrams import (
    BeforeSend,
    Command,
    ErrorCode,
    InverterError,
    InverterLine,
    NoReply,
    Reply,
    Request,
)
from bridge.model.commands import Jog, Reason, Refusal, Stop
from bridge.model.contract import Action, LinkError, Run, Steer, Withdraw
from bridge.model.cycles import weakly
from bridge.model.readings import State

# For so long a word that was read is trusted. It is less than a drive takes to reboot, so the drive
# can't have tripped and been reset since.
_TRUSTED_SECONDS = 0.75
_TRIES = 3
# Without bit 15 a word could hand the drive back to a run terminal that is closed.
_NETWORK_CONTROL = int(CommandWord.NETWORK_COMMAND | CommandWord.NETWORK_FREQUENCY)


class _Outdated(Exception):
    """The word that was read may have changed since."""


class Sequencer:
    def __init__(self, line: InverterLine, number: int, settings: ToshibaSettings) -> None:
        self._settings = settings
        self._line = line
        self.number = number
        self.cache = ReadCache(weakly(self._read_if_present), settings.unread)
        self.editor = WordEditor()
        self.word = 0  # as last read or sent
        self.tripped = False  # as the last reply said
        # Its replies show a trip (by lower case), so FC90 need not be polled.
        self.marks_trips = False
        self._has_trip_code = False
        self._has_live_status = False
        self._word_reads_back = False
        self._word_written = False  # since the inverter appeared
        self._frequency = 0  # as last written
        self._generation = 0  # rises whenever a word that was read becomes out of date
        self._answered: set[int] = {Register.TRIP_CODE, Register.CURRENT, Register.VOLTAGE}

    def reset(self) -> None:
        self.cache.reset()
        self.marks_trips = self._has_live_status = self._word_written = False

    @property
    def word_is_unknown(self) -> bool:
        return self.cache.is_missing(Register.COMMAND) and not self._word_written

    def _note_trip_flag(self, reply: Reply) -> None:
        self.marks_trips |= reply.tripped
        self.tripped = reply.tripped if self.marks_trips else self._has_trip_code

    async def read(self, number: int) -> int:
        reply = await self._line.ask(Request(self.number, Command.READ, number))
        if number == Register.TRIP_CODE:
            self._has_trip_code = reply.data != 0
        self._note_trip_flag(reply)
        if number == Register.COMMAND:
            self._check_read_back(reply.data)
            self.word = reply.data
        return reply.data

    def _check_read_back(self, word: int) -> None:
        """Stop reading FA00 if it reads 0 just after a write, as that would hide the run bit."""
        kept = self._word_written and self.word and not self.word & CommandWord.PULSES
        if kept and not word and not self._word_reads_back:
            self.cache.missing |= {Register.COMMAND, Register.FREQUENCY_COMMAND}
            raise InverterError(ErrorCode.WRITE_ONLY, Register.COMMAND)
        self._word_reads_back |= bool(word)

    async def _read_if_present(self, number: int) -> int:
        """A gateway may drop the short error reply, so silence can also mean "no such number"."""
        for _ in range(2):
            try:
                data = await self.read(number)
            except NoReply:
                if number in self._answered:
                    raise
                await self.read(Register.TRIP_CODE)
            else:
                self._answered.add(number)
                return data
        raise InverterError(ErrorCode.NO_SUCH_NUMBER, number)

    async def read_status(self) -> int:
        status = await self.cache.get(Register.STATUS)
        self._has_live_status |= bool(status)
        if status is not None and (self._has_live_status or self.tripped):
            return status
        # A series without FD01 may answer 0 for it, which would read as stopped for ever.
        held = await self.read(Register.HELD_STATUS)
        if status == 0 and held and not await self.cache.get(Register.STATUS):
            held = await self.read(Register.HELD_STATUS)
            if held and not self.tripped:
                self.cache.missing.add(Register.STATUS)
        return held

    async def read_word(self, max_age: float = 0.0) -> int | None:
        word = await self.cache.get(Register.COMMAND, max_age)
        return self.word if word is None and self._word_written else word

    async def read_setpoint(self, number: int | None, max_age: float) -> int | None:
        counts = await self.cache.get(number, max_age)
        ours = counts is None and number == Register.FREQUENCY_COMMAND
        return self._frequency if ours else counts

    def word_for(self, word: int | None, status: int) -> int | None:
        """The word to change. An unknown one may be replaced only while the drive is stopped."""
        if word is None and (self.tripped or not status & StatusWord.TURNING):
            return _NETWORK_CONTROL
        return word

    def expect_broadcast_stop(self) -> None:
        """A broadcast stop is about to be sent, so no word read before it may be written back."""
        self._generation += 1
        self.cache.forget(Register.COMMAND)

    async def perform(self, action: Action) -> None:
        if isinstance(action, Stop):
            await self.stop(action)
            return None
        if isinstance(action, Withdraw):
            self._generation += 1
        elif isinstance(action, Steer) and action.frequency is not None:
            adopted = self.word_is_unknown and await self.read_status() & StatusWord.TURNING
            if adopted and not self.tripped:
                if action.direction or self.cache.is_missing(self._settings.reference_monitor):
                    raise _unknown_word()
                # Writing only FA01 is safe. The drive's reference shows whether it is in force.
                return await self._set_frequency(action.frequency)
            await self._set_frequency(action.frequency)
        elif isinstance(action, Run) and self.cache.is_missing(Register.FREQUENCY_COMMAND):
            # FA01 can't be read and may have changed, so write the setpoint that we show.
            await self._set_frequency(self._frequency / HUNDREDTHS)
        for _ in range(_TRIES):
            with contextlib.suppress(_Outdated):
                return await self._change(action)
        raise LinkError("the line is too busy to change the command word safely")

    async def stop(self, stop: Stop, word: int | None = None) -> None:
        """A stop waits for no read: without a run bit, an old word does no harm."""
        self._generation += 1
        change = self.editor.change(stop, 0, 0)

        def latest(request: Request) -> Request:
            return replace(request, data=change.applied(self.word if word is None else word))

        await self._write_word(0, latest, stops=True)

    async def _set_frequency(self, frequency: float) -> None:
        """Write FA01 before bit 14 selects it, so the drive never runs to an older value."""
        counts = frequency_counts(frequency)
        try:
            await self._line.ask(
                Request(self.number, Command.WRITE_RAM, Register.FREQUENCY_COMMAND, counts)
            )
        finally:
            self.cache.forget(Register.FREQUENCY_COMMAND, self._settings.reference_monitor)
        self._frequency = counts
        if (held := await self.cache.get(Register.FREQUENCY_COMMAND)) not in (counts, None):
            raise setpoint_ignored(frequency, held)

    async def _change(self, action: Action) -> None:
        clock, generation = asyncio.get_running_loop().time, self._generation
        starts = isinstance(action, Run | Jog)
        old_word, status = await self._read_words(action)
        read_at = clock()
        if self.tripped:
            status = StatusWord.TRIPPED
            current_operation().guard.saw({"state": State.FAULTED})
        word = self.editor.change(action, old_word, status).applied(old_word)
        if not starts and not status & StatusWord.TURNING:
            word &= ~int(CommandWord.GO)
        unchanged = word == old_word and not self.word_is_unknown
        if unchanged and not starts and not word & CommandWord.PULSES:
            self.cache.forget(Register.COMMAND)
            return
        if word & CommandWord.GO and not starts:
            status = await self._confirm_still_running(old_word)
            read_at = clock()
            if not status & StatusWord.TURNING:
                raise _Outdated

        def still_true(request: Request) -> Request:
            if self._generation != generation:
                raise _Outdated
            if word & CommandWord.GO and (self.tripped or clock() - read_at > _TRUSTED_SECONDS):
                raise _Outdated
            return request

        try:
            await self._write_word(word, still_true)
        except NoReply:
            if word & CommandWord.FAULT_RESET:
                return  # it reboots
            raise
        # End a pulse. Also clear a run bit if the drive tripped while it was being sent.
        if to_clear := word & (CommandWord.PULSES | (CommandWord.GO if self.tripped else 0)):
            with contextlib.suppress(NoReply):  # it may be rebooting; later polls show its word
                await self._write_word(
                    0, lambda request: replace(request, data=self.word & ~int(to_clear))
                )

    async def _read_words(self, action: Action) -> tuple[int, int]:
        """The command and status words. Each read is a round trip, so recent ones may do."""
        word = self.cache.recent(Register.COMMAND, _TRUSTED_SECONDS)
        if word is None or word & CommandWord.GO or isinstance(action, Withdraw):
            word = await self.read_word()
        if word is None:
            if isinstance(action, Withdraw):
                return self.word, 0
            status = await self.read_status()
            if (word := self.word_for(None, status)) is None:
                raise _unknown_word()
            return word, status
        if isinstance(action, Withdraw) or (
            isinstance(action, Steer) and not word & CommandWord.GO
        ):
            return word, 0
        if isinstance(action, Run | Jog) and not self.tripped:
            recent = self.cache.recent(Register.STATUS, _TRUSTED_SECONDS)
            if recent is not None:
                return word, recent
        return word, await self.read_status()

    async def _confirm_still_running(self, word: int) -> int:
        """Ask the guard whether the run bit may be written again, and return the status."""
        setpoint = await self.read_setpoint(setpoint_number(word, self._settings), math.inf)
        status = 0

        async def look() -> Readings:
            nonlocal status
            frequency = await self.cache.get(Register.FREQUENCY)
            status = await self.read_status()
            return {} if self.tripped else motion_of(word, status, frequency, setpoint)

        await current_operation().guard.before_renewing_run(look)
        return status

    async def _write_word(self, word: int, before_send: BeforeSend, *, stops: bool = False) -> None:
        before = self.word, self._word_written

        def noted(request: Request) -> Request:
            nonlocal before
            request, before = before_send(request), (self.word, self._word_written)
            self.word, self._word_written = request.data, False
            self.cache.forget(Register.COMMAND)
            return request

        request = Request(self.number, Command.WRITE_RAM, Register.COMMAND, word, stops)
        try:
            self._note_trip_flag(await self._line.ask(request, noted))
        except InverterError:
            # The next word must not carry the bit that this one was rejected for.
            self.word, self._word_written = before
            raise
        self._word_written = True


def _unknown_word() -> Refusal:
    return Refusal(
        Reason.NOT_READY,
        "It runs by a command word that can't be read, and a new one could stop or reverse it. "
        "Stop it, and start it from the bridge.",
    )
