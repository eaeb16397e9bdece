"""Whether a mesh has a crystal's symmetry, decided without listing its points."""

import math
from itertools import product

from .mesh import Mesh
from .symmetry import Group


def has_symmetry(mesh: Mesh, group: Group) -> bool:
    """Whether each operation maps the mesh onto itself."""
    return bool(mesh.is_kept_by(group.matrices).all())


def symmetric_size(size: tuple[int, ...], group: Group) -> tuple[int, ...]:
    """The smallest Γ-centred mesh with the group's symmetry that raises some of `size` to others of it."""
    choices = product(*([other for other in sorted(set(size)) if other >= count] for count in size))
    return min((each for each in choices if has_symmetry(Mesh(each), group)), key=math.prod)
