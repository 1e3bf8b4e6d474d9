from moireplate.sweep.job import job

with job(snakemake) as made_from:
    from moireplate.api.drawing import write_spectra

    write_spectra(snakemake.input[0], snakemake.output[0], made_from, snakemake.input.checks)
