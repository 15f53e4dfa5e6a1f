"""Draws the papers' results from phasecube's simulator, and writes docs/validation.md. scripts/validate runs it."""

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import phasecube
from numpy.typing import NDArray

DOCS = Path(__file__).parents[1] / "docs"
SIZE = 128
Array = NDArray[Any]

INTRODUCTION = f"""# The papers, reproduced

Read this to see whether phasecube reproduces the findings of [the papers](../README.md#credit) behind it. Compare
trends and not values, since the papers use larger frames and several repeats.

All data come from phasecube's simulator with seed 0, and holography runs on {SIZE}² pixels, with frames that
are not normalised.

- The *error* is ‖result − truth‖₂ / ‖truth‖₂, after removing each frame's constant phase.
- A *weight* is the strength of smoothing by total variation (TV). It is automatic unless a figure varies it.
- Noise is given as a signal-to-noise ratio in dB.
- STRIVER is Gao and Cao's method for [a moving sample over a diffuser](holography.md).

`scripts/validate` rewrites this page and its figures in a few minutes, and fails if a result disagrees with its paper.
"""


@dataclass
class Finding:
    title: str
    claim: str
    found: str
    agrees: bool


def solve(made: phasecube.Simulation, settings: Mapping[str, Any] | None = None) -> phasecube.Result:
    scale = {"data.normalize": "none"} if made.job["model"] == "holography" else {}
    return phasecube.run(made.job, "cpu", overrides={**scale, **(settings or {})}, progress=False)


def error(got: Array, truth: Array) -> float:
    turn = np.exp(1j * np.angle((truth * got.conj()).sum((-2, -1), keepdims=True)))
    return float(np.linalg.norm(got * turn - truth) / np.linalg.norm(np.broadcast_to(truth, got.shape)))


def score(settings: Mapping[str, Any] | None = None, **setup: str | float) -> float:
    made = phasecube.simulate("holography", **{"size": SIZE, **setup})
    return error(solve(made, settings).object, made.truth)


def weights(space: float, time: float) -> dict[str, Any]:
    prior = {"tv": [max(space, 0.01), space], "tv_time": [max(time, 0.01), time]}
    return {"prior": prior, "sample.frames": "each", "solver.iterations": 120}


def curves(label: str, x: Sequence[float], lines: Mapping[str, Sequence[float]], log: bool = True) -> None:
    for name, y in lines.items():
        plt.plot(x, y, "o-", label=name)
    plt.gca().set(xlabel=label, ylabel="error", xscale="log" if log else "linear", ylim=(0, None))
    plt.xticks(x, [f"{value:g}" for value in x])
    plt.minorticks_off()
    plt.legend()


def pictures(images: Mapping[str, Array]) -> None:
    first = next(iter(images.values()))
    for axes, (name, image) in zip(plt.gcf().subplots(1, len(images)), images.items(), strict=True):
        axes.imshow(image, cmap="gray", vmin=first.min(), vmax=first.max())
        axes.set_title(name, fontsize=9)
        axes.axis("off")


def listed(values: Sequence[float]) -> str:
    return ", ".join(f"{value:.3g}" for value in values)


def measurements() -> Finding:
    counts = [2, 3, 5, 10, 20]
    lines = {f"{snr} dB": [score(frames=count, speed=0, snr=snr) for count in counts] for snr in (20, 30)}
    curves("measurements", counts, lines)
    return Finding(
        "STRIVER, Fig. S4: the number of measurements",
        "More measurements give a better picture of a still sample, and noisier frames need more of them.",
        f"At 30 dB, {listed(counts)} measurements give errors of {listed(lines['30 dB'])}.",
        bool((np.diff(list(lines.values())) < 0).all() and (np.diff(list(lines.values()), axis=0) < 0).all()),
    )


def feature_size() -> Finding:
    sizes = [1, 2, 4, 8, 16]
    lines = {f"{snr} dB": [score(feature=size, speed=0, snr=snr) for size in sizes] for snr in (20, 30)}
    curves("feature size (pixels)", sizes, lines)
    return Finding(
        "STRIVER, Fig. S5: the diffuser's feature size",
        "Finer features give a better picture.",
        f"At 30 dB, features of {listed(sizes)} pixels give errors of {listed(lines['30 dB'])}.",
        bool((np.diff(list(lines.values())) > 0).all()),
    )


def diffuser_type() -> Finding:
    sizes, kinds = [2, 4, 8], [f"{a}-{b}" for b in ("phase", "amplitude", "complex") for a in ("binary", "uniform")]
    lines = {kind: [score(diffuser=kind, feature=size, speed=0) for size in sizes] for kind in kinds}
    curves("feature size (pixels)", sizes, lines)
    order = sorted(kinds, key=lambda kind: sum(lines[kind]))
    return Finding(
        "STRIVER, Fig. S6: the kind of diffuser",
        "Phase diffusers are best. Among amplitude and complex ones, binary is better than uniform.",
        f"From best to worst: {', '.join(order)}.",
        set(order[:2]) == set(kinds[:2]) and all(order.index(kinds[i]) < order.index(kinds[i + 1]) for i in (2, 4)),
    )


def speed() -> Finding:
    times = [1e-4, 1e-3, 3e-3, 1e-2, 3e-2]
    lines = {f"{speed} pixels a frame": [score(weights(3e-3, t), speed=speed) for t in times] for speed in range(4)}
    curves("tv_time", times, lines)
    best, least = [times[np.argmin(line)] for line in lines.values()], [min(line) for line in lines.values()]
    moving = [score({"sample.motion": "estimate"}, speed=speed) for speed in (1, 3)]
    return Finding(
        "STRIVER, Fig. S7: the sample's speed",
        "A faster sample needs a smaller temporal weight, and has a larger error.",
        f"At speeds 0 to 3 the best weights are {listed(best)}, with errors of {listed(least)}. With "
        f'`sample.motion = "estimate"`, speeds 1 and 3 give {listed(moving)}.',
        best == sorted(best, reverse=True) and best[0] > best[-1] and bool((np.diff(least) > 0).all()),
    )


def noise() -> Finding:
    sizes = [1e-4, 3e-4, 1e-3, 3e-3, 1e-2]
    lines = {f"{snr} dB": [score(weights(w, w), snr=snr) for w in sizes] for snr in ("30", "40", "50", "inf")}
    curves("tv and tv_time", sizes, lines)
    best = [sizes[np.argmin(line)] for line in lines.values()]
    return Finding(
        "STRIVER, Fig. S8: noise",
        "Less noise allows smaller weights.",
        f"At 30, 40 and 50 dB and with no noise, the best weights are {listed(best)}.",
        best == sorted(best, reverse=True) and best[0] > best[-1],
    )


def against_still() -> Finding:
    made, counts = phasecube.simulate(size=SIZE), [1, 2, 3, 5, 10]
    # The paper's still method takes the stage's shifts as they are. Fitted ones would follow this rigid sample.
    fixed = {"sample.frames": 1, "solver.refine": "none"}
    settings = [{**fixed, "data.range": [5 - k // 2, 4 - k // 2 + k]} for k in counts]
    still = [
        min(error(solve(made, {**s, "prior.tv": [0.02, w]}).object, made.truth[5]) for w in (3e-3, 1e-2))
        for s in settings
    ]
    ours = error(solve(made).object[5], made.truth[5])
    curves("K, the measurements taken as one still sample", counts, {"still": still, "STRIVER": [ours] * 5}, log=False)
    return Finding(
        "STRIVER against the still-sample method",
        "On a moving sample, STRIVER is better than taking any K measurements as one still sample.",
        f"The middle frame's error is {ours:.3g}. K = {listed(counts)} give {listed(still)}, at the better of two weights "
        "and with no shifts fitted.",
        ours < min(still),
    )


def momentum() -> Finding:
    made = phasecube.simulate(size=SIZE // 2, upsample=2, frames=8, snr=40)
    runs = {
        name: solve(made, {"solver.algorithm": name, "solver.iterations": 2000, "prior.tv": 5e-4})
        for name in ("ista", "fista")
    }
    for name, run in runs.items():
        plt.loglog(run.cost_iterations + 1, run.cost, label=name.upper())
    plt.gca().set(xlabel="iteration", ylabel="cost")
    plt.legend()
    slow, fast = (run.cost_iterations[np.argmax(run.cost <= 1.01 * runs["ista"].cost[-1])] for run in runs.values())
    return Finding(
        "Pixel super-resolution: momentum",
        "Momentum converges about ten times sooner.",
        f"To come within 1% of ISTA's last cost, ISTA takes {slow} iterations and FISTA {fast}: {slow / fast:.1f} times sooner.",
        5 <= slow / fast <= 20,
    )


def fewer_images() -> Finding:
    few, many = (phasecube.simulate(size=SIZE // 4, upsample=4, frames=count) for count in (8, 32))
    got = [solve(few).object, solve(many, {"prior.tv": 0}).object]
    errors = [error(result, few.truth) for result in got]
    pictures({"truth": abs(few.truth[0]), "8 images, TV": abs(got[0][0]), "32 images, no prior": abs(got[1][0])})
    return Finding(
        "Pixel super-resolution: TV in place of images",
        "TV with 8 images is better than no prior with 32.",
        f"Upsampled four times, their errors are {listed(errors)}.",
        errors[0] < errors[1],
    )


def inline() -> Finding:
    made = phasecube.simulate("inline")
    got = [np.angle(solve(made, {"solver.algorithm": "fienup"}).object), solve(made).object]
    errors = [error(result, made.truth) for result in got]
    pictures({"truth": made.truth[0], "Fienup": got[0][0], "regularised inversion": got[1][0]})
    return Finding(
        "In-line holography",
        "Regularised inversion gives a cleaner picture than Fienup's projections.",
        f"The phase's error is {errors[1]:.3g}, against Fienup's {errors[0]:.3g}.",
        errors[1] < errors[0],
    )


def farfield() -> Finding:
    made = phasecube.simulate("farfield", size=SIZE)
    stages = {name.upper(): [{"algorithm": name}] for name in ("er", "hpr", "raar")}
    stages["HPR, then TV"] = [{"algorithm": "hpr"}, {"algorithm": "mfista", "iterations": 20}]
    got = {name: solve(made, {"solver": solver}).object[0] for name, solver in stages.items()}
    truth = made.truth[0]
    got = {name: min(x, x[::-1, ::-1], key=lambda twin: error(twin, truth)) for name, x in got.items()}
    errors = {name: error(x, truth) for name, x in got.items()}
    support = slice(SIZE // 2, -SIZE // 2)
    pictures({name: x[support, support] for name, x in {"truth": truth, **got}.items()})
    found = "; ".join(f"{name} {value:.3g}" for name, value in errors.items())
    return Finding(
        "Far-field retrieval",
        "The TV method improves on the projection methods, of which HPR is best (Table I).",
        f"After 200 iterations of each, and 20 more of TV: {found}. "
        "These methods are chaotic: another processor's rounding can halve or double an error, "
        "and so put HPR ahead of TV.",
        sorted(errors, key=lambda name: errors[name])[:2] == ["HPR, then TV", "HPR"],
    )


def tomography() -> Finding:
    made = phasecube.simulate("tomography")
    got = [solve(made, {"prior.tv": 0}).object, solve(made).object]
    decibels = [-20 * np.log10(error(x.reshape(1, -1), made.truth.reshape(1, -1))) for x in got]
    pictures(
        {
            name: x[:, x.shape[1] // 2]
            for name, x in zip(["truth (z, x)", "bounds only", "bounds and TV"], [made.truth, *got], strict=True)
        }
    )
    return Finding(
        "Beam-propagation tomography",
        "TV makes up for the directions that a narrow range of tilts leaves unmeasured.",
        f"On 64 × 64 × 32 voxels the SNR is {decibels[1]:.1f} dB with TV and {decibels[0]:.1f} dB without. "
        "[Tomography](tomography.md) has the paper's own size.",
        decibels[1] > decibels[0] + 3,
    )


FIGURES: list[Callable[[], Finding]] = [
    *(measurements, feature_size, diffuser_type, speed, noise, against_still),
    *(momentum, fewer_images, inline, farfield, tomography),
]


def main() -> None:
    warnings.simplefilter("ignore", phasecube.JobWarning)
    plt.switch_backend("agg")
    page = [INTRODUCTION]
    disagreeing = []
    for draw in FIGURES:
        plt.figure(figsize=(6.4, 3.4))
        finding, name = draw(), f"figures/{draw.__name__.replace('_', '-')}.png"
        plt.savefig(DOCS / name, dpi=90, bbox_inches="tight")
        plt.close()
        if not finding.agrees:
            disagreeing.append(finding.title)
        verdict = "agrees" if finding.agrees else "does not wholly agree"
        page.append(
            f"## {finding.title}\n\n- **The paper:** {finding.claim}\n- **phasecube {verdict}.** {finding.found}\n\n"
            f"![{finding.title}]({name})\n"
        )
        print(page[-1], flush=True)
    (DOCS / "validation.md").write_text("\n".join(page), encoding="utf-8")
    if disagreeing:
        sys.exit(f"phasecube does not agree with: {'; '.join(disagreeing)}")


if __name__ == "__main__":
    main()
