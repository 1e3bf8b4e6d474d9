"""Where the workflow's files are: beside the source in a checkout, inside an installed package."""

from pathlib import Path


def workflow_root() -> Path:
    """The folder that holds the Snakefile, the schemas and the shipped potentials."""
    package = Path(__file__).resolve().parent
    installed = package / "_workflow"
    return installed if installed.is_dir() else package.parents[1]
