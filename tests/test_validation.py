import csv

import pytest
from conftest import ROOT
from independent_states import STATES

from moireplate.basis import IN_PLANE, OUT_OF_PLANE
from moireplate.cell import Moire
from moireplate.validation.claims import as_markdown, numbers_claim
from moireplate.validation.statics import Sweep, coefficient_claims, spring_claims


def test_a_verdict_follows_from_the_numbers():
    assert numbers_claim("f", [100, 200], [100.4, 199.1], "0.5%", "why").verdict == "agrees"
    assert numbers_claim("f", [100, 200], [100.6, 200], "0.5%", "why").verdict == "differs: why"
    assert numbers_claim("f", [100], 103, 2).verdict == "differs: unexplained"


def test_the_page_matches_the_committed_summary():
    rows = list(csv.DictReader((ROOT / "docs/results/summary.csv").read_text().splitlines()))
    sweep, page = Sweep(rows), (ROOT / "docs/results/validation.md").read_text()
    assert (
        as_markdown({"Relaxed cells": coefficient_claims(sweep), "Springs": spring_claims(sweep)})
        in page
    )
    rows[0]["T1_top"] = "0"
    assert not list(coefficient_claims(Sweep(rows)))[1].holds


@pytest.mark.parametrize("case", [case for case in STATES if case[2] > 7], ids=str)
def test_the_committed_summary_against_independent_values(case):
    rows = csv.DictReader((ROOT / "docs/results/summary.csv").read_text().splitlines())
    names = *case[:2], str(Moire(case[2]).atom_count)
    row = next(row for row in rows if (row["potential"], row["substrate"], row["atoms"]) == names)
    (energy, _, gap, *_), top, bottom = STATES[case]
    keys = [f"{name}_{layer}" for layer in ("top", "bottom") for name in IN_PLANE + OUT_OF_PLANE]
    assert float(row["energy_per_atom_eV"]) == pytest.approx(energy, abs=1e-7)
    assert float(row["interlayer_distance_A"]) == pytest.approx(gap, abs=2e-5)
    assert [1e7 * float(row[key]) for key in keys] == pytest.approx([*top, *bottom], abs=200)
