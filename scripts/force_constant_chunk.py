from moireplate.sweep.job import job

with job(snakemake) as made_from:
    from moireplate.api.arguments import model_of
    from moireplate.api.steps.phonons import rows

    model = model_of(snakemake.wildcards.potential, snakemake.wildcards.substrate)
    share = int(snakemake.wildcards.chunk), int(snakemake.wildcards.chunks)
    rows(snakemake.input.relaxed, model, made_from, *share, snakemake.output[0])
