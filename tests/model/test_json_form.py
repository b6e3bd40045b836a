import json
from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bridge.model.commands import (
    Jog,
    ReadParameter,
    Reason,
    Request,
    Reset,
    Result,
    Role,
    SetDirection,
    SetFrequency,
    SetSwitch,
    Start,
    Status,
    Stop,
    StopMode,
    WriteParameter,
)
from bridge.model.contract import Description
from bridge.model.drive_settings import DriveSettings
from bridge.model.events import Event, EventKind
from bridge.model.json_command import MAX_PAYLOAD, Malformed, Parsed, parse_command
from bridge.model.json_form import (
    encode,
    encode_state,
    event_form,
    info_form,
    result_form,
    state_form,
)
from bridge.model.parameters import Access, Parameter
from bridge.model.readings import Direction, Fault, FaultKind, Snapshot, State

NOON = datetime(2030, 1, 31, 12, tzinfo=UTC)


def as_read(form):
    return json.loads(encode(form))


def test_a_state_has_its_readings_and_the_time_of_the_reply_in_utc():
    fault = Fault(7, "OVERCURRENT", FaultKind.OVERCURRENT)
    values = {"online": True, "state": State.FAULTED, "fault": fault, "frequency": 0.0}
    assert as_read(state_form(Snapshot(NOON.astimezone(timezone(timedelta(hours=2))), values))) == {
        "online": True,
        "state": "faulted",
        "fault": {"code": 7, "name": "OVERCURRENT", "kind": "overcurrent"},
        "frequency": 0.0,
        "time": "2030-01-31T12:00:00.000Z",
    }


def test_an_offline_drive_has_null_readings_and_a_reason():
    form = as_read(state_form(Snapshot.offline(NOON, ("frequency",), "no reply")))
    assert (form["state"], form["frequency"], form["offline_reason"]) == (
        "offline",
        None,
        "no reply",
    )


@pytest.mark.parametrize("value", [float("nan"), float("inf"), float("-inf")])
def test_a_reading_that_is_not_finite_is_null(value):
    assert as_read(state_form(Snapshot(NOON, {"current": value})))["current"] is None


@pytest.mark.parametrize("reason", [None, "no reply"])
@pytest.mark.parametrize(
    "value",
    [1.5, float("nan"), None, {"brake": 1}, Direction.REVERSE, Fault(7, "Ü", FaultKind.BRAKE)],
)
def test_the_short_way_to_a_state_gives_the_same_bytes(value, reason):
    snapshot = Snapshot(NOON, {"state": State.RUNNING, "reading": value}, reason)
    assert encode_state(snapshot) == encode(state_form(snapshot))


def test_info_lists_readings_units_commands_and_parameters():
    settings = DriveSettings(family="acme", bus="line", address=1, write_parameters=True)
    description = Description(
        model="Acme 1",
        firmware="2.1",
        readings=("state", "frequency"),
        commands=("stop",),
        parameters=(Parameter(name="P1", type=int, access=Access.READ_ONLY),),
    )
    form = as_read(info_form(settings, description, lambda name: (0, 50)))
    assert (form["family"], form["firmware"], form["commands"]) == ("acme", "2.1", ["stop"])
    assert form["readings"] == ["online", "state", "fault", "frequency"]
    assert (form["units"], form["ranges"]) == ({"frequency": "Hz"}, {"frequency": [0, 50]})
    assert [(each["name"], each["writable"]) for each in form["parameters"]] == [("P1", False)]


@pytest.mark.parametrize("value", [0, False, 2.5])
def test_a_result_carries_the_value_that_was_read(value):
    assert as_read(
        result_form("a1", "read_parameter", Result(Status.DONE, None, "Ok.", value))
    ) == {
        "id": "a1",
        "command": "read_parameter",
        "status": "done",
        "reason": None,
        "message": "Ok.",
        "value": value,
    }


COMMANDS = [
    ("start", {}, Start()),
    ("start", {"direction": "reverse", "frequency": 30}, Start(Direction.REVERSE, 30.0)),
    ("stop", {}, Stop()),
    ("coast", {}, Stop(StopMode.COAST)),
    ("quick_stop", {}, Stop(StopMode.QUICK)),
    ("reset", {}, Reset()),
    ("set_frequency", {"frequency": -1.5}, SetFrequency(-1.5)),
    ("set_direction", {"direction": "forward"}, SetDirection(Direction.FORWARD)),
    ("jog", {"direction": "forward", "seconds": 2}, Jog(Direction.FORWARD, 2.0)),
    ("read_parameter", {"parameter": "100.02"}, ReadParameter("100.02")),
    (
        "write_parameter",
        {"parameter": "P1", "value": 3, "persist": False, "force": True},
        WriteParameter("P1", 3, persist=False, force=True),
    ),
    ("set", {"name": "dc_brake", "value": True}, SetSwitch("dc_brake", True)),
]


@pytest.mark.parametrize(("name", "arguments", "command"), COMMANDS)
def test_each_command_is_read(name, arguments, command):
    payload = json.dumps({"command": name, **arguments}).encode()
    assert parse_command(payload) == Parsed(command, None, None)


@pytest.mark.parametrize(("name", "arguments", "command"), COMMANDS)
def test_an_event_tells_who_asked_for_what_in_the_words_of_the_command(name, arguments, command):
    request = Request(command, Role.OPERATOR, "mqtt", "a1")
    result = Result(Status.REFUSED, Reason.OFFLINE, "No.")
    assert as_read(event_form(Event(EventKind.COMMAND, NOON, "Hm.", None, request, result))) == {
        "event": "command",
        "time": "2030-01-31T12:00:00.000Z",
        "message": "Hm.",
        "origin": "mqtt",
        "id": "a1",
        "command": name,
        "arguments": arguments,
        "status": "refused",
        "reason": "offline",
    }


@pytest.mark.parametrize("expires", ["2030-01-31T12:00:00Z", "2030-01-31t14:00:00.000000000+02:00"])
def test_the_id_and_expiry_are_read(expires):
    payload = json.dumps({"id": "a1", "command": "start", "expires": expires}).encode()
    assert parse_command(payload) == Parsed(Start(), "a1", NOON)


def test_a_byte_order_mark_and_padding_up_to_the_limit_are_taken():
    payload = b'\xef\xbb\xbf{"command": "stop"}\r\n'.ljust(MAX_PAYLOAD)
    assert parse_command(payload) == Parsed(Stop(), None, None)


@pytest.mark.parametrize(
    ("keys", "id"),
    [
        ({"id": 17}, 17),
        ({"id": ""}, None),
        ({"id": "a", "expires": "2020-01-01T00:00:00"}, "a"),
        ({"expires": None}, None),
        ({"frequency": 0, "direction": None}, None),
        ({"timestamp": 1, "user": "ann", "_msgid": "a1"}, None),
    ],
)
@pytest.mark.parametrize("mode", StopMode)
def test_a_stop_is_taken_with_a_bad_id_or_time_or_a_starts_arguments(mode, keys, id):
    payload = json.dumps({"command": mode.value} | keys).encode()
    assert parse_command(payload) == Parsed(Stop(mode), id, None)


@pytest.mark.parametrize("key", ["drive", "drives", "Area", "aera", "areas", "bridge"])
def test_a_stop_that_may_be_meant_for_other_drives_is_refused(key):
    payload = json.dumps({"command": "stop", key: "b"}).encode()
    assert f'takes no "{key}"' in parse_command(payload).result.message


BAD_ENDINGS = {
    "cut short": (b"", "not JSON"),
    "text after it": (b"} x", "not JSON"),
    "bad UTF-8": (b', "direction": "\xff"}', "not UTF-8"),
    "true for a number": (b', "frequency": true}', "finite number, not true"),
    "text for a number": (b', "frequency": "50"}', 'finite number, not "50"'),
    "null for a number": (b', "frequency": null}', "finite number, not null"),
    "NaN": (b', "frequency": NaN}', "finite number"),
    "Infinity": (b', "frequency": -Infinity}', "finite number"),
    "1e999": (b', "frequency": 1e999}', "finite number"),
    "an integer past any float": (b', "frequency": 1' + b"0" * 400 + b"}", "finite number"),
    "thousands of digits": (b', "frequency": 1' + b"0" * 5000 + b"}", "too many digits"),
    "deep nesting": (b', "frequency": ' + b"[" * 30_000 + b"]" * 30_000 + b"}", ""),
    "a key twice": (b', "command": "stop"}', '"command" is given twice'),
    "a misspelt key": (b', "frequncy": 5}', 'Did you mean "frequency"?'),
    "another command's key": (b', "seconds": 5}', 'takes no "seconds"'),
    "a list for a direction": (b', "direction": []}', '"forward" or "reverse"'),
    "an expiry with no zone": (b', "expires": "2030-01-31T12:00:00"}', "with its zone"),
    "an expiry on no day": (b', "expires": "2030-02-31T12:00:00Z"}', "with its zone"),
    "too long": (b"}" + b" " * MAX_PAYLOAD, "The limit is 65536"),
}


@pytest.mark.parametrize("case", BAD_ENDINGS)
def test_a_bad_start_is_refused_with_its_id_and_the_cause(case):
    ending, words = BAD_ENDINGS[case]
    parsed = parse_command(b'{"id": "a1", "command": "start"' + ending)
    assert (parsed.id, parsed.name) == ("a1", "start")
    assert (parsed.result.status, parsed.result.reason) == (Status.REFUSED, Reason.MALFORMED)
    assert words in parsed.result.message


@pytest.mark.parametrize(
    ("payload", "id", "name", "words"),
    [
        (b"", None, None, "empty"),
        (b"start", None, None, "not JSON"),
        (b'["start"]', None, None, "not a JSON object"),
        (b'{"id": "a"}', "a", None, '"command" is missing'),
        (b'{"command": ["start"], "id": "a"}', "a", None, "must be a string"),
        (b'{"command": "strat"}', None, "strat", 'Did you mean "start"?'),
        (b'{"command": "jog", "direction": "forward"}', None, "jog", 'needs "seconds"'),
        (b'{"command": "start", "id": 7}', 7, "start", '"id" must be a string'),
        (b'{"command": "start", "id": "a\\nb"}', None, "start", "printable"),
        (b'{"command": "start", "id": "%s"}' % (b"a" * 129), None, "start", "1 to 128"),
        (b'{"command": "set", "name": "a", "value": NaN}', None, "set", "finite"),
        (b'{"command": "read_parameter", "parameter": 100.10}', None, "read_parameter", "string"),
        (
            b'{"command": "write_parameter", "parameter": "P1", "value": 1, "force": 1}',
            None,
            "write_parameter",
            "true or false",
        ),
    ],
)
def test_a_refusal_carries_only_what_could_be_read(payload, id, name, words):
    parsed = parse_command(payload)
    assert (parsed.id, parsed.name) == (id, name)
    assert words in parsed.result.message


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters()),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=3,
)
KEYS = sorted({"id", "expires"}.union(*(arguments for _, arguments, _ in COMMANDS)))
OBJECTS = st.builds(
    lambda name, rest: json.dumps({"command": name, **rest}).encode(),
    st.sampled_from([name for name, _, _ in COMMANDS]),
    st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=3),
)


@settings(deadline=None, suppress_health_check=[HealthCheck.too_slow])
@given(st.binary() | OBJECTS)
def test_any_payload_is_a_command_or_gets_a_short_refusal(payload):
    parsed = parse_command(payload)
    if isinstance(parsed, Malformed):
        assert len(encode(result_form(parsed.id, parsed.name, parsed.result))) < 4000
    else:
        assert parsed.name == json.loads(payload)["command"]
