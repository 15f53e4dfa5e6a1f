"""Times phasecube and its peers in turn, on the same jobs, and checks that their results agree."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

TOLERANCE = 1e-3


@dataclass
class Case:
    name: str
    simulate: list[str]
    settings: list[str]
    #: Enough to compare results and to time a peer. phasecube is timed on `repeats` times as many.
    iterations: int
    repeats: int


def is_fast(length: int) -> bool:
    return pow(210, 20, length) == 0


def holography(size: int, planes: str, subiterations: int) -> Case:
    settings, side = ["prior.tv=[1e-2,1e-3]", "prior.tv_time=[1e-2,1e-3]", "data.normalize=none"], size
    for step in (3, 1, 0):
        margin = next(m for m in range(20, size) if planes == "published" or is_fast(side + 2 * m))
        settings.append(f"optics.path.{step}.margin={margin}")
        side += 2 * margin
    settings += ["solver.algorithm=fista", f"solver.subiterations={subiterations}"]
    simulate = ["--size", str(size), "--scan", str(40 / 9)]
    return Case(f"holography {size}², {planes}, {subiterations}", simulate, settings, 4, max(2, 2560 // size))


def cases(arguments: argparse.Namespace) -> Iterator[Case]:
    if "holography" in arguments.models:
        for size in arguments.sizes:
            yield from (holography(size, planes, count) for planes in arguments.planes for count in (1, 10))
    if "inline" in arguments.models:
        prior = ["prior.sparsity=0.02", "prior.edge=0.01", "prior.bounds=[0,inf]", "data.normalize=none"]
        settings = [*prior, "solver.algorithm=fista", "optics.path.0.margin=256"]
        yield Case("inline 1024², FISTA with the edge prior", ["inline", "--size", "1024"], settings, 12, 5)
    if "farfield" in arguments.models:
        yield Case("farfield 512², HPR", ["farfield"], ["solver.algorithm=hpr", "solver.init=start.npy"], 8, 125)
    if "tomography" in arguments.models:
        settings = ["solver.algorithm=fista", "prior.tv=0.01", "prior.tv_norm=anisotropic", "optics.obliquity=false"]
        yield Case("tomography 256² × 128, 8 views", ["tomography", "--size", "256", "--frames", "8"], settings, 3, 2)


def output_of(command: list[str | Path], simd: str | None = None) -> str:
    environment = os.environ | ({"PHASECUBE_SIMD": simd} if simd else {})
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stderr}")
    return done.stdout


def measure(case: Case, arguments: argparse.Namespace, folder: Path) -> dict[str, float]:
    """The least seconds an iteration of each contender."""

    def ours(out: str, iterations: int, simd: str | None = None, *flags: str, binary: str = "") -> float:
        settings = [*case.settings, f"solver.iterations={iterations}"]
        run = [binary or arguments.binary, "run", folder / "job.toml", "-o", folder / out, "--force"]
        run += ["--device", arguments.device, *flags]
        output_of(run + [word for setting in settings for word in ("--set", setting)], simd)
        return float(json.loads((folder / out / "run.json").read_text())["solve_seconds"]) / iterations

    def peer(name: str) -> float:
        script = Path(__file__).with_name("solvers.py")
        files = [folder / "check/job.toml", folder / "peer.npy"]
        seconds = output_of([sys.executable, script, name, *files, arguments.peer_device])
        got, wanted = np.load(folder / "peer.npy"), np.load(folder / "check/object.npy")
        margin = (got.shape[-1] - wanted.shape[-1]) // 2
        got = got[..., margin : margin + wanted.shape[-2], margin : margin + wanted.shape[-1]]
        if not (difference := np.linalg.norm(got - wanted) / np.linalg.norm(wanted)) <= TOLERANCE:
            sys.exit(f"{case.name}: {name} differs from phasecube by {difference:.1e}")
        return float(seconds)

    output_of([arguments.binary, "simulate", *case.simulate, "-o", folder])
    if case.simulate[0] == "farfield":
        # The support's own spectrum has zeros, whose phase is rounding error.
        np.save(folder / "start.npy", np.random.default_rng(0).random((512, 512)))
    ours("check", case.iterations)
    times: dict[str, float] = {}
    for done in range(arguments.rounds):
        count = arguments.iterations or case.iterations * case.repeats
        now = {"phasecube": ours("timed", count)}
        if arguments.earlier:
            now["earlier"] = ours("earlier", count, binary=arguments.earlier)
        if done < arguments.peer_rounds:
            now |= {name: peer(name) for name in arguments.peers}
        now |= {simd: ours("timed", count, simd) for simd in arguments.simd}
        if arguments.one_thread:
            now["one thread"] = ours("timed", count, None, "--threads", "1")
        times |= {name: min(seconds, times.get(name, seconds)) for name, seconds in now.items()}
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--models", nargs="+", default=["holography", "inline", "farfield", "tomography"])
    parser.add_argument("--sizes", nargs="+", type=int, default=[256, 400, 512, 1024])
    parser.add_argument("--planes", nargs="+", default=["friendly", "published"])
    parser.add_argument("--peers", nargs="+", default=["jax", "torch"])
    parser.add_argument("--device", default="cpu", help="phasecube's")
    parser.add_argument("--peer-device", default="cpu", choices=["cpu", "gpu"])
    parser.add_argument("--iterations", type=int, help="those that phasecube is timed on")
    parser.add_argument("--simd", nargs="*", default=[], help="also time these instruction sets, such as avx2")
    parser.add_argument("--one-thread", action="store_true", help="also time one thread")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--peer-rounds", type=int, default=2, help="the rounds in which the peers take part")
    parser.add_argument("--earlier", metavar="BINARY", help="also time another build of phasecube")
    arguments = parser.parse_args()
    columns = [*arguments.peers, "phasecube", *arguments.simd] + ["one thread"] * arguments.one_thread
    columns += ["earlier"] * bool(arguments.earlier)
    print("Milliseconds an iteration, and how many times as fast as the faster peer.\n")
    print("| job | " + " | ".join(columns) + " |\n" + "| --- " * (len(columns) + 1) + "|")
    for case in cases(arguments):
        with tempfile.TemporaryDirectory() as folder:
            times = measure(case, arguments, Path(folder))
        best = min(times[name] for name in arguments.peers)
        cells = [
            f"{1e3 * times[name]:.4g}" + ("" if name in arguments.peers else f" ({best / times[name]:.1f}×)")
            for name in columns
        ]
        print(f"| {case.name} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
