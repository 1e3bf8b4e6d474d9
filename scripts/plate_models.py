from moireplate.sweep.job import job

with job(snakemake) as made_from:
    from moireplate.api.summary import write_plate_models

    write_plate_models(
        snakemake.input.cases,
        snakemake.input.modes,
        snakemake.input.computed,
        made_from,
        snakemake.output[0],
    )
