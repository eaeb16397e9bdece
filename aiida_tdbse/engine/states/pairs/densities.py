"""Pair densities, as matrix products of shifted plane-wave coefficients.

A pair density is a Fourier coefficient of the product of two states. With their coefficients c, it is

    ρ_mn(Q) = ⟨m k|exp(iQ·r)|n k′⟩ = Σ_G c*_m(G) c_n(G + S)        S = k − k′ − Q

Q must make S a reciprocal lattice vector, and spinors also sum over their two components. χ⁰, the self-energy and the
kernel are all made of these numbers; docs/conventions.md has their equations.
"""

import numpy as np

from ..bloch import BlochStates
from .blocks import pair_blocks

# Larger pair densities come in blocks, in single precision. It affects only memory, speed and rounding.
GATHERED_BYTES = 20e6


def shifted_coefficients(states: BlochStates, miller_Gc: np.ndarray, shifts_Qc: np.ndarray) -> np.ndarray:
    """c*_n(G + shift) as [(spin, G), shift, n]; zero outside the states' sphere."""
    own_cG, wanted_cG = np.ascontiguousarray(states.miller_Gc.T), np.ascontiguousarray(miller_Gc.T)
    low = np.minimum(own_cG.min(axis=1), wanted_cG.min(axis=1) + shifts_Qc.min(axis=0))
    shape = np.maximum(own_cG.max(axis=1), wanted_cG.max(axis=1) + shifts_Qc.max(axis=0)) - low + 1
    strides = np.array([shape[1] * shape[2], shape[2], 1])
    box = np.zeros((states.spins, shape.prod(), len(states.coefficients_nG)), dtype=states.coefficients_nG.dtype)
    box[:, strides @ own_cG - low @ strides] = states.components_nsG.conj().transpose(1, 2, 0)
    shifted = box.take(np.add.outer(strides @ wanted_cG, (shifts_Qc - low) @ strides), axis=1, mode="clip")
    return shifted.reshape(-1, *shifted.shape[2:])


def pair_densities(left: BlochStates, right: BlochStates, wavevectors_Qc: np.ndarray) -> np.ndarray:
    """⟨left m|exp(iQ·r)|right n⟩ as [m, Q, n], for Q = k_left − k_right + G. Fastest when `right` has few bands."""
    if 8 * right.coefficients_nG.size * len(wavevectors_Qc) > GATHERED_BYTES:
        shape = len(left.coefficients_nG), len(wavevectors_Qc), len(right.coefficients_nG)
        rho_mQn = np.empty(shape, dtype=np.complex64)
        for m, n, conjugate_Qnm in pair_blocks(left, right, wavevectors_Qc):
            np.conjugate(conjugate_Qnm.transpose(2, 0, 1), out=rho_mQn[m, :, n])
        return rho_mQn
    shifts_Qc = np.rint(left.k - right.k - wavevectors_Qc).astype(np.int64)
    shifted_GQn = shifted_coefficients(right, left.miller_Gc, shifts_Qc)
    product = left.coefficients_nG @ shifted_GQn.reshape(len(shifted_GQn), -1)
    return product.conj().reshape(len(product), *shifted_GQn.shape[1:])


def overlaps(left: BlochStates, right: BlochStates, wavevector: np.ndarray) -> np.ndarray:
    """⟨left m|exp(iQ·r)|right n⟩ for one Q."""
    return pair_densities(left, right, wavevector[None])[:, 0]
