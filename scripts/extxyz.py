from moireplate.sweep.job import job

with job(snakemake):
    from moireplate.api.steps.structures import extxyz

    extxyz(snakemake.input[0], snakemake.output[0])
