"""farfield.py BINARY [FIRST_SEED]: the far-field default's errors and verdicts, on 60 patterns with no support given.

Objects are balls, bars or a cell, real or complex. The centre lies up to four pixels from the middle, and there may be a
beamstop, a blur, and few photons.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.fft import fft2, fftshift, ifft2, ifftshift
from scipy.ndimage import gaussian_filter

SIDE = 128
Y, X = np.indices((SIDE, SIDE)) - SIDE // 2


def smooth_noise(random: np.random.Generator, width: float) -> np.ndarray:
    noise = gaussian_filter(random.normal(size=X.shape), width)
    return noise / noise.std()


def shape(kind: int, radius: float, random: np.random.Generator) -> np.ndarray:
    places = random.uniform(-0.65 * radius, 0.65 * radius, (8, 2))
    if kind == 0:
        sizes = random.uniform(0.15, 0.35, 8) * radius
        squares = (size**2 - (X - x) ** 2 - (Y - y) ** 2 for size, (x, y) in zip(sizes, places, strict=True))
        return sum(np.sqrt(np.maximum(square, 0)) for square in squares)
    turned = (X + 1j * Y) * np.exp(1j * random.uniform(0, 3))
    if kind == 1:
        sides = (random.permutation([0.3, 0.08]) * radius for _ in places)
        bars = [
            (abs(turned.real - x) < w) & (abs(turned.imag - y) < h)
            for (x, y), (w, h) in zip(places, sides, strict=True)
        ]
        return gaussian_filter(np.any(bars, axis=0).astype(float), 0.7)
    edge = radius * (0.8 + 0.12 * np.cos(2 * np.angle(turned)) + 0.1 * np.sin(3 * np.angle(turned)))
    return np.maximum(1 - (abs(turned) / edge) ** 2, 0) ** 0.25 * np.exp(0.35 * smooth_noise(random, radius / 10))


def write(folder: Path, seed: int) -> np.ndarray:
    """Writes a job, and returns its object."""
    random = np.random.default_rng(seed)
    radius = random.uniform(0.14, 0.22) * SIDE
    truth, is_complex = shape(seed % 3, radius, random), random.random() < 0.4
    if is_complex:
        truth = truth * np.exp(1j * random.uniform(0.3, 1.5) * smooth_noise(random, radius / 4))
    x, y = random.uniform(-4, 4, 2)
    pattern = fftshift(abs(fft2(truth * np.exp(2j * np.pi * (x * X + y * Y) / SIDE))) ** 2)
    pattern = gaussian_filter(pattern, random.choice([0, 0, 0.5, 0.8]), mode="wrap")
    np.save(folder / "frames.npy", random.poisson(pattern / pattern.sum() * 10 ** random.uniform(5, 8)).astype(float))
    np.save(folder / "weights.npy", np.hypot(X - x, Y - y) >= random.choice([0, 2, 3, 5]))
    kind = "complex" if is_complex else "real"
    data = 'data = { frames = "frames.npy", weights = "weights.npy" }'
    (folder / "job.toml").write_text(f'model = "farfield"\n{data}\nsample.kind = "{kind}"\n')
    return truth


def error(got: np.ndarray, truth: np.ndarray) -> float:
    """Relative L2 of the modulus, at the best scale, half turn and shift by half pixels."""
    got, truth = abs(got), abs(truth)
    products = (fftshift(fft2(truth) * fft2(twin).conj()) for twin in (got, got[::-1, ::-1]))
    best = max(4 * ifft2(ifftshift(np.pad(product, SIDE // 2))).real.max() for product in products)
    return float(np.sqrt(max(0, 1 - (best / np.linalg.norm(got) / np.linalg.norm(truth)) ** 2)))


def main(binary: str, first: int) -> None:
    errors, trusted = [], []
    for seed in range(first, first + 60):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            truth = write(folder, seed)
            command = [binary, "run", folder / "job.toml", "-o", folder / "out", "--device", "cpu"]
            subprocess.run(command, capture_output=True, check=True)
            errors.append(error(np.load(folder / "out/object.npy")[0], truth))
            run = json.loads((folder / "out/run.json").read_text())
        fit = run.get("fit", {"verdict": "good", "causes": []})
        trusted.append(fit["verdict"] == "good")
        print(f"{seed}: {errors[-1]:.3f} {fit['verdict']}", *(cause[:40] for cause in fit["causes"]), flush=True)
    right, wrong, good = np.array(errors) < 0.2, np.array(errors) > 0.4, np.array(trusted)
    print(f"The median error is {np.median(errors):.3f}.")
    print(
        f"Good: {(right & good).sum()} of {right.sum()} below 0.2, {(wrong & good).sum()} of {wrong.sum()} above 0.4."
    )


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 0)
