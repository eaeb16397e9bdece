"""How far a spectrum and an exciton are from their values on an infinitely fine mesh.

A mesh of k-points is a supercell with periodic borders. An electron and its hole fly apart at the slope of their
transition energy, and the mesh's answer is exact until they meet again across the supercell. What the broadening has
not damped by then comes back with a random phase for each star of k, as noise on the spectrum. Up to a common factor,

    Im ε(ω) = Σ_t w_t S_t L(ω − E_t)        σ²(ω) = C² (g/N) Σ_t w_t S_t² L²(ω − E_t) exp(−2ητ_t/ħ)

A transition t has the energy E_t, the strength S_t and the time of return τ_t, and w_t is its star's share of the N
k-points. L is a Lorentzian of the half width η, and g the size of a general star. The phases are not quite random, for
which the *coherence* C makes up. Noise of the variance σ² has the mean size √(2/π) σ. This is a model and no bound:
docs/dense-meshes.md holds it against measured errors.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import units

# The bins of the table, chosen by judgement. On Si and the h-BN layer, doubling those of the energy moves a stated
# error by under a tenth of itself, and halving those of the time by under a fiftieth. Neither changes a chosen mesh.
ENERGY_BIN_EV = 0.1
RETURN_TIMES_FS = np.geomspace(0.1, 1000, 49)
# A crystal with less than this ε∞, or a layer with less than this polarizability in Å, has a wide gap, and no mesh
# swells its screening much. Both are chosen by judgement.
WEAK_SCREENING = {"bulk": 5.0, "layer": 1.5}


@dataclass(frozen=True)
class TransitionTable:
    """The two sums over transitions, in bins, so that the error follows for any broadening and range.

    `strengths_e` is Σ w S by Kohn-Sham energy, and `squares_et` is C² (g/N) Σ w S² by energy and time of return.
    """

    strengths_e: np.ndarray
    squares_et: np.ndarray

    @classmethod
    def binned(
        cls, energies_ev: np.ndarray, times_fs: np.ndarray, strengths: np.ndarray, squares: np.ndarray
    ) -> "TransitionTable":
        """The table of the transitions whose energies, times of return and parts of the two sums are given."""
        rows = np.rint(energies_ev / ENERGY_BIN_EV).astype(int)
        columns = np.rint(np.interp(np.log(times_fs), np.log(RETURN_TIMES_FS), np.arange(len(RETURN_TIMES_FS))))
        squares_et = np.zeros((rows.max() + 1, len(RETURN_TIMES_FS)))
        np.add.at(squares_et, (rows, columns.astype(int)), squares)
        return cls(np.bincount(rows, strengths), squares_et)

    def spectrum_error(self, broadening_ev: float, highest_ev: float, refinement: float = 1, axes: int = 3) -> float:
        """Σ|Δ Im ε| / Σ Im ε up to a Kohn-Sham energy, on a mesh that is `refinement` times finer along `axes` axes.

        That factor multiplies each time of return, and its power `axes` multiplies N.
        """
        energies_ev = np.arange(len(self.strengths_e)) * ENERGY_BIN_EV
        # The lowest transitions count even where the range ends below them, since their excitons may lie inside it.
        highest_ev = max(highest_ev, energies_ev[self.strengths_e > 0].min(initial=np.inf) + 0.5)
        shown_ev = np.arange(
            0, min(highest_ev, energies_ev[-1] + 10 * broadening_ev), min(ENERGY_BIN_EV, broadening_ev)
        )
        lines = broadening_ev / np.pi / ((shown_ev[:, None] - energies_ev) ** 2 + broadening_ev**2)
        returning_e = self.squares_et @ np.exp(-2 * broadening_ev * refinement * RETURN_TIMES_FS / units.HBAR_EV_FS)
        noise = np.sqrt(2 / np.pi * (lines**2 @ returning_e) / refinement**axes)
        return float(noise.sum() / max((lines @ self.strengths_e).sum(), 1e-300))

    def refinement_for(self, tolerance: float, broadening_ev: float, highest_ev: float, axes: int) -> float:
        """How many times finer the mesh must be along each axis for its error to fall below the tolerance."""
        factors = np.geomspace(1, 100, 95)
        enough = (f for f in factors if self.spectrum_error(broadening_ev, highest_ev, f, axes) <= tolerance)
        return float(next(enough, factors[-1]))


def self_attraction_ev(cell_a: np.ndarray, points: float, screening: float, height_a: float | None) -> float:
    """What binds a pair that stays at one k-point: W averaged over the cell around q = 0 of N `points`, over NΩ.

    The cell counts as a sphere, or for a layer as a disc, of its own size and the radius q₀. Then

        bulk     W = 4π/(ε q²)              gives 2q₀/(π ε)              with q₀³ = 6π²/NΩ
        layer    W = 2π/(q (1 + r₀ q))      gives ln(1 + r₀ q₀)/r₀       with q₀² = 4π/A

    A is the area of the supercell. The layer's W and r₀ = 2πα are those of Cudazzo, Tokatly and Rubio,
    Phys. Rev. B 84, 085406 (2011). `screening` is ε∞ or, for a layer in a cell of `height_a`, its polarizability α
    per area in Å.
    """
    volume_a3 = abs(np.linalg.det(cell_a)) * points
    coulomb_ev_a = units.HARTREE_EV * units.BOHR_ANGSTROM
    if height_a is None:
        return float(coulomb_ev_a * 12 * np.pi / (6 * np.pi**2) ** (2 / 3) / screening / np.cbrt(volume_a3))
    length_a = 2 * np.pi * screening
    return float(coulomb_ev_a * np.log1p(length_a * np.sqrt(4 * np.pi * height_a / volume_a3)) / length_a)


def binding_error_ev(attraction_ev: float, shares_s: np.ndarray, star_sizes_s: np.ndarray) -> float:
    """The error of an exciton's binding energy, from its share in each star: attraction × Σ_k p_k².

    p_k is the exciton's share at one k-point. One that sits on a single point is bound by the mesh alone, and one
    that spreads over many hardly feels it.
    """
    return float(attraction_ev * (shares_s**2 / star_sizes_s).sum() / max(shares_s.sum() ** 2, 1e-300))


def unresolved_binding_ev(binding_ev: float, on_peaks: float) -> float:
    """The error of an exciton that the mesh does not resolve, and that so has a large `peak_share` p.

    A pair that has only one point of each valley to choose from is bound by the mesh alone. On so coarse a mesh ε∞ is
    far too large, and `self_attraction_ev` is then a small part of that binding. So from p = ½ on, the whole binding
    counts as error, and below that (2p)³ of it. This is a judgement, and the caller bounds it by a `WEAK_SCREENING`.
    """
    return max(binding_ev, 0) * min(2 * on_peaks, 1) ** 3


def exciton_radius_a(inverse_mass: float, screening: float, is_layer: bool) -> float:
    """The radius of a model exciton with the reduced mass μ. `screening` is as in `self_attraction_ev`.

    In bulk it is that of a hydrogen atom, ε/μ bohr. In a layer the potential is ln(r)/r₀ at short range, and the
    kinetic energy 1/(μ r²) balances it at r = √(r₀/μ).
    """
    if is_layer:
        return float(np.sqrt(2 * np.pi * screening * inverse_mass * units.BOHR_ANGSTROM))
    return screening * inverse_mass * units.BOHR_ANGSTROM


def model_binding_ev(radius_a: float, screening: float, is_layer: bool) -> float:
    """The binding of that exciton: 1/(2εa) in bulk, and about ln(1 + r₀/a)/r₀ in a layer, for its radius a."""
    length_a = 2 * np.pi * screening
    inverse_a = np.log1p(length_a / radius_a) / length_a if is_layer else 1 / (2 * screening * radius_a)
    return float(units.HARTREE_EV * units.BOHR_ANGSTROM * inverse_a)


def model_binding_error_ev(attraction_ev: float, radius_a: float, volume_a3: float, height_a: float | None) -> float:
    """`binding_error_ev` of an exciton that falls as exp(−r/a), in a supercell of the volume V or the area A.

    Its Fourier transform gives Σ_k p_k² = (33π/2) a³/V ≈ 52 a³/V in bulk, and (16π/5) a²/A ≈ 10 a²/A in a layer. The
    true sum cannot exceed 1, so this x is replaced by x/(1 + x).
    """
    crowding = (10 * radius_a**2 * height_a if height_a else 52 * radius_a**3) / volume_a3
    return attraction_ev * crowding / (1 + crowding)


def screening_of(summary: Mapping[str, Any]) -> float:
    """ε∞, or a layer's polarizability per area in its plane, from the summary of a screening or a kernel."""
    if "polarizability_2d_a" in summary:
        return float(np.linalg.eigvalsh(summary["polarizability_2d_a"])[-1])
    return float(np.trace(summary["epsilon_infinity"]) / 3)
