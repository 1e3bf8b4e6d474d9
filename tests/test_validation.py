import csv

from conftest import ROOT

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
