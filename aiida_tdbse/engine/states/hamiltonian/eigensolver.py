"""Polishes approximate Kohn-Sham states until they are eigenstates of the Hamiltonian.

Each iteration diagonalises H in a small space, which gives energies E_n and states ψ_n. It then widens that space by
their residuals, scaled so that the high plane waves do not rule them:

    step_n(G) = ((H − E_n) ψ_n)(G) / (T_G + T_n/2 + 0.1 Ha)

T_G is the kinetic energy of a plane wave, and T_n that of the state. This scaling decides only how fast the states
converge. The scheme is a variant of the block method of Knyazev, SIAM J. Sci. Comput. 23, 517 (2001): in place of the
last step, it keeps the next higher states of the space.
"""

import numpy as np

from ... import units
from ..bloch import BlochStates
from .kohn_sham import Hamiltonian

# The error of the energies, as the preconditioned residual estimates it. It is about a fiftieth of `bands.DEGENERACY`,
# so equal levels stay in one set.
TOLERANCE = 2e-5 / units.HARTREE_EV
# A judgement that only bounds the time. States that miss the tolerance by then are returned as they are.
MOST_ITERATIONS = 40


def orthonormal(rows: np.ndarray, weakest: float) -> np.ndarray:
    """An orthonormal basis of the rows' span, without the directions whose squared norm is below about `weakest`."""
    return _orthonormalizer(rows, weakest) @ rows


def _orthonormalizer(rows: np.ndarray, weakest: float) -> np.ndarray:
    squares, vectors = np.linalg.eigh((rows @ rows.conj().T).astype(complex))
    first = int(np.searchsorted(squares, weakest))
    # Symmetry makes some of them equal, and those stay or go together.
    while 0 < first < len(squares) and squares[first - 1] > 0.98 * squares[first]:
        first -= 1
    return (vectors[:, first:] / np.sqrt(squares[first:])).conj().T.astype(rows.dtype)


def polish(
    hamiltonian: Hamiltonian, guess: BlochStates, wanted: int, tolerances_n: np.ndarray | float = TOLERANCE
) -> tuple[np.ndarray, BlochStates]:
    """Energies and states on the plane waves of their own k. Only the lowest `wanted` need meet their tolerances."""
    k = guess.k
    miller_Gc = hamiltonian.basis(guess.k)
    bands = len(guess.coefficients_nG)
    non_local = hamiltonian.non_local(k, miller_Gc)
    kinetic_G = hamiltonian.kinetic(k, miller_Gc).astype(np.float32)
    space = orthonormal(guess.on(k, miller_Gc).coefficients_nG, 1e-3)
    images = hamiltonian.apply(BlochStates(k, miller_Gc, space), non_local)
    for _ in range(MOST_ITERATIONS):
        levels, vectors = np.linalg.eigh((space.conj() @ images.T).astype(complex))
        # The states above the lowest ones keep what earlier steps have learnt.
        mixing = vectors[:, : 2 * bands].T.astype(np.complex64)
        space = mixing @ space
        images = mixing @ images
        energies_n = levels[:bands]
        residuals = images[:bands] - energies_n[:, None].astype(np.float32) * space[:bands]
        steps = residuals / (kinetic_G + (abs(space[:bands]) ** 2 @ kinetic_G)[:, None] / 2 + np.float32(0.1))
        excess_n = np.vecdot(residuals, steps).real / tolerances_n
        if excess_n[:wanted].max() < 1:
            break
        steps = steps[excess_n > 0.5]
        steps /= np.linalg.norm(steps, axis=1, keepdims=True)
        for _ in range(2):
            steps = orthonormal(steps - (steps @ space.conj().T) @ space, 1e-4)
        space = np.r_[space, steps]
        images = np.r_[images, hamiltonian.apply(BlochStates(k, miller_Gc, steps), non_local)]
    return energies_n, BlochStates(k, miller_Gc, space[:bands])
