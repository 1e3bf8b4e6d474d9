"""Text files as editors and spreadsheets really save them."""

import codecs
from pathlib import Path
from typing import Any

import yaml

from moireplate.errors import MoireplateError


def decode(data: bytes) -> str:
    """UTF-8 or UTF-16, with any byte-order mark, or else Windows-1252. Lines end in \\n."""
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")


def read_text(path: Path) -> str:
    return decode(read_bytes(path))


def read_bytes(path: Path, most: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise MoireplateError(
            f"{path} cannot be read: {error.strerror}.", "Check its name and permissions."
        ) from error


class _TextLoader(yaml.BaseLoader):
    """Leaves every value as text, so that `N`, `no` and `1e-3` mean what the schema says."""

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
    try:
        return yaml.load(read_text(path).expandtabs(4), _TextLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        raise MoireplateError(
            f"{path} is not valid YAML{line}: {getattr(error, 'problem', 'it is not text')}.",
            "Mend that line. Text that starts with * or holds a colon needs quotes.",
        ) from error
