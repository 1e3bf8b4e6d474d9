from moireplate.sweep.job import job

with job(snakemake) as made_from:
    from moireplate.api.steps.phonons import gamma_modes

    gamma_modes(snakemake.input[0], made_from, snakemake.output[0])
