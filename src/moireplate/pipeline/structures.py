"""The config's `structures`: bilayers from elsewhere, to project and to start cases from."""

from collections.abc import Callable, Iterable
from typing import Any

from moireplate.catalogue import load_potential, load_substrate
from moireplate.cell import Moire
from moireplate.pipeline.cases import Case
from moireplate.pipeline.job import refusing
from moireplate.pipeline.user_files import UserFile, listed_files, named_file


class Structures:
    """Methods that take wildcards are for the rules."""

    def __init__(self, entries: Iterable[Any], path: Callable[[str], str]) -> None:
        self._files = listed_files(entries, "structures")
        self.names = list(self._files)
        self.projections = [path(f"structures/{name}/projection.h5") for name in self._files]
        #: The cases that start from a structure, and those of them that get phonons.
        self.cases: list[Case] = []
        self.phonon_cases: list[Case] = []
        for name, file in self._files.items():
            if file.options.keys() & {"potential", "substrate"} or file.options.get("phonons"):
                self.cases.append(_case(name, file))
                self.phonon_cases += self.cases[-1:] if file.options.get("phonons") else []

    @refusing
    def _file(self, wildcards: Any) -> UserFile:
        return named_file(self._files, wildcards.name, "structures")

    def file(self, wildcards: Any) -> str:
        return str(self._file(wildcards).path)

    def entry(self, wildcards: Any) -> dict[str, Any]:
        file = self._file(wildcards)
        return {"file": str(file.path), "label": file.label, "frame": file.options.get("frame", -1)}

    def start_of(self, case: Case) -> UserFile:
        return named_file(
            {_in_folder(name): one for name, one in self._files.items()}, case.origin, "structures"
        )


def _in_folder(name: str) -> str:
    """An underscore would end the angle in a figure's name."""
    return name.replace("_", "-")


def _case(name: str, file: UserFile) -> Case:
    # Imported here, so that a study without structures starts its jobs sooner.
    from moireplate.foreign.bilayer import read_bilayer
    from moireplate.foreign.canonical import canonical_cell

    potential = load_potential(file.options.get("potential", "airebo_drip"))
    substrate = load_substrate(file.options.get("substrate", "free"))
    atoms = canonical_cell(read_bilayer(file.path, file.options.get("frame", -1)), substrate)
    return Case(potential, substrate, Moire.of(atoms), _in_folder(name))
