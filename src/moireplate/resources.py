"""Where the workflow's files and the user's cache are."""

import os
from pathlib import Path

from platformdirs import user_cache_path


def workflow_root() -> Path:
    """The folder that holds the Snakefile, the schemas and the shipped potentials."""
    package = Path(__file__).resolve().parent
    installed = package / "_workflow"
    return installed if installed.is_dir() else package.parents[1]


def cache_folder() -> Path:
    """Where fetched and computed data is kept for this user. It may not exist yet."""
    own = os.environ.get("MOIREPLATE_CACHE")
    return Path(own).expanduser().resolve() if own else user_cache_path("moireplate")


def shipped(name: str) -> Path:
    """A file for a message to point at, such as "docs/potentials.md", wherever it is installed."""
    return workflow_root() / name
