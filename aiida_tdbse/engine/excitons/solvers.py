"""Eigenmodes of the linearised dynamics: the Bethe-Salpeter equation with its coupling block.

On elements across the gap, dx/dt = J (H x + E·r), with the Hessian H = |E_c − E_v| + K and J the commutator with the
ground state. With G = JᵀHJ, the squared exciton energies are the eigenvalues of HG, which is symmetric in the
product that G defines, and the susceptibility is (2/NΩ) rᵀ G (HG − ω²)⁻¹ r.
"""

import numpy as np

from ..errors import UnstableGroundState
from ..kernel.sector import Sector
from ..runtime.checkpoints import Arrays
from ..terms.exchange import MeanField
from .hessian import UNSTABLE, Hessian


def diagonalize(sector: Sector, field: MeanField, energies_kn: np.ndarray) -> Arrays:
    """Every exciton, with its oscillator strength per cell as a tensor. The sector must have no symmetry."""
    width = 64
    hessian = Hessian(sector, field, energies_kn, width)
    inside = np.flatnonzero(hessian.project(np.ones((sector.dimension, 1))) > 0.5)
    matrix = np.empty((len(inside), len(inside)))
    for start in range(0, len(inside), width):
        units = np.arange(sector.dimension)[:, None] == inside[start : start + width]
        matrix[start : start + width] = hessian(units.astype(float))[inside].T
    # Without symmetry, J only swaps coordinates and changes signs.
    positions = np.zeros((sector.dimension, 1))
    positions[inside, 0] = np.arange(len(inside)) + 1
    turned = np.rint(hessian.turn(positions)[inside, 0]).astype(int)
    order, signs = abs(turned) - 1, np.sign(turned)
    try:
        factor = np.linalg.cholesky(matrix[np.ix_(order, order)] * np.outer(signs, signs))
    except np.linalg.LinAlgError:
        raise UnstableGroundState(UNSTABLE) from None
    squares, modes = np.linalg.eigh(factor.T @ matrix @ factor)
    # Each exciton comes twice, as its sine and its cosine.
    amplitudes = (modes.T @ (factor.T @ hessian.dipoles()[inside])).reshape(-1, 2, 3)
    strengths = 2 / len(sector.kernel.geometry.mesh) * np.einsum("xsa,xsb->xab", amplitudes, amplitudes)
    energies = np.sqrt(squares.reshape(-1, 2).mean(axis=1))
    return {"energies": energies, "strengths": strengths, "errors": np.zeros_like(energies)}


def lanczos(hessian: Hessian, direction: np.ndarray, steps: int) -> Arrays:
    """Poles that give the response to a field along a unit vector, and bounds on their distance to an exciton.

    Their strengths are vectors: the tensor times that direction. The sector may have any symmetry that leaves it alone.
    """
    dipoles = hessian.dipoles()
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
    strengths = 2 / len(hessian.sector.kernel.geometry.mesh) * amplitudes * norms[0] * modes[:1].T
    energies = np.sqrt(squares)
    return {"energies": energies, "strengths": strengths, "errors": norms[-1] * abs(modes[-1:]).ravel() / 2 / energies}
