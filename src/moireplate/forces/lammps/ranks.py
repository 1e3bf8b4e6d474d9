"""Run one Python call on several MPI ranks, which all execute it and share LAMMPS's work.

Rank 0 sends its log and its result to the caller, which is not one of the ranks.
"""

import json
import logging
import os
import pickle
import signal
import subprocess
import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from typing import cast

from moireplate.core.errors import MoireplateError
from moireplate.core.files import whole_file
from moireplate.core.interrupts import interrupts_held
from moireplate.forces.lammps import library
from moireplate.forces.lammps.library import Result, child_environment, pickled_call, received_call

log = logging.getLogger(__name__)

#: This marks our lines among whatever else the ranks and their launcher print.
_LOG_PREFIX = "moireplate-log "
#: The launcher has this many seconds to end its ranks, each time that it is asked to.
_GRACE = 2.0
#: Without these, Open MPI 4 and 5 would bind the ranks of every job to the same first cores, and
#: refuse more ranks than physical cores, although the caller has counted what it was granted.
_UNBOUND = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
_is_first = True


def is_first_rank() -> bool:
    return _is_first


def world_size() -> int:
    return library.rank_and_size()[1]


def usable_ranks(requested: int) -> int:
    """Return `requested` if that many ranks start as one MPI world of this LAMMPS, or else 1."""
    try:
        return (
            requested if requested > 1 and run_on_ranks(requested, world_size) == requested else 1
        )
    except MoireplateError as error:
        # The caller warns that fewer cores are used, and this line gives its log the reason.
        log.info("%s", error)
        return 1


def _launcher_environment() -> dict[str, str]:
    """Return an environment without SLURM's tasks and nodes, since the ranks stay on this node.

    A launcher that the user names may be srun, which needs them, so it keeps them.
    """
    environment = _UNBOUND | child_environment() | library.ONE_THREAD
    if os.environ.get(library.OWN_LAUNCHER):
        return environment
    return {name: value for name, value in environment.items() if not name.startswith("SLURM_")}


def run_on_ranks(count: int, function: Callable[..., Result], *arguments: object) -> Result:
    """Return rank 0's result of `function(*arguments)`, or raise the error of any rank."""
    fix = f"Set {library.OWN_LAUNCHER} to the mpiexec of the MPI that LAMMPS was built with."
    if (launcher := library.launcher()) is None:
        raise MoireplateError(
            "This LAMMPS has no MPI, or no mpiexec is beside its MPI library.", fix
        )
    with pickled_call(_rank_main, function, arguments, count) as (command, answer):
        with ExitStack() as running:
            with interrupts_held():
                try:
                    child = subprocess.Popen(
                        [*launcher, "-n", str(count), *command],
                        stdin=subprocess.PIPE,
                        stdout=subprocess.PIPE,
                        stderr=subprocess.STDOUT,
                        env=_launcher_environment(),
                        text=True,
                        errors="replace",
                    )
                except OSError as error:
                    raise MoireplateError(
                        f"{launcher[0]} does not start: {error.strerror}.", fix
                    ) from error
                running.callback(_stop_launcher, child)
            last = _relay(child.stdout or ())
            child.wait()
        if not answer.exists():
            raise MoireplateError(
                f"The MPI ranks stopped with no result: {last}.",
                f"If they ran out of memory, give them more. Otherwise: {fix}",
            )
        result = pickle.loads(answer.read_bytes())
    if isinstance(result, Exception):
        raise result
    return cast(Result, result)


@interrupts_held()
def _stop_launcher(launcher: subprocess.Popen[str]) -> None:
    """Stop the ranks and wait for them. A launcher passes on SIGTERM, but not SIGKILL."""
    with launcher:
        for stop in (launcher.terminate, launcher.kill):
            stop()
            with suppress(subprocess.TimeoutExpired):
                launcher.communicate(timeout=_GRACE)
                return


def _relay(lines: Iterable[str]) -> str:
    """Log what rank 0 logged, and return the end of all other output."""
    other = ["no message"]
    for line in lines:
        if line.startswith(_LOG_PREFIX):
            log.log(*json.loads(line.removeprefix(_LOG_PREFIX)))
        elif line.strip("= \n"):
            other.append(line.strip("= \n"))
    return " ".join(other[1:][-4:] or other)[:400]


class _LogForwarder(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(_LOG_PREFIX + json.dumps([record.levelno, record.getMessage()]), flush=True)


def _exit_with_caller() -> None:
    """Exit when the caller's end closes rank 0's input. The launcher then ends the other ranks."""
    os.read(0, 1)
    os._exit(1)


def _rank_main() -> None:
    global _is_first
    # A rank that stopped in good order would leave the others waiting for it.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    (function, arguments, count), answer_file = received_call()
    rank, size = library.rank_and_size(join_launcher=True)
    _is_first = rank == 0
    package = logging.getLogger("moireplate")
    package.setLevel(logging.INFO)
    package.addHandler(_LogForwarder() if _is_first else logging.NullHandler())
    if _is_first and size == count:
        threading.Thread(target=_exit_with_caller, daemon=True).start()

    def answer(value: object) -> None:
        with whole_file(answer_file) as partial:
            partial.write_bytes(pickle.dumps(value))

    try:
        result = function(*arguments)
    except MoireplateError as error:
        # It may have struck this rank alone, and the others would wait for it for ever.
        answer(error)
        os._exit(1)
    if _is_first:
        answer(result)
    library.start().finalize()
