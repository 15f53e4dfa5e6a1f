"""Seeded in-line holograms that share no operator with the solver.

Light travels on a grid twice as fine as the sensor and several times as wide, by SciPy's FFT, and the camera counts
photons under uneven light. Distances run from 0.1 to 6 times the Nyquist reach, which is where light at the Nyquist
angle has spread over the whole sensor.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.fft import fft2, fftfreq, ifft2
from scipy.ndimage import gaussian_filter

KINDS = ["particles", "beads", "cells", "thick cell", "tissue", "bars", "fibres"]
SIDE, FINE, WIDE = 256, 2, 3
PLANE = SIDE * FINE * WIDE
Y, X = np.meshgrid(*[((np.arange(PLANE) - PLANE / 2) / FINE).astype("f4")] * 2, indexing="ij", sparse=True)


@dataclass
class Scene:
    kind: str
    hologram: NDArray[np.uint16]
    wavelength: float
    pixel: float
    distance: float


def ellipse(rng: np.random.Generator, reach: float, length: float, width: float) -> NDArray[np.float32]:
    """The thickness of an ellipsoid, from 0 to 1, somewhere within `reach` of the middle."""
    x, y = rng.uniform(-reach, reach, 2)
    angle = rng.uniform(0, np.pi)
    rows, columns = (slice(*np.searchsorted(X[0], [at - length - 1, at + length + 1])) for at in (y, x))
    along = (X[:, columns] - x) * np.cos(angle) + (Y[rows] - y) * np.sin(angle)
    across = (Y[rows] - y) * np.cos(angle) - (X[:, columns] - x) * np.sin(angle)
    thickness = np.zeros((PLANE, PLANE), np.float32)
    thickness[rows, columns] = np.sqrt(np.maximum(1 - (along / length) ** 2 - (across / width) ** 2, 0))
    return thickness


def texture(rng: np.random.Generator, size: float) -> NDArray[np.float32]:
    rough = gaussian_filter(rng.standard_normal((PLANE, PLANE), np.float32), size * FINE)
    return rough / rough.std()


def sample(kind: str, rng: np.random.Generator) -> NDArray[np.complex64]:
    def several(count: int, reach: float, low: float, high: float) -> NDArray[np.float32]:
        return sum(ellipse(rng, reach, size, size * rng.uniform(0.5, 1)) for size in rng.uniform(low, high, count))

    if kind == "particles":
        return 1 - rng.uniform(0.5, 1) * (several(rng.integers(1, 12), 90, 3, 12) > 0) + 0j
    if kind == "beads":
        return np.exp(1j * rng.uniform(0.7, 2.5) * several(rng.integers(2, 15), 100, 3, 9))
    if kind == "cells":
        height = several(rng.integers(3, 12), 100, 10, 25) * (1 + 0.2 * texture(rng, 1.5))
        return np.exp(height * (1j * rng.uniform(1, 2.5) - 0.1))
    if kind == "thick cell":
        height = ellipse(rng, 30, rng.uniform(40, 80), rng.uniform(12, 30))
        return np.where(height > 0, rng.uniform(0.4, 0.8), 1) * np.exp(1j * height * (4 + texture(rng, 2)))
    if kind == "tissue":
        covered = several(260, 260, 10, 28) > 0
        return np.where(covered, rng.uniform(0.4, 0.8) * np.exp(1j * (0.5 + 0.25 * texture(rng, 1.5))), 1)
    if kind == "bars":
        dark = np.zeros((PLANE, PLANE), bool)
        for width in rng.uniform(2, 10, 5):
            u, v = (at - rng.uniform(-80, 80) for at in (X, Y)[:: rng.choice([-1, 1])])
            dark |= (abs(u) < 2.5 * width) & (abs(v) < 2.5 * width) & (np.floor(u / width + 0.5) % 2 == 0)
        return 1 - 0.95 * dark + 0j
    height = sum(ellipse(rng, 70, rng.uniform(40, 120), rng.uniform(2, 6)) for _ in range(rng.integers(1, 5)))
    return np.exp(height * (1j * rng.uniform(0, 1.5) - rng.uniform(0.3, 1.5)))


def scene(seed: int) -> Scene:
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    wavelength, pixel = rng.uniform(405e-9, 650e-9), rng.choice([1.12e-6, 1.4e-6, 2.2e-6, 3.45e-6])
    distance = np.exp(rng.uniform(np.log(0.1), np.log(6))) * SIDE * 2 * pixel**2 / wavelength

    fy, fx = np.meshgrid(*[fftfreq(PLANE, pixel / FINE)] * 2, indexing="ij", sparse=True)
    axial = np.sqrt(np.maximum(wavelength**-2 - fx**2 - fy**2, 1e-6))
    # Light that would wrap round the plane never reaches the sensor.
    sideways = distance * np.maximum(abs(fx), abs(fy)) / axial / (SIDE * pixel)
    transfer = np.clip(2 * (WIDE - 1 - sideways), 0, 1) * np.exp(2j * np.pi * distance * (axial - 1 / wavelength))
    fine = abs(ifft2(fft2(sample(kind, rng).astype("c8")) * transfer.astype("c8"))) ** 2

    x, y = rng.uniform(-60, 60, 2)
    fine = fine * np.exp(-((X - x) ** 2 + (Y - y) ** 2) / (rng.uniform(0.8, 3) * SIDE) ** 2)
    window = slice((PLANE - SIDE * FINE) // 2, (PLANE + SIDE * FINE) // 2)
    fine = gaussian_filter(fine[window, window], rng.uniform(0, 1.2) * FINE)
    intensity = fine.reshape(SIDE, FINE, SIDE, FINE).mean((1, 3))
    intensity[:, ::2] *= 1 + rng.choice([0, 0.12])
    photons = np.exp(rng.uniform(np.log(200), np.log(5000)))
    return Scene(kind, rng.poisson(photons * intensity).astype(np.uint16), wavelength, pixel, distance)
