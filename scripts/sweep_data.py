from moireplate.sweep.job import job

with job(snakemake):
    from moireplate.api.drawing import write_against_angle

    write_against_angle(
        snakemake.wildcards.figure,
        snakemake.output[0],
        snakemake.params.made_from["labels"],
        snakemake.input.summary,
        snakemake.input.fits,
        snakemake.input.structures,
        snakemake.input.predictions,
        snakemake.params.made_from["unit"],
    )
