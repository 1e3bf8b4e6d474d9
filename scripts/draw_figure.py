from moireplate.sweep.job import job

with job(snakemake):
    from moireplate.api.drawing import draw_figure

    draw_figure(snakemake.input[0], snakemake.output)
