"""All claims, from a folder of results."""

import csv
import itertools
from pathlib import Path

from moireplate.catalogue import load_potential
from moireplate.cell import Moire
from moireplate.errors import MoireplateError
from moireplate.storage.phonons import read_bands, read_gamma_modes, read_monolayer, read_springs
from moireplate.textfile import read_text
from moireplate.validation import dynamics, statics
from moireplate.validation.claims import Claim


def validation_claims(results: Path) -> dict[str, list[Claim]]:
    rows = list(csv.DictReader(read_text(results / "summary.csv").splitlines()))
    series = {(row["potential"], row["substrate"]) for row in rows}
    if not series >= set(itertools.product(statics.POTENTIALS, statics.SUBSTRATES)):
        raise MoireplateError(
            "The validation needs the paper's whole sweep.", "Use --configfile config/paper.yaml."
        )
    sweep = statics.Sweep(rows)
    monolayers = {n: read_monolayer(results / n / "elastic.h5")[0] for n in statics.POTENTIALS}
    springs = {
        m: read_springs(results / f"hnn/hBN/{Moire(m).label}/springs.h5")[0] for m in (14, 29)
    }
    phonons: list[Claim] = []
    for case in dynamics.CASES:
        phonons += dynamics.gamma_claims(
            case, read_gamma_modes(results / f"hnn/{case}/gamma_modes.h5")[0]
        )
        phonons.append(dynamics.dos_claim(case, read_bands(results / f"hnn/{case}/bands.h5")[0]))
    stated = {name: load_potential(name).elastic for name in statics.POTENTIALS}
    return {
        "Constants": list(statics.constant_claims(monolayers)),
        "Relaxed cells": list(statics.coefficient_claims(sweep)),
        "Springs": list(statics.spring_claims(sweep)),
        "Phonons with hNN (GHz)": phonons,
        "Plate models (GHz)": list(dynamics.plate_claims(stated, springs)),
    }
