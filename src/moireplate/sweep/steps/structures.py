"""The steps from a stack, or from a user's file, to its relaxed structure."""

from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any, ClassVar

from moireplate.core.files import whole_file
from moireplate.fields.sites import SitedAtoms
from moireplate.forces.hnn import source
from moireplate.forces.hnn.parameters import parse
from moireplate.forces.lammps.probe import this_build
from moireplate.forces.walls import Substrate
from moireplate.io.catalogue import data_files
from moireplate.io.results import structures as stored
from moireplate.io.results.hdf5 import Provenance
from moireplate.io.structures.exports import annotated, write_extxyz
from moireplate.io.structures.preparation import start_from_file
from moireplate.relaxation.records import RelaxSettings
from moireplate.relaxation.relax import relax_on
from moireplate.structure.material import GRAPHENE
from moireplate.structure.spec import index_in_series
from moireplate.structure.structure import Structure
from moireplate.sweep import costs
from moireplate.sweep.step import CASE, CaseStep, Ingredients, Step, Wildcards
from moireplate.sweep.study import HNN_RECEIPT, Study


class FetchHnn(Step):
    """Put hNN's parameters and machine code in the user's cache."""

    rule, log_name, revision = "fetch_hnn", "fetch_hnn", ("exports", 3)
    files = (HNN_RECEIPT,)

    def run(self) -> None:
        from moireplate.forces.hnn.evaluator import compile_kernels  # Numba is slow to import.

        compile_kernels(parse(*source.parameter_texts()))
        lines = [f"{source.MODEL}, by Mingjian Wen and Ellad Tadmor, from OpenKIM"]
        lines += [f"{checksum}  {name}" for name, checksum in source.CHECKSUMS.items()]
        with whole_file(self.outputs[0]) as partial:
            partial.write_text("\n".join(lines) + "\n")


class Build(CaseStep):
    """Build one rigid cell, or read the config's structure that the case starts from."""

    rule, stage, log_name, cost_name = "build_case", "build", "build", "build"
    files, takes_untwisted = ("{case}/rigid.h5",), True
    patterns: ClassVar[Wildcards] = {"case": CASE}

    def declare(self) -> Ingredients:
        case, stack = self.case, self.case.stack
        height = round(case.substrate.resting_height, 9)
        is_natural_graphene = set(stack.materials) == {GRAPHENE}
        settings: dict[str, Any] = {"case": case.folder}
        if case.origin:
            file = self.study.structures.starts[case.origin]
            settings |= {"height": height, **file.reading_options}
            if not is_natural_graphene:
                settings["layers"] = [asdict(material) for material in stack.materials]
            return Ingredients([], settings, [str(file.path)], data_files("material"))
        bond_length = self.config["relax"]["bond_length"] or case.served.bond_length_of(stack)
        settings["cell"] = {"bond_length": bond_length, "height": height}
        if any(thicknesses := case.served.thicknesses_of(stack)):
            settings["cell"]["thicknesses"] = thicknesses
        # The folder alone identifies a cell of the default series.
        if case.suffix or not is_natural_graphene or not index_in_series(stack):
            settings["stack"] = asdict(stack)
        return Ingredients([], settings)

    def run(self) -> None:
        case, settings = self.case, self.settings
        provenance = Provenance(settings, case.potential.name, substrate=case.substrate.name)
        if self.given:
            file, frame = self.given[0], settings["frame"]
            start = start_from_file(file, frame, case.substrate, settings.get("materials"))
            provenance = provenance.adding(start={"file": str(file), "frame": frame})
        else:
            start = Structure.rigid(case.stack, **settings["cell"])
        stored.write_rigid(self.outputs[0], start, provenance)


class Relax(CaseStep):
    """Relax one cell's atoms and box, resuming from a checkpoint of the same inputs."""

    rule, stage, log_name, cost_name = "relax_case", "relax", "relax", "relax"
    files, revision, is_heavy = ("{case}/relaxed.h5",), ("relax", 1), True
    patterns, takes_untwisted = Build.patterns, True

    def declare(self) -> Ingredients:
        case, section = self.case, dict(self.config["relax"])
        # These two change no converged result, so they stay out of the recipe.
        self.threads = section.pop("cores") or costs.cores(case, self.study.cases)
        self.budget = section.pop("max_evaluations")
        if not section["ground_state"]:
            del section["ground_state"]  # The stored recipes of symmetric states have no such key.
        model = {
            "potential_version": self.study.potential_version(case.served),
            "potential_bond_length": case.served.bond_length_of(case.stack),
            **wall_settings(case.substrate),
        }
        settings = {"model": model, "relax": section}
        return Ingredients([f"{self.folder}/rigid.h5"], settings, potential=case.served)

    def run(self) -> None:
        start, provenance = stored.read_rigid(self.inputs[0])
        provenance = replace(
            provenance.adding(**self.settings),
            potential_version=self.version,
            lammps_version=this_build().version,
        )
        file = self.outputs[0].with_name("checkpoint.h5")
        checkpoint = stored.CheckpointFile.of(file, start, provenance)
        settings = RelaxSettings(**self.settings["relax"], max_evaluations=self.budget)
        relaxation = relax_on(self.threads, start, self.case.model, settings, checkpoint)
        cap = stored.cap_datasets(relaxation.structure, self.case.substrate)
        stored.write_relaxation(self.outputs[0], relaxation, provenance, cap)
        checkpoint.path.unlink(missing_ok=True)


class ExportExtxyz(CaseStep):
    """Export a relaxed cell or a ground state for OVITO or ASE."""

    rule, stage, log_name = "extxyz_case", "relax", "{state}_extxyz"
    files, revision = ("{case}/{state}.extxyz",), ("exports", 3)
    patterns: ClassVar[Wildcards] = {"case": CASE, "state": "relaxed|ground_state"}

    @classmethod
    def listed(cls, study: Study) -> Iterable[Wildcards]:
        return [{"case": case.folder, "state": "relaxed"} for case in study.cases]

    def declare(self) -> Ingredients:
        return Ingredients(["{case}/{state}.h5".format(**self.wildcards)])

    def run(self) -> None:
        relaxation, provenance = stored.read_relaxation(self.inputs[0])
        atoms = annotated(SitedAtoms.of(relaxation.structure), provenance.names())
        atoms.positions = relaxation.structure.positions  # This keeps every digit.
        write_extxyz(self.outputs[0], [atoms])


def wall_settings(substrate: Substrate) -> dict[str, Any]:
    """Return a substrate's walls and cap as they enter a recipe."""
    cap = {"species": [asdict(kind) for kind in substrate.cap], "pressure": substrate.pressure}
    return {
        "substrate_species": [asdict(kind) for kind in substrate.species],
        "cap": cap if substrate.cap else None,
    }
