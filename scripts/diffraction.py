from moireplate.sweep.job import job

with job(snakemake):
    from moireplate.api.steps.plates import diffraction

    diffraction(snakemake.input.relaxed, snakemake.input.projection, snakemake.output[0])
