"""CXI and NeXus files, by their specifications."""

from pathlib import Path

import h5py
import numpy as np
import phasecube
import pytest
from bench import FRAMES, OTHER, SHIFTS, H, W, assert_reads, assert_refused, run

pytestmark = pytest.mark.usefixtures("scratch")

DETECTOR = "entry_1/instrument_1/detector_1"
TRANSLATION = "entry_1/sample_1/geometry_1/translation"


def scan(basis=((0, -1, 0), (-1, 0, 0)), **detector):
    """`basis` has the directions of a step down the rows and of one along them."""
    with h5py.File("scan.cxi", "w") as file:
        file[f"{DETECTOR}/data"] = FRAMES
        file[TRANSLATION] = 2e-6 * SHIFTS[:, ::-1] @ np.array(basis)
        file["entry_1/instrument_1/source_1/energy"] = 6.62607015e-34 * 299792458 / 532e-9
        for name, value in detector.items():
            file[f"{DETECTOR}/{name}"] = value
    return "scan.cxi"


def is_same(a, b):
    return np.allclose(a.object, b.object, atol=1e-3)


def test_translations_become_shifts_along_the_detector_s_axes():
    wanted = run(FRAMES, SHIFTS)
    assert is_same(run(FRAMES, scan()), wanted) and is_same(run(FRAMES, f"scan.cxi:{TRANSLATION}"), wanted)
    turned = np.array([[1, 0, 0], [0, -1, 0]])
    for stored in [55e-6 * turned, 55e-6 * turned.T]:
        assert is_same(run(FRAMES, scan(turned, basis_vectors=stored)), wanted)


@pytest.mark.parametrize("name", ["scan.cxi", f"scan.cxi:{TRANSLATION}"])
def test_a_stored_job_keeps_the_sign_that_it_was_solved_with(name):
    scan()
    then = run("scan.cxi", f"{name}:x,y")
    assert is_same(then, run(FRAMES, -SHIFTS))
    Path("job.toml").write_text(then.job.replace("format = 2\n", "").replace(":x,y", ""))
    again = phasecube.run("job.toml", "cpu", output="again")
    assert is_same(again, then) and is_same(phasecube.run("again/job.toml", "cpu"), then)


def test_the_dark_frame_and_the_mask_are_the_detector_s():
    assert_refused(scan(), "no CXI data_dark", dark="scan.cxi")
    mask = np.zeros((H, W), "u4")
    mask[2:9], mask[4, 5], mask[12, 3] = 0x1000, 0x1004, 0x8
    scan(data_dark=OTHER[:2] // 4, mask=mask)
    wanted = run(FRAMES, dark=OTHER[:2] // 4, weights=mask & 0xFF == 0)
    assert np.array_equal(run("scan.cxi", dark="scan.cxi", weights="scan.cxi").object, wanted.object)


def test_a_calibration_takes_the_wavelength_from_the_energy(command):
    line = f"calibrate diffuser {scan()} --distance 50um --pixel 2um --iterations 2 --fixed-positions"
    command(f"{line} -o own")
    command(f"{line} --wavelength 532nm -o stated")
    assert np.allclose(np.load("own/diffuser.npy"), np.load("stated/diffuser.npy"), atol=1e-4)
    assert np.allclose(np.loadtxt("own/shifts.csv", delimiter=",", skiprows=1), SHIFTS, atol=1e-3)


def test_nexus_names_its_signal():
    with h5py.File("a.nxs", "w") as file:
        file["scan/plot/counts"], file["scan/plot/errors"], file["entry/data/data"] = FRAMES, OTHER, OTHER
        file.attrs["default"], file["scan"].attrs["default"] = "scan", "plot"
        file["scan/plot"].attrs["signal"] = "counts"
    assert_reads("a.nxs")


def test_numbered_datasets_are_a_series():
    with h5py.File("a.h5", "w") as file:
        for number, frame in enumerate(FRAMES, 7):
            file[f"frame_{number}"] = frame
    assert_reads("a.h5")
    with h5py.File("a.h5", "a") as file:
        file["dark"] = OTHER[0]
    assert_refused("a.h5", "several of its arrays fit")
