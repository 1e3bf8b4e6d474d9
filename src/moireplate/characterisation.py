"""A potential's bond length, reach and elastic constants, for a file that leaves them out."""

import json
import logging
import math
import pickle
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from moireplate.cell import Moire, build_cell
from moireplate.engine.probe import potential_version, require_potential
from moireplate.errors import MoireplateError
from moireplate.plate import ElasticConstants
from moireplate.potential import Potential
from moireplate.storage.cache import cached
from moireplate.substrate import FREE
from moireplate.vibrations.elasticity import monolayer_of, relaxed_bond_length
from moireplate.vibrations.rows import measure_rows
from moireplate.vibrations.settings import RowSettings

log = logging.getLogger(__name__)

_REVISION = 1
#: In Å: the patch in which the reach is looked for.
_WIDEST = 22.0
#: In eV/Å²: all force constants beyond the reach add up to less than this.
_NEGLIGIBLE = 2e-6


def characterised(potential: Potential, missing: Iterable[str]) -> Potential:
    """Computed in a child process, since one that goes on to launch jobs must not start MPI."""

    def in_a_child() -> dict[str, Any]:
        require_potential(potential)
        log.info(
            "Computing the bond length, reach and elastic constants of %s, once.", potential.name
        )
        code = f"from {__name__} import serve; serve()"
        child = subprocess.run(
            [sys.executable, "-c", code], input=pickle.dumps(potential), capture_output=True
        )
        if child.returncode != 0:
            reason = (child.stderr.decode(errors="replace").strip().splitlines() or ["no message"])[
                -1
            ]
            raise MoireplateError(
                f"The constants of {potential.name} could not be computed.", reason
            )
        return dict(json.loads(child.stdout.splitlines()[-1]))

    found = cached("constants", [potential_version(potential), _REVISION], in_a_child)
    found["elastic"] = ElasticConstants(*found["elastic"].tolist())
    return replace(potential, **{key: found[key] for key in missing})


def reach_of(potential: Potential) -> float:
    """From the rows of one atom in each layer of a bilayer, a little out of its symmetry."""
    atoms = build_cell(Moire(1), potential.bond_length)
    atoms.rattle(0.01, seed=0)
    wide = replace(potential, reach=_WIDEST)
    rows = measure_rows(atoms, wide, FREE, np.array([0, len(atoms) - 1]), RowSettings(step=1e-3))
    distances, sizes = (
        np.linalg.norm(rows.vectors(atoms), axis=1),
        np.abs(rows.values).max(axis=(1, 2)),
    )
    order = np.argsort(-distances)
    furthest = float(distances[order][np.argmax(np.cumsum(sizes[order]) / 2 > _NEGLIGIBLE)])
    if furthest > _WIDEST - 1:
        raise MoireplateError(
            f"Its force constants reach beyond {_WIDEST - 1:g} Å.", "Give reach in its file."
        )
    return math.ceil(2 * furthest) / 2


def serve() -> None:
    potential = pickle.load(sys.stdin.buffer)
    try:
        potential = replace(potential, bond_length=relaxed_bond_length(potential))
        potential = replace(potential, reach=reach_of(potential))
        bond_length, elastic = monolayer_of(potential)
    except MoireplateError as error:
        sys.exit(str(error))
    # Rounded, so that another machine's last digits rerun nothing.
    rounded = [float(f"{value:.5g}") for value in vars(elastic).values()]
    print(
        json.dumps(
            {"bond_length": round(bond_length, 5), "reach": potential.reach, "elastic": rounded}
        )
    )
