"""plate.py BINARY [DEVICE]: the peak memory of `run --each` against the number of wells, and its page. Linux only."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

WELLS = [f"{row}{column}" for row in "ABCDEFGHIJKLMNOP" for column in range(1, 25)]
SETTINGS = ["solver={algorithm='fista',iterations=4,subiterations=1}", "prior.tv=0.01", "output.cells=true"]


def measure(binary: Path, device: str, folder: Path, count: int) -> str:
    plate, out = folder / f"plate-{count}", folder / f"out-{count}"
    plate.mkdir()
    for well in WELLS[:count]:
        os.link(folder / "frames.npy", plate / f"{well}.npy")
    flags = [word for setting in SETTINGS for word in ("--set", setting)]
    command = [binary, "run", folder / "job.toml", "--each", plate / "*", "-o", out, "--device", device, *flags]
    _, status, usage = os.wait4(subprocess.Popen(command, stderr=subprocess.DEVNULL).pid, 0)
    assert status == 0, command
    timings = [json.loads((out / well / "run.json").read_text())["timing"] for well in WELLS[:count]]
    first, *later = (timing.get("kernels_compiled", 0) for timing in timings)
    page = (out / "plate.html").stat().st_size
    return f"| {count} | {usage.ru_maxrss / 1e3:.0f} | {first} | {sum(later)} | {page / 1e6:.2f} |"


def main(binary: Path, device: str, folder: Path) -> None:
    simulate = "simulate --size 128 --frames 4 --phantom swimmers --device cpu -o"
    subprocess.run([binary, *simulate.split(), folder], capture_output=True, check=True)
    print("| wells | peak memory, MB | kernels of the first | of all others | page, MB |\n" + "| --- " * 5 + "|")
    for count in (6, 24, 96, 384):
        print(measure(binary, device, folder, count), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]).resolve(), (sys.argv[2:] or ["cpu"])[0], Path(scratch))
