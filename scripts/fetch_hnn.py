from pathlib import Path

from moireplate.hnn import source
from moireplate.hnn.evaluator import compile_kernels
from moireplate.hnn.parameters import parse
from moireplate.pipeline.job import job
from moireplate.storage.atomic import whole_file

with job(snakemake):
    compile_kernels(parse(*source.parameter_texts()))
    lines = [f"{source.MODEL}, by Mingjian Wen and Ellad Tadmor, from OpenKIM"]
    lines += [f"{checksum}  {name}" for name, checksum in source.CHECKSUMS.items()]
    with whole_file(Path(snakemake.output[0])) as partial:
        partial.write_text("\n".join(lines) + "\n")
