"""A well whose cells crawl, touch, grow, divide and leave the field, and the holograms of it. Lengths are in µm."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import fft2, fftfreq, ifft2
from scipy.ndimage import gaussian_filter
from scipy.optimize import linear_sum_assignment

WAVELENGTH = 0.532
INCREMENT = 0.18
DENSITY = 0.17
"""Picograms in a µm³ of cell."""


@dataclass
class Cell:
    name: int
    parent: int | None
    place: complex
    mass: float
    heading: float
    aspect: float
    flatness: float
    """Its height over its width."""
    organelles: np.ndarray
    """Their places, in radii."""

    @property
    def radius(self):
        return (3 * self.mass / (4 * np.pi * DENSITY * self.flatness)) ** (1 / 3)


def jostle(cells):
    """Pushes cells apart until they only touch."""
    for _ in range(30):
        places, radii = np.array([cell.place for cell in cells]), np.array([cell.radius for cell in cells])
        apart = places[:, None] - places
        overlap = (radii[:, None] + radii - abs(apart)).clip(0)
        for cell, push in zip(cells, (0.4 * overlap * apart / (abs(apart) + 1e-9)).sum(1), strict=True):
            cell.place += push


def lives(seed, width, count, doubling, frames):
    """The cells of each frame, in a field of this width and round it. `doubling` is in frames, or None."""
    random = np.random.default_rng(seed)

    def born(name, parent, place, mass, flatness):
        organelles = 0.55 * np.sqrt(random.random(4)) * np.exp(2j * np.pi * random.random(4))
        return Cell(name, parent, place, mass, random.uniform(0, np.pi), random.uniform(1, 1.25), flatness, organelles)

    places = (random.uniform(-0.55, 0.55, (count, 2)) * width) @ [1, 1j]
    masses = 200 * 2 ** random.random(count)
    cells = [born(name, None, places[name], masses[name], random.uniform(0.4, 0.8)) for name in range(count)]
    for _ in range(frames):
        jostle(cells)
        yield [replace(cell) for cell in cells]
        for cell in list(cells):
            cell.place += random.normal(0, 1.5, 2) @ [1, 1j] + 1.5
            cell.heading += random.normal(0, 0.2)
            cell.mass *= 2 ** (random.normal(1, 0.1) / doubling) if doubling else 1
            if cell.mass > 400:
                share, along = random.uniform(0.42, 0.58), 0.8 * cell.radius * np.exp(1j * cell.heading)
                cells = [other for other in cells if other is not cell]
                for side, own in [(1, share), (-1, 1 - share)]:
                    cells.append(born(count, cell.name, cell.place + side * along, own * cell.mass, cell.flatness))
                    count += 1


def phase_of(cells, side, pitch):
    """Each cell is an ellipsoid with a nucleus and dense granules."""
    along = (np.arange(side) - (side - 1) / 2) * pitch
    phase = np.zeros((side, side))
    for cell in cells:
        steps = np.arange(-int(1.3 * cell.radius / pitch) - 1, int(1.3 * cell.radius / pitch) + 2)
        rows, columns = (int((at - along[0]) / pitch) + steps for at in (cell.place.imag, cell.place.real))
        local = (along[0] * (1 + 1j) + pitch * (columns + 1j * rows[:, None]) - cell.place) / cell.radius
        local = local * np.exp(-1j * cell.heading)
        local = local.real / cell.aspect**0.5 + 1j * local.imag * cell.aspect**0.5
        parts = zip([0, *cell.organelles], [1, 0.45, 0.15, 0.15, 0.15], [1, 0.25, 0.8, 0.8, 0.8], strict=True)
        own = sum(excess * np.sqrt((size**2 - abs(local - at) ** 2).clip(0)) for at, size, excess in parts)
        own *= cell.mass * INCREMENT * 2 * np.pi / WAVELENGTH / (own.sum() * pitch**2)
        seen = [(indices >= 0) & (indices < side) for indices in (rows, columns)]
        phase[np.ix_(rows[seen[0]], columns[seen[1]])] += own[np.ix_(*seen)]
    return phase


def in_line(cells, side, random, pitch=1.4, distance=700):
    """On a bare sensor, from a grid that is twice as fine and half as wide again."""
    along = fftfreq(3 * side, pitch / 2)
    square = along**2 + along[:, None] ** 2
    stays = np.sqrt(square) * WAVELENGTH * distance < side * pitch / 2
    transfer = stays * np.exp(2j * np.pi * distance * np.sqrt(WAVELENGTH**-2 - square))
    phase = gaussian_filter(phase_of(cells, 3 * side, pitch / 2), 1)
    light = abs(ifft2(fft2(np.exp(1j * phase)) * transfer)[side // 2 : -side // 2, side // 2 : -side // 2]) ** 2
    return random.poisson(3000 * light.reshape(side, 2, side, 2).mean((1, 3))).astype(np.uint16)


def off_axis(cells, side, random, pitch=0.4):
    """Through an objective that blurs, with a curved and wavy wavefront and no empty scene."""
    y, x = np.indices((side, side))
    bench = 2 * ((x / side - 0.4) ** 2 + (y / side - 0.5) ** 2) + 0.1 * np.sin(9 * x / side) * np.cos(7 * y / side)
    along = fftfreq(side)
    pupil = along**2 + along[:, None] ** 2 < 0.11**2
    field = ifft2(fft2(np.exp(1j * gaussian_filter(phase_of(cells, side, pitch), 1.5))) * pupil) * np.exp(1j * bench)
    return random.poisson(300 * abs(field + np.exp(2j * np.pi * (0.27 * x - 0.24 * y))) ** 2).astype(np.uint16)


def score(table, truth, width):
    """The shares of the cells that are found, of the rows that are cells, of all links that are right, and of the
    divisions clear of the edge that are; and the median mass over the true one. `table` has the columns of `cells.csv`.
    """
    found, listed, links, divisions, masses, before = [], [], [], [], [], {}
    for frame, cells in enumerate(truth):
        rows = np.flatnonzero(table["frame"] == frame)
        places = table["x_um"][rows] + 1j * table["y_um"][rows]
        away = np.array([abs(places - cell.place) / cell.radius for cell in cells]).clip(max=1.2)
        pairs = zip(*linear_sum_assignment(away), strict=True)
        now = {cells[cell].name: rows[row] for cell, row in pairs if away[cell, row] < 1.2}
        listed += [row in now.values() for row in rows]
        for cell in (cell for cell in cells if max(abs(cell.place.real), abs(cell.place.imag)) < width / 2):
            found.append(cell.name in now)
            row = now.get(cell.name)
            if row is not None and not table["at_edge"][row]:
                masses.append(table["mass_pg"][row] / cell.mass)
            if row is not None and cell.name in before:
                links.append(table["cell"][row] == table["cell"][before[cell.name]])
            elif row is not None and cell.parent in before:
                links.append(table["parent"][row] == table["cell"][before[cell.parent]])
                family = [now.get(other.name) for other in cells if other.parent == cell.parent] + [before[cell.parent]]
                if None not in family and not table["at_edge"][family].any():
                    divisions.append(links[-1])
        before = now
    shares = {"found": found, "listed": listed, "links": links, "divisions": divisions or [1]}
    return {name: float(np.mean(values)) for name, values in shares.items()} | {"mass": float(np.median(masses))}
