"""Passes each message on a command topic to the gate, and makes exactly one result for it."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

from paho.mqtt.client import topic_matches_sub

from bridge.host.api import Plant
from bridge.model.areas import AreaResult
from bridge.model.commands import Reason, Result, Status
from bridge.model.json_command import parse_area_command, parse_command
from bridge.model.json_form import Form, result_form
from bridge.model.settings import shown
from bridge.model.submission import Age, Client, Part, Retained, Submission
from bridge.outputs.mqtt.client.messages import ReceivedMessage
from bridge.outputs.mqtt.settings import MqttSettings
from bridge.outputs.mqtt.topics import (
    ALL,
    SPARKPLUG_ROOT,
    USUAL_TEMPLATE,
    Leaf,
    Topics,
    is_plain,
    is_under,
)

log = logging.getLogger(__name__)


ORIGIN = "mqtt"
MAX_NAME = 256  # a longer topic level can't be a drive's name, and is ignored
LONGEST_CORRELATION = 1024
PING_SECONDS = 1.0  # well within the lag that the gate allows a command

SHUTTING_DOWN = Result(Status.REFUSED, Reason.SHUTTING_DOWN, "The bridge is shutting down.")

# Given a command as it arrives, it gives what to make of that command's result.
Answering = Callable[[Part | None], Callable[[Result], Result]]


def as_it_is(_: Part | None) -> Callable[[Result], Result]:
    return lambda result: result


@dataclass(frozen=True, slots=True)
class Response:
    topic: str | None = None
    correlation: bytes | None = None
    base: str = ""  # of the command's topic, which its result topic shares


class ResponsePolicy:
    """Limits MQTT 5's response topic, to which the bridge would publish with its own rights."""

    def __init__(self, settings: MqttSettings) -> None:
        self._allowed = settings.response_topics
        discovery = settings.home_assistant.prefix if settings.home_assistant else "homeassistant"
        self._forbidden = (settings.prefix, SPARKPLUG_ROOT, discovery)
        # By another template, a drive's retained topics may lie anywhere.
        anywhere = settings.drive_topic != USUAL_TEMPLATE
        self._leaves = ("/command", *(("/state", "/info", "/event") if anywhere else ()))
        self._limits = settings.limits
        self._warned = False

    def to(self, received: ReceivedMessage) -> Response:
        """A response that is not allowed is left out. The command still runs: it may be a stop."""
        topic, correlation = received.response_topic, received.correlation
        if correlation is not None and len(correlation) > LONGEST_CORRELATION:
            self._warn(f"has over {LONGEST_CORRELATION} bytes of correlation data")
            return Response()
        if topic is not None and not self.allows(topic):
            self._warn(f"names the response topic {shown(topic)}, outside mqtt.response_topics")
            topic = None
        return Response(topic, correlation)

    def allows(self, topic: str) -> bool:
        return (
            is_plain(topic)
            and self._limits.takes(topic)
            # Another bridge may have another prefix.
            and not topic.endswith(self._leaves)
            and not any(is_under(topic, root) for root in self._forbidden)
            and any(topic_matches_sub(pattern, topic) for pattern in self._allowed)
        )

    def _warn(self, what: str) -> None:
        if not self._warned:
            self._warned = True
            log.warning("An MQTT command %s. Such results go to the result topic alone.", what)


class Inbox:
    """Messages go to the gate in the order they came: a start must not land after a later stop."""

    def __init__(
        self,
        plant: Plant,
        topics: Topics,
        settings: MqttSettings,
        reply: Callable[[str, Form, Response], None],
    ) -> None:
        self._plant = plant
        self._topics = topics
        self._client = Client(settings.commands, ORIGIN, ORIGIN)
        self._responses = ResponsePolicy(settings)
        self._lifetime = settings.command_lifetime
        self._reply = reply
        self._closed = False
        self.refusal: Callable[[], Result | None] = lambda: None  # for all but stops
        self.drive_refusal: Callable[[str], Result | None] = lambda _: None  # likewise
        self.answering: Answering = as_it_is

    def close(self) -> None:
        self._closed = True

    def receive(self, received: ReceivedMessage) -> None:
        if (area := self._topics.area_at(received.topic)) is not None:
            self._receive_for_area(area, received)
            return
        drive = self._topics.drive_at(received.topic, Leaf.COMMAND)
        if drive is None or len(drive) > MAX_NAME:
            return
        parsed = parse_command(received.payload)
        response = replace(self._responses.to(received), base=received.topic.rpartition("/")[0])
        qualified = self.answering(parsed.part)

        def answer(done: asyncio.Future[Result]) -> None:
            result = qualified(done.result())
            self._reply(drive, result_form(parsed.id, parsed.name, result), response)

        # A reload closes this output while the drive keeps running, so stops are still passed on.
        closed = SHUTTING_DOWN if self._closed else self.refusal() or self.drive_refusal(drive)
        if received.topic != (topic := self._topics.of(drive, Leaf.COMMAND)):
            message = f"{drive} has moved to {topic}. Its old topic takes only stops."
            closed = Result(Status.REFUSED, Reason.UNKNOWN_DRIVE, message)
        age = age_of(received, lifetime=self._lifetime)
        submission = Submission([parsed.part], self._client, age, only_stops=closed)
        self._plant.submit(drive, submission)[0].add_done_callback(answer)

    def _receive_for_area(self, outer: str, received: ReceivedMessage) -> None:
        parsed, area, bridge = parse_area_command(received.payload, outer)
        if bridge not in (None, self._topics.bridge):
            return
        response = replace(self._responses.to(received), base=received.topic.rpartition("/")[0])
        qualified = self.answering(parsed.part)

        def answer(done: asyncio.Future[AreaResult]) -> None:
            form = result_form(parsed.id, parsed.name, qualified(done.result()))
            # Without {bridge} in the template, several bridges may answer.
            self._reply(ALL, form | {"bridge": self._topics.bridge}, response)

        closed = SHUTTING_DOWN if self._closed else self.refusal()
        age = age_of(received, lifetime=self._lifetime)
        submission = Submission([parsed.part], self._client, age, only_stops=closed)
        self._plant.submit_to_area(area, submission)[0].add_done_callback(answer)


def age_of(received: ReceivedMessage, max_skew: float | None = None, lifetime: float = 0.0) -> Age:
    """How old a command may be. Sparkplug uses this too."""
    retained = Retained.NO
    # An empty message clears a retained command, so its sender needs no advice to clear it.
    if received.retained and received.payload:
        retained = Retained.REPLAYED if received.replaying else Retained.LIVE
    left = None
    if received.lifetime is not None:
        # Up to one ping interval of the lag is only the time since the last ping.
        left = received.lifetime - max(received.lag - PING_SECONDS, 0)
    return Age(
        received.lag,
        left,
        max_skew,
        retained,
        arrived=received.arrived,
        ordered=received.ordered,
        lifetime=lifetime or max_skew or 0.0,
    )
