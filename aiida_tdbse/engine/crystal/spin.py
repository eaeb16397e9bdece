"""How rotations and time reversal act on the two components of a spinor.

A rotation by the angle θ about the unit vector n acts as U = cos(θ/2) − i sin(θ/2) n·σ, where σ are the Pauli matrices.
Time reversal is iσ_y times complex conjugation. See "Method" in docs/spin-orbit.md.
"""

from functools import lru_cache

import numpy as np

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def spin_matrix(rotation: np.ndarray, antiunitary: bool) -> np.ndarray:
    """The SU(2) matrix of a Cartesian rotation, up to its sign, times iσ_y if the operation conjugates first.

    An inversion leaves the spin alone.
    """
    turn = _su2(tuple((rotation * np.sign(np.linalg.det(rotation))).ravel()))
    return turn @ (1j * PAULI[1]) if antiunitary else turn


@lru_cache(256)
def _su2(proper_rotation: tuple[float, ...]) -> np.ndarray:
    from scipy.spatial.transform import Rotation

    *axis, cosine = Rotation.from_matrix(np.reshape(proper_rotation, (3, 3))).as_quat()
    return cosine * np.eye(2) - 1j * np.tensordot(axis, PAULI, axes=1)
