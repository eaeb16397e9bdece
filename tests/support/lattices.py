"""Random cells of every Bravais lattice, in bulk and in the plane."""

import numpy as np
from ase import Atoms
from ase.geometry import cellpar_to_cell

CENTRINGS = {
    "P": np.eye(3),
    "C": np.array([[1, -1, 0], [1, 1, 0], [0, 0, 2]]) / 2,
    "I": (1 - 2 * np.eye(3)) / 2,
    "F": (1 - np.eye(3)) / 2,
    "R": np.array([[2, 1, 1], [-1, 1, 1], [-1, -2, 1]]) / 3,
}
# Pearson's symbols, and the number of operations of each lattice.
BULK = {
    **{"aP": 2, "mP": 4, "mC": 4, "oP": 8, "oC": 8, "oI": 8, "oF": 8},
    **{"tP": 16, "tI": 16, "hR": 12, "hP": 24, "cP": 48, "cI": 48, "cF": 48},
}
PLANE = {"mp": 4, "op": 8, "oc": 8, "tp": 16, "hp": 24}
LATTICES = BULK | PLANE


def random_cell(symbol, seed):
    """One atom in a cell with edges of 3 to 16 Å. Every other seed skews its basis, and a layer stands on any axis."""
    random = np.random.default_rng([seed, *symbol.encode()])
    family, centring = symbol
    a, b, c = random.permutation([random.uniform(3, 4), random.uniform(4.2, 6), random.uniform(6.5, 16)])
    alpha, beta, gamma = random.uniform(95, 112, 3)
    lengths = {"t": (a, a, c), "h": (a, a, c), "c": (a, a, a)}.get(family, (a, b, c))
    is_layer = centring.islower()
    oblique = (90, 90, gamma) if is_layer else (90, beta, 90)
    angles = {"a": (alpha, beta, gamma), "m": oblique, "h": (90, 90, 120)}.get(family, (90, 90, 90))
    cell = CENTRINGS[centring.upper()] @ cellpar_to_cell([*lengths, *angles])
    pbc = np.array([True, True, not is_layer])
    if is_layer:
        cell[2] = 0, 0, 19
    for _ in range(2 * (seed % 2)):
        target, source = random.permutation(pbc.sum())[:2]
        cell[target] += random.choice([-1, 1]) * cell[source]
    order = np.roll(np.arange(3), seed % 3)
    return Atoms("Si", cell=cell[order], pbc=pbc[order])
