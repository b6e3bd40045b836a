"""The names of a bridge's topics, and checks of topics and filters."""

import re
from dataclasses import dataclass, field
from enum import StrEnum

from bridge.model.areas import lineage
from bridge.model.settings import shown, suggest

ROOT = "drives"
SPARKPLUG_ROOT = "spBv1.0"
ONLINE = b"online"
OFFLINE = b"offline"
LONGEST_TOPIC = 256
USUAL_TEMPLATE = "{prefix}/{bridge}/{drive}"
ALL = "_all"  # in the place of a drive's name, which can't begin with "_"
_FIELDS = ("prefix", "bridge", "area", "drive")
_FIELD = re.compile(r"\{([^{}]*)\}")


# The docs' table of topics is made from these docstrings. A test checks each last sentence
# against what a broker receives.
class Leaf(StrEnum):
    """The last level of a drive's topics."""

    STATE = "state"
    """The [readings](mqtt.md#state), at each change and at least every `heartbeat`.
    QoS 0, retained."""
    INFO = "info"
    """[What the drive is and can do](mqtt.md#info). QoS 1, retained."""
    EVENT = "event"
    """[What happened](mqtt.md#events), and when. QoS 1."""
    COMMAND = "command"
    """You publish [commands](mqtt.md#commands) here, at any QoS. Never retain one."""
    RESULT = "result"
    """The answer to each command. QoS 1."""


class BridgeLeaf(StrEnum):
    """The last level of the bridge's own topics."""

    STATUS = "status"
    """`online` or `offline`, as plain text. `offline` is also the will. QoS 1, retained."""
    HISTORY = "history"
    """Every sample and event, with [store and forward](store-and-forward.md). QoS 1."""
    BUFFER = "buffer"
    """What store and forward has lost. QoS 1, retained."""
    CLAIM = "claim"
    """Used only if [another bridge may have this name](mqtt-names.md). QoS 0."""


@dataclass(slots=True)
class Topics:
    """A bridge or drive named "+" gives the filter for all of them.

    With any but the usual template, each drive must be given to `place` first.
    """

    bridge: str
    prefix: str = ROOT
    template: str = USUAL_TEMPLATE
    bases: dict[str, str] = field(default_factory=dict, init=False)  # of the placed drives
    _drives: dict[str, str] = field(default_factory=dict, init=False)  # by each base so far
    _depths: set[int] = field(default_factory=set, init=False)  # of each area so far
    _areas: dict[str, str] = field(default_factory=dict, init=False)  # by each base so far

    @property
    def status(self) -> str:
        return self.of_bridge(BridgeLeaf.STATUS)

    @property
    def claim(self) -> str:
        return self.of_bridge(BridgeLeaf.CLAIM)

    @property
    def history(self) -> str:
        return self.of_bridge(BridgeLeaf.HISTORY)

    @property
    def buffer(self) -> str:
        return self.of_bridge(BridgeLeaf.BUFFER)

    @property
    def is_usual(self) -> bool:
        return self.template == USUAL_TEMPLATE

    def of_bridge(self, leaf: BridgeLeaf) -> str:
        return f"{self.prefix}/{self.bridge}/{leaf}"

    def usual(self, drive: str) -> str:
        """A drive's base by the usual template."""
        return f"{self.prefix}/{self.bridge}/{drive}"

    def base(self, drive: str) -> str:
        """The levels before a drive's leaves."""
        return self.bases.get(drive) or self.usual(drive)

    def of(self, drive: str, leaf: Leaf) -> str:
        return f"{self.base(drive)}/{leaf}"

    def place(self, drive: str, area: str) -> str | None:
        """Note a drive's area. Returns its old base, if that has changed."""
        if self.is_usual:
            return None
        before = self.bases.get(drive)
        base = self.bases[drive] = self._filled(drive, area)
        self._drives[base] = drive
        self._depths.add(len(lineage(area)))
        if "{area}" in self.template:
            self._areas |= {self._filled(ALL, each): each for each in lineage(area)}
        return before if before != base else None

    def forget(self, drive: str) -> None:
        """Take no more commands for a removed drive: another bridge may take it over."""
        self._drives = {base: name for base, name in self._drives.items() if name != drive}

    def filters(self, leaf: Leaf) -> set[str]:
        """They match every drive's topic, and no topic matches two. A cloud allows only a few."""
        if self.is_usual:
            return {self.of("+", leaf)}
        bases = (self._filled("+", "/".join("+" * depth)) for depth in self._depths)
        return {re.sub(r"[^/]*\+[^/]*", "+", f"{base}/{leaf}") for base in bases}

    def drive_at(self, topic: str, leaf: Leaf) -> str | None:
        """The drive that has this topic, or has had it. Other topics may be another bridge's."""
        base, _, last = topic.rpartition("/")
        if last != leaf:
            return None
        if not self.is_usual:
            return self._drives.get(base)
        drive = base.rpartition("/")[2]
        return drive if base == self.usual(drive) else None

    def of_area(self, area: str, leaf: Leaf) -> str:
        """Without {area} in the template, every area has the whole bridge's topics."""
        return f"{self._filled(ALL, area)}/{leaf}"

    def area_at(self, topic: str) -> str | None:
        """The area that has this command topic, or has had it. The whole bridge is ""."""
        base, _, last = topic.rpartition("/")
        if last != Leaf.COMMAND or ALL not in base:
            return None
        return "" if base == self._filled(ALL, "") else self._areas.get(base)

    def area_filters(self) -> dict[str, set[str]]:
        """The areas' command topics, under a filter for those of each depth."""
        found: dict[str, set[str]] = {}
        for area in ("", *self._areas.values()):
            pattern = self.of_area("/".join("+" * len(lineage(area))), Leaf.COMMAND)
            found.setdefault(pattern, set()).add(self.of_area(area, Leaf.COMMAND))
        return found

    def _filled(self, drive: str, area: str) -> str:
        """A drive with no area leaves that level out."""
        levels = (each for each in self.template.split("/") if area or each != "{area}")
        given = {"prefix": self.prefix, "bridge": self.bridge, "area": area, "drive": drive}
        return _FIELD.sub(lambda found: given[found[1]], "/".join(levels))


def is_plain(topic: str) -> bool:
    """Whether every broker accepts a publish to this topic. Some disconnect otherwise."""
    return (
        len(topic) <= LONGEST_TOPIC
        and topic.isprintable()
        and all(level and level == level.strip() for level in topic.split("/"))
        and not topic.startswith("$")
        and not {"+", "#"} & set(topic)
    )


def is_under(topic: str, root: str) -> bool:
    return f"{topic}/".startswith(f"{root}/")


def check_prefix(value: object) -> str:
    if not isinstance(value, str) or not is_plain(value) or is_under(value, SPARKPLUG_ROOT):
        raise ValueError(
            f'{shown(value)} is not a valid prefix. Write levels such as "site1/drives": '
            f'none empty, with no "+" or "#", and not starting with "$" or "{SPARKPLUG_ROOT}".'
        )
    return value


def check_filter(value: object) -> str:
    *upper, last = str(value).split("/")
    levels = [*upper, "+" if last == "#" else last]
    sample = "/".join("any" if level == "+" else level for level in levels)
    if not isinstance(value, str) or not is_plain(sample):
        raise ValueError(f'{shown(value)} is not a topic filter. Write it like "replies/#".')
    return value


def check_template(value: object) -> str:
    """With these rules, no two drives of a bridge can get the same topics."""
    text, example = str(value), 'Write it like "acme/{area}/{drive}".'
    fields = _FIELD.findall(text)
    if unknown := [each for each in fields if each not in _FIELDS]:
        raise ValueError(f"{shown(unknown[0])} is not a field. {suggest(unknown[0], _FIELDS)}")
    sample = _FIELD.sub("x", text)
    if not isinstance(value, str) or not is_plain(sample) or {"{", "}"} & set(sample):
        raise ValueError(
            f'{shown(value)} has an empty level, a "+", a "#", a leading "$" or a lone brace. '
            + example
        )
    if fields.count("drive") != 1:
        raise ValueError(f"It needs {{drive}} once, so that each drive has its own. {example}")
    if fields.count("area") != ("{area}" in text.split("/")):
        raise ValueError(f"{{area}} may come once, as a level of its own. {example}")
    return text
