"""A drive on a Modbus line: its motor, power, trip, link timer, and the methods for tests."""

import time
from abc import abstractmethod
from collections.abc import Callable, Mapping

from bridge.sim.modbus_drive.memory import Memory, Setting
from bridge.sim.modbus_drive.slave import Slave
from bridge.sim.motor import Motor
from bridge.sim.pump import Pump
from bridge.sim.sensors import Sensors


class ModbusDrive(Slave):
    """A make adds its registers, and what its own commands, keys and timeout do.

    Like the motor it needs no task: what fell due is worked out when the drive is next looked at.
    """

    default_trip: int
    """The make's code for an overcurrent."""

    def __init__(
        self,
        *,
        rated_current: float = 12.5,
        max_frequency: float = 50.0,
        settings: Mapping[str, int] | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """`settings` are stored numbers by parameter name, over those of a commissioned drive."""
        super().__init__()
        self.requests = 0
        self.starts = 0
        self.powered = True
        self.remote = True
        self.trip_code: int | None = None
        self.warning = 0  # as the make's register for it holds it: a code, or bits
        self.sensors = Sensors()
        self.pump: Pump | None = None
        self._clock = clock
        self._past: float | None = None
        self._heard: float | None = None
        self._driven = False
        self.motor = Motor(rated_current=rated_current, max_frequency=max_frequency, clock=self.now)
        self.memory = Memory(self.parameters(), {**self.commissioned(), **(settings or {})})
        self.boot()

    @abstractmethod
    def parameters(self) -> Mapping[str, Setting]:
        """The parameters by the vendor's spelling. `self.motor` has the ratings."""

    @abstractmethod
    def commissioned(self) -> Mapping[str, int]:
        """What an engineer changes from the factory's settings, to run it from the network."""

    @abstractmethod
    def boot(self) -> None:
        """Set all that is volatile as it is when the power comes on."""

    @abstractmethod
    def follow(self) -> None:
        """Something has changed: `turn`, `halt` or `coast`, as the drive now would."""

    @abstractmethod
    def link_timeout(self) -> float | None:
        """Seconds of silence after which `link_lost` happens, or None if that is off."""

    @abstractmethod
    def link_lost(self) -> None: ...

    @abstractmethod
    def keypad_start(self) -> None:
        """Take local control and run."""

    @abstractmethod
    def keypad_stop(self) -> None: ...

    @abstractmethod
    def run_at(self, hz: float) -> None:
        """Be at speed already, as an earlier master left the drive."""

    def on_trip(self) -> None:
        """What a trip does besides cutting the output."""

    def on_handover(self) -> None:
        """What a change of `remote` does."""

    def feeds_timer(self, pdu: bytes) -> bool:
        """Whether this request counts as a sign of life."""
        return True

    def handle(self, pdu: bytes) -> bytes | None:
        """Answer a Modbus request PDU. None is silence."""
        if not self.powered or not pdu:
            return None
        self.catch_up()
        self.requests += 1
        if self.feeds_timer(pdu):
            self._heard = self.now()
        return self.answer(pdu)

    def now(self) -> float:
        return self._clock() if self._past is None else self._past

    def catch_up(self) -> None:
        """The link timer starts at the first request, and acts once, at the time it ran out."""
        if self._heard is None or not (timeout := self.link_timeout()):
            return
        if (due := self._heard + timeout) < self._clock():
            self._heard, self._past = None, due
            self.link_lost()
            self._past = None

    def turn(self, hz: float, up_seconds: float, down_seconds: float | None = None) -> None:
        """Head for `hz`. It counts as a start if the motor was stopped or stopping."""
        self.starts += not self._driven
        self._driven = True
        self.motor.run(hz, up_seconds, down_seconds)

    def halt(self, down_seconds: float) -> None:
        self._driven = False
        self.motor.stop(down_seconds)

    def coast(self) -> None:
        self._driven = False
        self.motor.coast()

    @property
    def driven(self) -> bool:
        """True from `turn` until `halt` or `coast`."""
        return self._driven

    @property
    def running(self) -> bool:
        """True while the output is on, which includes the ramp down."""
        self.catch_up()
        return self.motor.energised

    @property
    def frequency(self) -> float:
        self.catch_up()
        return self.motor.frequency

    @property
    def tripped(self) -> bool:
        self.catch_up()
        return self.trip_code is not None

    def trip(self, code: int | None = None) -> None:
        self.catch_up()
        if self.powered:
            self.trip_code = self.default_trip if code is None else code
            self.coast()
            self.on_trip()

    def warn(self, number: int) -> None:
        """0 ends the warning."""
        self.warning = number

    def set_dry(self, dry: bool) -> None:
        """Take the water from its pump, or give it back."""
        if self.pump is None:
            raise ValueError("the drive has no pump")
        self.catch_up()
        self.pump.dry = dry
        self._changed()

    def keypad_reset(self) -> None:
        self.catch_up()
        self.trip_code = None
        self._changed()

    def set_remote(self, remote: bool) -> None:
        self.catch_up()
        if remote != self.remote:
            self.remote = remote
            self.on_handover()
            self._changed()

    def keypad_set(self, name: str, value: int) -> None:
        """Change a parameter at the keypad, to this stored number."""
        self.catch_up()
        if not self.memory.table[name].allows(value):
            raise ValueError(f"{name} can't be {value}")
        self.memory.set(name, value)
        self._changed()

    def factory_reset(self) -> None:
        """Put back the factory's settings, but for those that the link depends on."""
        self.catch_up()
        self.memory.factory_reset()
        self._changed()

    def power_off(self) -> None:
        self.powered = False
        self._heard = None
        self.coast()

    def power_on(self) -> None:
        if not self.powered:
            self.powered = self.remote = True
            self.trip_code, self.warning = None, 0
            self.memory.reload()
            self.boot()

    def power_cycle(self) -> None:
        self.power_off()
        self.power_on()

    def _changed(self) -> None:
        if self.powered:
            self.follow()
