"""Reconstructing frames as a camera gives them."""

import json
from collections.abc import Generator, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._bridge import Array, Job, Memory, Packed, native
from ._errors import InputError, warn
from ._run import Fit, fit_of

Shot = ArrayLike | tuple[ArrayLike, ArrayLike]


def _checked(number: int, shot: Any) -> tuple[Array, list[float] | None]:
    if not (isinstance(shot, tuple | list) and len(shot) == 2 and np.ndim(shot[0]) >= 2):
        return native(shot, f"frame {number}"), None
    shift = np.asarray(shot[1])
    if shift.shape != (2,) or shift.dtype.kind not in "iuf":
        raise InputError(f"frame {number}: its shift is {shot[1]!r}; give two numbers, x and y")
    return native(shot[0], f"frame {number}"), [float(by) for by in shift]


class Stream(Iterator[Array]):
    """What `stream` returns. Its attributes are those of a `Result`, and are filled in after the last frame."""

    def __init__(self, task: _native.Task, frames: Iterator[Shot]) -> None:
        self.fit: Fit | None = None
        self.fitted: list[str] = []
        self.warnings: list[str] = []
        self.timing: dict[str, float] = {}
        self._frames = _solved(task, frames)

    def __next__(self) -> Array:
        try:
            return next(self._frames)
        except StopIteration as end:
            if summary := end.value:
                self.fit, self.fitted, self.warnings = fit_of(summary), summary.fitted, summary.warnings
                self.timing = json.loads(summary.timing)
                warn(self.warnings)
            raise

    def close(self) -> None:
        """Stops the solve, and gives up the frames that are not finished."""
        self._frames.close()


def _solved(task: _native.Task, frames: Iterator[Shot]) -> Generator[Array, None, _native.Summary | None]:
    failures: list[Exception] = []

    def shots() -> Iterator[tuple[Array, list[float] | None]]:
        try:
            for number, shot in enumerate(frames):
                yield _checked(number, shot)
        except Exception as failure:  # noqa: BLE001 (it is raised once the earlier frames are out)
            failures.append(failure)

    solving = task.stream(shots())
    try:
        while (frame := solving.next_frame()) is not None:
            yield frame
    except InputError:
        # Too few frames may have come for that very reason.
        if not failures:
            raise
    if failures:
        raise failures[0]
    return solving.summary()


def stream(
    job: Job,
    frames: Iterable[Shot],
    device: str = "auto",
    *,
    overrides: Mapping[str, Any] | None = None,
    threads: int | None = None,
    memory: Memory = None,
) -> Stream:
    """Reconstructs frames as they come, and yields each finished one as `[y, x]`, in order.

    The first frames, `data.lead`, stand for all when the bench is fitted and the weights are chosen. No frame is
    dropped. If `frames` raises an exception, the frames before it are yielded first.

    Args:
        job: As for `run`. Its `data.frames` is not used.
        frames: Each is `[y, x]`, or a pair of that and its shift `(x, y)`, which takes the place of a row in the table
            of the path's shift step. A frame is copied at once, so a camera may reuse its buffer.
        device: As for `run`, like the rest.
    """
    return Stream(Packed.of(job, overrides).task(device, threads, memory), iter(frames))
