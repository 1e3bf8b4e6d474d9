"""What is known of a state's stability reaches the summary, the log and the figures."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from moireplate.api.stability import MAY_BUCKLE, report_stability, stability_from
from moireplate.figures.against_angle import mark_doubts
from moireplate.figures.titles import case_title
from moireplate.io.results import hdf5
from moireplate.io.results.hdf5 import Provenance

FREE = Provenance({"model": {"substrate_species": []}})


@pytest.mark.parametrize(
    ("found", "verdict", "checked"),
    [
        ({}, "unchecked: a free cell may buckle", "nowhere"),
        ({"gamma_modes": "stable", "bands": "stable"}, "stable", "over the zone"),
        (
            {"gamma_modes": "stable", "bands": "saddle for buckling"},
            "saddle for buckling",
            "over the zone",
        ),
        ({"ground_state": "saddle for sliding"}, "saddle for sliding", "at Γ"),
        (
            {"gamma_modes": "saddle for sliding", "bands": "saddle for buckling"},
            "saddle for buckling and sliding",
            "over the zone",
        ),
    ],
)
def test_the_verdict_joins_all_that_is_known(tmp_path, found, verdict, checked):
    for name, own in found.items():
        hdf5.write(tmp_path / f"{name}.h5", name, {"stability": (own, "1")}, FREE)
    assert stability_from(tmp_path.iterdir(), FREE) == (verdict, checked)


def test_the_log_names_the_doubtful_cases(caplog):
    report_stability({"a": "stable", "b": MAY_BUCKLE, "c": "unchecked", "d": "saddle for buckling"})
    assert [record.args[-1] for record in caplog.records] == ["d", "b"]


def test_figures_mark_the_doubtful_cases():
    axes = Figure().subplots()
    verdicts = ["stable", MAY_BUCKLE, "saddle for buckling and sliding", "unchecked"]
    mark_doubts(axes, {"twist_deg": np.arange(4.0), "stability": verdicts}, 10 * np.arange(4.0))
    assert {line.get_label(): line.get_xydata().tolist() for line in axes.lines} == {
        "Saddle: it buckles": [[2, 20]],
        "Free and unchecked: it may buckle": [[1, 10]],
    }
    assert "may buckle" in case_title({"label": "a", "twist_angle": 1, "stability": MAY_BUCKLE})
