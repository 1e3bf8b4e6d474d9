from moireplate.sweep.job import job

with job(snakemake) as made_from:
    from moireplate.api.arguments import model_of
    from moireplate.api.steps.plates import curves

    model = model_of(snakemake.wildcards.potential, snakemake.wildcards.substrate)
    curves(model, made_from, snakemake.output[0])
