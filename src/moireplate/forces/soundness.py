"""Whether a potential holds graphene together, and binds two layers of it."""

import numpy as np

from moireplate.core.constants import TOP
from moireplate.core.errors import MoireplateError
from moireplate.forces.lammps.parameter_files import styles_of
from moireplate.forces.model import ForceModel
from moireplate.forces.potential import Potential
from moireplate.structure.series import twisted_bilayer
from moireplate.structure.structure import Structure, untwisted

#: In Å: within 5% of graphene's 1.42. Published potentials have from 1.397 to 1.46.
_BONDS = (1.35, 1.49)
#: In Å. A real twisted bilayer has 3.4.
_GAPS = (3.0, 3.9)
#: In Å, and eV per atom: the layers must gain this much over being this far apart.
_APART, _LEAST_BINDING = 8.0, 1e-3
#: These interlayer styles tell layers apart by atom type, of which there is only one.
_BLIND_TO_MOLECULES = {
    "kolmogorov/crespi/z": "kolmogorov/crespi/full",
    "lebedeva/z": "kolmogorov/crespi/full, ilp/graphene/hbn or drip",
}


def require_graphene(potential: Potential) -> None:
    """Raises unless a flat layer pushes outwards at the shortest bond and pulls at the longest."""

    def push(bond_length: float) -> float:
        return float(np.trace(ForceModel(potential).evaluate(untwisted(4, bond_length)).virial))

    squeezed, stretched = map(push, _BONDS)
    if squeezed > 0 > stretched:
        return
    if squeezed == stretched == 0:
        finding = "it puts no force on the atoms of a layer"
    elif stretched >= 0:
        finding = f"a layer still expands at a bond of {_BONDS[1]} Å, where graphene has 1.42 Å"
    else:
        finding = f"a layer still shrinks at a bond of {_BONDS[0]} Å, where graphene has 1.42 Å"
    cause = f"The potential {potential.name} does not hold graphene together: {finding}."
    for style in styles_of(potential):
        if style in _BLIND_TO_MOLECULES:
            raise MoireplateError(
                f"{cause} Its {style} ignores molecule IDs, and so acts within a layer too.",
                f"Use {_BLIND_TO_MOLECULES[style]} in its place.",
            )
    raise MoireplateError(
        cause,
        "Give it a term for carbon's bonds, in eV and Å, such as rebo. A term between the layers"
        " must tell them apart by molecule ID.",
    )


def require_binding(potential: Potential) -> None:
    """Raises unless two rigid, twisted layers of the potential's bond rest at a sensible gap."""
    bilayer = Structure.rigid(twisted_bilayer(1), potential.bond_length)
    is_top = bilayer.layers == TOP
    gaps = [*np.linspace(*_GAPS, 4), _APART]
    energies, pushes = [], []
    with ForceModel(potential).sheet(bilayer) as sheet:
        for gap in gaps:
            bilayer.positions[is_top, 2] = bilayer.positions[~is_top, 2] + gap
            state = sheet.evaluate(bilayer.positions)
            energies.append(state.energy / len(bilayer))
            pushes.append(state.forces[is_top, 2].sum())
    binding = energies[-1] - min(energies[:-1])
    if np.ptp(energies) < _LEAST_BINDING:
        finding = "they hardly feel each other"
    elif pushes[-2] >= 0:
        finding = f"they still repel at a gap of {_GAPS[1]} Å, where real ones rest at 3.4 Å"
    elif pushes[0] <= 0:
        finding = f"they still attract at a gap of {_GAPS[0]} Å, where real ones rest at 3.4 Å"
    elif binding < _LEAST_BINDING:
        finding = f"they gain {1e3 * binding:.2g} meV per atom, where real ones gain about 20"
    else:
        return
    raise MoireplateError(
        f"The potential {potential.name} does not bind two layers at a sensible gap: {finding}.",
        "Add or check its term between the layers, such as drip, kolmogorov/crespi/full or"
        " ilp/graphene/hbn, under hybrid/overlay.",
    )
