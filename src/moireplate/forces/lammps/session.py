"""One LAMMPS instance, set up with a potential and a substrate."""

import re
import tempfile
from collections.abc import Callable, Mapping
from contextlib import chdir
from pathlib import Path
from typing import Any

import numpy as np

from moireplate.core.constants import Floats, Integers
from moireplate.core.errors import MoireplateError
from moireplate.core.files import writing
from moireplate.core.interrupts import deliver_interrupts, interrupts_held
from moireplate.forces.lammps import library
from moireplate.forces.lammps.external import types_of
from moireplate.forces.lammps.parameter_files import naming_files, pair_commands
from moireplate.forces.potential import Evaluation, Evaluator, Potential
from moireplate.forces.valence import KINDS, style_commands
from moireplate.forces.walls import Substrate

#: LAMMPS gets this mass for every atom, in amu. It sets FIRE's pace and the scale of
#: `dynamical_matrix`, and no result.
MASS = 12.011
#: Relaxation rebuilds the lists anyway, and DRIP's are long: 600 neighbours per atom.
_SKIN = 0.3
#: LAMMPS's own conversion from eV/Å³ to bar, which must cancel exactly.
_BAR = 1.6021765e6
#: In Å: LAMMPS wraps the atoms into the box at each start, which changes their last digits.
_WRAP_ROUNDING = 2e-12
#: So many bonded terms are created in one call, which cannot be interrupted.
_TERMS_AT_ONCE = 100_000
(_GLOBAL, _PER_ATOM), (_VECTOR, _ARRAY) = (0, 1), (1, 2)
_VOIGT = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])


class Session:
    """A LAMMPS instance, with atoms in the order of their IDs and vectors in LAMMPS's frame."""

    @interrupts_held()
    def __init__(
        self,
        potential: Potential,
        substrate: Substrate,
        region: str,
        periodic: bool,
        threads: int = 1,
    ) -> None:
        """Several `threads` serve the styles that have a variant in the OPENMP package."""
        #: The callback adds this evaluator's forces to those of the pair style and the walls.
        self._evaluator: Evaluator | None = None
        self._last: tuple[Floats, Evaluation] | None = None
        self._is_starting = False
        self.potential = potential
        self.periodic = periodic
        self.count = 0
        #: The number of force evaluations so far, including those of LAMMPS's own commands.
        self.evaluations = 0
        #: This is called at each evaluation. If it raises, the running command stops with that
        #: error.
        self.on_evaluation: Callable[[], None] | None = None
        self._failure: BaseException | None = None
        self.lammps: Any = library.start()
        try:
            self.is_serial = self.lammps.extract_setting("world_size") == 1
            if threads > 1 and "OPENMP" in self.lammps.installed_packages:
                self.run(f"package omp {threads}", "suffix omp")
            elif potential.terms:
                # Where the build has them, ILP's tuned variants take half the time.
                self.run("suffix opt")
            self._set_up(region, substrate)
        except BaseException:
            self.close()
            raise

    @interrupts_held()
    def close(self) -> None:
        if self.lammps is not None:
            self.lammps.close()
            # Its finaliser would swallow an interrupt, so it must run here and not at some later
            # garbage collection. These two lines break the reference cycles that would delay it.
            self.lammps.callback.clear()
            self.lammps.numpy.lmp = None
            self.lammps = None
            # A failure's traceback is a cycle too, through every frame of the caller's.
            self._failure = self._evaluator = self.on_evaluation = None

    def _set_up(self, region: str, substrate: Substrate) -> None:
        valence = list(self.potential.valence.values())
        room = "".join(
            f" {kind}/types {types * len(valence)} extra/{kind}/per/atom {most}"
            for kind, (types, most) in KINDS.items()
        )
        self.run(
            "units metal",
            f"atom_style {'full' if any(self._charges()) else 'molecular'}",
            "atom_modify map array",
            "boundary p p f" if self.periodic else "boundary f f f",
            # DRIP fails with ranks stacked along z.
            "processors * * 1",
            f"region box {region} units box",
            f"create_box {len(self.potential.elements)} box{room if valence else ''}",
            f"mass * {MASS}",
            f"neighbor {_SKIN} bin",
            "neigh_modify delay 0 every 1 check yes one 4000 page 400000",
        )
        self.set_pair_style(self.potential)
        if valence:
            self.run(*style_commands(valence))
        self.place_cap(substrate.cap_height or 0.0)
        self._groups, walls = substrate.fixes(self.potential.elements, "0.0", "v_cap")
        self.run(*self._groups, *walls)
        self.run(
            "fix hook all external pf/callback 1 1",
            "fix_modify hook energy yes virial yes",
            "compute virial all pressure NULL virial",
            "thermo_style custom step pe vol c_virial[*]",
            "thermo_modify norm no",
        )
        self.lammps.set_fix_external_callback("hook", self._hook)

    def _charges(self) -> list[float]:
        """Return the charge of each atom type."""
        by_element = dict(self.potential.charges)
        return [by_element.get(element, 0.0) for element in self.potential.elements]

    def set_pair_style(self, potential: Potential) -> None:
        if potential.is_external or potential.pair_style == "none":
            # LAMMPS's lists go unused, and bins for so short a cutoff would be millions.
            self.run(
                "neigh_modify binsize 4.0",
                f"atom_modify sort {1000 * bool(self.potential.valence)} 4.0",
            )
        with pair_commands(potential) as commands:
            for command in commands:
                try:
                    self.run(command)
                except MoireplateError as error:
                    raise naming_files(error, command) from error

    def place_cap(self, height: float) -> None:
        self.run(f"variable cap equal {float(height)!r}")

    def _hook(self, _caller: Any, _step: int, _count: int, ids: Any, x: Any, forces: Any) -> None:
        """Run at each of LAMMPS's evaluations. Exceptions cannot cross C frames, so keep them."""
        if forces is not None:
            forces[:] = 0.0
        if self._failure is not None:
            return
        try:
            deliver_interrupts()
            self.evaluations += 1
            if self.on_evaluation is not None:
                self.on_evaluation()
            if self._evaluator is not None:
                self._add_evaluation(self._evaluator, ids, x, forces)
        except BaseException as error:
            self._failure = error
            self.lammps.force_timeout()

    def box(self) -> Floats:
        """Return the box's vectors in the plane, as the rows of (2, 2)."""
        low, high, tilt, *_ = self.lammps.extract_box()
        return np.array([[high[0] - low[0], 0.0], [tilt, high[1] - low[1]]])

    def set_evaluator(self, evaluator: Evaluator | None) -> None:
        self._evaluator = evaluator
        self._report_energy_and_virial(Evaluation(0.0, np.zeros((0, 3)), np.zeros((3, 3))))

    def _add_evaluation(
        self, evaluator: Evaluator, ids: Integers, x: Floats, forces: Floats
    ) -> None:
        """Evaluate all the atoms on each MPI rank, and set the forces of the rank's own."""
        if self.is_serial:
            positions = np.empty_like(x)
            positions[ids - 1] = x
        else:
            positions = self.gather("x")
        box = self.box() if self.periodic else None
        is_repeat, self._is_starting = self._is_starting, False
        if not (
            is_repeat and self._last and np.abs(positions - self._last[0]).max() < _WRAP_ROUNDING
        ):
            self._last = positions, evaluator(positions, box)
        if forces is not None:
            forces[:] = self._last[1].forces[ids - 1]
        if self.periodic:
            self._report_energy_and_virial(self._last[1])

    def minimise(self, tolerance: float, steps: int) -> None:
        """Run `minimize`. Its start is a known state, so the evaluator's last result is reused."""
        self._is_starting = self._evaluator is not None
        # Any energy tolerance but zero would stop it early.
        self.run(f"minimize 0 {float(tolerance)!r} {steps} {10 * steps}")

    def _report_energy_and_virial(self, result: Evaluation) -> None:
        self.lammps.fix_external_set_energy_global("hook", result.energy)
        virial = result.virial[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
        self.lammps.fix_external_set_virial_global("hook", virial.tolist())

    @interrupts_held()
    def run(self, *commands: str) -> None:
        for command in commands:
            try:
                self.lammps.command(command)
            except Exception as error:  # LAMMPS raises plain Exception.
                if self._failure is None:
                    raise self._as_error(str(error)) from error
            if self._failure is not None:
                raise self._failure

    def _as_error(self, message: str) -> MoireplateError:
        reason = re.sub(r"^ERROR[^:]*: | \([^()]*:\d+\)", "", message.strip().splitlines()[0])
        return MoireplateError(
            f"LAMMPS stopped: {reason.rstrip('.')}.",
            f"Check the structure, and the files of {self.potential.name} and the substrate.",
        )

    def create_atoms(self, positions: Floats, layers: Integers, sites: Integers | None) -> None:
        """Create the atoms. Only several atom types need `sites`, from `Stack.site_numbers`."""
        self.count = len(positions)
        types = types_of(self.potential, sites, self.count) + 1
        ids = list(range(1, self.count + 1))
        self.lammps.create_atoms(self.count, ids, types.tolist(), positions.ravel().tolist())
        self.check_count()
        self.run(*self._groups)
        # Interlayer potentials tell layers apart by molecule ID, and are silently off without.
        molecules = np.ascontiguousarray(layers + 1, dtype=np.intc)
        self.lammps.scatter_atoms("molecule", 0, 1, np.ctypeslib.as_ctypes(molecules))
        charged = ((number, q) for number, q in enumerate(self._charges(), start=1) if q)
        self.run(*(f"set type {number} charge {float(q)!r}" for number, q in charged))

    def create_bonds(self, terms: Mapping[str, Integers]) -> None:
        """Create the terms of a valence force field, as `Potential.bonded_terms` gives them."""
        if not terms:
            return
        # LAMMPS reads commands from a file twice as fast as from Python.
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            for kind, rows in terms.items():
                line = f"create_bonds single/{kind}{' %d' * rows.shape[1]} special no\n"
                for start in range(0, len(rows), _TERMS_AT_ONCE):
                    chunk = rows[start : start + _TERMS_AT_ONCE]
                    with writing(Path(folder)):
                        Path("terms").write_text(line * len(chunk) % tuple(chunk.ravel().tolist()))
                    self.run("include terms")

    def check_count(self) -> None:
        lost = self.count - self.lammps.get_natoms()
        if lost:
            raise MoireplateError(
                f"LAMMPS lost {lost} of {self.count} atoms.",
                f"Check the structure, and that {self.potential.name} binds the layers.",
            )

    def set_positions(self, positions: Floats) -> None:
        flat = np.ascontiguousarray(positions, dtype=np.float64).ravel()
        self.lammps.scatter_atoms("x", 1, 3, np.ctypeslib.as_ctypes(flat))

    def gather(self, name: str) -> Floats:
        """Return the positions ("x") or the forces ("f") as (N, 3), in the order of the IDs."""
        self.check_count()
        return np.array(self.lammps.gather_atoms(name, 1, 3)).reshape(-1, 3)

    def keep_shares(self) -> None:
        """From now on, let evaluations find each atom's share of the energy and the virial."""
        self.run(
            "compute energies all pe/atom",
            "compute stresses all stress/atom NULL virial",
            "compute shares all reduce sum c_energies c_stresses[1]",
            "thermo_style custom step c_shares[*]",
        )

    def weighted_shares(self, weights: Floats) -> tuple[float, Floats]:
        """Return the energy and the virial (3, 3) of the first atoms, summed with these weights."""
        arrays, count = self.lammps.numpy, self.count
        own = np.pad(weights, (0, count - len(weights)))[arrays.extract_atom("id")[:count] - 1]
        energies = arrays.extract_compute("energies", _PER_ATOM, _VECTOR)[:count]
        stresses = arrays.extract_compute("stresses", _PER_ATOM, _ARRAY)[:count]
        return float((own * energies).sum()), -(own @ stresses)[_VOIGT] / _BAR

    def last_evaluation(self) -> Evaluation:
        """Return the energy, forces and virial with which a run or a minimisation ended."""
        lammps = self.lammps
        pressure = np.array(lammps.extract_compute("virial", _GLOBAL, _VECTOR)[:6])
        virial = pressure[_VOIGT] * lammps.get_thermo("vol") / _BAR
        result = Evaluation(lammps.get_thermo("pe"), self.gather("f"), virial)
        if not (np.isfinite(result.energy) and np.isfinite(result.forces).all()):
            raise MoireplateError(
                f"{self.potential.name} gave an energy or a force that is not a number.",
                "Check that no atoms overlap, and that the potential's file is right.",
            )
        return result
