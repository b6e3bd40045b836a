"""A drive's warning, from its profile's `state.warning` and `[warnings]`."""

import contextlib
import math

from bridge.adapters.profiles.conditions import Values
from bridge.adapters.profiles.layout import WARNING_CODE, Layout, masked
from bridge.adapters.profiles.reader import Reader
from bridge.adapters.tables import UNNUMBERED_WARNING
from bridge.buses.scheduling import current_operation
from bridge.model.clock import loop_time
from bridge.model.contract import LinkError, Rejected
from bridge.model.cycles import weakly
from bridge.model.readings import DriveWarning

# While the drive warns, one warning can take another's place. The second is for a full line.
_REFRESH_SECONDS = 5.0, 30.0


class WarningReader:
    def __init__(self, layout: Layout, reader: Reader) -> None:
        self._warns = layout.profile.state.warning
        self._table = layout.profile.warnings
        self._code = layout.warning_code
        self._reader = reader
        self.forget()
        if self._warns and self._code:
            reader.in_place_of_a_turn = weakly(self._read_ahead)

    def forget(self) -> None:
        self._number, self._read_at = 0, -math.inf

    def is_known(self, seen: Values) -> bool:
        if self._warns:
            return self._warns.answer(seen) is not None
        if self._table and self._table.word:
            return seen.get(self._table.word) is not None
        return self._code is None or seen.get(WARNING_CODE) is not None

    async def read(self, seen: Values) -> DriveWarning | None:
        table, warns = self._table, self._warns
        if warns and not warns.holds(seen):
            self.forget()
            return None
        if table is None:
            return UNNUMBERED_WARNING
        if table.word:
            number = masked(seen.get(table.word) or 0, table.mask or -1)
        else:
            number = await self._read_code() if warns else int(seen.get(WARNING_CODE) or 0)
        if not number:
            return UNNUMBERED_WARNING if warns else None
        return table.warning(number)

    async def _read_ahead(self, words: Values) -> None:
        if self._warns and self._warns.holds(words):
            await self._read_code()

    async def _read_code(self) -> int:
        assert self._code
        now, operation = loop_time(), current_operation()
        old = now - self._read_at >= _REFRESH_SECONDS[operation.usage.line_is_full]
        if old and (operation.is_poll or self._read_at == -math.inf):
            self._number, self._read_at = 0, now
            with contextlib.suppress(Rejected, LinkError):
                number = await self._reader.read(self._code)
                garbled = self._code.point.type.width > 1 and self._reader.order.in_doubt
                self._number = 0 if garbled else int(number)
        return self._number
