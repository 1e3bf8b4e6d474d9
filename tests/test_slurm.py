import os
import subprocess

import h5py
import pytest
from conftest import ROOT, Workflow

pytestmark = pytest.mark.skipif(
    "SLURM_TEST_FOLDER" not in os.environ,
    reason="no SLURM test cluster: run `.ci/with-slurm ./run pytest tests/test_slurm.py` as root",
)

CONFIG = {
    "twist_angles": [13.2],
    "substrates": ["free", "hBN"],
    "relax": {"cores": 2},
    "phonons": {"substrates": ["hBN"], "rows_per_chunk": 20},
}
TARGETS = ("results/summary.csv", "phonons")


def test_a_cluster_gives_the_results_of_a_local_run(tmp_path):
    local, cluster = Workflow(tmp_path / "local"), Workflow(tmp_path / "on the cluster")
    for workflow in (local, cluster):
        workflow.configure(**CONFIG)
    local.run(*TARGETS)
    where = ("--default-resources", "slurm_account=physics", "slurm_partition=short")
    profile = (
        "--profile",
        ROOT / "workflow/profiles/slurm",
        "--seconds-between-status-checks",
        "1",
    )
    cluster.run(*TARGETS, *where, *profile, cores=None)

    for name, dataset in (
        ("free/13.1736/projection.h5", "displacements"),
        ("hBN/13.1736/springs.h5", "k_int"),
        ("hBN/13.1736/gamma_modes.h5", "frequencies"),
        ("hBN/13.1736/bands.h5", "dos"),
        ("hBN/13.1736/spectra.h5", "G"),
    ):
        ours, theirs = (h5py.File(w.results / "airebo_drip" / name) for w in (local, cluster))
        assert theirs[dataset][()] == pytest.approx(ours[dataset][()], abs=1e-8)
    assert (
        "on 2 MPI ranks" in (cluster.results / "airebo_drip/hBN/13.1736/logs/relax.log").read_text()
    )
    fields = "--format=State,Account,Partition,AllocCPUS"
    jobs = subprocess.check_output(["sacct", "-nPX", fields], text=True).split()
    # Two relaxations and their springs, two chunks, their sum, the Γ modes, bands and spectra.
    assert sorted(jobs) == ["COMPLETED|physics|short|1"] * 8 + ["COMPLETED|physics|short|2"] * 2
