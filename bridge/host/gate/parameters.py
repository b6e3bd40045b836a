"""Reading and writing one drive's parameters, and re-reading those that the config lists."""

import asyncio
import math
import time
from dataclasses import replace

from bridge.buses.scheduling import Priority, begin_operation
from bridge.host.gate.admission import check_expiry
from bridge.host.gate.command_queue import Job
from bridge.host.gate.context import DriveContext
from bridge.host.gate.drift_poller import DriftPoller
from bridge.host.gate.parameter_cache import ParameterCache
from bridge.host.gate.stop_delivery import StopDelivery
from bridge.host.signal_adapter import SignalAdapter
from bridge.model.commands import ReadParameter, Reason, Refusal, Result, Status, WriteParameter
from bridge.model.contract import LinkError, Rejected
from bridge.model.parameters import Access, Number, Parameter, Storage, quantity
from bridge.model.readings import Snapshot, State
from bridge.model.settings import shown

_DAY = 86400.0
_NO_LIMIT = 1e30  # past this, a limit is only that of a float


def checked_value(parameter: Parameter, write: WriteParameter) -> Number:
    """The value in the parameter's own type, if the write is allowed."""
    name, value, why = parameter.name, write.value, f"{parameter.name} {parameter.why}"
    if parameter.access is Access.MOVES_MOTOR:
        raise Refusal(Reason.PROTECTED, f"{why}. Only commands reach it.")
    if parameter.access is Access.READ_ONLY:
        raise Refusal(Reason.PROTECTED, f"{why}. It can only be read.")
    if parameter.access is Access.NEEDS_FORCE and not write.force:
        raise Refusal(Reason.PROTECTED, f"{why}. Write it with force if you mean it.")
    if write.persist and parameter.storage is Storage.RAM:
        message = f"The bridge knows no way to store {name} in this drive. Leave persist out."
        raise Refusal(Reason.UNSUPPORTED, message)
    if not write.persist and parameter.storage is Storage.EEPROM:
        message = f"This drive writes {name} only to its EEPROM, which wears. Say so with persist."
        raise Refusal(Reason.UNSUPPORTED, message)
    low = -math.inf if parameter.minimum is None else parameter.minimum
    high = math.inf if parameter.maximum is None else parameter.maximum
    if parameter.type is bool:
        low, high = 0, 1
    if not (low <= value <= high and abs(value) < 1e300):
        unit = parameter.unit
        given = f"{shown(value)} {unit}".strip()
        raise Refusal(Reason.OUT_OF_RANGE, f"{name} takes {_span(low, high, unit)}, not {given}.")
    if parameter.type is not float and value != int(value):
        raise Refusal(Reason.OUT_OF_RANGE, f"{name} takes a whole number, not {shown(value)}.")
    return parameter.type(value)


def _span(low: float, high: float, unit: str) -> str:
    least, most = (f"{limit:.12g} {unit}".strip() for limit in (low, high))
    if high > _NO_LIMIT:
        return f"{least} or more" if low > -_NO_LIMIT else "a smaller number"
    return f"{low:.12g} to {most}" if low > -_NO_LIMIT else f"at most {most}"


def why_not_at_rest(name: str, snapshot: Snapshot, *, starting: bool = False) -> str | None:
    """A sentence saying that the motor runs or has a run command, or None if it is at rest."""
    if starting or snapshot.state is State.RUNNING:
        return f"{name} is running. Stop it first."
    if snapshot.values.get("run_request") is True:
        return f"{name} holds a run command, so a write could start it. Stop it first."
    return None


class Parameters:
    def __init__(self, context: DriveContext, stops: StopDelivery) -> None:
        self._context = context
        self._drive = context.drive_state
        self._runner = context.runner
        self._stops = stops
        self.cache = ParameterCache(context)
        self._drift_poller = DriftPoller(context, self.cache, self._read_and_note)
        self._refresher: asyncio.Task[None] | None = None
        self._updater: asyncio.Task[None] | None = None
        self._refresh_at = 0.0
        if isinstance(adapter := context.runner.adapter, SignalAdapter):
            adapter.on_write = self._signal_writes

    def _signal_writes(self, parameter: Parameter, value: Number) -> None:
        self._note_storage(parameter, only_in_ram=True)
        self.cache.writing(parameter, value)

    def check(self, command: ReadParameter | WriteParameter) -> None:
        parameter = self.cache.find(command.parameter)
        if isinstance(command, WriteParameter):
            checked_value(parameter, command)

    async def perform(self, job: Job) -> Result:
        command = job.request.command
        assert isinstance(command, ReadParameter | WriteParameter)
        check_expiry(job.request)
        parameter = self.cache.find(command.parameter)
        if isinstance(command, WriteParameter):
            return await self._write(job, parameter, checked_value(parameter, command), command)
        value = await self._read(parameter)
        return Result(Status.DONE, None, _stated(parameter, value), value)

    def on_feedback(self) -> None:
        drive = self._drive
        if drive.settings.parameter_ranges and drive.snapshot.online and self.cache.is_outdated:
            if self._updater is None or self._updater.done():
                self._updater = self._context.tasks.spawn(self._update_cache())
            return
        self._drift_poller.on_feedback()
        if not self._drive.snapshot.online:
            self.cache.went_offline()
            self._refresh_at = 0.0
            if self._refresher:
                self._refresher.cancel()
        elif self._context.feedback.answered_at >= self._refresh_at and self._drive.parameters:
            self._refresh_at = (
                self._context.feedback.answered_at + self._drive.settings.parameter_poll
            )
            if self._refresher is None or self._refresher.done():
                self._refresher = self._context.tasks.spawn(self._refresh())

    async def _update_cache(self) -> None:
        await self.cache.update()
        self.on_feedback()

    async def _refresh(self) -> None:
        for parameter in self._drive.description.parameters:
            try:
                await self._read(parameter)
            except (Rejected, Refusal):
                continue  # its value is unknown. A client that reads it is told why
            except LinkError:
                self._refresh_at = min(self._refresh_at, self._context.feedback.answered_at + 5)

    async def _read(self, parameter: Parameter, *, is_read_back: bool = False) -> Number:
        begin_operation(Priority.ROUTINE)
        return await self._read_and_note(parameter, is_read_back=is_read_back)

    async def _read_and_note(self, parameter: Parameter, *, is_read_back: bool = False) -> Number:
        write_count = self.cache.write_count(parameter)
        try:
            value = await self._runner.run(self._runner.adapter.read_parameter(parameter))
            if not math.isfinite(value):
                raise Rejected(f"{parameter.name} holds no number. Check its type and word order")
        except (LinkError, Rejected, Refusal):
            self._drive.publish_parameter(parameter.name, None)
            self.cache.saw(parameter, None, write_count, is_read_back)
            raise
        self._drive.publish_parameter(parameter.name, value)
        self.cache.saw(parameter, value, write_count, is_read_back)
        return value

    async def _write(
        self, job: Job, parameter: Parameter, value: Number, write: WriteParameter
    ) -> Result:
        old = await self._read_old(parameter)
        if job.request.at_rest:
            self._check_rest(await self._context.feedback.next())
        if write.persist:
            if not self.only_in_ram(parameter) and old is not None and parameter.same(old, value):
                message = f"{_stated(parameter, old)} It was not written again."
                return Result(Status.DONE, None, message, old, old)
            await self._spend_eeprom_write(parameter)
        try:
            async with self._context.feedback.timeout(self._drive.settings.command_timeout):
                await self._stops.wait_until_clear()
        except TimeoutError:
            raise Refusal(Reason.BUSY, "A stop is not yet confirmed. Send it again.") from None
        check_expiry(job.request)
        if job.request.at_rest:
            self._check_rest(self._drive.snapshot)
        was_only_in_ram = self.only_in_ram(parameter)
        self._note_storage(parameter, only_in_ram=True)
        self.cache.writing(parameter, value)
        writing = self._runner.adapter.write_parameter(parameter, value, write.persist)
        try:
            acknowledged = await job.write(self._runner.run(writing), Priority.ROUTINE, "The drive")
        except (Rejected, Refusal) as error:
            self.cache.not_written(parameter)
            self._note_storage(parameter, only_in_ram=was_only_in_ram)
            if isinstance(error, Refusal):
                raise
            message = (
                f"{self._drive.name} did not take {quantity(value, parameter.unit)} for "
                f"{parameter.name}. The value may be outside the drive's own limits, or the drive "
                f"may allow no change now. Its answer: {error}."
            )
            return Result(Status.FAILED, Reason.REJECTED, message)
        return replace(
            await self._read_back(parameter, value, acknowledged, write.persist), old=old
        )

    def _check_rest(self, snapshot: Snapshot) -> None:
        if why := why_not_at_rest(self._drive.name, snapshot, starting=self._stops.starting):
            raise Refusal(Reason.BUSY, why)

    def only_in_ram(self, parameter: Parameter) -> bool:
        """Whether its last write did not reach the EEPROM, or may not have."""
        return parameter.name in self._context.memory.only_in_ram

    def _note_storage(self, parameter: Parameter, *, only_in_ram: bool) -> None:
        if parameter.storage is not Storage.RAM and only_in_ram != self.only_in_ram(parameter):
            names = self._context.memory.only_in_ram
            (names.append if only_in_ram else names.remove)(parameter.name)
            self._context.save()

    async def _read_old(self, parameter: Parameter) -> Number | None:
        try:
            return await self._read(parameter)
        except Rejected:
            return None  # some can only be written
        except LinkError as error:
            raise Refusal(Reason.NO_REPLY, f"{self._drive.name} did not answer: {error}.") from None

    async def _read_back(
        self, parameter: Parameter, wanted: Number, acknowledged: bool, persist: bool
    ) -> Result:
        try:
            value = await self._read(parameter, is_read_back=True)
        except Rejected as error:
            message = f"{parameter.name} was written, but can't be read back: {error}."
            return Result(Status.UNCONFIRMED, Reason.REJECTED, message)
        if parameter.same(value, wanted) and (acknowledged or not persist):
            if persist:
                self._note_storage(parameter, only_in_ram=False)
            return Result(Status.DONE, None, _stated(parameter, value), value)
        if acknowledged:
            message = f"The drive took the write, yet {_stated(parameter, value)}"
            return Result(Status.FAILED, Reason.NO_EFFECT, message, value)
        message = f"The write got no answer, and {_stated(parameter, value)}"
        return Result(Status.UNCONFIRMED, Reason.NO_REPLY, message, value)

    def recent_eeprom_writes(self, parameter: Parameter) -> list[float]:
        now, spent = time.time(), self._context.memory.eeprom_writes
        return [at for at in spent.get(parameter.name, ()) if abs(now - at) < _DAY]

    async def _spend_eeprom_write(self, parameter: Parameter) -> None:
        """Count one write against the day's budget, and save the count before the write."""
        budget = self._drive.settings.eeprom_writes_per_day
        recent = self.recent_eeprom_writes(parameter)
        if len(recent) >= budget:
            raise Refusal(
                Reason.EEPROM_BUDGET,
                f"{parameter.name} has had its {budget} EEPROM writes for the day. Write it "
                "without persist, or raise eeprom_writes_per_day.",
            )
        self._context.memory.eeprom_writes[parameter.name] = [*recent, time.time()]
        await asyncio.shield(self._context.save())


def _stated(parameter: Parameter, value: Number) -> str:
    return f"{parameter.name} is {shown(value)} {parameter.unit}".strip() + "."
