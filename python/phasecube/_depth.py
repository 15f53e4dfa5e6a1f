"""Samples in depth."""

from dataclasses import dataclass

import numpy as np

from ._bridge import Array, Length, Progress, reporting
from ._calibrate import Source, ends_of, holograms
from ._errors import InputError, warn


@dataclass(frozen=True, kw_only=True, eq=False)
class Stack:
    """What `stack` finds."""

    distances: Array
    """Of each plane from the sensor, in metres."""
    amplitude: Array
    """`[planes, y, x]` of the first frame."""
    all_in_focus: Array
    """`[frames, y, x]`: each pixel's amplitude where its surroundings are sharpest."""
    depth: Array
    """`[frames, y, x]`: that distance in metres, or NaN where nothing is sharp."""
    particles: dict[str, Array]
    """The columns of `particles.csv`, as `pandas.DataFrame` takes them."""


def stack(
    frames: Source,
    *,
    wavelength: Length,
    pixel: Length,
    between: tuple[Length, Length],
    planes: int | None = None,
    medium_index: float = 1.0,
    magnification: float = 1.0,
    background: Source | None = None,
    dark: Source | None = None,
    roi: tuple[int, int, int, int] | None = None,
    source_distance: Length | None = None,
    interval: str | None = None,
    device: str = "auto",
    progress: Progress = True,
) -> Stack:
    """Refocuses in-line holograms `between` two distances and lists their particles, as `phasecube stack` does.

    By default there is a plane for each depth of focus. `interval` is the time from one frame to the next, such as
    `"5 ms"`, in place of the files' own. The other arguments are those of `focus`.
    """
    if planes is not None and planes < 3:
        raise InputError("planes: it must be at least 3")
    optics = wavelength, pixel, medium_index, magnification
    job = holograms(frames, *optics, background, dark, roi, source_distance, interval)
    with reporting(progress, "plane") as report:
        found = job.task(device).stack(ends_of(between), planes, report)
    warn(found["warnings"])
    table = np.array(found["particles"]).reshape(-1, len(found["columns"]))
    particles = dict(zip(found["columns"], table.T, strict=True))
    return Stack(
        distances=np.array(found["distances"]),
        amplitude=found["amplitude"],
        all_in_focus=found["all_in_focus"],
        depth=found["depth"],
        particles={**particles, **{name: particles[name].astype(int) for name in ["frame", "particle"]}},
    )
