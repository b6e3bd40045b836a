"""What follows from a valid profile, worked out once for all of its drives."""

import functools
import json
import math
from collections.abc import Iterable, Mapping

from bridge.adapters.profiles.catalogue import ProfileCatalogue, ProfileParameter
from bridge.adapters.profiles.conditions import Condition
from bridge.adapters.profiles.format import Addressed, Constant, Place, Profile, Quantity, tables
from bridge.adapters.profiles.layout import WARNING_CODE, Layout, Variable, address_of
from bridge.adapters.profiles.merging import Tables, frozen
from bridge.adapters.profiles.poll_plan import MOST_IN_TURN, Batch, PolledValue, Rate, plan_batches
from bridge.adapters.profiles.validation import tests_control, uses_of_control_word, validate
from bridge.adapters.seldom import pace_of
from bridge.buses.points import DataType
from bridge.model.contract import Description
from bridge.model.poll_size import PollSize
from bridge.model.readings import READINGS, Pace

_MOST_SAMPLES = 4  # parameters that are read only to learn the word order
_MOST_OF_ANY_UNIT = 100_000  # seconds, amperes, rpm: no setting of a drive is larger

_OTHER_MASTER = "A PLC may own it. If none does, switch it to network control at the drive."


class CompiledProfile:
    def __init__(self, profile: Profile, *, control_refused: bool = False) -> None:
        word, as_written = profile.words.get("control"), Layout(profile)
        if control_refused or (word and word.write_only):
            profile = _without_control_word(profile)
        self.profile = profile
        self.layout = layout = Layout(profile)
        # A control word that is not read must still be kept out of reads and parameter writes.
        layout.write_only |= as_written.write_only
        layout.commanded |= as_written.commanded
        self.catalogue = ProfileCatalogue(layout)
        rates = self._rates()
        self.round_words = [name for name in profile.words if rates[name] is Rate.EVERY_ROUND]
        tests = profile.state.warning.tests if profile.state.warning else ()
        masks = {test.name: test.mask or 0 for test in tests}
        self.warning_bits = [masks.get(name, 0) for name in self.round_words]
        polled = [
            PolledValue(n, layout.variable(place), rates.get(n, Rate.IN_TURN), n in profile.words)
            for n, place in (profile.words | layout.quantities).items()
        ]
        if layout.warning_code and not profile.state.warning:
            polled.append(PolledValue(WARNING_CODE, layout.warning_code, Rate.EVERY_ROUND, False))
        self.batches = plan_batches(layout, polled)
        self.unknown: dict[str, float | None] = dict.fromkeys(layout.quantities)
        self.scalings = [
            (name, quantity, quantity.scale if quantity.fixed else None)
            for name, quantity in layout.quantities.items()
        ]
        self.constants = {n: self.locate_constant(c) for n, c in profile.read_constants.items()}
        settings = self._seldom_settings()
        self.seldom = self._plan_seldom(settings) + self._plan_seldom(layout.seldom)
        self.constants = {n: each for n, each in self.constants.items() if n not in settings}
        changing = {name for name in self.constants if not profile.constants[name].once}
        self.used_constants = self._names_in_use() & self.constants.keys()
        self.live_constants = self.used_constants & changing
        self.start_constants = self._names_of_a_start() & self.constants.keys()
        self.state_names = profile.state.faulted.names | profile.state.running.names
        self.command_names = self._names_of_commands()
        trips = profile.trips
        self.trip_code = layout.variable(trips) if trips and not trips.word else None
        self.wide = WideValues(layout, self.catalogue)
        self.description = self._describe()

    @functools.cached_property
    def fallback(self) -> "CompiledProfile | None":
        """For a drive that refuses to give its control word, where the profile allows for one."""
        profile, word = self.profile, self.profile.words.get("control")
        if not (word and word.may_be_write_only) or any(uses_of_control_word(profile)):
            return None
        return CompiledProfile(profile, control_refused=True)

    def _tested(self, *sections: str, but: str = "") -> set[str]:
        """The names in the conditions of these sections."""
        return {
            name
            for section in sections
            for _, table in tables(getattr(self.profile, section))
            for field_name, value in table
            if isinstance(value, Condition) and field_name != but
            for name in value.names
        }

    def _rates(self) -> dict[str, Rate]:
        """What the state or a command depends on is read in every round."""
        profile, quantities = self.profile, self.layout.quantities
        reverse = profile.state.reverse.names if profile.state.reverse else set()
        needed = {"frequency", "control", "status"} | (profile.words.keys() - reverse)
        needed |= self._tested("state", "control", "parameters", but="reverse")
        needed = needed.union(*(q.needs for q in (*quantities.values(), profile.setpoint) if q))
        if profile.trips and profile.trips.word:
            needed.add(profile.trips.word)
        if profile.control and profile.control.direction_by_sign:
            needed.add("frequency_setpoint")
        rates = dict.fromkeys(reverse, Rate.DIRECTION) | {"frequency_setpoint": Rate.SETPOINT}
        return rates | dict.fromkeys(needed, Rate.EVERY_ROUND)

    def _names_of_a_start(self) -> set[str]:
        """The names that say whether a drive may be started, and how fast it would then run."""
        names, setpoint = self._tested("state", "control", but="repeat_if"), self.profile.setpoint
        shown = self.layout.quantities.get("frequency_setpoint")
        return names.union(*(quantity.needs for quantity in (setpoint, shown) if quantity))

    def _names_of_commands(self) -> set[str]:
        """The names without which it is not known what a start or a reset would do."""
        state = self.profile.state
        conditions = (state.ready, state.remote, state.run_request, state.reverse_asked)
        names = {"control"} | self._tested("control")
        return names.union(*(condition.names for condition in conditions if condition))

    def locate_constant(self, constant: Constant) -> tuple[Variable, float, float | None]:
        """Its variable, scale and default."""
        if constant.parameter is None:
            return self.layout.variable(constant), constant.scale, constant.default
        parameter = self.catalogue.find(constant.parameter)
        return parameter.variable, parameter.quantity.scale * constant.scale, constant.default

    def _seldom_settings(self) -> dict[str, Constant]:
        """The plain constants that only scale seldom readings. They are read as seldom."""
        seldom, identity = self.layout.seldom.values(), self.profile.identity
        others = self._names_in_use(but=seldom) | self._tested("identity")
        names = {name for each in seldom for name in each.needs} - others
        return {
            name: each
            for name, each in self.profile.read_constants.items()
            if name in names and (each.parameter, each.scale, each.default) == (None, 1, None)
            if not (identity and identity.firmware == name)
        }

    def _plan_seldom(self, places: Mapping[str, Place]) -> list[tuple[Batch, Pace]]:
        """They join no request of the state, which would then take longer or be refused."""
        variable = self.layout.variable
        values = [PolledValue(n, variable(each), Rate.IN_TURN, False) for n, each in places.items()]
        return [(batch, pace_of(*batch.names)) for batch in plan_batches(self.layout, values)]

    def _names_in_use(self, but: Iterable[Quantity] = ()) -> set[str]:
        """The names that anything uses but the identity, which is checked only on connecting."""
        names = {self.profile.setpoint.maximum} if self.profile.setpoint else set()
        for _, table in tables(self.profile):
            if isinstance(table, Quantity) and not any(table is each for each in but):
                names |= table.needs
        return {name for name in names if name} | self._tested("state", "control", "parameters")

    def _describe(self) -> Description:
        profile, control, state = self.profile, self.profile.control, self.profile.state
        signed = profile.readings["frequency"].type.signed
        reversible = bool(control and control.reversible)
        unread = profile.setpoint and "frequency_setpoint" not in self.layout.quantities
        has = {
            "frequency_setpoint": unread,
            "direction": state.reverse or signed or reversible or state.reverse_asked,
            "direction_setpoint": reversible or state.reverse_asked,
            "remote": state.remote or state.other_master,
            "at_setpoint": state.at_setpoint,
            "at_limit": state.at_limit,
            "warning": state.warning or profile.warnings,
            **dict.fromkeys(self.layout.seldom, True),
            "control_word": "control" in profile.words,
            "status_word": "status" in profile.words,
        }
        sequences = control.sequences if control else {}
        offered = {
            **{n: n in sequences for n in ("start", "stop", "coast", "quick_stop", "reset", "jog")},
            "set_frequency": control and profile.setpoint,
            "set_direction": reversible,
            "read_parameter": True,
            "write_parameter": True,
        }
        lack = "Its profile has none." if control else "Its profile only watches."
        lacking = [name for name, there in offered.items() if not there]
        return Description(
            manufacturer=profile.manufacturer,
            model=profile.model or profile.title,
            readings=("run_request", *self.layout.quantities, *(n for n in has if has[n])),
            commands=tuple(name for name in offered if name not in lacking),
            parameters=self.catalogue.listed,
            catalogue=self.catalogue.backup,
            needs=tuple(needed.need for needed in profile.needs),
            reversible=reversible,
            setpoint_reads_back=not unread,
            takes_control=bool(control and control.takes_control),
            reset_silence=control.reset_silence if control else 0.0,
            lacks=dict.fromkeys(lacking, lack)
            | ({} if reversible else {"reverse": "Its profile has no way to."})
            | ({"remote": _OTHER_MASTER} if state.other_master else {}),
        )


def compile_profile(tables: Tables) -> CompiledProfile:
    """Raises BadProfile. The same tables give the same object, which many drives can share."""
    return _compiled(frozen(tables))


@functools.lru_cache(maxsize=256)
def _compiled(text: str) -> CompiledProfile:
    return CompiledProfile(validate(json.loads(text)))


@functools.lru_cache(maxsize=256)
def poll_size(compiled: CompiledProfile, greatest_age: float, given: frozenset[str]) -> PollSize:
    """`given` are constants that are not read from the drive."""
    size = compiled.layout.points.read_size
    reads = [(batch.rate, size(batch.points)) for batch in compiled.batches]
    constants = (compiled.constants[name][0] for name in sorted(compiled.live_constants - given))
    return PollSize(
        usual=tuple(characters for _, characters in reads),
        every_round=tuple(characters for rate, characters in reads if rate is Rate.EVERY_ROUND),
        in_turn=tuple(characters for rate, characters in reads if rate is not Rate.EVERY_ROUND),
        constants=tuple(size([variable.point]) for variable in constants),
        stale_after=greatest_age,
        most_in_turn=MOST_IN_TURN,
        seldom=tuple((size(batch.points), pace) for batch, pace in compiled.seldom),
    )


def _without_control_word(profile: Profile) -> Profile:
    """The same as a profile written with no `words.control`: the bridge goes by what it wrote."""
    unknown = {name: None for name, value in profile.state if tests_control(value)}
    changes: dict[str, object] = {
        "words": {name: word for name, word in profile.words.items() if name != "control"},
        "state": profile.state.model_copy(update=unknown),
    }
    if control := profile.control:
        # To keep bits that are not known is to clear them, which could hand the drive to a
        # terminal that starts it. The stop takes the place of such a withdrawal.
        withdraw = () if any(step.keep for step in control.withdraw) else control.withdraw
        at = profile.words["control"] if address_of(control) is None else control
        update = {key: getattr(at, key) for key in Addressed.model_fields}
        changes["control"] = control.model_copy(update=update | {"withdraw": withdraw})
    if (setpoint := profile.setpoint) and tests_control(setpoint.when):
        # Nothing tells whether it is in force, so it is not shown.
        changes["setpoint"] = setpoint.model_copy(update={"when": None, "write_only": True})
    return profile.model_copy(update=changes)


class WideValues:
    """A profile's 32-bit values, and which of them can tell the drive's word order."""

    def __init__(self, layout: Layout, catalogue: ProfileCatalogue) -> None:
        # Each with its largest plausible count. A word of bits, or a bare count, has no vote.
        self.voters: dict[Variable, float] = {}
        known = [catalogue.find(name) for name in layout.parameters.known]
        for parameter in known:
            self._add(parameter.variable, _count(_largest(parameter), parameter.quantity))
        self.samples = [
            (parameter.name, parameter.variable)
            for parameter in sorted(known, key=lambda each: each not in catalogue.listed)
            if parameter.variable in self.voters
        ][:_MOST_SAMPLES]
        variables = {name: layout.variable(place) for name, place in layout.quantities.items()}
        for name, quantity in layout.quantities.items():
            self._add(variables[name], _count(READINGS[name].most, quantity))
        for name, constant in layout.profile.read_constants.items():
            if constant.parameter is None:
                variables[name] = layout.variable(constant)
                self._add(variables[name], None)
            else:
                variables[name] = catalogue.find(constant.parameter).variable
        # The readings and constants that a wrong order garbles.
        self.names = {name for name, each in variables.items() if each.point.type.width > 1}

    def _add(self, variable: Variable, most: float | None) -> None:
        kind = variable.point.type
        if kind.width > 1 and variable.mask is None and (most or kind is DataType.FLOAT32):
            self.voters[variable] = most or math.inf


def _count(value: float | None, quantity: Quantity) -> float | None:
    """The largest count that could mean `value`. None if that depends on a constant."""
    if value is None or any(s.times or s.per or s.shift for s in quantity.scalings):
        return None
    return value / min(abs(scaling.scale) for scaling in quantity.scalings)


def _largest(parameter: ProfileParameter) -> float | None:
    if parameter.maximum is None:
        return _MOST_OF_ANY_UNIT if parameter.unit else None
    # Twice the range, as the profile may allow less than the drive does.
    return 2 * max(abs(parameter.maximum), abs(parameter.minimum or 0))
