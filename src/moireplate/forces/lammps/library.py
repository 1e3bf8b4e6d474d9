"""The LAMMPS library, from the pip wheel or a user's own build, and the files that go with it.

Under `srun` or `mpiexec`, MPI_Init takes the launcher's variables as an order to join its world. A
child cannot, as the connection is not inherited, and this process is not meant to.
"""

import ctypes
import importlib
import importlib.metadata
import os
import pickle
import re
import shlex
import site
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

from moireplate.core.errors import MoireplateError
from moireplate.core.files import writing
from moireplate.forces.potential import Potential
from moireplate.resources import shipped

Result = TypeVar("Result")

#: Prefixes of the variables that SLURM, MPICH's and Intel's Hydra, and Open MPI set for a rank.
_RANK_VARIABLES = (
    *("PMI_", "PMIX_", "MPI_LOCAL", "HYDI_", "HYDRA_CONTROL_FD"),
    *("OMPI_COMM_WORLD_", "OMPI_UNIVERSE_SIZE", "OMPI_APP_CTX_", "OMPI_MCA_ess", "OMPI_MCA_orte_"),
    # Open MPI 4 takes a process with a step's number for a rank that srun started.
    *("SLURM_STEP_ID", "SLURM_STEPID"),
)
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def child_environment() -> dict[str, str]:
    return {
        name: value for name, value in os.environ.items() if not name.startswith(_RANK_VARIABLES)
    }


@contextmanager
def launcher_hidden() -> Iterator[None]:
    """Hide the launcher's variables from C libraries within the block. `os.environ` keeps them."""
    hidden = {name: value for name, value in os.environ.items() if name.startswith(_RANK_VARIABLES)}
    try:
        for name in hidden:
            os.unsetenv(name)
        yield
    finally:
        for name, value in hidden.items():
            os.putenv(name, value)


@contextmanager
def pickled_call(main: Callable[[], None], *call: object) -> Iterator[tuple[list[str], Path]]:
    """Yield the command that runs `main` in a new Python, and the file in which it answers.

    `main` gets `call` and that file from `received_call`. Unlike `multiprocessing`, this neither
    forks nor imports the user's script again, and an MPI launcher can run the command.
    """
    with tempfile.TemporaryDirectory() as folder:
        with writing(Path(folder)):
            Path(folder, "call").write_bytes(pickle.dumps(call))
        code = f"from {main.__module__} import {main.__name__} as main; main()"
        yield [sys.executable, "-P", "-c", code, folder], Path(folder, "answer")


def received_call() -> tuple[tuple[Any, ...], Path]:
    folder = Path(sys.argv[1])
    return pickle.loads((folder / "call").read_bytes()), folder / "answer"


def in_a_child(subject: str, function: Callable[..., Result], *arguments: object) -> Result:
    """Return `function(*arguments)` from a child process, so that this one never starts MPI.

    `subject` says what was being done, should the child crash.
    """
    with pickled_call(_child_main, function, arguments) as (command, answer):
        child = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=child_environment() | ONE_THREAD,
            text=True,
            errors="replace",
        )
        if child.returncode != 0 or not answer.exists():
            last = child.stderr.strip().splitlines() or [f"exit code {child.returncode}"]
            raise MoireplateError(
                f"LAMMPS crashed while {subject}: {last[-1].rstrip('.')}.",
                f"Check the potential's files and the LAMMPS build: see"
                f" {shipped('docs/potentials.md')}.",
            )
        result = pickle.loads(answer.read_bytes())
    if isinstance(result, MoireplateError):
        raise result
    return cast(Result, result)


def _child_main() -> None:
    (function, arguments), answer = received_call()
    try:
        result = function(*arguments)
    except MoireplateError as error:
        result = error
    answer.write_bytes(pickle.dumps(result))


#: This environment variable names the folder with the `lammps` package of a user's own build.
OWN_BUILD = "MOIREPLATE_LAMMPS"
#: This one gives the command that starts its MPI ranks, without their number.
OWN_LAUNCHER = "MOIREPLATE_MPIEXEC"


@cache
def package_folder() -> Path:
    """Return the folder of the `lammps` Python package in use, without importing it."""
    if own := os.environ.get(OWN_BUILD):
        given = Path(own).expanduser().resolve()
        for folder in (given / "lammps", given):
            if (folder / "core.py").is_file():
                return folder
        raise MoireplateError(
            f"{OWN_BUILD} is {own!r}, which holds no `lammps` Python package.",
            "Point it at the folder with your build's lammps/core.py, or unset it.",
        )
    # A cluster's module, or a script called lammps.py, must not replace the installed package.
    installed = [site.getusersitepackages()] * bool(site.ENABLE_USER_SITE) + site.getsitepackages()
    spec = PathFinder.find_spec("lammps", [*installed, *sys.path])
    if spec is None or spec.origin is None:
        raise MoireplateError(
            "The `lammps` Python module is not installed.",
            f"Run `pip install 'lammps[mpi]'`, or set {OWN_BUILD} to your own build's module.",
        )
    return Path(spec.origin).parent


@cache
def _installed(distribution: str) -> list[importlib.metadata.PackagePath]:
    try:
        return importlib.metadata.files(distribution) or []
    except importlib.metadata.PackageNotFoundError:
        return []


def wheel_file(distribution: str, pattern: str) -> Path | None:
    """Return a file that pip installed for `distribution`, whose name matches `pattern`."""
    matches = re.compile(pattern).fullmatch
    found = (Path(str(file.locate())) for file in _installed(distribution) if matches(file.name))
    return next((path.resolve() for path in found if path.exists()), None)


def _folders_in(variable: str) -> list[Path]:
    return [Path(entry) for entry in os.environ.get(variable, "").split(os.pathsep) if entry]


def shared_libraries() -> list[Path]:
    """Return LAMMPS's compiled libraries without loading them, or none if they are not found."""
    on_path = _folders_in("LD_LIBRARY_PATH") + _folders_in("DYLD_LIBRARY_PATH")
    for folder in (package_folder(), *on_path, Path(sys.prefix, "lib")):
        if found := [path for path in sorted(folder.glob("liblammps.*")) if path.is_file()]:
            return found
    return []


def is_pip_wheel() -> bool:
    """Return whether LAMMPS is the wheel, which alone keeps potential files in its package."""
    return (package_folder() / "share").is_dir()


@cache
def _module() -> ModuleType:
    # The wheel links to the mpich wheel's library, which is on no search path in a venv.
    if is_pip_wheel() and (mpi := wheel_file("mpich", r"libmpi\.(so\.12|12\.dylib)")):
        ctypes.CDLL(str(mpi), mode=ctypes.RTLD_GLOBAL)
    # conda-forge's KIM API does not look where conda-forge's models are.
    if (models := Path(sys.prefix, "lib", "openkim-models")).is_dir():
        folders = {"MODEL_DRIVERS": "model-drivers", "PORTABLE_MODELS": "portable-models"}
        for kind, folder in folders.items():
            if f"KIM_API_{kind}_DIR" not in os.environ:
                os.putenv(f"KIM_API_{kind}_DIR", str(models / folder))
    sys.path.insert(0, str(package_folder().parent))
    try:
        module = importlib.import_module("lammps")
    finally:
        sys.path.pop(0)
    if Path(module.__file__ or "").parent.resolve() != package_folder().resolve():
        raise MoireplateError(
            f"Another `lammps` module, {module.__file__}, was imported before moireplate could"
            f" import the one in {package_folder()}.",
            f"To use that other one, set {OWN_BUILD} to its folder. Otherwise, do not import it.",
        )
    return module


def _mpi_library() -> Path:
    """Return the file from which LAMMPS gets MPI, according to the loader. This starts MPI."""
    lammps = start()
    # dladdr fills in four pointers, of which the first is to the file's name.
    found = (ctypes.c_char_p * 4)()
    if function := getattr(lammps.lib, "MPI_Init", None):
        ctypes.CDLL(None).dladdr(function, found)
    lammps.close()
    return Path(os.fsdecode(found[0] or b"")).resolve()


@cache
def _launcher_of_own_build() -> Path | None:
    """Return the mpiexec of the build's own MPI. That of another MPI cannot start its ranks."""
    mpi = in_a_child("starting", _mpi_library)
    if not mpi.name.startswith("libmpi"):
        return None
    # The library is in lib, or in a folder such as lib/x86_64-linux-gnu or lib/release.
    beside = (prefix / "bin" / "mpiexec" for prefix in mpi.parents[1:4])
    return next(filter(Path.is_file, beside), None)


def launcher() -> list[str] | None:
    """Return the command that starts this LAMMPS's MPI ranks on this machine, if one is found."""
    if own := os.environ.get(OWN_LAUNCHER):
        return shlex.split(own)
    found = (is_pip_wheel() and wheel_file("mpich", "mpiexec")) or _launcher_of_own_build()
    return [str(found)] if found else None


def rank_and_size(join_launcher: bool = False) -> tuple[int, int]:
    """Return this process's MPI rank, and the number of ranks."""
    with start(join_launcher) as lammps:
        return lammps.extract_setting("world_rank"), lammps.extract_setting("world_size")


def start(join_launcher: bool = False) -> Any:
    """Return a new, silent `lammps.lammps` instance that writes no files.

    The first one starts MPI, as a world of its own unless `join_launcher` is set.
    """
    try:
        with nullcontext() if join_launcher else launcher_hidden():
            return _module().lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"])
    except (OSError, ImportError, AttributeError) as error:
        raise MoireplateError(
            f"The LAMMPS in {package_folder()} does not load: {error}.",
            "An own build needs BUILD_SHARED_LIBS=on, and its library on the loader's path.",
        ) from error


def look_for(name: str, potential: Potential) -> Path | None:
    """Find a file beside the potential's own, or among LAMMPS's, or in the working folder."""

    def folders() -> Iterator[Path]:
        if potential.folder:
            yield potential.folder
        yield from _folders_in("LAMMPS_POTENTIALS")
        shipped = Path("share", "lammps", "potentials")
        yield package_folder() / shipped
        yield package_folder().parents[1] / "potentials"
        yield Path(sys.prefix) / shipped
        if in_wheel := wheel_file("lammps", re.escape(name)):
            yield in_wheel.parent
        yield Path()

    # Unlike Path.is_file, this takes a word too long for a file's name as no file.
    found = (folder / name for folder in folders() if os.path.isfile(folder / name))  # noqa: PTH113
    return next((path.resolve() for path in found), None)


def find_file(name: str, potential: Potential) -> Path:
    if (path := look_for(name, potential)) is None:
        raise MoireplateError(
            f"The potential {potential.name} needs the file {name}, which was not found.",
            "Put it beside the potential's own file, or set LAMMPS_POTENTIALS to its folder.",
        )
    return path


def quote(word: object) -> str:
    """Quote one word of a LAMMPS command, so that it holds no variable, comment or continuation."""
    text = str(word)
    if re.fullmatch(r"[\w./*+-]+", text, flags=re.ASCII):
        return text
    if '"""' in text or text.endswith('"') or re.search(r"[^ -~]", text):
        raise MoireplateError(
            f"LAMMPS cannot be given {text!r} as one word.",
            "Use printable ASCII, without triple quotes or a final quote.",
        )
    return f'"""{text}"""'
