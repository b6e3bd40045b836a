"""The readings and commands that a PZD mapping allows, and the values of one cycle. No I/O."""

from bridge.adapters.hd2 import frame
from bridge.adapters.hd2.catalogue import catalogue_of
from bridge.adapters.hd2.drive_setup import DriveSetup
from bridge.adapters.hd2.frame import ControlBit, RunningState, Status, StatusBit
from bridge.adapters.hd2.pzd import (
    PER_HERTZ,
    READING_SCALES,
    SIGNED_INPUTS,
    Input,
    Output,
    missing_settings,
)
from bridge.adapters.hd2.settings import Hd2Settings
from bridge.adapters.hd2.signals import word_signals
from bridge.adapters.hd2.switches import switches
from bridge.buses.profibus.station import Cycle
from bridge.model.contract import Description
from bridge.model.drive_settings import Control
from bridge.model.readings import Direction, DriveWarning, State, Value

_ALWAYS = ("direction", "direction_setpoint", "remote", "run_request", "warning")
_WORDS = ("control_word", "status_word")
_COMMANDS = ("stop", "coast", "reset", "set", "read_parameter", "write_parameter")
_MOVING = ("start", "jog", "set_direction")
_DIRECTED = (Input.FREQUENCY, Input.FREQUENCY_SETPOINT, Input.SPEED)
_TOP_SIGNED_FREQUENCY = 0x7FFF / PER_HERTZ
_MAINS = 60.0
_SOURCE = "P00.06"  # where the set frequency comes from
_AT_SETPOINT = 0.05  # Hz
# The readings in percent, with the counts in one percent. An analog input's 100 % is 10 V.
_PERCENTS = {
    Input.PID_REFERENCE: ("pid_setpoint", 100),
    Input.PID_FEEDBACK: ("pid_feedback", 100),
    Input.AI1: ("analog_input_1", 10),
    Input.AI2: ("analog_input_2", 10),
}
_TERMINALS = {Input.INPUT_TERMINALS: "digital_inputs", Input.OUTPUT_TERMINALS: "digital_outputs"}
_OVERLOAD = DriveWarning(None, "Overload pre-alarm")


class Capabilities:
    def __init__(self, settings: Hd2Settings, setup: DriveSetup, listens_only: bool) -> None:
        self._settings = settings
        self._setup = setup
        self.layout = layout = setup.layout
        self.catalogue = catalogue_of(settings, setup.numbering_problem)
        limits = [limit for limit in (setup.max_frequency, settings.max_frequency) if limit]
        self._needs_all_16_bits = max(limits, default=0) > _TOP_SIGNED_FREQUENCY
        self.switches = switches(layout, min(limits, default=_MAINS), settings.virtual_inputs)
        self.signals = word_signals(settings.signals, layout)
        self._slots = {word: layout.inputs.index(word) for word in Input if word in layout.inputs}
        setpoint = layout.places(Output.FREQUENCY_SETPOINT)
        # With control off we send zeros, which must not be shown as a setpoint.
        self._commanded = commanded = listens_only or settings.control is not Control.OFF
        self._setpoint_slot = setpoint[0] if setpoint and commanded else None
        self.unmapped = _unmapped(settings, setup, listens_only)
        commands = [*_COMMANDS]
        lacks = {"quick_stop": "The HD2's control word has none. It has stop and coast."}
        lacks |= self.unmapped
        # If reading the set-up was interrupted, a command finishes it and is checked then.
        blocked = bool(layout.problem) and not setup.interrupted
        if blocked:
            lacks |= dict.fromkeys((*_MOVING, "set_frequency", "reverse"), layout.problem)
        else:
            commands += _MOVING
            # Until the drive has been seen, a command is better refused as "offline".
            unread = setup.interrupted or not (setup.begun or listens_only)
            if setpoint or (settings.outputs is None and unread):
                commands.append("set_frequency")
        needs = [n for n in self.catalogue.tables.needs if setpoint or n.parameter != _SOURCE]
        self.description = Description(
            manufacturer="IMO",
            model="IMO HD2",
            readings=self._readings(),
            commands=tuple(commands),
            switches=tuple(mapped.switch for mapped in self.switches.values()),
            signals=tuple(mapped.conversion.signal for mapped in self.signals.values()),
            parameters=self.catalogue.listed(setup.addresses),
            catalogue=self.catalogue.backup,
            needs=() if setup.numbering_problem else tuple(needs),
            reversible=not blocked,
            max_frequency=setup.max_frequency,
            resends_commands=True,
            lacks=lacks,
        )

    def _readings(self) -> tuple[str, ...]:
        names = [*_ALWAYS, *_WORDS, *(str(word) for word in READING_SCALES if word in self._slots)]
        if Input.FREQUENCY in self._slots and Input.FREQUENCY_SETPOINT in self._slots:
            names.append("at_setpoint")
        if Input.FREQUENCY_SETPOINT not in self._slots and self._setpoint_slot is not None:
            names.append("frequency_setpoint")
        if Input.POWER in self._slots and self._settings.rated_power:
            names.append("power")
        names += [name for word, (name, _) in _PERCENTS.items() if word in self._slots]
        names += [name for word, name in _TERMINALS.items() if word in self._slots]
        return tuple(name for name in names if name not in self.switches)

    def is_running_on_zeros(self, cycle: Cycle, status: Status) -> bool:
        """Whether it runs with no command from the bus, and follows a setpoint word that is 0."""
        if self._setpoint_slot is None or not (status.remote and turning_direction(status)):
            return False
        asked = frame.command(cycle.outputs) or frame.pzd(cycle.outputs, self._setpoint_slot)
        shown = self._slots.get(Input.FREQUENCY_SETPOINT, self._slots.get(Input.FREQUENCY))
        return not asked and shown is not None and not frame.pzd(cycle.inputs, shown)

    def values(self, cycle: Cycle, status: Status, asked: Direction) -> dict[str, Value]:
        words = {word: frame.pzd(cycle.inputs, slot) for word, slot in self._slots.items()}
        turning = turning_direction(status)
        values: dict[str, Value] = {
            "state": _state(status),
            "fault": None,
            "warning": _OVERLOAD if status.word & int(StatusBit.OVERLOAD_PRE_ALARM) else None,
            "direction": turning or asked,
            "direction_setpoint": asked,
            "remote": None if self._setup.hides_mode else status.remote,
            "run_request": frame.command(cycle.outputs) in (*frame.RUNS, *frame.JOGS),
            # Without the heartbeat bit, or both words would change twice a second.
            "control_word": frame.control_word(cycle.outputs) & ~int(ControlBit.HEARTBEAT),
            "status_word": status.word & ~int(StatusBit.HEARTBEAT),
        }
        if status.state is RunningState.FAULTY:
            trips = self.catalogue.tables.trips
            values["fault"] = trips.fault(words.get(Input.FAULT), self._settings.faults)
        if self._setpoint_slot is not None:
            values["frequency_setpoint"] = frame.pzd(cycle.outputs, self._setpoint_slot) / PER_HERTZ
        # The manual does not say whether these go negative in reverse, so both forms are taken.
        may_be_negative = Direction.REVERSE in (turning, asked) and not self._needs_all_16_bits
        measured: dict[Input, float] = {}
        for word, scale in READING_SCALES.items():
            if (counts := words.get(word)) is None:
                continue
            if word in SIGNED_INPUTS:
                counts = frame.signed(counts)
            elif may_be_negative and word in _DIRECTED:
                counts = abs(frame.signed(counts))
            values[str(word)] = measured[word] = counts / scale
        if Input.FREQUENCY in measured and Input.FREQUENCY_SETPOINT in measured:
            error = abs(measured[Input.FREQUENCY] - measured[Input.FREQUENCY_SETPOINT])
            values["at_setpoint"] = turning is not None and error <= _AT_SETPOINT
        if Input.POWER in words and (rated := self._settings.rated_power):
            values["power"] = round(frame.signed(words[Input.POWER]) / 1000 * rated, 4)
        for word, counts in words.items():
            if word in _PERCENTS:
                name, scale = _PERCENTS[word]
                values[name] = frame.signed(counts) / scale
            elif word in _TERMINALS:
                values[_TERMINALS[word]] = counts
        for name, signal in self.signals.items():
            values[name] = signal.value(cycle) if self._commanded or not signal.is_output else None
        return values | {name: mapped.value(cycle) for name, mapped in self.switches.items()}


def turning_direction(status: Status) -> Direction | None:
    if status.state is RunningState.REVERSE_RUNNING:
        return Direction.REVERSE
    return Direction.FORWARD if status.state is RunningState.FORWARD_RUNNING else None


def _state(status: Status) -> State:
    """A pre-excited motor does not turn, but it is energised, so it is shown as running."""
    if status.state is RunningState.FAULTY:
        return State.FAULTED
    if status.energised:
        return State.RUNNING
    return State.STOPPED if status.ready else State.NOT_READY


def _unmapped(settings: Hd2Settings, setup: DriveSetup, listens_only: bool) -> dict[str, str]:
    """How to fix the mapping, by what is missing: "readings" or "set_frequency"."""
    layout, unmapped = setup.layout, {}
    unread = "a tap can't ask for it" if listens_only else setup.numbering_problem
    for lack, key, given, fix in (
        (
            "readings",
            "inputs",
            settings.inputs,
            missing_settings(layout.inputs, Input, setup.input_slots),
        ),
        (
            "set_frequency",
            "outputs",
            settings.outputs,
            missing_settings(layout.outputs, Output, setup.output_slots),
        ),
    ):
        if not fix:
            continue
        if given is not None:
            unmapped[lack] = f"In the drive set {fix}, and the same in {key} in the config."
        elif unread:
            unmapped[lack] = (
                f"Its PZD mapping is not known: {unread}. Give {key} in the config, in the order "
                f"of the drive's P15 group. If nothing is mapped there, set {fix}."
            )
        elif setup.complete:
            unmapped[lack] = f"In the drive set {fix}."
    return unmapped
