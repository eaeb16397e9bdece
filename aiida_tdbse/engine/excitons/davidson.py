"""The lowest excitons, dark ones too, by the method of Davidson, J. Comput. Phys. 17, 87.

An exciton of the energy ω is a complex vector ξ with H ξ = ω iJ ξ, for the H and J of `hessian`. That equation is
solved in a small subspace. Each solution's residual H ξ − ω iJ ξ is then divided by what H − ω iJ would be without
the kernel, E_c − E_v ∓ ω, and added to the subspace.

The subspace holds J v beside each vector v, so that it keeps the structure of the full problem and the energies are
upper bounds, as in Olsen, Jensen and Jørgensen, J. Comput. Phys. 74, 265.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from .. import units
from ..errors import UnstableGroundState
from ..runtime.checkpoints import Arrays
from .hessian import UNSTABLE, Hessian

# What a further step may still gain in an energy. It is chosen by judgement, at a fifth of `stage.SAME_LEVEL`. Doubling
# it moves no listed exciton of Si or the h-BN layer by more than 0.08 meV.
TOLERANCE = 1e-4 / units.HARTREE_EV
# The smallest denominator of the preconditioner, and a limit on the cost. These and the next steer the search, and are
# chosen by judgement. Doubling all three moves those excitons by at most 0.03 meV.
NEAREST = 0.03 / units.HARTREE_EV
MOST_ITERATIONS = 60
# The subspace starts again from its best vectors when it has this many for each exciton.
LARGEST_SUBSPACE = 4


class _Subspace:
    """Orthonormal rows v and J v, their images under H, and the matrix of H between them.

    Single precision is enough.
    """

    def __init__(self, hessian: Hessian, capacity: int) -> None:
        self.hessian = hessian
        self.size = 0
        self._rows, self._images = np.empty((2, 2 * capacity, hessian.size), dtype=np.float32)
        self.matrix = np.zeros((0, 0))

    @property
    def rows(self) -> np.ndarray:
        return self._rows[: self.size]

    @property
    def images(self) -> np.ndarray:
        return self._images[: self.size]

    def room(self) -> int:
        """How many more pairs of v and J v fit."""
        return (len(self._rows) - self.size) // 2

    def turned(self, rows: np.ndarray) -> np.ndarray:
        """Apply J to each row."""
        return self.hessian.turn(rows.T).T.astype(np.float32)

    def extend(self, candidates: np.ndarray) -> int:
        """Add what is new in the candidates, and return how many vectors that was."""
        candidates = candidates / np.linalg.norm(candidates, axis=1, keepdims=True)
        for _ in range(2):
            candidates = candidates - (candidates @ self.rows.T) @ self.rows
            # With J in the place of i, the rows are complex vectors.
            turned = self.turned(candidates)
            squares, mixing = np.linalg.eigh((candidates @ candidates.T + 1j * (turned @ candidates.T)).astype(complex))
            # What is left of a candidate must stand well above the rounding of single precision.
            is_new = squares > 1e-4
            mixing = (mixing[:, is_new] / np.sqrt(squares[is_new])).T[::-1][: self.room()]
            candidates = mixing.real.astype(np.float32) @ candidates + mixing.imag.astype(np.float32) @ turned
            if not len(candidates):
                return 0
        new = slice(self.size, self.size + 2 * len(candidates))
        self._rows[new][::2] = candidates
        self._rows[new][1::2] = self.turned(candidates)
        for start in range(new.start, new.stop, self.hessian.width):
            part = slice(start, min(start + self.hessian.width, new.stop))
            self._images[part] = self.hessian(self._rows[part].T).T
        self.size = new.stop
        self.matrix = np.pad(self.matrix, (0, new.stop - new.start))
        self.matrix[new] = self._images[new] @ self.rows.T
        self.matrix = np.tril(self.matrix) + np.tril(self.matrix, -1).T
        return len(candidates)

    def modes(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The lowest energies, and the coefficients [row, mode] of the ξ with H ξ = ω iJ ξ and ξ† H ξ = 1."""
        turn = np.kron(np.eye(self.size // 2), [[0, -1j], [1j, 0]])
        try:
            inverses, vectors = scipy.linalg.eigh(turn, self.matrix)
        except np.linalg.LinAlgError:
            raise UnstableGroundState(UNSTABLE) from None
        count = min(count, self.size // 2)
        return 1 / inverses[::-1][:count], vectors[:, ::-1][:, :count]

    def shrink(self, modes: np.ndarray) -> None:
        """Keep only what the modes need."""
        parts = np.c_[modes.real[::2] + 1j * modes.real[1::2], modes.imag[::2] + 1j * modes.imag[1::2]]
        basis = np.linalg.svd(parts, full_matrices=False)[0]
        mixing = np.kron(basis.real, np.eye(2)) + np.kron(basis.imag, [[0, -1], [1, 0]])
        for array in (self._rows, self._images):
            array[: mixing.shape[1]] = mixing.T.astype(np.float32) @ array[: self.size]
        self.size = mixing.shape[1]
        self.matrix = mixing.T @ self.matrix @ mixing


def lowest_excitons(hessian: Hessian, count: int, report: Callable[[int, int], None]) -> tuple[Arrays, np.ndarray]:
    """About `count` excitons with their strengths and errors, and one vector of each as a column.

    Energies and strengths are those of `solvers.diagonalize`. An error is the energy that one more step would gain,
    in second order of the residual. The sector must have no symmetry.
    """
    count = min(count, hessian.size // 2)
    gaps_x = hessian.gaps_x[:, 0].astype(np.float32)
    # A few more are followed, so that the last that is wanted does not wait on its neighbours.
    followed = min(count + 4, hessian.size // 2)
    space = _Subspace(hessian, min(LARGEST_SUBSPACE * followed, hessian.size // 2))
    space.extend(_first_guesses(hessian, followed))
    for _ in range(MOST_ITERATIONS):
        energies, modes = space.modes(followed)
        steps, gains = _corrections(space, energies, modes, gaps_x)
        errors = gains.reshape(2, -1).sum(axis=0)
        report(int((errors[:count] < TOLERANCE).sum()), count)
        if errors[:count].max() < TOLERANCE:
            break
        order = np.argsort(-gains)[: min(followed, int((gains > TOLERANCE / 2).sum()))]
        if space.room() < len(order):
            space.shrink(modes)
        if not space.extend(steps[order]):
            break
    # As in the full solution, the strength is that of the sine and the cosine together.
    amplitudes_xa = modes.T @ (space.rows @ hessian.dipoles.astype(np.float32)) * energies[:, None]
    strengths = 2 * hessian.strength_factor * np.einsum("xa,xb->xab", amplitudes_xa, amplitudes_xa.conj()).real
    found = {"energies": energies, "strengths": strengths, "errors": errors}
    return found, (modes.real.T.astype(np.float32) @ space.rows).T


def _first_guesses(hessian: Hessian, count: int) -> np.ndarray:
    """The lowest transitions, each with some of all other low ones, so that no symmetry is missed."""
    gaps_x = hessian.gaps_x[:, 0]
    random = np.random.default_rng(0)
    sector, rows_x = hessian.sector, hessian.rows_x
    lowest = np.argsort(np.where(sector.row_band_w[rows_x] > sector.column_band_w[rows_x], gaps_x, np.inf))[:count]
    guesses = random.standard_normal((count, hessian.size), dtype=np.float32)
    guesses /= (gaps_x - gaps_x.min() + gaps_x[lowest].max() - gaps_x.min() + NEAREST).astype(np.float32) ** 3
    guesses *= 0.1 / np.linalg.norm(guesses, axis=1, keepdims=True)
    guesses[np.arange(count), lowest] += 1
    return guesses


def _corrections(
    space: _Subspace, energies: np.ndarray, modes: np.ndarray, gaps_x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The preconditioned residuals of the resonant parts and then of the others, and the energy that each may gain."""
    turned = np.empty_like(modes)
    turned[::2], turned[1::2] = -modes[1::2], modes[::2]
    # ξ† iJ ξ = 1 makes the residuals those of unit vectors.
    on_images = modes * np.sqrt(energies)
    on_rows = -1j * turned * energies**1.5
    real, imag = (
        part(on_images).T.astype(np.float32) @ space.images + part(on_rows).T.astype(np.float32) @ space.rows
        for part in (np.real, np.imag)
    )
    imag = space.turned(imag)
    levels = energies[:, None].astype(np.float32)
    residuals = np.r_[real - imag, real + imag] / 2
    steps = residuals / np.r_[np.maximum(gaps_x - levels, NEAREST), gaps_x + levels]
    return steps, 2 * np.vecdot(steps, residuals).astype(float)
