"""The exciton_phonons stage: the widths of bound excitons, and the absorption and luminescence with one phonon."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import units
from ..crystal.path import BandPath
from ..gw.quasiparticles import Quasiparticles
from ..kernel.file import Kernel
from ..parameters.exciton_phonons import AtRest, ExcitonPhononParameters, LuminescenceParameters
from ..parameters.stages import CorrectionTable, Pin, Scissor
from ..phonons.lattice import Lattice
from ..phonons.self_energy.coupled import CoupledStates
from ..phonons.stage import Table, listed_temperatures_k, put_tables, require_same_crystal
from ..runtime import storage
from ..runtime.checkpoints import Arrays
from ..runtime.results import create_results
from ..runtime.tasks import Job
from ..screening.file import Screening
from ..states.ground_state import GroundState
from . import light
from .bound import NARROWEST, BoundExcitons
from .free_pairs import FreePairs
from .light import Emission, Emitters
from .lines import STEP
from .populations import photoemission_lines, rates_between, valleys
from .sizes import momentum_mesh

# An exciton that is bound by less has a radius that the mesh of this stage does not hold, and breaks up at 300 K.
STRONGLY_BOUND_EV = 0.15
# Bound excitons take the bands with a transition this near the direct gap. The others only shift them all alike.
ABOVE_GAP = 1 / units.HARTREE_EV
# A colder lattice counts as this warm for the excitons' own distribution, since the samples of a cell lie about that
# far apart.
COLDEST_K = 10
# Spectra reach this far above the first bright exciton, which holds the tail of its line.
SPARE_RANGE = 0.6 / units.HARTREE_EV


@dataclass
class _Results:
    """What the two kinds of final states have given so far."""

    absorbed_te: np.ndarray
    emissions: list[Emission] = field(default_factory=list)
    tables: dict[str, Table] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    bath: Arrays = field(default_factory=dict)
    bath_figures: dict[str, Any] = field(default_factory=dict)


def run_exciton_phonons(
    ground_state: GroundState,
    screening: Screening,
    kernel: Kernel,
    source: Scissor | CorrectionTable,
    lattice: Lattice,
    at_rest: AtRest,
    parameters: ExcitonPhononParameters,
    job: Job,
    pin: Pin | None = None,
) -> None:
    """Write the tables, and any arrays for populations, to `exciton_phonons-results.h5`."""
    require_same_crystal(ground_state, kernel, lattice)
    stage = _Stage(kernel, kernel.quasiparticles(source, pin), at_rest, parameters)
    if stage.is_bound or stage.has_free_pairs:
        coupled = stage.coupled_states(ground_state, lattice, job)
        if stage.is_bound:
            bound = BoundExcitons(
                coupled, stage.narrow, screening, parameters, at_rest.energies_ev[0] / units.HARTREE_EV
            )
            stage.add_bound(bound, coupled)
        if stage.has_free_pairs:
            stage.add_free_pairs(coupled)
    found = stage.finished()
    summary = found.summary | {"temperature_k": parameters.temperature_k, "warnings": found.warnings}
    with create_results(job, "exciton_phonons", summary) as file:
        put_tables(file, found.tables)
        if found.bath:
            group = file.create_group("bath")
            storage.put_summary(group, found.bath_figures)
            for name, values in found.bath.items():
                storage.put(group, name, values, units="as named")


class _Stage:
    """Decides which final states a crystal has below its first bright exciton, and gathers their results."""

    def __init__(self, kernel: Kernel, listed: Quasiparticles, at_rest: AtRest, keys: ExcitonPhononParameters) -> None:
        self.model, self.listed, self.at_rest, self.keys = kernel.model, listed, at_rest, keys
        self.temperature = max(keys.temperature_k, COLDEST_K) / units.HARTREE_K
        self.bright = at_rest.first_bright_ev / units.HARTREE_EV
        self.blur = (keys.luminescence or LuminescenceParameters()).broadening_ev / units.HARTREE_EV
        self.size = int((self.bright + SPARE_RANGE) / STEP)
        photons_ev = np.arange(self.size) * STEP * units.HARTREE_EV
        # The light of a layer goes into vacuum.
        self.index_e = light.indices_at(at_rest, photons_ev).mean(axis=0) ** (not kernel.model.layer_height)
        self.is_bound = at_rest.binding_ev >= STRONGLY_BOUND_EV
        self.has_free_pairs = listed.summary["qp_gap_ev"] < at_rest.first_bright_ev
        self.has_free_pairs &= listed.summary["qp_gap_ev"] < listed.summary["qp_direct_gap_ev"]
        self.found = _Results(np.zeros((9, self.size)), summary={"is_strongly_bound": self.is_bound})

        window = listed.window
        full_kn, empty_kn = np.split(listed.energies_kn[:, window.nominal], [window.valence_bands - window.start], 1)
        transitions_cv = (empty_kn[:, :, None] - full_kn[:, None]).min(axis=0)
        is_near_cv = transitions_cv < transitions_cv.min() + ABOVE_GAP
        self.narrow = slice(
            *(window.valence_bands + np.array([-is_near_cv[0].sum(), is_near_cv[:, -1].sum()])).tolist()
        )

    def coupled_states(self, ground_state: GroundState, lattice: Lattice, job: Job) -> CoupledStates:
        """Free pairs pass through all bands of the window, while bound excitons need only the narrow one."""
        listed, axis = self.listed, lattice.force_constants.long_range.isolated_axis
        if not self.has_free_pairs:
            window = replace(listed.window, start=self.narrow.start, stop=self.narrow.stop)
            listed = Quasiparticles(listed.table(), listed.geometry, window)
        mesh = momentum_mesh(listed.geometry, self.keys, self.keys.spacing_per_a, axis)
        self.found.summary["kmesh"] = mesh.size
        return CoupledStates(ground_state, listed, lattice, listed.window.nominal, mesh, job)

    def add_bound(self, bound: BoundExcitons, coupled: CoupledStates) -> None:
        """The widths, the sidebands, the lifetimes and what populations need."""
        found, bath, height = self.found, bound.bath, self.model.layer_height
        is_counted_re = (bath.energies_re < bath.free_r[:, None]) | (not self.has_free_pairs)
        sidebands = bound.sidebands(self.temperature)
        found.absorbed_te += sidebands.absorption(is_counted_re, self.temperature, self.size)
        emitters = Emitters(bound, sidebands, self.temperature, self.blur, self.size)
        found.emissions.append(emission := emitters.thermal(is_counted_re.ravel()))
        lowest = int(bath.samples_rep[:, 0].min(axis=1).argmin())
        found.summary |= {
            "bands": [self.narrow.start + 1, self.narrow.stop],
            "solved_momenta": len(bath.stars_r),
            "window_shift_ev": bound.shift * units.HARTREE_EV,
            "complete_to_ev": bath.complete_to * units.HARTREE_EV,
            "lowest_ev": emitters.reference * units.HARTREE_EV,
            "lowest_at": (bath.momenta_rc[lowest].round(6) + 0).tolist(),
        }
        if bound.listed:
            found.tables["exciton_widths"] = self._widths(bound)
        if (first := int(bound.is_bright_e.argmax())) < bound.listed:
            own_t = np.array([self.keys.temperature_k / units.HARTREE_K])
            found.summary["bright_fwhm_mev"] = float(bound.widths(own_t)[first, 0]) * units.HARTREE_MEV
        if bound.lacks_excitons:
            found.warnings.append(
                f"The excitons with a momentum are complete only up to {found.summary['complete_to_ev']:.2f} eV, so "
                "some that were asked for get no width of their own. Raise exciton_phonons.excitons."
            )
        if self.keys.luminescence:
            found.tables["lifetimes"] = light.lifetimes_table(bound, emitters, self.at_rest, self.model.normal, height)
            rate = (emission.direct_e + emission.assisted_e) @ self.index_e / emitters.weights_i.sum()
            found.summary["radiative_lifetime_ps"] = units.TIME_FS / 1000 / max(rate, 1e-300)
        if self.keys.path:
            found.bath = self._for_populations(bound, coupled, emitters)

    def add_free_pairs(self, coupled: CoupledStates) -> None:
        """Their absorption and their light."""
        pairs = FreePairs(coupled, self.bright, self.temperature)
        # The other route holds the bound states of a strong attraction already.
        binding = 0.0 if self.is_bound or self.model.layer_height else pairs.hydrogen_binding()
        absorbed_te, emitted_e = pairs.spectra(self.size, binding)
        self.found.absorbed_te += absorbed_te
        self.found.emissions.append(Emission(pairs.gap - binding, 0 * emitted_e, light.blurred(emitted_e, self.blur)))
        self.found.summary["free_gap_ev"] = pairs.gap * units.HARTREE_EV
        self.found.summary["hydrogen_binding_ev"] = binding * units.HARTREE_EV

    def finished(self) -> _Results:
        """With the tables of the absorption and of the luminescence."""
        found, model = self.found, self.model
        if found.absorbed_te[:, : int((self.bright - NARROWEST) / STEP)].any():
            found.tables["absorption_edge"] = light.absorption_table(
                found.absorbed_te, model.geometry.rotations, self.bright - NARROWEST, self.at_rest, model.layer_height
            )
        if self.keys.luminescence:
            self._add_luminescence()
        return found

    def _add_luminescence(self) -> None:
        found, emissions = self.found, self.found.emissions
        if not self.is_bound:
            energies_e = np.array(self.at_rest.energies_ev) / units.HARTREE_EV
            rates_e = light.direct_rates(energies_e, np.array(self.at_rest.strengths))
            rates_e *= np.exp((energies_e[0] - energies_e) / self.temperature)
            direct_e = rates_e @ light.line_shapes(energies_e, 0 * energies_e, self.blur, self.size)
            emissions = [*emissions, Emission(energies_e[0], direct_e, 0 * direct_e)]
        reference = min(each.reference for each in emissions)
        direct_e, assisted_e = np.sum([each.with_reference(reference, self.temperature) for each in emissions], axis=0)
        found.tables["luminescence"] = light.luminescence_table(direct_e + assisted_e)
        found.summary["share_with_a_phonon"] = share = float(assisted_e.sum() / (direct_e + assisted_e).sum())
        if not self.is_bound and share < 0.9:
            found.warnings.append(
                "The excitons of this crystal are weakly bound, so its direct luminescence is drawn as their bare "
                "lines. The tail of the free carriers above them and the widths from the phonons are missing."
            )

    def _widths(self, bound: BoundExcitons) -> Table:
        temperatures_k = listed_temperatures_k(self.keys.temperature_k)
        levels_l, first_l, counts_l = np.unique(bound.labels_e[: bound.listed], return_index=True, return_counts=True)
        level, temperature = np.indices((len(levels_l), len(temperatures_k))).reshape(2, -1)
        return {
            "energy_ev": bound.bath.energies_re[0, first_l[level]] * units.HARTREE_EV,
            "degeneracy": counts_l[level],
            "strength": (counts_l * bound.strengths_e[first_l])[level],
            "bright": bound.is_bright_e[first_l][level].astype(int),
            "temperature_k": temperatures_k[temperature],
            "fwhm_mev": bound.widths(temperatures_k / units.HARTREE_K)[first_l].ravel() * units.HARTREE_MEV,
        }

    def _for_populations(self, bound: BoundExcitons, coupled: CoupledStates, emitters: Emitters) -> Arrays:
        bath, window, to_fs = bound.bath, bound.window, 1 / units.TIME_FS
        path = BandPath.through(self.keys.path, bath.geometry.crystal.cell * units.BOHR_ANGSTROM, bath.geometry.mesh)
        valence_sv = coupled.qp_kn[:, window.bands][:, window.is_full_n]
        valence_sv, count = valence_sv - valence_sv.max(), bath.energies_re.shape[1]
        is_followed_i, driven = bath.is_followed_re.ravel(), int(bath.is_followed_re[0].sum())
        lines = photoemission_lines(bath, valence_sv, path)
        rates_ij = rates_between(bath, bound.phonons, bound.turning, self.temperature, coupled.job)
        own_t = np.array([self.temperature])
        feeding_ei = np.array(
            [np.bincount(each.states_l, each.rates(own_t)[0], len(is_followed_i)) for each in bound.channels[:driven]]
        )
        emitted_in = (emitters.direct_in + emitters.assisted_in) * self.index_e
        shown = light.visible(
            emitters.weights_i @ emitted_in / emitters.weights_i.sum() + emitted_in[:driven].sum(axis=0)
        )
        unit, per_cell = self.model.density_unit
        self.found.bath_figures = {
            "density_unit": unit,
            "path_labels": path.marked_labels,
            "complete_to_ev": bath.complete_to * units.HARTREE_EV,
        }
        return {
            "energies_ev": bath.energies_re[bath.is_followed_re] * units.HARTREE_EV,
            "valleys": bath.momenta_rc[valleys(bath)].repeat(count, axis=0)[is_followed_i].round(6) + 0,
            "rates_per_fs": rates_ij * to_fs,
            "feeding_per_fs": feeding_ei[:, is_followed_i] * to_fs,
            "dipoles": bound.dipoles_ea[:driven],
            "thermal_states": np.array([emitters.weights_i.sum() / per_cell]),
            "cell_size": np.array([per_cell]),
            "photon_ev": np.arange(self.size)[shown] * STEP * units.HARTREE_EV,
            "emission_per_ev_fs": (emitted_in[is_followed_i][:, shown] * to_fs / STEP / units.HARTREE_EV).astype(
                np.float32
            ),
            "kpoints": path.kpoints,
            "distances_per_a": path.distances_per_a,
            "valence_ev": valence_sv[bath.geometry.stars.star_of[path.points]] * units.HARTREE_EV,
            "line_weights": lines["weights"][is_followed_i] / np.float32(self.model.electrons_per_state),
            "line_energies_ev": lines["energies"][is_followed_i] * np.float32(units.HARTREE_EV),
        }
