"""One state in the forms that other codes and people give it, written without the package."""

import gzip
import io

import ase.build
import ase.io
import numpy as np
from ase.build import make_supercell
from scipy.spatial.transform import Rotation


def along_x(atoms, height=30.0):
    turned = atoms.copy()
    turned.rotate(turned.cell[0], "x", rotate_cell=True)
    turned.cell[2], turned.pbc = (0, 0, height), True
    turned.wrap()
    return turned


def rows(template, atoms, positions=None, order=None):
    """The template's fields are n, layer, x, y and z."""
    positions = atoms.positions if positions is None else positions
    layers = atoms.arrays["layer"] + 1
    order = np.random.default_rng(0).permutation(len(atoms)) if order is None else order
    return "".join(
        template.format(n=n + 1, layer=layers[n], **dict(zip("xyz", positions[n], strict=True)))
        + "\n"
        for n in order
    )


def data(atoms, line, comment=""):
    atoms = along_x(atoms)
    (lx, _, _), (xy, ly, _), (_, _, lz) = atoms.cell
    box = f"-1 {lx - 1} xlo xhi\n0 {ly} ylo yhi\n0 {lz} zlo zhi\n{xy} 0 0 xy xz yz"
    head = f"title\n\n{len(atoms)} atoms\n2 atom types\n{box}\n\nMasses\n\n1 12\n2 12\n"
    return f"{head}\nAtoms {comment}\n\n{rows(line, atoms)}\nVelocities\n\n1 0 0 0\n"


def dump(atoms, names, line, scaled=False):
    atoms = along_x(atoms)
    (lx, _, _), (xy, ly, _), (_, _, lz) = atoms.cell
    box = f"xy xz yz pp pp pp\n{min(xy, 0)} {lx + max(xy, 0)} {xy}\n0 {ly} 0\n0 {lz} 0"
    head = f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{len(atoms)}\nITEM: BOX BOUNDS {box}\n"
    unwrapped = atoms.positions + np.outer(np.arange(len(atoms)) % 3 - 1, atoms.cell[1])
    last = atoms.get_scaled_positions() if scaled else unwrapped
    return "".join(f"{head}ITEM: ATOMS {names}\n{rows(line, atoms, p)}" for p in (0 * last, last))


def by_ase(atoms, form, **options):
    stream = io.BytesIO() if form == "cif" else io.StringIO()
    bare = ase.Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=True)
    ase.io.write(stream, along_x(bare) if form == "cif" else bare, form, **options)
    return stream.getvalue()


def changed(atoms, matrix, shift=(0, 0, 0)):
    moved = atoms.copy()
    moved.set_cell(atoms.cell @ matrix, scale_atoms=True)
    moved.positions += shift
    return moved


def supercell(atoms, matrix):
    return make_supercell(along_x(atoms), np.diag([0, 0, 1]) + np.pad(matrix, (0, 1)))


XYZ = "{x} {y} {z}"
FORMS = {
    "atomic": lambda a: data(a, "{n} {layer} " + XYZ),
    "molecular, with flags": lambda a: data(a, "{n} {layer} 1 " + XYZ + " 0 -1 0", "# molecular"),
    "full, under a wrong comment": lambda a: data(a, "{n} 1 C 0.0 " + XYZ, "# atomic"),
    "three decimals, tabs and CRLF": lambda a: data(a, "{n}\t1\t{x:.3f}\t{y:.3f}\t{z:.3f}").replace(
        "\n", "\r\n"
    ),
    "unwrapped dump": lambda a: dump(a, "zu type id xu yu", "{z} C {n} {x} {y}"),
    "scaled dump, no IDs, gzipped": lambda a: gzip.compress(
        dump(a, "xs ys zs", XYZ, True).encode()
    ),
    "POSCAR of Type1": lambda a: by_ase(a, "vasp", direct=True).replace(" C ", " Type1 "),
    "extxyz of numbers": lambda a: by_ase(a, "extxyz").replace("\nC ", "\n1 "),
    "CIF": lambda a: by_ase(a, "cif"),
    "60° cell": lambda a: by_ase(supercell(a, [[1, 0], [1, 1]]), "vasp"),
    "rectangle": lambda a: by_ase(supercell(a, [[1, 0], [1, 2]]), "extxyz"),
    "six moirés": lambda a: by_ase(supercell(a, [[2, 1], [0, 3]]), "extxyz"),
    "skewed": lambda a: by_ase(changed(a, np.array([[1, 3e-4, 0], [0, 1, 0], [0, 0, 1]])), "vasp"),
    "mirrored": lambda a: by_ase(changed(a, np.diag([-1, 1, 1]), (3, 8, 0)), "extxyz"),
    "on its side": lambda a: by_ase(
        changed(a, Rotation.from_rotvec([1.5, 0.3, 2]).as_matrix()), "vasp"
    ),
    "wrapped through z": lambda a: data(
        changed(a, np.eye(3), (7.1, -2.3, -a.positions[:, 2].min() - 0.003)), "{n} 1 " + XYZ
    ),
}


def graphene_layers(*supercells, gap=3.4):
    """Flat layers on one cell, each from its matrix over a1 and a2. The first is at rest."""
    primitive = ase.build.graphene(a=2.46, vacuum=10 + len(supercells) * gap / 2)
    first, second, up = primitive.cell
    primitive.set_cell([first, first + second, up])
    layers = [make_supercell(primitive, np.diag([0, 0, 1]) + np.pad(m, (0, 1))) for m in supercells]
    whole = ase.Atoms(cell=layers[0].cell, pbc=True)
    for number, layer in enumerate(layers):
        layer.set_cell(whole.cell, scale_atoms=True)
        layer.positions[:, 2] = 2 + gap * number
        layer.new_array("layer", np.full(len(layer), number))
        whole += layer
    return whole
