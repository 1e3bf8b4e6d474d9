"""Has Snakemake rerun a job by its recipe, and by nothing else.

Snakemake goes by dates and by its own records in .snakemake/, and has no public way to be told that
a result is current. So this is the one module that reaches into it. Rules that have no `made_from`,
such as those of a workflow that uses ours as a module, are left to Snakemake.
"""

import graphlib
from pathlib import Path

from snakemake.dag import DAG
from snakemake.jobs import Job, Reason
from snakemake.workflow import Workflow

from moireplate.sweep.job import refusing
from moireplate.sweep.local_runs import tune_local_run
from moireplate.sweep.recipes import recipe_of_job, stored_recipe

_CHANGED = "made from other inputs, settings or code"


class _ByRecipe(Reason):
    """Why a job runs. What Snakemake finds of dates, scripts and parameters counts for nothing."""

    def __init__(self, outdated: list[str]) -> None:
        super().__init__()
        self._outdated = outdated

    def __bool__(self) -> bool:
        return bool(self._outdated or self.forced or self.missing_output or self.updated_input_run)

    def _own_reasons(self) -> Reason:
        plain = Reason()
        plain.forced = self.forced
        plain.missing_output.update(self.missing_output)
        plain.updated_input_run.update(self.updated_input_run)
        return plain

    def is_provenance_triggered(self) -> bool:
        return False

    def get_names(self) -> list[str]:
        return [*self._own_reasons().get_names(), *[_CHANGED] * bool(self._outdated)]

    def __str__(self) -> str:
        outdated = self._outdated and f"{', '.join(self._outdated)}: {_CHANGED}"
        return "; ".join(filter(None, [outdated or "", str(self._own_reasons())]))


def rerun_by_recipes(workflow: Workflow) -> None:
    """Takes effect once Snakemake has found the jobs, as it decides which of them are to run."""
    build_dag = workflow._build_dag

    def build_dag_with_recipes() -> None:
        # A job on a cluster runs what it was sent to run.
        if workflow.is_main_process:
            _decide_by_recipes(workflow.dag)
            _keep_what_interrupted_jobs_finished(workflow.dag)
        _allow_inputs_from_the_future(workflow.dag)
        build_dag()
        if workflow.is_main_process:
            tune_local_run(workflow)

    if build_dag.__name__ != build_dag_with_recipes.__name__:
        workflow._build_dag = build_dag_with_recipes


def _is_ours(job: Job) -> bool:
    return "made_from" in job.rule.params._names


def _decide_by_recipes(dag: DAG) -> None:
    update_needrun = dag.update_needrun

    async def update_needrun_by_recipes(create_inventory: bool = False) -> None:
        ours = set(filter(_is_ours, dag.jobs))
        if new := [job for job in ours if not isinstance(dag.reason(job), _ByRecipe)]:
            wanted = _wanted_recipes(dag, ours)
            dag._reason.update({job: _ByRecipe(_outdated(job, wanted)) for job in new})
        # That an input is made again is no reason to follow it, unless the user forced that.
        forced = (job for job in dag.jobs if _is_forced(dag, job))
        independent = ours - set(dag.bfs(dag.depending, *forced))
        depending, dag.depending = dag.depending, dag.depending.copy()
        for job in ours:
            followers = depending[job].items()
            dag.depending[job] = {one: files for one, files in followers if one not in independent}
        try:
            await update_needrun(create_inventory)
        finally:
            dag.depending = depending

    dag.update_needrun = update_needrun_by_recipes


def _is_forced(dag: DAG, job: Job) -> bool:
    return job.rule in dag.forcerules or not dag.forcefiles.isdisjoint(job.output)


def _keep_what_interrupted_jobs_finished(dag: DAG) -> None:
    """Our files are whole or absent, so Snakemake's mark of "incomplete" is taken off them."""
    check_incomplete = dag.check_incomplete

    async def check_incomplete_of_others() -> None:
        for job in filter(_is_ours, dag.jobs):
            if await dag.workflow.persistence.incomplete(job):
                dag.workflow.persistence.cleanup(job)
        await check_incomplete()

    dag.check_incomplete = check_incomplete_of_others


def _allow_inputs_from_the_future(dag: DAG) -> None:
    """Snakemake fails a job whose input is dated after its output."""
    check_dates = dag.check_output_mtime

    async def check_dates_of_others(job: Job, outputs: list[str]) -> None:
        if not _is_ours(job):
            await check_dates(job, outputs)

    dag.check_output_mtime = check_dates_of_others


@refusing
def _wanted_recipes(dag: DAG, jobs: set[Job]) -> dict[str, str]:
    """By output file."""
    wanted: dict[str, str] = {}

    def recipe_of_result(file: str) -> str | None:
        if file in wanted:
            return wanted[file]
        return stored_recipe(file) if Path(file).exists() else None

    sources = {job: jobs & dag._dependencies[job].keys() for job in jobs}
    for job in graphlib.TopologicalSorter(sources).static_order():
        recipe = recipe_of_job(job.params.made_from, job.input._allitems(), recipe_of_result)
        wanted |= dict.fromkeys(job.output, recipe)
    return wanted


@refusing
def _outdated(job: Job, wanted: dict[str, str]) -> list[str]:
    present = (file for file in job.output if Path(file).exists())
    return [str(file) for file in present if stored_recipe(file) != wanted[file]]
