from moireplate.sweep.job import job

with job(snakemake) as made_from:
    from moireplate.api.steps.plates import basis_tables

    basis_tables(made_from, snakemake.output.vectors, snakemake.output.modes)
