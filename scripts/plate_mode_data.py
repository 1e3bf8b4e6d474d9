from moireplate.sweep.job import job

with job(snakemake):
    from moireplate.api.drawing import write_plate_modes

    write_plate_modes(snakemake.output[0])
