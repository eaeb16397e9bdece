"""The states that those of a window are coupled to, and the self-energy that they give it."""

import numpy as np

from ... import units
from ...gw.quasiparticles import Quasiparticles
from ...runtime.checkpoints import Arrays
from ...runtime.tasks import Job
from ...states.bands import Window, average_over_sets, set_labels
from ...states.ground_state import GroundState
from ...states.shifts import interpolated
from ..couplings import Coupler
from ..lattice import Lattice
from ..sizes import final_mesh
from .basins import basins
from .coupled import SPARE_BANDS, TOP_BANDS, CoupledStates, window_on
from .distant import DistantStates
from .final_states import FinalStates
from .nearby import NearbyStates
from .paths import emission
from .remote import RemoteBands

# The coarse mesh of pw.x may miss the extremum of a band by this much.
UNSEEN = 0.3 / units.HARTREE_EV
# The fitted couplings are compared with direct ones at so many pairs of k-points.
CHECKED_PAIRS = 6


class Scattering(CoupledStates):
    """Σ for the states of `listed`, which are the quasiparticles of a frozen lattice on the kernel's mesh.

    The *fitted* bands are the window and those that come within one phonon of it. They get their couplings on a mesh
    that is `fine` enough.
    """

    def __init__(
        self, ground_state: GroundState, listed: Quasiparticles, lattice: Lattice, spacing_per_a: float, job: Job
    ) -> None:
        phonons, window = lattice.force_constants, listed.window
        self.highest_frequency = phonons.highest_frequency(lattice.short.geometry.mesh.points)
        most = ground_state.energies_kn.shape[1] - 2 // ground_state.electrons_per_state * (TOP_BANDS + SPARE_BANDS)
        fitted = _fitted_bands(ground_state, window, most, self.highest_frequency)
        fine_mesh = final_mesh(listed.geometry, spacing_per_a, phonons.long_range.isolated_axis)
        super().__init__(ground_state, listed, lattice, fitted, fine_mesh, job)
        # A state above this energy could scatter into a band that is not fitted.
        self.ceiling = float(self.qp_kn[:, fitted.stop :].min(initial=np.inf)) - self.highest_frequency

        # The valleys of the holes and of the electrons, for each point of the listed mesh and of the fine one.
        mesh, size = listed.geometry.mesh, np.array(listed.geometry.mesh.size)
        edges_kd = listed.energies_kn[listed.geometry.stars.star_of][:, window.valence_bands + np.array([-1, 0])]
        steps_bc = self.cells.shape.steps_bc * self.fine.mesh.size / size
        self.valleys_dk = np.array([basins(mesh, steps_bc, heights_k) for heights_k in (edges_kd * [-1, 1]).T])
        self._fine_valleys_dk = self.valleys_dk[:, mesh.index(np.rint(self.fine.mesh.points * size) / size)]

    def remote_shifts(self, temperatures_t: np.ndarray) -> np.ndarray:
        """The part of Re Σ from all other bands in Ha as [star, band, t], interpolated to the listed mesh."""
        coarse, window = self.coarse, self.listed.window
        known = window_on(coarse, slice(0, self.drawn_on.stop))
        remote = RemoteBands(coarse, known, self.fitted, self.lattice, self.polishing.hamiltonian)
        on_coarse_knt = remote.shifts(window_on(coarse, window.nominal), temperatures_t, self.job)
        meshes = coarse.energies_kn[:, window.nominal], coarse.geometry, self.listed.geometry
        ks_kn, full = window.energies_kn[:, window.nominal], window.valence_bands - window.start
        shifts_ktn = np.stack(
            [interpolated(each, *meshes, ks_kn, full)[0] for each in np.moveaxis(on_coarse_knt, 2, 0)], 1
        )
        return np.array(
            [average_over_sets(each, set_labels(ks_n)).T for each, ks_n in zip(shifts_ktn, ks_kn, strict=True)]
        )

    def from_fitted_bands(self, name: str, stars_k: np.ndarray, temperatures_t: np.ndarray) -> Arrays:
        """At some stars of the listed mesh, three arrays whose first axes are [k, band].

        `shifts` is the rest of Re Σ by temperature, and `widths` is Im Σ by mode and temperature. `emitted` is the
        `emission` at the first temperature.
        """
        fine, window = self.fine, window_on(self.fine, self.listed.window.nominal)
        own_k, valleys = self.fine_stars[stars_k], int(self.valleys_dk.max()) + 1
        nearby = NearbyStates(self.lattice.force_constants, self.couplings, self.cells, self.listing, temperatures_t)
        distant = DistantStates(fine, self.couplings, self.listing, temperatures_t, self.isolated_axis)

        def task(index: int) -> Arrays:
            star = own_k[index]
            bands = np.arange(fine.energies_kn.shape[1])[window.at(star)]
            emitted_nmbv = np.zeros((len(bands), 3, valleys, self.couplings.frequencies_qv.shape[1]), np.float32)

            def add_emission(equal: np.ndarray, finals: FinalStates) -> None:
                is_full = bool(equal[0] < window.valence_bands)
                valleys_k = self._fine_valleys_dk[int(not is_full)]
                emitted_nmbv[equal - bands[0]] += emission(finals, is_full, valleys_k, valleys)

            near_nvt, labels = nearby(star, bands, add_emission), set_labels(fine.energies_kn[star, bands])
            shifts_nt = near_nvt.real.sum(axis=1) + average_over_sets(distant(star, bands).T, labels).T
            is_listed_n = (bands >= window.start) & (bands < window.stop)
            found = {"shifts": shifts_nt, "widths": near_nvt.imag, "emitted": emitted_nmbv}
            return {key: values[is_listed_n] for key, values in found.items()}

        parts = list(self.job.map(name, task, len(stars_k), f"the self-energy at {len(stars_k)} k-points"))
        return {key: np.array([part[key] for part in parts]) for key in parts[0]}

    @property
    def fine_stars(self) -> np.ndarray:
        """The star of the fine mesh that each star of the listed one is."""
        geometry = self.listed.geometry
        return self.fine.stars.star_of[self.fine.mesh.index(geometry.mesh.points[geometry.stars.irreducible])]

    def fit_error(self) -> float:
        """The root mean square error of the fitted g among the window's states at a few k-points, relative to g."""
        self.job.announce("the error of the couplings")
        mesh, bands = self.fine.mesh, self.listed.window.nominal
        pairs_p = np.random.default_rng(0).integers(len(mesh), size=(CHECKED_PAIRS, 2))
        q_p = mesh.index(mesh.points[pairs_p[:, 1]] - mesh.points[pairs_p[:, 0]])
        coupler, squares = Coupler(self.fine.ground_state, self.lattice.short.grid), np.zeros(2)
        for pair, q, waves in zip(pairs_p, q_p, self.lattice.waves(mesh.points[q_p]), strict=True):
            starts, ends = self.states_of(bands)[pair]
            before, after = (coupler.prepared(self.fine.states(point, bands)) for point in pair)
            direct_nmv = np.einsum("xv,xmn->nmv", self.couplings.displacements_qxv[q], coupler(after, before, waves))
            misses_nmv = self.couplings.from_several(ends, starts) - direct_nmv
            squares += [(abs(each) ** 2).sum() for each in (misses_nmv, direct_nmv)]
        return float(np.sqrt(squares[0] / squares[1]))


def _fitted_bands(ground_state: GroundState, window: Window, most: int, frequency: float) -> slice:
    """The window, with all bands up to `most` that come within one phonon of its energies."""
    energies_kn = ground_state.energies_kn
    own_kn, reach = energies_kn[:, window.nominal], frequency + UNSEEN
    start = int((energies_kn.max(axis=0) < own_kn.min() - reach).sum())
    stop = int((energies_kn.min(axis=0) < own_kn.max() + reach).sum())
    return slice(start, max(min(stop, most), window.stop))
