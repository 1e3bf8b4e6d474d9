"""Opening a result."""

import os

from moireplate.api.arguments import path_of
from moireplate.io.results.any_result import Result, read_result


def load(path: str | os.PathLike[str]) -> Result:
    """Any HDF5 result: `result["frequencies"]`, `result.atoms`, `.units` and `.provenance`."""
    result = read_result(path_of(path, "a file's path"))
    if result.atoms is not None:
        result.atoms.info = {key: result.provenance[key] for key in ("potential", "substrate")}
        if "stack/name" in result:
            result.atoms.info["stack"] = result["stack/name"]
    return result
