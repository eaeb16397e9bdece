"""Solvers of the Bethe-Salpeter equation with its coupling block.

The Lanczos recursion in the metric G is that of Grüning, Marini and Gonze, Nano Lett. 9, 2820.
"""

import numpy as np

from ..errors import UnstableGroundState
from ..runtime.checkpoints import Arrays
from .hessian import UNSTABLE, Hessian


def diagonalize(hessian: Hessian) -> Arrays:
    """Every exciton, with its oscillator strength per cell as a tensor. The sector must have no symmetry."""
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
    return {"energies": energies, "strengths": strengths, "errors": np.zeros_like(energies)}


def lanczos(hessian: Hessian, direction: np.ndarray, steps: int) -> Arrays:
    """Poles that give the response to a field along a unit vector, and bounds on their distance to an exciton.

    Their strengths are vectors: the tensor times that direction. The sector may have any symmetry that leaves it alone.
    """
    dipoles = hessian.dipoles
    basis, images = np.zeros((2, steps, len(dipoles)))
    diagonal, norms = [], []
    vector = dipoles @ direction[:, None]
    for step in range(steps + 1):
        image = hessian.metric(vector)
        norms.append(np.sqrt(max(np.vdot(vector, image), 0)))
        if step == steps or norms[-1] < 1e-7:
            break
        basis[step], images[step] = vector[:, 0] / norms[-1], image[:, 0] / norms[-1]
        vector = hessian(images[step][:, None])
        diagonal.append(np.vdot(images[step], vector))
        for _ in range(2):
            vector = hessian.project(vector - basis[: step + 1].T @ (images[: step + 1] @ vector))
    size = len(diagonal)
    squares, modes = np.linalg.eigh((np.diag(diagonal) + np.diag(norms[1:size], -1))[:size, :size])
    if squares.min(initial=1) <= 0:
        raise UnstableGroundState(UNSTABLE)
    amplitudes = modes.T @ (images[:size] @ dipoles)
    strengths = hessian.strength_factor * amplitudes * norms[0] * modes[:1].T
    energies = np.sqrt(squares)
    return {"energies": energies, "strengths": strengths, "errors": norms[-1] * abs(modes[-1:]).ravel() / 2 / energies}
