"""Replacing a file so that a power cut leaves its old content or its new, never a part."""

import contextlib
import errno
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO

# Some network and container file systems give these errors for the fsync of a folder.
_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF)


def replace_file(path: Path, data: bytes, mode: int = 0o666, *, draft_suffix: str = ".new") -> None:
    """It blocks, so call it on a thread while drives are polled."""
    with replacing(path, mode, draft_suffix=draft_suffix) as file:
        file.write(data)


@contextlib.contextmanager
def replacing(path: Path, mode: int = 0o666, *, draft_suffix: str = ".new") -> Iterator[IO[bytes]]:
    """The same, for content that is written in parts."""
    draft = path.with_suffix(draft_suffix)
    try:
        with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except BaseException:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise
    sync_folder(path.parent)


def keep_same(path: Path, data: bytes, mode: int = 0o666, *, draft_suffix: str = ".new") -> None:
    """Replace the file unless it holds this already."""
    with contextlib.suppress(OSError):
        if path.read_bytes() == data:
            return
    replace_file(path, data, mode, draft_suffix=draft_suffix)


def is_bad_sector(error: OSError) -> bool:
    return error.errno in (errno.EIO, errno.EBADMSG)


def sync_folder(folder: Path) -> None:
    """Until the folder is synced, a power cut can undo a rename in it."""
    try:
        handle = os.open(folder, os.O_RDONLY)
    except PermissionError:  # Windows opens no folder
        return
    try:
        os.fsync(handle)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise
    finally:
        os.close(handle)


def set_aside(path: Path) -> Path:
    """Rename a damaged file. It replaces the one set aside before, so they can't fill the disk."""
    return path.replace(path.with_suffix(".damaged"))


def try_each(action: Callable[[Path], None], paths: Iterable[Path]) -> None:
    for path in paths:
        with contextlib.suppress(OSError):
            action(path)
