"""The single and the double plate, beside the atomistic groups of modes."""

from collections.abc import Mapping, Sequence

import numpy as np
from ase import Atoms

from moireplate.cell import area_of, reciprocal_vectors
from moireplate.constants import CARBON_MASS, Floats, Integers
from moireplate.plate import ElasticConstants, Springs, double_plate

#: Each group's family number, and the count of its modes in the lower branch.
GROUPS = {
    "Z0": (0, 1),
    **{"Z1": (1, 6), "Z3": (3, 6), "Z4": (4, 6), "Z7": (7, 12)},
    **{"T1": (1, 6), "L1": (1, 6), "T3": (3, 6), "T4": (4, 6)},
}


def model_rows(
    atoms: Atoms,
    springs: Springs,
    constants: Mapping[str, ElasticConstants],
    modes: tuple[Floats, Sequence[str]] | None,
) -> list[dict[str, object]]:
    """A row for each set of constants and each group. `modes` are Γ's frequencies and names."""
    mass = CARBON_MASS * len(atoms) / 2 / area_of(atoms)
    unit = float(np.linalg.norm(reciprocal_vectors(atoms.cell.array)[0]))
    rows = []
    for source, elastic in constants.items():
        for group, (number, size) in GROUPS.items():
            wavenumber = unit * np.sqrt(number)
            row: dict[str, object] = {"constants": source, **vars(elastic), "family": group}
            row["single_plate_GHz"] = elastic.frequency(group[0], wavenumber, mass)
            if group[0] == "Z":
                branches = zip(
                    ("lower", "upper"),
                    *double_plate(elastic, springs, wavenumber, mass),
                    strict=True,
                )
                for branch, frequency, (top, bottom) in branches:
                    row |= {
                        f"{branch}_GHz": frequency,
                        f"{branch}_top": top,
                        f"{branch}_bottom": bottom,
                    }
            rows.append(row | (_atomistic(group, size, *modes) if modes else {}))
    return rows


def group_members(group: str, size: int, frequencies: Floats, names: Sequence[str]) -> Integers:
    """The modes, mostly of this family, in which the layers move together.

    For bending those are the lowest. In the plane they are the most nearly degenerate, since
    stacking splits only those in which the layers slide.
    """
    named = np.flatnonzero(np.array(names) == ("bounce" if group == "Z0" else group))
    if group[0] == "Z" or len(named) <= size:
        return named[:size]
    runs = np.lib.stride_tricks.sliding_window_view(named, size)
    return runs[np.ptp(frequencies[runs], axis=1).argmin()]


def _atomistic(
    group: str, size: int, frequencies: Floats, names: Sequence[str]
) -> dict[str, object]:
    members = group_members(group, size, frequencies, names)
    if len(members) == 0:
        return {}
    return {
        "atomistic_modes": " ".join(str(member + 1) for member in members),
        "atomistic_min_GHz": frequencies[members].min(),
        "atomistic_mean_GHz": frequencies[members].mean(),
        "atomistic_max_GHz": frequencies[members].max(),
    }
