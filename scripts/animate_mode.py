from moireplate.sweep.job import job

with job(snakemake) as made_from:
    from moireplate.api.steps.phonons import animation

    animation(snakemake.input[0], made_from["mode"], snakemake.output[0])
