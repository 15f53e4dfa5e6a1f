"""stream.py BINARY: what a further frame of a 512² video costs, beside a stand-in GPU of several speeds. Linux only.

The stand-in computes nothing, and takes a fixed time for each dispatch, and so for each iteration. A short and a long
recording are run from files to files, so that what is done once cancels.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SHORT, LONG, ROUNDS = 44, 128, 2
DRIVER = Path(__file__).resolve().parents[1] / "tests/cli/faulty_vulkan.c"
SETTINGS = ["solver.refine=none", "solver.iterations=24", "prior.tv=0.01", "prior.tv_time=0.01"]


def per_frame(binary: Path, folder: Path, microseconds: int) -> tuple[float, float]:
    """Milliseconds in all, and those in which the stand-in was busy."""
    variables = {"LD_LIBRARY_PATH": str(folder), "FAULT": f"pace:{microseconds}", "PHASECUBE_SELF_TEST": "off"}

    def run(count: int) -> tuple[float, float]:
        flags = [word for setting in [*SETTINGS, f"data.range=[0,{count - 1}]"] for word in ("--set", setting)]
        with tempfile.TemporaryDirectory() as out:
            command = [str(binary), "run", "job.toml", "-o", out, "--device", "gpu", *flags]
            start = time.perf_counter()
            done = subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True, check=True)
            return time.perf_counter() - start, float(done.stdout)

    short, long = np.min([[run(SHORT), run(LONG)] for _ in range(ROUNDS)], 0)
    whole, busy = 1e3 * (long - short) / (LONG - SHORT)
    return whole, busy


def main(binary: Path, folder: Path) -> None:
    simulate = f"simulate --size 512 --frames {LONG} --phantom swimmers --scan 0.3 --device cpu -o"
    subprocess.run([binary, *simulate.split(), folder], capture_output=True, check=True)
    subprocess.run(["cc", "-shared", "-fPIC", DRIVER, "-o", folder / "libvulkan.so.1", "-ldl"], check=True)
    host, _ = per_frame(binary, folder, 0)
    print("Milliseconds a frame.\n\n| host | device | their sum | the stream |\n| --- | --- | --- | --- |")
    for microseconds in (150, 400, 1000):
        whole, device = per_frame(binary, folder, microseconds)
        print(f"| {host:.1f} | {device:.1f} | {host + device:.1f} | {whole:.1f} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]).resolve(), Path(scratch))
