"""The radial grid of an atom inside a hard wall, and the operators on it, in atomic units.

An orbital is u(r) Y_lm / r, and is stored as x = u √Δr, so that plain products are integrals. The kinetic energy is

    T = ½ ∫ K (r² R′² + l(l+1) R²) dr        R = u/r

by finite volumes, which makes it tridiagonal. K is 1 without relativity. With it, K = 1/(1 − V/2c²) for the potential
V, as in van Lenthe, Baerends and Snijders, J. Chem. Phys. 99, 4597 (1993).
"""

from math import factorial

import numpy as np

from ... import units

# The number of cells, and the radius in bohr, times the nuclear charge, beyond which they grow in proportion to r.
CELLS = 1200
INNER_RADIUS = 0.1


class RadialGrid:
    """The centres `radii_r` and the widths `widths_r` of cells that reach from the nucleus to the `wall`."""

    def __init__(self, nuclear_charge: int, wall: float) -> None:
        scale = INNER_RADIUS / nuclear_charge
        both = scale * np.expm1(np.linspace(0, np.log1p(wall / scale), 2 * CELLS + 2))
        # The last centre lies on the wall, where an orbital vanishes.
        self.radii_r, self._faces_r, self._steps_r = both[1:-1:2], both[2::2], np.diff(both[1::2])
        self.widths_r = np.diff(both[::2])

    def hamiltonian(self, l: int, potential_r: np.ndarray, relativistic: bool) -> tuple[np.ndarray, np.ndarray]:
        """T + V as its diagonal and the one beside it."""
        r = self.radii_r
        factor_r = 1 / (1 - potential_r / (2 * units.LIGHT_SPEED**2)) if relativistic else np.ones_like(r)
        links_r = np.interp(self._faces_r, r, factor_r) * self._faces_r**2 / (2 * self._steps_r)
        volumes_r = r**2 * self.widths_r
        diagonal_r = (links_r + np.r_[0, links_r[:-1]]) / volumes_r + factor_r * l * (l + 1) / (2 * r**2) + potential_r
        return diagonal_r, -links_r[:-1] / np.sqrt(volumes_r[1:] * volumes_r[:-1])

    def density(self, charges_r: np.ndarray) -> np.ndarray:
        """Electrons per volume, from those in each cell."""
        return charges_r / (4 * np.pi * self.radii_r**2 * self.widths_r)

    def coulomb(self, charges_r: np.ndarray, order: int = 0) -> np.ndarray:
        """Σ_r′ q(r′) r_<^L / r_>^(L+1) for the multipole L, along the last axis of the charges q."""
        r = self.radii_r
        inside_r = np.cumsum(charges_r * r**order, axis=-1) / r ** (order + 1)
        outside_r = np.cumsum((charges_r / r ** (order + 1))[..., ::-1], axis=-1)[..., ::-1] * r**order
        return inside_r + outside_r - charges_r / r

    def exchange(self, l: int, orbitals_ir: np.ndarray, shells: list[tuple[int, int, np.ndarray]]) -> np.ndarray:
        """Fock's exchange between orbitals of one l, with `shells` given as l′, their f electrons and their orbital.

        ⟨i|Σ_x|j⟩ = −Σ_shells (f/2) Σ_L (l L l′; 0 0 0)² ∫∫ u_i u′(r) (r_<^L / r_>^(L+1)) u′ u_j(r′) dr dr′
        """
        total_ii = np.zeros((len(orbitals_ir), len(orbitals_ir)))
        for other, electrons, orbital_r in shells:
            pairs_ir = orbitals_ir * orbital_r
            for order in range(abs(l - other), l + other + 1, 2):
                total_ii -= electrons / 2 * _squared_3j(l, order, other) * pairs_ir @ self.coulomb(pairs_ir, order).T
        return total_ii


def _squared_3j(*momenta: int) -> float:
    """Wigner's (l₁ l₂ l₃; 0 0 0)², for an even sum of the three."""
    half = sum(momenta) // 2
    ratios = [factorial(2 * (half - l)) / factorial(half - l) ** 2 for l in momenta]
    return float(np.prod(ratios)) * factorial(half) ** 2 / factorial(2 * half + 1)
