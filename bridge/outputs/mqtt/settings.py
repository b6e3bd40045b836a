"""The [mqtt] section of the config."""

import re
import ssl
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, cast, get_args

from pydantic import ConfigDict, Field, PlainValidator, SecretStr

from bridge.host.api import CannotRun, OutputSettings
from bridge.model.commands import Role
from bridge.model.drive_settings import DriveSettings
from bridge.model.settings import ConfigPath, Name, Real, RoleName, Settings, duration, shown
from bridge.outputs.mqtt.client.credentials import add_identity, one_line, read_password, trusting
from bridge.outputs.mqtt.client.limits import Limits
from bridge.outputs.mqtt.client.login import BrokerUrl, Login, Version
from bridge.outputs.mqtt.services import SERVICES, check_service
from bridge.outputs.mqtt.throttle import ANALOG, Deadband
from bridge.outputs.mqtt.topics import (
    LONGEST_TOPIC,
    ROOT,
    SPARKPLUG_ROOT,
    USUAL_TEMPLATE,
    Leaf,
    Topics,
    check_filter,
    check_prefix,
    check_template,
    is_plain,
    is_under,
)

USUAL_HEARTBEAT = 10.0
_SMALLEST_BUFFER_MEGABYTES = 0.1
_LONGEST_NAME = "n" * 64


def _secret(value: object) -> SecretStr:
    return value if isinstance(value, SecretStr) else SecretStr(one_line(value))


def _version(value: object) -> Version:
    if str(value) not in get_args(Version):
        raise ValueError('Write "auto", "5" or "3.1.1".')
    return cast(Version, str(value))


def _retain(value: object) -> object:
    if value != "auto" and not isinstance(value, bool):
        raise ValueError('Write "auto", or true or false without quotes.')
    return value


def _qos(value: object) -> object:
    if value != "auto" and (type(value) is not int or value not in (0, 1, 2)):
        raise ValueError('Write "auto", or 0, 1 or 2 without quotes.')
    return value


def _alpn(value: object) -> str:
    if not isinstance(value, str) or not re.fullmatch("[ -~]{0,255}", value):
        raise ValueError('Write one protocol name in ASCII, such as "mqtt", or "" for none.')
    return value


def _level(value: object) -> str:
    if not isinstance(value, str) or not is_plain(value) or not re.fullmatch("[^/]{1,64}", value):
        raise ValueError(
            f'{shown(value)} is not a valid name. Use up to 64 characters, with no "/+#".'
        )
    return value


_Text = Annotated[str, PlainValidator(one_line)]
_Secret = Annotated[SecretStr, PlainValidator(_secret)]
_Level = Annotated[str, PlainValidator(_level)]
_Prefix = Annotated[str, PlainValidator(check_prefix)]
_Filter = Annotated[str, PlainValidator(check_filter)]


class SparkplugSettings(Settings):
    group: _Level
    """The group id."""
    node: Name | None = None
    """The edge node id. Default: the bridge's name."""
    primary_host: _Level | None = None
    """The host application that the node waits for."""
    commands: RoleName | None = None
    """The role of whoever publishes a DCMD. Default: that of `[mqtt]`."""
    max_command_age: Annotated[float, duration("1s", "1min")] = 5.0
    """How far a DCMD's timestamp may be from the bridge's clock."""
    aliases: bool = True
    """`false` puts names in DDATA, for receivers that don't follow births."""
    metric_names: Literal["exact", "ignition"] = "exact"
    """`"ignition"` [spells them as Ignition's tags](sparkplug.md#names-for-ignition)."""
    node_counters: bool = False
    """`true` repeats the drives' [counters](trips.md#counters) as [metrics of the
    node](sparkplug.md#metrics-of-the-node), which stay good while a drive is dead. Adding or
    removing a drive then brings a new NBIRTH."""


class HomeAssistantSettings(Settings):
    prefix: _Prefix = "homeassistant"
    """Home Assistant's discovery prefix."""


class MqttSettings(OutputSettings):
    model_config = ConfigDict(hide_input_in_errors=True)

    url: Annotated[BrokerUrl, PlainValidator(BrokerUrl.parse)]
    """`mqtt://host:1883`, or `mqtts://host:8883` for TLS. For WebSockets, `ws://host:80/mqtt` or
    `wss://host:443/mqtt`. Those ports and that path are the defaults. A WebSocket URL may end in a
    query, which is never logged."""
    commands: RoleName = Role.NONE
    """The role of whoever publishes a command: `"none"`, `"viewer"`, `"operator"` or
    `"engineer"`."""
    username: _Text | None = None
    """The name with which the bridge logs in to the broker."""
    password: _Secret | None = None
    """Its password. Give this or `password_file`."""
    password_file: ConfigPath | None = None
    """A file that holds the password as one line of UTF-8 or UTF-16. Spaces on that line are part
    of it."""
    ca_file: ConfigPath | None = None
    """PEM certificates to trust for TLS. The broker's name is always checked. Default: the system's
    trust store."""
    cert_file: ConfigPath | None = None
    """The bridge's own certificate, in PEM. It is read at start-up."""
    key_file: ConfigPath | None = None
    """That certificate's key, in PEM, unless it is in `cert_file`."""
    key_password: _Secret | None = None
    """The password of an encrypted key."""
    key_password_file: ConfigPath | None = None
    """A file that holds that password instead."""
    client_id: _Text | None = None
    """Must be unique on the broker. Default: `drivebridge-<bridge name>`."""
    keepalive: Annotated[float, duration("1s", "1h")] = 10.0
    """A broker that leaves a ping unanswered this long is given up. The broker publishes the will
    after 1.5 times this."""
    protocol: Annotated[Version, PlainValidator(_version)] = "auto"
    """`"5"`, `"3.1.1"`, or `"auto"` for 5 where the broker has it. See
    [Versions](mqtt.md#versions)."""
    service: Annotated[str, PlainValidator(check_service)] | None = None
    """`"aws-iot"` or `"azure-event-grid"`: [that service's limits](mqtt-cloud.md)."""
    retain: Annotated[bool | Literal["auto"], PlainValidator(_retain)] = "auto"
    """`false` never sets the retain flag. `true` does not connect to a broker that refuses it. See
    [The broker's limits](mqtt.md#the-brokers-limits)."""
    max_qos: Annotated[int | Literal["auto"], PlainValidator(_qos)] = "auto"
    """`0` never uses QoS 1. `1` or `2` does not connect to a broker that refuses QoS 1."""
    max_rate: Annotated[Real, Field(ge=1, le=1_000_000)] | None = None
    """The broker's limit, in messages a second for each connection. The bridge uses 80% of it, and
    up to 90% in a burst."""
    ordered: bool | None = None
    """`false` for [a broker that keeps no order](mqtt-cloud.md#commands). Default: `false` with a
    `service`, else `true`."""
    command_lifetime: Annotated[float, duration("1s", "1min")] = 60.0
    """On a broker that keeps no order, how far ahead a command's `expires` may be."""
    alpn: Annotated[str, PlainValidator(_alpn)] | None = None
    """The protocol name to offer in the TLS handshake."""
    json_topics: bool = True
    """`false` leaves only Sparkplug."""
    prefix: _Prefix = ROOT
    """The first levels of every topic, such as `"site1/drives"`."""
    drive_topic: Annotated[str, PlainValidator(check_template, str)] = USUAL_TEMPLATE
    """The levels before a drive's topics, such as `"acme/{area}/{drive}"`. See
    [Areas](areas.md#mqtt-topics)."""
    response_topics: list[_Filter] = Field(["reply/#", "replies/#", "response/#", "responses/#"])
    """Where a command may ask for its result. See [MQTT 5
    properties](mqtt.md#mqtt-5-properties)."""
    state_expiry: Annotated[float, duration("2s", "30d")] | None = None
    """With MQTT 5, the broker forgets a retained state this long after it was sent."""
    heartbeat: Annotated[float, duration("1s", "1h")] = USUAL_HEARTBEAT
    """The longest time between a drive's JSON states."""
    min_interval: Annotated[float, duration("0s", "1h")] = 0.0
    """The least time between a drive's reports. The newest values follow when it is over. At most
    `heartbeat`."""
    deadbands: dict[
        str,
        Annotated[Deadband, PlainValidator(Deadband.parse)],
    ] = Field(default_factory=dict)
    """For each analog reading or signal, how far it must move from **the last value reported**, so
    a slow ramp shows too. In its unit, or as a share of its range in `info`. Reaching 0 always
    counts. A reading with no deadband counts at every change. See [Metered
    links](mqtt.md#metered-links)."""
    buffer_megabytes: Annotated[Real, Field(ge=0, le=1_000_000)] = 0.0
    """The disk space for [store and forward](store-and-forward.md). 0 turns it off."""
    sparkplug: SparkplugSettings | None = None
    """A table that turns on [Sparkplug B](sparkplug.md)."""
    home_assistant: HomeAssistantSettings | None = None
    """A table that turns on discovery by [Home Assistant](mqtt-clients.md#home-assistant)."""

    @property
    def sparkplug_role(self) -> Role:
        if self.sparkplug is None:
            return Role.NONE
        return self.commands if self.sparkplug.commands is None else self.sparkplug.commands

    @property
    def buffer_bytes(self) -> int:
        return int(self.buffer_megabytes * 2**20)

    @property
    def limits(self) -> Limits:
        """The service's, with what the other keys say."""
        usual = SERVICES[self.service].limits if self.service else Limits()
        keys = {"retain": self.retain, "qos": self.max_qos}
        return replace(
            usual,
            retain=self.retain is not False,
            qos=int(self.max_qos != 0),
            fixed=frozenset(feature for feature, value in keys.items() if value != "auto"),
            rate=self.max_rate or usual.rate,
            ordered=usual.ordered if self.ordered is None else self.ordered,
        )

    def topics(self, bridge: str, drives: Mapping[str, DriveSettings]) -> Topics:
        topics = Topics(bridge, self.prefix, self.drive_topic)
        for name, settings in drives.items():
            topics.place(name, settings.area)
        return topics

    def signal_keys(self) -> list[tuple[str, ...]]:
        return [("deadbands", name) for name in self.deadbands if name not in ANALOG]

    def summary(self) -> str:
        def may(role: Role) -> str:
            return f"commands have the {role} role" if role else "no commands"

        parts = [f"MQTT to {self.url}" + (f" as {self.username}" if self.username else "")]
        if self.service:
            parts.append(f"the limits of {self.service}")
        if self.json_topics:
            under = "" if self.prefix == ROOT else f"topics under {self.prefix}/, "
            if self.drive_topic != USUAL_TEMPLATE:
                under += f"each drive under {self.drive_topic}/, "
            parts.append(under + may(self.commands))
        if self.sparkplug:
            parts.append(f"Sparkplug B in group {self.sparkplug.group}, {may(self.sparkplug_role)}")
        if self.home_assistant:
            parts.append("Home Assistant discovery")
        if self.buffer_megabytes:
            parts.append(f"a buffer of {self.buffer_megabytes:g} MB")
        return "; ".join(parts)

    def problems(self) -> Iterable[tuple[str, str]]:
        yield from self._login_problems()
        yield from self._limit_problems()
        if not self.json_topics and not self.sparkplug:
            yield "json_topics", "Nothing would be published. Add [mqtt.sparkplug], or remove this."
        if self.drive_topic != USUAL_TEMPLATE and not self.json_topics:
            yield "drive_topic", "It names the JSON topics. Remove json_topics = false."
        if self.home_assistant and not self.json_topics:
            yield "home_assistant", "It reads the JSON topics. Remove json_topics = false."
        if self.home_assistant and is_under(self.prefix, self.home_assistant.prefix):
            yield "prefix", "It lies under Home Assistant's discovery prefix. Choose another."
        if self.json_topics and self.min_interval > self.heartbeat:
            yield "min_interval", f"States repeat every {self.heartbeat:g} s. Raise heartbeat too."
        if self.state_expiry and self.state_expiry <= self.heartbeat:
            yield "state_expiry", f"Make it longer than the heartbeat of {self.heartbeat:g} s."
        if self.state_expiry and self.protocol == "3.1.1":
            yield "state_expiry", 'MQTT 3.1.1 has no expiry. Set protocol = "5".'
        if 0 < self.buffer_megabytes < _SMALLEST_BUFFER_MEGABYTES:
            yield "buffer_megabytes", f"Use at least {_SMALLEST_BUFFER_MEGABYTES}, or 0 for none."

    def drive_problems(
        self, bridge: str, drives: Mapping[str, DriveSettings]
    ) -> Iterable[tuple[str, str]]:
        topics, limits, home = self.topics(bridge, drives), self.limits, self.home_assistant
        for name in topics.bases:
            topic = topics.of(name, Leaf.COMMAND)
            if topic.startswith("$") or is_under(topic, SPARKPLUG_ROOT):
                cause = "lies where brokers or Sparkplug have theirs. Begin it with another level"
            elif home and is_under(topic, home.prefix):
                cause = "lies under Home Assistant's discovery prefix. Begin it with another level"
            elif not is_plain(topic):
                cause = f"has over {LONGEST_TOPIC} characters. Shorten this, or the area"
            elif not limits.takes(topic):
                cause = (
                    f"exceeds the {limits.topic_levels:g} levels or {limits.topic_bytes:g} bytes "
                    f"that {self.service} takes. Shorten this, or the area"
                )
            else:
                continue
            yield "drive_topic", f"{name}'s topic {shown(topic)} {cause}."

    def warnings(self) -> Iterable[str]:
        if self.url.endpoint.loopback:
            return
        for name, service in SERVICES.items():
            if not self.service and re.fullmatch(service.host, self.url.endpoint.host.lower()):
                yield f'This MQTT broker does not announce all its limits. Set service = "{name}".'
        if not self.url.tls and (self.password or self.password_file):
            yield 'The MQTT password crosses the network unencrypted. Use an "mqtts://" url.'
        roles = {
            "MQTT command": self.commands if self.json_topics else Role.NONE,
            "Sparkplug DCMD": self.sparkplug_role,
        }
        for topics, role in roles.items():
            if role:
                can = "start motors" if role >= Role.OPERATOR else "read parameters"
                plain = "" if self.url.tls else ", and use TLS: anyone on the path can too"
                yield (
                    f"Whoever may publish to the {topics} topics can {can}. "
                    f"Limit that in the broker's access list{plain}."
                )

    def login(self, bridge: str) -> Login:
        return Login(
            url=self.url,
            # The same at each start, so that the broker ends a connection that we left behind.
            client_id=self.client_id or f"drivebridge-{bridge}",
            keepalive=self.keepalive,
            # Both services have MQTT 5, and would count the attempts of "auto" against a quota.
            protocol="5" if self.service and self.protocol == "auto" else self.protocol,
            username=self.username,
            password=_given(self.password, self.password_file),
            tls=self._tls() if self.url.tls else None,
            limits=self.limits,
        )

    def _tls(self) -> ssl.SSLContext:
        context = self._with_client_certificate(trusting(self.ca_file))
        alpn, url = self.alpn, self.url
        if alpn is None and self.service and self.cert_file and not url.path:
            alpn = SERVICES[self.service].alpn_on_443 if url.endpoint.port == 443 else None
        if alpn:
            context.set_alpn_protocols([alpn])
        return context

    def _limit_problems(self) -> Iterable[tuple[str, str]]:
        limits = self.limits
        topics = Topics(_LONGEST_NAME, self.prefix, self.drive_topic)
        longest = topics.of(_LONGEST_NAME, Leaf.COMMAND) if topics.is_usual else topics.history
        too_long = (
            f"Topics under it can exceed the {limits.topic_levels:g} levels or "
            f"{limits.topic_bytes:g} bytes that {self.service} takes. Shorten it."
        )
        if self.json_topics and not limits.takes(longest):
            yield "prefix", too_long
        home = self.home_assistant
        if home and not limits.takes(f"{home.prefix}/sensor/{_LONGEST_NAME * 3}/key/config"):
            yield "home_assistant", f"Its prefix is too long. {too_long}"
        if self.keepalive > limits.keepalive:
            yield "keepalive", f"{self.service} allows at most {limits.keepalive:g} s."
        if self.buffer_megabytes and not limits.ordered and not limits.qos:
            yield "max_qos", "At a broker that keeps no order, the buffer needs QoS 1. Remove this."

    def _login_problems(self) -> Iterable[tuple[str, str]]:
        for key in ("password", "key_password"):
            if getattr(self, key) and getattr(self, f"{key}_file"):
                yield f"{key}_file", f'There is a "{key}" too. Keep one of the two.'
        if (self.password or self.password_file) and not self.username:
            yield "username", "MQTT sends a password only with a username. Add one."
        for key in ("ca_file", "cert_file", "alpn"):
            if getattr(self, key) and not self.url.tls:
                yield key, 'It has no use without TLS. Start the url with "mqtts://" or "wss://".'
        for key in ("key_file", "key_password", "key_password_file"):
            if getattr(self, key) and not self.cert_file:
                yield key, "It needs cert_file, the certificate that the key belongs to."
        for key, read in (
            ("password_file", read_password),
            ("key_password_file", read_password),
            ("ca_file", trusting),
            (
                "cert_file",
                lambda _: self._with_client_certificate(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)),
            ),
        ):
            try:
                if path := getattr(self, key):
                    read(path)
            except CannotRun as error:
                yield key, str(error)

    def _with_client_certificate(self, context: ssl.SSLContext) -> ssl.SSLContext:
        if self.cert_file:
            password = _given(self.key_password, self.key_password_file)
            add_identity(context, self.cert_file, self.key_file, password)
        return context


def _given(secret: SecretStr | None, file: Path | None) -> str | None:
    if file is not None:
        return read_password(file)
    return secret.get_secret_value() if secret else None
