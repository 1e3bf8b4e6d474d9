"""The command line: its subcommands, and how they all print and refuse."""

import importlib
import io
import json
import logging
import math
import os
import re
import signal
import sys
import threading
import traceback
from argparse import ArgumentParser
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from moireplate._version import __version__
from moireplate.core.errors import MoireplateError
from moireplate.core.files import STDOUT, is_open_as

#: The exit codes by which a shell tells Ctrl-C, and a reader that closed its pipe.
_INTERRUPTED, _PIPE_CLOSED = 130, 141

COMMANDS = {
    "init": "Make a working folder for the workflow.",
    "doctor": "Check the installation: LAMMPS, its packages, the potentials and MPI.",
    "plan": "List a config's cases, with their sizes and estimated costs.",
    "scorecard": "Measure a potential against nature: its moduli, phonons and stacking energies.",
    "project": "Get the plate coefficients of a relaxed stack from any code.",
    "predict": "Get a relaxed state at any angle from the reduced-order model.",
    "measure": "Get the twist and the strain from a map of the moiré, or from its periods.",
    "field": "Get a deformation's Fourier amplitudes, as continuum models use them.",
    "spectra": "Get the breathing and G frequencies and spectra, and the heat capacity.",
    "electrons": "Get the flat bands, their width and gaps, and the magic angle.",
    "export": "Write a relaxed case, or fitted coefficients, as atoms for other codes.",
    "simulate": "Draw a detector image from plate coefficients.",
    "fit": "Get plate coefficients from diffraction images or peak ratios.",
}


def add_arguments(parser: ArgumentParser, command: str) -> None:
    _module(command).add_arguments(parser)
    parser.add_argument("--json", action="store_true", help="Print one JSON object.")


def _module(command: str) -> ModuleType:
    return importlib.import_module(f"moireplate.cli.{command}")


def _parser_for(chosen: str | None) -> ArgumentParser:
    """Return a parser with the chosen command's flags alone, so that only its module is loaded."""
    parser = ArgumentParser(prog="moireplate", description="Twisted stacks as elastic plates.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose)
        if name == chosen:
            add_arguments(command, name)
    return parser


def _plain(value: Any) -> Any:
    """Return a value with None for each NaN, which JSON lacks."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def _ending_on_ctrl_c() -> Iterator[None]:
    """Exit at once on Ctrl-C, which compiled libraries turn into other errors while they load."""
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours := usual and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, lambda *_: os._exit(_INTERRUPTED))
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _show(text: str) -> int:
    """Print the text, and return the exit code of printing it."""
    try:
        print(text, flush=True)
    except OSError as error:
        # Python flushes once more as it ends, and would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return _PIPE_CLOSED
        print(f"Error: The output could not be written: {error.strerror}.", file=sys.stderr)
        return 1
    return 0


def _shielded(word: str) -> str:
    """Put a space before a negative value such as -0.3% or -1e-3, which argparse takes for a flag.

    The readers in `cli.common` remove the space. A file's name, such as -1.tif, is left alone.
    """
    return f" {word}" if re.match(r"-\.?\d(?!.*\.[A-Za-z]\w)", word) else word


def _run(words: list[str]) -> int:
    with _ending_on_ctrl_c():
        from moireplate.sweep.messages import console_handler, logging_to

        parser = _parser_for(words[0] if words else None)
        arguments = parser.parse_args([_shielded(word) for word in words])
    with logging_to(console_handler(logging.WARNING)):
        try:
            outcome = _module(arguments.command).run(arguments)
        except MoireplateError as error:
            print(f"Error: {error}", file=sys.stderr)
            return 1
        except MemoryError:
            print(
                "Error: The memory ran out. Try a larger angle or a smaller file.", file=sys.stderr
            )
            return 1
        except SystemExit as refusal:
            print(refusal, file=sys.stderr)
            return 1
    text = json.dumps(_plain(outcome.values)) if arguments.json else outcome.text
    if any(isinstance(one, Path) and is_open_as(one, STDOUT) for one in vars(arguments).values()):
        # The standard output has carried a file, which the summary must not spoil.
        print(text, file=sys.stderr)
        return int(outcome.failed)
    return _show(text) or int(outcome.failed)


def main(words: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal's encoding may lack ° and Å.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _run(sys.argv[1:] if words is None else list(words))
    except KeyboardInterrupt:
        return _INTERRUPTED
    except ImportError as error:
        # SciPy's parts and Numba load on first use, and their compiled modules wrap a Ctrl-C.
        if "KeyboardInterrupt" not in "".join(traceback.format_exception(error)):
            raise
        return _INTERRUPTED
