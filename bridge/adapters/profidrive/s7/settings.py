"""The config keys of a PROFIdrive drive behind a PLC, and the words of its telegram."""

from collections.abc import Iterable, Mapping
from typing import Annotated

from pydantic import BeforeValidator, Field, WithJsonSchema

from bridge.adapters.profidrive.makes import GENERIC, SIEMENS
from bridge.adapters.profidrive.s7 import namur
from bridge.adapters.profidrive.settings import Input, Inputs, ProfidriveSettings, scale_problems
from bridge.adapters.profidrive.signals import TYPES, ProfidriveSignal, WordSignal
from bridge.adapters.settings import Scale, TripLabel
from bridge.buses.s7.addresses import PlcAddress, Span
from bridge.buses.s7.settings import PlcDriveSettings
from bridge.model.settings import Integer, Real, choice
from bridge.model.signal_settings import SignalName, SignalSettings

MAKES = {"siemens": SIEMENS, "other": GENERIC}

# The PZD number of each reading, beside the status word and the frequency.
_TELEGRAMS: Mapping[str, Mapping[str, int]] = {
    "1": {"speed": 2},
    "20": {"speed": 2, "current": 3, "torque": 4, "power": 5, "fault": namur.WORD},
    "352": {"speed": 2, "current": 3, "torque": 4, "warning": 5, "fault": 6},
}
_REFERENCES = {
    "speed": "reference_speed",
    "current": "reference_current",
    "torque": "reference_torque_percent",
    "power": "reference_power",
}
_Telegram = Annotated[
    str,
    choice(_TELEGRAMS, {"standard-1": "1"}),
    BeforeValidator(str),
    WithJsonSchema({"enum": [*map(int, _TELEGRAMS), *_TELEGRAMS, "standard-1"]}),
]
_Reference = Annotated[Real, Field(gt=0, le=1e6)]


class PlcSignal(SignalSettings):
    word: Annotated[Integer, Field(ge=1, le=32)] | None = None
    address: PlcAddress | None = None
    type: Annotated[str, choice(TYPES, {"float": "float32", "real": "float32"})] | None = None
    full_scale: Scale | None = None

    @property
    def places(self) -> Mapping[str, object]:
        return {"word": self.word, "address": self.address}

    @property
    def in_process_data(self) -> bool:
        return True

    @property
    def width(self) -> int:
        """In words."""
        return 2 if (self.type or "").endswith("32") else 1

    def at_word(self, word: int) -> ProfidriveSignal:
        given = {key: getattr(self, key) for key in self.model_fields_set - {"address"}}
        given["word"] = word
        return ProfidriveSignal.model_construct(**given)


class ProfidriveS7Settings(PlcDriveSettings):
    telegram: _Telegram = "1"
    """1 has the speed. 20 adds current, torque, power and the class of a trip. 352 adds current,
    torque, and the codes of the warning and the trip."""
    make: Annotated[str, choice(MAKES)] = "siemens"
    """`"other"` if control bit 11 [does not mean reversal](profidrive.md#makes)."""
    output_address: PlcAddress | None = None
    """The address of the control word, such as `"QW256"`, to show it and the setpoint."""
    prove_block: bool = True
    """Before the first start, [check that `command_block` reaches this drive](s7.md#commands)."""
    reference_frequency: Annotated[Real, Field(ge=1, le=10_000)] | None = None
    """The Hz that 0x4000 stands for. A reading without its reference is not shown."""
    reference_speed: _Reference | None = None
    """The rpm that 0x4000 stands for."""
    reference_current: _Reference | None = None
    """The amperes that 0x4000 stands for."""
    reference_torque_percent: _Reference | None = None
    """The percent of the rated torque that 0x4000 stands for."""
    reference_power: _Reference | None = None
    """The kW that 0x4000 stands for."""
    inputs: Inputs = Field(default_factory=dict)
    """More readings, as for [`profidrive`](profidrive.md#keys)."""
    signals: Mapping[SignalName, PlcSignal] = Field(default_factory=dict)
    """[Signals](signals.md), each at a `word` of the telegram or any `address` in the PLC. They are
    only read."""
    faults: dict[int, TripLabel] = Field(default_factory=dict)
    """Names for fault numbers, as for [`profidrive`](profidrive.md#keys)."""

    @property
    def all_inputs(self) -> dict[str, Input]:
        """The telegram's readings that have a scale or need none, and then the config's."""
        found = {}
        for name, word in _TELEGRAMS[self.telegram].items():
            reference = getattr(self, _REFERENCES[name]) if name in _REFERENCES else None
            if reference or name not in _REFERENCES:
                found[name] = Input.model_construct(word=word, full_scale=reference)
        return found | self.inputs

    @property
    def names_trips_by_namur(self) -> bool:
        return self.telegram == "20" and "fault" not in self.inputs

    @property
    def telegram_span(self) -> Span:
        return Span.parse(self.address).part(0, 2 * max(_TELEGRAMS[self.telegram].values()))

    @property
    def input_spans(self) -> list[Span]:
        """The telegram's inputs, and then each signal that is elsewhere in the PLC."""
        words = [*_TELEGRAMS[self.telegram].values(), *(i.word for i in self.inputs.values())]
        words += [s.word + s.width - 1 for s in self.signals.values() if s.word]
        return [
            Span.parse(self.address).part(0, 2 * max(words)),
            *(
                Span.parse(s.address).part(0, 2 * s.width)
                for s in self.signals.values()
                if s.address
            ),
        ]

    def as_profidrive(self) -> ProfidriveSettings:
        """The keys of a drive whose inputs are all of `input_spans`, one after another."""
        signals, next_word = {}, self.input_spans[0].size // 2 + 1
        for name, signal in self.signals.items():
            signals[name] = signal.at_word(signal.word or next_word)
            next_word += 0 if signal.word else signal.width
        same = ("family", "bus", "address", "control", "max_frequency", "reference_frequency")
        return ProfidriveSettings.model_construct(
            **{key: getattr(self, key) for key in same},
            inputs=self.all_inputs,
            signals=signals,
            faults=self.faults,
        )

    def scale_correction(self, reading: str, factor: float) -> Mapping[tuple[str, ...], object]:
        key = "reference_frequency" if reading == "frequency" else _REFERENCES.get(reading)
        if key and reading not in self.inputs and (reference := getattr(self, key)):
            return {(key,): reference * factor}
        return self.as_profidrive().scale_correction(reading, factor)

    def problems(self) -> Iterable[tuple[str, str]]:
        yield from super().problems()
        yield from scale_problems(self.inputs)
        if self.command_block and self.output_address:
            yield "output_address", "The command block shows the outputs. Leave this key out."
        if self.write_parameters:
            yield "write_parameters", "These telegrams carry no parameters. Leave this key out."
        for name, key in _REFERENCES.items():
            if getattr(self, key) and name not in _TELEGRAMS[self.telegram]:
                yield key, f"Telegram {self.telegram} has no {name}. Check telegram."
        for name, signal in self.signals.items():
            if signal.writable:
                yield f"signals.{name}", "A signal in a PLC is only read. Leave writable out."
            elif signal.parameter:
                yield f"signals.{name}", "These telegrams carry no parameters. Leave that key out."
            elif signal.full_scale and (signal.scale or signal.bit is not None):
                yield f"signals.{name}", "full_scale is the value of 0x4000. Use it alone."
            else:
                try:
                    WordSignal.of(name, signal.at_word(1))
                except ValueError as error:
                    yield f"signals.{name}", str(error)

    def notes(self) -> Iterable[str]:
        yield from super().notes()
        if self.reference_frequency is None:
            yield "Without reference_frequency it shows no frequency, and is not started."
        unscaled = [name for name in _TELEGRAMS[self.telegram] if name not in self.all_inputs]
        if unscaled := [name for name in unscaled if name != "speed"]:
            keys = " and ".join(_REFERENCES[name] for name in unscaled)
            yield f"To show its {' and '.join(unscaled)}, set {keys}."
