"""One job on many recordings."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ._bridge import Job, Memory, Packed, Progress, reporting
from ._errors import warn

Patterns = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


@dataclass(frozen=True)
class Well:
    """One recording of a plate. Its figures are `None` where its folder holds no result."""

    name: str
    source: Path
    """What took the place of `data.frames`."""
    folder: Path
    """Its result's, for `open_result`."""
    status: str
    """One of "solved", "failed" and "kept". A kept well no longer matches, and has an earlier result."""
    error: str | None
    """Why it failed."""
    verdict: str | None
    frames: int | None
    doubling_frames: float | None
    """With `output.cells`, if the well grows measurably."""
    doubling_time: float | None
    """The same in seconds, if the frames have times."""


def listed(patterns: Patterns) -> list[str | os.PathLike[str]]:
    return [patterns] if isinstance(patterns, str | os.PathLike) else list(patterns)


def failures(wells: Iterable[Well]) -> list[str]:
    return [f"{well.name} failed: {well.error}" for well in wells if well.error is not None]


def run_each(
    job: Job,
    each: Patterns,
    output: str | os.PathLike[str],
    device: str = "auto",
    *,
    overrides: Mapping[str, Any] | None = None,
    progress: Progress = True,
    threads: int | None = None,
    memory: Memory = None,
    resume: bool = False,
    force: bool = False,
) -> list[Well]:
    """Runs a job on many recordings, as `phasecube run --each` does, and returns them in the order of their names.

    A recording that fails stops no other. It draws a `JobWarning`, and its `Well` has the `error`.

    Args:
        job: As for `run`. It needs no `data.frames`.
        each: A pattern such as "plate/*", or a list of patterns, files and folders.
        output: The folder for the page, the tables, and a folder for each recording.
        device: As for `run`, like `overrides`, `threads` and `memory`. It is opened once.
        progress: Whether to show a bar; or a function of the recordings done, their total and `None`.
        resume: Solves only what is missing in `output`.
        force: Replaces the results in `output`. With `resume`, only those of another job or other frames.
    """
    plate = Packed.of(job, overrides).task(device, threads, memory).plate(listed(each), output, resume, force)
    warn(plate.warnings)
    with reporting(progress, "recording") as report:
        wells = [Well(**fields) for fields in plate.run(report)]
    warn(failures(wells))
    return wells
