"""Measuring the bench from its own frames."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._bridge import Array, Job, Length, Packed, Progress, length, metres, reporting
from ._errors import InputError, warn

Source = ArrayLike | str | os.PathLike[str]


def _recording(data: dict[str, Source | None], wavelength: Length, pixel: Length, **optics: Any) -> Packed:
    optics.update(wavelength=length(wavelength), pixel=length(pixel))
    return Packed.of({"model": "holography", "data": data, "optics": optics})


def holograms(
    frames: Source,
    wavelength: Length,
    pixel: Length,
    medium_index: float,
    magnification: float,
    background: Source | None,
    dark: Source | None,
    roi: tuple[int, int, int, int] | None,
    source_distance: Length | None,
    interval: str | None = None,
) -> Packed:
    region = None if roi is None else list(roi)
    data = {"frames": frames, "background": background, "dark": dark, "roi": region, "interval": interval}
    source = None if source_distance is None else length(source_distance)
    return _recording(
        data, wavelength, pixel, medium_index=medium_index, magnification=magnification, source_distance=source
    )


def ends_of(between: tuple[Length, Length]) -> list[float]:
    if len(between) != 2:
        raise InputError("between: it must be two lengths, the smaller first")
    return [metres("between", end) for end in between]


class Focus(float):
    """A distance in metres, which also says how it was found."""

    confidence: float
    """From 0 to 1. Below a half, there is also a warning."""
    other_planes: list[float]
    """Other distances at which something is sharp, the sharpest first."""


def focus(
    frames: Source,
    *,
    wavelength: Length,
    pixel: Length,
    between: tuple[Length, Length] | None = None,
    medium_index: float = 1.0,
    magnification: float = 1.0,
    background: Source | None = None,
    dark: Source | None = None,
    roi: tuple[int, int, int, int] | None = None,
    source_distance: Length | None = None,
    device: str = "auto",
) -> Focus:
    """The distance from the sample to the sensor of an in-line hologram, in metres, as `phasecube focus` finds it.

    `roi` is the region to look at, as x, y, width and height. `source_distance` is that from a point source to the sample.
    """
    job = holograms(frames, wavelength, pixel, medium_index, magnification, background, dark, roi, source_distance)
    ends = None if between is None else ends_of(between)
    distance, confidence, other_planes, warnings = job.task(device).focus(ends)
    warn(warnings)
    found = Focus(distance)
    found.confidence = confidence
    found.other_planes = other_planes
    return found


@dataclass(frozen=True, kw_only=True, eq=False)
class Diffuser:
    """The `diffuser` and the `probe` as `[y, x]`, the corrected `shifts`, and the relative amplitude `residual`.

    `distance` is the corrected one from the diffuser to the sensor, in metres.
    """

    diffuser: Array
    probe: Array
    shifts: Array
    residual: float
    distance: float


def calibrate_diffuser(
    frames: Source,
    shifts: Source,
    *,
    distance: Length,
    wavelength: Length,
    pixel: Length,
    iterations: int = 120,
    fixed_positions: bool = False,
    dark: Source | None = None,
    device: str = "auto",
    progress: Progress = True,
) -> Diffuser:
    """Near-field ePIE, as `phasecube calibrate diffuser`. `shifts` is `[frames, 2]`: x and y, in pixels."""
    path = [{"shift": shifts}, {"propagate": length(distance)}]
    task = _recording({"frames": frames, "dark": dark}, wavelength, pixel, path=path).task(device)
    if not isinstance(iterations, int | np.integer) or iterations < 0:
        raise InputError("iterations: it must be a whole number, and not negative")
    with reporting(progress) as report:
        found = task.diffuser(iterations, bool(fixed_positions), report)
    warn(found["warnings"])
    return Diffuser(
        diffuser=found["diffuser"],
        probe=found["probe"],
        shifts=np.array(found["shifts"]),
        residual=found["residual"],
        distance=found["distance"],
    )


def calibrate_shifts(job: Job, device: str = "auto", *, progress: Progress = True) -> Array:
    """`[frames, 2]`: the sample's shift in x and y, in pixels, as `phasecube calibrate shifts` finds it."""
    with reporting(progress) as report:
        shifts, warnings = Packed.of(job).task(device).shifts(report)
    warn(warnings)
    return np.array(shifts)
