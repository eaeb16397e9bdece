"""Whether a mesh has a crystal's symmetry, decided without listing its points."""

import math
from itertools import product

import numpy as np

from .mesh import Mesh
from .symmetry import Group


def has_symmetry(mesh: Mesh, group: Group) -> bool:
    """Whether each operation maps the mesh onto itself. One point and its three neighbours decide that."""
    size, offset = np.array(mesh.size), np.array(mesh.shift) / 2
    points = (np.r_[np.zeros((1, 3)), np.eye(3)] + offset) / size
    steps = points @ group.matrices.transpose(0, 2, 1) * size - offset
    return bool(abs(steps - np.rint(steps)).max() < 1e-6)


def symmetric_size(size: tuple[int, ...], group: Group) -> tuple[int, ...]:
    """The smallest Γ-centred mesh with the group's symmetry that raises some of `size` to others of it."""
    choices = product(*([other for other in sorted(set(size)) if other >= count] for count in size))
    return min((each for each in choices if has_symmetry(Mesh(each), group)), key=math.prod)
