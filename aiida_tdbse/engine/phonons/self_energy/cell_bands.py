"""The bands inside the cell around each point of a mesh, where a sum over the points alone would miss them.

At the offset δ from a point, the Kohn-Sham bands are those of k·p theory, H = E + δ·v + ½δ². A polynomial of second
order in δ is added to each. It is fitted to the quasiparticle energies at the neighbouring points, and so also stands
for the remote bands that H lacks.
"""

import numpy as np

from ...crystal.cell_shape import CellShape, monomials
from ...runtime.checkpoints import Arrays
from ...runtime.tasks import Job
from ...states.bands import set_labels
from ...states.wavefunctions import Wavefunctions

# The density of states of one band in one cell is tabulated at so many energies. They are at least 2 meV apart, which
# stands for the dispersion of the phonons where a band is flat.
NODES = 14
FINEST_STEP = 7e-5


class CellBands:
    """The quasiparticle energies of the loaded `bands`, at any offset from a point.

    The density of states of each star and band is zero outside of `lowest_kn` and `highest_kn`, and has a centre and a
    variance. `means_knn` are the matrices that average over each degenerate set.
    """

    def __init__(
        self, wavefunctions: Wavefunctions, bands: slice, qp_kn: np.ndarray, job: Job, isolated_axis: int | None = None
    ) -> None:
        self.geometry, self.bands = wavefunctions.geometry, bands
        self.ks_kn, self.qp_kn = wavefunctions.energies_kn[:, bands], qp_kn[:, bands]
        labels_kn = set_labels(self.ks_kn)
        is_same_knn = labels_kn[..., None] == labels_kn[:, None]
        self.means_knn = is_same_knn / is_same_knn.sum(axis=2, keepdims=True)
        mesh, stars, reciprocal = wavefunctions.mesh, wavefunctions.stars, wavefunctions.crystal.reciprocal
        self.shape = shape = CellShape(reciprocal, mesh, isolated_axis)

        def task(star: int) -> Arrays:
            velocities_amn = wavefunctions.velocities(star, bands)
            neighbours_b = stars.star_of[mesh.index(mesh.points[stars.irreducible[star]] + shape.steps_bc)]
            misses_bn = self.qp_kn[neighbours_b] - self._plain(star, velocities_amn, shape.steps_ba)
            terms_tn = shape.fit_tb @ misses_bn
            energies_pn = self._plain(star, velocities_amn, shape.samples_pa) + monomials(shape.samples_pa) @ terms_tn
            return {"velocities": velocities_amn, "terms": terms_tn, **_tabulated(energies_pn, self.means_knn[star])}

        parts = list(job.map("cells", task, len(stars), "the bands between the k-points"))
        self._velocities_kamn, self._terms_ktn, self.lowest_kn, self._steps_kn, self._densities_knj = (
            np.array([part[key] for part in parts]) for key in ("velocities", "terms", "lowest", "steps", "densities")
        )
        self.highest_kn = self.lowest_kn + (NODES - 1) * self._steps_kn
        nodes_knj = self.lowest_kn[..., None] + self._steps_kn[..., None] * np.arange(NODES)
        self.centres_kn = np.average(nodes_knj, axis=2, weights=self._densities_knj)
        misses_knj = nodes_knj - self.centres_kn[..., None]
        self.variances_kn = np.average(misses_knj**2, axis=2, weights=self._densities_knj) + self._steps_kn**2 / 6

    def energies(self, point: int, offsets_pa: np.ndarray) -> np.ndarray:
        """The energies as [offset, band], at Cartesian offsets from any point of the mesh."""
        star = self.geometry.stars.star_of[point]
        offsets_pa = offsets_pa @ self.geometry.rotations[self.geometry.stars.operation_of[point]]
        plain_pn = self._plain(star, self._velocities_kamn[star], offsets_pa)
        return plain_pn + monomials(offsets_pa) @ self._terms_ktn[star]

    def with_overlaps(self, star: int, offsets_pa: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The energies around an irreducible point, and |⟨u_n(0)|u_m(δ)⟩|² as [offset, n, m]."""
        levels_pn, vectors_pnm = np.linalg.eigh(self._matrices(star, self._velocities_kamn[star], offsets_pa))
        energies_pn = self._shifted(star, levels_pn, offsets_pa) + monomials(offsets_pa) @ self._terms_ktn[star]
        return energies_pn, abs(vectors_pnm) ** 2

    def density(self, stars_s: np.ndarray, bands_s: np.ndarray, energies_sv: np.ndarray) -> np.ndarray:
        """The mean of δ(E − ε) over the cell of each state, at some energies E for each. Bands count within `bands`."""
        cells_s = (stars_s * self._steps_kn.shape[1] + bands_s)[:, None]
        places_sv = ((energies_sv - self.lowest_kn.take(cells_s)) / self._steps_kn.take(cells_s)).clip(0, NODES - 1.001)
        below_sv = places_sv.astype(int)
        lower_sv, upper_sv = (self._densities_knj.take(cells_s * NODES + below_sv + step) for step in (0, 1))
        return lower_sv + (places_sv - below_sv) * (upper_sv - lower_sv)

    def _plain(self, star: int, velocities_amn: np.ndarray, offsets_pa: np.ndarray) -> np.ndarray:
        return self._shifted(star, np.linalg.eigvalsh(self._matrices(star, velocities_amn, offsets_pa)), offsets_pa)

    def _matrices(self, star: int, velocities_amn: np.ndarray, offsets_pa: np.ndarray) -> np.ndarray:
        return np.diag(self.ks_kn[star]) + np.tensordot(offsets_pa, velocities_amn, 1)

    def _shifted(self, star: int, levels_pn: np.ndarray, offsets_pa: np.ndarray) -> np.ndarray:
        """With ½δ², and the quasiparticle correction of the point itself."""
        return levels_pn + (offsets_pa**2).sum(axis=1)[:, None] / 2 + self.qp_kn[star] - self.ks_kn[star]


def _tabulated(energies_pn: np.ndarray, means_nn: np.ndarray) -> Arrays:
    """Each sample is shared between its two nearest nodes. The first node stays empty, and so do the last two.

    The states of a degenerate set are any mixture of the bands that leave it, so they all get the mean table.
    """
    bottoms_n = np.where(means_nn > 0, energies_pn.min(axis=0), np.inf).min(axis=1)
    tops_n = np.where(means_nn > 0, energies_pn.max(axis=0), -np.inf).max(axis=1)
    steps_n = np.maximum((tops_n - bottoms_n) / (NODES - 4), FINEST_STEP)
    lowest_n = bottoms_n - steps_n
    distances_npj = abs(((energies_pn - lowest_n) / steps_n).T[..., None] - np.arange(NODES))
    densities_nj = means_nn @ (1 - distances_npj).clip(0).mean(axis=1) / steps_n[:, None]
    return {"lowest": lowest_n, "steps": steps_n, "densities": densities_nj}
