"""Calibrations and half-finished stores that release 0.1.0 wrote, in a folder `/recording` that is no longer there."""

import shutil
from pathlib import Path

import numpy as np
import phasecube
import phasecube.distributed
import pytest
from distributed import Client

STORED = Path(__file__).parents[2] / "tests/stored/1"


def difference(got, wanted):
    assert got.shape == wanted.shape
    return np.linalg.norm(got - wanted) / np.linalg.norm(wanted)


def test_calibrations_go_into_a_job():
    folder = STORED / "calibrations"
    result = phasecube.run(folder / "job.toml", "cpu")
    assert difference(result.object, np.load(folder / "object.npy")) < 1e-4


def test_the_job_of_a_shifts_calibration_runs():
    folder = STORED / "calibrations"
    # It names its inputs by absolute paths, and its own table by a relative one.
    moved = {
        "data.frames": folder / "frames.npy",
        "optics.path.1.mask": folder / "diffuser/probe.npy",
        "optics.path.3.mask": folder / "diffuser/diffuser.npy",
    }
    result = phasecube.run(folder / "shifts/job.toml", "cpu", overrides=moved)
    assert difference(result.object, np.load(folder / "object.npy")) < 1e-4


@pytest.fixture(scope="module")
def client():
    with Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        yield client


@pytest.mark.parametrize("inputs", ["files", "arrays"])
def test_a_half_finished_store_solves_only_its_missing_pieces(client, tmp_path, inputs):
    folder = shutil.copytree(STORED / "stores", tmp_path / "moved")
    arrays = {"data.frames": np.load(folder / "frames.npy"), "optics.path.0.shift": np.load(folder / "shifts.npy")}
    reports = []
    group = phasecube.distributed.run(
        folder / "job.toml",
        folder / f"from-{inputs}.zarr",
        client=client,
        device="cpu",
        overrides=arrays if inputs == "arrays" else None,
        progress=lambda done, total, _: reports.append((done, total)),
    )
    # Two of the four windows are in the store.
    assert reports == [(1, 2), (2, 2)]
    assert difference(group["object"][:], np.load(folder / "object.npy")) < 1e-4
