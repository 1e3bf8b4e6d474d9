from moireplate.sweep.job import job

with job(snakemake):
    from moireplate.api.drawing import write_bands

    write_bands(
        snakemake.input,
        snakemake.output[0],
        snakemake.params.made_from["labels"],
        snakemake.wildcards.potential,
        snakemake.wildcards.angle,
        snakemake.params.made_from["unit"],
    )
