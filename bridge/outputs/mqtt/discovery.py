"""Home Assistant's discovery messages for a drive. They point at the JSON topics."""

import re
import zlib
from collections.abc import Iterator

from bridge import __version__
from bridge.host.api import Drive
from bridge.model.commands import Reset, Role, SetFrequency, SetSwitch, Start, StopMode
from bridge.model.drive_settings import Control
from bridge.model.json_form import Form, encode
from bridge.model.readings import (
    ALWAYS,
    DRIVE_COUNTERS,
    KNOWN_OFFLINE,
    READINGS,
    Direction,
    DriveWarning,
    Fault,
    Reading,
    State,
)
from bridge.model.signals import Signal
from bridge.outputs.mqtt.topics import Leaf, Topics

_DEVICE_CLASSES = {
    "Hz": "frequency",
    "A": "current",
    "V": "voltage",
    "kW": "power",
    "kWh": "energy",
    "h": "duration",
    "°C": "temperature",
}
# The trips by kind are attributes of the sensor for trips.
_SENSORS = {name: reading for name, reading in READINGS.items() if reading.type is not dict}
_STOPS = tuple(mode.value for mode in StopMode)
# Home Assistant fills this in at the press, so a message that it queued can't act later.
_EXPIRES = '"expires":"{{ (utcnow() + timedelta(seconds=5)).isoformat() }}"'
_BUTTONS = (Start.name, *_STOPS, Reset.name)


def _node(drive: str, topics: Topics) -> str:
    # Home Assistant takes only ASCII in an id. The checksum keeps similar names apart.
    slug = re.sub(r"[^A-Za-z0-9_-]", "_", f"{topics.bridge}_{drive}")
    state = f"{topics.usual(drive)}/state"  # so that an entity outlasts a change of its topics
    return f"drivebridge_{slug}_{zlib.crc32(state.encode()):08x}"


def _platform(reading: Reading) -> str:
    return "binary_sensor" if reading.type is bool else "sensor"


def discovery_topics(drive: str, topics: Topics, prefix: str) -> list[str]:
    """Every topic that `discovery` may have used for a drive of this name."""
    entities = [(_platform(reading), name) for name, reading in _SENSORS.items()]
    entities += [*(("button", name) for name in _BUTTONS), ("number", SetFrequency.name)]
    node = _node(drive, topics)
    return [f"{prefix}/{platform}/{node}/{key}/config" for platform, key in entities]


def discovery(drive: Drive, topics: Topics, prefix: str, role: Role) -> Iterator[tuple[str, bytes]]:
    """Topics and payloads to retain. An empty one removes what an earlier config offered."""
    description = drive.description
    state = topics.of(drive.name, Leaf.STATE)
    node = _node(drive.name, topics)
    about = {
        "name": drive.settings.display_name or drive.name,
        "manufacturer": description.manufacturer,
        "model": description.model,
        "sw_version": description.firmware,
        "suggested_area": drive.settings.area,
    }
    shared: Form = {
        "device": {"identifiers": [node]} | {key: text for key, text in about.items() if text},
        "origin": {"name": "drivebridge", "sw_version": __version__},
        "availability_mode": "all",
    }
    bridge_up = {"topic": topics.status}
    drive_up = {
        "topic": state,
        "value_template": "{{ 'online' if value_json.online else 'offline' }}",
    }

    def entity(platform: str, key: str, keys: Form | None) -> tuple[str, bytes]:
        topic = f"{prefix}/{platform}/{node}/{key}/config"
        if keys is None:
            return topic, b""
        # While the drive is offline, the bridge's own readings are known, and a stop is kept.
        needs = [bridge_up] if key in ("online", *KNOWN_OFFLINE, *_STOPS) else [bridge_up, drive_up]
        name = key.replace("_", " ").capitalize().replace("Dc ", "DC ")
        own: Form = {"name": name, "unique_id": f"{node}_{key}", "availability": needs}
        return topic, encode(own | keys | shared)

    has = {*ALWAYS, *description.readings}
    # A drive that has not answered may have more than it shows. If an entity is removed, Home
    # Assistant forgets the name and the area that its user gave it.
    known = drive.snapshot.online
    for name, reading in _SENSORS.items():
        sensor = {"state_topic": state} | _sensor(description.scaled.get(name, reading))
        if name == "trips":
            sensor["json_attributes_topic"] = state
            sensor["json_attributes_template"] = "{{ (value_json.trips_by_kind or {}) | tojson }}"
        if (name in has or known) and name not in description.own:
            yield entity(_platform(reading), name, sensor if name in has else None)

    allowed = role >= Role.OPERATOR and drive.settings.control is not Control.OFF
    offered = description.commands if allowed else ()
    sends: Form = {"command_topic": topics.of(drive.name, Leaf.COMMAND), "retain": False, "qos": 0}
    # Buttons, not a switch: a scene or a restored state could turn a switch on.
    for name in _BUTTONS:
        press: Form = {"payload_press": f'{{"command":"{name}"}}'}
        if name not in _STOPS:
            press = {"command_template": f'{{"command":"{name}",{_EXPIRES}}}'}
        if name in offered or known or not allowed:
            yield entity("button", name, sends | press if name in offered else None)
    for signal in description.own.values():
        yield entity(_platform(signal), signal.name, {"state_topic": state} | _sensor(signal))
        if signal.writable and signal.span and not signal.switch and SetSwitch.name in offered:
            yield entity("number", f"set_{signal.name}_signal", sends | _number(signal, state))
    top = description.max_frequency or drive.span("frequency")[1]
    least = drive.span("frequency_setpoint")[0] or 0
    setpoint: Form = {
        "command_template": f'{{"command":"set_frequency","frequency":{{{{ value }}}},{_EXPIRES}}}',
        "state_topic": state,
        # For a value outside the range, Home Assistant would go on showing the one before.
        "value_template": "{% set hz = value_json.frequency_setpoint %}"
        f"{{{{ hz if hz is number and {least} <= hz <= {top} else None }}}}",
        "optimistic": False,
        "min": least,
        "max": top,
        "step": 0.1,
        "mode": "box",
        "unit_of_measurement": "Hz",
    }
    settable = SetFrequency.name in offered and "frequency_setpoint" in has
    if settable or known or not allowed:
        yield entity("number", SetFrequency.name, sends | setpoint if settable else None)


def _value(reading: Reading) -> str:
    # A signal may be named as a dict's method is, and a retained message may outlive it.
    own = isinstance(reading, Signal)
    return f"value_json.get('{reading.name}')" if own else f"value_json.{reading.name}"


def _number(signal: Signal, state: str) -> Form:
    low, high = signal.span or (0, 0)
    command = f'"command":"set","name":"{signal.name}","value":{{{{ value }}}}'
    keys: Form = {
        "name": f"Set {signal.name.replace('_', ' ')}",
        "command_template": f"{{{command},{_EXPIRES}}}",
        "state_topic": state,
        "value_template": f"{{% set now = {_value(signal)} %}}"
        f"{{{{ now if now is number and {low} <= now <= {high} else None }}}}",
        "optimistic": False,
        "min": low,
        "max": high,
        "step": max(signal.step, 0.001),  # the least that Home Assistant takes
        "mode": "box",
    }
    return keys | ({"unit_of_measurement": signal.unit} if signal.unit else {})


def _sensor(reading: Reading) -> Form:
    """A null renders as "None", which Home Assistant shows as unknown."""
    value = _value(reading)
    keys: Form = {"value_template": f"{{{{ {value} }}}}"}
    if reading.type is bool:
        keys |= {"payload_on": "True", "payload_off": "False"}
        if reading.name == "online":
            keys["device_class"] = "connectivity"
    elif reading.type in (Fault, DriveWarning):
        keys["value_template"] = f"{{{{ {value}.name if {value} else 'no {reading.name}' }}}}"
    elif issubclass(reading.type, State | Direction):
        keys |= {"device_class": "enum", "options": [each.value for each in reading.type]}
    elif reading.type is float:
        keys |= {"unit_of_measurement": reading.unit} if reading.unit else {}
        keys["state_class"] = "measurement"
        if device_class := _DEVICE_CLASSES.get(reading.unit):
            keys["device_class"] = device_class
    elif not reading.counter:
        keys["entity_category"] = "diagnostic"
    if reading.counter or reading.name in DRIVE_COUNTERS:
        keys["state_class"] = "total_increasing"
    return keys
