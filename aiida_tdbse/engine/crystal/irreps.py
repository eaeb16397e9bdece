"""The irreducible representations of a crystal's point group, with Mulliken's names.

A representation D has real orthogonal matrices with D(g h) = D(g) D(h). Its elements are orthogonal functions on the
group, so they give a Fourier transform of any f(g):

    f̂_ij = √(d/|G|) Σ_g D_ij(g) f(g)

d is the dimension of D, and |G| the number of operations. An operation mixes only the rows i of f̂, which are called
*partners*. Two complex representations that are each other's conjugates count as one real one, since time reversal
gives both the same levels. The names follow Mulliken, J. Chem. Phys. 23, 1997 (1955).
"""

from dataclasses import dataclass

import numpy as np

# Where the names depend on a choice of axes, the first of x, y and z that tells them apart decides.
PREFERRED_DIRECTION = np.array([1, 0.1, 0.01])


@dataclass(frozen=True)
class Irrep:
    """One representation. `functions_pcg` is its part of the Fourier transform, as [partner, component, operation].

    A symmetric operator does not mix the partners, and acts on each in the same way. That fails for the two rows of a
    conjugate pair, so these are the two components of a single partner.
    """

    name: str
    functions_pcg: np.ndarray

    @property
    def partners(self) -> int:
        """How many states each solution stands for."""
        return len(self.functions_pcg)

    @property
    def dimension(self) -> int:
        """The degeneracy of its levels."""
        return self.functions_pcg.shape[1]


def irreps_of(rotations: np.ndarray) -> list[Irrep]:
    """All representations of a point group, given as Cartesian matrices [operation, 3, 3], in order of their names."""
    products = abs((rotations[:, None] @ rotations)[:, :, None] - rotations).sum(axis=(-1, -2)).argmin(axis=-1)
    names = _Names(rotations)
    found = {}
    for matrices_gij in _irreducible_matrices(products):
        characters_g = np.einsum("gii->g", matrices_gij)
        functions_pcg = np.sqrt(matrices_gij.shape[1] / len(rotations)) * matrices_gij.transpose(1, 2, 0)
        # The mean of χ² is 1 for a real representation, and 2 for a conjugate pair.
        if (characters_g**2).mean() > 1.5:
            functions_pcg = functions_pcg[None, :, 0]
        found[names.of(characters_g)] = functions_pcg
    return [Irrep(name, found[name]) for name in sorted(found)]


def _irreducible_matrices(products: np.ndarray) -> list[np.ndarray]:
    """The matrices D [operation, i, j] of each irreducible part of the regular representation, with repeats.

    Multiplying from the right commutes with multiplying from the left. So each eigenspace of a random symmetric sum of
    the former is an irreducible space of the latter: Dixon, Math. Comp. 24, 707 (1970).
    """
    order = len(products)
    mixture = np.zeros((order, order))
    mixture[products, np.arange(order)[:, None]] = np.random.default_rng(0).random(order)
    values, vectors = np.linalg.eigh(mixture + mixture.T)
    spaces = np.split(vectors, np.flatnonzero(np.diff(values) > 1e-8) + 1, axis=1)
    return [np.einsum("ghi,hj->gij", basis[products], basis) for basis in spaces]


class _Names:
    """Reads Mulliken's name off the characters at a few telling operations."""

    def __init__(self, rotations: np.ndarray) -> None:
        self.is_proper = np.linalg.det(rotations) > 0
        turns = rotations * np.where(self.is_proper, 1, -1)[:, None, None]
        # An improper operation is a turn followed by the inversion. A mirror is thus twofold, about its normal.
        self.fold = np.array([2, 3, 4, 6, 1])[np.rint(np.einsum("gii->g", turns)).astype(int) + 1]
        self.axes = np.linalg.svd(turns - np.eye(3))[2][:, -1]
        self.is_cubic = len(self._proper(3)) == 8
        # The main operation is the turn of the highest order, or S₄ where no turn is fourfold.
        ranks = np.where(self.is_proper, self.fold, 3.5 * (self.fold == 4))
        self.main = int(ranks.argmax())
        self.along_main = abs(self.axes @ self.axes[self.main]) > 0.99

    def of(self, characters_g: np.ndarray) -> str:
        """Such as `A1g`, `T2` or `E'`."""
        dimension = round(characters_g.max())
        return self._letter_and_number(characters_g > 0, dimension) + self._parity(characters_g > 0)

    def _proper(self, fold: int) -> np.ndarray:
        return np.flatnonzero(self.is_proper & (self.fold == fold))

    def _letter_and_number(self, is_even_g: np.ndarray, dimension: int) -> str:
        def number(operation: int) -> str:
            return "1" if is_even_g[operation] else "2"

        main_fold = self.fold[self.main]
        if self.is_cubic:
            return "AET"[dimension - 1] + (number(self.main) if main_fold == 4 and dimension != 2 else "")
        if dimension == 2:
            return "E" + (number(self.main) if main_fold == 6 else "")
        if main_fold == 2 and len(twofold := self._proper(2)) == 3:
            z, y, x = twofold[np.argsort(abs(self.axes[twofold] @ PREFERRED_DIRECTION))]
            return "A" if is_even_g[twofold].all() else f"B{1 + is_even_g[[z, y, x]].argmax()}"
        letter = "A" if is_even_g[self.main] else "B"
        sideways = self._sideways()
        return letter if sideways is None else letter + number(sideways)

    def _sideways(self) -> int | None:
        """A twofold turn across the main axis or, if there is none, a mirror that holds that axis."""
        across = (self.fold == 2) & ~self.along_main & (self.fold[self.main] > 1)
        in_mirrors = np.cross(self.axes, self.axes[self.main])
        for kind, directions in ((self.is_proper, self.axes), (~self.is_proper, in_mirrors)):
            if (across & kind).any():
                return int(np.where(across & kind, abs(directions @ PREFERRED_DIRECTION), -1).argmax())
        return None

    def _parity(self, is_even_g: np.ndarray) -> str:
        inversion = ~self.is_proper & (self.fold == 1)
        if inversion.any():
            return "g" if is_even_g[inversion.argmax()] else "u"
        across_main = ~self.is_proper & (self.fold == 2) & (self.along_main | (self.fold[self.main] == 1))
        if across_main.any() and not self.is_cubic:
            return "'" if is_even_g[across_main.argmax()] else "''"
        return ""
