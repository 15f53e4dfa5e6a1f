"""viewer.py BINARY [DEVICE]: the viewer's pictures a second under the focus slider, and a run's first picture, in Chromium."""

import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "python/tests"))
from browser import opened, served, until
from particles import cloud

ROUNDS = 3
JOB = """model = "holography"
data.frames = "hologram.npy"
optics = { wavelength = "532 nm", pixel = "3.45 um", path = [{ propagate = "3 mm" }] }
"""

# The slider moves with each of the browser's frames, and a frame counts if it has a picture at a new distance.
SLIDE = """async () => {
    const start = performance.now();
    let pictures = 0;
    for (let step = 0, shown = stage.picture.distance; performance.now() - start < 3000; step++) {
        byId("focus").value = 600 + (3 * step) % 900;
        byId("focus").dispatchEvent(new Event("input"));
        await new Promise(requestAnimationFrame);
        pictures += stage.picture.distance !== shown;
        shown = stage.picture.distance;
    }
    view.sliding = null;
    return 1000 * pictures / (performance.now() - start);
}"""

RUN = """async () => {
    const start = performance.now();
    byId("run").click();
    await new Promise((shown) => byId("stage").addEventListener("picture", () => view.isLive && shown()));
    await new Promise(requestAnimationFrame);
    return (performance.now() - start) / 1000;
}"""


def slider(binary: str, device: str, job: Path) -> float:
    """The least of amplitude and phase."""
    rates = []
    with served(job, device=device, command=[binary]) as address, opened(address) as page:
        for aspect in ["amplitude", "phase"]:
            until(page, "stage.picture?.distance")
            page.select_option("#aspect", aspect)
            rates.append(median(page.evaluate(SLIDE) for _ in range(ROUNDS)))
            print(f"slider, 1024², {aspect}: {rates[-1]:.1f} pictures a second", flush=True)
    return min(rates)


def first_picture(binary: str, device: str, job: Path, name: str) -> float:
    seconds = []
    for _ in range(ROUNDS):
        with served(job, device=device, command=[binary]) as address, opened(address) as page:
            until(page, "stage.picture && byId('output').value")
            page.wait_for_timeout(500)
            seconds.append(page.evaluate(RUN))
    print(f"first picture, {name}: {median(seconds):.2f} s", flush=True)
    return float(median(seconds))


def main(binary: str, device: str = "cpu") -> bool:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "hologram.npy", np.tile(cloud(0, depths=(3e-3, 3e-3)).hologram, (4, 4)))
        (folder / "job.toml").write_text(JOB)
        rate = slider(binary, device, folder / "job.toml")
        waits = [first_picture(binary, device, folder / "job.toml", "a 1024² hologram")]
        for size in ["256", "512"]:
            subprocess.run([binary, "simulate", "--size", size, "-o", folder / size], check=True, capture_output=True)
            waits.append(first_picture(binary, device, folder / size / "job.toml", f"ten {size}² frames, diffuser"))
    return rate >= 15 and max(waits) <= 1


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
