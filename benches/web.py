"""web.py BINARY: the browser's CPU path against the command on one thread, and the download. Run scripts/web first."""

import gzip
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

sys.path.append(str(Path(__file__).parents[1] / "python/tests"))
from browser import SITE, drop, run_to_the_end, until, visited

ROUNDS = 3
MOST_RATIO = 2
MOST_MEGABYTES = 4


def in_the_browser(recording: Path) -> float:
    """From a click on Run until the result is shown."""
    with visited() as page:
        drop(page, recording)
        until(page, "stage.picture && byId('output').value")
        page.wait_for_timeout(1000)
        start = time.perf_counter()
        run_to_the_end(page)
        return time.perf_counter() - start


def by_the_command(binary: str, recording: Path) -> float:
    """From start to exit."""
    line = [binary, "run", str(recording / "job.toml"), "-o", str(recording.parent / "result"), "--force"]
    start = time.perf_counter()
    subprocess.run([*line, "--device", "cpu", "--threads", "1"], check=True, capture_output=True)
    return time.perf_counter() - start


def main(binary: str) -> bool:
    megabytes = sum(len(gzip.compress(file.read_bytes(), 6)) for file in SITE.iterdir()) / 1e6
    print(f"download, with gzip: {megabytes:.2f} MB", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        recording = Path(folder) / "recording"
        line = [binary, "simulate", "--size", "256", "--frames", "10", "-o", str(recording)]
        subprocess.run(line, check=True, capture_output=True)
        rounds = [(in_the_browser(recording), by_the_command(binary, recording)) for _ in range(ROUNDS)]
    browser, command = map(median, zip(*rounds, strict=True))
    print(f"ten 256² frames: browser {browser:.2f} s, command {command:.2f} s, ratio {browser / command:.2f}")
    return browser <= MOST_RATIO * command and megabytes <= MOST_MEGABYTES


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
