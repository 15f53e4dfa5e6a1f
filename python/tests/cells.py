"""Recordings of a growing cell whose dry mass is known, from simulations that share nothing with phasecube."""

import numpy as np
from scipy.fft import fft2, fftfreq, ifft2
from scipy.ndimage import gaussian_filter

WAVELENGTH = 0.532
"""In µm, as all lengths here."""
INCREMENT = 0.19
"""In mL/g, which is µm³/pg."""


def cell(side, pitch, radius, excess):
    """The field behind a flattened sphere with a nucleus, whose phase peaks near `excess`; and its picograms."""
    y, x = (np.indices((side, side)) - side / 2) * pitch
    body, nucleus = (
        np.sqrt((1 - ((x - at) ** 2 + y**2) / size**2).clip(0)) for at, size in [(0, radius), (radius / 4, radius / 3)]
    )
    phase = gaussian_filter(excess * (0.85 * body + 0.15 * nucleus), radius / pitch / 12)
    return np.exp(1j * phase), phase.sum() * pitch**2 * WAVELENGTH / (2 * np.pi * INCREMENT)


def off_axis(count=3, side=192):
    """A job, and the mass in each of its frames. The phase wraps and drifts, and there is no empty scene."""
    random = np.random.default_rng(0)
    y, x = np.indices((side, side))
    cells = [cell(side, 0.2, 8 + 0.5 * k, 4.0) for k in range(count)]
    reference = np.exp(2j * np.pi * (0.27 * x - 0.22 * y))
    frames = [random.poisson(500 * abs(field + reference * np.exp(2j * k)) ** 2) for k, (field, _) in enumerate(cells)]
    optics = {"wavelength": "532 nm", "pixel": "4 um", "magnification": 20}
    return {"model": "offaxis", "data": {"frames": np.array(frames, np.uint16)}, "optics": optics}, [
        m for _, m in cells
    ]


def behind_a_diffuser(count=8, side=64, fine=3):
    """The same for a still cell that a stage carries across a diffuser."""
    random = np.random.default_rng(0)
    pitch, plane = 2.0 / fine, 2 * side * fine
    along = fftfreq(plane, pitch)
    axial = np.sqrt(WAVELENGTH**-2 - along**2 - along[:, None] ** 2) - 1 / WAVELENGTH

    def travel(field, distance, shift=(0, 0)):
        ramp = 2.0 * (shift[0] * along + shift[1] * along[:, None])
        return ifft2(fft2(field) * np.exp(2j * np.pi * (distance * axial - ramp)))

    rough = gaussian_filter(random.standard_normal((plane, plane)), 2.5 * fine, mode="wrap")
    diffuser = np.exp(1.2j * rough / rough.std())
    field, mass = cell(plane, pitch, 22, 1.5)
    shifts = [[7 * np.cos(turn), 7 * np.sin(turn)] for turn in np.arange(count) * 2 * np.pi / count]
    seen = slice(plane // 4, -plane // 4)
    light = np.array([abs(travel(travel(field, 300, shift) * diffuser, 500)[seen, seen]) ** 2 for shift in shifts])
    frames = random.poisson(3000 * light.reshape(count, side, fine, side, fine).mean((2, 4))).astype(np.uint16)
    mask = diffuser[fine // 2 :: fine, fine // 2 :: fine]
    path = [{"shift": shifts}, {"propagate": "300 um"}, {"mask": mask}, {"propagate": "500 um"}]
    optics = {"wavelength": "532 nm", "pixel": "2 um", "path": path}
    return {"model": "holography", "data": {"frames": frames}, "optics": optics, "sample": {"frames": 1}}, [mass]
