"""Each cell of a phase, and its growth."""

import os
from dataclasses import dataclass
from pathlib import Path

from ._bridge import Array, Length, Packed, Progress, length, metres, native, reporting
from ._calibrate import Source
from ._errors import InputError, warn
from ._run import Result, open_result


@dataclass(frozen=True, kw_only=True, eq=False)
class Cells:
    """What `cells` finds."""

    table: dict[str, Array]
    """The columns of `cells.csv`, as `pandas.DataFrame` takes them. What is empty there is NaN here."""
    labels: Array
    """`[frames, y, x]`: the number of the cell at each pixel, or 0."""
    doubling_time: float | None
    """In seconds. None if the cells do not grow measurably, or if the frames have no times."""
    doubling_frames: float | None
    """The same in frames."""


def cells(
    phase: Result | Source,
    *,
    wavelength: Length | None = None,
    pixel: Length | None = None,
    magnification: float | None = None,
    interval: str | float | None = None,
    scale: float | None = None,
    labels: Source | None = None,
    smallest: Length | None = None,
    medium_index: float | None = None,
    increment: float | None = None,
    progress: Progress = True,
) -> Cells:
    """Finds, weighs and follows cells, as `phasecube cells` does.

    Args:
        phase: A result or its folder; or phase pictures, as an array, a file, a folder or a pattern.
        wavelength: Of phase pictures, as are the next four.
        pixel: Their pitch, unless the file states it.
        magnification: Of the objective, where `pixel` is the camera's.
        interval: The time from one picture to the next, in seconds or as in "10 min".
        scale: The radians that one of their numbers stands for.
        labels: Your own outlines, such as Cellpose's masks: whole numbers in the phase's shape, with 0 for no cell.
        smallest: Leaves out what has a smaller diameter.
        medium_index: Of the liquid round the cells, for their mean index.
        increment: The refractive increment, in mL/g.
        progress: Whether to show a bar; or a function of the frames done, their total and None.
    """
    if isinstance(phase, str | os.PathLike) and (Path(phase) / "run.json").is_file():
        phase = open_result(phase)
    choices = {
        "labels": labels if labels is None or isinstance(labels, str | os.PathLike) else native(labels, "labels"),
        "smallest": None if smallest is None else metres("smallest", smallest),
        "medium_index": medium_index,
        "increment": increment,
    }
    with reporting(progress, "frame") as report:
        if isinstance(phase, Result):
            if any(stated is not None for stated in (wavelength, pixel, magnification, interval, scale)):
                raise InputError("wavelength, pixel, magnification, interval and scale are for phase pictures")
            found = phase._solved.cells(choices, report)
        else:
            stated = {"wavelength": wavelength, "pixel": pixel}
            optics = {name: length(value) for name, value in stated.items() if value is not None}
            seconds = interval if interval is None or isinstance(interval, str) else f"{float(interval)!r} s"
            job = {"data": {"frames": phase, "interval": seconds}, "optics": {**optics, "magnification": magnification}}
            found = Packed.of(job).task("cpu").cells(scale, choices, report)
    warn(found["warnings"])
    table = dict(zip(found["columns"], found["table"], strict=True))
    whole = {name: table[name].astype(kind) for name, kind in [("frame", int), ("cell", int), ("at_edge", bool)]}
    return Cells(
        table=table | whole,
        labels=found["labels"],
        doubling_time=found["doubling_time"],
        doubling_frames=found["doubling_frames"],
    )
