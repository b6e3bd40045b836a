"""Sessions with their users, roles and limits, and the state that all of them share.

This module relies on asyncua's internals.
"""

import asyncio
import secrets
from typing import Any, Protocol

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_session import InternalSession
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from bridge.host.api import Plant
from bridge.model.commands import Role
from bridge.model.cycles import weakly
from bridge.model.history import HistoryMode
from bridge.model.slices import Slices
from bridge.outputs.opcua.continuations import Continuations
from bridge.outputs.opcua.control.caller import Caller
from bridge.outputs.opcua.control.request_age import DelayEstimator
from bridge.outputs.opcua.drives import PlantNodes
from bridge.outputs.opcua.events.conditions import Conditions
from bridge.outputs.opcua.events.event_items import Notifiers
from bridge.outputs.opcua.history import HistoryReader
from bridge.outputs.opcua.limits import (
    LARGEST_ANSWER,
    LARGEST_REQUEST,
    MAX_ITEMS,
    MAX_LARGE_ANSWERS,
    MAX_SESSIONS,
    MAX_SUBSCRIPTIONS,
    for_users,
)
from bridge.outputs.opcua.node_table import LeanServer
from bridge.outputs.opcua.services.authentication import Authenticator, Channel
from bridge.outputs.opcua.services.browse import Browser, Rest
from bridge.outputs.opcua.services.monitored_items import Monitoring
from bridge.outputs.opcua.services.subscriptions import BY_ROLE, AllSubscriptions, Subscriptions
from bridge.outputs.opcua.status_codes import status


class Peer(Protocol):
    """The connection that a session is on."""

    host: str

    @property
    def largest_answer(self) -> int: ...

    def disconnect(self) -> None: ...


class Session(InternalSession):
    def __init__(self, core: "ServerCore", name: str) -> None:
        super().__init__(core, core.aspace, core.subscription_service, name)
        self.subscriptions = Subscriptions(core.subscriptions)
        # The token is all that a client shows to get its session back, so it can't be a counter.
        self.auth_token = ua.NodeId(ua.ByteString(secrets.token_bytes(32)))
        self.external = True
        core.register_external_session(self)
        self.core = core
        self._application = ""
        self.user_name: str | None = None  # None is anonymous
        self.caller = self._new_caller()
        self.history = HistoryReader(
            core.plant.history, core.history_mode, core.nodes, core.notifiers, weakly(self.sees)
        )
        self.browse_points: Continuations[Rest] = Continuations()
        self.max_response_size = 0  # no limit
        self.lag = DelayEstimator()
        self.processor: Peer | None = None
        self.channel: Channel | None = None

    @property
    def largest_answer(self) -> int:
        return self.processor.largest_answer if self.processor else LARGEST_ANSWER

    def _new_caller(self) -> Caller:
        core = self.core
        return Caller(core.plant, core.nodes, core.conditions, self.subscriptions)

    async def create_session(
        self, params: ua.CreateSessionParameters, sockname: tuple[str, int] | None = None
    ) -> ua.CreateSessionResult:
        self._application = (params.ClientDescription.ApplicationUri or "")[:200]
        self.max_response_size = params.MaxResponseMessageSize
        result = await super().create_session(params, sockname)
        result.MaxRequestMessageSize = ua.UInt32(LARGEST_REQUEST)
        return result

    def set_user(self, user: str | None, host: str) -> None:
        if user != self.user_name:
            # To the gate this is another client, so it does not take over a held Run or Reset.
            self.user_name, self.caller = user, self._new_caller()
        self.caller.origin = f"opcua {user or 'anonymous'}@{host}"
        self.caller.application = self._application
        # An anonymous client is known only by the certificate of its channel (Part 4, 5.14.7).
        certificate = self.channel and self.channel.certificate
        anonymous = (certificate, self._application) if certificate else None
        self.subscriptions.user, self.subscriptions.identity = user, user or anonymous
        self._update_role()

    def _update_role(self) -> None:
        role = self.core.authenticator.role_of(self.user_name)
        reach = self.core.authenticator.reach_of(self.user_name)
        if reach != self.caller.reach and (reach.hides or self.caller.reach.hides):
            for subscription in self.subscriptions.own.values():
                self.core.notifiers.require_refresh(list(subscription.items.on_events.values()))
        if (role, reach) != (self.caller.role, self.caller.reach):
            self.caller.role, self.caller.reach = role, reach
            if self.subscriptions.own:
                self.core.monitoring.background_jobs.add(self.subscriptions.role_changed)

    async def check_role(self) -> bool:
        """Update the session to the user's current role. Close it if the user was removed."""
        self._update_role()
        if self.caller.role is Role.NONE:
            await self.close_session()
        return self.caller.role is not Role.NONE

    def subscribe(self, wanted: ua.CreateSubscriptionParameters) -> ua.CreateSubscriptionResult:
        everyone = self.core.subscriptions
        if self.subscriptions.full:
            raise ServiceError(StatusCodes.BadTooManySubscriptions)
        while len(everyone.owners) >= self._limit_for_user(MAX_SUBSCRIPTIONS):
            if not everyone.evict(self.user_name):
                raise ServiceError(StatusCodes.BadTooManySubscriptions)
        return self.subscriptions.create(self, wanted)

    async def make_room(self) -> bool:
        """Free the items of a subscription that was left behind. False if there is none."""
        if evicted := self.core.subscriptions.evict(self.user_name):
            await evicted.items.delete_all()
        return evicted is not None

    @property
    def items_left(self) -> int:
        return self._limit_for_user(MAX_ITEMS) - self.core.monitoring.load

    def _limit_for_user(self, limit: int) -> int:
        return for_users(limit) if self.user_name else limit

    def sees(self, drive: str) -> bool:
        """Whether the user's areas let it read this drive's values and events."""
        reach = self.caller.reach
        return not reach.hides or reach.covers(self.core.notifiers.area_of(drive))

    def may_read(self, node: ua.NodeId) -> bool:
        """Only a drive's nodes are ever hidden."""
        found = self.core.nodes.find(node) if self.caller.reach.hides else None
        return found is None or self.sees(found[0].drive.name)

    def value(self, node: ua.NodeId, attribute: Any) -> ua.DataValue:
        if attribute == AttributeIds.Value and not self.may_read(node):
            return ua.DataValue(ua.Variant(), status(StatusCodes.BadUserAccessDenied))
        value = self.aspace.read_attribute_value(node, attribute)
        if attribute not in BY_ROLE or self.caller.may_use(node):
            return value
        if value.Value is None or value.Value.Value is None:
            return value
        if attribute == AttributeIds.UserExecutable:
            return ua.DataValue(ua.Variant(False))
        level = value.Value.Value & ~ua.AccessLevel.CurrentWrite.mask if self.may_read(node) else 0
        return ua.DataValue(ua.Variant(level, ua.VariantType.Byte))

    async def close_session(self, delete_subs: bool = True) -> None:
        # asyncua asks to delete them after a timeout too, but then they wait for a transfer.
        timed_out = asyncio.current_task() is self._timeout_task
        if not self.subscriptions.ended:
            self.subscriptions.end(delete=delete_subs and not timed_out)
        await super().close_session(False)


class ServerCore(LeanServer):
    """What all connections share."""

    nodes: PlantNodes
    conditions: Conditions
    browser: Browser

    def __init__(
        self, plant: Plant, authenticator: Authenticator, history_mode: HistoryMode
    ) -> None:
        super().__init__()
        self.plant = plant
        self.authenticator = authenticator
        self.notifiers = Notifiers(plant.drives)
        self.monitoring = Monitoring(self.aspace, self.notifiers)
        self.subscriptions = AllSubscriptions(self.monitoring)
        self.command_slices = Slices()  # separate from other work: a Write may contain a Stop
        self.large_answers = asyncio.Semaphore(MAX_LARGE_ANSWERS)
        self.history_mode = history_mode
        self._changed: set[str] = set()
        self.user_manager = None
        self.policies: list[object] = []
        self.disabled_clock = True  # asyncua's clock would update all its items in one step

    @property
    def sessions(self) -> list[Session]:
        return [each for each in self._external_sessions.values() if isinstance(each, Session)]

    def create_session(self, name: str, user: Any = None, external: bool = False) -> Session:
        # Only active sessions count against the limit. Until then, connections are limited.
        return Session(self, name)

    async def get_endpoints(self, params: Any = None, *more: Any, **options: Any) -> Any:
        wanted = params and params.ProfileUris
        offered = await super().get_endpoints(params, *more, **options)
        return [each for each in offered if not wanted or each.TransportProfileUri in wanted]

    def session_to_evict(self, session: Session, user: str | None) -> Session | None:
        """The session to close so that this one fits, if needed. Raises if none may be closed."""
        if session.is_activated() and (user or not session.user_name):
            return None
        others = [each for each in self.sessions if each.is_activated() and each is not session]
        if len(others) < (for_users(MAX_SESSIONS) if user else MAX_SESSIONS):
            return None
        # The abandoned sessions of a client that keeps crashing must not lock others out.
        for each in others:
            if each.processor is None and (user or not each.user_name):
                return each
        raise ServiceError(StatusCodes.BadTooManySessions)

    def nodes_changed(self, drive: str) -> None:
        """A reload changes many drives in a row, so one pass over the items serves them all."""
        if not self._changed:
            self.monitoring.background_jobs.add(self._follow_new_nodes)
        self._changed.add(drive)

    async def _follow_new_nodes(self) -> None:
        drives, self._changed = self._changed, set()
        await self.subscriptions.follow_new_nodes(drives)

    async def recheck_sessions(self) -> None:
        """End the sessions whose user was removed, or whose certificate is no longer trusted."""
        held = {s: s.channel.certificate for s in self.sessions if s.channel}
        reject_reasons = await self.authenticator.reject_reasons(
            {der for der in held.values() if der}
        )
        for session, certificate in held.items():
            if certificate and (why := reject_reasons.get(certificate)):
                if session.processor:
                    self.authenticator.log_refusal(session.processor.host, why)
                    session.processor.disconnect()
                await session.close_session()
            elif session.is_activated() and not await session.check_role() and session.processor:
                session.processor.disconnect()

    async def drain_queues(self, seconds: float) -> None:
        """Let the values and events that wait reach their items."""
        await self.monitoring.sampler.queue.finish(seconds)
        self.monitoring.sampler.hurry()
        for queue in (
            self.monitoring.sampler.queue,
            self.notifiers.queue,
            self.monitoring.background_jobs,
        ):
            await queue.finish(seconds)

    async def stop(self) -> None:
        for session in self.sessions:
            await session.close_session()
        for owner in set(self.subscriptions.owners.values()):
            owner.end(delete=True)
        await self.drain_queues(0)
        await super().stop()
