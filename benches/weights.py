"""weights.py BINARY [FIRST_SEED]: the error with automatic weights, over the least on a grid of both weights.

The grid has steps of a factor of 2, and is searched until its best point has no better neighbour.
"""

import itertools
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
import tomllib

#: The frames are taken on their true scale, which a texture with no background does not show.
GIVEN = ["sample.frames=each", "data.normalize=none"]
KEYS = ["tv", "tv_time"]
PHANTOMS = ["shepp-logan", "texture", "swimmers"]
SPEEDS = [0, 0.3, 1, 3]
DECIBELS = [20, 30, 40, 50]
#: The grid's reach to either side of the automatic weights, in steps.
REACH = 6


@dataclass
class Case:
    size: int
    phantom: str
    speed: float
    decibels: int
    seed: int

    def __str__(self) -> str:
        return f"{self.size}² {self.phantom}, speed {self.speed}, {self.decibels} dB"


def cases(first_seed: int) -> list[Case]:
    """Every phantom at every speed twice, with the noise and the size in turn."""
    sizes = [128, 128, 256, 128, 128, 128, 256, 512] * 3
    scenes = list(itertools.product(PHANTOMS, SPEEDS)) * 2
    return [
        Case(size, phantom, speed, DECIBELS[(index + index // 4 + index // 12 * 3) % 4], first_seed + index)
        for index, (size, (phantom, speed)) in enumerate(zip(sizes, scenes, strict=True))
    ]


def error_of(binary: str, job: Path, out: Path, truth: np.ndarray, settings: list[str]) -> float:
    """Relative L2, with each frame's constant phase removed."""
    flags = [word for setting in settings for word in ("--set", setting)]
    command = [binary, "run", str(job), "-o", str(out), "--force", "--device", "cpu", "--threads", "1", *flags]
    subprocess.run(command, capture_output=True, check=True)
    result = np.load(out / "object.npy")
    result = result * np.exp(1j * np.angle((result.conj() * truth).sum((1, 2), keepdims=True)))
    return float(np.linalg.norm(result - truth) / np.linalg.norm(np.broadcast_to(truth, result.shape)))


def measure(binary: str, case: Case) -> float:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scene = f"--size {case.size} --phantom {case.phantom} --speed {case.speed} --snr {case.decibels}"
        simulate = [binary, "simulate", *scene.split(), "--seed", str(case.seed), "--device", "cpu", "-o", name]
        subprocess.run(simulate, capture_output=True, check=True)
        truth = np.load(folder / "truth.npy")
        automatic = error_of(binary, folder / "job.toml", folder / "auto", truth, GIVEN)
        job = tomllib.loads((folder / "auto/job.toml").read_text())
        schedules = [np.broadcast_to(job["prior"][key], 2) for key in KEYS]

        @cache
        def at(steps: tuple[int, ...]) -> float:
            ends = [end * 2.0**step for (_, end), step in zip(schedules, steps, strict=True)]
            starts = [max(start, end) for (start, _), end in zip(schedules, ends, strict=True)]
            settings = [f"prior.{key}=[{start},{end}]" for key, start, end in zip(KEYS, starts, ends, strict=True)]
            return (
                error_of(binary, folder / "auto/job.toml", folder / "out", truth, settings) if any(steps) else automatic
            )

        best, before = (0, 0), None
        while best != before:
            around = itertools.product(*[range(max(step - 1, -REACH), min(step + 1, REACH) + 1) for step in best])
            before, best = best, min([best, *around], key=at)
        factors = " and ".join(f"{key} × {2.0**step:g}" for key, step in zip(KEYS, best, strict=True))
        print(f"{case}: {automatic:.4f}, or {automatic / at(best):.2f} of the best, at {factors}", flush=True)
        return automatic / at(best)


def main(binary: str, first_seed: int) -> bool:
    with ThreadPoolExecutor(2) as pool:
        ratios = np.array(list(pool.map(partial(measure, binary), cases(first_seed))))
    print(f"{(ratios <= 1.1).sum()} of {len(ratios)} are within 10%; the worst has {ratios.max():.2f} of the best")
    return bool(ratios.max() <= 1.1)


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 0))
