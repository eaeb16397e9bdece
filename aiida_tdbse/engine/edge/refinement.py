"""The spectrum and the lowest excitons of a valley, on a fine patch and on the kernel's mesh.

A patch has only the long range of the attraction. So each result is found twice: on a fine patch, and on the patch of
the kernel's own points. The second tells what the whole BSE on that mesh has and a patch lacks. See "The band edge" in
docs/dense-meshes.md, which also says how little a finer patch changes.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..crystal.cell import reduced_basis
from ..crystal.geometry import Geometry, spanning_directions
from ..model.band_model import BandModel
from ..runtime.checkpoints import Arrays
from ..runtime.tasks import Job
from ..states.bands import DEGENERACY, set_labels
from .energies import CorrectedValley
from .patch import Patch
from .valley import States, Valley

# For an exciton of the radius a, the patch reaches to k = `EXTENT`/a, and its supercell is `WIDTH` × a wide. Each costs
# the hydrogen atom about 1 % of its binding.
EXTENT = 6.0
WIDTH = 12.0
# On all sides of that patch, the gap must have risen by this many bindings. With its ball, it has at most so many
# points, which is three times what `EXTENT` and `WIDTH` give along a heavy axis. Both are a judgement.
LEAST_WALL = 3.0
MOST_LEVEL_POINTS = 200_000
# Enough steps for the lowest pole of such a patch, whose energies span `EXTENT`² bindings.
LEVEL_STEPS = 40
# The most points of the spectrum's patch, and of the ball around it. They are a judgement of cost.
SPECTRUM_POINTS = 15_000
BALL_POINTS = 45_000
# The poles that have this share of the largest weight in a 1s state count as that state. There are several where the
# attraction splits its level, or where it lies in the continuum of a lower one.
STRONG_SHARE = 0.3


@dataclass(frozen=True)
class Shift:
    """A 1s exciton on the patch of the mesh and on the fine one, and the ratio of its |ψ(0)|² on the two."""

    on_mesh: float
    in_the_limit: float
    contact_ratio: float


class Edge:
    """The patches of a valley, with the quasiparticle energies of `model`. `refinement` makes them finer and wider."""

    def __init__(self, valley: Valley, model: BandModel, refinement: float, job: Job) -> None:
        self.valley, self.model, self.refinement, self.job = valley, model, refinement, job
        geometry = model.geometry
        self.little = Geometry(geometry.crystal, geometry.mesh, geometry.group.subgroup(valley.operations_g))
        self.directions = spanning_directions(self.little)
        self.mesh_steps_ba = reduced_basis(geometry.crystal.reciprocal / np.array(geometry.mesh.size)[:, None])
        self._by_band = CorrectedValley.of(valley, model)
        self._by_state = self._by_band.by_state()
        # The quasiparticle gap at the centre.
        self.gap = float(self._by_state.transitions_kcv(self._by_state.at_centre).min())

    def _patches(self, finer: float, radius: float, reach: float) -> tuple[Patch, Patch]:
        """The patch on the kernel's mesh, and the one that is so many times finer along each axis."""
        return (
            Patch(self._by_band, self.little, self.mesh_steps_ba, radius, reach),
            Patch(self._by_state, self.little, self.mesh_steps_ba / finer, radius, reach),
        )

    def _attract(self, on_mesh: Patch, fine: Patch) -> None:
        geometry, attraction = self.model.geometry, self.valley.attraction
        on_mesh.attract(partial(attraction.as_in_kernel, geometry.crystal, geometry.mesh))
        fine.attract(partial(attraction.in_the_limit, fine.steps_ba))

    @cached_property
    def spectrum_finer(self) -> float:
        """How many times finer than the mesh the spectrum's patch is, along each axis."""
        stars, energies_sn = self.valley.stars, self.model.window.energies_kn
        gaps_s = np.diff(energies_sn[stars])[:, self.valley.valence_bands - 1]
        sizes_s = self.model.geometry.stars.sizes[stars]
        points = sizes_s[gaps_s < gaps_s[0] + self.valley.reach].sum() / sizes_s[0]
        share = max(points / SPECTRUM_POINTS, sizes_s.sum() / sizes_s[0] / BALL_POINTS)
        return self.refinement * max(float(share ** (-1 / 3)), 1)

    @cached_property
    def reach(self) -> float:
        """How far above the direct gap the valley holds all transitions, in quasiparticle energies."""
        ks_sn, qp_sn = (each[self.valley.stars] for each in (self.model.window.energies_kn, self.model.energies_kn))
        ks_s, qp_s = (np.diff(each)[:, self.valley.valence_bands - 1] for each in (ks_sn, qp_sn))
        return float(self.valley.reach * ((ks_s - ks_s[0]) @ (qp_s - qp_s[0])) / ((ks_s - ks_s[0]) ** 2).sum())

    def spectra(self, is_attracted: bool, resolution: float) -> list[list[Arrays]]:
        """For the mesh's patch and then the fine one, the poles of one valley's response along each of `directions`.

        A pole of the energy E has the strengths 2E (s/N) Re ⟨r|λ⟩⟨λ|r·d⟩ as a vector, for s electrons in a state and N
        points in the whole zone.
        """
        self.job.announce("the absorption edge on a fine patch")
        patches = self._patches(self.spectrum_finer, self.valley.radius, self.valley.reach)
        if is_attracted:
            self._attract(*patches)
        # The poles of n steps are at most (π/2) reach/n apart, and a line smooths them over its half width.
        steps = int(1.5 * self.reach / resolution) + 10
        found: list[list[Arrays]] = [[], []]
        for done, direction in enumerate(self.directions):
            for parts, patch in zip(found, patches, strict=True):
                start_kcv = np.tensordot(direction, patch.dipoles_akcv, axes=1)
                poles = patch.poles(start_kcv, patch.dipoles_akcv, steps, self.job.threads)
                share = patch.cell_volume * self.model.geometry.crystal.volume / (2 * np.pi) ** 3
                weights_e = 2 * poles.energies_e * self.model.electrons_per_state * share * poles.start_e
                parts.append({"energies": poles.energies_e, "strengths": weights_e[:, None] * poles.probes_ep.real})
            self.job.report(done + 1, len(self.directions))
        return found

    def _around(self, distance: float) -> States:
        """The states at one distance from the centre, along the axes and the diagonals."""
        directions_xa = np.r_[np.eye(3), np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)]
        return self._by_state.valley.solve(distance * np.r_[directions_xa, -directions_xa])

    @cached_property
    def exciton_radius(self) -> float:
        """The radius a of a hydrogen-like exciton.

        If the pairs at the gap have risen by E at the distance k, their mass is k²/2E and a = 2εE/k². It is taken at
        k a = 1, since the bands are no parabolas. E is the mean over light and heavy holes, as in Baldereschi and
        Lipari, Phys. Rev. B 3, 439 (1971).
        """
        at_gap_cv = self._by_state.transitions_kcv(self._by_state.at_centre)[0] < self.gap + DEGENERACY
        for distance in self.valley.radius * np.geomspace(0.002, 1, 28):
            rise = self._by_state.transitions_kcv(self._around(distance))[:, at_gap_cv].mean() - self.gap
            radius = 2 * self.valley.attraction.mean_epsilon * rise / distance**2
            if radius * distance >= 1:
                break
        return max(radius, 1 / self.valley.radius)

    @cached_property
    def _level_patches(self) -> tuple[Patch, ...]:
        """They end at the mean gap at k = `EXTENT`/a. Along a heavy axis that may be up to twice as far out.

        The lowest gap may lie beside the centre, or on a ring around it. They then grow until they enclose it, and
        there are none if that takes too many points.
        """
        valley, scale = self.valley, self.refinement**0.5
        finer = scale * max(WIDTH * self.exciton_radius / np.cbrt(self.model.geometry.supercell_volume), 1)
        for distance in np.minimum(scale * EXTENT / self.exciton_radius * np.geomspace(1, 3, 7), valley.radius):
            rises_x = self._around(distance).transitions_kcv[:, 0, -1] - self._by_state.at_centre.transitions_kcv.min()
            if rises_x.min() > LEAST_WALL * self.binding_scale:
                break
        else:
            return ()
        reach = rises_x.mean()
        radius = min(1.1 * distance * np.sqrt(reach / max(rises_x.min(), reach / 4)), valley.radius)
        points = 4 / 3 * np.pi * (radius * finer) ** 3 / abs(np.linalg.det(self.mesh_steps_ba))
        if points > MOST_LEVEL_POINTS * self.refinement**3:
            return ()
        patches = self._patches(finer, radius, min(reach, valley.reach))
        self._attract(*patches)
        return patches

    @property
    def resolves_levels(self) -> bool:
        """Whether a patch can hold the lowest exciton."""
        return bool(self._level_patches)

    @property
    def binding_scale(self) -> float:
        """The binding 1/(2εa) of the hydrogen-like exciton."""
        return 1 / (2 * self.valley.attraction.mean_epsilon * self.exciton_radius)

    @property
    def lowest_transition(self) -> float:
        """The smallest direct gap on the fine patch, which may lie between the points of the mesh."""
        return float(self._level_patches[1].energies_kcv.min())

    def sets_at_centre(self) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the degenerate sets of the valley's valence bands, and those of its conduction bands."""
        valley = self.valley
        labels_n = set_labels(self.model.window.energies_kn[valley.stars[0]])
        return labels_n[valley.start : valley.valence_bands], labels_n[valley.valence_bands : valley.stop]

    def shift(self, valence: np.ndarray, conduction: np.ndarray) -> Shift | None:
        """The 1s exciton of these bands of the valley, unless they are beyond its reach.

        The recursion starts from the 1s state 1/(1 + (ka)²)² of a mixture of their pairs, in which (ka)² is the rise of
        the lowest transition over the binding. So it also finds an exciton that lies in the continuum of another.
        """
        self.job.announce("the lowest excitons on a fine patch")
        mixture_cv = np.exp(2j * np.pi * np.random.default_rng(0).random((conduction.sum(), valence.sum())))
        energies, contacts = [], []
        chosen_n = np.r_[valence, conduction]
        reordered_n = chosen_n[np.argsort(self._by_band.centre_n, kind="stable")]
        for patch, bands_n in zip(self._level_patches, (chosen_n, reordered_n), strict=True):
            holes_v, electrons_c = np.split(bands_n, [len(valence)])
            if not patch.allowed_kcv[0][np.ix_(electrons_c, holes_v)].all():
                return None
            pairs_kcv = patch.pairs_like(electrons_c, holes_v, mixture_cv)
            rises_k = patch.energies_kcv[:, 0, -1] - patch.energies_kcv[:, 0, -1].min()
            start_kcv = pairs_kcv / (1 + rises_k / self.binding_scale)[:, None, None] ** 2
            poles = patch.poles(start_kcv, pairs_kcv[None], round(LEVEL_STEPS * self.refinement), self.job.threads)
            weights_e = poles.start_e**2 * (poles.start_e**2 > STRONG_SHARE * (poles.start_e**2).max())
            energies.append(weights_e @ poles.energies_e / weights_e.sum())
            amplitude = (poles.start_e * poles.probes_ep[:, 0])[weights_e > 0].sum()
            contacts.append(patch.cell_volume * abs(amplitude) ** 2 / weights_e.sum())
        return Shift(energies[0], energies[1], contacts[1] / contacts[0])
