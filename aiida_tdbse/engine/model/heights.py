"""The position across an isolated layer, between its states.

The electrons are bound in that direction, so their height can be measured from the layer's middle. As a fraction x of
the open lattice vector it is a sawtooth, whose jump lies at x₀ in the middle of the vacuum. Between two plane waves
that differ by n ≠ 0 along that vector and by nothing else, its element is

    ⟨G + n|x|G⟩ = i exp(−2πi n x₀) / (2πn)
"""

import numpy as np

from ..crystal.cell import Crystal
from ..screening.slab import widest_gap
from ..states.bloch import BlochStates


def heights(states: BlochStates, crystal: Crystal, axis: int) -> np.ndarray:
    """⟨m|x|n⟩, in units of the lattice vector `axis`."""
    miller_Gc = states.miller_Gc - states.miller_Gc.min(axis=0)
    box = np.zeros((*states.components_nsG.shape[:2], *miller_Gc.max(axis=0) + 1), dtype=np.complex64)
    box[(..., *miller_Gc.T)] = states.components_nsG
    columns_xz = np.moveaxis(box, 2 + axis, -1).reshape(-1, box.shape[2 + axis])
    steps_zz = np.subtract.outer(*[np.arange(columns_xz.shape[1])] * 2)
    phases_zz = np.exp(-2j * np.pi * steps_zz * widest_gap(crystal.positions[:, axis])[0])
    sawtooth_zz = 1j * phases_zz / (2 * np.pi * np.where(steps_zz, steps_zz, np.inf))
    products_xz = columns_xz @ sawtooth_zz.T.astype(np.complex64)
    return columns_xz.reshape(len(box), -1).conj() @ products_xz.reshape(len(box), -1).T
