"""Seeded recordings whose job is right, or has one mistake that `solver.refine` does not fit.

Nothing here shares the solver's operator: light travels on a grid twice as fine and three times as wide, by SciPy's
FFT, and the camera counts photons.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.fft import fft2, fftfreq, ifft2
from scipy.ndimage import gaussian_filter, rotate

Field = NDArray[np.complex64]

SIDE, FINE, PIXEL, WAVELENGTH = 96, 2, 2.74e-6, 532e-9
PLANE = 3 * SIDE * FINE
FY, FX = np.meshgrid(*[fftfreq(PLANE, PIXEL / FINE)] * 2, indexing="ij", sparse=True)
Y, X = np.meshgrid(*[(np.arange(PLANE) - (PLANE - 1) / 2) / FINE] * 2, indexing="ij", sparse=True)
AXIAL = np.sqrt(WAVELENGTH**-2 - FX**2 - FY**2) - 1 / WAVELENGTH

# Each bench, and the mistakes that are made on it.
FLAWS = {
    "diffuser": [
        "shift sign",
        "mask transposed",
        "mask turned",
        "gamma",
        "first distance",
        "vibration",
        "stray fringes",
    ],
    "heights": ["order", "distances", "gamma", "sample changes", "pixel", "stray fringes"],
    "single": ["distances", "pixel", "dense"],
}


def travel(field: Field, distance: float = 0.0, shift: tuple[float, float] = (0.0, 0.0)) -> Field:
    turns = distance * AXIAL - (FX * shift[0] + FY * shift[1]) * PIXEL
    return ifft2(fft2(field.astype("c8")) * np.exp(2j * np.pi * turns).astype("c8"))


def at_pixel_centres(field: Field, side: int) -> Field:
    start = (PLANE - side * FINE) // 2
    window = slice(start, start + side * FINE, FINE)
    return travel(field, shift=(-0.25, -0.25))[window, window]


def detected(field: Field) -> NDArray[np.float64]:
    window = slice((PLANE - SIDE * FINE) // 2, (PLANE + SIDE * FINE) // 2)
    return (abs(field[window, window]) ** 2).reshape(SIDE, FINE, SIDE, FINE).mean((1, 3))


def cells(rng: np.random.Generator, count: int, sizes: tuple[float, float], times: range) -> list[Field]:
    """Round cells with grainy insides, each drifting its own way."""
    herd = [(rng.uniform(-38, 38, 2), rng.uniform(*sizes), rng.uniform(-0.5, 0.5, 2)) for _ in range(count)]
    texture = gaussian_filter(rng.standard_normal((PLANE, PLANE)), 2 * FINE)
    contrast = complex(-rng.uniform(0.1, 0.8), rng.uniform(0.3, 1.3))
    frames = []
    for time in times:
        height = np.zeros((PLANE, PLANE))
        for centre, radius, speed in herd:
            x, y = centre + speed * time
            height = np.maximum(height, np.sqrt(np.maximum(1 - ((X - x) ** 2 + (Y - y) ** 2) / radius**2, 0)))
        frames.append(np.exp(contrast * gaussian_filter(height * (1 + 0.08 * texture / texture.std()), 0.6 * FINE)))
    return frames


def behind_a_diffuser(folder: Path, rng: np.random.Generator, flaw: str) -> tuple[str, list[Field], list[Field]]:
    samples = cells(rng, 6, (7, 16), range(6))
    rough = gaussian_filter(rng.standard_normal((PLANE, PLANE)), rng.uniform(1.5, 2.5) * FINE)
    diffuser = np.exp(1.2j * rough / rough.std())
    shifts = np.stack([np.linspace(-10, 10, 6), np.linspace(-3, 3, 6)], 1)
    shaking = rng.standard_normal((6, 2)) * (flaw == "vibration")
    first = 1.6e-3 if flaw == "first distance" else 0.8e-3
    fields = [
        travel(travel(sample, first, shift) * travel(diffuser, shift=shake), 1e-3)
        for sample, shift, shake in zip(samples, shifts, shaking, strict=True)
    ]
    mask = at_pixel_centres(diffuser, 2 * SIDE)
    mask = {"mask transposed": mask.T, "mask turned": rotate(mask, 3, reshape=False, mode="mirror")}.get(flaw, mask)
    np.save(folder / "mask.npy", mask)
    np.save(folder / "shifts.npy", -shifts if flaw == "shift sign" else shifts)
    path = '{ shift = "shifts.npy" }, { propagate = "0.8 mm" }, { mask = "mask.npy" }, { propagate = "1 mm" }'
    return path, fields, samples


def in_line(bench: str, rng: np.random.Generator, flaw: str) -> tuple[str, list[Field], list[Field]]:
    distances = rng.uniform(0.7e-3, 1.2e-3) + np.arange(4 if bench == "heights" else 1) * 0.3e-3
    count, sizes = (6, (5, 12)) if bench == "heights" else (90, (4, 9)) if flaw == "dense" else (4, (2, 5))
    samples = cells(rng, count, sizes, range(0, 10 * len(distances), 10) if flaw == "sample changes" else range(1))
    fields = [travel(samples[k % len(samples)], distance) for k, distance in enumerate(distances)]
    stated = {"order": distances[::-1], "distances": distances * 1.5}.get(flaw, distances)
    return "{ propagate = [" + ", ".join(f'"{distance} m"' for distance in stated) + "] }", fields, samples[:1]


def write(folder: Path, seed: int, bench: str, flaw: str) -> Field:
    """Writes `job.toml` and its arrays, and returns the true sample. An empty `flaw` is none."""
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(seed)
    photons = np.exp(rng.uniform(np.log(300), np.log(5000)))
    path, fields, samples = behind_a_diffuser(folder, rng, flaw) if bench == "diffuser" else in_line(bench, rng, flaw)
    if flaw == "stray fringes":
        fields = [field + 0.25 * np.exp(1j * (0.5 * X + 0.3 * Y + rng.uniform(0, 7))) for field in fields]
    frames = rng.poisson(photons * np.array([detected(field) for field in fields]))
    np.save(folder / "frames.npy", frames ** (1 / 2.2 if flaw == "gamma" else 1.0))
    (folder / "job.toml").write_text(
        f'model = "holography"\ndata.frames = "frames.npy"\nsample.frames = {len(samples)}\n[optics]\n'
        f'wavelength = "532 nm"\npixel = "{2.2 if flaw == "pixel" else 2.74} um"\npath = [{path}]\n'
    )
    return np.array([at_pixel_centres(sample, SIDE) for sample in samples])
