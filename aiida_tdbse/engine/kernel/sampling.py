"""Chooses the kernel's mesh from the slopes of the bands, the broadening and the size of the exciton.

The mesh has to meet two conditions: the error of Im ε must be below the tolerance, and the supercell must hold the
lowest exciton. The model of `analysis.mesh_error` says how the first falls with the mesh, but not how large it is. That
factor, the *coherence*, is measured from the spectra of independent particles on a ladder of cheap meshes. See
"Choosing the mesh" in docs/dense-meshes.md.
"""

import math
from itertools import count, pairwise

import numpy as np

from .. import units
from ..analysis.mesh_error import exciton_radius_a, screening_of, self_attraction_ev
from ..crystal.geometry import Geometry
from ..crystal.mesh import Mesh
from ..crystal.mesh_sizes import mesh_counts, rounded_size, size_within
from ..parameters.stages import KernelParameters
from ..screening.file import Screening
from ..screening.refinement import corrected_at_gamma
from ..states.bands import Window
from ..states.interpolation.interpolated import Interpolator
from ..states.wavefunctions import Wavefunctions
from .forms import most_points
from .transitions import Transitions

# The supercell of the ladder's first mesh, chosen by judgement. Doubling it takes Si from 28³ to 36³ and the h-BN layer
# from 60×60 to 54×54. Im ε then moves by 7.8 % and 3.9 %.
FIRST_WIDTH = 26 / units.BOHR_ANGSTROM
# The factor from one rung to the next, which about doubles the points in bulk. At 1.5, Si and h-BN keep their meshes.
RUNG = 1.25
# The ladder ends where the chosen mesh has no more than this many times the points of its last. It is chosen by
# judgement. Doubling it leaves the h-BN layer's mesh, and takes Si from 28³ to 24³, which moves Im ε by 9.6 %.
FARTHEST_EXTRAPOLATION = 4
# The `mesh_tolerance` of the protocol `balanced`, at which the next two hold.
REFERENCE_TOLERANCE = 0.04
# The supercell holds so many radii of the exciton in bulk and in a layer. A weakly bound exciton in bulk need not fit,
# once the mesh itself binds by less than the energy below. Both are chosen by judgement, and docs/dense-meshes.md
# measures the error that they leave. Doubling either changes no mesh of Si or the h-BN layer.
RADII = {3: 8, 2: 14}
WEAK_BINDING_EV = 0.06
# Where a patch follows, the mesh only has to hold the excitons that are too compact for one, whose radius is some Å.
WIDTH_BEFORE_A_PATCH_A = 60
# Beyond this width, a layer's supercell need only hold the radii of bulk. With seven radii, which is 24×24, the binding
# of MoS₂ is already within 3 meV of its limit.
WIDE_LAYER_A = 130


class MeshChoice:
    """Finds `mesh`, the coarsest Γ-centred one that meets `mesh_tolerance` and holds the exciton.

    It has at most `forms.most_points`. The mesh of pw.x is kept if it is no coarser.
    """

    def __init__(self, interpolator: Interpolator, screening: Screening | None, parameters: KernelParameters) -> None:
        assert parameters.mesh_tolerance
        self.interpolator, self.parameters = interpolator, parameters
        self.tolerance = parameters.mesh_tolerance
        self.periodic = interpolator.periodic
        stored = interpolator.coarse
        self.cell, self.group = stored.crystal.cell, stored.group
        self.most = most_points(parameters.most_kpoints, parameters.bands[1] + 1 - parameters.bands[0])
        # The measured error over that of random phases, where it was measured.
        self.coherence: float | None = None
        self.mesh = stored.mesh
        if self.most >= 2 * len(stored.mesh):
            size = self._climb(screening)
            if math.prod(size) > len(stored.mesh):
                self.mesh = Mesh(size)

    def _climb(self, screening: Screening | None) -> tuple[int, ...]:
        """Sample ever finer meshes until three have measured the error near the size that is wanted, and return it."""
        size = self._within_limit(mesh_counts(self.cell, FIRST_WIDTH))
        found = self._sample(size)
        pilot = Wavefunctions(self.interpolator.on_mesh(Mesh(size)))
        self._highest_ev = max(
            self.parameters.needed_to_ev or found.energies_t.max() * units.HARTREE_EV,
            found.energies_t.min() * units.HARTREE_EV + 1,
        )
        least = np.maximum(size, mesh_counts(self.cell, self._exciton_width(found, pilot, screening)))
        proportions = self._proportions(found, pilot.geometry)
        rungs = [(size, found)]
        del pilot
        while True:
            wanted = self._within_limit(self._enough(rungs[-1][1], least, proportions))
            following = rounded_size(RUNG * np.array(rungs[-1][0]), self.group, self.periodic)
            measured = len(rungs) >= 3 and math.prod(wanted) <= FARTHEST_EXTRAPOLATION * math.prod(rungs[-1][0])
            if measured or math.prod(following) > self.most / 2:
                return wanted
            # Later rungs take the shape of the mesh that is wanted.
            scale = (math.prod(following) / math.prod(wanted)) ** (1 / self.periodic.sum())
            size = rounded_size(np.maximum(scale * np.array(wanted), rungs[-1][0]), self.group, self.periodic)
            size = following if size == rungs[-1][0] else size
            rungs.append((size, self._sample(size)))
            self.coherence = self._measured_coherence(rungs[-3:])

    def _sample(self, size: tuple[int, ...]) -> Transitions:
        """The transitions of one rung."""
        geometry, energies_kn, velocities_kamn = self.interpolator.sketch(Mesh(size))
        window = Window.checked(self.parameters.bands, self.interpolator.coarse.valence_bands, energies_kn)
        blocks = (each[:, window.at(star), window.at(star)] for star, each in enumerate(velocities_kamn))
        return Transitions.of(geometry, window, blocks)

    def _error(self, found: Transitions, size: tuple[int, ...], coherence: float | None) -> float:
        table = found.table(self.cell, np.array(size), self.periodic, coherence)
        return table.spectrum_error(self.parameters.broadening_ev, self._highest_ev)

    def _measured_coherence(self, rungs: list[tuple[tuple[int, ...], Transitions]]) -> float:
        """The true error of the rungs' spectra over the error that random phases would give.

        The errors e₁ and e₂ of two meshes are taken as independent, so their spectra differ by √(e₁² + e₂²). The
        measured difference over that of the model is averaged over neighbouring rungs.
        """
        broadening_ev = self.parameters.broadening_ev
        energies_ev = np.arange(0, self._highest_ev, broadening_ev / 2)
        spectra = [found.absorption(energies_ev, broadening_ev) for _, found in rungs]
        errors = [self._error(found, size, 1) for size, found in rungs]
        ratios = [
            abs(spectra[coarser] - spectra[finer]).sum()
            / spectra[finer].sum()
            / math.hypot(errors[coarser], errors[finer])
            for coarser, finer in pairwise(range(len(rungs)))
        ]
        return float(np.mean(ratios))

    def _proportions(self, found: Transitions, geometry: Geometry) -> np.ndarray:
        """Each axis gets points in proportion to how fast pairs cross its planes."""
        weights_t = found.strengths_t * found.star_sizes_t * (found.energies_t * units.HARTREE_EV <= self._highest_ev)
        rates_gti = found.velocities_ta @ geometry.rotations.transpose(0, 2, 1) @ np.linalg.inv(self.cell)
        rates_i = np.sqrt(weights_t @ (rates_gti**2).mean(axis=0)) * self.periodic + 1e-30
        return rates_i / rates_i.max()

    def _enough(self, found: Transitions, least: np.ndarray, proportions: np.ndarray) -> np.ndarray:
        """The first mesh of these proportions, and no coarser than `least`, that meets the tolerance or a limit."""
        for points in count(2, 2):
            size = rounded_size(np.maximum(least, points * proportions), self.group, self.periodic)
            if (
                math.prod(size) > self.most
                or points > 400
                or self._error(found, size, self.coherence) <= self.tolerance
            ):
                break
        return np.array(size)

    def _within_limit(self, counts: np.ndarray) -> tuple[int, ...]:
        return size_within(self.most, counts, self.group, self.periodic)

    def _exciton_width(self, found: Transitions, pilot: Wavefunctions, screening: Screening | None) -> float:
        """The width, in bohr, of a supercell that holds the lowest exciton of a hydrogen-like model.

        It is `RADII` times the exciton's radius. In bulk it need not exceed the width at which the mesh's own
        attraction has fallen to `WEAK_BINDING_EV`. A quarter of the tolerance doubles the width.
        """
        if screening is None:
            return 0.0
        strength = screening_of(corrected_at_gamma(pilot, screening).optical_summary())
        axes = int(self.periodic.sum())
        radius_a = exciton_radius_a(found.inverse_mass(axes), strength, axes == 2)
        width_a = min(RADII[axes] * radius_a, max(RADII[3] * radius_a, WIDE_LAYER_A))
        if axes == 3:
            width_a = min(width_a, self_attraction_ev(np.eye(3), 1, strength, None) / WEAK_BINDING_EV)
            width_a = min(width_a, WIDTH_BEFORE_A_PATCH_A if self.parameters.edge_patch else math.inf)
        return math.sqrt(REFERENCE_TOLERANCE / self.tolerance) * width_a / units.BOHR_ANGSTROM
