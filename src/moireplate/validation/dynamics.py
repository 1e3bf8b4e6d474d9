"""The paper's phonons and plate frequencies, all in GHz."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from moireplate.basis import IN_PLANE
from moireplate.cell import Moire
from moireplate.constants import BOND_LENGTH, Floats
from moireplate.plate import ElasticConstants, Springs, double_plate
from moireplate.validation.claims import Claim, numbers_claim
from moireplate.vibrations.bands import Bands
from moireplate.vibrations.gamma import GammaModes
from moireplate.vibrations.plate_models import group_members

_PINNING = "shear modes come from the lattice's very weak pinning, and depend on numerical detail"
_SOFT = "modes this soft move by several GHz when a force constant moves by 1e-5 eV/Å²"
_GROUPS = ((6, 11), (12, 17), (18, 23), (24, 35))
_EDGES = {
    "free/2.2811": ((120, 203), (423, 443), (587, 620), (976, 1068)),
    "hBN/2.2811": ((1106, 1113), (1184, 1192), (1255, 1271), (1485, 1544)),
    "hBN/1.1213": ((1061, 1080), (1086, 1095), (1099, 1108), (1114, 1135)),
}
#: Shear; the first in-plane group; mode 5 and its weights in the top and the bottom layer.
_OTHERS: dict[str, Any] = {
    "free/2.2811": (22.63, (2421, 2423), None),
    "hBN/2.2811": (24.54, (2402, 2422), (1104, 0.772, 0.23)),
    "free/1.1213": (31.1, (1199,), None),
    "hBN/1.1213": (32, (1190,), (1031, 0.743, 0.257)),
}
CASES = tuple(_OTHERS)


def _title(case: str) -> str:
    substrate, angle = case.split("/")
    return f"{float(angle):.2f}°, {substrate}"


def gamma_claims(case: str, modes: GammaModes) -> Iterator[Claim]:
    title, frequencies, is_free = _title(case), modes.frequencies, case.startswith("free")
    shear, in_plane, fifth = _OTHERS[case]
    within: float | str = 2 if is_free else "0.5%"
    yield numbers_claim(
        f"{title}: shear", [shear], frequencies[modes.names.index("shear")], 1, _PINNING
    )
    if case in _EDGES:
        for (first, last), edges in zip(_GROUPS, _EDGES[case], strict=True):
            ours = frequencies[[first - 1, last - 1]]
            yield numbers_claim(
                f"{title}: modes {first} and {last}",
                edges,
                ours,
                within,
                _SOFT,
            )
    else:
        for (first, last), mean in zip(_GROUPS, (42, 81, 173, 251), strict=True):
            ours = frequencies[first - 1 : last].mean()
            note = " (ours include both shear modes)" if first == 6 else ""
            yield numbers_claim(
                f"{title}: mean of modes {first} to {last}{note}", [mean], ours, within, _SOFT
            )
    members = group_members("T1", 6, frequencies, modes.names)
    group = frequencies[members]
    yield numbers_claim(
        f"{title}: first in-plane group, our modes {members[0] + 1} to {members[-1] + 1}",
        in_plane,
        group[[0, -1]] if len(in_plane) > 1 else group.mean(),
        within,
        "the paper's own value on hBN is 1190, and the substrate does not act in the plane"
        if is_free
        else "the paper's mode numbers are ours, and 2402 looks like a misprint of 2420",
    )
    if fifth:
        yield numbers_claim(f"{title}: mode 5", fifth[:1], frequencies[4], within)
        yield numbers_claim(
            f"{title}: its weight in the top and the bottom layer",
            fifth[1:],
            modes.weights[4, ::-1].sum(axis=1),
            0.01,
            "not explained. The frequency agrees, and our split is near the double plate's",
        )


def dos_claim(case: str, bands: Bands) -> Claim:
    grid, dos = bands.dos_frequencies, bands.dos
    if not case.startswith("free"):
        return numbers_claim(f"{_title(case)}: peak of the DOS", [1100], grid[dos.argmax()], "2%")
    part = dos[(grid > 300) & (grid < 2000)]
    spread = float(part.std() / part.mean())
    return Claim(
        f"{_title(case)}: DOS from 300 up to 2000", "even", f"varies by {spread:.0%}", spread < 0.15
    )


def _wavenumbers(index: int, numbers: Sequence[int]) -> Floats:
    return 4 * np.pi * np.sqrt(np.array(numbers) / 3) / Moire(index).length(BOND_LENGTH)


def plate_claims(
    stated: Mapping[str, ElasticConstants], springs: Mapping[int, Springs]
) -> Iterator[Claim]:
    """With the paper's constants and bond. `springs` are ours on hBN, by the cell's index."""
    row: Sequence[float]
    in_plane: dict[str, tuple[Sequence[float], str]] = {
        "airebo_drip": (
            [2157.16, 3736.31, 3834.99, 4314.32],
            "the paper's L1 and T3 are swapped, and its row needs ν = 0.3672",
        ),
        "hnn": (
            [2436.77, 3962.62, 4220.61, 4873.54],
            "the paper's row needs ν = 0.2437, which is the ν that we compute",
        ),
    }
    for name, (row, reason) in in_plane.items():
        ours = [
            stated[name].frequency(f[0], g)
            for f, g in zip(IN_PLANE, _wavenumbers(14, (1, 1, 3, 4)), strict=True)
        ]
        yield numbers_claim(f"T1, L1, T3, T4 of {name} at 2.28°", row, ours, "0.1%", reason)
    hnn, bending = stated["hnn"], (1, 3, 4, 7)
    for name, index, row in (
        ("airebo_drip", 14, [111.59, 334.78, 446.37, 777.5]),
        ("hnn", 14, [112, 336.01, 448.01, 780.36]),
        ("hnn", 29, [34, 104, 139, 243]),
    ):
        found = stated[name].frequency("Z", _wavenumbers(index, bending))
        needed = stated[name].bending_rigidity * (row[2] / found[2]) ** 2
        subject = f"Z1, Z3, Z4, Z7 of {name} at {Moire(index).twist_angle:.2f}°"
        yield numbers_claim(
            subject,
            row,
            found,
            "0.1%",
            f"the paper's row needs D = {needed:.2f} eV, not the one it states",
        )
    yield numbers_claim(
        "T1 of hnn at 1.12°",
        [1197.92],
        hnn.frequency("T", _wavenumbers(29, [1])),
        "0.1%",
        in_plane["hnn"][1],
    )
    reason = "the paper's rows need D ≈ 2.1 eV and the free cell's k_int"
    for index, numbers, row in (
        (14, (0, *bending), [1073.7, 1083.28, 1157.08, 1217.99, 1425.6]),
        (29, bending, [1074.2, 1078, 1082, 1100]),
    ):
        lower = [double_plate(hnn, springs[index], g)[0][0] for g in _wavenumbers(index, numbers)]
        families = ", ".join(f"Z{number}" for number in numbers)
        subject = f"Double plate on hBN at {Moire(index).twist_angle:.2f}°: {families}"
        yield numbers_claim(subject, row, lower, "0.5%", reason)
    vector = double_plate(hnn, springs[14], 0.0)[1][0]
    yield numbers_claim(
        "Its vector at 2.28° (top, bottom)",
        [0.885, 0.458],
        vector,
        0.005,
        "the paper's nearly follows from the free cell's k_int",
    )
