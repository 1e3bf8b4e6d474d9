from moireplate.sweep.job import job

with job(snakemake):
    from moireplate.api.steps.hnn import fetch

    fetch(snakemake.output[0])
