"""cells.py BINARY: the time to find and link many cells, beside the solve that gives their phase."""

import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.fft import fft2, fftfreq, ifft2

FRAMES, SPACING = 4, 18
WAVELENGTH, PIXEL, DISTANCE = 0.532, 1.67, 600
JOB = f"""model = "holography"
data.frames = "frames.npy"
sample.frames = "each"
optics = {{ wavelength = "{WAVELENGTH} um", pixel = "{PIXEL} um", path = [{{ propagate = "{DISTANCE} um" }}] }}
"""


def phases(count: int) -> NDArray[np.float32]:
    """Of about so many cells that crawl, and of which some touch."""
    random, across = np.random.default_rng(0), round(count**0.5)
    places = (np.indices((across, across)).reshape(2, -1).T + 1.0) * SPACING + random.uniform(-4, 4, (across**2, 2))
    radii, near = random.uniform(3.5, 5.5, len(places)), np.indices((13, 13)) - 6
    pictures = np.zeros((FRAMES, *[(across + 1) * SPACING] * 2), np.float32)
    for picture in pictures:
        for place, radius in zip(places, radii, strict=True):
            pixels = near + place.round().astype(int)[:, None, None]
            square = ((pixels - place[:, None, None]) ** 2).sum(0) / radius**2
            picture[pixels[0], pixels[1]] += 1.5 * (1 - square).clip(0) ** 0.7
        places += random.normal(0, 0.6, places.shape)
    return pictures + random.normal(0, 0.02, pictures.shape).astype(np.float32)


def timed(binary: Path, folder: Path, line: str) -> float:
    """Seconds a frame."""
    start = time.perf_counter()
    subprocess.run([binary, *line.split(), "--force", "--device", "cpu"], cwd=folder, capture_output=True, check=True)
    return (time.perf_counter() - start) / FRAMES


def search(binary: Path, folder: Path, source: str) -> float:
    seconds = min(timed(binary, folder, f"cells {source} -o cells") for _ in range(2))
    with (folder / "cells/cells.csv").open() as table:
        numbers = [row["cell"] for row in csv.DictReader(table)]
    print(f"{len(numbers) // FRAMES} cells a frame in {len(set(numbers))} tracks: {seconds:.3f} s a frame", flush=True)
    return seconds


def main(binary: Path, folder: Path) -> None:
    few = phases(5_000)
    along = fftfreq(few.shape[1], PIXEL)
    transfer = np.exp(2j * np.pi * DISTANCE * np.sqrt(WAVELENGTH**-2 - along**2 - along[:, None] ** 2))
    light = 3000 * abs(ifft2(fft2(np.exp(1j * few)) * transfer)) ** 2
    np.save(folder / "frames.npy", np.random.default_rng(1).poisson(light).astype(np.uint16))
    (folder / "job.toml").write_text(JOB)
    solve = timed(binary, folder, "run job.toml -o result")
    print(f"the run: {solve:.2f} s a frame")
    to_the_run = search(binary, folder, "result") / solve

    times = []
    for pictures in (few, phases(50_000)):
        np.save(folder / "phase.npy", pictures)
        times.append(search(binary, folder, f"phase.npy --wavelength {WAVELENGTH}um --pixel {PIXEL}um"))
    print(
        f"Cells take {to_the_run:.1%} of the run's time, and ten times as many {times[1] / times[0]:.1f} times as long."
    )
    sys.exit(to_the_run > 1 or times[1] > 15 * times[0])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]).resolve(), Path(scratch))
