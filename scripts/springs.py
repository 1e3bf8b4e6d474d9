from moireplate.sweep.job import job

with job(snakemake):
    from moireplate.api.arguments import model_of
    from moireplate.api.steps.plates import springs

    model = model_of(snakemake.wildcards.potential, snakemake.wildcards.substrate)
    springs(snakemake.input.relaxed, model, snakemake.output[0])
