"""The separable part of norm-conserving pseudopotentials, and the velocity operator that it enters.

    V_nl = Σ_atoms Σ_ii′ |β_i⟩ D_ii′ ⟨β_i′|

is the form of Kleinman and Bylander, Phys. Rev. Lett. 48, 1425 (1982). A projector i = (p, m) is the radial function
β_p(r) of angular momentum l times the real harmonic Y_lm, and D couples those of equal l. With spin-orbit coupling each
projector acts on one j = l ± ½, as in Dal Corso and Mosca Conte, Phys. Rev. B 71, 115106 (2005).

At q = k+G, a projector of an atom at the origin is f_p(q²) R_lm(q)/√Ω, with

    f_p = 4π ∫ r² β_p(r) j_l(qr) / q^l dr        R_lm = |q|^l Y_lm(q)

j_l is a spherical Bessel function, and Ω the cell's volume. A factor (−i)^l cancels in V_nl and is left out. R_lm is a
polynomial and f_p is smooth, so the gradient is analytic and q = 0 is no special case.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import DTypeLike
from scipy.special import spherical_jn

from ..crystal.cell import Crystal
from ..crystal.spin import PAULI
from ..espresso.upf import NonLocalPart
from .bloch import BlochStates

# Tables end at a multiple of this |q|, so that one serves all k-points. A longer table gets more terms, so this affects
# only the speed.
TABLE_STEP = 4.0


@dataclass(frozen=True, eq=False)
class Projectors(NonLocalPart):
    """The projectors of one species, with their Fourier transforms."""

    _tables: dict[float, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    def coupling(self, spins: int) -> np.ndarray:
        """D between the projectors (spin, p, m), for states of one or two components."""
        ends = np.cumsum(2 * self.l_p + 1)
        places = [slice(end - 2 * l - 1, end) for l, end in zip(self.l_p, ends, strict=True)]
        coupling = np.zeros((spins, ends[-1], spins, ends[-1]), dtype=float if self.j_p is None else complex)
        for p, other in zip(*np.nonzero(self.l_p[:, None] == self.l_p), strict=True):
            l = int(self.l_p[p])
            block = coupling[:, places[p], :, places[other]]
            if self.j_p is None:
                block += self.coupling_pp[p, other] * np.eye(spins * (2 * l + 1)).reshape(block.shape)
            elif self.j_p[p] == self.j_p[other]:
                block += self.coupling_pp[p, other] * _j_projector(l, float(self.j_p[p]))
        return coupling.reshape(spins * ends[-1], -1)

    def form_factors(self, q2_G: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """f = 4π ∫ r² β(r) j_l(qr) / q^l dr and df/d(q²), each as [projector, G]."""
        q_max = TABLE_STEP * (math.sqrt(q2_G.max()) // TABLE_STEP + 1)
        if q_max not in self._tables:  # threads that race here store equal tables
            self._tables[q_max] = self._tabulate(q_max)
        table_dpt = self._tables[q_max]
        basis_Gt = chebyshev.chebvander(2 * q2_G.astype(float) / q_max**2 - 1, table_dpt.shape[2] - 1)
        value_pG, slope_pG = (table_dpt @ basis_Gt.T).astype(q2_G.dtype)
        return value_pG, slope_pG

    def _tabulate(self, q_max: float) -> np.ndarray:
        """Chebyshev series of f and of its slope, in q² from 0 to q_max²."""
        # f is band-limited by the projectors' range: the series falls faster than exponentially past q_max r_max / 2.
        terms = int(0.6 * q_max * self.radii_r[-1]) + 16
        nodes_q = chebyshev.chebpts1(terms)
        x_rq = np.outer(self.radii_r, q_max * np.sqrt((nodes_q + 1) / 2))
        table_dpq = np.empty((2, len(self.l_p), terms))
        for l in set(self.l_p.tolist()):
            integrand_pr = 4 * np.pi * self.r_beta_pr[self.l_p == l] * self.weights_r * self.radii_r ** (l + 1)
            table_dpq[0, self.l_p == l] = integrand_pr @ reduced_bessel(l, x_rq)
            table_dpq[1, self.l_p == l] = -0.5 * (integrand_pr * self.radii_r**2) @ reduced_bessel(l + 1, x_rq)
        table_dpt = table_dpq @ chebyshev.chebvander(nodes_q, terms - 1) * (2 / terms)
        table_dpt[..., 0] /= 2
        return table_dpt


def velocity_matrix(crystal: Crystal, projectors: Mapping[str, Projectors], states: BlochStates) -> np.ndarray:
    """The velocities ⟨m|v|n⟩ as [Cartesian axis, m, n], in atomic units.

    V_nl does not commute with the position, so the velocity is more than the momentum p = k+G:

        v = i[H, r] = p + ∂V_nl/∂k        ∂V_nl/∂k = Σ |∂β/∂k⟩ D ⟨β| + its Hermitian conjugate
    """
    q_cG = ((states.k + states.miller_Gc) @ crystal.reciprocal).T
    bra_mG = states.coefficients_nG.conj()
    count, precision, real = len(bra_mG), bra_mG.dtype, bra_mG.real.dtype
    momenta_cG = np.tile(q_cG, states.spins).astype(real)
    velocity_cmn = np.array([(bra_mG * p_G) @ states.coefficients_nG.T for p_G in momenta_cG], dtype=complex)
    bra_Gm = np.ascontiguousarray(bra_mG.reshape(-1, len(states.miller_Gc)).T)

    for species, radial in projectors.items():
        if not len(radial.l_p):
            continue
        beta_diG = plane_wave_projectors(radial, q_cG.astype(real))
        coupling_ii = radial.coupling(states.spins)
        for position_c in crystal.positions[np.array(crystal.species) == species]:
            # exp(ik·τ) cancels between bra and ket, so it is neither applied nor differentiated.
            phase_G = structure_phases(-position_c, states.miller_Gc, precision)
            # The projectors are real, so the real and imaginary parts of the states go through one real product.
            overlap_xm = (beta_diG.reshape(-1, len(phase_G)) @ (bra_Gm * phase_G[:, None]).view(real)).view(precision)
            overlap_dmi = overlap_xm.reshape(4, beta_diG.shape[1], -1).transpose(0, 2, 1).reshape(4, count, -1)
            half_cmn = overlap_dmi[1:] @ (coupling_ii @ overlap_dmi[0].conj().T / crystal.volume)
            velocity_cmn += half_cmn + half_cmn.conj().transpose(0, 2, 1)
    return (velocity_cmn + velocity_cmn.conj().transpose(0, 2, 1)) / 2


def structure_phases(position_c: np.ndarray, miller_Gc: np.ndarray, precision: DTypeLike) -> np.ndarray:
    """exp(2πi G·τ) for an atom at τ, as a product of one short table for each axis."""
    low = miller_Gc.min()
    tables_cg = np.exp(2j * np.pi * np.outer(position_c, np.arange(low, miller_Gc.max() + 1))).astype(precision)
    first, second, third = (
        table_g.take(miller_G - low) for table_g, miller_G in zip(tables_cg, miller_Gc.T, strict=True)
    )
    return first * second * third


def plane_wave_projectors(radial: Projectors, q_cG: np.ndarray) -> np.ndarray:
    """The projectors i = (p, m) of an atom at the origin, times √Ω, as [value and gradient, i, G]."""
    value_pG, slope_pG = radial.form_factors((q_cG**2).sum(axis=0))
    harmonics = solid_harmonics(int(radial.l_p.max()), q_cG)
    blocks = [
        _product(np.vstack([value_G, 2 * slope_G * q_cG])[:, None], harmonics[l])
        for l, value_G, slope_G in zip(radial.l_p, value_pG, slope_pG, strict=True)
    ]
    return np.concatenate(blocks, axis=1)


def projector_values(radial: Projectors, q_cG: np.ndarray) -> np.ndarray:
    """The same without their gradients, as [i, G]."""
    value_pG = radial.form_factors((q_cG**2).sum(axis=0))[0]
    harmonics = solid_harmonics(int(radial.l_p.max()), q_cG)
    return np.concatenate([value_G * harmonics[l][0] for l, value_G in zip(radial.l_p, value_pG, strict=True)])


@cache
def _j_projector(l: int, j: float) -> np.ndarray:
    """The projector onto the total angular momentum j = l ± ½, as [spin, m, spin, m] in the real harmonics.

    L·σ is l for j = l + ½, and −(l + 1) for j = l − ½. So the two projectors are (l + 1 + L·σ)/(2l + 1) and (l −
    L·σ)/(2l + 1).
    """
    q_cG = np.random.default_rng(0).standard_normal((3, 8 * l + 8))
    value_mG, *gradient = solid_harmonics(l, q_cG)[l]
    # L = −i q × ∇ takes each harmonic to a combination of the others.
    turned_cmG = -1j * np.cross(q_cG[:, None], np.array(gradient), axis=0)
    momentum_cmm = np.linalg.pinv(value_mG.T) @ turned_cmG.transpose(0, 2, 1)
    l_dot_sigma = np.einsum("cst,cmn->smtn", PAULI, momentum_cmm)
    identity = np.eye(4 * l + 2).reshape(2, -1, 2, 2 * l + 1)
    return ((l + 1) * identity + l_dot_sigma if j > l else l * identity - l_dot_sigma) / (2 * l + 1)


def solid_harmonics(l_max: int, q_cG: np.ndarray) -> list[np.ndarray]:
    """For each l, the real |q|^l Y_lm(q) as [value and gradient, m, G]."""
    one, zero = np.ones_like(q_cG[0]), np.zeros_like(q_cG[0])
    x_plus_iy = np.stack([q_cG[0] + 1j * q_cG[1], one, 1j * one, zero])
    z = np.stack([q_cG[2], zero, zero, one])
    q2 = np.vstack([(q_cG**2).sum(axis=0), 2 * q_cG])

    # The recurrences are those of the complex harmonics with m ≥ 0, in Racah's normalisation.
    racah = {(0, 0): np.stack([one, zero, zero, zero])}
    for l in range(1, l_max + 1):
        racah[l, l] = math.sqrt(1 - 0.5 / l) * _product(x_plus_iy, racah[l - 1, l - 1])
        for m in range(l):
            term = (2 * l - 1) * _product(z, racah[l - 1, m])
            if m < l - 1:
                term = term - math.sqrt((l - 1) ** 2 - m**2) * _product(q2, racah[l - 2, m])
            racah[l, m] = term / math.sqrt(l**2 - m**2)

    harmonics = []
    for l in range(l_max + 1):
        pairs = [math.sqrt(2) * part(racah[l, m]) for m in range(1, l + 1) for part in (np.real, np.imag)]
        harmonics.append(math.sqrt((2 * l + 1) / (4 * np.pi)) * np.stack([racah[l, 0].real, *pairs], axis=1))
    return harmonics


def _product(a_d: np.ndarray, b_d: np.ndarray) -> np.ndarray:
    """The product of two functions that are stored as [value and gradient, ...]."""
    product_d = a_d[0] * b_d
    product_d[1:] += a_d[1:] * b_d[0]
    return product_d


def reduced_bessel(l: int, x: np.ndarray) -> np.ndarray:
    """j_l(x) / x^l, which is finite at zero."""
    x = np.maximum(x, 1e-8)
    return spherical_jn(l, x) / x**l
