"""One connection's requests: which waits for which, and who answers each.

Requests are served in order, in slices. Writes and Calls have a queue of their own, so that a
stop waits for no Browse. Logins and history reads wait for threads, and hold up neither queue.
This module relies on asyncua's internals.
"""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer, ServiceError
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import nodeid_to_binary, struct_to_binary
from asyncua.ua.uaerrors import UaError, UaStatusCodeError
from cryptography.exceptions import InvalidSignature

from bridge.model.slices import pause
from bridge.outputs.opcua.address_space import node_id
from bridge.outputs.opcua.control.request_age import RequestAge
from bridge.outputs.opcua.job_queue import Job, JobQueue
from bridge.outputs.opcua.limits import (
    LARGE_ANSWER,
    MAX_QUEUED,
    MAX_SLOW_REQUESTS,
    MAX_UNSENT,
)
from bridge.outputs.opcua.services.authentication import Channel
from bridge.outputs.opcua.services.cancellation import CANCELLABLE, Ticket, Tickets
from bridge.outputs.opcua.services.codec import NO_DIAGNOSTICS, Body, array_head
from bridge.outputs.opcua.services.command_requests import (
    SMALL_BYTES,
    CommandRequest,
    CommandRequests,
)
from bridge.outputs.opcua.services.operations import SERVICES, Parts
from bridge.outputs.opcua.services.publishing import PublishRequest
from bridge.outputs.opcua.services.sending import Sender
from bridge.outputs.opcua.services.sessions import ServerCore, Session
from bridge.outputs.opcua.services.subscription_services import SUBSCRIPTION_SERVICES
from bridge.outputs.opcua.status_codes import status

log = logging.getLogger(__name__)

_COMMANDS = ("Write", "Call")
_DISCOVERY = ("GetEndpoints", "FindServers")
_FORBIDDEN = (
    *("AddNodes", "DeleteNodes", "AddReferences", "DeleteReferences", "HistoryUpdate"),
    *("RegisterServer", "RegisterServer2"),
)
_SERVICES = SERVICES | SUBSCRIPTION_SERVICES
_OURS = (
    *(*_SERVICES, *_COMMANDS, *_DISCOVERY, *_FORBIDDEN),
    *("CreateSession", "ActivateSession", "Publish", "Cancel"),
)
_NAMES = {node_id(getattr(ObjectIds, f"{n}Request_Encoding_DefaultBinary")): n for n in _OURS}
_QUEUE_ENTRY_BYTES = 1_000  # what a request takes in a queue, besides its own bytes


@dataclass(slots=True)
class _Request:
    kind: ua.NodeId
    name: str | None  # None if asyncua answers it
    header: ua.RequestHeader
    sequence: ua.SequenceHeader
    body: Body
    arrived: float
    ticket: Ticket


class Processor(UaProcessor):
    """A connection carries one session at a time."""

    session: Session | None

    def __init__(
        self, core: ServerCore, transport: asyncio.Transport, limits: TransportLimits
    ) -> None:
        super().__init__(core, transport, limits)
        self.host = str(self.name[0]) if self.name else "an unknown address"
        self.arrived = 0.0  # when the current message arrived, on the monotonic clock
        self.unanswered: set[asyncio.Task[None]] = set()  # Writes and Calls that the gate has
        self.sender = Sender(self._connection, transport)
        self._requests = JobQueue()
        self._commands = JobQueue()
        self._queued = 0  # bytes, in both queues
        self._to_gate = CommandRequests(core.nodes, core.command_slices)
        self._slow: set[asyncio.Task[None]] = set()
        self._cancellable = Tickets()
        self._server_calls = asyncio.Lock()  # their answers can be large, so one is made at a time
        self._core = core
        self._connection.set_policy_factories(core.policies)

    @property
    def logged_in(self) -> bool:
        return self.session is not None and self.session.is_activated()

    @property
    def largest_answer(self) -> int:
        """In bytes. A client may state a limit for its connection, and one for its session."""
        largest, session = self.sender.largest, self.session
        if session and session.is_activated() and session.max_response_size:
            return min(largest, session.max_response_size)
        return largest

    def disconnect(self) -> None:
        self.session = None
        self._transport.abort()

    def drop(self, why: str) -> None:
        if not self._transport.is_closing():
            log.warning("The OPC UA client at %s was cut off: %s.", self.host, why)
        self._transport.abort()

    def drop_for(self, error: Exception) -> None:
        """Bad bytes surface from asyncua's decoders as exceptions of any kind."""
        log.debug("A message from %s could not be served.", self.host, exc_info=error)
        self.drop(f"its message could not be served ({error!r:.200})")

    def send_response(
        self,
        requesthandle: Any,
        seqhdr: ua.SequenceHeader,
        response: Any,
        msgtype: Any = ua.MessageType.SecureMessage,
    ) -> None:
        response.ResponseHeader.RequestHandle = requesthandle
        message = struct_to_binary(response)
        if len(message) > self.largest_answer and msgtype == ua.MessageType.SecureMessage:
            fault = ua.ServiceFault(ResponseHeader=response.ResponseHeader)
            fault.ResponseHeader.ServiceResult = status(StatusCodes.BadResponseTooLarge)
            message = struct_to_binary(fault)
        self._send(message, seqhdr, msgtype)

    def _send(
        self,
        message: bytes | bytearray,
        sequence: ua.SequenceHeader,
        kind: Any = ua.MessageType.SecureMessage,
    ) -> None:
        if self.sender.unsent > MAX_UNSENT:
            self.drop("it does not read what it asks for")
        self.sender.send(message, sequence.RequestId, kind)

    async def process_message(self, seqhdr: ua.SequenceHeader, body: Buffer) -> bool:
        """It waits for nothing slow: there may be a Stop behind this request."""
        if not self._connection.is_open():
            raise UaError("a request came before OpenSecureChannel")
        body = Body(body)
        kind, header = body.quick(ua.NodeId), body.quick(ua.RequestHeader)
        ticket = Ticket(header.RequestHandle)
        request = _Request(kind, _NAMES.get(kind), header, seqhdr, body, self.arrived, ticket)
        await self._run_or_refuse(request, partial(self._dispatch, request))
        return True

    async def _run_or_refuse(self, request: _Request, work: Job) -> None:
        try:
            await work()
        except (ServiceError, UaStatusCodeError) as refusal:
            fault = ua.ServiceFault()
            fault.ResponseHeader.ServiceResult = code = status(refusal.code)
            log.debug("A request from %s was answered %s.", self.host, code.name)
            self._reply(request, fault)
        except Exception as error:
            self.drop_for(error)

    async def _dispatch(self, request: _Request) -> None:
        if request.name in _FORBIDDEN:
            if self.session and self.logged_in:
                self.session.caller.record_refusal(
                    "", request.name, StatusCodes.BadUserAccessDenied
                )
            raise ServiceError(StatusCodes.BadUserAccessDenied)
        if request.name in _DISCOVERY:
            self._queue(self._requests, request, partial(self._delegate, request))
        elif request.name == "CreateSession":
            self._queue(self._requests, request, partial(self._create, request))
        elif request.name == "ActivateSession":
            self._run_concurrently(request, partial(self._activate, request))
        else:
            session = await self._session_of(request)
            timing = self._timing(session, request.header)
            if request.name and not session.is_activated():
                raise ServiceError(StatusCodes.BadSessionNotActivated)
            session.touch()
            if request.name in _COMMANDS:
                self._command(session, request, timing)
            elif request.name == "Cancel":
                self._cancel(session, request)
            else:
                if request.name == "HistoryRead":
                    self._run_concurrently(request, partial(self._serve, request))
                else:
                    self._queue(self._requests, request, partial(self._serve, request))
                if request.name in CANCELLABLE:
                    self._cancellable.add(request.ticket)

    def _cancel(self, session: Session, request: _Request) -> None:
        handle = request.body.quick(ua.UInt32)
        code = StatusCodes.BadRequestCancelledByClient
        count: Any = self._cancellable.cancel(handle)
        count += session.subscriptions.publisher.refuse(code, handle)
        self._reply(request, ua.CancelResponse(Parameters=ua.CancelResult(count)))

    async def _session_of(self, request: _Request) -> Session:
        session = self._core.lookup_external_session(request.header.AuthenticationToken)
        if not isinstance(session, Session) or session.processor is not self:
            raise ServiceError(StatusCodes.BadSessionIdInvalid)
        if session.is_activated() and not await session.check_role():
            raise ServiceError(StatusCodes.BadUserAccessDenied)
        return session

    def _queue(self, queue: JobQueue, request: _Request, work: Job) -> None:
        """A full queue refuses. To stop reading instead would hold up a Stop."""
        size = len(request.body) + _QUEUE_ENTRY_BYTES

        async def in_turn() -> None:
            await (self._core.command_slices.pause if queue is self._commands else pause)()
            await self._run_or_refuse(request, work)
            self._queued -= size

        if self._queued + size > MAX_QUEUED:
            raise ServiceError(StatusCodes.BadResourceUnavailable)
        self._queued += size
        queue.add(in_turn)

    def _run_concurrently(self, request: _Request, work: Job) -> None:
        if len(self._slow) >= MAX_SLOW_REQUESTS:
            raise ServiceError(StatusCodes.BadResourceUnavailable)
        self._slow.add(task := asyncio.create_task(self._run_or_refuse(request, work)))
        task.add_done_callback(self._slow.discard)

    async def _serve(self, request: _Request) -> None:
        try:
            request.ticket.check()
            session = await self._session_of(request)  # it may have ended while the request waited
            if request.name == "Publish":
                await self._publish(session, request)
            elif request.name:
                await self._reply_in_parts(request, _SERVICES[request.name](session, request.body))
            else:
                await self._delegate(request)
        finally:
            self._cancellable.discard(request.ticket)

    async def _publish(self, session: Session, request: _Request) -> None:
        body, header, subscriptions = request.body, request.header, session.subscriptions
        acknowledgements = body.each(ua.SubscriptionAcknowledgement, body.count())
        results = [subscriptions.acknowledge(each) async for each in acknowledgements]
        request.ticket.check()
        self._cancellable.discard(request.ticket)  # from here on, the publisher has it
        await subscriptions.publish(
            PublishRequest(
                header.RequestHandle,
                request.arrived + (header.TimeoutHint / 1000 or math.inf),
                results,
                self.largest_answer,
                partial(self.send_response, header.RequestHandle, request.sequence),
                lambda: not self._transport.is_closing(),
            )
        )

    async def _delegate(self, request: _Request) -> None:
        handle: Callable[..., Awaitable[None]] = self._process_message
        await handle(request.kind, request.header, request.sequence, request.body)

    def _reply(self, request: _Request, response: object) -> None:
        self.send_response(request.header.RequestHandle, request.sequence, response)

    async def _reply_in_parts(self, request: _Request, parts: Parts) -> None:
        kind = node_id(getattr(ObjectIds, f"{request.name}Response_Encoding_DefaultBinary"))
        header = ua.ResponseHeader(RequestHandle=request.header.RequestHandle)
        message, large = bytearray(nodeid_to_binary(kind) + struct_to_binary(header)), False
        largest = self.largest_answer
        async with AsyncExitStack() as room:
            async for part in parts:
                request.ticket.check()
                message += part
                if len(message) > largest:
                    raise ServiceError(StatusCodes.BadResponseTooLarge)
                if len(message) > SMALL_BYTES and self._transport.is_closing():
                    return
                if len(message) > LARGE_ANSWER and not large:
                    large = True
                    await room.enter_async_context(self._core.large_answers)
            request.ticket.check()
            self._send(message, request.sequence)

    def _timing(self, session: Session, header: ua.RequestHeader) -> Callable[[], RequestAge]:
        arrived = self.arrived
        sent = arrived - session.lag.measure(header.Timestamp.timestamp(), arrived)

        def now() -> RequestAge:
            age = math.inf if self._transport.is_closing() else time.monotonic() - sent
            return RequestAge(age, header.TimeoutHint / 1000 or None, arrived)

        return now

    def _command(
        self, session: Session, request: _Request, timing: Callable[[], RequestAge]
    ) -> None:
        body = request.body
        command = CommandRequest(request.name == "Write", session.caller, timing, body.count())
        if not command.count:
            raise ServiceError(StatusCodes.BadNothingToDo)
        if len(body) <= SMALL_BYTES:
            command.operations = [
                body.quick(command.kind, SMALL_BYTES) for _ in range(command.count)
            ]
            # ConditionRefresh or ResendData must not overtake the request that makes its items.
            queue = self._requests if command.about_subscriptions else self._commands
            if not queue:
                command.submit(range(command.count), timing())
                self._answer_later(request, command)
                return
            self._to_gate.send_stops_ahead(command, command.operations)
        else:
            queue = self._commands

        async def submit() -> None:
            await self._to_gate.submit_in_slices(command, body)
            self._answer_later(request, command)

        self._queue(queue, request, submit)

    def _answer_later(self, request: _Request, command: CommandRequest) -> None:
        async def parts() -> Parts:
            yield array_head(command.count)
            async for result in command.results():
                yield struct_to_binary(result)
            yield NO_DIAGNOSTICS

        async def reply() -> None:
            await command.forget_operations()
            async with self._server_calls if command.calls_the_server else nullcontext():
                await self._reply_in_parts(request, parts())

        self.unanswered.add(task := asyncio.create_task(self._run_or_refuse(request, reply)))
        task.add_done_callback(self.unanswered.discard)

    async def _admit(self) -> Channel:
        policy = self._connection.security_policy
        secure = policy.Mode != ua.MessageSecurityMode.None_
        channel = Channel(policy.URI, policy.Mode, policy.peer_certificate if secure else None)
        await self._core.authenticator.check_channel(self.host, channel)
        return channel

    async def _create(self, request: _Request) -> None:
        channel = await self._admit()
        await pause()
        if self.session:
            await self.session.close_session(delete_subs=False)
        # A channel without security has no certificate, but clients need one to encrypt passwords.
        self._connection.security_policy.host_certificate = self._core.authenticator.certificate
        await self._delegate(request)
        assert self.session
        self.session.processor, self.session.channel = self, channel
        self.session.lag.measure(request.header.Timestamp.timestamp(), request.arrived)

    async def _activate(self, request: _Request) -> None:
        await pause()
        params = request.body.quick(ua.ActivateSessionParameters)
        channel = await self._admit()
        await pause()
        session = self._claim(request, channel, params)
        nonce, authenticator = session.nonce or b"", self._core.authenticator
        user = await authenticator.log_in(self.host, channel, params.UserIdentityToken, nonce)
        # The login took time, in which the session may have ended, or been activated by another.
        if self._claim(request, channel, params).nonce != nonce or self._transport.is_closing():
            raise ServiceError(StatusCodes.BadNonceInvalid)
        moves = session.processor is not self
        if moves and user != session.user_name:
            raise ServiceError(StatusCodes.BadIdentityChangeNotSupported)
        evicted = self._core.session_to_evict(session, user)
        result = session.activate_session(params, None)
        session.set_user(user, self.host)
        if moves:
            if session.processor:
                # Whatever is still on its way over the old connection is stale.
                session.processor.disconnect()
            self.session, session.processor = session, self
            session.caller.connected()
            session.subscriptions.reconnected()
        if evicted:
            await evicted.close_session(delete_subs=False)
        self._reply(request, ua.ActivateSessionResponse(Parameters=result))

    def _claim(
        self, request: _Request, channel: Channel, params: ua.ActivateSessionParameters
    ) -> Session:
        """The session that this connection asks to activate, if it may."""
        session = self._core.lookup_external_session(request.header.AuthenticationToken)
        if not isinstance(session, Session) or self.session not in (None, session):
            raise ServiceError(StatusCodes.BadSessionIdInvalid)
        if session.channel != channel or not (session.is_activated() or self.session):
            raise ServiceError(StatusCodes.BadSecurityChecksFailed)
        signed = self._core.authenticator.certificate + (session.nonce or b"")
        verify: Callable[..., None] = (
            self._connection.security_policy.asymmetric_cryptography.verify
        )
        try:
            verify(signed, params.ClientSignature.Signature or b"")
        except InvalidSignature:
            raise ServiceError(StatusCodes.BadApplicationSignatureInvalid) from None
        return session

    async def _session_watchdog_loop(self) -> None:
        """Not needed: a session times itself out, and a connection without one is closed."""

    async def close(self) -> None:
        """The connection has gone. An active session waits for its client until it times out."""
        for task in self._slow:
            task.cancel()
        # What arrived before is still served, since it may be a Stop or a CloseSession.
        await self._commands.finish()
        await self._requests.finish()
        await self.sender.queue.finish()
        if self._slow:
            await asyncio.wait(self._slow)
        if self.session and not self.session.is_activated():
            await self.session.close_session()
        if self.session and self.session.processor is self:
            self.session.processor = None
