"""Clients that are late, slow, broken or gone."""

import asyncio
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

import pytest
from asyncua import ua

from bridge.model import cycles
from bridge.model.commands import Start, Stop
from bridge.outputs.opcua import OpcUaOutput, server
from bridge.outputs.opcua.services import connections, sessions
from tests.outputs.opcua.clients import Client, ours, serve, serving
from tests.support.waiting import free_port, until


def call_request(method, age=0):
    request = ua.CallRequest()
    request.RequestHeader.Timestamp = datetime.now(UTC) - timedelta(seconds=age)
    request.Parameters.MethodsToCall = [ua.CallMethodRequest(ours("pump1"), ours(method))]
    return request


def read_request(count=1):
    request = ua.ReadRequest()
    item = ua.ReadValueId(ours("pump1.LastResult"), ua.AttributeIds.Value)
    request.Parameters.NodesToRead = [item] * count
    return request


def send(client, request):
    """Put a request on the wire, and don't wait for its answer."""
    answer = client.uaclient.protocol._send_request(request, timeout=600)
    answer.add_done_callback(lambda _: answer.cancelled() or answer.exception())


def hang_up(client):
    client.uaclient.protocol.transport.abort()


async def test_a_start_that_the_network_held_up_has_expired_and_a_stop_has_not(client, pump):
    for method, age in (("Start", 0), ("Start", 60), ("Stop", 60), ("Start", 0)):
        await client.uaclient.protocol.send_request(call_request(f"pump1.{method}", age))
    assert pump.commands == [Start(), Stop(), Start()]


async def test_once_a_client_has_gone_its_start_has_expired_and_its_stop_stands(url, pump):
    client = Client(url)
    await client.connect()
    for _ in range(50):
        send(client, read_request())
    send(client, call_request("pump1.Start"))
    send(client, call_request("pump1.Stop"))
    client.uaclient.protocol.transport.write_eof()
    await until(lambda: pump.commands[-1:] == [Stop()])
    assert pump.commands == [Stop()]
    await client.disconnect()


async def test_a_stop_behind_a_flood_arrives(client, pump):
    for _ in range(2000):
        send(client, read_request())
    assert await client.call("pump1.Stop") == "Good"
    assert pump.commands == [Stop()]


async def test_a_client_that_stops_reading_is_cut_off_and_others_carry_on(
    url, client, pump, caplog, monkeypatch
):
    monkeypatch.setattr(connections, "MAX_UNSENT", 100_000)
    pump.describe(model="x" * 100_000)
    stuck = Client(url)
    await stuck.connect()
    await stuck.watch("pump1.Frequency")
    stuck.uaclient.protocol.transport.pause_reading()
    request = read_request()
    request.Parameters.NodesToRead[0].NodeId = ours("pump1.Model")
    for _ in range(500):
        send(stuck, request)

    seen = await client.watch("pump1.Frequency")
    await until(lambda: "does not read what it asks for" in caplog.text)
    pump.poll(frequency=4.0)
    await until(lambda: 4.0 in seen.shown)
    assert await client.call("pump1.Stop") == "Good"
    hang_up(stuck)
    await stuck.disconnect()


async def test_a_client_that_reconnects_keeps_its_session_and_hears_the_value_of_now(url, pump):
    client = Client(url)
    await client.connect(auto_reconnect=True)
    seen = await client.watch("pump1.Frequency")
    await client.write("pump1.Control.Run", True)
    await until(lambda: seen)

    hang_up(client)
    pump.go_offline()
    await until(lambda: seen.shown[-1] == "BadNoCommunication", seconds=60)
    await client.write("pump1.Control.Run", True)
    before, after = pump.requests
    assert before.holder != after.holder, "or the outage could pass for a pause, and start it"
    assert before.client == after.client == f"opcua anonymous@127.0.0.1 {client.application_uri}"
    await client.disconnect()


async def test_a_sessions_token_is_random_and_a_request_needs_it(client, pump):
    protocol = client.uaclient.protocol
    token = protocol.authentication_token
    assert len(token.Identifier) == 32
    protocol.authentication_token = ua.NodeId(1001)
    with pytest.raises(ua.uaerrors.BadSessionIdInvalid):
        await client.call("pump1.Start")
    protocol.authentication_token = token
    assert pump.requests == []


async def test_sessions_that_clients_left_behind_make_room(plant, monkeypatch):
    monkeypatch.setattr(sessions, "MAX_SESSIONS", 1)
    settings = OpcUaOutput(listen=f"127.0.0.1:{free_port()}")
    async with serve(settings, plant) as core:
        crashed = Client(settings.url)
        await crashed.connect()
        with pytest.raises(ua.uaerrors.BadTooManySessions):
            await Client(settings.url).connect()
        hang_up(crashed)
        await until(lambda: core.sessions[0].processor is None)
        async with Client(settings.url) as client:
            assert await client.read("pump1.Online") is True
        await crashed.disconnect()


async def test_bytes_that_are_not_opc_ua_end_only_their_own_connection(url, client, monkeypatch):
    monkeypatch.setattr(connections, "SECONDS_WITHOUT_SESSION", 0.05)
    address = urlsplit(url)
    for data in (
        b"GET / HTTP/1.1\r\n\r\n",
        b"MSGF\xff\xff\xff\x7f",
        b"MSGF\x00\x00\x00\x00",
        b"OPNF\x20\x00\x00\x00" + b"\xee" * 24,
        b"",
    ):
        reader, writer = await asyncio.open_connection(address.hostname, address.port)
        writer.write(data)
        assert await reader.read() == b""
        writer.close()
    assert await client.read("pump1.Online") is True


async def test_an_array_of_nulls_is_not_decoded(client):
    with pytest.raises(ua.uaerrors.BadDecodingError):
        await client.write("pump1.Control.Run", ua.Variant([None] * 10, ua.VariantType.Null))


async def test_leaving_with_a_client_connected_leaves_no_task_and_frees_the_port(plant):
    before = asyncio.all_tasks()
    async with serving(plant) as url:
        client = Client(url)
        await client.connect()
        await client.watch("pump1.Frequency")
    await client.disconnect()
    await until(lambda: asyncio.all_tasks() <= before)
    assert not plant.listeners
    async with serving(plant, listen=urlsplit(url).netloc), Client(url) as client:
        assert await client.read("pump1.Online") is True


def test_it_serves_under_uvloop(plant, pump, caplog):
    async def use():
        async with serving(plant, anonymous="operator") as url:
            client = Client(url)
            await client.connect()
            seen = await client.watch("pump1.Frequency")
            pump.poll(frequency=4.0)
            await until(lambda: 4.0 in seen.shown)
            for _ in range(300):
                send(client, read_request())
            assert await client.call("pump1.Stop") == "Good"
        await client.disconnect()

    pytest.importorskip("uvloop").run(use())
    assert not [record for record in caplog.records if record.name.startswith("bridge")]


async def test_a_server_that_has_ended_lets_go_of_its_nodes(plant, monkeypatch):
    monkeypatch.setattr(server, "FREE_AFTER", 0)
    monkeypatch.setattr(cycles, "RELEASE_AFTER", 0)
    async with serve(OpcUaOutput(listen=f"127.0.0.1:{free_port()}"), plant) as core:
        space, jobs = core.aspace, core.monitoring.background_jobs
        assert len(space.keys()) > 200
        items = space[ours("pump1.Frequency")].attributes[ua.AttributeIds.Value]
        items.datachange_callbacks[1] = "an item that no job was left to delete"
    await until(lambda: not (space.keys() or vars(core) or vars(jobs)))
    assert not items.datachange_callbacks
