"""Times whole default runs from start to exit, in turn with an earlier build's and the published settings in JAX."""

import argparse
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from compare import holography, output_of


def error(result: np.ndarray, truth: np.ndarray) -> float:
    """Relative L2, with each frame's constant phase removed. Margins are dropped."""
    margin = (result.shape[-1] - truth.shape[-1]) // 2
    result = result[:, margin : margin + truth.shape[1], margin : margin + truth.shape[2]]
    result = result * np.exp(1j * np.angle((result.conj() * truth).sum((1, 2), keepdims=True)))
    return float(np.linalg.norm(result - truth) / np.linalg.norm(truth))


def measure(job: str, arguments: argparse.Namespace, folder: Path) -> dict[str, tuple[float, float]]:
    """Each contender's median seconds, and its error."""
    scene, _, kind = job.rpartition("-") if job.endswith(("-motion", "-long")) else (job, "", "")
    if scene.isdigit():
        frames, phantom = (200, "swimmers") if kind == "long" else (10, "shepp-logan")
        # The stage travels 40 pixels in all.
        setup = f"--size {scene} --frames {frames} --phantom {phantom} --scan {40 / (frames - 1)}"
        output_of([arguments.binary, "simulate", *setup.split(), "--device", "cpu", "-o", folder])
    else:
        shutil.copytree(scene, folder, dirs_exist_ok=True)
    truth = np.load(folder / "truth.npy")

    def run(binary: str, out: str, settings: list[str]) -> Path:
        flags = [word for setting in settings for word in ("--set", setting)]
        output_of([binary, "run", folder / "job.toml", "-o", folder / out, "--force", "--device", "cpu", *flags])
        return folder / out / "object.npy"

    def jax() -> Path:
        script = Path(__file__).with_name("solvers.py")
        output_of([sys.executable, script, "jax", folder / "published/job.toml", folder / "jax.npy"])
        return folder / "jax.npy"

    settings = ["sample.motion=estimate"] if kind == "motion" else []
    contenders: dict[str, Callable[[], Path]] = {"phasecube": lambda: run(arguments.binary, "ours", settings)}
    if arguments.earlier:
        contenders["earlier"] = lambda: run(arguments.earlier, "earlier", settings)
    if job in arguments.jax:
        # The peer reads a resolved job.
        run(arguments.binary, "published", holography(truth.shape[-1], "published", 10).settings)
        contenders["jax"] = jax
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    errors = {}
    for done in range(arguments.rounds):
        for name, contender in contenders.items():
            if name == "jax" and done > 0:
                continue
            start = time.perf_counter()
            result = contender()
            seconds[name].append(time.perf_counter() - start)
            errors[name] = error(np.load(result), truth)
    return {name: (float(np.median(seconds[name])), errors[name]) for name in contenders}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    jobs = "sizes to simulate, or folders with a job.toml and a truth.npy; each may end in -motion, and a size in -long"
    parser.add_argument("--jobs", nargs="+", default=["256", "512", "1024", "256-motion", "256-long"], help=jobs)
    parser.add_argument("--jax", nargs="*", default=["256"], help="the jobs that JAX runs too, once")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--earlier", metavar="BINARY", help="also time another build of phasecube")
    arguments = parser.parse_args()
    print("Seconds, the error, and how many times as long as phasecube.\n")
    print("| job | phasecube | earlier | JAX, published settings |\n| --- | --- | --- | --- |")
    for job in arguments.jobs:
        with tempfile.TemporaryDirectory() as folder:
            found = measure(job, arguments, Path(folder))
        cells = {name: f"{seconds:.1f} s, {size:.4f}" for name, (seconds, size) in found.items()}
        others = [
            f"{cells[name]} ({found[name][0] / found['phasecube'][0]:.1f}×)" if name in found else ""
            for name in ("earlier", "jax")
        ]
        print("| " + " | ".join([job, cells["phasecube"], *others]) + " |", flush=True)


if __name__ == "__main__":
    main()
