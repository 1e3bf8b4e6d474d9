ENVIRONMENT = conda_environment(
    DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method
)

for name, flag in {"local_job": LOCAL_FLAG, "heavy_job": HEAVY_FLAG}.items():

    rule:
        """Run several steps in one process, or one heavy step, which a cluster may get."""
        name:
            name
        localrule: flag == LOCAL_FLAG
        input:
            lambda wildcards: planner.job(wildcards).after,
        output:
            touch(flag),
        threads: lambda wildcards: planner.job(wildcards).threads
        priority: lambda wildcards: planner.job(wildcards).priority
        params:
            steps=lambda wildcards: str(planner.job(wildcards)),
        message:
            "{params.steps}"
        log:
            JOB_LOG,
        resources:
            # Each retry asks for more.
            mem_mb=lambda wildcards, threads, attempt: (
                attempt * planner.job(wildcards).cost(threads).memory_limit
            ),
            runtime=lambda wildcards, threads, attempt: (
                attempt * planner.job(wildcards).cost(threads).time_limit
            ),
        conda:
            ENVIRONMENT
        script:
            "../../scripts/run_job.py"
