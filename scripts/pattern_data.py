from moireplate.sweep.job import job

with job(snakemake):
    from moireplate.api.drawing import write_pattern

    write_pattern(
        snakemake.input[0],
        snakemake.output[0],
        snakemake.params.made_from["label"],
        snakemake.wildcards.angle,
        snakemake.input.checks,
    )
