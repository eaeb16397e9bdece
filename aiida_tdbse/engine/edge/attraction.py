"""The attraction between an electron and a hole at long range, which is the head of W.

    W(q) = 4π / (ε(q) q²)        ε(q) = 1 + (q̂·ε∞·q̂ − 1) / (1 + c q²/q₁²)

in atomic units. ε∞ is the macroscopic tensor. The screening of a semiconductor fades as q², as in the model of
Cappellini and others, Phys. Rev. B 47, 9892 (1993). Here c is fixed by the computed ε at the shortest q₁ ≠ 0.
"""

from dataclasses import dataclass

import numpy as np

from ..crystal.cell import Crystal
from ..crystal.mesh import Mesh, sphere
from ..screening.coulomb import Coulomb
from ..screening.dielectric import dielectric_matrix
from ..screening.file import Screening

# Within so many steps of q = 0, the mean of 1/q² over a cell is taken exactly. Beyond, it is within 0.4 % of the value
# at the cell's centre.
AVERAGED_STEPS = 4.5


@dataclass(frozen=True)
class Attraction:
    """`epsilon_aa` is ε∞, `first_q` is q₁, and `remainder` is the share 1/(1 + c) of ε − 1 that is left there."""

    epsilon_aa: np.ndarray
    first_q: float
    remainder: float

    @classmethod
    def of(cls, screening: Screening) -> "Attraction":
        """From the static screening. With Γ as its only point, ε does not fade."""
        epsilon_aa = screening.optical_limit().tensor[0]
        if len(screening.spheres) == 1:
            return cls(epsilon_aa, 1.0, 1.0)
        q_sa = np.array([sphere_Qc[0] for sphere_Qc in screening.spheres]) @ screening.geometry.crystal.reciprocal
        star = 1 + int(np.linalg.norm(q_sa[1:], axis=1).argmin())
        root_Q = np.sqrt(screening.coulomb(screening.spheres[star]))
        faded = 1 / np.linalg.inv(dielectric_matrix(screening.polarizabilities[star][0], root_Q))[0, 0].real
        q_a = q_sa[star]
        remainder = (faded - 1) / (q_a @ epsilon_aa @ q_a / (q_a @ q_a) - 1)
        return cls(epsilon_aa, float(np.linalg.norm(q_a)), min(float(remainder), 1.0))

    @property
    def mean_epsilon(self) -> float:
        """The constant of an isotropic crystal that binds about as much."""
        return float(np.cbrt(np.linalg.det(self.epsilon_aa)))

    def in_the_limit(self, steps_ba: np.ndarray, q_xa: np.ndarray) -> np.ndarray:
        """W at points of the lattice with the rows `steps_ba`, such that a sum over it converges fastest.

        Such a sum gives the potential of a lattice of holes. W(0) is chosen so that near one of them this is 1/εr, up
        to terms in r²/L³ for a supercell of the width L. That is the method of Gygi and Baldereschi, Phys. Rev. B 34,
        4405 (1986), with the function F(q) = 4π exp(−α q·ε·q)/(q·ε·q):

            W(0) = (1/V) ∫d³q F(q) − Σ_{q≠0} F(q) + 4πα        for a cell of the volume V around each q.
        """
        stretched_ba = steps_ba @ np.linalg.cholesky(self.epsilon_aa)
        # With this α, both the sum and the images that it neglects have converged to eight digits.
        alpha = 0.4 / (stretched_ba**2).sum(axis=1).max()
        squares = ((sphere(stretched_ba, np.zeros(3), 20 / alpha)[1:] @ stretched_ba) ** 2).sum(axis=1)
        integral = 2 * np.pi**1.5 / np.sqrt(alpha) / abs(np.linalg.det(stretched_ba))
        at_zero = 4 * np.pi * (integral - (np.exp(-alpha * squares) / squares).sum() + alpha)
        lengths_x, optical_x = self._lengths_and_constants(q_xa)
        epsilon_x = 1 + (optical_x - 1) * self._fading(lengths_x)
        return np.where(q_xa.any(axis=1), 4 * np.pi / (epsilon_x * lengths_x**2), at_zero)

    def as_in_kernel(self, crystal: Crystal, mesh: Mesh, q_xa: np.ndarray) -> np.ndarray:
        """W at points of the kernel's mesh, by the kernel's rules.

        It averages 1/q² over the cell of each point, and interpolates ε linearly up to q₁.
        """
        coulomb = Coulomb(crystal, mesh)
        lengths_x, optical_x = self._lengths_and_constants(q_xa)
        bare_x = 4 * np.pi / lengths_x**2
        step = 2 * np.pi / np.cbrt(crystal.volume * len(mesh))
        for near in np.flatnonzero(lengths_x < AVERAGED_STEPS * step):
            bare_x[near] = coulomb.averaged(q_xa[near, None] @ np.linalg.inv(crystal.reciprocal))[0]
        linear_x = 1 - (1 - self.remainder) * lengths_x / self.first_q
        epsilon_x = 1 + (optical_x - 1) * np.where(lengths_x < self.first_q, linear_x, self._fading(lengths_x))
        return np.where(q_xa.any(axis=1), bare_x / epsilon_x, coulomb.averaged_head(self.epsilon_aa))

    def _fading(self, lengths_x: np.ndarray) -> np.ndarray:
        return 1 / (1 + (1 / self.remainder - 1) * (lengths_x / self.first_q) ** 2)

    def _lengths_and_constants(self, q_xa: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """|q| and q̂·ε∞·q̂. At q = 0 they are finite, and mean nothing."""
        q_xa = np.where(q_xa.any(axis=1, keepdims=True), q_xa, 1.0)
        squares_x = (q_xa**2).sum(axis=1)
        return np.sqrt(squares_x), ((q_xa @ self.epsilon_aa) * q_xa).sum(axis=1) / squares_x
