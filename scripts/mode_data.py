from moireplate.sweep.job import job

with job(snakemake):
    from moireplate.api.drawing import write_modes

    write_modes(
        snakemake.input[0],
        snakemake.output.weights,
        snakemake.output.shapes,
        snakemake.params.made_from["label"],
        snakemake.input.checks,
        snakemake.params.made_from["unit"],
    )
