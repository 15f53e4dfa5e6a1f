"""Light without a solver: propagation, unwrapping, simulation and the forward model."""

import json
import os
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from . import _native
from ._bridge import Array, Job, Length, Packed, metres, native
from ._errors import warn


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
    lengths = [metres("distance", distance), metres("wavelength", wavelength), metres("pixel", pixel)]
    return _native.propagate(native(field), lengths, medium_index, str(propagator), device)


def unwrap(phase: ArrayLike) -> Array:
    """Adds whole turns to `[y, x]`, or to each of `[frames, y, x]`, so that it is continuous."""
    return _native.unwrap(native(phase))


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation:
    """A `job` for `run`, with its arrays, and the `truth` that it should find."""

    job: dict[str, Any]
    truth: Array


def simulate(model: str = "holography", **setup: str | float | os.PathLike[str]) -> Simulation:
    """Simulates a recording. The keywords are the flags of `phasecube simulate`, as in `size=128, speed=3`."""
    made = _native.simulate(model, [(name, str(value)) for name, value in setup.items()])
    by_name = dict(made["arrays"])

    def filled(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: filled(item) for key, item in value.items()}
        return [filled(item) for item in value] if isinstance(value, list) else by_name.get(value, value)

    return Simulation(job=filled(json.loads(made["job"])), truth=made["truth"])


class Operator:
    """The linear part of a holography job, from the sample to the field at the sensor, for solvers of your own.

    The frames are `abs(forward(x)) ** 2`, averaged over each sensor pixel where the job upsamples. The sample has
    one plane for the whole recording, centred on shift 0. The program stays loaded between calls.
    """

    def __init__(self, job: Job, device: str = "cpu") -> None:
        self._operator = Packed.of(job).task(device).operator()
        warn(self._operator.warnings)
        self.sample_shape: tuple[int, ...] = tuple(self._operator.sample_shape)
        """`[frames, y, x]`, with the margin."""
        self.sensor_shape: tuple[int, ...] = tuple(self._operator.sensor_shape)
        """`[measurements, y, x]`."""
        self.margin: tuple[int, ...] = tuple(self._operator.margin)
        """The rows and the columns on each side of the sample that lie beyond the sensor's field."""
        self.pitch: float = self._operator.pitch
        """Of both, in metres."""

    def forward(self, sample: ArrayLike) -> Array:
        """`A x`."""
        return self._operator.forward(native(sample))

    def adjoint(self, field: ArrayLike) -> Array:
        """`Aᴴ y`."""
        return self._operator.adjoint(native(field))
