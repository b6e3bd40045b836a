"""Proving, before the first start, that a command block and a status word are of one drive.

The config names the two separately, and nothing in the PLC says that they belong together. A drive
at rest shows OFF2 in its status word and moves nothing, so OFF2 is sent for a moment.
"""

import asyncio

from bridge.adapters.profidrive.capabilities import Capabilities
from bridge.adapters.profidrive.s7.settings import ProfidriveS7Settings
from bridge.adapters.profidrive.sequencer import Sequencer
from bridge.adapters.profidrive.telegram import Pzd, Stw, Telegram, Zsw, is_running
from bridge.buses.profibus.station import Station
from bridge.model.clock import loop_time
from bridge.model.commands import Reason, Refusal
from bridge.model.contract import Rejected


class PlcSequencer(Sequencer):
    def __init__(
        self,
        settings: ProfidriveS7Settings,
        station: Station,
        telegram: Telegram,
        one_proof_at_a_time: asyncio.Lock,
    ) -> None:
        super().__init__(settings.as_profidrive(), station, telegram)
        self._own = settings
        self._one_proof_at_a_time = one_proof_at_a_time
        self.proved = False

    async def _start(self, capabilities: Capabilities) -> None:
        if self._own.prove_block and not self.proved:
            async with self._one_proof_at_a_time:
                await self._prove()
            self.proved = True
        await super()._start(capabilities)

    async def _prove(self) -> None:
        seen = await self._read_before_writing()
        if is_running(seen.control, seen.status, seen.speed):
            message = "Its command block can be proved only at rest. Start it once it has stopped."
            raise Refusal(Reason.NOT_READY, message)
        follows = await self._shows(off2=False) and await self._shows(off2=True)
        if not (await self._shows(off2=False) and follows):
            raise Rejected(
                f"its status word at {self._own.address} does not follow OFF2 in the command block "
                f"at {self._own.command_block}, so that block may be another motor's. Check "
                "address and command_block, and the drive's OFF2 terminal"
            )

    async def _shows(self, *, off2: bool) -> bool:
        def shown(status: int) -> bool:
            return bool(status & Zsw.NO_OFF2) is not off2

        def edit(pzd: Pzd) -> None:
            self._stand_by(pzd, self.make, loop_time())
            pzd.put(1, pzd.control & ~(Stw.NO_OFF2 if off2 else 0))

        await self._change(edit)
        return shown(await self._wait_for_status(shown))
