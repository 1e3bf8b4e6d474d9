from moireplate.sweep.job import job

with job(snakemake) as made_from:
    from moireplate.api.arguments import model_of
    from moireplate.api.steps.phonons import force_constants

    model = model_of(snakemake.wildcards.potential, snakemake.wildcards.substrate)
    force_constants(
        snakemake.input.relaxed,
        snakemake.input.chunks,
        model,
        made_from,
        snakemake.output[0],
    )
