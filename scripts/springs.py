from moireplate.sweep.job import job

with job(snakemake):
    from moireplate.api.arguments import named_model
    from moireplate.api.steps.plates import springs

    model = named_model(snakemake.wildcards.potential, snakemake.wildcards.substrate)
    springs(snakemake.input.relaxed, model, snakemake.output[0])
