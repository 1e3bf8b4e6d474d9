"""A file's contents as one short text."""

import hashlib
from pathlib import Path

from moireplate.core.files import reading


def file_digest(path: Path) -> str:
    with reading(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
