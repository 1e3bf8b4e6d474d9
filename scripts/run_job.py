"""Run the steps of one job, which the planner has saved beside the job's flag."""

import gc

# What is imported stays to the end, so the collector need not sweep through it.
gc.disable()
from moireplate.sweep.batches import Job  # noqa: E402

job = Job.load(snakemake.output[0])
gc.freeze()
# A figure makes 100,000 objects that live as long as it does, so frequent sweeps would be wasted.
gc.set_threshold(50_000, 10, 10)
gc.enable()
job.run(snakemake.threads, snakemake.log[0])
