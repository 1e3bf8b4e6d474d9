# Snakemake reads this profile unasked. An interrupted job is redone without further flags.
rerun-incomplete: true
