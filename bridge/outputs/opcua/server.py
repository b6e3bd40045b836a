"""Puts the OPC UA server together, and runs it for as long as the bridge does."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.crypto import security_policies as policies
from asyncua.server.server import Server
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from bridge import __version__
from bridge.host.api import Drive, Plant
from bridge.model.cycles import release_later, take_apart
from bridge.model.events import Event
from bridge.model.history import HistoryMode
from bridge.model.slices import sliced
from bridge.outputs.opcua.address_space import (
    DRIVE_TYPE,
    DRIVES_FOLDER,
    AddressSpaceEditor,
    LiveValue,
)
from bridge.outputs.opcua.drives import SIGNAL_DECLARATIONS, PlantNodes, declare_readings
from bridge.outputs.opcua.events.conditions import Conditions
from bridge.outputs.opcua.node_table import NodeTable
from bridge.outputs.opcua.pki.certificates import Pki
from bridge.outputs.opcua.pki.identity import Identity
from bridge.outputs.opcua.server_object import (
    TRANSPORT_PROFILE,
    describe_namespace,
    describe_server,
)
from bridge.outputs.opcua.services.authentication import Authenticator
from bridge.outputs.opcua.services.browse import Browser
from bridge.outputs.opcua.services.connections import ServerSocket
from bridge.outputs.opcua.services.sessions import ServerCore
from bridge.outputs.opcua.settings import PRODUCT_URI, OpcUaSettings, Security
from bridge.outputs.opcua.tags import HISTORIZED

log = logging.getLogger(__name__)


RECHECK_SECONDS = 5.0
FREE_AFTER = 1.0  # seconds; a process that is exiting has ended by then, and skips that work
_SUBSCRIBE_TO_EVENTS, _HISTORY_READ = 0x01, 0x04  # bits of EventNotifier

_Policy = ua.SecurityPolicyType
_POLICIES = {
    Security.NONE: [_Policy.NoSecurity],
    Security.SIGN: [
        _Policy.Basic256Sha256_Sign,
        _Policy.Aes128Sha256RsaOaep_Sign,
        _Policy.Aes256Sha256RsaPss_Sign,
    ],
    Security.ENCRYPT: [
        _Policy.Basic256Sha256_SignAndEncrypt,
        _Policy.Aes128Sha256RsaOaep_SignAndEncrypt,
        _Policy.Aes256Sha256RsaPss_SignAndEncrypt,
    ],
}


class NodeUpdater:
    """The listener that passes the host's changes to the drives' nodes."""

    def __init__(
        self, nodes: PlantNodes, conditions: Conditions, nodes_changed: Callable[[str], None]
    ) -> None:
        self._nodes = nodes
        self._drives = nodes.drives
        self._conditions = conditions
        self._nodes_changed = nodes_changed
        self._reloaded: set[str] = set()  # drives that may have items on nodes which are gone

    def drive_added(self, drive: Drive) -> None:
        self._nodes.add(drive)
        self._conditions.add(drive.name, drive.settings.area)
        self._reloaded.add(drive.name)
        self._nodes_changed(drive.name)

    def drive_removed(self, drive: Drive) -> None:
        self._conditions.remove(drive.name)
        self._nodes.remove(drive.name)
        self._nodes_changed(drive.name)

    def readings_changed(self, drive: Drive, names: Iterable[str]) -> None:
        self._drives[drive.name].publish_readings(names)

    def description_changed(self, drive: Drive) -> None:
        if drive.settings is not self._drives[drive.name].settings:
            self.drive_added(drive)
            return
        self._drives[drive.name].describe()
        self._conditions.describe(drive.name)
        if drive.name in self._reloaded:
            self._nodes_changed(drive.name)

    def parameter_read(self, drive: Drive, name: str) -> None:
        self._drives[drive.name].publish_parameter(name)

    def event(self, drive: Drive, event: Event) -> None:
        """Events arrive as records, through `Alarms.watch`."""


def nodeset_file() -> Path:
    """Inside the package when installed from a wheel, beside it in a checkout."""
    package = Path(__file__).parents[2]
    packaged = package / "nodesets" / "Drivebridge.NodeSet2.xml"
    return packaged if packaged.exists() else package.parent / "nodesets" / packaged.name


@asynccontextmanager
async def serve(settings: OpcUaSettings, plant: Plant) -> AsyncIterator[ServerCore]:
    library_log = logging.getLogger("asyncua")
    if library_log.level == logging.NOTSET:
        library_log.setLevel(logging.WARNING)  # it logs every request as INFO

    for warning in settings.warnings():
        log.warning("%s", warning)

    # There is a certificate with security "none" too, since passwords are encrypted with it.
    pki, name = Pki(plant.state_dir / "pki"), f"drivebridge {plant.name}"
    identity = await asyncio.to_thread(settings.identity, plant.name, pki)
    core = ServerCore(
        plant, Authenticator(plant, pki, identity, settings.anonymous), settings.history
    )
    # On a thread with a loop of its own: it takes half a second, and never yields.
    await asyncio.to_thread(lambda: asyncio.run(_load(core, name, identity.uri)))
    _offer(core, settings, name, identity)
    async with AsyncExitStack() as stack:
        space = AddressSpaceEditor(core.aspace)
        core.nodes, core.browser = PlantNodes(space), Browser(space)
        core.conditions = Conditions(space, plant.alarms, core.notifiers)
        stack.callback(asyncio.get_running_loop().call_later, FREE_AFTER, _free, core, space)
        stack.push_async_callback(core.stop)
        await core.start()
        clocks = await _add_clocks(core)
        await _add_plant(core, space, settings, stack)
        port = ServerSocket(core)
        await port.open(settings.listen)
        stack.push_async_callback(port.close)
        for work in (
            _check_periodically(core, identity, settings.advertised_host),
            _publish_clocks(clocks),
        ):
            task = asyncio.create_task(work)
            stack.push_async_callback(asyncio.wait, [task])
            stack.callback(task.cancel)
        yield core


async def _add_plant(
    core: ServerCore, space: AddressSpaceEditor, settings: OpcUaSettings, stack: AsyncExitStack
) -> None:
    """The drives' nodes and alarms, updated by the host until the stack is left."""
    plant = core.plant
    events, readings = settings.history is not HistoryMode.OFF, settings.history is HistoryMode.ALL
    notifies = _SUBSCRIBE_TO_EVENTS | (_HISTORY_READ if events else 0)
    for notifier in (ObjectIds.Server, DRIVES_FOLDER):  # each drive is a copy of the folder
        space.add_flags(notifier, AttributeIds.EventNotifier, notifies)
    declare_readings(space)
    for path in (*HISTORIZED, *SIGNAL_DECLARATIONS) if readings else ():
        space.historize(f"{DRIVE_TYPE}.{path}")

    stack.callback(plant.alarms.watch(core.conditions.changed))
    async for drive in sliced(plant.drives.values()):
        core.nodes.add(drive)
        core.conditions.add(drive.name, drive.settings.area)
    feed = NodeUpdater(core.nodes, core.conditions, core.nodes_changed)
    stack.callback(plant.listen(feed))
    async for drive in sliced(plant.drives.values()):  # they were polled meanwhile
        if core.nodes.drives[drive.name].described is not drive.description:
            feed.description_changed(drive)


def _free(core: ServerCore, space: AddressSpaceEditor) -> None:
    """Free the old server's nodes after a reload. Each drive's take over 100 kB.

    The garbage collector would not do it: they are in a cycle of objects that it has frozen.
    """
    if drives := core.nodes.drives:
        core.conditions.remove(drives.popitem()[0])
    if space.discard(100) or drives:
        asyncio.get_running_loop().call_later(0.002, _free, core, space)
    else:
        release_later(take_apart, core, core.monitoring.background_jobs)


async def _add_clocks(core: ServerCore) -> list[LiveValue]:
    server_status = await core.server_status_node.read_value()

    def clock(show: Callable[[datetime], object]) -> LiveValue:
        def sample() -> ua.DataValue:
            now: Any = datetime.now(UTC)
            return ua.DataValue(ua.Variant(show(now)), SourceTimestamp=now, ServerTimestamp=now)

        return LiveValue(sample)

    clocks = {
        ObjectIds.Server_ServerStatus: clock(lambda now: replace(server_status, CurrentTime=now)),
        ObjectIds.Server_ServerStatus_CurrentTime: clock(lambda now: now),
    }
    AddressSpaceEditor(core.aspace).set_standard_values(clocks)
    return list(clocks.values())


async def _publish_clocks(clocks: list[LiveValue]) -> None:
    while True:
        await asyncio.sleep(1)
        for clock in clocks:
            clock.publish()


async def _check_periodically(core: ServerCore, identity: Identity, advertised: str | None) -> None:
    """Warn about the certificate once a day, and close the sessions that are no longer allowed."""
    warned_on = None
    while True:
        now = datetime.now(UTC)
        if warned_on != now.date():
            warned_on = now.date()
            for warning in identity.warnings(advertised, now):
                log.warning("%s", warning)
        await asyncio.sleep(RECHECK_SECONDS)
        try:
            await core.recheck_sessions()
        except Exception:
            log.exception("The OPC UA sessions could not be checked.")


async def _load(core: ServerCore, name: str, uri: str) -> None:
    """Fill the address space with the standard's nodes and ours."""
    server = Server(core)
    await server.init()
    await server.set_application_uri(uri)
    await server.set_build_info(
        PRODUCT_URI, "drivebridge", name, __version__, __version__, datetime.now(UTC)
    )
    await server.import_xml(str(nodeset_file()), auto_load_definitions=False)
    await describe_namespace(server)
    describe_server(AddressSpaceEditor(core.aspace), core.history_mode)
    NodeTable.of(core.aspace).share_attributes()


def _offer(core: ServerCore, settings: OpcUaSettings, name: str, identity: Identity) -> None:
    """Add an endpoint for each security policy."""
    # Without `advertise`, the server answers with the address that the client used.
    core.match_discovery_endpoint_url = core.match_discovery_source_ip = not settings.advertise
    application: Any = ua.ApplicationDescription()
    application.ApplicationUri, application.ProductUri = identity.uri, PRODUCT_URI
    application.ApplicationName = ua.LocalizedText(name)
    application.ApplicationType = ua.ApplicationType.Server
    application.DiscoveryUrls = [settings.url]
    certificate, key = identity.certificate, identity.key
    for kind in (kind for mode in settings.modes for kind in _POLICIES[mode]):
        entry: Any = policies.SECURITY_POLICY_TYPE_MAP[kind]
        policy, mode, level = entry
        endpoint: Any = ua.EndpointDescription()
        endpoint.EndpointUrl, endpoint.Server = settings.url, application
        endpoint.SecurityPolicyUri, endpoint.SecurityMode = policy.URI, mode
        endpoint.SecurityLevel = level
        endpoint.ServerCertificate = identity.der
        endpoint.UserIdentityTokens = core.authenticator.offer(policy.URI, mode)
        endpoint.TransportProfileUri = TRANSPORT_PROFILE
        core.add_endpoint(endpoint)
        core.policies.append(policies.SecurityPolicyFactory(policy, mode, certificate, key))  # type: ignore[no-untyped-call]
