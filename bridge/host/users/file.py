"""The users file: names, roles and hashed passwords."""

import asyncio
import logging
import re
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, Field, PlainSerializer, ValidationError

from bridge.host.errors import CannotRun
from bridge.host.storage.files import is_bad_sector, replace_file
from bridge.host.storage.state_file import Header, first_error, read_versioned
from bridge.model.areas import Area
from bridge.model.settings import RoleName

log = logging.getLogger(__name__)

VERSION = 2  # adds a user's areas
NAME = re.compile(r"[^\W_][\w.@-]{0,63}")
# In each period, the event loop waits no longer than this in all for checks of the file.
_PATIENCE_SECONDS, _PERIOD_SECONDS = 0.02, 0.25
_LOGIN_SECONDS = 1.0


class User(BaseModel, frozen=True):
    role: Annotated[RoleName, PlainSerializer(str)]
    password_hash: str = Field(repr=False)
    areas: tuple[Area, ...] | None = None  # None is the whole plant


class _Stored(Header):
    users: dict[str, User]


class _Damaged(CannotRun):
    pass


class UsersFile:
    """It is no StateFile, because a backup copy could let in a user who has been removed."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def read(self) -> dict[str, User]:
        try:
            data = read_versioned(self.path, VERSION, "set another bridge.users_file")
            return _Stored.model_validate_json(data).users
        except FileNotFoundError:
            return {}
        except OSError as error:
            kind, cause = _Damaged if is_bad_sector(error) else CannotRun, error.strerror
        except ValidationError as error:
            kind, cause = _Damaged, f"it is damaged ({first_error(error)})"
        raise kind(
            f"Can't read the users in {self.path}: {cause}. Restore it, or move it away and "
            "add them again with `drivebridge user add`."
        )

    def write(self, users: dict[str, User]) -> None:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            # An earlier release would ignore the areas, so it must refuse a file that has some.
            version = VERSION if any(user.areas is not None for user in users.values()) else 1
            text = _Stored(version=version, users=users).model_dump_json(
                indent=1, exclude_none=True
            )
            replace_file(self.path, f"{text}\n".encode(), 0o600)
        except OSError as error:
            raise CannotRun(f"Can't write {self.path}: {error.strerror}.") from None


class CurrentUsers:
    """The users as the file has them now. A file that has gone bad lets nobody in."""

    def __init__(self, file: UsersFile) -> None:
        """Raises CannotRun if the file is of a newer format, or may not be read."""
        self._file = file
        self._thread = ThreadPoolExecutor(1, "users")
        self._checking: Future[None] | None = None
        self._patience = self._period_ends = 0.0
        self._stamp = self._stamp_now()
        self._users = self._read(tolerating=_Damaged)

    def without_waiting(self) -> dict[str, User]:
        """While the disk is slow, the users as last seen: polls and stops must not wait for it."""
        if (began := time.monotonic()) >= self._period_ends:
            self._patience, self._period_ends = _PATIENCE_SECONDS, began + _PERIOD_SECONDS
        if self._checking is None or self._checking.done():
            self._checking = self._thread.submit(self._check_file)
            wait([self._checking], max(self._patience, 0))
            self._patience -= time.monotonic() - began
        return self._users

    async def reread(self) -> dict[str, User]:
        """A login can wait longer for the disk, and the last check may have been hours ago."""
        checking = asyncio.get_running_loop().run_in_executor(self._thread, self._check_file)
        try:
            await asyncio.wait([checking], timeout=_LOGIN_SECONDS)
        finally:
            checking.cancel()
        return self._users

    def _check_file(self) -> None:
        if (stamp := self._stamp_now()) != self._stamp:
            self._users = self._read(tolerating=CannotRun)
            self._stamp = stamp

    def _read(self, tolerating: type[CannotRun]) -> dict[str, User]:
        try:
            return self._file.read()
        except tolerating as error:
            log.error("Nobody can log in. %s", error)
            return {}

    def _stamp_now(self) -> tuple[int, ...]:
        try:
            status = self._file.path.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_ctime_ns, status.st_size
