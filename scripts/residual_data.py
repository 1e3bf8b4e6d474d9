from moireplate.sweep.job import job

with job(snakemake):
    from moireplate.api.drawing import write_residuals

    write_residuals(snakemake.input, snakemake.output[0], snakemake.params.made_from["label"])
