"""Twisted bilayer graphene on a substrate. The default target is the whole sweep."""

from pathlib import Path

from snakemake.utils import min_version

from moireplate.pipeline import captions
from moireplate.pipeline.stages import REVISIONS, Stages, outdated
from moireplate.pipeline.study import Study
from moireplate.pipeline.targets import AGAINST_ANGLE, VALIDATED

min_version("9.10")


configfile: Path(workflow.basedir, "config", "config.yaml")


report: "workflow/report/study.rst"


study = Study(config, is_main=workflow.is_main_process)


include: "workflow/rules/common.smk"
include: "workflow/rules/fetch.smk"
include: "workflow/rules/build.smk"
include: "workflow/rules/relax.smk"
include: "workflow/rules/project.smk"
include: "workflow/rules/diffraction.smk"
include: "workflow/rules/phonons.smk"
include: "workflow/rules/plates.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/figures.smk"


rule all:
    default_target: True
    input:
        rules.relax.input,
        rules.project.input,
        rules.diffraction.input,
        rules.phonons.input,
        rules.tables.input,
        rules.figures.input,
