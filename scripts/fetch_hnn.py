from pathlib import Path

from moireplate.core.files import whole_file
from moireplate.forces.hnn import source
from moireplate.forces.hnn.evaluator import compile_kernels
from moireplate.forces.hnn.parameters import parse
from moireplate.sweep.job import job

with job(snakemake):
    compile_kernels(parse(*source.parameter_texts()))
    lines = [f"{source.MODEL}, by Mingjian Wen and Ellad Tadmor, from OpenKIM"]
    lines += [f"{checksum}  {name}" for name, checksum in source.CHECKSUMS.items()]
    with whole_file(Path(snakemake.output[0])) as partial:
        partial.write_text("\n".join(lines) + "\n")
