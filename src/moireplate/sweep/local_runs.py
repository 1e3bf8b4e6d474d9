"""What makes a run on one machine cheaper than Snakemake would."""

from typing import TYPE_CHECKING

from moireplate.sweep.forking import start_warm_process

if TYPE_CHECKING:
    from snakemake.workflow import Workflow

#: A warm process pays for itself from this many jobs on.
_MANY_JOBS = 4


def tune_local_run(workflow: "Workflow") -> None:
    """Once the jobs are known, and before any is run."""
    if not (workflow.executor_plugin and workflow.local_exec) or workflow.dryrun or workflow.touch:
        return
    # A limit on the rate of jobs protects a cluster. It would cost a local run a timer for each job
    # that has ever ended, each of which wakes the scheduler every second.
    workflow.scheduling_settings.max_jobs_per_timespan = None
    # Under conda or in a container, a job has another Python than this one.
    if len(workflow.dag) >= _MANY_JOBS and not workflow.deployment_settings.deployment_method:
        start_warm_process()
