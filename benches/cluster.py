"""Times one recording on one and on two one-thread Dask workers. It needs phasecube[dask] installed."""

import subprocess
import sys
import tempfile
import time

import phasecube.distributed
from distributed import Client, LocalCluster


def seconds(folder: str, workers: int) -> float:
    """From the call to the finished store, on a cluster that is up."""
    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        client.run(exec, "import phasecube.distributed")
        start, windows = time.perf_counter(), {"sample.window": 16, "sample.overlap": 4, "solver.iterations": 200}
        phasecube.distributed.run(
            f"{folder}/job.toml", f"{folder}/{workers}.zarr", device="cpu", overrides=windows, progress=False
        )
        return time.perf_counter() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--size", "160", "--frames", "100", "--scan", "1", "--speed", "0.3", "-o", folder]
        subprocess.run([sys.executable, "-m", "phasecube", "simulate", *flags], check=True, capture_output=True)
        one, two = seconds(folder, 1), seconds(folder, 2)
    print(f"one worker {one:.1f} s, two workers {two:.1f} s: {one / two:.2f} times as fast")


if __name__ == "__main__":
    main()
