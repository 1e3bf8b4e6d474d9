"""The config's `structures`: bilayers from elsewhere, to project and to start cases from."""

from collections.abc import Callable, Iterable
from typing import Any

from moireplate.cell import Moire
from moireplate.core.errors import MoireplateError
from moireplate.io.catalogue import load_potential, load_substrate
from moireplate.sweep.cases import Case
from moireplate.sweep.job import refusing
from moireplate.sweep.user_files import UserFile, listed_files, named_file


class Structures:
    """Methods that take wildcards are for the rules."""

    def __init__(self, entries: Iterable[Any], path: Callable[[str], str], is_main: bool) -> None:
        """Each file is read here, so that a bad one is refused before any job."""
        self._files = listed_files(entries, "structures")
        self.names = list(self._files)
        self.projections = [path(f"structures/{name}/projection.h5") for name in self._files]
        #: The cases that start from a structure, and those of them that get phonons.
        self.cases: list[Case] = []
        self.phonon_cases: list[Case] = []
        self._starts: dict[str, UserFile] = {}
        starts: dict[str, str] = {}
        for name, file in self._files.items():
            if file.options.keys() & {"potential", "substrate"} or file.options.get("phonons"):
                if starts.setdefault(_in_folder(name).casefold(), name) != name:
                    raise MoireplateError(
                        f"The structures {starts[_in_folder(name).casefold()]!r} and {name!r}"
                        f" would share the folder name {_in_folder(name)!r}.",
                        "Give each a label that differs in more than _, - and letter case.",
                    )
                self.cases.append(_case(name, file))
                self.phonon_cases += self.cases[-1:] if file.options.get("phonons") else []
                self._starts[_in_folder(name)] = file
            elif is_main:
                _bilayer(file)

    @refusing
    def _file(self, wildcards: Any) -> UserFile:
        return named_file(self._files, wildcards.name, "structures")

    def file(self, wildcards: Any) -> str:
        return str(self._file(wildcards).path)

    def entry(self, wildcards: Any) -> dict[str, Any]:
        file = self._file(wildcards)
        return {"file": str(file.path), "label": file.label, "frame": file.options.get("frame", -1)}

    def start_of(self, case: Case) -> UserFile:
        every = {_in_folder(name): one for name, one in self._files.items()}
        return named_file(every | self._starts, case.origin, "structures")


def _in_folder(name: str) -> str:
    """An underscore would end the angle in a figure's name."""
    return name.replace("_", "-")


def _bilayer(file: UserFile) -> Any:
    # Imported here, so that a study without structures starts its jobs sooner.
    from moireplate.api.bilayer import read_bilayer

    return read_bilayer(file.path, file.options.get("frame", -1))


def _case(name: str, file: UserFile) -> Case:
    from moireplate.api.canonical import canonical_cell

    potential = load_potential(file.options.get("potential", "airebo_drip"))
    substrate = load_substrate(file.options.get("substrate", "free"))
    atoms = canonical_cell(_bilayer(file), substrate)
    return Case(potential, substrate, Moire.of(atoms), _in_folder(name))
