"""The files that Snakemake takes the config from."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from moireplate.core.text import read_yaml
from moireplate.resources import workflow_root
from moireplate.sweep.job import console_handler, logging_to, refusing

if TYPE_CHECKING:
    from snakemake.workflow import Workflow

log = logging.getLogger(__name__)


def default_config(workflow: "Workflow") -> Path:
    """That of the study's own folder. A workflow that uses ours as a module has its own there."""
    own = Path(workflow.basedir, "config", "config.yaml")
    is_own = workflow.modifier.is_main_snakefile() and own.is_file()
    return own if is_own else workflow_root() / "config" / "config.yaml"


@refusing
def check_config_files(workflow: "Workflow") -> None:
    """Snakemake says nothing of an empty file, or of a key that is given twice."""
    if workflow.is_main_process and workflow.modifier.is_main_snakefile():
        with logging_to(console_handler()):
            for path in dict.fromkeys(map(Path, workflow.configfiles)):
                settings_in(path)


def settings_in(path: Path) -> object:
    if not (settings := read_yaml(path)):
        log.warning("%s is empty, so it changes no setting.", path)
    return settings or {}
