"""Running a job, and its result."""

import base64
import html
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from . import _native
from ._bridge import Array, Denoiser, Job, Memory, Packed, Progress, reporting
from ._errors import InputError, warn


@dataclass(frozen=True)
class Fit:
    """How well a result explains its data."""

    residual: float
    """The root mean square misfit of one measurement's amplitudes, over that of the amplitudes."""
    noise: float
    """The part of that which is noise."""
    verdict: str
    """One of "good", "doubtful" and "poor"."""
    causes: list[str]
    """Why it is not good, the likeliest cause first."""
    transfer: list[tuple[float, float]] = field(default_factory=list)
    """Of a far-field run: frequencies in cycles a pixel, each with how well the starts agree there, from 0 to 1."""
    hints: list[str] = field(default_factory=list)
    """What would likely make a good picture better."""
    assumed: list[str] = field(default_factory=list)
    """What the frames could not decide, with its size and the key that states it."""
    unexplained: float | None = None
    """The share of the measurement's contrast that neither the result nor noise explains. 0.1.0 stored none."""


def fit_of(summary: _native.Summary) -> Fit | None:
    if summary.fit is None:
        return None
    return Fit(*summary.fit, summary.transfer, summary.hints, summary.assumed, summary.unexplained)


class Result:
    """What `run` returns. In a notebook it shows itself."""

    def __init__(self, solved: _native.Solved) -> None:
        self._solved = solved
        summary = solved.summary()
        self._shape = tuple(summary.shape)
        self.cost: Array = np.array([value for _, value in summary.objective], float)
        """The objective, at each of `cost_iterations`."""
        self.cost_iterations: Array = np.array([iteration for iteration, _ in summary.objective], int)
        self.iterations: int = summary.iterations
        self.solve_seconds: float = summary.solve_seconds
        self.device: str = summary.device
        self.quantity: str = summary.quantity
        """What the object's numbers are, such as "transmittance"."""
        self.pitch: float | None = summary.pitch
        """Metres from one pixel of the object to the next, where the model knows."""
        self.first_frame: int = summary.first_frame
        """The number in the recording of the object's first frame, as `data.range` sets it."""
        self.times: Array = np.array(summary.times, float)
        """The seconds from the recording's first frame to each frame of the object. Empty where they are not known."""
        self.warnings: list[str] = summary.warnings
        self.fit: Fit | None = fit_of(summary)
        """Whether the picture can be trusted. The results of early releases do not say."""
        self.fitted: list[str] = summary.fitted
        """What was fitted beside the sample, in words. `job` has the numbers."""
        self.timing: dict[str, float] = json.loads(summary.timing) or {}
        """Where the time went, as `timing` in `run.json`."""

    @cached_property
    def object(self) -> Array:
        """`[frames, y, x]`, complex64 or float32."""
        return self._solved.object()

    @property
    def amplitude(self) -> Array:
        """The factor by which each element changes the light's amplitude.

        That is the modulus of a transmittance or a far-field object, 1 minus an absorption, and 1 for a phase or an
        index contrast.
        """
        amplitude: Array = np.abs(self.object) if np.iscomplexobj(self.object) else self._solved.amplitude()
        return amplitude

    @property
    def phase(self) -> Array:
        """The radians by which each element delays the light.

        That is the argument of a transmittance or a far-field object, which is wrapped (see `unwrap`); a phase itself;
        0 for an absorption; and `2π · contrast · slice / wavelength` in a volume.
        """
        return np.angle(self.object) if np.iscomplexobj(self.object) else self._solved.phase()

    @cached_property
    def flow(self) -> Array | None:
        """With `sample.motion = "estimate"`: `[frames, y, x, 2]`, the pixels moved to the next frame in x and y."""
        return self._solved.flow()

    @property
    def job(self) -> str:
        """The text of the job, with every default and automatic choice filled in."""
        return self._solved.job()

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> None:
        """Writes the files that `phasecube run` writes. With `force` it replaces an earlier result."""
        self._solved.save(folder, force)

    def __repr__(self) -> str:
        solve = f"{self.iterations} iterations in {self.solve_seconds:.2f} s on {self.device}"
        verdict = f", verdict {self.fit.verdict}" if self.fit else ""
        return f"<Result: {self.quantity} {self._shape}, {solve}{verdict}>"

    def _repr_png_(self) -> bytes:
        return self._solved.preview()

    def _repr_html_(self) -> str:
        assumed = self.fit.assumed if self.fit else []
        lines = "<br>".join(map(html.escape, [repr(self)[1:-1], *self.fitted, *assumed, *self.warnings]))
        picture = base64.b64encode(self._repr_png_()).decode()
        return f'<p>{lines}</p><img alt="The result" src="data:image/png;base64,{picture}">'


def run(
    job: Job,
    device: str = "auto",
    *,
    overrides: Mapping[str, Any] | None = None,
    denoiser: Denoiser | None = None,
    progress: Progress = True,
    threads: int | None = None,
    memory: Memory = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    force: bool = False,
) -> Result:
    """Reconstructs. Other Python threads run meanwhile, and Ctrl-C stops it.

    Args:
        job: The path of a job file, or a dict of the same shape with arrays in place of any file names.
        device: "auto", "gpu", "cpu", "reference", or part of an adapter's name.
        overrides: Dotted keys and their values, such as `{"solver.iterations": 50}`.
        denoiser: Takes the place of TV. In each iteration it is given `[frames, y, x]`, and returns that shape.
        progress: Whether to show a bar; or a function of the iterations done, their total and the cost.
        threads: The CPU threads to use, by default all.
        memory: The most memory to use, in bytes or as in "4GB".
        output: A folder to run into, as `phasecube run -o` does. Frames stream to it, checkpoints are saved, also on
            Ctrl-C, and the result's arrays are read from there when they are asked for.
        resume: Goes on from the checkpoint in `output`, or returns the result there if this run has finished. Frames
            that the recording has gained since are solved and added.
        force: Replaces an earlier run in `output`.
    """
    if output is None and (resume or force):
        raise InputError("resume and force are about the folder of a run; name it with output=")
    task = Packed.of(job, overrides).task(device, threads, memory, denoiser)
    with reporting(progress) as report:
        result = Result(task.run(report) if output is None else task.run_into(output, resume, force, report))
    warn(result.warnings)
    return result


def open_result(folder: str | os.PathLike[str]) -> Result:
    """The finished result in a folder, whether the command or Python wrote it."""
    return Result(_native.Solved.open(folder))


def plan(
    job: Job, device: str = "auto", *, overrides: Mapping[str, Any] | None = None, memory: Memory = None
) -> dict[str, Any]:
    """Checks a job and says what it will take, with the keys of `phasecube plan --json`."""
    return dict(json.loads(Packed.of(job, overrides).task(device, memory=memory).plan()))


def devices() -> list[dict[str, Any]]:
    """The GPU adapters, each with its `name`, `api`, `driver`, and whether it is `software`."""
    return _native.devices()
