"""A file's contents as one short text."""

import hashlib
from pathlib import Path

from moireplate.core.errors import MoireplateError


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise MoireplateError(
            f"{path} cannot be read: {error.strerror}.", "Check its name and permissions."
        ) from error
