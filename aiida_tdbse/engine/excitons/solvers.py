"""Solvers of the Bethe-Salpeter equation with its coupling block.

Both write the susceptibility of `hessian` as a sum of poles,

    χ_ab(ω) = (1/Ω) Σ_λ f_λ,ab / (E_λ² − ω²),

with the energies E_λ in Hartree, the oscillator strengths f_λ per cell, and the cell's volume Ω. The Lanczos recursion
in the metric G is that of Grüning, Marini and Gonze, Nano Lett. 9, 2820 (2009).
"""

from collections.abc import Callable

import numpy as np

from .. import units
from ..errors import UnstableGroundState
from ..runtime.checkpoints import Arrays
from .hessian import UNSTABLE, Hessian


def diagonalize(hessian: Hessian) -> tuple[Arrays, np.ndarray]:
    """Every exciton with its oscillator strength per cell as a tensor, and the two vectors of each as columns.

    With the Cholesky factor L of G = L Lᵀ, the symmetric matrix LᵀHL has the eigenvalues E² of HG. An eigenvector u
    adds (s/N) (uᵀLᵀr_a)(uᵀLᵀr_b) to the strength f_ab. The sector must have no symmetry.
    """
    matrix = hessian(np.eye(hessian.size))
    # J only swaps coordinates and changes signs.
    turned = np.rint(hessian.turn(np.arange(hessian.size)[:, None] + 1.0)[:, 0]).astype(int)
    order, signs = abs(turned) - 1, np.sign(turned)
    try:
        factor = np.linalg.cholesky(matrix[np.ix_(order, order)] * np.outer(signs, signs))
    except np.linalg.LinAlgError:
        raise UnstableGroundState(UNSTABLE) from None
    squares, modes = np.linalg.eigh(factor.T @ matrix @ factor)
    # Each exciton comes twice, as its sine and its cosine.
    amplitudes = (modes.T @ (factor.T @ hessian.dipoles)).reshape(-1, 2, 3)
    strengths = hessian.strength_factor * np.einsum("xsa,xsb->xab", amplitudes, amplitudes)
    energies = np.sqrt(squares.reshape(-1, 2).mean(axis=1))
    return {"energies": energies, "strengths": strengths, "errors": np.zeros_like(energies)}, factor @ modes


def strongest_transition(hessian: Hessian) -> float:
    """The largest oscillator strength, over all axes, of one free pair within an eV of the gap."""
    strengths_x = 2 * hessian.strength_factor * hessian.gaps_x[:, 0] * (hessian.dipoles**2).sum(axis=1)
    return float(strengths_x[hessian.gaps_x[:, 0] < hessian.gaps_x.min() + 1 / units.HARTREE_EV].max())


def lanczos(
    hessian: Hessian,
    direction: np.ndarray,
    steps: int,
    orthogonal: bool = True,
    report: Callable[[int, int], None] = lambda *_: None,
    mirrored: bool = False,
) -> Arrays:
    """Poles that give the response to a field along a unit vector, and bounds on their distance to an exciton.

    The recursion starts from the dipoles along that direction. It builds a basis that is orthonormal in the metric G,
    and in which HG is tridiagonal. The eigenvalues of that small matrix are the squared energies of the poles. They
    give the broadened spectrum long before each is a true exciton, and dark excitons never appear.

    The strengths are vectors: the tensor times the direction. The sector may have any symmetry that leaves it alone.
    Without `orthogonal` only two vectors are kept. The spectrum is then the same, but a pole may come several times.

    With `mirrored`, the small matrix is continued by its mirror image. That is the averaged Gauss rule of Spalević,
    Math. Comp. 76, 1483 (2007). It has twice the poles, and their ripples cancel. The tensor must leave the direction
    in place, since only the response along it is found.
    """
    held = steps if orthogonal else 2
    basis, images = np.zeros((2, held, hessian.size))
    diagonal, norms, couplings = [], [], []
    vector = hessian.dipoles @ direction[:, None]
    for step in range(steps + 1):
        image = hessian.metric(vector)
        norms.append(np.sqrt(max(np.vdot(vector, image), 0)))
        if step == steps or norms[-1] < 1e-7:
            break
        slot = step % held
        basis[slot] = vector[:, 0] / norms[-1]
        images[slot] = image[:, 0] / norms[-1]
        vector = hessian(images[slot][:, None])
        diagonal.append(np.vdot(images[slot], vector))
        couplings.append(images[slot] @ hessian.dipoles)
        for _ in range(1 + orthogonal):
            vector = hessian.project(vector - basis[: step + 1].T @ (images[: step + 1] @ vector))
        if step % 20 == 19 or step == steps - 1:
            report(step + 1, steps)
    size = len(diagonal)
    squares, modes = np.linalg.eigh((np.diag(diagonal) + np.diag(norms[1:size], -1))[:size, :size])
    if squares.min(initial=1) <= 0:
        raise UnstableGroundState(UNSTABLE)
    couplings_ja = np.reshape(couplings, (size, 3))
    if mirrored and size == steps < hessian.size:
        beside = norms[1:] + norms[size - 2 : 0 : -1]
        squares, modes = np.linalg.eigh(np.diag(diagonal + diagonal[-2::-1]) + np.diag(beside, -1))
        # The lowest node may fall far outside the spectrum, and then has no weight.
        kept = (squares > 0) & (modes[0] ** 2 > 1e-14)
        squares, modes, couplings_ja = squares[kept], modes[:, kept], norms[0] * direction[None]
    strengths = hessian.strength_factor * (modes[: len(couplings_ja)].T @ couplings_ja) * norms[0] * modes[:1].T
    energies = np.sqrt(squares)
    return {"energies": energies, "strengths": strengths, "errors": norms[-1] * abs(modes[-1:]).ravel() / 2 / energies}
