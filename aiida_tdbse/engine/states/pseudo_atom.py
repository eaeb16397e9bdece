"""The levels of one pseudopotential's atom, and how fast they converge in plane waves.

Not all files list their orbitals, so the atom is solved for each angular momentum l, in atomic units:

    H = −½∇² + V_loc + V_nl + V_H[n] + V_Xα[n + n_core] + V_wall        V_Xα[n] = −(3α/2) (3n/π)^⅓

V_loc and V_nl are the pseudopotential, and n and n_core the valence and core densities that the file gives. Nothing is
made self-consistent. The basis is the spherical waves j_l(qr) that vanish at `HARD_WALL`.

A level's error at a cut-off is about the kinetic energy that its Fourier transform has beyond it: Rappe, Rabe, Kaxiras
and Joannopoulos, Phys. Rev. B 41, 1227 (1990).
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq
from scipy.special import spherical_jn

from ..espresso import upf
from ..units import HARTREE_EV

# The numbers below are judgements. They choose a cut-off where the family recommends none, and decide refusals. The
# figures are for the cut-offs that `balanced` finds for the default family's Li, C, O, F, Mg, Si, Zn and Ga.

# In bohr. A soft wall stands in for the neighbours, and keeps the orbitals away from the hard one that ends the basis.
# Doubling both moves a cut-off by up to 4 Ry.
SOFT_WALL = 5.0
HARD_WALL = 9.0
# The step of the radial grid, in bohr. Doubling it changes no cut-off.
RADIAL_STEP = 0.01
RADII_R = np.arange(RADIAL_STEP, HARD_WALL, RADIAL_STEP)
# The longest wavevector of the basis, in 1/bohr, which is 484 Ry. Doubling it changes no cut-off.
LARGEST_Q = 22.0
# Slater's local exchange, scaled to stand in for correlation too. Doubling it raises a cut-off by up to 12 Ry.
X_ALPHA = 0.75
# A shell this far below the highest one reaches the band edges only through the density, which passes on this share of
# its error. Doubling the depth raises the cut-off of Ga by 6 Ry, and doubling the share those of Li and Ga by 4 Ry.
SEMICORE_DEPTH = 15 / HARTREE_EV
SEMICORE_SHARE = 0.2
# No empty level of a neutral or singly charged atom lies below this. In the default family it finds a ghost in Ir
# alone, and so does half this depth.
GHOST_ENERGY = -18 / HARTREE_EV


@dataclass(frozen=True, eq=False)
class Level:
    """An orbital in atomic units, as amplitudes of normalised spherical waves. Only split levels have a j."""

    l: int
    j: float | None
    energy: float
    electrons: float
    amplitudes_q: np.ndarray

    def error(self, cutoffs: np.ndarray) -> np.ndarray:
        """The kinetic energy Σ_q a_q² q²/2 of the waves beyond each cut-off, where a_q are the amplitudes."""
        momenta_q = _momenta(self.l)
        tails_q = np.cumsum((self.amplitudes_q**2 * momenta_q**2 / 2)[::-1])[::-1]
        # Each wave stands for the momenta that are nearer to it than to its neighbours.
        starts_q = momenta_q - np.pi / (2 * HARD_WALL)
        return np.exp(np.interp(np.sqrt(2 * cutoffs), starts_q, np.log(tails_q + 1e-30)))


class PseudoAtom:
    """The atom of a norm-conserving UPF file, in atomic units. `name` goes into the messages."""

    def __init__(self, text: str, name: str) -> None:
        self._text = text
        self._name = name
        local = upf.read_local(text, name)
        radii, density = upf.read_atomic_density(text, name)
        self._charge = local.charge
        self._potential_r = _screened(local, radii, density)
        orbitals = upf.read_orbitals(text, name)
        is_whole = sum(max(electrons, 0) for _, electrons, _ in orbitals) > local.charge - 1.5
        self._orbitals = [(l, np.interp(RADII_R, radii[: len(u)], u[: len(radii)], right=0)) for l, _, u in orbitals]
        if not is_whole:  # Only a whole list tells which levels are real.
            self._orbitals = []
        self._projectors = upf.read_projectors(text, name, spin_orbit=True)
        self._hamiltonians: dict[tuple[upf.NonLocalPart, int, float | None], np.ndarray] = {}

    @cached_property
    def levels(self) -> list[Level]:
        """The occupied levels and the empty ones that are bound, lowest first."""
        found = [
            (energy, l, j, amplitudes_q)
            for l in range(4)
            for j in self._total_momenta(l)
            if self._ghost(l, j) is None  # one that only a huge cut-off resolves must not ask for that cut-off
            for energy, amplitudes_q in zip(*self._solve(self._projectors, l, j), strict=True)
        ]
        levels = []
        left = self._charge
        for energy, l, j, amplitudes_q in sorted(found, key=lambda level: level[0]):
            electrons = min(left, 4 * l + 2 if j is None else 2 * j + 1)
            if electrons or (energy < 0 and l < 3):  # an empty f shell makes no band edge
                levels.append(Level(l, j, float(energy), electrons, amplitudes_q))
            left -= electrons
        return levels

    def cutoff(self, tolerance: float) -> float:
        """The lowest cut-off at which band edges made of these levels err by about `tolerance`."""
        cutoffs = np.arange(1, LARGEST_Q**2 / 2)
        highest = max(level.energy for level in self.levels if level.electrons)
        errors = [
            level.error(cutoffs) * (SEMICORE_SHARE if level.energy < highest - SEMICORE_DEPTH else 1)
            for level in self.levels
        ]
        return float(cutoffs[min((np.max(errors, axis=0) > tolerance).sum(), len(cutoffs) - 1)])

    @cached_property
    def averaging_error(self) -> float:
        """How far pw.x's average over j moves an occupied level from the weighted mean of the two that it replaces."""
        averaged = upf.read_projectors(self._text, self._name)
        errors = [0.0]
        for l in range(1, 4):
            momenta_j = self._total_momenta(l)
            count = max(sum((x.l, x.j) == (l, j) and x.electrons > 0 for x in self.levels) for j in momenta_j)
            if count and len(momenta_j) == 2:
                energies_jn = [self._solve(self._projectors, l, j)[0] for j in momenta_j]
                mean_n = np.average(energies_jn, axis=0, weights=[l, l + 1])
                errors.append(abs(self._solve(averaged, l, None)[0] - mean_n)[:count].max())
        return float(max(errors))

    def ghost(self, cutoff: float) -> tuple[int, float] | None:
        """The l and energy of a deep level that the real atom lacks, if plane waves up to `cutoff` can make one.

        It is a known fault of separable potentials: Gonze, Stumpf and Scheffler, Phys. Rev. B 44, 8503 (1991).
        """
        for l in range(4):
            for j in self._total_momenta(l):
                if self._ghost(l, j) is None:
                    continue
                energy = self._ghost(l, j, cutoff)
                if energy is not None:
                    return l, energy
        return None

    def _ghost(self, l: int, j: float | None, cutoff: float = np.inf) -> float | None:
        """The energy of the lowest deep level that is none of the orbitals that the file lists."""
        if not self._orbitals:
            return None
        energies_n, amplitudes_nq = self._solve(self._projectors, l, j, cutoff)
        for energy, amplitudes_q in zip(energies_n[energies_n < GHOST_ENERGY], amplitudes_nq, strict=False):
            level_r = amplitudes_q @ _waves_on_grid(l)[: len(amplitudes_q)]
            if not any((RADIAL_STEP * level_r @ u_r) ** 2 > 0.5 for own, u_r in self._orbitals if own == l):
                return float(energy)
        return None

    def _total_momenta(self, l: int) -> list[float | None]:
        return [None] if self._projectors.j_p is None or l == 0 else [l - 0.5, l + 0.5]

    def _solve(
        self, part: upf.NonLocalPart, l: int, j: float | None, cutoff: float = np.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """The energies, and the amplitudes as [level, q]."""
        key = (part, l, j)
        if key not in self._hamiltonians:
            self._hamiltonians[key] = self._hamiltonian(*key)
        waves = (_momenta(l) ** 2 / 2 <= cutoff).sum()
        energies_n, amplitudes_qn = np.linalg.eigh(self._hamiltonians[key][:waves, :waves])
        return energies_n, amplitudes_qn.T

    def _hamiltonian(self, part: upf.NonLocalPart, l: int, j: float | None) -> np.ndarray:
        """H between the spherical waves of one l, with the projectors of `part` that belong to l and j."""
        waves_qr = _waves_on_grid(l)
        hamiltonian_qq = np.diag(_momenta(l) ** 2 / 2) + RADIAL_STEP * (waves_qr * self._potential_r) @ waves_qr.T
        own_p = (part.l_p == l) & (j is None or part.j_p == j)
        if own_p.any():
            overlaps_qp = _waves(l, part.radii_r) @ (part.r_beta_pr[own_p] * part.weights_r).T
            hamiltonian_qq += overlaps_qp @ part.coupling_pp[np.ix_(own_p, own_p)] @ overlaps_qp.T
        return hamiltonian_qq


def _screened(local: upf.LocalPart, radii: np.ndarray, radial_density: np.ndarray) -> np.ndarray:
    """The potential of the ion, the electrons and the soft wall."""
    r = RADII_R
    shell_r = np.interp(r, radii, radial_density, right=0)
    inner_r, outer_r = cumulative_trapezoid([shell_r, shell_r / r], r, initial=0)
    ion_r = np.where(r < local.radii_r[-1], np.interp(r, local.radii_r, local.potential_r), -local.charge / r)
    density_r = shell_r / (4 * np.pi * r**2) + np.interp(r, local.radii_r, local.core_density_r, right=0)
    exchange_correlation_r = -1.5 * X_ALPHA * np.cbrt(3 * np.abs(density_r) / np.pi)
    # The shape is a judgement: the wall starts smoothly, and is 26 Ha high where the basis ends.
    wall_r = 0.1 * np.maximum(r - SOFT_WALL, 0) ** 4
    return ion_r + inner_r / r + outer_r[-1] - outer_r + exchange_correlation_r + wall_r


@cache
def _waves_on_grid(l: int) -> np.ndarray:
    return _waves(l, RADII_R)


@cache
def _momenta(l: int) -> np.ndarray:
    """Those at which j_l(qr) vanishes on the hard wall."""
    x = np.arange(1, LARGEST_Q * HARD_WALL)
    starts = x[:-1][np.diff(np.sign(spherical_jn(l, x))) != 0]
    return np.array([brentq(lambda x: spherical_jn(l, x), start, start + 1) for start in starts]) / HARD_WALL


def _waves(l: int, radii_r: np.ndarray) -> np.ndarray:
    """r j_l(qr), normalised inside the hard wall, as [q, r]."""
    momenta_q = _momenta(l)
    norms_q = np.sqrt(HARD_WALL**3 / 2) * spherical_jn(l + 1, momenta_q * HARD_WALL)
    return radii_r * (radii_r < HARD_WALL) * spherical_jn(l, np.outer(momenta_q, radii_r)) / norms_q[:, None]
