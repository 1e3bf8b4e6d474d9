"""The paper's findings on the relaxed cells."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from moireplate.basis import IN_PLANE, OUT_OF_PLANE, paper_vectors
from moireplate.cell import Moire
from moireplate.constants import BOND_LENGTH, Flags, Floats
from moireplate.validation.claims import Claim, numbers_claim
from moireplate.vibrations.elasticity import Monolayer

POTENTIALS, SUBSTRATES = ("airebo_drip", "hnn"), ("free", "hBN", "Si3N4")


class Sweep:
    """Columns of summary.csv as arrays (potential, substrate, angle), smallest angle first."""

    def __init__(self, rows: Iterable[Mapping[str, str]]) -> None:
        self._rows = sorted(
            (r for r in rows if not r.get("structure")), key=lambda r: float(r["twist_deg"])
        )
        self.angles = self["twist_deg"][0, 0]

    def __getitem__(self, column: str) -> Floats:
        return np.array(
            [
                [
                    [
                        float(r[column])
                        for r in self._rows
                        if (r["potential"], r["substrate"]) == (p, s)
                    ]
                    for s in SUBSTRATES
                ]
                for p in POTENTIALS
            ]
        )

    def at(self, angle: float) -> int:
        return int(np.abs(self.angles - angle).argmin())


def _count(holds: Flags, things: str) -> tuple[str, bool]:
    return f"in {holds.sum()} of {holds.size} {things}", bool(holds.all())


def _span(values: Floats, scale: float = 1.0) -> str:
    return f"{scale * values.min():.3g} to {scale * values.max():.3g}"


def coefficient_claims(sweep: Sweep) -> Iterator[Claim]:
    t1, l1, t3, t4 = (sweep[f"{name}_top"] for name in IN_PLANE)
    lead = t1 / np.abs([l1, t3, t4]).max(axis=0)
    yield Claim(
        "T1 over the next largest in-plane coefficient",
        "3 to 25",
        _span(lead),
        bool(lead.min() >= 3 and lead.max() <= 25),
        "the lower end agrees. At large angles the others fall to 0.1 pm and less, so the upper"
        " end divides by next to nothing",
    )
    yield Claim("T1 grows as the angle falls", "yes", *_count(np.diff(t1) < 0, "steps"))
    yield Claim(
        "T4 grows as the angle falls",
        "yes",
        *_count(np.diff(t4) < 0, "steps"),
        f"only where it is below {100 * np.abs(t4[..., 1:][np.diff(t4) >= 0]).max(initial=0):.2f}"
        f" pm in size, and negative",
    )
    typical = float(np.median(np.abs(l1)))
    yield Claim(
        "L1 (Å)",
        "of order 0.001",
        f"median size {typical:.4f}, from {_span(l1)}",
        3e-4 < typical < 3e-3,
    )
    for subject, change in (
        ("narrows the gap", -np.diff(sweep["interlayer_distance_A"], axis=1)),
        ("raises T1", np.diff(t1, axis=1)),
        ("raises T4", np.diff(t4, axis=1)),
    ):
        yield Claim(
            f"hBN {subject}, and Si3N4 more",
            "yes",
            *_count(change > 0, "comparisons"),
            f"the exceptions are where T4 is near zero, and hNN on Si3N4 at 0.42°, by"
            f" {-100 * change.min():.2f} pm",
        )
    z1, *others = (np.abs(sweep[f"{name}_top"][..., sweep.angles > 1.5]) for name in OUT_OF_PLANE)
    yield Claim(
        "Z1 dominates the corrugation above 1.5°",
        "yes",
        *_count(z1 > np.max(others, axis=0), "cases"),
    )
    residual = sweep["residual_max"]
    yield Claim(
        "The residual grows as the angle falls",
        "yes",
        *_count(np.diff(residual) < 0, "steps"),
        "it does below about 1°. At larger angles it is a few percent, and not monotonic",
    )
    yield Claim(
        "The longest residual over the longest displacement (%)",
        "below 2",
        _span(residual, 100),
        bool(residual.max() < 0.02),
        "nine families cannot draw narrow domain walls, nor the shift of one sublattice against"
        " the other. An independent calculation finds what we do",
    )
    near = 100 * t1[..., sweep.at(1.12)]
    yield Claim(
        "T1 near 1.1° (pm), measured by Sung et al.",
        "7.8 ± 0.6",
        _span(near),
        bool(near.min() < 7.8 < near.max()),
    )


def spring_claims(sweep: Sweep) -> Iterator[Claim]:
    springs = np.array([sweep[f"{name}_meV_A4"][1] for name in ("k_int", "k1", "k2")])
    free, on_hbn, _ = springs[..., sweep.at(2.28)].T
    yield numbers_claim("k_int, k1, k2 with hNN at 2.28°, free (meV/Å⁴)", [48.73, 0, 0], free, "1%")
    yield numbers_claim(
        "The same on hBN",
        [53.94, -0.77, 65.96],
        on_hbn,
        "1%",
        "k2 moves by 1% when the bottom layer moves by 0.002 Å. It also puts our phonons on"
        " hBN 0.2% lower",
    )
    free, on_hbn, _ = springs[0][:, sweep.angles > 0.48]
    yield numbers_claim(
        "k_int on hBN above 0.48°, least and most", [53.8, 53.8], [on_hbn.min(), on_hbn.max()], "1%"
    )
    yield numbers_claim(
        "Its fall from there to 3.48° when free (%)", [3], 100 * (1 - free[-1] / free[0]), 1.5
    )


def constant_claims(monolayers: Mapping[str, Monolayer]) -> Iterator[Claim]:
    stated = {
        "airebo_drip": (
            1.397,
            827.99,
            0.36,
            1.22,
            "not explained. The energy of a bent sheet confirms ours",
        ),
        "hnn": (
            1.425,
            961.11,
            0.24,
            1.234,
            "the paper's own phonons and double plate need about 2.1 eV",
        ),
    }
    for name, (bond, modulus, poisson, bending, why) in stated.items():
        found, elastic = monolayers[name]
        yield numbers_claim(f"Bond length of {name} (Å)", [bond], found, 0.001)
        yield numbers_claim(
            f"E of {name} (GPa, 3.44 Å thick)",
            [modulus],
            elastic.youngs_modulus,
            "1%",
            f"our E times 3.44 Å is the paper's times"
            f" {3.44 * elastic.youngs_modulus / modulus:.2f} Å, graphite's spacing near enough",
        )
        yield numbers_claim(f"ν of {name}", [poisson], elastic.poisson_ratio, 0.01)
        yield numbers_claim(f"D of {name} (eV)", [bending], elastic.bending_rigidity, "5%", why)
    yield numbers_claim(
        "L at 2.28° for a bond of 1.42 Å",
        [61.74],
        Moire(14).length(BOND_LENGTH),
        0.01,
        "a misprint",
    )
    yield numbers_claim(
        "Wave vectors with m and n from −5 to 5",
        [66],
        len(paper_vectors()),
        0,
        "a misprint: (11² − 1)/2 is 60",
    )
