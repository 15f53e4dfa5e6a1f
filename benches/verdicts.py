"""verdicts.py BINARY [FIRST_SEED]: how often the verdict is right, on 50 recordings, each with and without a mistake."""

import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from bench_scenes import FLAWS, Field, write


def error(result: Field, truth: Field) -> float:
    """Over the sample's contrast, after one scale and each frame's constant phase."""
    result = result * np.exp(1j * np.angle((result.conj() * truth).sum((1, 2), keepdims=True)))
    result = result * (result.conj() * truth).real.sum() / (abs(result) ** 2).sum()
    return float(np.linalg.norm(result - truth) / np.linalg.norm(truth - truth.mean()))


def run(binary: str, seed: int, bench: str, flaw: str) -> tuple[float, str]:
    """The error and the verdict."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        truth = write(folder, seed, bench, flaw)
        command = [binary, "run", f"{name}/job.toml", "-o", f"{name}/result", "--device", "cpu", "--threads", "1"]
        subprocess.run(command, capture_output=True, check=True)
        verdict = json.loads((folder / "result/run.json").read_text())["fit"]["verdict"]
        return error(np.load(folder / "result/object.npy"), truth), verdict


def main(binary: str, first: int) -> bool:
    trials = [(bench, flaw) for bench, flaws in FLAWS.items() for flaw in flaws]
    good, bad = [], []
    for seed in range(first, first + 50):
        bench, flaw = trials[seed % len(trials)]
        with ThreadPoolExecutor(2) as pool:
            sound, flawed = pool.map(partial(run, binary, seed, bench), ["", flaw])
        print(f"{seed} {bench}: {sound[0]:.3f} {sound[1]}; {flaw}: {flawed[0]:.3f} {flawed[1]}", flush=True)
        good += [verdict == "good" for size, verdict in (sound, flawed) if size <= 1.25 * sound[0]]
        bad += [flawed[1] == "good"] if flawed[0] >= 3 * sound[0] else []
    print(
        f'"good" for {sum(good)} of {len(good)} good pictures, and {sum(bad)} of {len(bad)} with three times the error'
    )
    return bool(np.mean(good) >= 0.95 and np.mean(bad) <= 0.05)


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 0))
