"""Eigenmodes of the linearised dynamics: the Bethe-Salpeter equation with its coupling block.

On elements across the gap, dx/dt = J (H x + E·r), with the Hessian H = |E_c − E_v| + K and J the commutator with the
ground state. With G = JᵀHJ, the squared exciton energies are the eigenvalues of HG, which is symmetric in the
product that G defines, and the susceptibility is (2/NΩ) rᵀ G (HG − ω²)⁻¹ r.
"""

import numpy as np

from .checkpoints import Arrays
from .errors import UnstableGroundState
from .meanfield import MeanField
from .sector import Sector

UNSTABLE = (
    "the ground state is unstable: an exciton is bound by more than the gap, so its energy is imaginary. "
    "Check the quasiparticle gap (a scissor that is too small?) and use a finer mesh."
)


class Hessian:
    """H and J on `width` reduced vectors at a time."""

    def __init__(self, sector: Sector, field: MeanField, energies_kn: np.ndarray, width: int = 1) -> None:
        self.sector = sector
        self._mask = sector.across_gap_w[:, None]
        self._frequencies = sector.differences(energies_kn)[:, None] * self._mask
        self._density, self._potential = np.zeros((2, sector.dimension, width), dtype=np.float32)
        self._apply_kernel = field.bind(self._density, self._potential)

    def project(self, vectors: np.ndarray) -> np.ndarray:
        """The part across the gap."""
        return self.sector.restriction @ (self._mask * (self.sector.expansion @ vectors))

    def turn(self, vectors: np.ndarray) -> np.ndarray:
        """J, for which Jᵀ = −J."""
        transposed = (self.sector.expansion @ vectors)[self.sector.transposed_w]
        return self.sector.restriction @ (-np.sign(self._frequencies) * transposed)

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        sector, width = self.sector, vectors.shape[1]
        self._density[:, :width] = vectors
        self._apply_kernel()
        free = abs(self._frequencies) * (sector.expansion @ vectors)
        return sector.restriction @ (free + self._mask * (sector.expansion @ self._potential[:, :width]))

    def metric(self, vectors: np.ndarray) -> np.ndarray:
        """G."""
        return -self.turn(self(self.turn(vectors)))

    def dipoles(self) -> np.ndarray:
        return self.project(self.sector.embedding.T @ self.sector.kernel.dipoles)


def require_stable(hessian: Hessian) -> None:
    """Refuse a ground state that is no minimum of the energy. A Krylov space bounds the lowest eigenvalue."""
    vector = hessian.project(np.sin(np.arange(hessian.sector.dimension) ** 2 + 1.0)[:, None])
    basis = products = np.empty((len(vector), 0))
    while basis.shape[1] < 40 and np.linalg.norm(vector) > 1e-6:
        basis = np.c_[basis, vector / np.linalg.norm(vector)]
        products = np.c_[products, vector := hessian(basis[:, -1:])]
        for _ in range(2):
            vector = hessian.project(vector - basis @ (basis.T @ vector))
    if np.linalg.eigvalsh(basis.T @ products).min(initial=1) <= 0:
        raise UnstableGroundState(UNSTABLE)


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
