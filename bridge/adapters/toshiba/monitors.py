"""An inverter's warning, terminals and hours. The numbers are the VF-S15's, from PortDock."""

from bridge.adapters.seldom import SeldomReads, pace_of
from bridge.adapters.tables import UNNUMBERED_WARNING
from bridge.adapters.toshiba.catalogue import tables
from bridge.adapters.toshiba.read_cache import ReadCache
from bridge.adapters.toshiba.words import HUNDREDTHS, Register, StatusWord
from bridge.buses.scheduling import current_operation
from bridge.model.contract import LinkError, Rejected
from bridge.model.cycles import weakly
from bridge.model.poll_size import DUE
from bridge.model.readings import TERMINALS, DriveWarning, Value

_NUMBERS = {
    "digital_inputs": 0xFD06,
    "digital_outputs": 0xFD07,
    "analog_input_1": 0xFE35,  # VIA
    "analog_input_2": 0xFE36,  # VIB, which can be negative
    "drive_running_hours": 0xFE14,
}
_REQUESTS = [(name, pace_of(name)) for name in _NUMBERS]
_ALARM_SECONDS = 5.0  # while the inverter warns, one alarm can take another's place


class Monitors:
    def __init__(self, cache: ReadCache) -> None:
        self._cache = cache
        self._seldom = SeldomReads(_REQUESTS, weakly(self._read))
        self._warning: DriveWarning | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """A series without FD01 has no bit for a warning."""
        return (*_NUMBERS, *(() if self._cache.is_missing(Register.STATUS) else ("warning",)))

    def restart(self) -> None:
        self._seldom.restart()
        self._warning = None

    async def read(self, status: int) -> bool:
        """Returns whether a seldom reading has taken this poll's turn."""
        await self._read_warning(status)
        operation, seldom = current_operation(), self._seldom
        if not operation.is_poll or operation.survey or not (wait := seldom.wait()):
            return False
        if not operation.usage.line_is_full:
            await seldom.read_due(operation)
        elif wait >= (2 * DUE if operation.usage.line_is_commanded else DUE):
            await seldom.read_next()
        else:
            return False
        return True

    def values(self) -> dict[str, Value]:
        known = self._seldom.recall(current_operation())
        return {"warning": self._warning, **dict.fromkeys(_NUMBERS), **known}

    async def _read_warning(self, status: int) -> None:
        if not status & int(StatusWord.ALARM):
            self._warning = None
        elif self._warning is not UNNUMBERED_WARNING:  # FC91 is not asked again if it did not tell
            try:
                bits = await self._cache.get(
                    Register.ALARMS, _ALARM_SECONDS if self._warning else 0
                )
            except (LinkError, Rejected):
                bits = None
            self._warning = tables().warnings.warning(bits) if bits else UNNUMBERED_WARNING

    async def _read(self, name: str) -> dict[str, Value]:
        counts = await self._cache.get(_NUMBERS[name])
        if counts is None or name in TERMINALS:
            return {name: counts}
        if name == "drive_running_hours":
            return {name: float(counts)}
        return {name: (counts - (counts & 0x8000) * 2) / HUNDREDTHS}
