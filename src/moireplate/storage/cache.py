"""Small computed results, kept in the user's cache."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from moireplate.errors import MoireplateError
from moireplate.resources import cache_folder
from moireplate.storage.atomic import whole_file


def cached(
    name: str, key: Sequence[Any], compute: Callable[[], Mapping[str, Any]]
) -> dict[str, Any]:
    """Numbers and arrays by name. A cache that cannot be read or written only costs time."""
    digest = hashlib.sha256(json.dumps(key).encode()).hexdigest()[:16]
    path = cache_folder() / "potentials" / f"{name}-{digest}.json"
    try:
        values = json.loads(path.read_bytes())
    except (OSError, ValueError):
        values = {item: np.asarray(value).tolist() for item, value in compute().items()}
        with suppress(MoireplateError), whole_file(path) as partial:
            partial.write_text(json.dumps(values))
    return {item: np.array(v) if isinstance(v, list) else v for item, v in values.items()}
