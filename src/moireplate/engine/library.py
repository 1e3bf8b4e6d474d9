"""Finding and starting LAMMPS: the pip wheel, or a user's own build."""

import ctypes
import importlib
import importlib.metadata
import importlib.util
import os
import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from moireplate.errors import MoireplateError
from moireplate.potential import Potential

#: Names the folder that holds the `lammps` Python package of a user's own build.
OWN_BUILD = "MOIREPLATE_LAMMPS"
#: The command that starts its MPI ranks, without the number of them.
OWN_LAUNCHER = "MOIREPLATE_MPIEXEC"


@cache
def package_folder() -> Path:
    """The folder of the `lammps` Python package in use, found without importing it."""
    if own := os.environ.get(OWN_BUILD):
        given = Path(own).expanduser().resolve()
        for folder in (given / "lammps", given):
            if (folder / "core.py").is_file():
                return folder
        raise MoireplateError(
            f"{OWN_BUILD} is {own!r}, which holds no `lammps` Python package.",
            "Point it at the folder with your build's lammps/core.py, or unset it.",
        )
    spec = importlib.util.find_spec("lammps")
    if spec is None or spec.origin is None:
        raise MoireplateError(
            "The `lammps` Python module is not installed.",
            f"Run `pip install 'lammps[mpi]'`, or set {OWN_BUILD} to your own build's module.",
        )
    return Path(spec.origin).parent


def wheel_file(distribution: str, pattern: str) -> Path | None:
    """A file that pip installed for `distribution`, by a regular expression for its name."""
    try:
        files = importlib.metadata.files(distribution) or []
    except importlib.metadata.PackageNotFoundError:
        return None
    found = (Path(str(file.locate())) for file in files if re.fullmatch(pattern, file.name))
    return next((path.resolve() for path in found if path.exists()), None)


def is_pip_wheel() -> bool:
    """Only the wheel keeps the potential files inside its Python package."""
    return (package_folder() / "share").is_dir()


@cache
def _module() -> ModuleType:
    # The wheel links to the mpich wheel's library, which is on no search path in a venv.
    if is_pip_wheel() and (mpi := wheel_file("mpich", r"libmpi\.(so\.12|12\.dylib)")):
        ctypes.CDLL(str(mpi), mode=ctypes.RTLD_GLOBAL)
    # conda-forge's KIM API does not look where conda-forge's models are.
    if (models := Path(sys.prefix, "lib", "openkim-models")).is_dir():
        os.environ.setdefault("KIM_API_MODEL_DRIVERS_DIR", str(models / "model-drivers"))
        os.environ.setdefault("KIM_API_PORTABLE_MODELS_DIR", str(models / "portable-models"))
    sys.path.insert(0, str(package_folder().parent))
    try:
        return importlib.import_module("lammps")
    finally:
        sys.path.pop(0)


def launcher() -> list[str] | None:
    """The command that starts this LAMMPS's MPI ranks on this machine, if one is found."""
    if own := os.environ.get(OWN_LAUNCHER):
        return shlex.split(own)
    if is_pip_wheel() and (wheel := wheel_file("mpich", "mpiexec")):
        # Left to itself, it would take a SLURM job's nodes for its own.
        return [str(wheel), "-launcher", "fork", "-hosts", "localhost"]
    found = shutil.which("mpiexec", path=str(Path(sys.executable).parent)) or shutil.which(
        "mpiexec"
    )
    return [found] if found else None


def rank_and_size() -> tuple[int, int]:
    """Of this process among the MPI ranks."""
    lammps = start()
    try:
        return lammps.extract_setting("world_rank"), lammps.extract_setting("world_size")
    finally:
        lammps.close()


def finish_mpi() -> None:
    start().finalize()


def start() -> Any:
    """A new, silent LAMMPS instance that writes no files."""
    try:
        return _module().lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"])
    except (OSError, ImportError, AttributeError) as error:
        raise MoireplateError(
            f"The LAMMPS in {package_folder()} does not load: {error}.",
            "An own build needs BUILD_SHARED_LIBS=on, and its library on the loader's path.",
        ) from error


def find_file(name: str, potential: Potential) -> Path:
    """A parameter file: beside the potential's own file, or among those that LAMMPS ships."""
    listed = os.environ.get("LAMMPS_POTENTIALS", "").split(os.pathsep)
    folders = [potential.folder] if potential.folder else []
    folders += [Path(entry) for entry in listed if entry]
    shipped = Path("share", "lammps", "potentials")
    folders += [package_folder() / shipped, package_folder().parents[1] / "potentials"]
    folders += [Path(sys.prefix) / shipped]
    if in_wheel := wheel_file("lammps", re.escape(name)):
        folders.append(in_wheel.parent)
    for folder in folders:
        if (folder / name).is_file():
            return (folder / name).resolve()
    raise MoireplateError(
        f"The potential {potential.name} needs the file {name}, which was not found.",
        "Put it beside the potential's own file, or set LAMMPS_POTENTIALS to its folder.",
    )


@contextmanager
def pair_commands(potential: Potential) -> Iterator[list[str]]:
    """The commands that set a potential up, valid within the block.

    The block runs in a scratch folder. LAMMPS garbles letters beyond ASCII, so it reaches each
    file through a link of a plain name there, and KIM leaves its log there too.
    """
    paths = {name: find_file(name, potential) for name in potential.files}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        links = {name: Path(f"file{number}") for number, name in enumerate(paths)}
        for name, link in links.items():
            link.symlink_to(paths[name])
        lines = [f"pair_style {potential.pair_style}"]
        lines += [f"pair_coeff {line}" for line in potential.pair_coeff]
        yield [" ".join(quote(links.get(word, word)) for word in line.split()) for line in lines]


def quote(word: object) -> str:
    """One word of a LAMMPS command, kept as text: no variables, comments or continuations."""
    text = str(word)
    if re.fullmatch(r"[\w./*+-]+", text, flags=re.ASCII):
        return text
    if '"""' in text or text.endswith('"') or re.search(r"[^ -~]", text):
        raise MoireplateError(
            f"LAMMPS cannot be given {text!r} as one word.",
            "Use printable ASCII, without triple quotes or a final quote.",
        )
    return f'"""{text}"""'
