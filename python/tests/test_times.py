"""The times that cameras' files state, and such files when they have become longer."""

import json
import struct
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pytest
import tifffile
from bench import BYTES, H, K, W
from test_videos import film

JOB = """model = "holography"
sample.frames = "each"
solver = { algorithm = "fista", iterations = 2 }
optics = { wavelength = "532 nm", pixel = "2 um", path = [{ propagate = "0.1 mm" }] }
"""
UNEVEN = [0.0, *np.cumsum(np.arange(1.0, K) * 30).tolist()]
EVEN = [0.25 * k for k in range(K)]
Command = Callable[..., str]


def ome(count: int) -> str:
    planes = {"DeltaT": [1e3 * (5 + time) for time in UNEVEN[:count]], "DeltaTUnit": ["ms"] * count}
    tifffile.imwrite("a.ome.tif", BYTES[:count], photometric="minisblack", metadata={"axes": "TYX", "Plane": planes})
    return "a.ome.tif"


def imagej(count: int) -> str:
    frames = np.stack([BYTES[:count]] * 2, 1)
    tifffile.imwrite("a.tif", frames, imagej=True, metadata={"axes": "TCYX", "finterval": 250, "tunit": "ms"})
    return "a.tif:c=1"


def micro_manager(count: int) -> str:
    with tifffile.TiffWriter("a.tif") as file:
        for frame, time in zip(BYTES[:count], UNEVEN, strict=False):
            tag = (51123, "s", 0, json.dumps({"ElapsedTime-ms": 1e3 * time + 40}), False)
            file.write(frame, metadata=None, extratags=[tag])
    return "a.tif"


def dated(count: int, times: list[float] = UNEVEN) -> str:
    Path("frames").mkdir(exist_ok=True)
    for k in range(count):
        date = np.datetime64("2025-12-31T23:59:50") + np.timedelta64(int(times[k]), "s")
        tifffile.imwrite(f"frames/t{k}.tif", BYTES[k], datetime=str(date).replace("-", ":").replace("T", " "))
    return "frames"


def ser(count: int) -> str:
    header = struct.pack("<14s7i136x", b"LUCAM-RECORDER", 0, 0, 0, W, H, 8, count)
    stamps = 639_000_000_000_000_000 + (1e7 * np.array(UNEVEN[:count])).astype("<u8")
    Path("a.ser").write_bytes(header + BYTES[:count].tobytes() + stamps.tobytes())
    return "a.ser"


def avi(count: int) -> str:
    return film("a.avi", "-vf setpts=N/4/TB -r 4 -c:v rawvideo", BYTES[:count])


def matroska(count: int) -> str:
    return film("a.mkv", "-vf settb=1/4,setpts=N -r 4 -c:v ffv1", BYTES[:count])


def solve(command: Command, frames: str, flags: str = "--resume", status: int = 0) -> str:
    Path("job.toml").write_text(JOB)
    return command(f"run job.toml -o out --set data.frames={frames} {flags}", status)


def times() -> list[float]:
    return json.loads(Path("out/run.json").read_text())["times_s"]


@pytest.mark.parametrize(
    ("write", "wanted"),
    [
        (ome, UNEVEN),
        (imagej, EVEN),
        (micro_manager, UNEVEN),
        (dated, UNEVEN),
        (ser, UNEVEN),
        (avi, EVEN),
        (matroska, EVEN),
    ],
)
def test_a_file_gives_its_times_and_may_grow(
    command: Command, write: Callable[[int], str], wanted: list[float]
) -> None:
    solve(command, write(2))
    first = np.load("out/object.npy")
    solve(command, write(K))
    assert times() == wanted
    assert np.array_equal(np.load("out/object.npy")[:2], first)


def test_a_stated_interval_wins(command: Command) -> None:
    solve(command, ser(K), "--set data.interval=2min")
    assert times() == [120 * k for k in range(K)]


def test_dates_that_do_not_rise_are_no_times_and_cannot_follow_ones_that_did(command: Command) -> None:
    stalled = [0.0, *[1.0] * K]
    solve(command, dated(2, stalled))
    assert "data.interval" in solve(command, dated(K, stalled), status=2)
    solve(command, "frames", "--force")
    assert times() == []


def test_a_table_warns_of_a_rate_that_may_be_that_of_playback(command: Command) -> None:
    assert "data.interval" in solve(command, avi(K), "--set output.cells=true")
    assert "data.interval" not in solve(command, avi(K), "--force")
