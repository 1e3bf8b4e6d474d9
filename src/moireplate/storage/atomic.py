"""Writing a file whole or not at all."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from moireplate.errors import MoireplateError


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yields a temporary path, whose file replaces `path` once the block has succeeded."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with partial.open("rb") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        raise MoireplateError(
            f"{path} could not be written: {os.strerror(error.errno) if error.errno else error}.",
            "Free some space, or raise the quota, and run the same command again."
            if full
            else "Check the folder's name and permissions.",
        ) from error
    finally:
        if partial.parent.is_dir():
            partial.unlink(missing_ok=True)
