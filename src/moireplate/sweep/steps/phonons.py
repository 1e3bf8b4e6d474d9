"""The steps from a relaxed structure to its force constants, modes, bands and spectra."""

from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any, ClassVar

from moireplate.forces.elastic import to_frequency
from moireplate.forces.force_constants import Blocks, RowSettings
from moireplate.io.phonopy_files import check_phonopy_size, write_phonopy
from moireplate.io.results import phonons as stored
from moireplate.io.results.predicted import read_predicted
from moireplate.io.results.structures import (
    cap_datasets,
    read_relaxation,
    read_rigid,
    write_relaxation,
)
from moireplate.io.structures.exports import write_extxyz
from moireplate.relaxation.records import RelaxSettings
from moireplate.relaxation.relax import relax_on
from moireplate.sweep import costs
from moireplate.sweep.step import CASE, CaseStep, Ingredients, Wildcards
from moireplate.sweep.study import Study
from moireplate.vibrations.bands import band_structure
from moireplate.vibrations.continuum_bands import predicted_bands, predicted_range
from moireplate.vibrations.gamma import animate, gamma_modes
from moireplate.vibrations.settings import BandSettings, ModeRange, SpectraSettings
from moireplate.vibrations.solver import Solver
from moireplate.vibrations.spectra import spectra_of

#: Several steps share each of these revisions.
_ROWS_REVISION, _MODES_REVISION = 1, 2


class PhononStep(CaseStep):
    """A step that measures or reads force constants."""

    is_heavy = needs_phonons = takes_untwisted = True
    #: Whether the step divides its work among threads.
    has_threads: ClassVar[bool] = False

    def __init__(self, study: Study, wildcards: Wildcards) -> None:
        super().__init__(study, wildcards)
        if self.has_threads:
            usual = 1 if self.predicted else costs.phonon_cores(self.case, study.phonon_cases)
            self.threads = self.config["phonons"]["cores"] or usual

    def section(self, settings: type) -> dict[str, Any]:
        """Return the keys of the config's `phonons` that are the fields of a dataclass."""
        return {field.name: self.config["phonons"][field.name] for field in fields(settings)}

    def row_settings(self) -> dict[str, Any]:
        return {
            "force_constants": self.section(RowSettings),
            "reach": self.case.served.force_constant_cutoff,
            "force_constants_revision": _ROWS_REVISION,
        }

    def mode_settings(self) -> dict[str, Any]:
        return {"modes": vars(self.study.mode_range(self.case)), "modes_revision": _MODES_REVISION}


class Chunk(PhononStep):
    """Measure a share of the rows of the force constants that symmetry leaves."""

    rule, log_name, cost_name = "force_constant_chunk", "chunks/{chunk}_of_{chunks}", "rows"
    files = ("{case}/chunks/{chunk}_of_{chunks}.h5",)
    patterns: ClassVar[Wildcards] = {**CaseStep.patterns, "chunk": r"\d+", "chunks": r"\d+"}

    def declare(self) -> Ingredients:
        return Ingredients([self.state], self.row_settings(), potential=self.case.served)

    def run(self) -> None:
        relaxation, provenance = read_relaxation(self.inputs[0])
        structure, settings = relaxation.structure, RowSettings(**self.settings["force_constants"])
        atoms = self.case.model.row_symmetry(structure, settings).representatives()
        share = atoms[int(self.wildcards["chunk"]) - 1 :: int(self.wildcards["chunks"])]
        rows = self.case.model.rows(structure, share, settings)
        provenance = provenance.adding(**self.settings)
        stored.write_rows(self.outputs[0], rows, structure.stack, provenance)


class ForceConstants(PhononStep):
    """Complete the chunks' rows by symmetry, and check and correct them."""

    rule, stage, files = "force_constants_case", "phonons", ("{case}/force_constants.h5",)
    log_name = cost_name = "force_constants"
    has_threads = True

    def declare(self) -> Ingredients:
        self.study.check_phonons(self.case)
        count = costs.chunk_count(self.case, self.config["phonons"])
        chunks = [f"{self.folder}/chunks/{n + 1}_of_{count}.h5" for n in range(count)]
        settings = self.row_settings()
        return Ingredients([self.state], settings, chunks=chunks, potential=self.case.served)

    def run(self) -> None:
        relaxation, provenance = read_relaxation(self.inputs[0])
        rows = Blocks.joined(stored.read_rows(chunk)[0] for chunk in self.chunks)
        settings = RowSettings(**self.settings["force_constants"])
        constants = self.case.model.force_constants(relaxation.structure, settings, rows)
        stored.write_force_constants(self.outputs[0], constants, provenance.adding(**self.settings))


class GammaModes(PhononStep):
    """Find the modes at Γ, with their vectors, weights and names."""

    rule, stage, log_name, cost_name = "gamma_modes_case", "phonons", "gamma_modes", "gamma"
    files, revision, has_threads = ("{case}/gamma_modes.h5",), ("gamma", 1), True

    def declare(self) -> Ingredients:
        return Ingredients([f"{self.folder}/force_constants.h5"], self.mode_settings())

    def run(self) -> None:
        constants, provenance = stored.read_force_constants(self.inputs[0])
        modes = gamma_modes(constants, ModeRange(**self.settings["modes"]))
        stored.write_gamma_modes(self.outputs[0], modes, provenance.adding(**self.settings))


class Bands(PhononStep):
    """Compute the bands along the path, and the density of states."""

    rule, stage, log_name, cost_name = "bands_case", "phonons", "bands", "bands"
    files, revision = ("{case}/bands.h5",), ("bands", 3)
    has_threads = takes_predictions = True

    @classmethod
    def listed(cls, study: Study) -> Iterable[Wildcards]:
        return [{"case": case.folder} for case in study.phonon_cases]

    def declare(self) -> Ingredients:
        bands = {"bands": self.section(BandSettings)}
        if self.predicted:
            section = self.config["phonons"]
            wanted = predicted_range(section["modes"], section["max_frequency"])
            return Ingredients([self.state], bands | {"modes": vars(wanted)})
        return Ingredients([f"{self.folder}/force_constants.h5"], self.mode_settings() | bands)

    def run(self) -> None:
        modes, path = ModeRange(**self.settings["modes"]), BandSettings(**self.settings["bands"])
        if case := self.predicted:
            provenance = read_predicted(self.inputs[0])[1].adding(**self.settings)
            bands = predicted_bands(case.prediction(**provenance.parameters["relax"]), modes, path)
            stored.write_bands(self.outputs[0], bands, case.moire.twist_angle, provenance)
            return
        constants, provenance = stored.read_force_constants(self.inputs[0])
        bands, stack = band_structure(constants, modes, path), constants.structure.stack
        stored.write_bands(self.outputs[0], bands, stack, provenance.adding(**self.settings))


class Spectra(PhononStep):
    """Compute the Raman and projected spectra, the unfolded bands and the thermal properties."""

    rule, stage, log_name, cost_name = "spectra_case", "phonons", "spectra", "spectra"
    files, revision, has_threads = ("{case}/spectra.h5",), ("spectra", 4), True

    def declare(self) -> Ingredients:
        settings = {"spectra": self.config["spectra"]}
        inputs = [f"{self.folder}/force_constants.h5"]
        return Ingredients(inputs, settings, potential=self.case.served)

    def run(self) -> None:
        constants, provenance = stored.read_force_constants(self.inputs[0])
        settings = SpectraSettings(**self.settings["spectra"])
        spectra = spectra_of(constants, settings, self.case.model)
        stored.write_spectra(self.outputs[0], spectra, provenance.adding(**self.settings))


class AnimateMode(PhononStep):
    """Export one period of a Γ mode for OVITO or ASE."""

    rule, log_name, cost_name = "animate_mode", "mode_{number}", "force_constants"
    files, revision = ("{case}/mode_{number}.extxyz",), ("exports", 3)
    patterns: ClassVar[Wildcards] = {**CaseStep.patterns, "number": r"\d+"}

    def declare(self) -> Ingredients:
        settings = {"mode": int(self.wildcards["number"])}
        return Ingredients([f"{self.folder}/gamma_modes.h5"], settings)

    def run(self) -> None:
        modes, _ = stored.read_gamma_modes(self.inputs[0])
        write_extxyz(self.outputs[0], animate(modes, self.settings["mode"]))


class ExportPhonopy(PhononStep):
    """Export the force constants as phonopy loads them."""

    rule, log_name, cost_name, revision = "export_phonopy", "phonopy", "gamma", ("exports", 3)
    files = ("{case}/phonopy/phonopy.yaml", "{case}/phonopy/force_constants.hdf5")

    def declare(self) -> Ingredients:
        check_phonopy_size(self.case.stack.atom_count)
        return Ingredients([f"{self.folder}/force_constants.h5"])

    def cost(self) -> costs.Cost:
        return costs.Cost(super().cost().seconds, 2000)  # The file holds a dense matrix.

    def run(self) -> None:
        cell_file, constants_file = self.outputs
        write_phonopy(cell_file, constants_file, *stored.read_force_constants(self.inputs[0]))


class GroundState(PhononStep):
    """Find the minimum, with its lowest twelve Γ modes and those of the symmetric state."""

    rule, files = "ground_state_case", ("{case}/ground_state.h5",)
    log_name = cost_name = "ground_state"
    has_threads = True
    patterns: ClassVar[Wildcards] = {"case": CASE}

    def declare(self) -> Ingredients:
        settings = {"ground_state": self.row_settings() | {"revision": _MODES_REVISION}}
        inputs = [f"{self.folder}/rigid.h5", self.state]
        return Ingredients(inputs, settings, potential=self.case.served)

    def run(self) -> None:
        model, budget = self.case.model, self.config["relax"]["max_evaluations"]
        relaxed, provenance = read_relaxation(self.inputs[1])
        settings = RelaxSettings(**provenance.parameters["relax"], max_evaluations=budget)
        symmetric = minimum = relaxed
        if not relaxed.descent:
            minimum = relax_on(
                self.threads, relaxed.structure, model, replace(settings, ground_state=True)
            )
        elif len(relaxed.descent) > 1:
            rigid, _ = read_rigid(self.inputs[0])
            symmetric = relax_on(self.threads, rigid, model, replace(settings, ground_state=False))
        rows, frequencies = RowSettings(**self.section(RowSettings)), []
        for state in [symmetric, minimum] if len(minimum.descent) > 1 else [minimum]:
            solver = Solver(model.force_constants(state.structure, rows), ModeRange(12))
            frequencies.append(to_frequency(solver.gamma().eigenvalues))
        more = {
            "frequencies": (frequencies, "GHz"),
            "stability": (minimum.descent[0].stability, "1"),
            **cap_datasets(minimum.structure, model.substrate),
        }
        write_relaxation(self.outputs[0], minimum, provenance.adding(**self.settings), more)
