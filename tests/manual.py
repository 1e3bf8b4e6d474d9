"""Following a page of the manual as its reader would."""

import contextlib
import importlib.util
import io
import os
import re
import subprocess
import sys
from pathlib import Path

from conftest import ROOT

_spec = importlib.util.spec_from_file_location("reference", ROOT / "docs/makers/reference.py")
reference = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(reference)

_BLOCK = re.compile(r"(<!-- slow -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def blocks(page, language):
    found = _BLOCK.findall((ROOT / page).read_text())
    return [text for _, own, text in found if own == language]


def in_shell(script):
    """What it prints. The folder that it ends in becomes ours."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-e", "-c", f"{script.replace('./run ', '')}\npwd"],
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert done.returncode == 0 and "Traceback" not in done.stdout, script + done.stdout[-3000:]
    *lines, folder = done.stdout.splitlines()
    os.chdir(folder)
    return "\n".join(lines)


def is_shown_by(shown, printed):
    """Line for line, but that "…" stands for any text, and a zero's sign for none."""
    shown, printed = (
        re.sub(r" +", " ", re.sub(r"-(?=0\.0+\b)", " ", text)).strip() for text in (shown, printed)
    )
    pattern = ".*".join(re.escape(part.strip("\n")) for part in shown.split("…"))
    return re.fullmatch(pattern, printed, re.DOTALL)


def follow(page, languages=("python",), slow=False, edit=str):
    """Runs its blocks in turn, holds each to the text that follows it, and gives Python's names."""
    names, printed = {}, None
    for is_slow, language, text in _BLOCK.findall((ROOT / page).read_text()):
        if language == "text" and printed is not None:
            assert is_shown_by(text, printed), f"{page} shows\n{text}but this printed\n{printed}"
        printed = None
        if language not in languages or (is_slow and not slow):
            continue
        if language == "sh":
            printed = in_shell(edit(text))
        else:
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(edit(text), names)
            printed = output.getvalue()
    return names
