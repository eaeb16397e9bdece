"""Which form of the screened exchange a kernel takes."""

import numpy as np

from ..crystal.geometry import Geometry, operations_leaving

LARGEST_DENSE_BYTES = 4e9


def exchange_form(asked: str, geometry: Geometry, dimension: int) -> str:
    """The dense form is the faster one as long as it fits, with the symmetry that a field along an axis leaves."""
    if asked != "auto":
        return asked
    symmetries = min(len(operations_leaving(geometry, axis[None])) for axis in np.eye(3))
    return "dense" if 2 * (dimension / symmetries) ** 2 <= LARGEST_DENSE_BYTES else "compressed"
