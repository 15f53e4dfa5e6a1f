"""What tests/fuzz/run has found."""

from pathlib import Path

import h5py
import pytest
from bench import FRAMES, assert_refused

pytestmark = pytest.mark.usefixtures("scratch")


def test_an_hdf5_number_of_gigabytes():
    with h5py.File("a.h5", "w") as file:
        file["data"] = FRAMES.astype("<f8")
    float64 = bytes.fromhex("11203f00 08000000")
    whole = Path("a.h5").read_bytes()
    assert whole.count(float64) == 1
    Path("a.h5").write_bytes(whole.replace(float64, bytes.fromhex("11203f00 ffffffff")))
    assert_refused("a.h5", "a.h5")
