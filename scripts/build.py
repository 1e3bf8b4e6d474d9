from moireplate.sweep.job import job

with job(snakemake) as made_from:
    from moireplate.api.arguments import model_of
    from moireplate.api.steps.structures import build

    model = model_of(snakemake.wildcards.potential, snakemake.wildcards.substrate)
    build(
        snakemake.params.stack,
        list(snakemake.input.given),
        model,
        made_from,
        snakemake.output[0],
    )
