"""The steps that give plate coefficients and constants: from atoms, from a model and from fits."""

from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any, ClassVar

from moireplate.api.fit import FitOptions, fit_whole_file
from moireplate.api.predict import prediction_columns
from moireplate.api.project import project_file
from moireplate.continuum.prediction import predict_curves
from moireplate.core.errors import MoireplateError
from moireplate.diffraction.continuum import diffraction_of_state
from moireplate.diffraction.forward import diffraction_of
from moireplate.fields.local_fields import local_fields
from moireplate.figures import check
from moireplate.forces.lammps.probe import this_build
from moireplate.forces.monolayer import monolayer_of
from moireplate.io.catalogue import data_files
from moireplate.io.results.any_result import write_figure_data
from moireplate.io.results.diffraction import write_diffraction, write_fits
from moireplate.io.results.hdf5 import Provenance
from moireplate.io.results.phonons import write_monolayer, write_springs
from moireplate.io.results.predicted import read_predicted, write_predicted
from moireplate.io.results.projections import read_projection, write_curves, write_projection
from moireplate.io.results.structures import read_relaxation
from moireplate.plates.basis import select_families
from moireplate.plates.chain import springs_of
from moireplate.plates.projection import project
from moireplate.sweep.step import CaseStep, Ingredients, Step, Wildcards
from moireplate.sweep.steps.structures import wall_settings
from moireplate.sweep.study import Study

PLATES_REVISION = 2


class PredictCase(CaseStep):
    """Solve a continuum model for one case."""

    rule, stage, log_name, cost_name = "predict_case", "relax", "predict", "relax"
    files, revision, is_heavy = ("{case}/predicted.h5",), ("predict", 1), True
    takes_predictions = True

    @classmethod
    def listed(cls, study: Study) -> Iterable[Wildcards]:
        return [{"case": folder} for folder in study.predicted]

    def declare(self) -> Ingredients:
        if not (case := self.predicted):
            raise MoireplateError(
                f"{self.case.potential.name} is a potential, whose cases have no predicted.h5.",
                "Ask for relaxed.h5, or run `moireplate predict`.",
            )
        keys = {key: self.config["relax"][key] for key in ("bond_length", "ground_state")}
        settings = {
            "case": case.folder,
            "stack": asdict(replace(case.spec, label="")),
            "angle": case.angle,
            "model": {"potential_version": case.constants.version, **wall_settings(case.substrate)},
            "relax": keys | self.config["continuum"],
            "families": self.study.families,
        }
        return Ingredients([], settings)

    def run(self) -> None:
        case = self.predicted
        assert case
        found, constants = case.prediction(**self.settings["relax"]), case.constants
        columns = prediction_columns(found, case.spec.name, select_families(self.study.families))
        scalars = {name: one for name, one in columns.items() if not isinstance(one, dict)}
        names = constants.name, constants.version, case.substrate.name
        write_predicted(self.outputs[0], scalars, found.state, Provenance(self.settings, *names))


class Project(CaseStep):
    """Project one relaxed cell on the plate basis, and compute its local fields."""

    rule, stage, log_name = "project_case", "project", "project"
    files, revision = ("{case}/projection.h5",), ("project", 2)

    def declare(self) -> Ingredients:
        return Ingredients([self.state], {"families": self.study.families})

    def run(self) -> None:
        relaxation, provenance = read_relaxation(self.inputs[0])
        projection = project(relaxation.structure, select_families(self.study.families))
        local, stack = local_fields(projection.deformation), relaxation.structure.stack
        provenance = provenance.adding(**self.settings)
        write_projection(self.outputs[0], projection, local, stack, provenance)


class ProjectStructure(Step):
    """Project one of the config's structures on the plate basis."""

    rule, log_name, revision = "project_structure", "structures/{name}", Project.revision
    files = ("structures/{name}/projection.h5",)

    def declare(self) -> Ingredients:
        file = self.study.structures.named(self.wildcards["name"])
        entry = {"file": str(file.path), "label": file.label, **file.reading_options}
        settings = {"families": self.study.families, "entry": entry}
        return Ingredients([], settings, [str(file.path), *data_files("material")])

    def run(self) -> None:
        settings, families = dict(self.settings), select_families(self.study.families)
        entry = dict(settings.pop("entry"))
        found = project_file(self.given[0], entry["frame"], families, entry.pop("materials", None))
        provenance = Provenance(settings | {"structure": entry | found.columns})
        local, stack = local_fields(found.projection.deformation), found.structure.stack
        write_projection(self.outputs[0], found.projection, local, stack, provenance)


class Diffraction(CaseStep):
    """Compute the six ratios from the coefficients and from the atoms, and the whole pattern."""

    rule, stage, log_name = "diffraction_case", "diffraction", "diffraction"
    files, revision = ("{case}/diffraction.h5",), ("diffraction", 1)
    takes_predictions = True

    def declare(self) -> Ingredients:
        return Ingredients([self.state, *[f"{self.folder}/projection.h5"] * (not self.predicted)])

    def run(self) -> None:
        if self.predicted:
            state, provenance = read_predicted(self.inputs[0])
            write_diffraction(self.outputs[0], diffraction_of_state(state), None, provenance)
            return
        structure = read_relaxation(self.inputs[0])[0].structure
        projection, _, provenance = read_projection(self.inputs[1])
        pattern = diffraction_of(structure, projection)
        write_diffraction(self.outputs[0], pattern, structure.stack, provenance)


class Springs(CaseStep):
    """Measure the double plate's springs in one relaxed cell."""

    rule, log_name, cost_name, is_heavy = "springs_case", "springs", "springs", True
    files, revision = ("{case}/springs.h5",), ("plates", PLATES_REVISION)

    def declare(self) -> Ingredients:
        return Ingredients([self.state], potential=self.case.served)

    def run(self) -> None:
        relaxation, provenance = read_relaxation(self.inputs[0])
        springs = springs_of(relaxation.structure, self.case.model)
        write_springs(self.outputs[0], springs, relaxation.structure.stack, provenance)


class Elastic(Step):
    """Measure one potential's own bond length and elastic constants."""

    rule, log_name = "elastic_constants", "elastic/{potential}"
    files, revision = ("{potential}/elastic.h5",), ("plates", PLATES_REVISION)

    def declare(self) -> Ingredients:
        self.model = self.study.model(**self.wildcards)
        bilayer = self.model.potential.for_bilayer()
        settings = {
            "potential": bilayer.name,
            "potential_version": self.study.potential_version(bilayer),
            "reach": bilayer.force_constant_cutoff,
        }
        return Ingredients([], settings, potential=bilayer)

    def run(self) -> None:
        potential, lammps = self.model.potential, this_build().version
        material = {"material": potential.materials[0].name}
        provenance = Provenance(material, potential.name, self.version, lammps_version=lammps)
        write_monolayer(self.outputs[0], monolayer_of(potential), provenance)


class Predict(Elastic):
    """Predict the coefficients against the angle with the reduced model."""

    rule, log_name, seconds = "predict_curves", "prediction/{potential}/{substrate}", 5.0
    files, revision = ("{potential}/{substrate}/prediction.h5",), ("curves", 4)

    def declare(self) -> Ingredients:
        elastic, relax = super().declare(), self.config["relax"]
        angles = [case.moire_angle for case in self.study.cases if not case.suffix]
        curves: dict[str, Any] = {key: relax[key] for key in ("bond_length", "ground_state")}
        settings = {
            **elastic.settings,
            **wall_settings(self.model.substrate),
            "plates_revision": PLATES_REVISION,
            "potential_bond_length": self.model.potential.bond_length,
            "substrate": self.model.substrate.name,
            "curves": curves | {"smallest": min([0.3, *(0.8 * angle for angle in angles)])},
        }
        return Ingredients([], settings, potential=elastic.potential)

    def run(self) -> None:
        potential, substrate = self.model.potential, self.model.substrate
        rows = predict_curves(potential, substrate, **self.settings["curves"])
        names = potential.name, self.version, substrate.name, this_build().version
        write_curves(self.outputs[0], rows, Provenance(self.settings, *names))


class FitTable(Step):
    """Fit the coefficients of each specimen in one table of ratios."""

    rule, log_name, revision = "fit_table", "fits/tables/{name}", ("fits", 4)
    files: ClassVar[tuple[str, ...]] = ("fits/tables/{name}.h5",)

    def declare(self) -> Ingredients:
        experiments, name = self.study.experiments, self.wildcards["name"]
        return Ingredients([], {"entry": experiments.entry(name)}, experiments.inputs(name))

    def run(self) -> None:
        entry = self.settings["entry"]
        results = fit_whole_file(self.given[0], FitOptions(**entry["options"]))
        provenance = Provenance({"fit": entry})
        fits = [(entry["label"] if r.measurement else r.label, r.fit) for r in results if r.fit]
        if self.outputs[1:] and (measurement := results[0].measurement):
            datasets = check.data(*fits[0], measurement)
            write_figure_data(self.outputs[1], "check", datasets, provenance)
        write_fits(self.outputs[0], fits, provenance)


class FitImage(FitTable):
    """Fit the coefficients in one image, and keep the data of its check figure."""

    rule, log_name, seconds = "fit_image", "fits/images/{name}", 5.0
    files = ("fits/images/{name}.h5", "figures/fits/{name}.h5")
