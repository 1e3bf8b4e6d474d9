from moireplate.sweep.job import job

with job(snakemake) as made_from:
    from moireplate.api.steps.phonons import spectra

    spectra(snakemake.input[0], made_from, snakemake.output[0])
