"""What the LAMMPS in use can do, known before any job starts."""

import hashlib
import json
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import cache

from moireplate.engine import library
from moireplate.engine.external import is_published_hnn
from moireplate.errors import MoireplateError
from moireplate.hnn.source import MODEL
from moireplate.potential import Potential


@dataclass(frozen=True)
class Build:
    version: str
    packages: list[str]
    pair_styles: list[str]


@cache
def this_build() -> Build:
    """Starts LAMMPS, and with it MPI, in this process."""
    lammps = library.start()
    try:
        return Build(
            str(lammps.version()), lammps.installed_packages, lammps.available_styles("pair")
        )
    finally:
        lammps.close()


@cache
def probe_build() -> Build:
    """Asks a child process, because one that goes on to launch jobs must not start MPI."""
    child = subprocess.run(
        [sys.executable, "-m", __name__], capture_output=True, text=True, check=False
    )
    if child.returncode != 0:
        reason = (child.stderr.strip().splitlines() or ["no message"])[-1]
        raise MoireplateError("LAMMPS does not start.", reason)
    return Build(**json.loads(child.stdout.splitlines()[-1]))


def require_packages(packages: Iterable[str], purpose: str) -> None:
    missing = [package for package in packages if package not in probe_build().packages]
    if missing:
        flags = " ".join(f"-D PKG_{package}=on" for package in missing)
        other = " or the environment in envs/kim.yaml," if "KIM" in missing else ""
        raise MoireplateError(
            f"{purpose} needs LAMMPS's {' and '.join(missing)} package, which the LAMMPS in"
            f" {library.package_folder()} lacks.",
            f"Use a build made with {flags},{other} as docs/potentials.md describes.",
        )


def require_potential(potential: Potential) -> None:
    """Raises unless this LAMMPS has the packages, the style and the files of `potential`."""
    require_packages(potential.packages, f"The potential {potential.name}")
    style = potential.pair_style.split()[0]
    if style not in probe_build().pair_styles:
        raise MoireplateError(
            f"The potential {potential.name} needs pair_style {style}, which this LAMMPS lacks.",
            "Check its spelling, or use a build that has it: see docs/potentials.md.",
        )
    for name in potential.files:
        library.find_file(name, potential)


def potential_version(potential: Potential) -> str:
    """OpenKIM's ID, or a digest of all that sets the energy: the commands and their files."""
    if is_published_hnn(potential):
        return MODEL
    if potential.pair_style.startswith("kim "):
        return potential.pair_style.split()[-1]
    digest = hashlib.sha256(repr((potential.pair_style, potential.pair_coeff)).encode())
    for name in potential.files:
        digest.update(library.find_file(name, potential).read_bytes())
    return f"sha256:{digest.hexdigest()[:16]}"


if __name__ == "__main__":
    try:
        print(json.dumps(asdict(this_build())))
    except MoireplateError as error:
        sys.exit(str(error))
