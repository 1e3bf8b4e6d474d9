"""Short jobs, forked from a process that has already imported what they need.

Most jobs take less time than importing SciPy and Matplotlib does. So a local run keeps one warm
process, and a job's script hands itself over to that, waits, and ends as the fork did. Each job
still has a process of its own, and LAMMPS starts only there.
"""

import atexit
import importlib
import os
import pickle
import runpy
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, NoReturn

#: Names the warm process's socket, in a folder that only this user can open.
ADDRESS = "MOIREPLATE_WARM_PROCESS"
#: What a job imported of these, the warm process imports for the next. None starts a thread.
_SHARED = ("moireplate", "numpy", "scipy", "matplotlib", "h5py", "ase", "numba", "fontTools", "PIL")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_STREAMS = [0, 1, 2]


class _Request(NamedTuple):
    script: str
    snakemake: object
    folder: Path
    environment: dict[str, str]


def start_warm_process() -> None:
    """For the jobs that this process starts from now on. It ends when this one does."""
    folder = tempfile.TemporaryDirectory(prefix="moireplate-")
    address = str(Path(folder.name, "socket"))
    # Where no socket can be made, each job runs in the process that Snakemake starts.
    with suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen(socket.SOMAXCONN)
        warm = subprocess.Popen(
            [sys.executable, "-c", f"from {__name__} import serve; serve({listener.fileno()})"],
            stdin=subprocess.PIPE,
            pass_fds=[listener.fileno()],
            env=os.environ | _ONE_THREAD,
        )
        os.environ[ADDRESS] = address
        atexit.register(folder.cleanup)
        atexit.register(warm.communicate)


def hand_over(script: str, snakemake: object) -> None:
    """Has the warm process run the script, and exits with its status. Returns if there is none."""
    environment = dict(os.environ)
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(environment.pop(ADDRESS))
        except (KeyError, OSError):
            return
        status = b""
        with suppress(ConnectionError):
            socket.send_fds(connection, [b"\0"], _STREAMS)
            connection.sendall(pickle.dumps(_Request(script, snakemake, Path.cwd(), environment)))
            status = connection.recv(1)
    sys.exit(status[0] if status else "Error: The job was killed, perhaps for lack of memory.")


def serve(descriptor: int) -> None:
    """Forks for each request, until its input closes."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    listener = socket.socket(fileno=descriptor)
    folder = Path(listener.getsockname()).parent
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        for report in folder.glob("*.imported"):
            for name in report.read_text().split():
                with suppress(ImportError):
                    importlib.import_module(name)
            report.unlink()
        with listener.accept()[0] as connection:
            if os.fork() == 0:
                listener.close()
                _run(connection, folder)
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
    with suppress(ChildProcessError):
        while True:
            os.wait()


def _run(connection: socket.socket, reports: Path) -> NoReturn:
    """In the fork: takes the place of the job's own process, and runs its script."""
    status, before = 1, set(sys.modules)
    try:
        _, descriptors, *_ = socket.recv_fds(connection, 1, len(_STREAMS))
        for descriptor, stream in zip(descriptors, _STREAMS, strict=True):
            os.dup2(descriptor, stream)
        request: _Request = pickle.load(connection.makefile("rb"))
        os.chdir(request.folder)
        os.environ.clear()
        os.environ.update(request.environment)
        tempfile.tempdir = None
        threading.Thread(target=_end_with_the_script, args=[connection], daemon=True).start()
        runpy.run_path(request.script, {"snakemake": request.snakemake}, run_name="__main__")
        status = 0
        new = [name for name in sys.modules if name not in before and name.startswith(_SHARED)]
        with suppress(OSError):
            (partial := reports / str(os.getpid())).write_text(" ".join(new))
            partial.rename(partial.with_suffix(".imported"))
    except SystemExit as end:
        if isinstance(end.code, str):
            print(end.code, file=sys.stderr)
    except BaseException as error:
        sys.excepthook(type(error), error, error.__traceback__)
    finally:
        with suppress(OSError):
            sys.stdout.flush()
            connection.send(bytes([status]))
        os._exit(status)


def _end_with_the_script(connection: socket.socket) -> None:
    """To end the process that Snakemake started is to end the job."""
    with suppress(OSError):
        connection.recv(1)
    os._exit(1)
