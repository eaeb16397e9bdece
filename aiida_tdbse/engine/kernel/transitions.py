"""The transitions of a window, with the slopes that decide how fine its mesh must be.

A transition from the valence level v to the conduction level c at k has

    the energy E = E_c − E_v,        the strength S = Σ |v_cv|²/E²,        the slope u = ∇_k E = v_cc − v_vv,

where v_mn is the velocity, so that S is the squared dipole. All are in atomic units, with Kohn-Sham energies. The
electron and its hole fly apart at the velocity u. `analysis.mesh_error` turns that into the error of a mesh.
"What the constants were tried on" in docs/dense-meshes.md describes the runs behind the figures below.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from .. import units
from ..analysis.mesh_error import TransitionTable
from ..crystal.cell import reduced_basis
from ..crystal.geometry import Geometry
from ..crystal.symmetry import find_group
from ..model.band_model import BandModel
from ..model.hermitian import to_complex
from ..states.bands import Window, set_labels

# The sum over k turns into noise once a pair has gone this share of the way to its nearest image. It is chosen by
# judgement, and doubling it lowers the stated error of a given mesh by about a third. Si then keeps its chosen mesh and
# states 3.7 % for 4.3 %. The h-BN layer takes 54×54 for 60×60, which moves Im ε by 3.9 %.
RETURN_SHARE = 0.3
# Where a band is flat at a mesh point, its curvature still gives the rest of the cell a slope: Δk over this mass. It is
# chosen by judgement, and doubling it lowers the stated error of a given mesh by 2 to 22 %. The h-BN layer then keeps
# its chosen mesh. Si takes 36³ for 28³, which moves Im ε by 7.8 %.
TYPICAL_MASS = 0.7
# The true error over that of random phases, by the number of periodic axes. It was set on silicon and a MoS₂ layer.
# Against much finer meshes, Si has 1.1 to 2.4 and the h-BN layer 0.4 to 0.8. Doubling it doubles the stated error of a
# given mesh. A chosen mesh measures its own factor, so on these two it keeps its size, its stated error and Im ε.
TYPICAL_COHERENCE = {3: 1.5, 2: 0.5}


@dataclass(frozen=True)
class Transitions:
    """The transitions t across the gap, at the irreducible k-points of a mesh of so many `points`.

    A degenerate set counts as one level with the mean slope of its states, so nothing depends on how they are mixed.
    """

    energies_t: np.ndarray
    strengths_t: np.ndarray  # Σ |r|² over the two sets and the three axes
    velocities_ta: np.ndarray  # the slope of the transition energy
    star_sizes_t: np.ndarray
    points: int
    largest_star: int  # under the crystal's whole symmetry, whichever part of it the run has used

    @classmethod
    def of(cls, geometry: Geometry, window: Window, velocities_by_star: Iterable[np.ndarray]) -> "Transitions":
        """The transitions of a window, from its velocities as [axis, m, n] at each star."""
        parts = []
        for star, velocities_amn in enumerate(velocities_by_star):
            energies_n = window.energies_kn[star, window.at(star)]
            labels_n = set_labels(energies_n)
            sets_sn = (labels_n == np.arange(labels_n[-1] + 1)[:, None]).astype(float)
            means_sn = sets_sn / sets_sn.sum(axis=1, keepdims=True)
            levels_s = means_sn @ energies_n
            slopes_sa = means_sn @ np.einsum("ann->na", velocities_amn).real
            full = labels_n[window.valence_bands - window.at(star).start]
            gaps_t = (levels_s[full:, None] - levels_s[:full]).ravel()
            squares_t = (sets_sn[full:] @ (abs(velocities_amn) ** 2).sum(axis=0) @ sets_sn[:full].T).ravel()
            slopes_ta = (slopes_sa[full:, None] - slopes_sa[:full]).reshape(-1, 3)
            parts.append((gaps_t, squares_t / gaps_t**2, slopes_ta, np.full(len(gaps_t), geometry.stars.sizes[star])))
        energies_t, strengths_t, velocities_ta, star_sizes_t = map(np.concatenate, zip(*parts, strict=True))
        return cls(energies_t, strengths_t, velocities_ta, star_sizes_t, len(geometry.mesh), _largest_star(geometry))

    def table(
        self, cell: np.ndarray, size: np.ndarray, periodic: np.ndarray, coherence: float | None = None
    ) -> TransitionTable:
        """The table that the transitions would give on a mesh of this size.

        A pair heads for its images at the lattice vectors L of the supercell, and returns after the time

            τ = `RETURN_SHARE` / √(max_L (u·L/L²)² + (2π/(μ L_min²))²)        with μ = `TYPICAL_MASS`.

        `coherence` multiplies the error that random phases would give. Without it, `TYPICAL_COHERENCE` is taken. It is
        larger in bulk, where many pairs fly side by side along a direction of high symmetry and come back in phase.
        """
        coherence = coherence or TYPICAL_COHERENCE[int(periodic.sum())]
        steps = np.array([step for step in product(*(range(-1, 2) if p else [0] for p in periodic)) if any(step)])
        images_la = steps[:, periodic] @ reduced_basis((cell * size[:, None])[periodic])
        squares_l = (images_la**2).sum(axis=1)
        rates_t = np.hypot(
            (self.velocities_ta @ images_la.T / squares_l).max(axis=1), 2 * np.pi / TYPICAL_MASS / squares_l.min()
        )
        shares_t = self.star_sizes_t / self.points
        return TransitionTable.binned(
            self.energies_t * units.HARTREE_EV,
            RETURN_SHARE / rates_t * units.TIME_FS,
            shares_t * self.strengths_t,
            shares_t * (coherence * self.strengths_t) ** 2 * self.largest_star / size.prod(),
        )

    def absorption(self, energies_ev: np.ndarray, broadening_ev: float) -> np.ndarray:
        """Im ε of independent particles up to a factor: the mean over k of Σ S / ((E − ω)² + η²), at each energy ω."""
        weights_t = self.strengths_t * self.star_sizes_t / self.points
        own_ev = self.energies_t * units.HARTREE_EV
        return np.array([weights_t @ (1 / ((own_ev - energy_ev) ** 2 + broadening_ev**2)) for energy_ev in energies_ev])

    def inverse_mass(self, axes: int) -> float:
        """The inverse reduced mass 1/μ of the pair at the direct gap, in a crystal with so many periodic axes.

        In the k·p model of two bands, 1/μ = 4 |v_cv|²/E = 4 E |r_cv|² along each axis, and the mean over the axes is
        taken. The strongest transition within 0.2 eV of the gap stands in, since the lowest may be dark. That range
        and the limits of 0.02 and 0.67 electron masses on μ are chosen by judgement.
        """
        lowest = self.energies_t.argmin()
        near_t = self.energies_t < self.energies_t[lowest] + 0.2 / units.HARTREE_EV
        return float(np.clip(4 * (self.strengths_t * self.energies_t)[near_t].max() / axes, 1.5, 50))


def _largest_star(geometry: Geometry) -> int:
    group = geometry.mesh.invariant_subgroup(find_group(geometry.crystal))
    whole = geometry if len(group) == len(geometry.group) else replace(geometry, group=group)
    return int(whole.stars.sizes.max())


def model_transitions(model: BandModel) -> Transitions:
    """The transitions of a band model."""
    layout = model.layout
    blocks = (
        to_complex(model.velocities[layout.offsets[point] : layout.offsets[point + 1]].T.reshape(3, count, count))
        for point, count in zip(model.geometry.stars.irreducible, layout.star_counts, strict=True)
    )
    return Transitions.of(model.geometry, model.window, blocks)
