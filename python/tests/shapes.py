"""Phase pictures of cells that are hard to tell apart or to keep whole. Each scene is a list of its cells' phases."""

import numpy as np
from scipy.ndimage import gaussian_filter

SIDE = 256
Y, X = np.indices((SIDE, SIDE))


def square(x, y, radius, aspect=1.0, angle=0.0):
    """Of the distance from a cell's middle, in radii."""
    local = (X - x + 1j * (Y - y)) * np.exp(-1j * angle) / radius
    return (local.real / aspect) ** 2 + local.imag**2


def dome(*shape, power=0.5):
    return (1 - square(*shape)).clip(0) ** power


def grid(count, random, jitter):
    along = (np.arange(count) + 0.5) * SIDE / count
    return [np.array([x, y]) + random.uniform(-jitter, jitter, 2) for x in along for y in along]


def pairs(random, shape, apart):
    """Two cells of radius 12 at each place, so many radii apart."""
    turns = [(place, 6 * apart * np.exp(2j * np.pi * random.random())) for place in grid(4, random, 3)]
    return [shape(x + side * turn.real, y + side * turn.imag, 12) for (x, y), turn in turns for side in (1, -1)]


def overlapping(random):
    return pairs(random, lambda *shape: 2 * dome(*shape, power=1), 1.6)


def flat(random):
    """Discs of one height, with no valley between them."""
    discs = pairs(random, lambda *shape: 1.0 * (square(*shape) < 1), 1.8)
    return [disc * (1 - discs[index - 1] * (index % 2)) for index, disc in enumerate(discs)]


def red_cells(random):
    return pairs(random, lambda *shape: 3 * dome(*shape) * (0.1 + square(*shape) - 0.5 * square(*shape) ** 2), 2.05)


def rods(random):
    return [0.5 * dome(*place, 3, random.uniform(2, 5), random.uniform(0, np.pi)) for place in grid(6, random, 4)]


def adherent(random):
    """Thin and wide, with a nucleus, two bright nucleoli and a vacuole."""

    def cell(x, y, angle):
        body = 0.25 * dome(x, y, 26, 1.4, angle, power=0.3) + 0.6 * dome(x, y, 13, 1.3, angle)
        nucleoli = sum(0.5 * dome(x + side * 7 * np.cos(angle), y + side * 7 * np.sin(angle), 4) for side in (1, -1))
        return (body + nucleoli) * (square(x - 19 * np.sin(angle), y + 19 * np.cos(angle), 3) > 1)

    return [cell(*place, random.uniform(0, np.pi)) for place in grid(3, random, 3)]


def mixed(random):
    """Large and small, high and low."""
    kinds = [(24, 3.0), (4, 1.0), (20, 0.7), (9, 4.0)]
    return [kinds[index % 4][1] * dome(*place, kinds[index % 4][0]) for index, place in enumerate(grid(4, random, 5))]


def confluent(random):
    """An island whose cells are pressed against each other, with no glass between them."""
    rows = [(28 * (column + row % 2 / 2), 24 * row) for column in range(-4, 5) for row in range(-4, 5)]
    places = [np.array(at) + SIDE / 2 + random.uniform(-3, 3, 2) for at in rows if np.hypot(*at) < 90]
    squares = np.array([square(*place, 21) for place in places])
    least = squares.min(0)
    return [random.uniform(1.8, 2.2) * (1 - own).clip(0) * (own == least) for own in squares]


def empty(_):
    return []


SCENES = [overlapping, flat, red_cells, rods, adherent, mixed, confluent, empty]


def picture(cells, random, noise=0.02, waves=0.0):
    """Blurred, with speckle, on a tilted and wavy background."""
    speckle = gaussian_filter(random.standard_normal(X.shape), 1)
    ground = 0.7 + X / SIDE + waves * np.sin(X / 27 + random.uniform(0, 6)) * np.cos(Y / 33 + random.uniform(0, 6))
    return (gaussian_filter(sum(cells, 0.0 * X), 0.8) + noise * speckle / speckle.std() + ground).astype(np.float32)
