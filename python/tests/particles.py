"""Holograms of particles at mixed depths, from a simulation that shares nothing with phasecube."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

FINE = 2


@dataclass
class Cloud:
    hologram: np.ndarray
    particles: np.ndarray
    """Rows of x and y in pixels, the distance in metres, and the diameter in pixels."""


def cloud(seed, side=256, count=12, pixel=3.45e-6, wavelength=532e-9, depths=(1e-3, 5e-3), **kind):
    """Light passes the particles in turn on a finer and wider grid, under an uneven beam, and is counted."""
    diameters, transmission = kind.get("diameters", (3, 12)), kind.get("transmission", 0)
    random = np.random.default_rng(seed)
    places = []
    while len(places) < count:
        place = random.uniform(12, side - 12, 2)
        if all(np.hypot(*(place - other)) > 1.5 * diameters[1] for other in places):
            places.append(place)
    distances = np.sort(random.uniform(*depths, count))[::-1]
    particles = np.column_stack([places, distances, random.uniform(*diameters, count)])

    margin = side // 4
    along = (np.arange(FINE * (side + 2 * margin)) + 0.5) / FINE - 0.5 - margin
    frequency = fft.fftfreq(len(along), pixel / FINE)
    axial = np.sqrt((wavelength**-2 - frequency**2 - frequency[:, None] ** 2).clip(0)) - 1 / wavelength
    field = np.ones(axial.shape, np.complex64)
    for (x, y, distance, diameter), following in zip(particles, [*distances[1:], 0], strict=True):
        covered = (0.5 + FINE * (diameter / 2 - np.hypot(along - x, along[:, None] - y))).clip(0, 1)
        field *= 1 + (transmission - 1) * covered
        turn = (2 * np.pi * (distance - following) * axial).astype(np.float32)
        field = fft.ifft2(fft.fft2(field) * (np.cos(turn) + 1j * np.sin(turn)))
    beam = np.exp(-((along - 0.4 * side) ** 2 + (along[:, None] - 0.6 * side) ** 2) / side**2)
    seen = slice(FINE * margin, -FINE * margin)
    light = (beam * abs(field) ** 2)[seen, seen].reshape(side, FINE, side, FINE).mean((1, 3))
    return Cloud(random.poisson(kind.get("photons", 2000) * light).astype(np.uint16), particles)


def matches(truth, found, depth_of_focus):
    """For each true particle, the row of `found` that is within a pixel and one depth of focus, or -1."""
    if not len(found):
        return np.full(len(truth), -1)
    off = truth[:, None, :3] - found[None, :, :3]
    near = (np.hypot(off[..., 0], off[..., 1]) <= 1) & (abs(off[..., 2]) <= depth_of_focus)
    return np.where(near.any(1), near.argmax(1), -1)
