"""Which session has which subscription, and who may take one over.

A subscription outlives its connection and its session. It ends when it is deleted, when its
lifetime is over, or when its session has ended and another client needs the room.
"""

import itertools
import secrets
from collections.abc import Container, Hashable, Iterator
from typing import Any, Protocol

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from bridge.outputs.opcua.address_space import owner_of
from bridge.outputs.opcua.events.event_items import EventItem
from bridge.outputs.opcua.limits import MAX_SUBSCRIPTIONS_PER_SESSION
from bridge.outputs.opcua.services.items import Outbox
from bridge.outputs.opcua.services.monitored_items import MonitoredItems, Monitoring
from bridge.outputs.opcua.services.publishing import Publisher, PublishRequest, Subscription
from bridge.outputs.opcua.status_codes import status

BY_ROLE = (AttributeIds.UserAccessLevel, AttributeIds.UserExecutable)


class Viewer(Protocol):
    """The session through which a subscription reads. The subscription may outlive it."""

    def value(self, node: ua.NodeId, attribute: Any) -> ua.DataValue: ...

    def sees(self, drive: str) -> bool: ...


class AllSubscriptions:
    """Those of the whole server."""

    def __init__(self, monitoring: Monitoring) -> None:
        self.monitoring = monitoring
        self.owners: dict[int, Subscriptions] = {}  # by the subscription's id
        # An id that a client kept from before a restart must match nothing.
        self.ids = itertools.count(1 + secrets.randbelow(2**30))

    def __iter__(self) -> Iterator[Subscription]:
        return iter([owner.own[number] for number, owner in self.owners.items()])

    def evict(self, user: str | None) -> Subscription | None:
        """Delete one whose session has ended. An anonymous client can't push out a user's."""
        for number, owner in self.owners.items():
            if owner.ended and (user or not owner.user):
                evicted = owner.own[number]
                owner.delete(number)
                return evicted
        return None

    async def follow_new_nodes(self, drives: Container[str]) -> None:
        """An item whose node was removed reports a Bad status, and resumes if the node returns."""
        for subscription in self:
            async for item in subscription.items.data_items():
                if owner_of(item.node) in drives:
                    subscription.items.attach(item)
                    item.sample()


class Subscriptions:
    """Those of one session."""

    def __init__(self, everyone: AllSubscriptions) -> None:
        self.own: dict[int, Subscription] = {}
        self.publisher = Publisher()
        self.user: str | None = None
        self.identity: Hashable = None  # a session with the same one may take them; None: no other
        self.ended = False
        self._all = everyone
        self._jobs = everyone.monitoring.background_jobs

    @property
    def full(self) -> bool:
        return len(self.own) >= MAX_SUBSCRIPTIONS_PER_SESSION

    def get(self, number: int) -> Subscription:
        if number not in self.own:
            raise ServiceError(StatusCodes.BadSubscriptionIdInvalid)
        self.own[number].touch()
        return self.own[number]

    def refusal(self, number: int) -> int | None:
        """The status code for a method that names a subscription which is not this session's."""
        if number in self.own:
            return None
        known = number in self._all.owners
        return StatusCodes.BadUserAccessDenied if known else StatusCodes.BadSubscriptionIdInvalid

    def event_items(self, subscription: int, number: int | None) -> list[EventItem] | int:
        """Those of a subscription, or the one with this number; or else a status code."""
        if subscription not in self.own:
            return StatusCodes.BadSubscriptionIdInvalid
        items = self.get(subscription).items.on_events
        if number is None:
            return list(items.values())
        return [items[number]] if number in items else StatusCodes.BadMonitoredItemIdInvalid

    def create(
        self, viewer: Viewer, wanted: ua.CreateSubscriptionParameters
    ) -> ua.CreateSubscriptionResult:
        number: Any = next(self._all.ids)
        items = MonitoredItems(Outbox(viewer.value, viewer.sees), self._all.monitoring)
        subscription = Subscription(number, items, self.publisher, self._expire)
        subscription.enabled = bool(wanted.PublishingEnabled)
        self.own[number], self._all.owners[number] = subscription, self
        return ua.CreateSubscriptionResult(number, *subscription.configure(wanted))

    def set_publishing(self, enabled: bool, number: int) -> ua.StatusCode:
        if number not in self.own:
            return status(StatusCodes.BadSubscriptionIdInvalid)
        self.get(number).enabled = enabled
        return ua.StatusCode()

    def delete(self, number: int, notice: int | None = None) -> ua.StatusCode:
        if number not in self.own:
            return status(StatusCodes.BadSubscriptionIdInvalid)
        subscription = self._give_up(number, notice)
        subscription.stop()
        self._jobs.add(subscription.items.delete_all)
        return ua.StatusCode()

    def _expire(self, subscription: Subscription) -> None:
        self.delete(subscription.number, StatusCodes.BadTimeout)

    def _give_up(self, number: int, notice: int | None) -> Subscription:
        subscription = self.own.pop(number)
        del self._all.owners[number]
        self.publisher.forget(subscription)
        if notice is not None:
            self.publisher.notify(subscription, notice)
        if not self.own:
            self.publisher.refuse(StatusCodes.BadNoSubscription)
        return subscription

    async def transfer(self, viewer: Viewer, resend: bool, number: int) -> ua.TransferResult:
        """Take a subscription over, with its queues and its unacknowledged messages."""
        owner = self._all.owners.get(number)
        if owner is None or self.ended:
            return ua.TransferResult(status(StatusCodes.BadSubscriptionIdInvalid))
        if owner is not self:
            if self.identity is None or self.identity != owner.identity:
                return ua.TransferResult(status(StatusCodes.BadUserAccessDenied))
            if self.full:
                return ua.TransferResult(status(StatusCodes.BadTooManySubscriptions))
            moved = owner._give_up(number, StatusCodes.GoodSubscriptionTransferred)
            moved.publisher, moved.expired = self.publisher, self._expire
            moved.items.outbox.read, moved.items.outbox.sees = viewer.value, viewer.sees
            self.own[number], self._all.owners[number] = moved, self
        subscription = self.get(number)
        await _sample_by_role(subscription)
        if resend:
            await subscription.items.resend()
        available: list[Any] = list(subscription.unacknowledged)
        return ua.TransferResult(AvailableSequenceNumbers=available)

    def acknowledge(self, which: ua.SubscriptionAcknowledgement) -> ua.StatusCode:
        if subscription := self.own.get(which.SubscriptionId):
            return status(subscription.acknowledge(which.SequenceNumber))
        return status(StatusCodes.BadSubscriptionIdInvalid)

    async def publish(self, request: PublishRequest) -> None:
        if not self.own and not self.publisher.notices:
            raise ServiceError(StatusCodes.BadNoSubscription)
        for subscription in self.own.values():
            subscription.touch()
        await self.publisher.add(request)

    def reconnected(self) -> None:
        for subscription in self.own.values():
            subscription.touch()
            subscription.wait_for_republish()

    async def role_changed(self) -> None:
        for subscription in list(self.own.values()):
            await _sample_by_role(subscription)

    def end(self, *, delete: bool) -> None:
        """The session has ended. What no other session could take over is deleted in any case."""
        self.ended = True
        self.publisher.refuse(StatusCodes.BadSessionClosed)
        if delete or self.identity is None:
            for number in list(self.own):
                self.delete(number)


async def _sample_by_role(subscription: Subscription) -> None:
    async for item in subscription.items.data_items():
        if item.attribute in BY_ROLE or item.denied != subscription.items.denies(item):
            subscription.items.attach(item)
            item.sample()
