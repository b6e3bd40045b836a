"""The services for subscriptions and monitored items, apart from Publish.

This module relies on asyncua's internals.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import struct_to_binary

from bridge.model.slices import sliced
from bridge.outputs.opcua.read_options import timestamps_of
from bridge.outputs.opcua.services.codec import NO_DIAGNOSTICS, Body, array_head
from bridge.outputs.opcua.services.monitored_items import TOO_MANY, MonitoredItems
from bridge.outputs.opcua.services.operations import Parts, each_result
from bridge.outputs.opcua.services.sessions import Session


def _items(session: Session, body: Body) -> MonitoredItems:
    return session.subscriptions.get(body.quick(ua.UInt32)).items


async def _create(session: Session, body: Body) -> Parts:
    yield struct_to_binary(session.subscribe(body.quick(ua.CreateSubscriptionParameters)))


async def _modify(session: Session, body: Body) -> Parts:
    wanted = body.quick(ua.ModifySubscriptionParameters)
    revised = session.subscriptions.get(wanted.SubscriptionId).configure(wanted)
    yield struct_to_binary(ua.ModifySubscriptionResult(*revised))


def _set_publishing_mode(session: Session, body: Body) -> Parts:
    enabled = bool(body.quick(ua.Boolean))
    return each_result(body, ua.UInt32, partial(session.subscriptions.set_publishing, enabled))


async def _republish(session: Session, body: Body) -> Parts:
    subscription = session.subscriptions.get(body.quick(ua.UInt32))
    yield struct_to_binary(subscription.republish(body.quick(ua.UInt32)))


def _transfer(session: Session, body: Body) -> Parts:
    after = Body(body)  # SendInitialValues follows the ids
    after.skip(4 * after.count())
    resend = bool(after.quick(ua.Boolean))
    return each_result(body, ua.UInt32, partial(session.subscriptions.transfer, session, resend))


def _delete(session: Session, body: Body) -> Parts:
    return each_result(body, ua.UInt32, session.subscriptions.delete)


def _create_items(session: Session, body: Body) -> Parts:
    items, stamps = _items(session, body), timestamps_of(body.quick(ua.UInt32))

    async def add(request: Any) -> ua.MonitoredItemCreateResult:
        while True:
            result = items.add(request, stamps, session.items_left)
            if result.StatusCode is not TOO_MANY or items.full or not await session.make_room():
                return result

    return each_result(body, ua.MonitoredItemCreateRequest, add)


def _modify_items(session: Session, body: Body) -> Parts:
    items, stamps = _items(session, body), timestamps_of(body.quick(ua.UInt32))
    return each_result(body, ua.MonitoredItemModifyRequest, partial(items.modify, stamps=stamps))


def _set_monitoring_mode(session: Session, body: Body) -> Parts:
    items, mode = _items(session, body), body.quick(ua.Int32)
    if not 0 <= mode <= ua.MonitoringMode.Reporting:
        raise ServiceError(StatusCodes.BadMonitoringModeInvalid)
    return each_result(body, ua.UInt32, partial(items.set_mode, ua.MonitoringMode(mode)))


async def _set_triggering(session: Session, body: Body) -> Parts:
    items, trigger = _items(session, body), body.quick(ua.UInt32)
    to_add = [number async for number in body.each(ua.UInt32, body.count())]
    count = body.count()
    if not to_add and not count:
        raise ServiceError(StatusCodes.BadNothingToDo)
    if trigger not in items.items:
        raise ServiceError(StatusCodes.BadMonitoredItemIdInvalid)
    # Links are removed first, though their results come last.
    removed = [
        struct_to_binary(items.unlink(trigger, number))
        async for number in body.each(ua.UInt32, count)
    ]
    yield array_head(len(to_add))
    async for number in sliced(to_add):
        yield struct_to_binary(items.link(trigger, number, session.items_left))
    yield b"".join([NO_DIAGNOSTICS, array_head(count), *removed, NO_DIAGNOSTICS])


def _delete_items(session: Session, body: Body) -> Parts:
    return each_result(body, ua.UInt32, _items(session, body).delete)


SUBSCRIPTION_SERVICES: dict[str, Callable[[Session, Body], Parts]] = {
    "CreateSubscription": _create,
    "ModifySubscription": _modify,
    "SetPublishingMode": _set_publishing_mode,
    "Republish": _republish,
    "TransferSubscriptions": _transfer,
    "DeleteSubscriptions": _delete,
    "CreateMonitoredItems": _create_items,
    "ModifyMonitoredItems": _modify_items,
    "SetMonitoringMode": _set_monitoring_mode,
    "SetTriggering": _set_triggering,
    "DeleteMonitoredItems": _delete_items,
}
