"""Twisted layers on a substrate. The default target is the whole sweep.

Each step, with its settings, inputs and outputs, is a class in moireplate/sweep/steps/.
"""

import gc
from functools import partial

from snakemake.settings.types import DeploymentMethod
from snakemake.utils import min_version

min_version("9.18.2")

# What is imported stays to the end, and each sweep of the collector through it takes 0.1 s.
gc.freeze()

from moireplate.sweep.environment import keep_slurm_configuration
from moireplate.sweep.config_files import default_config, workflow_config
from moireplate.sweep.environment import conda_environment
from moireplate.sweep.messages import print_closing
from moireplate.sweep.planning import HEAVY_FLAG, JOB_LOG, LOCAL_FLAG, Planner
from moireplate.sweep.stages import caption_of, outputs_of
from moireplate.sweep.stages import STAGES, STEPS
from moireplate.sweep.study import Study


configfile: default_config(workflow)


report: "workflow/report/study.rst"


keep_slurm_configuration()
study = Study(workflow_config(workflow, config), is_main=workflow.is_main_process)
planner = Planner(workflow, rules, study)
# The report shows the checked config, with its defaults.
config.update(study.config, made_with=study.made_with())


onsuccess:
    print_closing(study.results, planner.current_logs())


include: "workflow/rules/targets.smk"
include: "workflow/rules/jobs.smk"


rule all:
    default_target: True
    input:
        planner.stage_inputs("all"),
