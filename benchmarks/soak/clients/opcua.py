"""It logs in over an encrypted channel, watches, calls methods and writes tags."""

import asyncio
import contextlib
import itertools
import logging
import math
import time
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.ua.uaerrors import UaError

from benchmarks.soak.clients.common import (
    APPLICATION,
    CALL_SECONDS,
    HOST,
    LOOK_SECONDS,
    PASSWORD,
    RETRY_SECONDS,
    SIGNAL,
    SILENCE,
    Form,
    Shown,
    Site,
    look,
    obey,
    say,
)

_STATUSES = {"Good": "done", "BadTimeout": "unconfirmed", "BadDeviceFailure": "failed"}
# These do not tell a refusal from a command that was cut short. All other bad ones are refusals.
_STATUSES |= dict.fromkeys(
    ("BadNoCommunication", "BadRequestCancelledByRequest", "BadShutdown", "BadInternalError"),
    "refused or failed",
)
_WATCHED = ("StateText", "Frequency", f"Signals.{SIGNAL}")
_LOOKS_PER_BROWSE = 4


async def client_for(site: Site, user: str) -> Any:
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    client = Client(f"opc.tcp://{HOST}:{site.opcua}", CALL_SECONDS, watchdog_intervall=600)
    client.application_uri = APPLICATION
    client.set_user(user)
    client.set_password(PASSWORD)
    files = str(site.folder / "cert.der"), str(site.folder / "key.pem")
    await client.set_security(SecurityPolicyBasic256Sha256, *files)
    return client


async def drive_names(client: Any) -> set[str]:
    folder = await client.nodes.objects.get_child("2:Drives")
    return {drive.nodeid.Identifier for drive in await folder.get_children()}


def node(path: str) -> Any:
    return ua.NodeId.from_string(f"ns=2;s={path}")


class _Scada:
    """A value is live while its status is Good and the server answers."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._client: Any = None
        self._values: dict[str, Any] = {}
        self._heard_at = -math.inf
        self._calls: set[asyncio.Task[None]] = set()

    async def stay_connected(self) -> None:
        while True:
            with contextlib.suppress(OSError, UaError):
                async with await client_for(self._site, "opcua") as client:
                    await self._watch(client)
            await asyncio.sleep(RETRY_SECONDS)

    async def _watch(self, client: Any) -> None:
        subscription = await client.create_subscription(250, self)
        known: set[str] = set()
        try:
            self._client, self._values = client, {}
            say("joined", None)
            for turn in itertools.count():
                if turn % _LOOKS_PER_BROWSE == 0 and (new := await drive_names(client) - known):
                    paths = [f"{name}.{path}" for name in new for path in _WATCHED]
                    items = await subscription.subscribe_data_change(
                        [client.get_node(node(path)) for path in paths]
                    )
                    # One that has left the config meanwhile is tried again.
                    made = {path for path, i in zip(paths, items, strict=True) if type(i) is int}
                    known |= {name for name in new if f"{name}.StateText" in made}
                asked_at = time.monotonic()
                await client.nodes.server_state.read_value()
                self._heard_at = asked_at
                await asyncio.sleep(LOOK_SECONDS)
        finally:
            self._client = None

    def datachange_notification(self, node: Any, value: Any, data: Any) -> None:
        good = data.monitored_item.Value.StatusCode.is_good()
        self._values[node.nodeid.Identifier] = value if good else None

    def live(self) -> Shown | None:
        if not self._client or time.monotonic() - self._heard_at > SILENCE:
            return None
        value = self._values.get
        return {
            name: (state, value(f"{name}.Frequency"), value(f"{name}.Signals.{SIGNAL}"))
            for path, state in self._values.items()
            if state and (name := path.removesuffix(".StateText")) != path
        }

    def send(self, order: Form) -> bool:
        if self._client:
            self._calls.add(call := asyncio.create_task(self._call(self._client, order)))
            call.add_done_callback(self._calls.discard)
        return self._client is not None

    async def _call(self, client: Any, order: Form) -> None:
        if order["command"] == "set_direction":
            order["tags"] = {"Control/Reverse": order["direction"] == "reverse"}
        with contextlib.suppress(OSError, UaError):
            if "tags" in order:
                code = (await client.uaclient.write(_write(order)))[-1]
            else:
                code = (await client.uaclient.call([_call(order)]))[0].StatusCode
            if "id" in order:
                status = _STATUSES.get(code.name, "refused")
                say("result", {"id": order["id"], "status": status, "reason": code.name})


def _variant(value: object) -> Any:
    return ua.Variant(value, ua.VariantType.Int32) if type(value) is int else ua.Variant(value)


def _write(order: Form) -> Any:
    writes = [
        ua.WriteValue(
            NodeId=node(f"{order['drive']}.{path.replace('/', '.')}"),
            AttributeId=ua.AttributeIds.Value,
            Value=ua.DataValue(_variant(value)),
        )
        for path, value in order["tags"].items()
    ]
    return ua.WriteParameters(NodesToWrite=writes)


def _call(order: Form) -> Any:
    method, arguments = _method(order)
    owner, joint = (f"_Areas/{order['area']}", "#") if "area" in order else (order["drive"], ".")
    request = ua.CallMethodRequest(ObjectId=node(owner), MethodId=node(f"{owner}{joint}{method}"))
    request.InputArguments = [_variant(each) for each in arguments]
    return request


def _method(order: Form) -> tuple[str, list[object]]:
    method = order["command"].title().replace("_", "")
    direction = int(order.get("direction") == "reverse")
    match order["command"]:
        case "start" if "frequency" in order:
            return "StartAt", [order["frequency"], direction]
        case "jog":
            return method, [direction, order["seconds"]]
        case "write_parameter":
            return method, [order["parameter"], order["value"], False]
    keys = ("frequency", "parameter", "reason", "name", "value")
    return method, [order[key] for key in keys if key in order]


async def main(site: Site) -> None:
    scada = _Scada(site)
    await asyncio.gather(scada.stay_connected(), look(scada.live), obey(scada.send))
