import re
import warnings

import numpy as np
import phasecube
import pytest
import scipy.io
import scipy.ndimage
from conftest import error
from PIL import Image

OPTICS = {"wavelength": "532 nm", "pixel": "2.74 um"}


def shifted(field, x, y):
    return np.fft.ifft2(scipy.ndimage.fourier_shift(np.fft.fft2(field), (y, x)))


def spread(got, wanted):
    """The RMS distance between positions, but for a common offset."""
    return np.sqrt(np.var(got - wanted, axis=0).sum())


@pytest.mark.parametrize("contrast", [-0.8, 0.8j])
@pytest.mark.parametrize("distance", [0.9e-3, 2.1e-3])
def test_focus_finds_absorbing_and_phase_objects(contrast, distance):
    discs = scipy.ndimage.distance_transform_edt(np.random.default_rng(1).random((384, 384)) > 3e-4) < 4
    frame = abs(phasecube.propagate(np.exp(contrast * discs), distance, **OPTICS))[64:-64, 64:-64] ** 2
    for roi in [None, (20, 30, 200, 200)]:
        found = phasecube.focus(frame, **OPTICS, roi=roi, device="cpu")
        assert found == pytest.approx(distance, rel=0.01) and found.confidence > 0.9 and found.other_planes == []
    with pytest.warns(phasecube.JobWarning, match="end of the range"):
        phasecube.focus(frame, **OPTICS, between=(distance - 2e-4, distance - 4e-5), device="cpu")
    job = {"model": "holography", "data": {"frames": frame}, "optics": {**OPTICS, "path": [{"propagate": "auto"}]}}
    number, unit = re.search(r'propagate = "(\S+) (\w+)"', phasecube.run(job, "cpu").job).groups()
    assert float(number) * {"um": 1e-6, "µm": 1e-6, "mm": 1e-3}[unit] == pytest.approx(distance, rel=0.01)


@pytest.mark.exhaustive
def test_epie_corrects_the_positions_of_a_7_by_7_scan():
    random = np.random.default_rng(0)
    diffuser = np.exp(1j * np.kron(random.uniform(0, 2, (64, 64)), np.ones((4, 4))))
    true = np.mgrid[-3:4, -3:4].reshape(2, -1).T * 6.0 + random.uniform(-1, 1, (49, 2))
    frames = abs(phasecube.propagate([shifted(diffuser, *at) for at in true], "1 mm", **OPTICS))[:, 64:-64, 64:-64] ** 2
    angles = random.uniform(0, 2 * np.pi, 49)
    given = true + 2 * np.stack([np.cos(angles), np.sin(angles)], 1)
    found = phasecube.calibrate_diffuser(frames, given, distance="1 mm", **OPTICS, device="cpu")
    assert spread(found.shifts, true) < 0.1 and found.residual < 0.05


@pytest.mark.parametrize(
    "light", ["iris", "even", *(pytest.param(light, marks=pytest.mark.exhaustive) for light in ["slide", "gaussian"])]
)
def test_a_diffuser_is_right_or_its_light_is_called_even(light):
    random = np.random.default_rng(1)
    diffuser = np.exp(
        1j * scipy.ndimage.gaussian_filter(np.kron(random.uniform(0, 2.5, (64, 64)), np.ones((4, 4))), 0.7)
    )
    radius = np.hypot(*np.mgrid[-128:128, -128:128])
    slide = np.exp(2j * scipy.ndimage.gaussian_filter(random.normal(size=(256, 256)), 2))
    lights = {"iris": radius < 32, "slide": slide, "even": radius >= 0, "gaussian": np.exp(-((radius / 120) ** 2))}
    probe = phasecube.propagate(lights[light].astype(complex), "1 mm", **OPTICS)
    shifts = np.mgrid[-3:4, -3:4].reshape(2, -1).T * 10.0 + random.uniform(-2, 2, (49, 2))
    fields = phasecube.propagate([probe * shifted(diffuser, *at) for at in shifts], "1 mm", **OPTICS)
    frames = random.poisson(3000 * abs(fields[:, 80:-80, 80:-80]) ** 2).astype("f4")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        found = phasecube.calibrate_diffuser(frames, shifts, distance="1 mm", **OPTICS, device="cpu").diffuser
    got, wanted = (a[len(a) // 2 - 32 :, a.shape[1] // 2 - 32 :][:64, :64] for a in (found, diffuser))
    is_right = error(got / abs(got).mean(), wanted) < 0.1
    is_warned = any("the light is even" in str(warning.message) for warning in said)
    assert is_right == (light in ("iris", "slide")) and is_warned != is_right


def test_shifts_are_found_again():
    job = phasecube.simulate(size=128, frames=6, speed=0).job
    step = job["optics"]["path"][0]
    true = step["shift"]
    step["shift"] = np.zeros_like(true)
    assert spread(phasecube.calibrate_shifts(job, "cpu"), true) < 0.2


@pytest.mark.parametrize("moved", [(0.7, 0.5), (-3, 2)])
def test_a_diffuser_that_has_moved_does_not_hide_the_shifts(moved):
    random = np.random.default_rng(3)
    blobs = scipy.ndimage.gaussian_filter(random.normal(size=(256, 256)), 5) > 0.06
    sample = np.exp((0.4j - 0.1) * scipy.ndimage.gaussian_filter(blobs * 1.0, 1.5))
    diffuser = np.exp(8j * scipy.ndimage.gaussian_filter(random.normal(size=(256, 256)), 2))
    true = np.linspace([-10, -3], [10, 3], 8)
    before = phasecube.propagate([shifted(sample, *at) for at in true], "1 mm", **OPTICS)
    light = abs(phasecube.propagate(before * shifted(diffuser, *moved), "1 mm", **OPTICS))[:, 80:-80, 80:-80] ** 2
    path = [{"propagate": "1 mm"}, {"mask": diffuser}, {"propagate": "1 mm"}]
    job = {"model": "holography", "data": {"frames": random.poisson(3000 * light)}, "optics": {**OPTICS, "path": path}}
    assert spread(phasecube.calibrate_shifts(job, "cpu"), true) < 0.3


@pytest.mark.parametrize("reach", [2, 12])
def test_a_stack_of_heights_is_registered(reach):
    random, heights = np.random.default_rng(2), [f"{height} um" for height in range(400, 900, 100)]
    sample = np.exp((1j - 0.3) * (scipy.ndimage.gaussian_filter(random.normal(size=(256, 256)), 3) > 0.1))
    true = random.uniform(-reach, reach, (5, 2))
    fields = [phasecube.propagate(shifted(sample, *at), z, **OPTICS) for at, z in zip(true, heights, strict=True)]
    job = {"model": "holography", "data": {"frames": np.abs(fields)[:, 48:-48, 48:-48] ** 2}}
    found = phasecube.calibrate_shifts({**job, "optics": {**OPTICS, "path": [{"propagate": heights}]}}, "cpu")
    assert spread(found, true) < 0.2


def test_a_recording_in_the_striver_layout_imports(command, tmp_path):
    made = phasecube.simulate(size=64, frames=11)
    frames, path = made.job["data"]["frames"], made.job["optics"]["path"]
    (tmp_path / "lab/calib").mkdir(parents=True)
    for number, frame in enumerate(frames, 1):
        Image.fromarray(np.uint8(np.round(frame / frames.max() * 250))).save(f"lab/img_{number}.bmp")
    diffuser = np.pad(path[2]["mask"][0], [(5, 0), (0, 3)], constant_values=1)
    rows, columns = (np.array(path[2]["mask"][0].shape) - 64) // 2
    calibration = {"diffuser": diffuser, "bias_1": rows + 5, "bias_2": columns, "prefix": "img_"}
    calibration["params"] = {"pxsize": 2.74e-3, "wavlen": 532e-6, "dist_1": 2.0, "dist_2": 2.0}
    scipy.io.savemat("lab/calib/calib_diffuser.mat", calibration)
    scipy.io.savemat("lab/calib/calib_shift.mat", {"shifts": -path[0]["shift"].T})
    command("import striver lab -o job")
    got = phasecube.run("job/job.toml", "cpu", overrides={"output.coordinates": "sample"}).object
    assert error(got, made.truth) < 1.2 * error(phasecube.run(made.job, "cpu").object, made.truth)
