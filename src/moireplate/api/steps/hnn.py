"""hNN's parameters and machine code, put in the user's cache."""

from pathlib import Path

from moireplate.core.files import whole_file
from moireplate.forces.hnn import source
from moireplate.forces.hnn.evaluator import compile_kernels
from moireplate.forces.hnn.parameters import parse


def fetch(receipt: str) -> None:
    compile_kernels(parse(*source.parameter_texts()))
    lines = [f"{source.MODEL}, by Mingjian Wen and Ellad Tadmor, from OpenKIM"]
    lines += [f"{checksum}  {name}" for name, checksum in source.CHECKSUMS.items()]
    with whole_file(Path(receipt)) as partial:
        partial.write_text("\n".join(lines) + "\n")
