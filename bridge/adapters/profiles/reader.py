"""Reading one drive's words, readings and constants, in as few requests as it allows."""

import asyncio
import contextlib
import functools
import math
from collections.abc import Awaitable, Callable, Container, Mapping, Sequence
from dataclasses import replace

from bridge.adapters.profiles.compiled import CompiledProfile
from bridge.adapters.profiles.layout import Variable
from bridge.adapters.profiles.poll_plan import SELDOM_TURN, Batch, Rate, RawValues, RoundRobin
from bridge.adapters.seldom import SeldomReads, pace_of
from bridge.adapters.word_order import WordOrderCheck
from bridge.buses.points import DriveBusy, NoSuchPoint
from bridge.buses.scheduling import current_operation
from bridge.model.contract import Rejected
from bridge.model.cycles import weakly
from bridge.model.readings import READINGS, Value

_REFRESH_SECONDS = 5.0
_SAME_COMMAND_SECONDS = 1.0
_JUST_NOW_SECONDS = 0.5


class WrongDevice(Rejected):
    """It answers, but not as a drive of this profile would."""


def scaled(raw: float, scale: float | None, decimals: int = 9) -> float | None:
    """Rounding turns 49.900000000000006 back into 49.9."""
    if scale is None or not math.isfinite(raw):
        return None
    return round(float(raw * scale), decimals)


@functools.lru_cache(maxsize=256)
def _decimals(reading: str, scale: float) -> int:
    """Where 16384 counts are 50 Hz, 30 Hz is stored as 29.9988."""
    if reading.startswith("frequency"):
        return 2
    return max(2, math.floor(1e-6 - math.log10(abs(scale))))


class Reader:
    def __init__(
        self,
        compiled: CompiledProfile,
        link: object,
        given: Mapping[str, float],
        stale_after: float = math.inf,
        place: int = 0,
    ) -> None:
        """`given` are constants that are not to be read from the drive. `place` is its address."""
        self._compiled = compiled
        self._points = compiled.layout.points
        self._link = link
        self._batches = compiled.batches
        self._round_robin = RoundRobin(stale_after, compiled.warning_bits, place)
        self._refused: list[Batch] = []
        self._given = given
        self._read_at = dict.fromkeys(compiled.live_constants - given.keys(), 0.0)
        self._retried_at = 0.0
        self._present: set[str] = set()  # constants that this drive has given
        self.constants: dict[str, float | None] = dict.fromkeys(compiled.constants) | dict(given)
        self.order = WordOrderCheck(self._points.word_order, stated=True)
        self._signal_order: WordOrderCheck | None = None
        self.seldom = SeldomReads(compiled.seldom, weakly(self._read_seldom), stale_after)
        # What a poll on a full line may read instead of a value in turn, given the state's values.
        self.in_place_of_a_turn: Callable[[RawValues], Awaitable[None]] | None = None
        self._words: RawValues = {}  # of the last read, for the scales of the seldom readings
        self._seldom_settings: RawValues = {}

    @property
    def refused(self) -> list[str]:
        """The readings and words that this drive refuses to give."""
        return [name for batch in self._refused for name in batch.names]

    async def survey(self) -> None:
        """Find the reads that this drive takes. Raises WrongDevice if it has no state."""
        self.order.forget()
        self._signal_order = None
        self.seldom.restart()
        self._seldom_settings.clear()
        planned = self._compiled.batches
        # The first tells at once if this is another device. The state comes last, to be fresh.
        found = {0: await self._survey_batch(planned[0])}
        self._present.clear()
        for name in self.constants:
            if name not in self._given:
                await self._read_constant(name)
        for n in sorted(range(1, len(planned)), key=lambda n: planned[n].rate is Rate.EVERY_ROUND):
            found[n] = await self._survey_batch(planned[n])
        self._batches = [batch for n in sorted(found) for batch in found[n][0]]
        self._refused = [batch for n in sorted(found) for batch in found[n][1]]

    async def _survey_batch(self, batch: Batch) -> tuple[list[Batch], list[Batch]]:
        return ([batch], []) if await self._accepts(batch) else await self._split(batch)

    async def _split(self, batch: Batch) -> tuple[list[Batch], list[Batch]]:
        """The parts of a refused read that the drive takes alone, and those that it does not."""
        taken, refused = [], []
        for single in batch.singles():
            if len(batch.names) > 1 and await self._accepts(single):
                taken.append(single)
            elif single.has_word and single.names[0] in self._compiled.state_names:
                raise WrongDevice(f"it has no {self._compiled.layout.describe(single.names[0])}")
            else:
                refused.append(single)
        return taken, refused

    async def _accepts(self, batch: Batch) -> bool:
        try:
            data = await self._points.read_group(self._link, batch.points)
        except DriveBusy:
            raise
        except Rejected:
            return False
        self._decode_batch(batch, data)
        return True

    async def prove_order(self) -> None:
        """Read a few 32-bit parameters, unless the values so far have told the word order."""
        for name, variable in self._compiled.wide.samples:
            if not self.order.proved:
                with contextlib.suppress(Rejected):
                    await self.read(variable, name)

    async def check_order(self) -> None:
        """Raises Refusal while the word order is in doubt."""
        if self.order.in_doubt:
            await self.prove_order()
            self.order.require()

    async def read_all(self) -> dict[str, float | None]:
        """All that a condition can test. Readings have their sign."""
        raw = await self._read_batches()
        values = self.constants | self._compiled.unknown | raw
        if self.order.contradicted:
            values |= self._forget_garbled()
        for name, quantity, fixed in self._compiled.scalings:
            if (count := values[name]) is not None:
                scale = fixed or quantity.current_scale(values)
                values[name] = scaled(count, scale, _decimals(name, scale)) if scale else None
        return values

    async def _read_batches(self) -> RawValues:
        """On a full line, some of the values are as they were last read."""
        operation, round_robin, batches = current_operation(), self._round_robin, self._batches
        raw: RawValues = {}
        left = []
        for batch in batches:
            if round_robin.can_wait(batch, operation):
                left.append(batch)
                raw |= round_robin.recall(batch)
            else:
                raw |= await self._read_batch(batch)
        words = [raw.get(name) for name in self._compiled.round_words]
        self._words = raw
        if operation.usage.line_is_full:
            if self.in_place_of_a_turn and operation.is_poll:
                await self.in_place_of_a_turn(raw)
            polls = operation.late_after < math.inf
            reads, wait = len(batches) - len(left), self.seldom.wait() if polls else 0
            for due in round_robin.choose(left, self._read_at, words, operation, reads, wait):
                await self._take_turn(due)
        elif left:
            for batch in left:
                await self._read_batch(batch)
        elif self._compiled.seldom:
            await self.seldom.read_due(operation)
        for batch in left:
            raw |= (recalled := round_robin.recall(batch))
            operation.recalled |= dict.fromkeys(recalled, round_robin.read_at(batch))
        round_robin.finished(words, operation)
        return raw

    async def _take_turn(self, due: Batch | str) -> None:
        if isinstance(due, Batch):
            await self._read_batch(due)
        elif due == SELDOM_TURN:
            await self.seldom.read_next()
        else:
            await self._read_constant(due)

    async def _read_seldom(self, batch: Batch) -> dict[str, Value]:
        try:
            data = await self._points.read_group(self._link, batch.points)
        except Rejected as error:
            if len(batch.names) > 1 and not isinstance(error, DriveBusy):
                self.seldom.split(batch, [(one, pace_of(*one.names)) for one in batch.singles()])
            raise
        known = self.constants | self._words | self._seldom_settings
        values: dict[str, Value] = {}
        for value, own in zip(batch.values, data, strict=True):
            name, count = value.name, value.variable.decode(own)
            garbled = len(own) >= 4 and self.order.contradicted
            if (quantity := self._compiled.layout.seldom.get(name)) is None:
                self._seldom_settings[name] = None if garbled else count
            elif garbled or (scale := quantity.current_scale(known)) is None:
                values[name] = None
            elif READINGS[name].type is int:
                values[name] = int(count)
            else:
                values[name] = scaled(count, scale, _decimals(name, scale))
        return values

    async def _read_batch(self, batch: Batch) -> RawValues:
        try:
            data = await self._points.read_group(self._link, batch.points)
        except Rejected as error:
            self._round_robin.keep(batch, {})
            if isinstance(error, NoSuchPoint) and "frequency_setpoint" in batch.names:
                await self._set_setpoint_aside(batch)
            if batch.has_word:
                raise
            return {}
        return self._decode_batch(batch, data)

    def _decode_batch(self, batch: Batch, data: Sequence[bytes]) -> RawValues:
        raw: RawValues = {}
        for index, value in enumerate(batch.values):
            raw[value.name] = self._decode(value.name, value.variable, data[index])
        # What was read in a wrong word order must not be shown once the order is put right.
        self._round_robin.keep(
            batch, raw | self._forget_garbled() if self.order.contradicted else raw
        )
        return raw

    async def _set_setpoint_aside(self, batch: Batch) -> None:
        """A drive that begins to refuse its setpoint must not go offline over it."""
        taken, refused = await self._split(batch)
        if batch in self._batches:
            at = self._batches.index(batch)
            self._batches = [*self._batches[:at], *taken, *self._batches[at + 1 :]]
            self._refused = [*self._refused, *refused]

    def _decode(self, name: str, variable: Variable, data: bytes) -> float:
        if len(data) < 4:  # it has no word order
            return variable.decode(data)
        if most := self._compiled.wide.voters.get(variable):
            return self.order.decode(name, variable.point.start, variable.encoding, data, most)
        if self.order.swapped and name in self._compiled.profile.words:
            # A state can't be shown as unknown, and a stop is judged by it.
            variable = replace(variable, encoding=variable.encoding.swapped())
        return variable.decode(data)

    def _forget_garbled(self) -> dict[str, None]:
        garbled = self._compiled.wide.names - self._given.keys()
        self.constants |= dict.fromkeys(garbled & self.constants.keys())
        return dict.fromkeys(garbled)

    @property
    def has_just_read(self) -> bool:
        """On a full line, a read that was made just now must do for a setpoint or a reset."""
        full = current_operation().usage.line_is_full
        return full and self._round_robin.age(self._batches[0]) < _JUST_NOW_SECONDS

    async def refresh_constants(self, names: Container[str] | None = None) -> None:
        """Before a write that depends on the drive's settings."""
        if names is None and current_operation().usage.line_is_full:
            # A start has just read most of them, for its setpoint.
            since = asyncio.get_running_loop().time() - _SAME_COMMAND_SECONDS
            names = {n for n in self._compiled.start_constants if self._read_at.get(n, 0) < since}
        for name in self._read_at:
            if names is None or name in names:
                await self._read_constant(name)

    def keep_asking_for(self, name: str) -> None:
        """Read this constant again from time to time, even if only the identity needs it."""
        if name in self.constants:
            self._read_at.setdefault(name, 0.0)

    def expire_constants(self) -> None:
        """A setting was written, so the next poll reads the constants first."""
        self._read_at.update(dict.fromkeys(self._read_at, -math.inf))

    async def keep_fresh(self) -> None:
        """Read old constants, which the keypad can change at any time. Retry a refused read."""
        if not (self._read_at or self._refused):
            return
        now, oldest = asyncio.get_running_loop().time(), _REFRESH_SECONDS
        usage = current_operation().usage
        for name, read_at in self._read_at.items():
            in_turn = usage.line_is_full and read_at > -math.inf
            if now - read_at >= oldest and not in_turn:
                await self._read_constant(name)
                oldest = 1.5 * _REFRESH_SECONDS  # so that they spread over several polls
        if self._refused and now - self._retried_at >= _REFRESH_SECONDS:
            self._retried_at = now
            batch, *others = self._refused
            if await self._accepts(batch):
                self._batches, self._refused = [*self._batches, batch], others
            else:
                self._refused = [*others, batch]

    async def read(self, variable: Variable, name: str = "") -> float:
        """One value, without its scale."""
        return self._decode(name, variable, await self._points.read(self._link, variable.point))

    async def read_signal(self, variable: Variable, name: str) -> float:
        """Raises Refusal for a float that looks word-swapped, if nothing else proves the order.

        Signals vote among themselves, so that one of a wrong type can't put the readings in doubt.
        """
        data = await self._points.read(self._link, variable.point)
        if len(data) == 4 and not self.order.proved:
            self._signal_order = order = self._signal_order or WordOrderCheck(
                self._points.word_order, stated=True
            )
            order.decode(name, variable.point.start, variable.encoding, data)
            order.require()
        return self._decode(name, variable, data)

    async def _read_constant(self, name: str) -> None:
        variable, scale, default = self._compiled.constants[name]
        try:
            self.constants[name] = scaled(await self.read(variable, name), scale)
            self._present.add(name)
        except DriveBusy:
            raise
        except Rejected:
            self.constants[name] = None if name in self._present else default
        if self.order.contradicted:
            self._forget_garbled()
        if name in self._read_at:
            self._read_at[name] = asyncio.get_running_loop().time()
