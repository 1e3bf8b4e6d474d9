"""The recipes of results from moireplate 0.1.0, which stored their parameters and no digest.

Each of those holds the parameters of every stage that led to it, so its recipe can be put together.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from moireplate.core.digests import file_digest
from moireplate.core.errors import MoireplateError
from moireplate.io.catalogue import load_substrate
from moireplate.io.results import hdf5

Digest = Callable[[Mapping[str, object], Iterable[str]], str]

_ROWS = ("force_constants", "reach", "force_constants_revision")


def recipe_from_parameters(result: hdf5.Contents, digest: Digest) -> str | None:
    """None for what is cheap to make again, such as a figure's data."""
    stored, provenance = result.provenance.parameters, result.provenance

    def stage(keys: Iterable[str], *sources: str) -> str:
        return digest({key: stored[key] for key in keys}, sources)

    folder = next(f for f in result.path.parents if f.name not in ("chunks", "ground_state"))
    case = {"case": f"{provenance.potential}/{provenance.substrate}/{folder.name}"}
    with suppress(KeyError):
        if "cell" in stored:
            rigid = digest(case | {"cell": stored["cell"]}, ())
        else:
            start = {"frame": stored["start"]["frame"], "height": stored["height"]}
            file = Path(stored["start"]["file"])
            if not _started_from(folder / "rigid.h5", file, start["frame"]):
                return None
            rigid = digest(case | start, [file_digest(file)])
        if result.kind == "rigid":
            return rigid
        state = stage(("model", "relax", "relax_revision"), rigid)
        if "ground_state" in stored:
            state = stage(("ground_state",), state)
        match result.kind:
            case "relaxed":
                return state
            case "projection":
                return stage(("families", "project_revision"), state)
            case "diffraction":
                projection = stage(("families", "project_revision"), state)
                return digest({"diffraction_revision": 1}, [state, projection])
            case "springs":
                return digest({"plates_revision": 1}, [state])
            case "rows" | "force_constants":
                return stage(_ROWS, state)
            case "gamma_modes":
                return stage(("modes", "modes_revision"), stage(_ROWS, state))
    return None


@cache
def _started_from(rigid: Path, file: Path, frame: int) -> bool:
    """Whether the user's file still gives the atoms that the case started from."""
    from moireplate.api.given import start_from_file  # Slow to import, and often not needed.

    with suppress(MoireplateError):
        then = hdf5.read(rigid, "rigid")
        walls = load_substrate(then.provenance.substrate)
        now, positions = start_from_file(file, frame, walls), then["positions"]
        is_same = positions.shape == now.positions.shape and np.allclose(
            positions, now.positions, rtol=0, atol=1e-8
        )
        # One that has a recipe is younger than the results beside it.
        return then.recipe is None and is_same
    return False
