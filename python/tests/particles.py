"""Holograms of particles at mixed depths, from a simulation that shares nothing with phasecube."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, special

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


def mie(size, index, cosines):
    """A sphere's far field for unpolarised light, from its circumference in wavelengths and its relative index."""
    orders = np.arange(1, int(size + 4 * size ** (1 / 3) + 3))
    slopes = np.zeros(int(max(len(orders), abs(index * size))) + 60, complex)
    for n in range(len(slopes) - 1, 0, -1):
        slopes[n - 1] = n / (index * size) - 1 / (slopes[n] + n / (index * size))
    every = np.arange(len(orders) + 1)
    xi = size * (special.spherical_jn(every, size) + 1j * special.spherical_yn(every, size))
    ratios = [slopes[orders] * factor + orders / size for factor in (1 / index, index)]
    both = sum((ratio * xi.real[1:] - xi.real[:-1]) / (ratio * xi[1:] - xi[:-1]) for ratio in ratios)
    field, before, pi = 0, 0, np.ones_like(cosines)
    for n in orders:
        field = field + (n + 0.5) / (n * (n + 1)) * both[n - 1] * (pi + n * cosines * pi - (n + 1) * before)
        before, pi = pi, ((2 * n + 1) * cosines * pi - (n + 1) * before) / n
    return field


class Bench:
    """Adds up the light that things scatter. All lengths are in pixels, and the wavelength is that in the medium."""

    def __init__(self, side, wavelength, aperture=0.95):
        self.side, self.wavelength = side, wavelength
        self.frequency = fft.fftfreq(2 * FINE * side, 1 / FINE).astype(np.float32)
        self.sine = wavelength * np.hypot(self.frequency, self.frequency[:, None]).clip(0, 0.99 / wavelength)
        self.cosine = np.sqrt(1 - self.sine**2)
        self.passed = self.sine < aperture

    def carried(self, spectrum, x, y, distance):
        across, down = (np.exp(-2j * np.pi * self.frequency * (FINE * at + 0.5) / FINE) for at in (x, y))
        turn = np.float32(-2 * np.pi * distance / self.wavelength) * self.sine**2 / (1 + self.cosine)
        stays = self.passed * ((self.side - abs(distance) * self.sine / self.cosine) / 16).clip(0, 1)
        return spectrum * (np.cos(turn) + 1j * np.sin(turn)) * stays * across * down[:, None]

    def sphere(self, x, y, distance, diameter, index):
        sines = np.linspace(0, self.sine.max(), 1000)
        far = mie(np.pi * diameter / self.wavelength, index, np.sqrt(1 - sines**2))
        spectrum = -((FINE * self.wavelength) ** 2) / (2 * np.pi) * np.interp(self.sine, sines, far) / self.cosine
        return self.carried(spectrum, x, y, distance)

    def screen(self, x, y, distance, transmittance, reach):
        """A thin thing, whose transmittance is a function of x and y from its middle."""
        along = np.arange(-4 * FINE * reach, 4 * FINE * reach + 1) / (4 * FINE)
        turns = np.exp(-2j * np.pi * np.outer(self.frequency, along)).astype(np.complex64)
        change = (transmittance(along, along[:, None]) - 1).astype(np.complex64)
        return self.carried(turns @ change @ turns.T / 16, x, y, distance)

    def rod(self, x, y, distance, length, width, angle, index):
        def transmittance(x, y):
            along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
            square = (width / 2) ** 2 - across**2 - (abs(along) - (length - width) / 2).clip(0) ** 2
            return np.exp(4j * np.pi * (index - 1) / self.wavelength * np.sqrt(square.clip(0)))

        return self.screen(x, y, distance, transmittance, length // 2 + 1)

    def frame(self, spectra, random, photons=2000, blur=0.3, blotches=0.02):
        """Under a beam that falls off and has blotches of this contrast, through a blur, and counted."""
        seen = slice(FINE * self.side)
        light = abs(1 + fft.ifft2(sum(spectra, np.zeros(self.sine.shape, np.complex64)))) ** 2
        light = ndimage.gaussian_filter(light, FINE * blur, mode="wrap")[seen, seen]
        light = light.reshape(self.side, FINE, self.side, FINE).mean((1, 3))
        along = np.arange(self.side) / self.side
        uneven = ndimage.gaussian_filter(random.normal(size=light.shape), 10)
        beam = np.exp(blotches * uneven / uneven.std() - (along - 0.4) ** 2 - (along[:, None] - 0.6) ** 2)
        return random.poisson(photons * beam * light).astype(np.uint16)


def matches(truth, found, depth_of_focus):
    """For each true particle, the row of `found` that is within a pixel and one depth of focus, or -1."""
    if not len(found):
        return np.full(len(truth), -1)
    off = truth[:, None, :3] - found[None, :, :3]
    near = (np.hypot(off[..., 0], off[..., 1]) <= 1) & (abs(off[..., 2]) <= depth_of_focus)
    return np.where(near.any(1), near.argmax(1), -1)
