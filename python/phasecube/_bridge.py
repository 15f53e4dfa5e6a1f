"""Takes jobs and arrays to the native module, and its answers back."""

import json
import numbers
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._errors import InputError

Array = NDArray[Any]
Job = str | os.PathLike[str] | Mapping[str, Any]
Length = str | float
Memory = str | int | None
Denoiser = Callable[[Array], ArrayLike]
Report = Callable[[int, int, float | None], object]
Progress = bool | Report


def native(value: ArrayLike, name: str = "the array") -> Array:
    """In a type and a byte order that the native module takes. Masked elements become NaN."""
    if isinstance(value, np.ma.MaskedArray) and value.mask.any():
        value = np.where(value.mask, np.nan, value.data)
    try:
        array = np.asarray(value)
    except ValueError as cause:
        raise InputError(f"{name}: its parts differ in shape; give arrays of one size") from cause
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name}: it holds {array.dtype}; give an array of numbers")
    nearest: dict[str, Any] = {"e": np.float32, "g": float, "G": complex}
    return np.require(array, nearest.get(array.dtype.char, array.dtype.newbyteorder("=")), "A")


def length(value: Length) -> str:
    """A number is in metres."""
    return value if isinstance(value, str) else f"{float(value)!r} m"


def metres(name: str, value: Length) -> float:
    """Of the argument with this name."""
    return _native.length(name, length(value))


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(str(key))} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


@dataclass
class Packed:
    """A job in a form that can be sent to another process."""

    file: str | None = None
    values: list[tuple[str, str]] = field(default_factory=list)
    """Dotted keys, and their values in TOML."""
    arrays: list[tuple[str, Array]] = field(default_factory=list)
    folder: str = ""
    """What relative paths start from, where there is no file."""

    @classmethod
    def of(cls, job: Job, overrides: Mapping[str, Any] | None = None) -> "Packed":
        if not isinstance(job, str | os.PathLike | Mapping):
            raise InputError(f"a job is the path of a job file, or a dict; this is of type {type(job).__name__}")
        packed = cls() if isinstance(job, Mapping) else cls(os.fspath(job))
        values: dict[str, Any] = {}
        for key, value in [*(job.items() if isinstance(job, Mapping) else ()), *(overrides or {}).items()]:
            if value is not None:
                packed.arrays = [pair for pair in packed.arrays if not f"{pair[0]}.".startswith(f"{key}.")]
                values.pop(key, None)
                values[key] = packed._plain(key, value)
        packed.values = [(str(key), _toml(value)) for key, value in values.items()]
        return packed

    def _plain(self, key: str, value: Any) -> Any:
        """The value as TOML can hold it. Its arrays are set aside."""
        if isinstance(value, str | os.PathLike):
            return os.fspath(value)
        if isinstance(value, Mapping):
            return {name: self._plain(f"{key}.{name}", item) for name, item in value.items() if item is not None}
        if hasattr(value, "__array__"):
            if np.ndim(value) < 2:
                return self._plain(key, np.asarray(value).tolist())
        elif isinstance(value, list | tuple | range):
            if not value or not all(hasattr(item, "__array__") and np.ndim(item) >= 2 for item in value):
                return [self._plain(f"{key}.{index}", item) for index, item in enumerate(value)]
        elif isinstance(value, numbers.Real):
            return value if isinstance(value, int) else float(value)
        else:
            raise InputError(f"{key}: {value!r} is not a real number, a text, a list, a dict or an array")
        self.arrays.append((key, native(value, key)))
        return ""

    def arrays_alone(self) -> "Packed":
        """Under the same names, though the lists that they were entries of are gone."""
        return Packed(arrays=[(key.replace(".", "-"), array) for key, array in self.arrays])

    def anchored(self) -> "Packed":
        """For a process with another working directory."""
        return replace(self, file=self.file and os.path.join(os.getcwd(), self.file), folder=os.getcwd())

    def task(
        self, device: str, threads: int | None = None, memory: Memory = None, denoiser: Denoiser | None = None
    ) -> _native.Task:
        if threads is not None and threads < 1:
            raise InputError("threads: it must be at least 1")
        size = memory if memory is None or isinstance(memory, str) else f"{memory / 1000} kB"
        denoise = None if denoiser is None else lambda iterate: native(denoiser(iterate), "the denoiser's result")
        return _native.Task(self.file, self.folder, self.values, self.arrays, (device, threads, size), denoise)


@contextmanager
def reporting(progress: Progress, unit: str = "it") -> Iterator[Report | None]:
    """The function to report to: the user's own, one that draws a bar, or none."""
    if callable(progress) or not progress:
        yield progress if callable(progress) else None
        return
    from tqdm import tqdm

    with tqdm(unit=unit, leave=False, delay=0.5) as bar:

        def draw(done: int, total: int, cost: float | None) -> None:
            bar.total = total
            bar.set_postfix_str("" if cost is None else f"cost {cost:.4e}", refresh=False)
            bar.update(done - bar.n)

        yield draw
