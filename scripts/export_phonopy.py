from moireplate.sweep.job import job

with job(snakemake):
    from moireplate.api.steps.phonons import phonopy

    phonopy(snakemake.input[0], snakemake.output.cell, snakemake.output.constants)
