"""The excitons of a real crystal against dense forms in plane waves, and against what must not matter."""

from itertools import product

import numpy as np
import pytest

from aiida_tdbse.engine import units
from aiida_tdbse.engine.exciton_phonons.bound import BoundExcitons
from aiida_tdbse.engine.exciton_phonons.free_pairs import DAMPING, FreePairs
from aiida_tdbse.engine.exciton_phonons.lines import STEP
from aiida_tdbse.engine.exciton_phonons.populations import rates_between, thermal_shares
from aiida_tdbse.engine.exciton_phonons.sidebands import dipoles_on_mesh
from aiida_tdbse.engine.phonons.couplings import Coupler
from tests.support.invariance import scramble_interpolated

from .conftest import BANDS, KEYS, Scattered

pytestmark = pytest.mark.long
WARM = 1500 / units.HARTREE_K


def potential(coupled, bands, q):
    """ΔV of each mode at the point q, between all states of these bands, as [mode, k′, m, k, n]."""
    fine, lattice = coupled.fine, coupled.lattice
    coupler, mesh, count = Coupler(fine.ground_state, lattice.short.grid), fine.mesh, bands.stop - bands.start
    states = [coupler.prepared(fine.states(point, bands)) for point in range(len(mesh))]
    waves = lattice.short.on_mesh(q).plus(lattice.force_constants.long_range)
    displacements_xv = lattice.force_constants.modes(mesh.points)[1][q]
    whole = np.zeros((6, len(mesh), count, len(mesh), count), dtype=complex)
    for before, after in enumerate(mesh.index(mesh.points + mesh.points[q])):
        whole[:, after, :, before] = np.tensordot(displacements_xv.T, coupler(states[after], states[before], waves), 1)
    return whole


def density_matrices(window, amplitudes_ekcv, momentum):
    """Each exciton as an operator between all states."""
    points, full = len(window.mesh), window.is_full_n.sum()
    whole = np.zeros((len(amplitudes_ekcv), points, window.count, points, window.count), dtype=complex)
    for point, hole in enumerate(window.moved(momentum)):
        whole[:, point, full:, hole, :full] = amplitudes_ekcv[:, point]
    return whole.reshape(len(whole), points * window.count, -1)


def test_at_rest_they_have_the_energies_and_the_strengths_of_the_bse_stage(scattered):
    bound, levels = scattered.bound, scattered.study.excitons()
    counts = levels["degeneracies"].astype(int)
    assert abs(bound.shift) * units.HARTREE_EV < 0.005
    np.testing.assert_allclose(
        bound.bath.energies_re[0] * units.HARTREE_EV, levels["energies_ev"].repeat(counts)[:6], atol=0.005
    )
    # The dipoles leave out the coupling block.
    assert bound.strengths_e[0] == pytest.approx(levels["oscillator_strengths"][0].sum() / counts[0], rel=0.15)


def test_more_excitons_are_solved_until_the_first_bright_one_has_all_its_final_states(scattered):
    def solved(**keys):
        lowest, keys = scattered.bound.bath.energies_re[0, 0], KEYS.model_copy(update=keys | {"above_bright_ev": 0})
        return BoundExcitons(scattered.coupled, BANDS, scattered.study.screening, keys, lowest)

    assert solved(excitons=8).lacks_excitons
    bound = solved(excitons=None)
    assert not bound.lacks_excitons
    assert bound.listed > bound.is_bright_e.argmax()


def test_their_coupling_is_the_commutator_with_the_potential_in_plane_waves(scattered):
    bound = scattered.bound
    bath, window, mesh = bound.bath, bound.window, bound.window.mesh
    for before, after in ((0, 1), (1, 2), (3, 1)):
        q = int(mesh.index(bath.momenta_rc[after] - bath.momenta_rc[before]))
        potential_vxx = potential(scattered.coupled, window.bands, q).reshape(6, len(mesh) * window.count, -1)
        first, last = (density_matrices(window, bath.amplitudes_rekcv[r], bath.momenta_rc[r]) for r in (before, after))
        expected = np.einsum(
            "fxy,evxy->fev", last.conj(), potential_vxx @ first[:, None] - first[:, None] @ potential_vxx
        )
        found = bound.phonons(q).between(*bath.amplitudes_rekcv[[after, before]], bath.momenta_rc[before])
        assert np.linalg.norm(found - expected) < 0.05 * np.linalg.norm(expected)


def test_the_images_of_two_excitons_are_coupled_as_they_are(scattered):
    bound = scattered.bound
    bath, mesh, group = bound.bath, bound.window.mesh, bound.bath.geometry.group
    squares = []
    for index in (0, 7, 22, 31, 40):
        before, after = (group[index].rotate(bath.momenta_rc[r]) for r in (1, 2))
        amplitudes = (bound.turning(bath.amplitudes_rekcv[r], bath.momenta_rc[r], index) for r in (2, 1))
        squares.append(
            (abs(bound.phonons(int(mesh.index(after - before))).between(*amplitudes, before)) ** 2).sum(axis=2)
        )
    np.testing.assert_allclose(squares[1:], [squares[0]] * 4, atol=0.05 * squares[0].max())


def test_the_rates_leave_the_thermal_distribution_alone(scattered):
    bath, bound = scattered.bound.bath, scattered.bound
    rates_ij = rates_between(bath, bound.phonons, bound.turning, WARM, scattered.coupled.job)
    numbers_re = bath.sizes_r[:, None] * np.exp(-(bath.samples_rep - bath.samples_rep.min()) / WARM).mean(axis=2)
    numbers_i = numbers_re[bath.is_followed_re]
    assert rates_ij.min() >= 0
    assert rates_ij.sum(axis=1).max() > 1e-5
    np.testing.assert_allclose(numbers_i @ rates_ij, numbers_i * rates_ij.sum(axis=1), rtol=1e-6)


def test_their_emission_and_their_absorption_are_in_balance_with_light_of_their_temperature(scattered):
    bound, size = scattered.bound, 9000
    bath, sidebands = bound.bath, bound.sidebands(WARM)
    shares_rep, free_re = thermal_shares(bath, WARM)
    weights_i = (bath.sizes_r[:, None] * np.exp(-free_re / WARM)).ravel() / len(bath.geometry.mesh)
    absorbed_te = sidebands.absorption(np.ones(free_re.shape), WARM, size)
    assert_balance(absorbed_te, weights_i @ sidebands.emission(shares_rep, WARM, size), bath.geometry, 0)


def assert_balance(absorbed_te, emitted_e, geometry, potential):
    """Van Roosbroeck and Shockley: a cell emits V Ω³ Im ε exp(−(Ω − μ)/kT)/π²c³ photons per time and energy."""
    photons_e = STEP * np.arange(len(emitted_e))
    black_e = geometry.crystal.volume * photons_e**3 * np.exp((potential - photons_e) / WARM) / np.pi**2 / 137.036**3
    expected_e = STEP * black_e * absorbed_te[::4].mean(axis=0)
    assert expected_e.max() > 0
    np.testing.assert_allclose(emitted_e.cumsum(), expected_e.cumsum(), atol=0.01 * expected_e.sum())


def test_the_dipoles_at_every_point_are_those_of_its_own_states(scattered):
    window = scattered.bound.window
    fine, full, found_akcv = window.wavefunctions, window.is_full_n.sum(), dipoles_on_mesh(window)
    for point in range(0, len(fine.mesh), 4):
        energies_n = fine.energies(point)[window.bands]
        velocities_acv = fine.ground_state.velocities(window.states(point))[:, full:, :full]
        expected = -1j * velocities_acv / (energies_n[full:, None] - energies_n[:full])
        np.testing.assert_allclose(found_akcv[:, point], expected, atol=2e-3)


def test_free_pairs_absorb_as_the_plain_sum_of_second_order_says(scattered):
    coupled, bands = scattered.coupled, scattered.bound.window.bands
    fine, mesh, is_there_kn = coupled.fine, coupled.fine.mesh, scattered.bound.window.is_present_kn
    pairs = FreePairs(coupled, 2, WARM)
    absorbed_te, emitted_e = pairs.spectra(int(1.4 / STEP))
    assert_balance(absorbed_te, emitted_e, fine.geometry, pairs.gap)

    qp_kn, ks_kn = (each[fine.stars.star_of][:, bands] for each in (coupled.qp_kn, fine.energies_kn))
    is_full_n, total = scattered.bound.window.is_full_n, 0
    is_across = is_full_n[:, None] != is_full_n
    ratios_kmn = (qp_kn[..., None] - qp_kn[:, None]) / np.where(is_across, ks_kn[..., None] - ks_kn[:, None], 1)
    velocities_kamn = np.array(
        [fine.ground_state.velocities(scattered.bound.window.states(k)) for k in range(len(mesh))]
    )
    velocities_kamn *= np.where(is_across, ratios_kmn, 1)[:, None]
    for q, size in zip(fine.stars.irreducible, fine.stars.sizes, strict=True):
        whole, frequencies_v = potential(coupled, bands, q), coupled.couplings.frequencies_qv[q]
        for (before, after), v, c in product(
            enumerate(mesh.index(mesh.points + mesh.points[q])), np.flatnonzero(is_full_n), np.flatnonzero(~is_full_n)
        ):
            for mode, sign in product(np.flatnonzero(frequencies_v), (1, -1)):
                photon = qp_kn[after, c] - qp_kn[before, v] + sign * frequencies_v[mode] + 1j * DAMPING
                g_mn = whole[mode, after, :, before]
                first_a = velocities_kamn[before, :, :, v] @ (g_mn[c] / (qp_kn[before, v] + photon - qp_kn[before]))
                second_a = velocities_kamn[after, :, c] @ (g_mn[:, v] / (qp_kn[after, c] - photon - qp_kn[after]))
                quanta = 1 / np.expm1(frequencies_v[mode] / WARM) + (sign > 0)
                total += (
                    size
                    * quanta
                    * (abs(first_a + second_a) ** 2).sum()
                    * is_there_kn[before, v]
                    * is_there_kn[after, c]
                )
    weight = STEP * absorbed_te[::4].sum(axis=0) @ (STEP * np.arange(absorbed_te.shape[1])) ** 2
    assert weight == pytest.approx(8 * np.pi**2 * total / len(mesh) ** 2 / fine.crystal.volume, rel=0.05)


def test_nothing_depends_on_the_phases_of_the_states(carbide, scattered, tmp_path, monkeypatch):
    scramble_interpolated(monkeypatch, carbide.ground_state)
    other = Scattered.of(carbide, scattered.study, tmp_path)
    first, second = (each.coupled.fine.states(1, BANDS).coefficients_nG for each in (scattered, other))
    assert abs(first - second).max() > 0.1

    def observed(each):
        bound = each.bound
        is_low_re = bound.bath.energies_re < bound.bath.energies_re[:, -1:] - 0.001
        absorbed_e = bound.sidebands(WARM).absorption(is_low_re, WARM, 9000)[::4].sum(axis=0)
        return bound.widths(np.array([WARM]))[:3], absorbed_e.cumsum()

    for ours, theirs in zip(observed(scattered), observed(other), strict=True):
        assert ours.max() > 0
        np.testing.assert_allclose(ours, theirs, atol=0.02 * ours.max())
