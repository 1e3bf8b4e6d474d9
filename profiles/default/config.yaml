# Snakemake reads this profile unasked, since it lies beside the Snakefile.
rerun-incomplete: true
# The default solves an integer program, in a process of its own, each time that a job ends.
scheduler: greedy
