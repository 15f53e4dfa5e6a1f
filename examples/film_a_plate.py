"""Simulates a night's lensless frames of six wells, whose cells crawl, grow and divide. It writes `plate/`."""

from pathlib import Path

import numpy as np
import phasecube

DOUBLING_HOURS = {"A1": 12, "A2": 18, "A3": 24, "B1": 36, "B2": 48, "B3": np.inf}
HOURS = 12  # a frame in each
SIDE = 192  # pixels of 1.67 um
Y, X = np.mgrid[-SIDE:SIDE, -SIDE:SIDE]  # twice the sensor's side, so that no light wraps round


def hologram(places: np.ndarray, radii: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each cell is a ball of one refractive index. Its place is x + iy."""
    thickness = sum(
        np.sqrt(np.maximum(r**2 - abs(X + 1j * Y - at) ** 2, 0)) for at, r in zip(places, radii, strict=True)
    )
    field = phasecube.propagate(np.exp(0.2j * thickness), "0.9 mm", wavelength="532 nm", pixel="1.67 um")
    sensor = slice(SIDE // 2, 3 * SIDE // 2)
    return rng.poisson(3000 * abs(field[sensor, sensor]) ** 2).astype(np.uint16)


def film(folder: Path, doubling_hours: float, rng: np.random.Generator) -> None:
    folder.mkdir(parents=True)
    grid = np.add.outer(*np.outer([1, 1j], [-60, -20, 20, 60])).ravel()
    places = rng.choice(grid, 12, replace=False) + rng.uniform(-6, 6, (12, 2)) @ [1, 1j]
    radii = rng.uniform(6, 7.5, 12)
    for hour in range(HOURS):
        np.save(folder / f"t{hour:02}.npy", hologram(places, radii, rng))
        places += rng.normal(0, 0.4, (len(places), 2)) @ [1, 1j]
        radii *= 2 ** (1 / 3 / doubling_hours)
        ripe = radii > 7.6
        radii[ripe] /= 2 ** (1 / 3)
        apart = 1.2 * radii[ripe] * np.exp(2j * np.pi * rng.random(ripe.sum()))
        places[ripe] -= apart
        places, radii = np.r_[places, places[ripe] + 2 * apart], np.r_[radii, radii[ripe]]


for seed, (well, hours) in enumerate(DOUBLING_HOURS.items()):
    film(Path("plate", well), hours, np.random.default_rng(seed))
