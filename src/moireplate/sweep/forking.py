"""Scripts, each run in a fork of a process that has already imported what they need.

Most jobs take less time than importing SciPy and Matplotlib does. So a local run keeps one warm
process. Each job still has a process of its own, and LAMMPS starts only there.
"""

import gc
import os
import runpy
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from multiprocessing.connection import Connection, Pipe, wait
from pathlib import Path
from typing import NamedTuple, NoReturn

from moireplate.sweep import warming

#: As Snakemake sets them for a job on one core.
ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in (
        "OMP_NUM",
        "GOTO_NUM",
        "OPENBLAS_NUM",
        "MKL_NUM",
        "VECLIB_MAXIMUM",
        "NUMEXPR_NUM",
    )
}
_START = (
    "import signal; signal.signal(signal.SIGINT, signal.SIG_DFL);"
    f"from {__name__} import serve; serve()"
)


class WarmProcess:
    """It ends when this process does, however that ends, and takes its jobs with it."""

    def __init__(self) -> None:
        self._requests, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START],
                stdin=theirs.fileno(),
                env=os.environ | ONE_THREAD,
            )
        self._lock = threading.Lock()

    @property
    def is_lost(self) -> bool:
        """Whether it ended by anything but Ctrl-C, after which no job is to start at all."""
        return self._process.poll() not in (None, -signal.SIGINT)

    def run(
        self,
        script: str,
        environment: Mapping[str, str],
        watching: Callable[[int], AbstractContextManager[object]] = nullcontext,
    ) -> int:
        """The script's exit status, or minus the signal that ended it. Any thread may call this.

        The job runs within `watching(its process id)`.
        """
        ours, theirs = Pipe()
        job = None
        with ours:
            try:
                with theirs, self._lock:
                    socket.send_fds(self._requests, [b"\0"], [theirs.fileno()])
                ours.send(str(Path(script).resolve()))
                job = ours.recv()
                with watching(job):
                    ours.send((Path.cwd(), {**environment, **ONE_THREAD}))
                    return int(ours.recv())
            except (EOFError, ConnectionError):
                if job is not None:
                    with suppress(ProcessLookupError):
                        os.kill(job, signal.SIGKILL)
                return self._process.wait() or 1

    def close(self) -> None:
        self._requests.close()
        self._process.wait()


class _Job(NamedTuple):
    process: int
    caller: Connection


def serve() -> NoReturn:
    """Forks for each request on its input, until that closes."""
    # A collection would write to every object, and so make each fork copy all the memory.
    gc.disable()
    requests = socket.socket(fileno=os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    #: By the pipe on which each reports what it loaded, and which closes as it ends.
    jobs: dict[Connection, _Job] = {}
    loaded: list[warming.Loaded] = []
    try:
        while True:
            ready = wait([requests, *jobs])
            for report in [one for one in jobs if one in ready]:
                with report, suppress(EOFError, OSError):
                    loaded.append(report.recv())
                job = jobs.pop(report)
                status = os.waitstatus_to_exitcode(os.waitpid(job.process, 0)[1])
                with job.caller, suppress(OSError):
                    job.caller.send(status)
            if requests in ready:
                if not (descriptors := socket.recv_fds(requests, 1, 1)[1]):
                    break
                caller = Connection(descriptors[0])
                script = caller.recv()
                warming.prepare(Path(script), loaded)
                loaded.clear()
                gc.freeze()
                report, reporting = Pipe(duplex=False)
                if (process := os.fork()) == 0:
                    requests.close()
                    for other in (report, *jobs, *(one.caller for one in jobs.values())):
                        other.close()
                    _run(script, caller, reporting)
                reporting.close()
                jobs[report] = _Job(process, caller)
                caller.send(process)
    except (EOFError, ConnectionError):
        pass  # The caller was killed in the midst of a request.
    finally:
        for job in jobs.values():
            os.kill(job.process, signal.SIGKILL)
            os.waitpid(job.process, 0)
    os._exit(0)


def _run(script: str, caller: Connection, reporting: Connection) -> NoReturn:
    """In the fork: runs the script as Python would."""
    status, before = 1, set(sys.modules)
    try:
        with caller:
            try:
                folder, environment = caller.recv()
            except (EOFError, OSError):
                sys.exit(1)
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        tempfile.tempdir = None
        gc.enable()
        runpy.run_path(script, run_name="__main__")
        status = 0
        with suppress(OSError):
            reporting.send(warming.loaded_since(before))
    except SystemExit as end:
        if end.code is None or isinstance(end.code, int):
            status = end.code or 0
        else:
            print(end.code, file=sys.stderr)
    except BaseException as error:
        sys.excepthook(type(error), error, error.__traceback__)
    finally:
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(status)
