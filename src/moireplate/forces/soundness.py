"""Whether a potential holds a material together, and binds two layers of it."""

import numpy as np

from moireplate.core.constants import TOP
from moireplate.core.errors import MoireplateError
from moireplate.forces.lammps.parameter_files import styles_of
from moireplate.forces.model import ForceModel
from moireplate.forces.potential import Potential
from moireplate.resources import shipped
from moireplate.structure.material import Material
from moireplate.structure.series import twisted_bilayer
from moireplate.structure.structure import Structure, untwisted

#: A bond may be this share from the measured one. Published graphene has from 1.397 to 1.46 Å.
_BOND_SHARE = 0.05
#: In Å, from the material's spacing, and for each Å of its thickness.
_GAPS, _WIDER = np.array([-0.44, 0.46]), np.array([-0.1, 0.1])
#: In Å, and eV per atom: the layers must gain this much over being this far apart.
_APART, _LEAST_BINDING = 8.0, 1e-3
#: These interlayer styles tell layers apart by atom type alone.
_BLIND_TO_MOLECULES = ("kolmogorov/crespi/z", "lebedeva/z")


def require_cohesion(potential: Potential, material: Material) -> None:
    """Raises unless a flat layer pushes outwards at the shortest bond and pulls at the longest."""
    measured = material.bond_length
    shortest, longest = (round(measured * (1 + side * _BOND_SHARE), 2) for side in (-1, 1))

    def push(bond_length: float) -> float:
        thickness = material.thickness * bond_length / measured
        layer = untwisted(4, bond_length, material=material, thickness=thickness)
        return float(np.trace(ForceModel(potential).evaluate(layer).virial))

    squeezed, stretched = push(shortest), push(longest)
    if squeezed > 0 > stretched:
        return
    bond = longest if stretched >= 0 else shortest
    where = f"a bond of {bond} Å, where {material.name} has {measured:.2f} Å"
    if material.thickness:
        constants = (f"{3**0.5 * one:.2f} Å" for one in (bond, measured))
        where = (
            f"a lattice constant of {next(constants)}, where {material.name} has {next(constants)}"
        )
    finding = f"a layer still {'expands' if stretched >= 0 else 'shrinks'} at {where}"
    if squeezed == stretched == 0:
        finding = "it puts no force on the atoms of a layer"
    cause = f"The potential {potential.name} does not hold {material.name} together: {finding}."
    for style in styles_of(potential.between([material])):
        if style in _BLIND_TO_MOLECULES:
            raise MoireplateError(
                f"{cause} Its {style} ignores molecule IDs, and so acts within a layer too.",
                f"Give it as a term with `between`, as"
                f" {shipped('docs/potentials.md')} shows, or use"
                " kolmogorov/crespi/full in its place.",
            )
    example = "sw/mod" if material.thickness else "rebo or tersoff"
    raise MoireplateError(
        cause,
        f"Give it a term for the bonds of {material.name}, in eV and Å, such as {example}. A term"
        " between the layers must tell them apart by molecule ID, or have `between`.",
    )


def require_binding(potential: Potential, material: Material) -> None:
    """Raises unless two rigid, twisted layers of the potential's lengths rest at a sensible gap."""
    own = potential.on(material)
    stack = twisted_bilayer(1, material)
    bilayer = Structure.rigid(stack, own.bond_length, thicknesses=[own.thickness] * 2)
    is_top = bilayer.layers == TOP
    narrowest, widest = material.spacing + _GAPS + _WIDER * material.thickness
    energies, pushes = [], []
    with ForceModel(potential).sheet(bilayer) as sheet:
        for gap in [*np.linspace(narrowest, widest, 4), _APART + material.thickness]:
            bilayer.positions[is_top, 2] = bilayer.positions[~is_top, 2] + gap
            state = sheet.evaluate(bilayer.positions)
            energies.append(state.energy / len(bilayer))
            pushes.append(state.forces[is_top, 2].sum())
    binding = energies[-1] - min(energies[:-1])
    real = f"where real ones rest at {material.spacing:.1f} Å"
    if np.ptp(energies) < _LEAST_BINDING:
        finding = "they hardly feel each other"
    elif pushes[-2] >= 0:
        finding = f"they still repel at a gap of {widest:.1f} Å, {real}"
    elif pushes[0] <= 0:
        finding = f"they still attract at a gap of {narrowest:.1f} Å, {real}"
    elif binding < _LEAST_BINDING:
        finding = f"they gain {1e3 * binding:.2g} meV per atom, where real ones gain about 20"
    else:
        return
    examples = (
        "ilp/tmd" if material.thickness else "drip, kolmogorov/crespi/full or ilp/graphene/hbn"
    )
    raise MoireplateError(
        f"The potential {potential.name} does not bind two layers at a sensible gap: {finding}.",
        f"Add or check its term between layers of {material.name}, such as {examples}, under"
        " hybrid/overlay.",
    )
