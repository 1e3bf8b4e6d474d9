from moireplate.sweep.job import job

with job(snakemake) as made_from:
    from moireplate.api.arguments import model_of
    from moireplate.api.steps.structures import ground_state

    model = model_of(snakemake.wildcards.potential, snakemake.wildcards.substrate)
    budget = snakemake.config["relax"]["max_evaluations"]
    ground_state(snakemake.input.relaxed, model, made_from, budget, snakemake.output[0])
