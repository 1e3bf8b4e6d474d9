"""moireplate doctor"""

import importlib.metadata
import os
import shutil
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from packaging.requirements import Requirement

from moireplate._version import __version__
from moireplate.cli.common import Outcome
from moireplate.core.cores import granted_cores
from moireplate.core.errors import MoireplateError
from moireplate.forces.characterisation import require_sound
from moireplate.forces.hnn import source
from moireplate.forces.lammps import library
from moireplate.forces.lammps.external import is_published_hnn
from moireplate.forces.lammps.probe import potential_version, probe_build, require_packages
from moireplate.forces.lammps.ranks import run_on_ranks, world_size
from moireplate.io.catalogue import load_material, load_potential, load_substrate, names
from moireplate.resources import cache_folder


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = "It exits with 1 if the default workflow cannot run."


def _version(package: str) -> str:
    """Return a package's installed version, and refuse one that our own metadata does not allow."""
    requirements = map(Requirement, importlib.metadata.requires("moireplate") or [])
    allowed = next(one.specifier for one in requirements if one.name == package)
    fix = f"Run `pip install '{package}{allowed}'`."
    try:
        version = importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError as error:
        raise MoireplateError(f"{package} is not installed.", fix) from error
    if not allowed.contains(version, prereleases=True):
        raise MoireplateError(f"{package} is at {version}, and moireplate needs {allowed}.", fix)
    return version


def _lammps() -> str:
    used = library.package_folder()
    detail = f"{probe_build().version}, in {used}"
    first = PathFinder.find_spec("lammps")
    is_chosen = os.environ.get(library.OWN_BUILD)
    if not is_chosen and first and first.origin and Path(first.origin).parent != used:
        detail += f". To use {first.origin} instead, set {library.OWN_BUILD} to its folder"
    return detail


def _package(name: str, purpose: str) -> str:
    require_packages([name], purpose)
    return "present"


def _potential(name: str) -> str:
    potential = load_potential(name)
    require_sound(potential)
    if not is_published_hnn(potential):
        return potential_version(potential)
    if source.is_present() or os.environ.get(source.OWN_FOLDER):
        source.parameter_texts()
        return f"parameters in {source.folder()}"
    return "its parameters are fetched on first use, which needs the network once"


def _mpi() -> str:
    if run_on_ranks(2, world_size) != 2:
        raise MoireplateError(
            "The launcher's processes do not join one MPI world, so relaxations use one core.",
            f"Build LAMMPS with MPI, and set {library.OWN_LAUNCHER} to that MPI's mpiexec.",
        )
    return f"two ranks start with {(library.launcher() or [''])[0]}"


def _slurm() -> str:
    if not (found := shutil.which("sbatch")):
        raise MoireplateError("There is no sbatch.", "Only the slurm profile needs it.")
    return f"{found}, with the plugin {_version('snakemake-executor-plugin-slurm')}"


def run(arguments: Namespace) -> Outcome:
    needed: dict[str, Callable[[], str]] = {
        "moireplate": lambda: (
            f"{__version__}, on {granted_cores()} cores, cache in {cache_folder()}"
        ),
        "Snakemake": partial(_version, "snakemake"),
        "LAMMPS": _lammps,
        **{
            f"package {name}": partial(_package, name, "The default workflow")
            for name in ("MOLECULE", "MANYBODY", "INTERLAYER", "PHONON")
        },
    }
    optional: dict[str, Callable[[], str]] = {
        **{f"potential {name}": partial(_potential, name) for name in names("potential")},
        "substrates": lambda: ", ".join(load_substrate(name).name for name in names("substrate")),
        "materials": lambda: ", ".join(load_material(name).name for name in names("material")),
        "MPI": _mpi,
        "SLURM": _slurm,
    }
    found: dict[str, dict[str, Any]] = {}
    for name, check in (needed | optional).items():
        try:
            found[name] = {"ok": True, "detail": check()}
        except MoireplateError as error:
            found[name] = {"ok": False, "detail": str(error)}
    lines = [
        f"{'ok' if one['ok'] else 'missing':8}{name}: {one['detail']}"
        for name, one in found.items()
    ]
    failed = not all(
        found[name]["ok"] for name in [*needed, "potential airebo_drip"] if name in found
    )
    return Outcome(found, "\n".join(lines), failed)
