"""Checking passwords, so slowly after a failure that guessing does not pay."""

import asyncio
import logging
from collections import OrderedDict
from dataclasses import dataclass, field

from bridge.host.audit import AuditLog
from bridge.host.users.file import CurrentUsers, User, UsersFile
from bridge.model.areas import EVERYWHERE, Reach
from bridge.model.commands import Role

log = logging.getLogger(__name__)

_FIRST_DELAY, _LONGEST_DELAY = 0.5, 8.0
_FORGIVEN_AFTER = 600.0
_MOST_WAITING = 16  # from one address
_MOST_ADDRESSES = 1024


@dataclass(slots=True)
class _Source:
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    waiting: int = 0
    delay: float = 0.0
    failed_at: float = 0.0
    next_try: float = 0.0


def _matches(password: str, user: User | None) -> bool:
    from bridge.host.users.passwords import matches  # slow, and most bridges have no users

    return matches(password, user.password_hash if user else None)


class Logins:
    """Delays go by address, not by name: a stranger's guesses must not lock an operator out."""

    def __init__(self, file: UsersFile, audit: AuditLog) -> None:
        self._users = CurrentUsers(file)
        self._audit = audit
        self._sources: OrderedDict[str, _Source] = OrderedDict()
        # One hash at a time leaves a core, and the other threads, to the drives.
        self._hashing = asyncio.Lock()

    @property
    def any(self) -> bool:
        return bool(self._users.without_waiting())

    def role_of(self, name: str) -> Role:
        user = self._users.without_waiting().get(name)
        return user.role if user else Role.NONE

    def reach_of(self, name: str, anonymous: Role) -> Reach:
        user = self._users.without_waiting().get(name)
        areas = user.areas if user else ()
        return EVERYWHERE if areas is None else Reach(areas, anonymous)

    async def log_in(self, name: str, password: str, address: str) -> Role | None:
        source = self._sources.setdefault(address, _Source())
        self._sources.move_to_end(address)
        if len(self._sources) > _MOST_ADDRESSES:
            self._sources.popitem(last=False)
        # A name that is not a user's may be a password, typed into the wrong field.
        known = name if name in self._users.without_waiting() else None
        if source.waiting >= _MOST_WAITING:
            self._audit.login(known, address, "too many at once")
            return None
        source.waiting += 1
        try:
            async with source.lock:
                role = await self._check(source, name, password)
        finally:
            source.waiting -= 1
        self._audit.login(known, address, "refused" if role is None else "accepted")
        if role is None:
            log.warning("A login as %s from %s failed.", known or "an unknown user", address)
        return role

    async def _check(self, source: _Source, name: str, password: str) -> Role | None:
        loop = asyncio.get_running_loop()
        await asyncio.sleep(source.next_try - loop.time())
        user = (await self._users.reread()).get(name)
        async with self._hashing:
            # The delay is set before the check, so that a guesser gains nothing by hanging up.
            delay = source.delay if loop.time() - source.failed_at < _FORGIVEN_AFTER else 0.0
            delay = min(max(2 * delay, _FIRST_DELAY), _LONGEST_DELAY)
            before = source.delay, source.failed_at
            source.delay, source.failed_at, source.next_try = (
                delay,
                loop.time(),
                loop.time() + delay,
            )
            right = await asyncio.to_thread(_matches, password, user)
        if not (right and user):
            await asyncio.sleep(_FIRST_DELAY)
            return None
        # Earlier failures still count, or one valid account would allow guessing at the others.
        (source.delay, source.failed_at), source.next_try = before, 0.0
        return user.role
