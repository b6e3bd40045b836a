"""A drive that a profile describes, behind the adapter contract, and how `scan` recognises one."""

import contextlib
import logging
import math
from dataclasses import replace
from typing import Self

from bridge.adapters.profiles.catalogue import ProfileParameter
from bridge.adapters.profiles.command_state import CommandState, direction_of
from bridge.adapters.profiles.compiled import CompiledProfile, poll_size
from bridge.adapters.profiles.conditions import Values
from bridge.adapters.profiles.format import Identity, ProfileSignal
from bridge.adapters.profiles.identity import IdentityCheck
from bridge.adapters.profiles.layout import masked
from bridge.adapters.profiles.reader import Reader, WrongDevice, scaled
from bridge.adapters.profiles.replaced_setpoint import ReplacedSetpoint
from bridge.adapters.profiles.sequencer import Sequencer, write_point
from bridge.adapters.profiles.settings import ProfileSettings
from bridge.adapters.profiles.signals import signal_parameter
from bridge.adapters.profiles.warning import WarningReader
from bridge.adapters.tables import UNNUMBERED_TRIP
from bridge.buses.points import DataType, DriveBusy, Encoding, Point
from bridge.buses.scheduling import current_operation
from bridge.model.commands import Jog, Reason, Refusal, Reset, Stop
from bridge.model.commissioning import Sighting
from bridge.model.contract import Action, LinkError, Rejected, Run, Steer, Withdraw
from bridge.model.drive_settings import Control
from bridge.model.parameters import Number
from bridge.model.readings import TERMINALS, Direction, Fault, FaultKind, State, Value
from bridge.model.signal_settings import SignalSettings

log = logging.getLogger(__name__)

_SETPOINT = "frequency_setpoint"
_SIGNED = ("frequency", "speed", _SETPOINT)  # published without their sign
_RATINGS = {name: f"rated_{name}" for name in ("current", "voltage", "power")}  # constants


class ProfileDrive:
    def __init__(self, settings: ProfileSettings, link: object) -> None:
        self._settings = settings
        self._link = link
        address = settings.address
        self._where = f"bus {settings.bus}" if address is None else f"address {address}"
        self._configured: CompiledProfile = settings.compiled
        self._assumed = Direction.FORWARD
        self._use(self._configured)

    def _use(self, compiled: CompiledProfile) -> None:
        settings, link = self._settings, self._link
        self._compiled = compiled
        self._profile = profile = compiled.profile
        self._layout = compiled.layout
        place = settings.address if isinstance(settings.address, int) else 0
        self._reader = Reader(compiled, link, settings.constants, settings.stale_after, place)
        self._identity = IdentityCheck(compiled, self._reader)
        in_control = settings.control is not Control.OFF
        self._commands = CommandState(profile, self._reader, in_control)
        self._commands.direction = self._assumed
        self._sequencer = profile.control and Sequencer(
            self._compiled, profile.control, link, self._reader, self._commands
        )
        self._repeats = in_control and profile.control and profile.control.repeat
        self._described_for: object = None
        self._replaced: ReplacedSetpoint | None = None
        self._scaled_by: object = None
        warns = "warning" in compiled.description.readings
        self._warning = WarningReader(self._layout, self._reader) if warns else None
        self._terminals = [name for name in TERMINALS if name in self._layout.quantities]
        self._flags = [
            (name, condition)
            for name in ("remote", "at_setpoint", "at_limit")
            if (condition := getattr(profile.state, name))
        ]
        size = poll_size(compiled, settings.stale_after, frozenset(settings.constants))
        self.description = self._base_description = replace(compiled.description, poll_size=size)

    def take_over(self, old: Self) -> None:
        if self._configured.fallback and old._compiled is not old._configured:
            self._use(self._configured.fallback)
        self._commands.take_over(old._commands)

    def assume_direction(self, direction: Direction) -> None:
        self._commands.direction = self._assumed = direction

    async def identify(self) -> None:
        if fallback := self._configured.fallback:
            fitting = self._configured if await self._gives_control_word() else fallback
            if fitting is not self._compiled:
                self._use(fitting)
        refused, identity = self._reader.refused, self._profile.identity or Identity()
        warned = self._identity.warnings
        try:
            await self._reader.survey()
            await self._reader.prove_order()
            await self._identity.prove()
        except WrongDevice as error:
            tested = identity.plausible.names if identity.plausible else set()
            if self._reader.order.in_doubt and tested & self._compiled.wide.names:
                raise Rejected(self._reader.order.warnings[0]) from None
            raise Rejected(
                f"{self._where} answers, but not as a "
                f"{self._settings.family} would: {error}. Check the family and the address"
            ) from None
        self._commands.reconnected()
        self._replaced = None
        self._scaled_by = None
        if self._warning:
            self._warning.forget()
        await self._commands.read()
        if self._identity.warnings not in ((), warned):
            log.warning(
                "The %s at %s: %s", self._settings.family, self._where, *self._identity.warnings
            )
        elif self._reader.refused and self._reader.refused != refused:
            log.warning(
                "The %s at %s refuses to give %s, so that is not known.",
                *(self._settings.family, self._where, ", ".join(self._reader.refused)),
            )

    async def _gives_control_word(self) -> bool:
        word = self._configured.profile.words["control"]
        try:
            await self._reader.read(self._layout.variable(word))
        except DriveBusy:
            raise
        except Rejected:
            return False
        return True

    async def poll(self) -> dict[str, Value]:
        await self._reader.keep_fresh()
        commands, states = self._commands, self._profile.state
        seen = await commands.read()
        reader, warning = self._reader, self._warning
        absent = ("warning",) * bool(warning and not warning.is_known(seen))
        absent += (_SETPOINT,) * self._runs_own_pid(seen)
        self._identity.look_again(seen)
        if (reader.constants, reader.refused, reader.order.warnings, absent) != self._described_for:
            self._describe(seen, absent)
        if self._repeats and self._sequencer and self._identity.allows_commands:
            await self._sequencer.repeat(seen)
        state = commands.state(seen)
        values: dict[str, Value] = {name: seen[name] for name in self._layout.quantities}
        for name in _SIGNED:
            if (number := seen.get(name)) is not None:
                values[name] = abs(number)
        for name, condition in self._flags:
            values[name] = condition.answer(seen)
        values["state"] = state
        values["run_request"] = commands.run_request(seen)
        if states.other_master and states.other_master.holds(seen):
            # The run command is that master's own, and not for the gate to withdraw.
            values["remote"], values["run_request"] = False, None
        values["direction_setpoint"] = commands.direction
        at_rest = state is not State.RUNNING and not seen["frequency"]
        if at_rest and "direction_setpoint" in self.description.readings:
            values["direction"] = commands.direction
        else:
            values["direction"] = self._actual_direction(seen)
        if states.reverse_asked and states.reverse_asked.answer(seen) is None:
            values["direction_setpoint"] = None
        values["control_word"], values["status_word"] = seen.get("control"), seen.get("status")
        values["fault"] = await self._fault(seen) if state is State.FAULTED else None
        if warning:
            values["warning"] = await warning.read(seen)
        for name in self._terminals:
            values[name] = None if (bits := seen[name]) is None else int(bits)
        if self._layout.seldom:
            values |= dict.fromkeys(self._layout.seldom)
            values |= reader.seldom.recall(current_operation())
        return values

    def _runs_own_pid(self, seen: Values) -> bool:
        """It then starts with no setpoint, so its own limit must be within the config's."""
        setpoint, limit = self._profile.setpoint, self._settings.max_frequency
        if not (setpoint and setpoint.own_pid and setpoint.own_pid.holds(seen)):
            return False
        return not limit or 0 < (seen.get(setpoint.maximum or "") or 0) <= limit

    def _actual_direction(self, seen: Values) -> Direction | None:
        if reverse := self._profile.state.reverse:
            return direction_of(reverse.answer(seen))
        frequency = seen["frequency"]
        if frequency and self._profile.readings["frequency"].type.signed:
            return direction_of(frequency < 0)
        return self._commands.direction

    def _describe(self, seen: Values, absent: tuple[str, ...]) -> None:
        """Update the limit, the step and the firmware, which follow the drive's settings.

        `absent` are readings that it lacks for now. A warning of None would say that there is none.
        """
        reader, base = self._reader, self._base_description
        constants, warnings = dict(reader.constants), reader.order.warnings
        self._described_for = constants, reader.refused, warnings, absent
        if self._scaled_by not in (None, (constants, warnings)):
            reader.seldom.restart()
        self._scaled_by = constants, warnings
        setpoint, identity = self._profile.setpoint, self._profile.identity or Identity()
        both = filter(None, (setpoint, self._layout.quantities.get(_SETPOINT)))
        steps = [q.current_scale(seen) or 0 for q in both if q.type is not DataType.FLOAT32]
        maximum = constants[setpoint.maximum] if setpoint and setpoint.maximum else None
        version = constants[identity.firmware] if identity.firmware else None
        firmware = None
        if version is not None:
            firmware = f"{int(version):04X}" if identity.firmware_hex else f"{version:g}"
        unread = _SETPOINT in reader.refused or self._takes_a_setpoint_unseen(constants)
        self.description = replace(
            base,
            readings=tuple(n for n in base.readings if n not in absent),
            firmware=firmware,
            warnings=(*warnings, *self._identity.warnings),
            setpoint_garbled=reader.order.setpoint_garbled,
            setpoint_reads_back=base.setpoint_reads_back and not unread,
            max_frequency=maximum if maximum and maximum > 0 else None,
            ratings={n: constants[key] for n, key in _RATINGS.items() if key in constants} or None,
            frequency_step=max([0.01, *map(abs, steps)]),
        )

    def _takes_a_setpoint_unseen(self, constants: Values) -> bool:
        """Its settings give the setpoint a scale, but rule out the reading that shows it."""
        setpoint, shown = self._profile.setpoint, self._profile.readings.get(_SETPOINT)
        if not (setpoint and shown and setpoint.current_scale(constants)):
            return False
        return all(each.when and each.when.answer(constants) is False for each in shown.scalings)

    async def _fault(self, seen: Values) -> Fault:
        trips, variable = self._profile.trips, self._compiled.trip_code
        if trips is None or (trips.type.width > 1 and self._reader.order.in_doubt):
            return UNNUMBERED_TRIP
        try:
            raw = await self._reader.read(variable) if variable else seen.get(trips.word or "")
        except Rejected:
            return UNNUMBERED_TRIP
        number = int(raw or 0)
        if trips.word and trips.mask:
            number = masked(number, trips.mask)
        if not number and (trips.by_bit or 0 not in trips.codes):
            return UNNUMBERED_TRIP
        if trips.by_bit:
            number = (number & -number).bit_length() - 1
        trip = trips.codes.get(number)
        if trips.by_bit and trip is None:
            return Fault(None, f"Trip bit {number}", FaultKind.UNKNOWN)
        code = trip.code if trip and trip.code is not None else number
        if label := self._settings.faults.get(code) or trip:
            return Fault(code, label.name, label.kind)
        return Fault(code, f"Trip {code}", FaultKind.UNKNOWN)

    async def command(self, action: Action) -> None:
        if not (sequencer := self._sequencer):
            raise Refusal(Reason.UNSUPPORTED, "This family's profile only watches.")
        self._identity.require_proof()
        if not isinstance(action, Stop | Withdraw):
            self._identity.require_for_command()
        match action:
            case Run():
                await sequencer.run()
            case Jog(direction):
                await sequencer.run(jog=direction)
            case Stop(mode):
                await sequencer.stop(mode)
                await sequencer.after_jog()
            case Withdraw():
                await sequencer.withdraw()
                await sequencer.after_jog()
            case Reset():
                await sequencer.reset()
            case Steer():
                await self._steer(sequencer, action)
            case _:
                raise Refusal(Reason.UNSUPPORTED, f"This family has no {action.name} command.")

    async def _steer(self, sequencer: Sequencer, steer: Steer) -> None:
        layout, frequency, direction = self._layout, steer.frequency, steer.direction
        signed = bool(self._profile.control and self._profile.control.direction_by_sign)
        await sequencer.make_safe_for_setpoint()
        if direction and not signed:
            await sequencer.turn(direction)
            direction = None
        if steer.puts_back and self._replaced and layout.setpoint and frequency is not None:
            if word := self._replaced.take_word():
                with self._commands.writing():
                    await write_point(layout.points, self._link, layout.setpoint, word)
                if direction:
                    self._commands.turned(direction)
                return
            shown = (await self._commands.read()).get(_SETPOINT)
            frequency = self._replaced.frequency(frequency, shown)
        if signed or frequency is not None:
            await sequencer.before_setpoint()
            await self._write_setpoint(frequency, direction, signed=signed)

    async def _write_setpoint(
        self, frequency: float | None, direction: Direction | None, *, signed: bool
    ) -> None:
        setpoint = self._profile.setpoint
        assert setpoint
        assert self._layout.setpoint
        if not setpoint.fixed:
            await self._reader.refresh_constants(setpoint.needs)
        # The drive is read first, unless its constants are all that this write depends on.
        constants_suffice = setpoint.fixed and not setpoint.type.signed
        if frequency is not None and self._reader.has_just_read:
            constants_suffice |= setpoint.needs <= self._reader.constants.keys()
        seen = self._reader.constants if constants_suffice else await self._commands.read()
        frequency = seen.get(_SETPOINT) if frequency is None else frequency
        if frequency is None and not self.description.setpoint_reads_back:
            message = "Its setpoint can't be read. Ask for the direction with a frequency."
            raise Refusal(Reason.NOT_READY, message)
        scale, share = setpoint.current_scale(seen), setpoint.lowest_share(seen)
        if scale is None or share is None or frequency is None:
            self._reader.order.require()
            for name in sorted(setpoint.needs - self._reader.constants.keys()):
                if (constant := self._layout.profile.constants.get(name)) and constant.ask:
                    message = f"The drive can't tell {constant.ask}. Set constants.{name} for it."
                    raise Refusal(Reason.NOT_READY, message)
            message = (
                "As the drive is set now, it takes no frequency from the network. "
                "drivebridge doctor checks its settings."
            )
            raise Refusal(Reason.NOT_READY, message)
        direction = direction or self._commands.direction
        value = abs(frequency)
        if share and setpoint.span:
            value = _above_lowest(value, share * setpoint.span.counts * abs(scale)) / (1 - share)
        if signed and direction is Direction.REVERSE:
            value = -value
        if self._commands.inverted and setpoint.type.signed:
            # Its sign is part of the direction, and zero would lose it.
            value = -max(value, 0.001 if setpoint.type is DataType.FLOAT32 else abs(scale))
        if self._layout.setpoint_shows_elsewhere:
            self._replaced = self._replaced or ReplacedSetpoint(self._layout, self._link)
            await self._replaced.before_write(abs(frequency), self._commands.latest.get(_SETPOINT))
        with self._commands.writing():
            await self._write(self._layout.setpoint, value, scale, is_setpoint=True)
        if signed:
            self._commands.turned(direction)

    def parameter(self, name: str) -> ProfileParameter:
        return self._find(name).with_stored_range()

    def _find(self, name: str) -> ProfileParameter:
        parameter = self._compiled.catalogue.find(name)
        if parameter.quantity.fixed:
            return parameter
        scale = parameter.quantity.current_scale(self._reader.constants)
        return replace(parameter, step=abs(scale or 0))

    def locate_signal(self, given: SignalSettings) -> ProfileParameter:
        assert isinstance(given, ProfileSignal)
        named = None if given.parameter is None else self._find(given.parameter)
        return signal_parameter(self._compiled, given, named)

    async def read_parameter(self, parameter: ProfileParameter) -> Number:
        point = parameter.variable.point
        if not self._layout.readable(point):
            raise Refusal(Reason.UNSUPPORTED, f"{parameter.name} is write-only.")
        read = self._reader.read_signal if parameter.of_signal else self._reader.read
        raw = await read(parameter.variable, parameter.name)
        if point.type.width > 1:
            self._reader.order.require()
        value = scaled(raw, await self._scale_of(parameter))
        return math.nan if value is None else parameter.type(value)

    async def write_parameter(
        self, parameter: ProfileParameter, value: Number, persist: bool
    ) -> None:
        table, point = self._layout.parameters, parameter.variable.point
        if point.read_only:
            raise Refusal(Reason.UNSUPPORTED, f"{parameter.name} is read-only.")
        self._identity.require_proof()
        if persist and table.store_if and not table.store_if.holds(await self._commands.read()):
            message = "The drive stores no parameter in its present state. Stop it first."
            raise Refusal(Reason.NOT_READY, message)
        if not persist:
            point = self._layout.ram_alias(point, parameter.storage)
        await self._write(point, value, await self._scale_of(parameter))
        if not parameter.is_setting:
            return
        for step in table.store if persist else table.apply:
            target = self._layout.target(step)
            assert target
            await self._write(target, step.write, 1)
        self._reader.expire_constants()

    async def _scale_of(self, parameter: ProfileParameter) -> float:
        quantity = parameter.quantity
        if not quantity.fixed:
            await self._reader.refresh_constants(quantity.needs)
        if (scale := quantity.current_scale(self._reader.constants)) is None:
            self._reader.order.require()
            message = f"{parameter.name} has no known scale, as the drive is set now."
            raise Refusal(Reason.UNSUPPORTED, message)
        return scale

    async def _write(
        self, point: Point, value: float, scale: float, *, is_setpoint: bool = False
    ) -> None:
        if point.type.width > 1:
            await self._reader.check_order()
        encoding = Encoding(point.type, self._layout.points.word_order, scale)
        try:
            data = encoding.encode(value or 0)  # -0.0 has its sign bit set
        except ValueError as error:
            raise Refusal(Reason.OUT_OF_RANGE, f"{error}.") from None
        if is_setpoint:
            self._reader.order.writing_setpoint(point.type)
        await write_point(self._layout.points, self._link, point, data)


def _above_lowest(frequency: float, lowest: float) -> float:
    if frequency < round(lowest, 2):
        message = f"The drive's lowest reference is {lowest:.4g} Hz. Ask for at least that."
        raise Refusal(Reason.OUT_OF_RANGE, message)
    return max(0, frequency - lowest)


async def recognise(compiled: CompiledProfile, link: object) -> Sighting | None:
    """Tell, by reading only, whether a device is of this profile's family."""
    compiled = compiled.fallback or compiled
    identity = compiled.profile.identity
    assert identity
    reader = Reader(compiled, link, {})
    try:
        await reader.survey()
        values = await reader.read_all()
    except Rejected:
        return None
    if {"frequency", *compiled.profile.words}.intersection(reader.refused):
        return None
    if identity.plausible and not identity.plausible.holds(values):
        return None
    vendor = product = ""
    if identity.vendor:
        with contextlib.suppress(Rejected, LinkError):
            vendor, product = await compiled.layout.points.device_name(link) or ("", "")
    if vendor:
        products = tuple(start.lower() for start in identity.products) or ("",)
        if identity.vendor.lower() not in vendor.lower():
            return None
        if product.lower().startswith(products):
            return Sighting(certain=True, evidence=f"it names itself {vendor} {product}")
    certain = bool(identity.certain and identity.certain.holds(values))
    passed = identity.certain if certain else identity.plausible
    if passed is None:
        return None
    found = [(n, value) for n in sorted(passed.names) if (value := values[n]) is not None]
    return Sighting(certain=certain, evidence=", ".join(f"{n} is {v:g}" for n, v in found))
