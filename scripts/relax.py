from moireplate.sweep.job import job

with job(snakemake) as made_from:
    from moireplate.api.arguments import model_of
    from moireplate.api.steps.structures import relax

    model = model_of(snakemake.wildcards.potential, snakemake.wildcards.substrate)
    budget = snakemake.config["relax"]["max_evaluations"]
    relax(
        snakemake.input.rigid,
        model,
        made_from,
        budget,
        snakemake.threads,
        snakemake.output[0],
    )
