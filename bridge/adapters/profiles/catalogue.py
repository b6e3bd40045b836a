"""A profile's parameters, by any of their spellings."""

from dataclasses import dataclass, replace

from bridge.adapters.catalogue import DEFAULT_WHY, fields_of, guard_of, narrowed, unknown_parameter
from bridge.adapters.profiles.format import Quantity
from bridge.adapters.profiles.layout import Layout, Variable
from bridge.adapters.tables import STORAGE
from bridge.buses.points import DataType
from bridge.model.parameters import Access, Parameter
from bridge.model.settings import shown, suggest

_NOT_IN_PROFILE = "is not in the profile, so the bridge can't tell what it does"


@dataclass(frozen=True, kw_only=True)
class ProfileParameter(Parameter):
    variable: Variable
    quantity: Quantity
    of_signal: bool = False
    is_setting: bool = True  # false for a signal's address that holds no parameter

    def with_stored_range(self) -> "ProfileParameter":
        """With the range that its counts can hold, so that the gate refuses in its own unit."""
        kind = self.variable.point.type
        if kind is DataType.FLOAT32 or not (self.step or self.type is int):
            return self
        low, high = (round(count * (self.step or 1), 9) for count in kind.limits)
        if self.quantity.scale < 0:
            low, high = -high, -low
        low, high = narrowed(self.minimum, self.maximum, (low, high))
        return replace(self, minimum=low, maximum=high)


class ProfileCatalogue:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        entries = layout.parameters.known
        known = {name: self._known(name) for name in entries}
        self._by_name = {n.lower(): found for found in known.values() for n in found.names}
        self._by_place = {p.variable.point.start: p for p in known.values()}
        self._moving = [p.variable.point for p in known.values() if p.access is Access.MOVES_MOTOR]
        self.listed = tuple(p for name, p in known.items() if entries[name].listed)
        self.backup = tuple(
            p
            for name, p in known.items()
            if entries[name].backup and p.access in (Access.FREE, Access.NEEDS_FORCE)
        )

    def find(self, name: str) -> ProfileParameter:
        wanted = name.strip()[:64]
        if known := self._by_name.get(wanted.lower()):
            return known
        if (numbered := self._layout.numbered(wanted)) is None:
            common = [p.common_name or p.name for p in self.listed or self.backup[:12]]
            message = f"{shown(name)} is not a parameter of this family. {suggest(wanted, common)}"
            if forms := [rule.spelling.blank for rule in self._layout.parameters.numbering]:
                message += f" Others are written like {' or '.join(dict.fromkeys(forms))}."
            raise unknown_parameter(message)
        spelling, quantity = numbered
        if known := self._by_name.get(spelling.lower()):
            return known
        variable = self._layout.variable(quantity)
        # Another spelling of a known point must not get round its protection.
        if (known := self._by_place.get(variable.point.start)) is not None:
            return known
        moves = any(variable.point.overlaps(point) for point in self._moving)
        return self._guarded(
            ProfileParameter(
                name=spelling,
                type=float if quantity.type is DataType.FLOAT32 else int,
                access=Access.MOVES_MOTOR if moves else Access.NEEDS_FORCE,
                why=DEFAULT_WHY[Access.MOVES_MOTOR] if moves else _NOT_IN_PROFILE,
                storage=STORAGE[self._layout.parameters.storage],
                variable=variable,
                quantity=quantity,
            )
        )

    def _known(self, name: str) -> ProfileParameter:
        table = self._layout.parameters
        entry, quantity = table.known[name], self._layout.placed(name)
        assert quantity
        real = quantity.type is DataType.FLOAT32
        fields = fields_of(entry, real=real)
        fields["type"] = int if entry.fixed and entry.scale.is_integer() and not real else float
        return self._guarded(
            ProfileParameter(
                name=name,
                **fields,
                **guard_of(entry)._asdict(),
                cuts_link=entry.cuts_link,
                storage=STORAGE[entry.storage or table.storage],
                variable=self._layout.variable(quantity),
                quantity=quantity,
            )
        )

    def _guarded(self, parameter: ProfileParameter) -> ProfileParameter:
        point = parameter.variable.point
        alias = self._layout.ram_alias(point, parameter.storage)
        if parameter.access is Access.READ_ONLY or not self._layout.is_commanded(point, alias):
            return parameter
        return replace(parameter, access=Access.MOVES_MOTOR, why="is a control word or setpoint")
