from moireplate.sweep.job import job

with job(snakemake) as made_from:
    from moireplate.api.steps.plates import project

    project(snakemake.input.relaxed, made_from, snakemake.output[0])
