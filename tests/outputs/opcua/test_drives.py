"""What a client finds and reads."""

import gc
import math
import sys
import tracemalloc
from datetime import UTC, datetime

import pytest
from asyncua import ua

from bridge.model.parameters import Parameter, Storage, Switch
from bridge.model.readings import Direction, Fault, FaultKind, State
from bridge.outputs.opcua import OpcUaOutput
from bridge.outputs.opcua.address_space import AddressSpaceEditor
from bridge.outputs.opcua.drives import DriveNodes
from bridge.outputs.opcua.events.conditions import Conditions
from bridge.outputs.opcua.events.event_items import Notifiers
from tests.outputs.opcua.clients import Client, ours, serve, serving
from tests.outputs.opcua.fake_plant import BARE, EVERYTHING, FakeDrive, FakePlant
from tests.support.waiting import free_port, until


async def test_drives_are_instances_of_drive_type_under_objects(client):
    assert await client.get_namespace_index("urn:drivebridge:drives") == 2
    drive = await client.nodes.objects.get_child(["2:Drives", "2:pump1"])
    assert drive.nodeid == ours("pump1")
    assert await drive.read_type_definition() == ours("_DriveType")
    run = await drive.get_child(["2:Control", "2:Run"])
    assert run.nodeid == ours("pump1.Control.Run")
    for name in ("pump1", "pump1.Start", "pump1.Control.Run", "_DriveType.Start"):
        assert await client.read(name, ua.AttributeIds.NodeId) == ours(name)
    assert (await run.get_parent()).nodeid == ours("pump1.Control")


async def test_a_drive_with_every_reading_has_all_that_the_type_declares(client):
    declared = await client.children("_DriveType")
    assert await client.children("pump1") == declared - {"Signals", "RetryAt"}  # by its config
    for name in declared - {"Parameters", "Switches", "Signals", "RetryAt"}:
        below = await client.children(f"pump1.{name}")
        assert below == await client.children(f"_DriveType.{name}")


async def test_readings_that_a_drive_lacks_are_absent(client):
    names = await client.children("fan")
    assert {"Online", "State", "StateText", "FaultCode", "Control", "Stop"} <= names
    assert not {"Frequency", "FrequencySetpoint", "Current", "Switches"} & names
    assert await client.read("fan.Frequency") == "BadNodeIdUnknown"


async def test_names_that_the_server_uses_itself_are_fit_for_a_plant_and_its_drives(tmp_path):
    plant = FakePlant(tmp_path, "drives", Drives=BARE, DriveType=BARE, Lüfter=BARE)
    async with serving(plant) as url, Client(url) as client:
        assert await client.get_namespace_index("urn:drivebridge:drives") == 2
        assert [await client.read(f"{name}.Online") for name in plant.drives] == [True] * 3


async def test_analog_values_have_their_unit_and_the_drives_own_range(client):
    assert (await client.read("pump1.Frequency.EngineeringUnits")).DisplayName.Text == "Hz"
    assert await client.read("pump1.Frequency.EURange") == ua.Range(0, 50)


async def test_a_read_has_the_time_of_the_latest_poll_even_if_nothing_changed(client, pump):
    pump.poll(frequency=12.5, direction=Direction.REVERSE, state=State.RUNNING)
    pump.poll(time := datetime(2030, 1, 2, 3, 4, 5, tzinfo=UTC))
    data = await client.data("pump1.Frequency")
    assert (data.Value, data.SourceTimestamp) == (ua.Variant(12.5), time)
    assert [await client.read(f"pump1.{n}") for n in ("Direction", "State", "StateText")] == [
        1,
        3,
        "running",
    ]


async def test_an_offline_drive_has_no_value_but_its_state_and_counters(client, pump):
    pump.read_parameter("100.02", 5.0)
    pump.go_offline()
    pump.snapshot.values.update(running_hours=1.5, starts=2, trips=3, energy=4.5)
    pump.snapshot.values.update(locked=True, stop_pending=False, supervision_lost=False)
    good = {}
    for folder in ("pump1", "pump1.Control", "pump1.Parameters", "pump1.Switches"):
        for node in await client.node(folder).get_children(nodeclassmask=ua.NodeClass.Variable):
            value = await client.read(node.nodeid.Identifier)
            if value != "BadNoCommunication":
                good[node.nodeid.Identifier.removeprefix("pump1.")] = value
    assert good == {
        "Online": False,
        "OfflineReason": "no reply",
        "State": 0,
        "StateText": "offline",
        "LastResult": "",
        "Family": "test",
        "Model": "Test drive",
        "Firmware": "",
        "RunningHours": 1.5,
        "Starts": 2,
        "Trips": 3,
        "Energy": 4.5,
        "Locked": True,
        "LockedBy": "",
        "Owner": "",
        "StopPending": False,
        "SupervisionLost": False,
        "Control.Heartbeat": 0,
    }


async def test_a_value_that_is_unknown_or_does_not_fit_is_bad_alone(client, pump):
    pump.poll(current=None, torque=math.nan, status_word=-1, frequency=5.0)
    for name in ("Current", "Torque", "StatusWord", "Parameters.F803"):
        assert await client.read(f"pump1.{name}") == "BadNoData"
    assert await client.read("pump1.Frequency") == 5.0


async def test_a_fault_is_shown_by_code_name_and_kind(client, pump):
    for fault, shown in [
        (None, [0, "", ""]),
        (Fault(7, "OC", FaultKind.OVERCURRENT), [7, "OC", "overcurrent"]),
        (Fault(None, "Tripped", FaultKind.UNKNOWN), [-1, "Tripped", "unknown"]),
    ]:
        pump.poll(fault=fault)
        assert [await client.read(f"pump1.Fault{n}") for n in ("Code", "Name", "Kind")] == shown


async def test_run_reads_false_while_the_drive_ramps_to_a_stop(client, pump):
    pump.poll(state=State.RUNNING, run_request=True, remote=True)
    assert await client.read("pump1.Control.Run") is True
    pump.poll(run_request=False)
    assert await client.read("pump1.Control.Run") is False
    pump.poll(remote=False)
    assert await client.read("pump1.Control.Run") is True


async def test_a_parameter_is_there_by_each_of_its_names(client, pump):
    seen = await client.watch("pump1.Parameters.acceleration_time")
    pump.read_parameter("100.02", 7.5)
    await until(lambda: seen.shown == ["BadNoData", 7.5])
    assert await client.read("pump1.Parameters.100.02") == 7.5
    assert (await client.read("pump1.Parameters.100.02.EngineeringUnits")).DisplayName.Text == "s"
    assert await client.read("pump1.Parameters.F803", ua.AttributeIds.DataType) == ua.NodeId(6)
    assert await client.read("pump1.Parameters.P00.11", ua.AttributeIds.AccessLevel) == 1


@pytest.mark.parametrize(("storage", "level"), [("RAM", 3), ("EITHER", 3), ("EEPROM", 1)])
async def test_a_parameter_that_needs_persist_is_a_read_only_tag(client, plant, storage, level):
    parameter = Parameter(name="A1", type=int, storage=Storage[storage])
    plant.drives["fan"].describe(parameters=(parameter,))
    assert await client.read("fan.Parameters.A1", ua.AttributeIds.AccessLevel) == level


async def test_nodes_are_added_when_a_drive_tells_more_about_itself(client, plant, pump):
    span = await client.watch("pump1.Frequency.EURange")
    pump.describe(max_frequency=87)
    await until(lambda: span.shown == [ua.Range(0, 50), ua.Range(0, 87)])

    fan = plant.drives["fan"]
    fan.describe(
        firmware="3.1",
        readings=(*BARE.readings, "current"),
        switches=(Switch("fan", "Cooling fan"),),
        parameters=(Parameter(name="A1", type=int),),
    )
    fan.poll(current=2.5, fan=True)
    fan.read_parameter("A1", 2**32 - 1)
    paths = ("Firmware", "Current", "Switches.fan", "Parameters.A1")
    assert [await client.read(f"fan.{path}") for path in paths] == ["3.1", 2.5, True, 2**32 - 1]


async def test_a_folder_that_a_client_has_browsed_still_grows(client, plant):
    fan, (first, second) = plant.drives["fan"], (Parameter(name=n, type=int) for n in ("A1", "A2"))
    fan.describe(parameters=(first,))
    assert await client.children("fan.Parameters") == {"A1"}
    fan.describe(parameters=(first, second))
    assert await client.children("fan.Parameters") == {"A1", "A2"}


async def test_parameters_get_their_nodes_when_a_client_asks_for_one(plant):
    settings = OpcUaOutput(listen=f"127.0.0.1:{free_port()}")
    async with serve(settings, plant) as core, Client(f"opc.tcp://{settings.listen}") as client:
        nodes = core.nodes.drives["pump1"]
        plant.drives["pump1"].describe(parameters=(Parameter(name="A1", type=int),))
        plant.drives["pump1"].read_parameter("A1", 7)
        assert not nodes.parameters
        assert await client.read("pump1.Parameters.A1") == 7
        assert list(nodes.parameters) == ["A1"]


def calls_made_by(work):
    calls = []
    sys.setprofile(lambda frame, event, argument: calls.append(None))
    try:
        work()
    finally:
        sys.setprofile(None)
    return len(calls)


async def test_a_further_drive_costs_the_same_however_many_there_are(plant):
    async with serve(OpcUaOutput(listen=f"127.0.0.1:{free_port()}"), plant) as core:
        space, kept = AddressSpaceEditor(core.aspace), []
        notifiers = Notifiers(plant.drives)

        def add():
            drive = FakeDrive(f"drive{len(kept)}", EVERYTHING, [])
            alarms = Conditions(space, plant.alarms, notifiers)
            kept.append((DriveNodes(space, drive), alarms))
            alarms.add(drive.name, drive.settings.area)

        early = calls_made_by(add)
        gc.collect()
        tracemalloc.start()
        for _ in range(100):
            add()
        size, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert size / 100 < 180_000
        assert calls_made_by(add) < early + 50
