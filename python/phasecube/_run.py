"""Running a job, and its result."""

import base64
import html
import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from . import _native
from ._bridge import Array, Denoiser, Job, Memory, Packed, Progress, call, reporting, unpack
from ._errors import warn


class Result:
    """What `run` returns. In a notebook it shows itself."""

    def __init__(self, solved: _native.Solved) -> None:
        self._solved = solved
        summary = unpack(solved.inspect("summary"))[0]
        self.cost: Array = np.array(summary["objective"], float)
        """The objective, at each of `cost_iterations`."""
        self.cost_iterations: Array = np.array(summary["objective_iterations"], int)
        self.iterations: int = summary["iterations"]
        self.solve_seconds: float = summary["solve_seconds"]
        self.device: str = summary["device"]
        self.quantity: str = summary["quantity"]
        """What the object's numbers are, such as "transmittance"."""
        self.pitch: float | None = summary["pitch_m"]
        """Metres from one pixel of the object to the next, where the model knows."""
        self.warnings: list[str] = summary["warnings"]

    @cached_property
    def object(self) -> Array:
        """`[frames, y, x]`, complex64 or float32."""
        return unpack(self._solved.inspect("object"))[1][0]

    @property
    def amplitude(self) -> Array:
        """The object's modulus."""
        modulus: Array = np.abs(self.object)
        return modulus

    @property
    def phase(self) -> Array:
        """In radians, wrapped; see `unwrap`."""
        return np.angle(self.object)

    @cached_property
    def flow(self) -> Array | None:
        """With `sample.motion = "estimate"`: `[frames, y, x, 2]`, the pixels moved to the next frame in x and y."""
        return next(iter(unpack(self._solved.inspect("flow"))[1]), None)

    @property
    def job(self) -> str:
        """The text of the job, with every default and automatic choice filled in."""
        return str(unpack(self._solved.inspect("job"))[0])

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> None:
        """Writes the files that `phasecube run` writes. With `force` it replaces an earlier result."""
        self._solved.save(folder, force)

    def __repr__(self) -> str:
        solve = f"{self.iterations} iterations in {self.solve_seconds:.2f} s on {self.device}"
        return f"<Result: {self.quantity} {self.object.shape}, {solve}>"

    def _repr_png_(self) -> bytes:
        return self._solved.inspect("preview")[1][0]

    def _repr_html_(self) -> str:
        lines = "<br>".join(map(html.escape, [repr(self)[1:-1], *self.warnings]))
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
    """
    task = Packed.of(job, overrides).task(device, threads, memory, denoiser)
    with reporting(progress) as report:
        result = Result(task.run(report))
    warn(result.warnings)
    return result


def plan(
    job: Job, device: str = "auto", *, overrides: Mapping[str, Any] | None = None, memory: Memory = None
) -> dict[str, Any]:
    """Checks a job and says what it will take, with the keys of `phasecube plan --json`."""
    return dict(call(Packed.of(job, overrides).task(device, memory=memory), "plan")[0])


def devices() -> list[dict[str, Any]]:
    """The GPU adapters, each with its `name`, `api`, `driver`, and whether it is `software`."""
    adapters = call(Packed().task("cpu"), "devices")[0]
    return [dict(zip(["name", "api", "driver", "software"], adapter, strict=True)) for adapter in adapters]
