"""What the modes at Γ are: their weights on the plate basis, their names, and stability."""

import logging
from dataclasses import dataclass

import numpy as np
from ase import Atoms

from moireplate.core.constants import Floats
from moireplate.core.errors import MoireplateError
from moireplate.forces.elastic import to_frequency
from moireplate.forces.force_constants import ForceConstants
from moireplate.plates.basis import directions, families_up_to, select_families
from moireplate.plates.deformation import deformation_of
from moireplate.structure.geometry import reciprocal_vectors
from moireplate.structure.structure import Structure
from moireplate.vibrations.seeds import breathing
from moireplate.vibrations.settings import ModeRange
from moireplate.vibrations.solver import Solver

log = logging.getLogger(__name__)

#: In GHz. A mode below it makes the state a saddle.
UNSTABLE = -5.0
STABLE = "stable"
RIGID = ("rigid_xy", "rigid_z")
REMAINDER, PHASON = "remainder", "phason (shear)"
#: Beyond the paper's families, the weights go up to these numbers.
_BENDING_FAMILIES, _IN_PLANE_FAMILIES = 64, 7


@dataclass(frozen=True)
class GammaModes:
    structure: Structure
    #: In GHz, ascending.
    frequencies: Floats
    #: (modes, N, 3): displacements times √m, each of unit length.
    eigenvectors: Floats
    #: |Dv − λv| and the estimated error of λ, in eV/Å²/amu.
    residuals: Floats
    errors: Floats
    #: The rigid translations, the families, and the remainder.
    components: list[str]
    #: (modes, layer, component). A mode's weights sum to 1.
    weights: Floats
    #: "translation", "shear", "bounce", "breathing", or the component of most weight.
    names: list[str]

    @property
    def atoms(self) -> Atoms:
        return self.structure.to_atoms()

    @property
    def labels(self) -> list[str]:
        """The names, in which a shear that slides a moiré is "phason (shear)"."""
        stack = self.structure.stack
        labels = with_breathing(self.names, self.structure, self.eigenvectors)
        for number in np.flatnonzero(np.array(labels) == "shear"):
            motion = self.eigenvectors[number, :, :2] / np.sqrt(self.structure.masses)[:, None]
            slides = np.linalg.norm(np.diff(stack.layer_means(motion), axis=0), axis=1)
            if slides.argmax() in stack.moire_interfaces:
                labels[number] = PHASON
        return labels

    @property
    def stability(self) -> str:
        return stability_of(self.frequencies, self.eigenvectors)


def stability_of(frequencies: Floats, vectors: Floats) -> str:
    """The word for a stable state, or else the kind of saddle."""
    unstable = vectors[frequencies < UNSTABLE]
    kinds = {"buckling" if (mode[:, 2] ** 2).sum() > 0.5 else "sliding" for mode in unstable}
    return f"saddle for {' and '.join(sorted(kinds))}" if kinds else STABLE


def gamma_modes(constants: ForceConstants, wanted: ModeRange) -> GammaModes:
    found = Solver(constants, wanted).gamma()
    components, weights = decompose(constants.structure, found.vectors)
    names = [
        _name(constants.structure, *pair, components)
        for pair in zip(found.vectors, weights, strict=True)
    ]
    names = with_breathing(names, constants.structure, found.vectors)
    frequencies = to_frequency(found.eigenvalues)
    modes = GammaModes(constants.structure, frequencies, *found[1:], components, weights, names)
    if modes.stability != STABLE:
        below = ", ".join(f"{f:.1f}" for f in frequencies[frequencies < UNSTABLE][:8])
        log.warning(
            "This state is a %s, not a minimum: it has Γ modes at %s GHz.", modes.stability, below
        )
    return modes


def decompose(structure: Structure, vectors: Floats) -> tuple[list[str], Floats]:
    """The components' names, and the weights (modes, layer, component) of unit vectors.

    The families are those of the lowest interface that has a moiré.
    """
    moire = deformation_of(structure)
    more = families_up_to(_IN_PLANE_FAMILIES, "TL") + families_up_to(_BENDING_FAMILIES, "Z")
    families = [
        f for f in dict.fromkeys([*select_families(), *more]) if moire.resolves(f.orders).all()
    ]
    reciprocal, masses = reciprocal_vectors(moire.cell), structure.masses
    weights = np.zeros((len(vectors), moire.layer_count, len(RIGID) + len(families) + 1))
    for layer, atoms in enumerate(structure.stack.members):
        fields = moire.in_frame(vectors[:, atoms])
        uniform = np.sqrt(masses[atoms] / masses[atoms].sum())
        rigid = (uniform @ fields) ** 2
        weights[:, layer, 0], weights[:, layer, 1] = rigid[:, :2].sum(axis=1), rigid[:, 2]
        flat = fields.reshape(len(vectors), -1)
        for column, family in enumerate(families, start=len(RIGID)):
            wave_vectors = family.orders @ reciprocal
            waves = uniform[:, None] * np.exp(1j * (moire.sites[atoms] @ wave_vectors.T))
            shapes = waves[:, None] * directions(family.polarisation, wave_vectors).T
            both_phases = np.ascontiguousarray(shapes).view(np.float64).reshape(flat.shape[1], -1)
            weights[:, layer, column] = 2 * ((flat @ both_phases) ** 2).sum(axis=1)
        weights[:, layer, -1] = (flat**2).sum(axis=1) - weights[:, layer].sum(axis=1)
    return [*RIGID, *(family.name for family in families), REMAINDER], weights


def _name(structure: Structure, vector: Floats, weights: Floats, components: list[str]) -> str:
    totals: dict[str, float] = {}
    for component, weight in zip(components, weights.sum(axis=0), strict=True):
        # Mirror-image families, such as Z7a and Z7b, mix freely and count as one.
        key = component.rstrip("abcd")
        totals[key] = totals.get(key, 0.0) + weight
    largest = max(totals, key=totals.__getitem__)
    if largest not in RIGID:
        return largest
    masses = structure.masses
    if ((np.sqrt(masses / masses.sum()) @ vector) ** 2).sum() > 1 - 1e-9:
        return "translation"
    if largest == "rigid_xy":
        return "shear"
    lifts = structure.stack.layer_means(vector[:, 2])
    return "breathing" if lifts.min() * lifts.max() < 0 else "bounce"


def with_breathing(names: list[str], structure: Structure, vectors: Floats) -> list[str]:
    """The moiré spreads the breathing motion over several modes, each of which has more of some
    family. So the one that has most of it is named for it, if none beyond these could have more.
    """
    shares = (vectors.reshape(len(vectors), -1) @ breathing(structure).ravel()) ** 2
    if len(structure.stack.moving_layers) < 2 or shares.max() <= 1 - shares.sum():
        return list(names)
    return ["breathing" if n == shares.argmax() else name for n, name in enumerate(names)]


def animate(
    modes: GammaModes, number: int, amplitude: float = 1.0, frames: int = 24
) -> list[Atoms]:
    """One period of a mode, counted from 1, in which no atom moves more than `amplitude` Å."""
    if not 1 <= number <= len(modes.frequencies):
        raise MoireplateError(
            f"There is no mode {number}: they run from 1 to {len(modes.frequencies)}.",
            "Raise phonons.modes or phonons.max_frequency for more.",
        )
    vector = modes.eigenvectors[number - 1] / np.sqrt(modes.structure.masses)[:, None]
    vector = amplitude * vector / np.linalg.norm(vector, axis=1).max()
    pictures = [modes.atoms for _ in range(frames)]
    for frame, atoms in enumerate(pictures):
        atoms.positions += np.sin(2 * np.pi * frame / frames) * vector
        atoms.info["frequency_GHz"] = modes.frequencies[number - 1]
    return pictures
