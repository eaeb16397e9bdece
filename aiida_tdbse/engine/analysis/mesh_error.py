"""How far a spectrum and an exciton are from their values on an infinitely fine mesh.

A mesh of k-points is a supercell with periodic borders. An electron and its hole fly apart at the slope of their
transition energy, and the mesh's answer is exact until they meet again across the supercell. What the broadening has
not damped by then comes back with a random phase for each star of k, as noise on the spectrum.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import units

ENERGY_BIN_EV = 0.1
RETURN_TIMES_FS = np.geomspace(0.1, 1000, 49)


@dataclass(frozen=True)
class TransitionTable:
    """The strength of the window's transitions by Kohn-Sham energy, and its square by energy and time of return.

    Both are means over the mesh. The squares are multiplied by the share of the mesh that is in a general star.
    """

    strengths_e: np.ndarray
    squares_et: np.ndarray

    @classmethod
    def binned(
        cls, energies_ev: np.ndarray, times_fs: np.ndarray, strengths: np.ndarray, squares: np.ndarray
    ) -> "TransitionTable":
        """From one entry for each transition."""
        rows = np.rint(energies_ev / ENERGY_BIN_EV).astype(int)
        columns = np.rint(np.interp(np.log(times_fs), np.log(RETURN_TIMES_FS), np.arange(len(RETURN_TIMES_FS))))
        squares_et = np.zeros((rows.max() + 1, len(RETURN_TIMES_FS)))
        np.add.at(squares_et, (rows, columns.astype(int)), squares)
        return cls(np.bincount(rows, strengths), squares_et)

    def spectrum_error(self, broadening_ev: float, highest_ev: float, refinement: float = 1, axes: int = 3) -> float:
        """Σ|Δ Im ε| / Σ Im ε up to a Kohn-Sham energy, on a mesh that is `refinement` times finer along `axes` axes."""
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


def self_attraction_ev(cell_a: np.ndarray, size: tuple[int, ...], screening: float, height_a: float | None) -> float:
    """W averaged over the mesh's cell around q = 0, over NΩ: what binds a pair that stays at one k-point.

    `screening` is ε∞ or, for a layer in a cell of `height_a`, its polarizability per area in Å.
    """
    volume_a3, coulomb_ev_a = abs(np.linalg.det(cell_a)) * np.prod(size), units.HARTREE_EV * units.BOHR_ANGSTROM
    if height_a is None:
        return float(coulomb_ev_a * 12 * np.pi / (6 * np.pi**2) ** (2 / 3) / screening / np.cbrt(volume_a3))
    length_a = 2 * np.pi * screening
    return float(coulomb_ev_a * np.log1p(length_a * np.sqrt(4 * np.pi * height_a / volume_a3)) / length_a)


def binding_error_ev(attraction_ev: float, shares_s: np.ndarray, star_sizes_s: np.ndarray) -> float:
    """From an exciton's share in each star. One that sits on single k-points is bound by the mesh alone."""
    return float(attraction_ev * (shares_s**2 / star_sizes_s).sum() / max(shares_s.sum() ** 2, 1e-300))


def exciton_radius_a(inverse_mass: float, screening: float, is_layer: bool) -> float:
    """That of a hydrogen atom or, in a layer, of a pair in a logarithmic potential. `screening` is as above."""
    if is_layer:
        return float(np.sqrt(2 * np.pi * screening * inverse_mass * units.BOHR_ANGSTROM))
    return screening * inverse_mass * units.BOHR_ANGSTROM


def model_binding_error_ev(attraction_ev: float, radius_a: float, volume_a3: float, height_a: float | None) -> float:
    """`binding_error_ev` of an exciton that falls as exp(−r/radius), in a supercell of this volume."""
    crowding = (10 * radius_a**2 * height_a if height_a else 52 * radius_a**3) / volume_a3
    return attraction_ev * crowding / (1 + crowding)


def screening_of(summary: Mapping[str, Any]) -> float:
    """ε∞, or a layer's polarizability per area in its plane, from the summary of a screening or a kernel."""
    if "polarizability_2d_a" in summary:
        return float(np.linalg.eigvalsh(summary["polarizability_2d_a"])[-1])
    return float(np.trace(summary["epsilon_infinity"]) / 3)
