"""Reading text as people save it, writing a file whole or not at all, and the user's cache."""

import copy
import errno
import glob
import hashlib
import json
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from io import BufferedReader
from pathlib import Path
from typing import Any

import yaml
from charset_normalizer import from_bytes

from moireplate.core.errors import MoireplateError
from moireplate.resources import cache_folder

STDOUT, STDERR = 1, 2
_ABANDONED_SECONDS = 60


@contextmanager
def reading(path: Path) -> Iterator[BufferedReader]:
    """Open a file, and explain any failure of the file system within the block."""
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise MoireplateError(
            f"{path} cannot be read: {error.strerror}.", "Check its name and permissions."
        ) from error


def file_digest(path: Path) -> str:
    """Return the SHA-256 of a file's contents, in hexadecimal."""
    with reading(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Explain a failure of the file system within the block, as one to write `path`."""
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


def is_open_as(path: Path, descriptor: int) -> bool:
    """Tell whether a file descriptor leads to this file, as 1 does to /dev/stdout."""
    try:
        return os.path.samestat(path.stat(), os.fstat(descriptor))
    except OSError:
        return False


def is_stream(path: Path) -> bool:
    """Tell whether the path is a pipe, a device or our own output, which cannot be replaced."""
    is_special = path.exists() and not (path.is_file() or path.is_dir())
    return is_special or is_open_as(path, STDOUT) or is_open_as(path, STDERR)


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a temporary path, whose content goes to `path` once the block has succeeded.

    A symbolic link is followed, an existing file keeps its mode, and a stream is written to.
    """
    with writing(path), _streamed(path) if is_stream(path) else _replaced(path) as partial:
        yield partial


@contextmanager
def _streamed(path: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield (partial := Path(folder, "partial"))
        # To append keeps what a shell's >> has left in the file behind /dev/stdout.
        with partial.open("rb") as written, path.open("ab") as stream:
            shutil.copyfileobj(written, stream)


@contextmanager
def _replaced(given: Path) -> Iterator[Path]:
    path = Path(os.path.realpath(given))
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    path.parent.mkdir(parents=True, exist_ok=True)
    _remove_abandoned(path)
    try:
        with suppress(FileNotFoundError):
            # If the file is private, so is its new content while that is written.
            partial.touch(path.stat().st_mode & 0o777 | 0o600)
        yield partial
        with partial.open("rb") as written:
            os.fsync(written.fileno())
        # A new file has no group and mode to keep, and some file systems have none.
        with suppress(OSError):
            shutil.copymode(path, partial)
            os.chown(partial, -1, path.stat().st_gid)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _remove_abandoned(path: Path) -> None:
    """Delete what killed writers left. A recent file may belong to a writer that still runs."""
    for partial in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
        with suppress(OSError):
            if time.time() - partial.stat().st_mtime > _ABANDONED_SECONDS:
                partial.unlink()


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32 with its mark, or Windows-1252, with lines ending in \\n."""
    # With no sample to judge by, the first encoding that fits wins. Judging by language misreads
    # tables of numbers with one ° or Å. Latin-1 fits any bytes, so there is always a match.
    encodings = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
    text = str(
        from_bytes(
            data, steps=1, chunk_size=0, cp_isolation=encodings, preemptive_behaviour=False
        ).best()
    )
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")


def read_text(path: Path) -> str:
    return decode(read_bytes(path))


def read_bytes(path: Path, most: int = -1) -> bytes:
    with reading(path) as file:
        return file.read(most)


class _TextLoader(yaml.BaseLoader):
    """This leaves every value as text, so that `N`, `no` and `1e-3` mean what the schema says."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"the key {key.value!r} is given twice", problem_mark=key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def read_yaml(path: Path) -> Any:
    """Return a file's values as text, or None if it holds nothing but blanks and comments."""
    return parse_yaml(read_text(path), str(path))


@lru_cache(maxsize=256)
def _parsed(text: str) -> Any:
    """To choose a default potential, every one's file is read several times."""
    return yaml.load(text.expandtabs(4), _TextLoader)


def parse_yaml(text: str, source: str) -> Any:
    try:
        return copy.deepcopy(_parsed(text))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        raise MoireplateError(
            f"{source} is not valid YAML{line}: {getattr(error, 'problem', 'it is not text')}.",
            "Mend that line. Text that starts with * or holds a colon needs quotes.",
        ) from error


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


def cached(
    name: str, key: Sequence[object], compute: Callable[[], Mapping[str, object]]
) -> dict[str, Any]:
    """Return the named numbers and arrays that `compute` gives, from the cache if it has them.

    A file holds a checksum of its key and values, so a damaged or unreadable one only costs time.
    """
    import numpy as np  # The command catches Ctrl-C only once this module is imported.

    path = cache_folder() / "potentials" / f"{name}-{_digest([name, key])}.json"
    try:
        checksum, values = json.loads(path.read_bytes())
        is_whole = checksum == _digest([key, values])
    except (OSError, ValueError, TypeError):
        is_whole = False
    if not is_whole:
        values = {item: np.asarray(value).tolist() for item, value in compute().items()}
        with suppress(MoireplateError), whole_file(path) as partial:
            partial.write_text(json.dumps([_digest([key, values]), values]))
    return {item: np.array(v) if isinstance(v, list) else v for item, v in values.items()}
