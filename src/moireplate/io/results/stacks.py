"""A structure and its stack, as the datasets that several kinds of result share."""

import json
from dataclasses import asdict

from moireplate.io.results.hdf5 import Contents, Datasets
from moireplate.structure.stack import Stack
from moireplate.structure.structure import Structure


def stack_datasets(stack: Stack) -> Datasets:
    """Each material is stored whole, as JSON, so that no other file is needed to read it."""
    return {
        "stack/name": (stack.name, "1"),
        "stack/materials": ([json.dumps(asdict(one.material)) for one in stack.layers], "1"),
        "stack/supercells": ([layer.supercell for layer in stack.layers], "1"),
        "stack/shifts": ([layer.shift for layer in stack.layers], "1"),
    } | (
        {"stack/frozen": ([one.frozen for one in stack.layers], "1")}
        if stack.has_frozen_layer
        else {}
    )


def structure_datasets(structure: Structure) -> Datasets:
    atoms = structure.to_atoms()
    return {
        "positions": (structure.positions, "Å"),
        "cell": (atoms.cell.array, "Å"),
        "layer": (structure.layers.astype("int8"), "1"),
        "twist_angle": (structure.stack.twist_angle, "degree"),
        "heterostrain": (structure.stack.heterostrain, "1"),
        "numbers": (atoms.numbers.astype("uint8"), "1"),
        "masses": (structure.masses, "amu"),
        **stack_datasets(structure.stack),
    }


def structure_from(contents: Contents) -> Structure:
    return Structure(stack_from(contents), contents["positions"], contents["cell"][:2, :2].copy())


def stack_from(contents: Contents) -> Stack:
    columns = contents.pick(("materials", "supercells", "shifts"), "stack/").values()
    is_frozen = contents.values.get("stack/frozen", 0 * contents["stack/shifts"])
    layers = [
        {
            "material": json.loads(text),
            "supercell": supercell,
            "shift": int(shift),
            "frozen": bool(frozen),
        }
        for text, supercell, shift, frozen in zip(*columns, is_frozen, strict=True)
    ]
    return Stack.from_dict({"layers": layers, "name": contents["stack/name"]})
