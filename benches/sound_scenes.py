"""Seeded recordings with no flaw at all, of varied samples on varied benches.

Nothing here shares the solver's operator: light travels on a finer and wider grid by SciPy's FFT, and the camera counts
photons.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.fft import fft2, fftfreq, ifft2
from scipy.ndimage import gaussian_filter

Field = NDArray[np.complex64]
Height = NDArray[np.float32]
Random = np.random.Generator

SIDE, FINE, PLANE = 112, 2, 576
FY, FX = np.meshgrid(*[fftfreq(PLANE, 1 / FINE)] * 2, indexing="ij", sparse=True)
Y, X = np.meshgrid(*[((np.arange(PLANE) - (PLANE - 1) / 2) / FINE).astype("f4")] * 2, indexing="ij", sparse=True)


def texture(rng: Random, size: float) -> Height:
    rough = gaussian_filter(rng.standard_normal((PLANE, PLANE), np.float32), size * FINE, mode="wrap")
    return rough / rough.std()


def blobs(rng: Random, count: int, radii: tuple[float, float], stretch: float = 1.0, reach: float = 50) -> Height:
    """The thickness of ellipsoids, from 0 to 1."""
    height = np.zeros((PLANE, PLANE), np.float32)
    for radius in rng.uniform(*radii, count):
        x, y = rng.uniform(-reach, reach, 2)
        rows, columns = (abs(X[0] - at) < radius * stretch + 1 for at in (y, x))
        local = (X[:, columns] - x + 1j * (Y[rows] - y)) * np.exp(1j * rng.uniform(0, np.pi)) / radius
        near = np.ix_(rows, columns)
        height[near] = np.maximum(height[near], np.sqrt(np.maximum(1 - (local.real / stretch) ** 2 - local.imag**2, 0)))
    return gaussian_filter(height, 0.5 * FINE)


def cells(rng: Random) -> Field:
    return blobs(rng, rng.integers(4, 10), (6, 14)) * (1 + 0.08 * texture(rng, 2)) * (1j * rng.uniform(0.6, 1.8) - 0.1)


def bars(rng: Random) -> Field:
    width = rng.uniform(3, 7)
    dark = (abs(X - rng.uniform(-20, 20)) < 2.5 * width) & (abs(Y) < 2.5 * width) & (np.round(X / width) % 2 == 0)
    return np.log(1 - 0.9 * gaussian_filter(dark.astype("f4"), 0.5 * FINE)) + 0j


#: The logarithm of each kind's transmittance. The last two have a real tilt or shading.
SAMPLES: dict[str, Callable[[Random], Field]] = {
    "cells": cells,
    "beads": lambda rng: 1j * rng.uniform(1, 2.5) * blobs(rng, rng.integers(3, 14), (2.5, 4)),
    "thick cells": lambda rng: (1j * rng.uniform(2.5, 3.5) - 0.1) * blobs(rng, rng.integers(3, 7), (6, 11)),
    "particles": lambda rng: np.log(1 - 0.9 * np.minimum(3 * blobs(rng, rng.integers(3, 10), (2, 6)), 1)) + 0j,
    "faint": lambda rng: 0.25j * blobs(rng, rng.integers(5, 20), (2, 7)),
    "bars": bars,
    "tissue": lambda rng: (
        np.minimum(3 * blobs(rng, 90, (8, 16), reach=110), 1) * (0.4j + 0.15j * texture(rng, 2) - 0.25)
    ),
    "drop": lambda rng: cells(rng) + 1.5j * np.exp(-(X**2 + Y**2) / 3000),
    "wedge": lambda rng: cells(rng) + 1j * rng.uniform(1, 3) * X / SIDE,
    "stain": lambda rng: cells(rng) - 0.3 * np.exp(-((X - rng.uniform(-60, 60)) ** 2 + Y**2) / 4000),
}
EXCUSED = ["wedge", "stain"]
#: These had no part in setting any number.
OTHER_SAMPLES: dict[str, Callable[[Random], Field]] = {
    "rods": lambda rng: (0.7j - 0.05) * blobs(rng, rng.integers(8, 30), (1.5, 2.5), stretch=3),
    "red cells": lambda rng: (1.2j - 0.2) * np.sin(2.4 * blobs(rng, rng.integers(8, 20), (5, 6))),
    "threads": lambda rng: (0.8j - 0.3) * np.exp(-((texture(rng, 14) / 0.15) ** 2)),
    "bubbles": lambda rng: -1j * rng.uniform(0.8, 2) * blobs(rng, rng.integers(3, 8), (4, 9)),
}
BENCHES = ["one hologram", "in-line video", "heights", "focal stack", "diffuser", "diffuser video", "binary video"]


@dataclass
class Optics:
    """Distances are in pixels. In a microscope, the pixel is the sample's."""

    wavelength: float
    pixel: float

    def travel(self, field: Field, distance: float = 0.0, shift: tuple[float, float] = (0.0, 0.0)) -> Field:
        waves = self.pixel / self.wavelength
        axial = np.sqrt(np.maximum(waves**2 - FX**2 - FY**2, 0)) - waves
        turns = (distance * axial - FX * shift[0] - FY * shift[1]) % 1
        return ifft2(fft2(field.astype("c8")) * np.exp(2j * np.pi * turns.astype("f4")))

    def at_pixel_centres(self, field: Field, side: int) -> Field:
        window = slice((PLANE - side * FINE) // 2, (PLANE + side * FINE) // 2, FINE)
        return self.travel(field, shift=(-0.25, -0.25))[window, window]

    def spreading(self, pixels: float) -> float:
        """The distance over which the finest detail spreads by so many pixels."""
        return 2 * pixels * self.pixel / self.wavelength

    def step(self, distances: list[float]) -> str:
        return "{ propagate = " + json.dumps([f"{distance * self.pixel:.6g} m" for distance in distances]) + " }"


def detected(field: Field) -> NDArray[np.float32]:
    window = slice((PLANE - SIDE * FINE) // 2, (PLANE + SIDE * FINE) // 2)
    return (abs(field[window, window]) ** 2).reshape(SIDE, FINE, SIDE, FINE).mean((1, 3))


def behind_a_mask(
    folder: Path, rng: Random, optics: Optics, samples: list[Field], mask: Field
) -> tuple[str, list[Field]]:
    before, after = (optics.spreading(rng.uniform(25, 60)) for _ in range(2))
    shifts = np.linspace(-1, 1, 8)[:, None] * rng.uniform(8, 14) * [1, rng.uniform(-0.6, 0.6)]
    np.save(folder / "shifts.npy", shifts)
    np.save(folder / "mask.npy", optics.at_pixel_centres(mask, 2 * SIDE + 32))
    fields = [
        optics.travel(optics.travel(samples[k % len(samples)], before, shifts[k]) * mask, after) for k in range(8)
    ]
    return (
        f'{{ shift = "shifts.npy" }}, {optics.step([before])}, {{ mask = "mask.npy" }}, {optics.step([after])}',
        fields,
    )


def write(folder: Path, seed: int, sample: str, bench: str) -> Field:
    """Writes `job.toml` and its arrays, and returns the true sample."""
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(seed)
    magnification = 10 if bench == "focal stack" else 1
    optics = Optics(
        rng.uniform(450e-9, 650e-9), 6.5e-7 if magnification > 1 else rng.choice([1.67e-6, 2.2e-6, 3.45e-6])
    )
    logarithm = (SAMPLES | OTHER_SAMPLES)[sample](rng)
    speed = rng.uniform(-0.7, 0.7, 2)
    moments = range(8 if "video" in bench else 1)
    samples = [np.exp(optics.travel(logarithm, shift=speed * (k - moments[-1] / 2))) for k in moments]

    if bench.startswith("diffuser"):
        path, fields = behind_a_mask(folder, rng, optics, samples, np.exp(1.2j * texture(rng, rng.uniform(1.5, 3))))
    elif bench == "binary video":
        path, fields = behind_a_mask(
            folder, rng, optics, samples, gaussian_filter(1.0 * (texture(rng, 2) > 0), FINE) + 0j
        )
    else:
        spreads = {
            "heights": rng.uniform(20, 40) + 10 * np.arange(4),
            "focal stack": rng.uniform(3, 6) * np.arange(-2, 3),
        }
        distances = [optics.spreading(spread) for spread in spreads.get(bench, [rng.uniform(20, 60)])]
        path, fields = optics.step(distances), [optics.travel(one, far) for one in samples for far in distances]
    photons = np.exp(rng.uniform(np.log(200), np.log(5000)))
    np.save(folder / "frames.npy", rng.poisson(photons * np.array([detected(field) for field in fields])).astype("u2"))
    (folder / "job.toml").write_text(
        f'model = "holography"\ndata.frames = "frames.npy"\nsample.frames = {len(samples)}\n[optics]\n'
        f'wavelength = "{optics.wavelength} m"\npixel = "{optics.pixel * magnification} m"\n'
        f"magnification = {magnification}\npath = [{path}]\n"
    )
    return np.array([optics.at_pixel_centres(one, SIDE) for one in samples])
