"""Light without a solver: propagation, unwrapping, simulation and the forward model."""

import os
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from ._bridge import Array, Job, Length, Packed, call, length


def propagate(
    field: ArrayLike,
    distance: Length,
    *,
    wavelength: Length,
    pixel: Length,
    medium_index: float = 1.0,
    propagator: str = "angular-spectrum",
    device: str = "cpu",
) -> Array:
    """Propagates `[y, x]` or `[frames, y, x]`. The plane is periodic, so pad it where light would wrap round.

    A length is a text with its unit, such as "2 mm", or a number of metres.
    """
    lengths = {"distance": length(distance), "wavelength": length(wavelength), "pixel": length(pixel)}
    task = Packed.of({**lengths, "medium_index": medium_index, "propagator": propagator}).task(device)
    return call(task, "propagate", array=field)[1][0]


def unwrap(phase: ArrayLike) -> Array:
    """Adds whole turns to `[y, x]`, or to each of `[frames, y, x]`, so that it is continuous."""
    return call(Packed().task("cpu"), "unwrap", array=phase)[1][0]


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation:
    """A `job` for `run`, with its arrays, and the `truth` that it should find."""

    job: dict[str, Any]
    truth: Array


def simulate(model: str = "holography", **setup: str | float | os.PathLike[str]) -> Simulation:
    """Simulates a recording. The keywords are the flags of `phasecube simulate`, as in `size=128, speed=3`."""
    flags = [f"--{name}={value}" for name, value in setup.items()]
    (table, names), (*arrays, truth) = call(Packed().task("cpu"), "simulate", [model, flags])
    by_name = dict(zip(names, arrays, strict=True))

    def filled(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: filled(item) for key, item in value.items()}
        return [filled(item) for item in value] if isinstance(value, list) else by_name.get(value, value)

    return Simulation(job=filled(table), truth=truth)


class Operator:
    """The linear part of a holography job, from the sample to the field at the sensor, for solvers of your own.

    The frames are `abs(forward(x)) ** 2`, averaged over each sensor pixel where the job upsamples.
    """

    def __init__(self, job: Job, device: str = "cpu") -> None:
        self._task = Packed.of(job).task(device)
        sample, sensor, margin, pitch = call(self._task, "operator")[0]
        self.sample_shape: tuple[int, ...] = tuple(sample)
        """`[frames, y, x]`, with the margin."""
        self.sensor_shape: tuple[int, ...] = tuple(sensor)
        """`[measurements, y, x]`."""
        self.margin: tuple[int, ...] = tuple(margin)
        """The rows and the columns on each side of the sample that lie beyond the sensor's field."""
        self.pitch: float = pitch
        """Of both, in metres."""

    def forward(self, sample: ArrayLike) -> Array:
        """`A x`."""
        return call(self._task, "forward", array=sample)[1][0]

    def adjoint(self, field: ArrayLike) -> Array:
        """`Aᴴ y`."""
        return call(self._task, "adjoint", array=field)[1][0]
