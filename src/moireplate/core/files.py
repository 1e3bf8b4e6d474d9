"""Reading a file, and writing one whole or not at all."""

import errno
import glob
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedReader
from pathlib import Path

from moireplate.core.errors import MoireplateError

_ABANDONED_SECONDS = 60


@contextmanager
def reading(path: Path) -> Iterator[BufferedReader]:
    """The open file. A failure of the file system within the block is explained."""
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise MoireplateError(
            f"{path} cannot be read: {error.strerror}.", "Check its name and permissions."
        ) from error


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Explains a failure of the file system within the block, as one to write `path`."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        raise MoireplateError(
            f"{path} could not be written: {os.strerror(error.errno) if error.errno else error}.",
            "Free some space, or raise the quota, and run the same command again."
            if full
            else "Check the folder's name and permissions.",
        ) from error


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yields a temporary path, whose file replaces `path` once the block has succeeded."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(path)
        try:
            yield partial
            with partial.open("rb") as written:
                os.fsync(written.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def _remove_abandoned(path: Path) -> None:
    """What killed writers left. A recent one may belong to a writer that still runs."""
    for partial in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
        with suppress(OSError):
            if time.time() - partial.stat().st_mtime > _ABANDONED_SECONDS:
                partial.unlink()
