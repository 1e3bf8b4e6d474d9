"""What multiple scattering does to a fitted T1, bare and under a cap of hBN, by abTEM.

./run python benchmarks/multislice.py

abTEM is no dependency of moireplate. uv runs `multislice_peaks.py` in an environment of its own.
"""

import logging
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import HERE, heading, row

import moireplate
from moireplate.io.structures.exports import for_export

sys.path.append(str(HERE.parent / "tests"))
from independent_images import draw

ABTEM = "abtem==1.0.12"
#: The twist and the image's side.
SPECIMENS = ((1.12, 1280), (2.0, 768), (3.15, 640))


def patterns(atoms, folder):
    """(keV, layers of hBN, k, intensities) for each case of `multislice_peaks.py`."""
    cell, peaks = Path(folder, "cell.extxyz"), Path(folder, "peaks.npz")
    for_export(atoms, rectangular=True).write(cell, columns=["symbols", "positions"])
    uv = [
        sys.executable,
        "-m",
        "uv",
        "run",
        "--quiet",
        "--no-project",
        "--isolated",
        "--with",
        ABTEM,
    ]
    subprocess.run([*uv, "python", HERE / "multislice_peaks.py", cell, peaks], check=True)
    for name, found in np.load(peaks).items():
        yield *map(int, name.split()), found[:, :2], found[:, 2]


def main():
    logging.disable(logging.WARNING)
    columns = (
        "Twist (°)",
        "keV",
        "Layers of hBN",
        "T1 (Å)",
        "Fitted",
        "Error",
        "Off (%)",
        "Reliable",
    )
    heading("Multislice images", *columns)
    for twist, size in SPECIMENS:
        relaxed = moireplate.relax(moireplate.build(twist, "airebo_drip", "hBN"))
        atoms = moireplate.field(relaxed).scaled(1.42).atoms()
        known = moireplate.project(atoms)
        t1 = (known["T1_top"] - known["T1_bottom"]) / 2
        with tempfile.TemporaryDirectory() as folder:
            for energy, layers, k, intensities in patterns(atoms, folder):
                height = 1e5 * max(layers, 1) ** 1.5
                pixels = draw(k * 3 * 1.42 / (4 * np.pi), intensities, 1, size, 1.1, height=height)
                try:
                    found = moireplate.fit(pixels, energy=energy)
                except moireplate.MoireplateError as error:
                    row(twist, energy, layers, t1, error.cause, "", "", "")
                    continue
                fitted, error = found["T1"] or np.nan, found["T1_error"] or np.nan
                verdict = "yes" if found["reliable"] else found["reason"]
                row(twist, energy, layers, t1, fitted, error, 100 * (fitted / t1 - 1), verdict)


if __name__ == "__main__":
    main()
