"""The primary host application: it follows births, deaths and data, and sends DCMD and NCMD."""

import asyncio
import json
import math
import threading
import time
from collections import defaultdict
from typing import Any, NamedTuple

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format

from benchmarks.soak.clients.common import (
    GROUP,
    LOOK_SECONDS,
    PRIMARY_HOST,
    SIGNAL,
    SILENCE,
    Form,
    Shown,
    Site,
    broker_client,
    look,
    obey,
    say,
)

# As much of the specification's payload as this host needs.
_SCHEMA = """
name: "soak.proto"
message_type { name: "Metric"
  field { name: "name" number: 1 type: TYPE_STRING }
  field { name: "alias" number: 2 type: TYPE_UINT64 }
  field { name: "datatype" number: 4 type: TYPE_UINT32 }
  field { name: "is_historical" number: 5 type: TYPE_BOOL }
  field { name: "int_value" number: 10 type: TYPE_UINT32 oneof_index: 0 }
  field { name: "long_value" number: 11 type: TYPE_UINT64 oneof_index: 0 }
  field { name: "double_value" number: 13 type: TYPE_DOUBLE oneof_index: 0 }
  field { name: "boolean_value" number: 14 type: TYPE_BOOL oneof_index: 0 }
  field { name: "string_value" number: 15 type: TYPE_STRING oneof_index: 0 }
  oneof_decl { name: "value" } }
message_type { name: "Payload"
  field { name: "timestamp" number: 1 type: TYPE_UINT64 }
  field { name: "metrics" number: 2 label: LABEL_REPEATED type: TYPE_MESSAGE type_name: ".Metric" }
  field { name: "seq" number: 3 type: TYPE_UINT64 } }
"""
_POOL = descriptor_pool.DescriptorPool()
_POOL.Add(text_format.Parse(_SCHEMA, descriptor_pb2.FileDescriptorProto()))
_Payload: Any = message_factory.GetMessageClass(_POOL.FindMessageTypeByName("Payload"))
_TYPES = {
    int: (3, "int_value"),
    float: (10, "double_value"),
    bool: (11, "boolean_value"),
    str: (12, "string_value"),
}
_STATE, _ECHO = f"spBv1.0/STATE/{PRIMARY_HOST}", "soak/echo"
_WATCHED = ("State", "Frequency", f"Signals/{SIGNAL}")
_STOPS = {"stop": "Control/Stop", "coast": "Control/Coast", "quick_stop": "Control/QuickStop"}
_COMMAND = "Control/Command"


class _Sent(NamedTuple):
    id: str | None
    metric: str
    command: str


def _value(metric: Any) -> Any:
    return getattr(metric, field) if (field := metric.WhichOneof("value")) else None


class _Host:
    """A value is live while its device and the node are alive, and the broker answers."""

    def __init__(self, site: Site) -> None:
        self._lock = threading.RLock()
        self._online_at = 0
        self._echo_at = self._echoes_since = self._asked_at = -math.inf
        self._seq: int | None = None  # while the node is alive
        self._bd_seq: object = None
        self._aliases: dict[int, str] = {}
        self._devices: dict[str, dict[str, Any]] = {}
        # A result for a tag has no id, nor has one for a drive that the bridge lacks.
        self._sent: dict[str, list[_Sent]] = defaultdict(list)
        self._client = broker_client(site, [f"spBv1.0/{GROUP}/#", _ECHO], self._take)
        self._client.on_pre_connect = self._make_will
        self._client.on_disconnect = lambda *_: self._bury()
        self._client.on_subscribe = lambda *_: self._client.publish(
            _STATE, self._state(online=True), 1, True
        )
        self._client.loop_start()

    def _state(self, *, online: bool) -> str:
        return json.dumps({"online": online, "timestamp": self._online_at})

    def _make_will(self, *_: object) -> None:
        self._online_at = int(time.time() * 1000)
        self._client.will_set(_STATE, self._state(online=False), 1, True)

    def _bury(self) -> None:
        with self._lock:
            self._seq = None
            self._devices.clear()
            self._sent.clear()

    def _take(self, topic: str, payload: bytes) -> None:
        with self._lock:
            if topic == _ECHO:
                if (sent := float(payload)) - self._echo_at > SILENCE:
                    self._echoes_since = sent
                self._echo_at = sent
                return
            _, _, kind, _, *device = topic.split("/")
            if not kind.endswith("CMD"):
                self._follow(kind, "".join(device), _Payload.FromString(payload))

    def _follow(self, kind: str, device: str, payload: Any) -> None:
        if kind in ("NBIRTH", "NDEATH"):
            bd_seq = next(_value(each) for each in payload.metrics if each.name == "bdSeq")
            if kind == "NBIRTH":
                self._devices.clear()
                self._seq, self._bd_seq = payload.seq, bd_seq
                say("joined", None)
            elif bd_seq == self._bd_seq:
                self._bury()
            return
        if self._seq is None:
            self._ask_for_rebirth()
            return
        if payload.seq != (self._seq + 1) % 256:
            say("mishap", f"Sparkplug's seq went from {self._seq} to {payload.seq}.")
        self._seq = payload.seq
        if kind == "NDATA":
            for metric in payload.metrics:
                if metric.name == "Result":
                    self._take_result(json.loads(metric.string_value))
            return
        if kind == "DBIRTH":
            self._devices[device] = {}
            self._aliases |= {m.alias: m.name for m in payload.metrics if m.name in _WATCHED}
        if device not in self._devices:
            say("mishap", f"Sparkplug sent a {kind} for {device}, which was not alive.")
        elif kind == "DDEATH":
            del self._devices[device]
        else:
            for metric in payload.metrics:
                if (name := self._aliases.get(metric.alias)) and not metric.is_historical:
                    self._devices[device][name] = _value(metric)

    def _take_result(self, result: Form) -> None:
        def is_for(sent: _Sent) -> bool:
            if result["id"] or result["metric"] == "DCMD":
                return result["id"] in (None, sent.id)
            return result["metric"] == sent.metric and result["command"] in (None, sent.command)

        waiting = self._sent[result["drive"]]
        if sent := next(filter(is_for, waiting), None):
            waiting.remove(sent)
            result["id"] = sent.id
        if result["id"]:
            say("result", result)

    def _ask_for_rebirth(self) -> None:
        if time.monotonic() - self._asked_at > SILENCE:
            self._asked_at = time.monotonic()
            self._publish("NCMD/soak", {"Node Control/Rebirth": True})

    def _publish(self, topic: str, values: Form) -> bool:
        payload = _Payload(timestamp=int(time.time() * 1000))
        for name, value in values.items():
            datatype, field = _TYPES[type(value)]
            payload.metrics.add(name=name, datatype=datatype, **{field: value})
        return not self._client.publish(f"spBv1.0/{GROUP}/{topic}", payload.SerializeToString()).rc

    def live(self) -> Shown | None:
        with self._lock:
            now = time.monotonic()
            caught_up = now - self._echo_at < SILENCE < now - self._echoes_since
            if self._seq is None or not caught_up:
                return None
            return {
                name: (values["State"], values.get(_WATCHED[1]), values.get(_WATCHED[2]))
                for name, values in self._devices.items()
            }

    async def keep_echoing(self) -> None:
        while True:
            self._client.publish(_ECHO, time.monotonic())
            await asyncio.sleep(LOOK_SECONDS)

    def send(self, order: Form) -> bool:
        drive, command = order.pop("drive"), order["command"]
        values = order.get("tags") or {_COMMAND: json.dumps(order)}
        with self._lock:
            if self._seq is None:
                return False
            if "area" in order:
                return self._publish("NCMD/soak", values)
            if command in _STOPS and _COMMAND in values and int(order["id"][1:]) % 2:
                values = {_STOPS[command]: True}
            self._sent[drive].append(_Sent(order.get("id"), [*values][-1], command))
            return self._publish(f"DCMD/soak/{drive}", values)


async def main(site: Site) -> None:
    host = _Host(site)
    await asyncio.gather(host.keep_echoing(), look(host.live), obey(host.send))
