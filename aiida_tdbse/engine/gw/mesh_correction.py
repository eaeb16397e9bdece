"""What a denser mesh would add to the self-energy.

Only the low bands and the short Q need many k-points. So G0W0 is repeated with just those on both meshes, and the
dense one gets interpolated states. Exchange, correlation and χ⁰ must all move together: their errors nearly cancel.
"""

import math
from dataclasses import replace

import numpy as np

from .. import units
from ..crystal.cell import Crystal
from ..crystal.geometry import Geometry
from ..crystal.mesh import Mesh
from ..runtime.tasks import Job
from ..screening.file import Screening
from ..screening.interaction import ScreenedInteraction
from ..screening.polarizability import Polarizability
from ..screening.refinement import cutoff_of, refined, truncated
from ..states.band_sum import BandSum
from ..states.bloch import BlochStates
from ..states.interpolated import Interpolator
from ..states.wavefunctions import Wavefunctions
from .correlation import Correlation, plasmon_poles
from .exchange import Exchange

# Empty bands without spin that take part, at least; and those that show where the last one's degenerate set ends.
EMPTY_BANDS, SPARE_BANDS = 8, 3
# W has this many plane waves, and at least this cut-off. The exchange goes to a multiple of it.
PLANE_WAVES, LEAST_CUTOFF_RY, EXCHANGE_FACTOR = 25, 2.5, 3
# A difference of two sums would show the spike of each low pole.
DAMPING = 1 / units.HARTREE_EV
LARGEST_FACTOR = 4


def mesh_step(crystal: Crystal, mesh: Mesh, isolated_axis: int | None) -> float:
    """The longest step of the mesh along a periodic axis, in 1/Å. That of a layer counts twice."""
    steps = np.linalg.norm(crystal.reciprocal, axis=1) / mesh.size / units.BOHR_ANGSTROM
    return float(steps.max() if isolated_axis is None else 2 * np.delete(steps, isolated_axis).max())


def denser_mesh(geometry: Geometry, isolated_axis: int | None, spacing: float | None) -> Mesh:
    """The multiple of the mesh whose `mesh_step` is within `spacing`. A shifted mesh stays as it is."""
    if not spacing or any(geometry.mesh.shift):
        return geometry.mesh
    factor = min(math.ceil(mesh_step(geometry.crystal, geometry.mesh, isolated_axis) / spacing / 1.05), LARGEST_FACTOR)
    return Mesh(tuple(size * (1 if axis == isolated_axis else factor) for axis, size in enumerate(geometry.mesh.size)))


class MeshCorrection:
    """The change of Σ and its slope, from the mesh of `wavefunctions` to `mesh`, for bands below `window_top`."""

    def __init__(
        self, wavefunctions: Wavefunctions, screening: Screening, mesh: Mesh, window_top: int, job: Job
    ) -> None:
        ground_state, spins = wavefunctions.ground_state, 2 // wavefunctions.electrons_per_state
        bands = max(window_top + spins, wavefunctions.valence_bands + spins * EMPTY_BANDS)
        interpolator = Interpolator(ground_state, bands + spins * SPARE_BANDS, job, screening.parameters.isolated_axis)
        bands = min(bands, interpolator.bands)
        coarse, dense = (BandSum(Wavefunctions(each), bands) for each in (ground_state, interpolator.on_mesh(mesh)))
        screening = truncated(screening, max(LEAST_CUTOFF_RY, cutoff_of(PLANE_WAVES, ground_state.crystal.volume)))
        self._coarse = _LowPart(coarse, screening)
        # What the higher bands add to χ⁰ is smooth in q, so it is interpolated.
        higher = refined(_with_low_bands(screening, coarse, -1, job), dense.wavefunctions.geometry)
        self._dense = _LowPart(dense, _with_low_bands(higher, dense, 1, job))

    def __call__(self, _k: int, states: BlochStates, energies_n: np.ndarray) -> np.ndarray:
        """As [value and slope, n], for states at an irreducible k of the coarse mesh."""
        # Each mesh counts energies from its own valence top.
        offset = self._coarse.valence_top - self._dense.valence_top
        return self._dense(states, energies_n + offset) - self._coarse(states, energies_n)


def _with_low_bands(screening: Screening, band_sum: BandSum, sign: int, job: Job) -> Screening:
    polarizability = Polarizability(band_sum.wavefunctions, band_sum, screening.parameters.cutoff_ry)
    name, spheres = f"q-{len(band_sum.wavefunctions.mesh)}-points", screening.spheres
    parts = job.map(name, lambda star: polarizability.on(spheres[star]), len(spheres))
    sums = [old + sign * part["polarizability"] for old, part in zip(screening.polarizabilities, parts, strict=True)]
    return replace(screening, polarizabilities=sums)


class _LowPart:
    """Σ_x + Σ_c and its slope, from few bands and plane waves."""

    def __init__(self, band_sum: BandSum, screening: Screening) -> None:
        wavefunctions = band_sum.wavefunctions
        self.mesh, interaction = wavefunctions.mesh, ScreenedInteraction(screening, wavefunctions)
        self.valence_top = float(wavefunctions.ground_state.energies_kn[:, : wavefunctions.valence_bands].max())
        poles = [plasmon_poles(*pair) for pair in zip(interaction.screened, interaction.bare, strict=True)]
        self._correlation = Correlation(band_sum, interaction.transfers, interaction.spheres, [poles], damping=DAMPING)
        self._exchange = Exchange(wavefunctions, interaction, EXCHANGE_FACTOR * screening.parameters.cutoff_ry)

    def __call__(self, states: BlochStates, energies_n: np.ndarray) -> np.ndarray:
        k = int(self.mesh.index(states.k))
        terms_dn = self._correlation(k, states, energies_n)[0]
        terms_dn[0] += self._exchange(k, states, energies_n)
        return terms_dn
