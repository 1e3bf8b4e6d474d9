"""The continuum model beside moire_metrology, at the smallest angles, and against our own atoms.

./run uv pip install --no-deps moire-metrology
./run python benchmarks/continuum.py [peer] [small] [atoms] [phonons] [bands]
"""

import itertools
import sys
import time
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
from measure import heading, measure, row

import moireplate
from moireplate.api.predict import predicted

#: The stack, the substrate and the twists of each comparison with atoms.
CASES = [
    ("mirror_trilayer", "hBN", (1.5, 2.9)),
    ("double_bilayer", "hBN", (1.5, 3.1)),
    ("twisted_on_hBN", "free", (1.6, 3.5)),
    ("MoS2", "hBN", (2, 3.5)),
    ("MoS2", "hBN_hBN", (1, 59)),
]


def ours(angle, potential="gsfe_carr", substrate="free", stack="graphene"):
    """T1, and the seconds that it took once the imports were done and the tables cached."""
    moireplate.predict(4, potential, substrate, ground_state=False)
    start = time.process_time()
    found = moireplate.predict(angle, potential, substrate, stack=stack)
    return found["T1_top"], time.process_time() - start


def theirs(angle):
    """The same, with its default mesh and solver, and with our lattice constant."""
    from moire_metrology import GRAPHENE, GRAPHENE_GRAPHENE, RelaxationSolver, SolverConfig

    layer, start = replace(GRAPHENE, lattice_constant=0.246), time.process_time()
    interface = replace(GRAPHENE_GRAPHENE, bottom=layer, top=layer)
    found = RelaxationSolver(SolverConfig(display=False)).solve(
        moire_interface=interface, theta_twist=angle
    )
    seconds, mesh = time.process_time() - start, found.mesh
    first, second = 2 * np.pi * np.linalg.inv([mesh.V1, mesh.V2]).T
    wave = min(first, second, first + second, first - second, key=np.linalg.norm)
    moved = np.array([found.displacement_x1[0], found.displacement_y1[0]])
    amplitude = (moved * np.exp(-1j * wave @ mesh.points)).mean(axis=1)
    return 20 * abs(amplitude @ [-wave[1], wave[0]]) / np.linalg.norm(wave), seconds


def peer():
    if not find_spec("moire_metrology"):
        return
    columns = "Our T1 (Å)", "Its T1 (Å)", "Our CPU (s)", "Its CPU (s)", "Times ours"
    heading("Beside moire_metrology, with gsfe_carr", "Twist (°)", *columns)
    for angle in (1, 0.3):
        (t1, seconds), (their_t1, its) = (measure(one, angle).value for one in (ours, theirs))
        row(angle, f"{t1:.5f}", f"{their_t1:.5f}", seconds, its, its / seconds)
        if abs(t1 / their_t1 - 1) > 0.01 or its < 10 * seconds:
            yield f"The model misses its target beside moire_metrology at {angle}°."


def small():
    heading("Predicted minima", "Constants", "Substrate", "Stack", "Twist (°)", "CPU (s)", "MB")
    cases = [(angle, "gsfe_carr", "free", "graphene") for angle in (0.05, 0.02)]
    cases += [(angle, "airebo_drip", "hBN", "graphene") for angle in (0.4, 0.1, 0.05)]
    for angle, *case in [*cases, (1.8, "gsfe_carr", "free", "helical_trilayer")]:
        (_, seconds), _, megabytes = measure(ours, angle, *case)
        row(*case, angle, seconds, megabytes)
        if angle == 0.05 and seconds > 60:
            yield f"A bilayer at 0.05° takes over a minute with {case[0]}."


def atoms():
    columns = "Twist (°)", "Atoms", "T1 of the upper twisted layer (Å)", "Error", "Of the lower"
    heading("Relaxed atoms, and the model", "Stack", "Substrate", *columns)
    for stack, substrate, angles in CASES:
        for angle in angles:
            relaxed = moireplate.relax(moireplate.build(angle, None, substrate, stack=stack))
            found = predicted(angle, None, substrate, stack, None, commensurate=True)
            lower = found.prediction.state.moire.main
            names = [f"layer{lower + 2}", f"layer{lower + 1}"]
            keys = [f"T1_{n}" for n in (names if len(found.spec.layers) > 2 else ("top", "bottom"))]
            exact, model = moireplate.project(relaxed), found.as_dict()
            errors = [model[key] / exact[key] - 1 for key in keys]
            cells = f"{exact[keys[0]]:.4f}", *(f"{error:+.1%}" for error in errors)
            row(f"`{stack}`", f"`{substrate}`", f"{exact['twist_deg']:.2f}", len(relaxed), *cells)
            if np.abs(errors).max() > 0.03:
                yield f"T1 of {stack} at {angle}° is off by over 3%."


def phonons():
    """AIREBO+DRIP at its minimum, and hNN in the symmetric state of the paper."""
    columns = "Twist (°)", "At Γ", "Elsewhere", "Share that is within"
    heading("The lowest twelve bands' misses, over 5% or 3 GHz", "Potential", "Substrate", *columns)
    for case in itertools.product(("airebo_drip", "hnn"), ("free", "hBN"), (1.12, 2.28)):
        *model, angle = case
        keys = {"ground_state": model[0] != "hnn"}
        relaxed = moireplate.relax(moireplate.build(angle, *model), **keys)
        found = moireplate.predict(relaxed.info["twist_deg"], *model, **keys)
        exact, ours = (
            moireplate.phonons(one, modes=12).bands(dos_mesh=2) for one in (relaxed, found)
        )
        row(*case, *misses(exact.frequencies, ours.frequencies))


def misses(exact, ours):
    """Two points on each side of Γ count with it."""
    shares = np.abs(ours - exact) / np.maximum(0.05 * np.abs(exact), 3)
    at_gamma = np.delete(shares, np.s_[3:-3], axis=0)
    return f"{at_gamma.max():.1f}", f"{shares[3:-3].max():.1f}", f"{(shares < 1).mean():.1%}"


def seconds_of_bands(*case):
    found, start = moireplate.predict(*case), time.process_time()
    moireplate.phonons(found, cores=1).bands()
    return time.process_time() - start


def bands():
    heading("Twelve bands and their DOS", "Twist (°)", "Constants", "Substrate", "CPU (s)", "MB")
    cases = [(angle, "airebo_drip", "hBN") for angle in (1.12, 0.3, 0.15)]
    cases += [(1.12, "airebo_drip", "free"), (0.5, "airebo_drip", "free")]
    for case in [*cases, (0.1, "gsfe_carr", "free")]:
        seconds, _, megabytes = measure(seconds_of_bands, *case)
        row(*case, seconds, megabytes)


def main(names=()):
    parts = [
        one
        for one in (peer, small, atoms, phonons, bands)
        if one.__name__ in (names or [one.__name__])
    ]
    if missed := [miss for part in parts for miss in part() or ()]:
        sys.exit("\n".join(missed))


if __name__ == "__main__":
    main(sys.argv[1:])
