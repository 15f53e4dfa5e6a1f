"""A small job whose result depends on every number that is read, for the tests of file formats."""

import numpy as np
import phasecube
import pytest

K, H, W = 6, 20, 26
Y, X = np.mgrid[:H, :W]
NOISE = np.random.default_rng(3).integers(0, 200, (K, H, W))
FRAMES = (1900 + 700 * np.sin(X / 3 + Y / 5 + np.arange(K)[:, None, None]) + NOISE).astype("u2")
BYTES = (FRAMES >> 4).astype("u1")
OTHER = FRAMES[::-1, ::-1].copy()
SHIFTS = np.round((NOISE[:, 0, :2] - 100) / 40, 2)


def run(frames, shift=None, **data):
    path = [{"shift": shift}] * (shift is not None) + [{"propagate": "50 um"}]
    job = {
        "model": "holography",
        "data": {"frames": frames, "normalize": "none", **data},
        "optics": {"wavelength": "532 nm", "pixel": "2 um", "path": path},
        "sample": {"frames": "each"},
        "prior": {"tv": 1e-3},
        "solver": {"algorithm": "fista", "iterations": 2},
    }
    return phasecube.run(job, "cpu")


def assert_reads(name, wanted=FRAMES, warning=None, **data):
    """That a file gives what the array gives, with this warning or with none."""
    result, clean = run(name, **data), run(wanted)
    assert np.array_equal(result.object, clean.object)
    said = [line for line in result.warnings if line not in clean.warnings]
    assert any(warning in line for line in said) if warning else not said, said


def assert_refused(name, words, **data):
    with pytest.raises(phasecube.InputError, match=words):
        run(name, **data)
