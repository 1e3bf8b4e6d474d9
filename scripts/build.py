from moireplate.sweep.job import job

with job(snakemake) as made_from:
    from moireplate.api.arguments import named_model
    from moireplate.api.steps.structures import build

    model = named_model(snakemake.wildcards.potential, snakemake.wildcards.substrate)
    build(
        snakemake.params.stack,
        list(snakemake.input.given),
        model,
        made_from,
        snakemake.output[0],
    )
