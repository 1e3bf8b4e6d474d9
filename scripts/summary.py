from moireplate.sweep.job import job

with job(snakemake):
    from moireplate.api.summary import write_summary

    write_summary(snakemake.input, snakemake.output[0], snakemake.output.rows)
