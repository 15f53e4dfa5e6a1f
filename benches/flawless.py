"""flawless.py BINARY [FIRST_SEED]: whether the default spoils any of 112 recordings whose job is right.

Each is run as it is and with `solver.refine = "none"`. Only a sample with a real tilt or shading may be changed by an
assumption.
"""

import itertools
import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from sound_scenes import BENCHES, EXCUSED, OTHER_SAMPLES, SAMPLES, write
from verdicts import error

COUNT = 112


@dataclass
class Outcome:
    #: The default's error over that with nothing fitted.
    ratio: float
    verdict: str
    is_assumed: bool
    may_be_assumed: bool
    trials: int


def measure(binary: str, seed: int, scene: tuple[str, str]) -> Outcome:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        truth = write(folder, seed, *scene)
        errors = []
        for refine in ["auto", "none"]:
            command = [binary, "run", "job.toml", "-o", refine, "--device", "cpu", "--threads", "1"]
            subprocess.run([*command, "--set", f"solver.refine={refine}"], cwd=folder, capture_output=True, check=True)
            errors.append(error(np.load(folder / refine / "object.npy"), truth))
        run = json.loads((folder / "auto/run.json").read_text())
        unfitted = json.loads((folder / "none/run.json").read_text())["fit"]
    fit = run["fit"]
    # The sign of a phase may be assumed with nothing fitted too.
    is_assumed = bool(set(fit["assumed"]) - set(unfitted["assumed"]))
    print(
        f"{seed} {', '.join(scene)}: {errors[0]:.3f} against {errors[1]:.3f}, {fit['verdict']}",
        *run["fitted"],
        flush=True,
    )
    return Outcome(errors[0] / errors[1], fit["verdict"], is_assumed, scene[0] in EXCUSED, run["timing"]["trials"])


def main(binary: str, first: int) -> bool:
    scenes = itertools.cycle(itertools.product([*OTHER_SAMPLES, *SAMPLES], BENCHES))
    with ThreadPoolExecutor(2) as pool:
        outcomes = list(pool.map(partial(measure, binary), range(first, first + COUNT), scenes))
    worst = max(one.ratio for one in outcomes if not (one.is_assumed and one.may_be_assumed))
    unexcused = sum(one.is_assumed and not one.may_be_assumed for one in outcomes)
    poor, doubtful = (sum(one.verdict == verdict for one in outcomes) for verdict in ["poor", "doubtful"])
    print(f"the worst has {worst:.2f} times the error; {unexcused} have an assumption without cause")
    print(
        f"{poor} are poor and {doubtful} doubtful; the median takes {np.median([one.trials for one in outcomes]):g} trials"
    )
    return worst <= 1.1 and unexcused == 0 and poor <= 2


if __name__ == "__main__":
    sys.exit(not main(str(Path(sys.argv[1]).resolve()), int(sys.argv[2]) if sys.argv[2:] else 1000))
