"""focus.py BINARY [FIRST_SEED]: how often autofocus is within 10%, on 100 holograms with no range given."""

import json
import subprocess
import sys
import tempfile

import numpy as np
from focus_scenes import scene


def main(binary: str, first: int) -> bool:
    outcomes = []
    for seed in range(first, first + 100):
        made = scene(seed)
        with tempfile.TemporaryDirectory() as folder:
            np.save(f"{folder}/frame.npy", made.hologram)
            optics = ["--wavelength", f"{made.wavelength}m", "--pixel", f"{made.pixel}m"]
            command = [binary, "focus", f"{folder}/frame.npy", *optics, "--json", "-o", f"{folder}/curve.png"]
            found = json.loads(subprocess.run([*command, "--device", "cpu"], capture_output=True, check=True).stdout)
        ratio = found["distance_m"] / made.distance
        print(f"{seed} {made.kind}: {ratio:.3f} of the distance, confidence {found['confidence']:.2f}", flush=True)
        outcomes.append((abs(ratio - 1) <= 0.1, found["confidence"] >= 0.5))
    right, sure = np.array(outcomes).T
    print(f"{right.sum()} of 100 within 10%; of the {sure.sum()} that it was sure of, {(right & sure).sum()}")
    return bool(right.sum() >= 90)


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 0))
