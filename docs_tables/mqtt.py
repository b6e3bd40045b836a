"""The table of MQTT topics, from the enumerations that their names are made of."""

import re
from collections.abc import Iterator, Sequence

from bridge.cli.key_meanings import attribute_docstrings
from bridge.outputs.mqtt.topics import BridgeLeaf, Leaf

_DELIVERY = re.compile(r"(.+?)(?:\. QoS (\d)(, retained)?)?\.")


def topics() -> Iterator[Sequence[str]]:
    yield "Topic", "Retained", "QoS", "Payload"
    for kind, before in ((Leaf, "<drive>/"), (BridgeLeaf, "")):
        for leaf in kind:
            if not (found := _DELIVERY.fullmatch(attribute_docstrings(kind).get(leaf.name, ""))):
                raise ValueError(f"Give {kind.__name__}.{leaf.name} a docstring.")
            payload, qos, retained = found.groups("")
            yield f"`{before}{leaf}`", "yes" if retained else "no", qos, payload
