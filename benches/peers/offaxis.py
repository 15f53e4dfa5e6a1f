"""Times off-axis holograms of 1024² pixels in phasecube and in qpretrieve, in turn, from an array to a field."""

import time
import warnings
from collections.abc import Callable

import numpy as np
import phasecube

with warnings.catch_warnings(action="ignore"):
    import qpretrieve

ROUNDS = 15
TOLERANCE = 0.02


def ours(frames: np.ndarray, empty: np.ndarray | None) -> np.ndarray:
    data = {"frames": frames} | ({} if empty is None else {"background": empty})
    job = {"model": "offaxis", "data": data, "optics": {"wavelength": "532 nm", "pixel": "0.1 um"}}
    return phasecube.run(job, "cpu").object


def theirs(frames: np.ndarray, empty: np.ndarray | None) -> np.ndarray:
    """With its defaults, but for a soft disc as wide as ours."""
    settings = {"filter_name": "smooth disk", "filter_size": 0.5}
    if empty is None:
        return qpretrieve.OffAxisHologram(frames).run_pipeline(**settings)
    scene = qpretrieve.OffAxisHologram(empty)
    divisor = scene.run_pipeline(**settings)
    settings["sideband_freq"] = scene.pipeline_kws["sideband_freq"]
    return np.concatenate([qpretrieve.OffAxisHologram(frame).run_pipeline(**settings) / divisor for frame in frames])


def seconds(call: Callable[..., np.ndarray], *arguments: np.ndarray | None) -> float:
    start = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - start


def main() -> None:
    data = phasecube.simulate("offaxis", size=1024, frames=8).job["data"]
    frames, empty = (np.round(100 * data[key]).astype(np.uint8) for key in ("frames", "background"))
    got, wanted = (call(frames[:1], empty)[0, 16:-16, 16:-16] for call in (ours, theirs))
    # qpretrieve takes a fixed sideband, and leaves the constant phase.
    products = [got * twin for twin in (wanted, wanted.conj())]
    difference = min(np.angle(product * product.mean().conj()).std() for product in products)
    if not difference <= TOLERANCE:
        raise SystemExit(f"the phases differ by {difference:.3f} rad")

    print(f"Milliseconds a hologram, the median of {ROUNDS} rounds. The phases agree to {difference:.4f} rad rms.\n")
    print(f"| job | qpretrieve {qpretrieve.__version__} | phasecube |\n| --- | --- | --- |")
    jobs = {"one hologram": (frames[:1], None), "one, with its empty scene": (frames[:1], empty)}
    for name, arguments in (jobs | {"8 frames, with their empty scene": (frames, empty)}).items():
        rounds = [[seconds(call, *arguments) for call in (theirs, ours)] for _ in range(ROUNDS)]
        peer, own = 1e3 * np.median(rounds, axis=0) / len(arguments[0])
        print(f"| {name} | {peer:.0f} | {own:.0f} ({peer / own:.1f}×) |", flush=True)


if __name__ == "__main__":
    main()
