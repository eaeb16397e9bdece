"""The small space in which Davidson's method solves one block of the Bethe-Salpeter equation.

An exciton of the energy ω is a complex vector ξ with H ξ = ω iJ ξ, for the H and J of `hessian`. The space holds J v
beside each vector v, so that it keeps the structure of the full problem and its energies are upper bounds, as in Olsen,
Jensen and Jørgensen, J. Comput. Phys. 74, 265.
"""

import numpy as np
import scipy.linalg

from .. import units
from ..errors import UnstableGroundState
from .blocks import Block
from .hessian import UNSTABLE

# The smallest denominator of the preconditioner. It steers the search, and is chosen by judgement.
NEAREST = 0.03 / units.HARTREE_EV


class Subspace:
    """Orthonormal rows v and J v, their images under H, and the matrix of H between them, in single precision.

    `energies` are those of its excitons, from the lowest. `modes` holds their coefficients as [row, exciton], for
    ξ† H ξ = 1.
    """

    def __init__(self, block: Block, capacity: int) -> None:
        """It has room for `capacity` vectors v, and takes memory only for those that it gets."""
        self.block = block
        self.size = 0
        self._rows, self._images = np.empty((2, 2 * capacity, block.size), dtype=np.float32)
        self._overlaps = np.zeros((0, 0))  # of each row with each image
        self._solve()

    @property
    def rows(self) -> np.ndarray:
        """Each v, followed by its J v."""
        return self._rows[: self.size]

    @property
    def images(self) -> np.ndarray:
        """H applied to each row."""
        return self._images[: self.size]

    def new_in(self, candidates: np.ndarray) -> np.ndarray:
        """Orthonormal vectors v that span what is new in the candidates, whose norms should be about 1."""
        for _ in range(2):
            candidates = candidates - (candidates @ self.rows.T) @ self.rows
            # With J in the place of i, the rows are complex vectors.
            turned = self.block.turn(candidates)
            squares, mixing = np.linalg.eigh((candidates @ candidates.T + 1j * (turned @ candidates.T)).astype(complex))
            # What is left of a candidate must stand well above the rounding of single precision.
            is_new = squares > 1e-4
            mixing = (mixing[:, is_new] / np.sqrt(squares[is_new])).T[::-1]
            candidates = mixing.real.astype(np.float32) @ candidates + mixing.imag.astype(np.float32) @ turned
        return candidates

    def paired(self, vectors: np.ndarray) -> np.ndarray:
        """The rows v and J v of as many of the vectors as there is room for."""
        vectors = vectors[: (len(self._rows) - self.size) // 2]
        return np.stack([vectors, self.block.turn(vectors)], axis=1).reshape(-1, self.block.size)

    def extend(self, rows: np.ndarray, images: np.ndarray) -> None:
        """Add rows that come from `new_in` and `paired`, with their images, and solve again."""
        new = slice(self.size, self.size + len(rows))
        self._rows[new], self._images[new] = rows, images
        self.size = new.stop
        self._overlaps = np.pad(self._overlaps, (0, len(rows)))
        self._overlaps[new] = rows @ self.images.T
        self._overlaps[:, new] = self.rows @ images.T
        self._solve()

    def shrink(self, count: int) -> None:
        """Keep only what the lowest `count` excitons need."""
        modes = self.modes[:, :count]
        parts = np.c_[modes.real[::2] + 1j * modes.real[1::2], modes.imag[::2] + 1j * modes.imag[1::2]]
        basis = np.linalg.svd(parts, full_matrices=False)[0]
        mixing = np.kron(basis.real, np.eye(2)) + np.kron(basis.imag, [[0, -1], [1, 0]])
        for array in (self._rows, self._images):
            array[: mixing.shape[1]] = mixing.T.astype(np.float32) @ array[: self.size]
        self.size = mixing.shape[1]
        self._overlaps = mixing.T @ self._overlaps @ mixing
        self._solve()

    def corrections(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Steps towards the lowest `count` excitons, and the energy that each may gain, in second order.

        A step is the residual H ξ − ω iJ ξ, divided by what H − ω iJ would be without the kernel: E_c − E_v ∓ ω. Those
        of the resonant parts come first, and then those of the others.
        """
        energies, modes = self.energies[:count], self.modes[:, :count]
        # ξ† iJ ξ = 1 makes the residuals those of unit vectors.
        on_images = modes * np.sqrt(energies)
        # Only the residual's part outside the space counts. A kernel whose symmetry is not exact leaves one inside too.
        on_rows = -self._overlaps @ on_images
        real, imag = (
            part(on_images).T.astype(np.float32) @ self.images + part(on_rows).T.astype(np.float32) @ self.rows
            for part in (np.real, np.imag)
        )
        imag = self.block.turn(imag)
        levels, gaps_x = energies[:, None].astype(np.float32), self.block.gaps_x
        residuals = np.r_[real - imag, real + imag] / 2
        steps = residuals / np.r_[np.maximum(gaps_x - levels, np.float32(NEAREST)), gaps_x + levels]
        return steps, 2 * np.vecdot(steps, residuals).astype(float)

    def _solve(self) -> None:
        turn = np.kron(np.eye(self.size // 2), [[0, -1j], [1j, 0]])
        matrix = (self._overlaps + self._overlaps.T) / 2
        try:
            inverses, vectors = scipy.linalg.eigh(turn, matrix) if self.size else (np.zeros(0), turn)
        except np.linalg.LinAlgError:
            raise UnstableGroundState(UNSTABLE) from None
        self.energies = 1 / inverses[::-1][: self.size // 2]
        self.modes = vectors[:, ::-1][:, : self.size // 2]
