"""One result as an OME-Zarr image, with the solved pieces that are not yet joined."""

import contextlib
import os
import shutil
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ._bridge import Array
from ._errors import InputError

FORMAT = 1
VERDICTS = ["good", "doubtful", "poor"]

# OME-Zarr 0.4, which most viewers read, needs Zarr's format 2.
ZARR_2: dict[str, Any] = {} if zarr.__version__.startswith("2.") else {"zarr_format": 2}


def open_group(path: Path, mode: Any = "a") -> Any:
    return zarr.open_group(str(path), mode=mode, **ZARR_2)


def _checksum(contents: bytes) -> bytes:
    return f"{zlib.crc32(contents):08x}".encode()


class Store:
    """`0` is `[t, c, z, y, x]`, whose channels are amplitude and phase, or the real object; `object` is the result."""

    def __init__(self, path: Path, fingerprint: str, force: bool) -> None:
        self.path, self._pieces = path, path / "pieces"
        self.state: dict[str, Any] = {}
        if (path / ".zattrs").exists():
            self.state = dict(open_group(path, "r").attrs.get("phasecube", {}))
        if (
            not self.state
            and path.exists()
            and (path.is_file() or {f.name for f in path.iterdir()} - {".zgroup", ".zattrs"})
        ):
            raise InputError(f"{path} exists and is not a store of phasecube's; choose another place")
        if self.state.get("format", FORMAT) > FORMAT:
            raise InputError(f"{path} was written by a later release; upgrade phasecube")
        if force:
            self.state = {}
        elif self.state.get("fingerprint", fingerprint) != fingerprint:
            raise InputError(f"{path} holds a run of another job or other inputs; pass force=True to replace it")

    def begin(self, description: dict[str, Any]) -> None:
        """An earlier result stays as it is until every piece of the new one is solved."""
        if not self.state:
            shutil.rmtree(self._pieces, ignore_errors=True)
            self._record({**description, "format": FORMAT, "complete": False})
        self._pieces.mkdir(exist_ok=True)

    def _record(self, state: dict[str, Any]) -> None:
        open_group(self.path).attrs["phasecube"] = self.state = state

    def _file(self, piece: int) -> Path:
        return self._pieces / f"{piece}.npy"

    def has(self, piece: int) -> bool:
        """A piece that has been damaged since it was kept is missing. Early releases kept no checksums."""
        file = self._file(piece)
        if not file.exists():
            return False
        checksum = file.with_suffix(".crc32")
        if checksum.exists():
            return checksum.read_bytes() == _checksum(file.read_bytes())
        try:
            return bool(np.isfinite(np.load(file)).all())
        except (ValueError, EOFError):
            return False

    def piece(self, piece: int) -> Array:
        solved: Array = np.load(self._file(piece))
        return solved

    def keep(self, piece: int, solved: Array, warnings: list[str], verdict: str) -> None:
        worst = max(verdict, self.state.get("verdict", verdict), key=VERDICTS.index)
        if worst != self.state.get("verdict"):
            self._record({**self.state, "verdict": worst})
        if fresh := [warning for warning in warnings if warning not in self.state["warnings"]]:
            self._record({**self.state, "warnings": self.state["warnings"] + fresh})
        partial = self._file(piece).with_suffix(".partial")
        with partial.open("wb") as file:
            np.save(file, solved)
            file.flush()
            os.fsync(file.fileno())
        self._file(piece).with_suffix(".crc32").write_bytes(_checksum(partial.read_bytes()))
        partial.replace(self._file(piece))

    def create_arrays(self) -> None:
        group, (frames, height, width) = open_group(self.path), self.state["shape"]
        channels, is_volume = 2 if self.state["complex"] else 1, self.state["slice_m"] is not None
        times, slices = (1, frames) if is_volume else (frames, 1)
        chunk = (min(height, 2048), min(width, 2048))
        self._image, self._object = (
            zarr.create(
                shape,
                chunks=(1,) * (len(shape) - 2) + chunk,
                dtype=dtype,
                store=group.store,
                path=name,
                overwrite=True,
                compressor=None,
                dimension_separator="/",
                **ZARR_2,
            )
            for name, shape, dtype in [
                ("0", (times, channels, slices, height, width), "f4"),
                ("object", (frames, height, width), "c8" if self.state["complex"] else "f4"),
            ]
        )
        self._written = 0
        self._ranges = np.array([[np.inf, -np.inf]] * channels)

    def append(self, frames: Array) -> None:
        for frame in frames:
            shown = np.stack([np.abs(frame), np.angle(frame)] if self.state["complex"] else [frame])
            time, depth = (self._written, 0) if self.state["slice_m"] is None else (0, self._written)
            self._image[time, :, depth] = shown
            self._object[self._written] = frame
            self._ranges[:, 0] = np.minimum(self._ranges[:, 0], shown.min((1, 2)))
            self._ranges[:, 1] = np.maximum(self._ranges[:, 1], shown.max((1, 2)))
            self._written += 1

    def finish(self) -> None:
        steps = [self.state["slice_m"], self.state["pitch_m"], self.state["pitch_m"]]
        space = [
            {"name": name, "type": "space", **({"unit": "micrometer"} if step else {})}
            for name, step in zip("zyx", steps, strict=True)
        ]
        scale = {"type": "scale", "scale": [1.0, 1.0, *(step * 1e6 if step else 1.0 for step in steps)]}
        image = {
            "version": "0.4",
            "name": self.path.stem,
            "axes": [{"name": "t", "type": "time"}, {"name": "c", "type": "channel"}, *space],
            "datasets": [{"path": "0", "coordinateTransformations": [scale]}],
        }
        names = ["amplitude", "phase"] if self.state["complex"] else [self.state["quantity"]]
        channels = [
            {
                "label": name,
                "color": "FFFFFF",
                "active": name != "amplitude",
                "window": {"min": low, "max": high, "start": low, "end": high},
            }
            for name, (low, high) in zip(names, self._ranges.tolist(), strict=True)
        ]
        open_group(self.path).attrs.update({"multiscales": [image], "omero": {"channels": channels}})
        self._record({**self.state, "complete": True})
        with contextlib.suppress(OSError):
            shutil.rmtree(self._pieces)
