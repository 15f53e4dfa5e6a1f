"""The tomography default's errors and seconds on noisy tilt series that its own operator did not make.

The light is traced as a real tilted wave on a wider plane, through slices half as thick as the solver's.
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy.fft import fft2, fftfreq, ifft2

# Lengths are in pixels.
WAVELENGTH = 532 / 150
MEDIUM = 1.333
NOISE = 0.02
JOB = """model = "tomography"
data.frames = "frames.npy"
optics = {{ wavelength = "532 nm", pixel = "150 nm", medium_index = 1.333, tilts = "tilts.npy" }}
sample.slices = {slices}
"""


def volume(kind: str, side: int, depths: np.ndarray, seed: int) -> np.ndarray:
    """The index contrast in planes at these depths."""
    random = np.random.default_rng(seed)
    across = np.arange(side) - (side - 1) / 2
    z, y, x = np.meshgrid(depths, across, across, indexing="ij", sparse=True)

    def distance(centre: np.ndarray, flattening: float = 1) -> np.ndarray:
        return np.sqrt((x - centre[0]) ** 2 + (y - centre[1]) ** 2 + (flattening * (z - centre[2])) ** 2)

    def ball(centre: np.ndarray, radius: float, flattening: float = 1) -> np.ndarray:
        return np.clip(radius - distance(centre, flattening) + 0.5, 0, 1)

    places = random.uniform(-1, 1, (12, 3)) * [0.2 * side, 0.2 * side, 0.1 * side]
    sizes = random.uniform(0.04, 0.08, 12) * side
    if kind == "blobs":
        return sum(0.012 * np.exp(-0.5 * (distance(at) / size) ** 2) for at, size in zip(places, sizes, strict=True))
    if kind == "beads":
        return 0.04 * np.minimum(sum(ball(1.5 * at, size) for at, size in zip(places, sizes, strict=True)), 1)
    granules = sum(ball(at, size / 2) for at, size in zip(places, sizes, strict=True))
    return 0.02 * ball(np.zeros(3), 0.35 * side, 1.6) + 0.012 * ball(places[0] / 2, 0.13 * side) + 0.025 * granules


def write_series(kind: str, side: int, seed: int, folder: Path) -> np.ndarray:
    """Of 30 views on a cone of 35°. Returns the truth."""
    slices, wide, inside = side * 5 // 8, side * 3 // 2, WAVELENGTH / MEDIUM
    frequencies = fftfreq(wide) ** 2
    axial = 1 / inside**2 - frequencies - frequencies[:, None]

    def carried(fields: np.ndarray, depth: float) -> np.ndarray:
        transfer = (axial > 0) * np.exp(2j * np.pi * depth * np.sqrt(abs(axial)))
        return ifft2(fft2(fields) * transfer.astype(np.complex64))

    angles = np.linspace(0, 2 * np.pi, 30, endpoint=False)
    cycles = np.round(np.sin(np.radians(35)) / inside * wide * np.stack([np.cos(angles), np.sin(angles)], 1))
    sines = cycles / wide * inside
    cosines = np.sqrt(1 - (sines**2).sum(1))[:, None, None]
    y, x = np.indices((wide, wide))
    empty = np.array([np.exp(2j * np.pi * (right * x + down * y) / wide) for right, down in cycles], np.complex64)
    depths = np.arange(2 * slices) / 2 - slices / 2 + 0.25
    margin = (wide - side) // 2
    fields = carried(empty, depths[0])
    for layer in volume(kind, side, depths, seed):
        delay = np.pi / WAVELENGTH * np.pad(layer, margin) / cosines
        fields = carried(fields * np.exp(1j * delay.astype(np.float32)), 0.5)
    fields = (carried(fields, -depths[-1] - 0.5) / empty)[:, margin:-margin, margin:-margin]
    real, imaginary = np.random.default_rng(seed).normal(0, NOISE / np.sqrt(2), (2, *fields.shape))
    np.save(folder / "frames.npy", (fields + real + 1j * imaginary).astype(np.complex64))
    np.save(folder / "tilts.npy", np.degrees(np.arcsin(sines)))
    (folder / "job.toml").write_text(JOB.format(slices=slices))
    return volume(kind, side, np.arange(slices) - (slices - 1) / 2, seed)


def score(binary: str, folder: Path, truth: np.ndarray) -> str:
    command = [binary, "run", folder / "job.toml", "-o", folder / "result", "--force", "--device", "cpu"]
    subprocess.run(command, check=True, capture_output=True)
    error = np.linalg.norm(np.load(folder / "result/object.npy") - truth) / np.linalg.norm(truth)
    summary = json.loads((folder / "result/run.json").read_text())
    return f"{error:.3f} in {summary['solve_seconds']:.0f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binaries", nargs="+", metavar="BINARY")
    parser.add_argument("--size", type=int, default=128, help="a multiple of 8")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for kind in ("cell", "beads", "blobs"):
        with tempfile.TemporaryDirectory() as folder:
            truth = write_series(kind, arguments.size, arguments.seed, Path(folder))
            print(kind, *(score(binary, Path(folder), truth) for binary in arguments.binaries), sep=" | ", flush=True)


if __name__ == "__main__":
    main()
