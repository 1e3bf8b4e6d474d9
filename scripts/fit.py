from pathlib import Path

from moireplate.api.fitting import FitOptions, fit_whole_file
from moireplate.figures import check
from moireplate.io.results.diffraction import write_fits
from moireplate.io.results.figures import write_figure_data
from moireplate.io.results.hdf5 import Provenance
from moireplate.sweep.job import job

with job(snakemake):
    entry, output = snakemake.params.made_from["entry"], snakemake.output
    results = fit_whole_file(Path(snakemake.input[0]), FitOptions(**entry["options"]))
    provenance = Provenance({"fit": entry})
    fits = [(entry["label"] if one.measurement else one.label, one.fit) for one in results]
    if measurement := results[0].measurement:
        write_figure_data(
            Path(output.check), "check", check.data(*fits[0], measurement), provenance
        )
    write_fits(Path(output.fits), fits, provenance)
