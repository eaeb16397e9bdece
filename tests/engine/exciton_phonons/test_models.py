"""The widths, the intermediate excitons and the populations against exact limits."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import eigh_tridiagonal

from aiida_tdbse.engine import units
from aiida_tdbse.engine.analysis.fields import Drive
from aiida_tdbse.engine.analysis.populations import coherent_excitons, incoherent_excitons, row_times_fs
from aiida_tdbse.engine.crystal.cell import Crystal
from aiida_tdbse.engine.crystal.cell_shape import CellShape
from aiida_tdbse.engine.crystal.geometry import Geometry
from aiida_tdbse.engine.crystal.mesh import Mesh, shortest_images
from aiida_tdbse.engine.exciton_phonons.attraction import elliott_factor
from aiida_tdbse.engine.exciton_phonons.bath import Bath
from aiida_tdbse.engine.exciton_phonons.populations import balanced, rates_between, valleys
from aiida_tdbse.engine.exciton_phonons.sidebands import higher_excitons
from aiida_tdbse.engine.exciton_phonons.widths import channels
from aiida_tdbse.engine.moving.equation import Equation
from aiida_tdbse.engine.parameters.fields import GaussianPulse
from aiida_tdbse.engine.runtime.tasks import Job

MASS, SOUND, OPTICAL, ROOM = 1.2, 0.003, 0.0018, 300 / units.HARTREE_K


def parabola(size, offset=0.0):
    """One band of excitons in a hexagonal crystal, which is a layer for a size that ends in 1."""
    crystal = Crystal(np.array([[6, 0, 0], [-3, 27**0.5, 0], [0, 0, 7.0]]), np.zeros((1, 3)), ("C",))
    geometry = Geometry.of(crystal, Mesh(size))
    momenta_rc = shortest_images(crystal.reciprocal, geometry.mesh.points[geometry.stars.irreducible])
    lengths_r = np.linalg.norm(momenta_rc @ crystal.reciprocal, axis=1)
    stars_r = np.flatnonzero(lengths_r < 0.2)
    shape = CellShape(crystal.reciprocal, geometry.mesh, 2 if size[2] == 1 else None)
    energies_re = offset + lengths_r[stars_r, None] ** 2 / (2 * MASS)
    ones = np.ones((len(stars_r), 1))
    return Bath(geometry, shape, stars_r, momenta_rc[stars_r], energies_re, ones, ones, 1.0), lengths_r[stars_r]


@pytest.mark.parametrize("size", [(48, 48, 1), (42, 42, 32)])
@pytest.mark.parametrize("temperature_k", [10, 300])
def test_an_exciton_at_the_bottom_of_its_band_absorbs_phonons_at_the_rates_of_a_deformation_potential(
    size, temperature_k
):
    (bath, lengths_r), temperature = parabola(size), temperature_k / units.HARTREE_K
    frequencies_rv = np.c_[np.outer(lengths_r, [SOUND] * 3), 0 * lengths_r + OPTICAL]
    volume, is_layer = bath.geometry.crystal.volume, size[2] == 1

    def golden_rule(square, q, slope, frequency):
        shell = volume / 7 * q / (2 * np.pi) if is_layer else volume * q**2 / (2 * np.pi**2)
        return 2 * np.pi * square * shell / slope / np.expm1(frequency / temperature)

    q_acoustic, q_optical = 2 * MASS * SOUND, np.sqrt(2 * MASS * OPTICAL)
    expected = {
        2: golden_rule(q_acoustic, q_acoustic, SOUND, SOUND * q_acoustic),
        3: golden_rule(1, q_optical, q_optical / MASS, OPTICAL),
    }
    for mode, rate in expected.items():
        squares_rev = (np.eye(4)[mode] * (lengths_r[:, None] if mode == 2 else np.ones((len(lengths_r), 1))))[:, None]
        found = channels(bath, squares_rev, frequencies_rv, 0.0).rates(np.array([temperature])).sum()
        assert found == pytest.approx(rate, rel=0.08)


def optical_rates(bath, folder, reach=OPTICAL):
    """With one flat phonon, whose coupling is the product of the two amplitudes."""

    def between(after_e, before_e, _):
        return np.outer(after_e, before_e)[..., None]

    class Phonons:
        highest_frequency = reach

        def __call__(self, q):
            return SimpleNamespace(q=bath.geometry.mesh.points[q], frequencies_v=np.array([OPTICAL]), between=between)

    return rates_between(bath, Phonons(), lambda amplitudes, *_: amplitudes, ROOM, Job(folder))


def test_the_states_that_are_left_out_change_no_rate_between_the_others(tmp_path):
    one, _ = parabola((24, 24, 1))
    energies_re = one.energies_re + np.array([0, 0.002, 0.009])
    amplitudes_re = np.random.default_rng(0).uniform(0.5, 2, energies_re.shape)
    whole = replace(one, energies_re=energies_re, amplitudes_rekcv=amplitudes_re)
    low = replace(whole, ceiling=0.008)
    assert set(low.is_followed_re.sum(axis=1)) == {0, 1, 2}
    kept_i = low.is_followed_re.ravel()
    expected_ij = optical_rates(whole, tmp_path, reach=0.05)[np.ix_(kept_i, kept_i)]
    assert expected_ij.sum(axis=1).all()
    np.testing.assert_allclose(optical_rates(low, tmp_path), expected_ij, rtol=1e-5)


def test_a_thermal_gas_in_a_layer_meets_an_optical_phonon_at_the_golden_rules_rate(tmp_path):
    bath, _ = parabola((48, 48, 1))
    rates_ij = optical_rates(bath, tmp_path)
    numbers_i = bath.sizes_r * np.exp(-bath.samples_rep[:, 0] / ROOM).mean(axis=1)
    # In two dimensions, as many phonons are emitted as are absorbed, each at the constant density of states MA/2π.
    expected = 2 * MASS * bath.geometry.crystal.volume / 7 / np.expm1(OPTICAL / ROOM)
    assert numbers_i @ rates_ij.sum(axis=1) / numbers_i.sum() == pytest.approx(expected, rel=0.05)
    assert not valleys(bath).any()


def test_the_attraction_raises_the_indirect_edge_as_a_hydrogen_atom_in_a_box_does():
    """Each s level adds |ψ(0)|² times the √(E − ε) of its motion as a whole. The binding is ½ in these units."""
    radii, step = np.linspace(0.02, 120, 6000, retstep=True)

    def absorption(charge, energies):
        levels, vectors = eigh_tridiagonal(
            1 / step**2 - charge / radii, np.full(len(radii) - 1, -0.5 / step**2), select="v", select_range=(-1, 11)
        )
        # At the first point, the cusp of an s level has lowered it already.
        return np.sqrt((energies[:, None] - levels).clip(0)) @ (vectors[0] / (1 - charge * step)) ** 2

    excesses = np.array([0.2, 0.45, 1, 3, 10])
    expected = absorption(1, excesses - 0.5) / absorption(0, excesses)
    np.testing.assert_allclose(elliott_factor(excesses, 0.5), expected, rtol=0.03)


def test_a_few_states_stand_for_all_excitons_above_the_solved_ones():
    random = np.random.default_rng(0)
    coupling_xx = random.standard_normal((300, 600)).view(complex) * 5e-4
    gaps_x, coupling_xx = np.linspace(0.22, 0.6, 300), coupling_xx + coupling_xx.conj().T
    energies_e, vectors_xe = np.linalg.eigh(np.diag(gaps_x) + coupling_xx)
    dipoles_ax = random.standard_normal((3, 300))
    equation = Equation(gaps_x, np.ones(300, bool), [lambda vectors: (coupling_xx @ vectors).astype(np.complex64)])
    higher_h, higher_hx = higher_excitons(equation, vectors_xe.T[:8], dipoles_ax)
    assert len(higher_h) < 50
    photon = energies_e[0] - 0.01
    exact_xa = vectors_xe[:, 8:] / (photon - energies_e[8:]) @ vectors_xe[:, 8:].conj().T @ dipoles_ax.T
    found_xa = higher_hx.T / (photon - higher_h) @ higher_hx.conj() @ dipoles_ax.T
    assert np.linalg.norm(found_xa - exact_xa) < 0.01 * np.linalg.norm(exact_xa)


def test_a_short_pulse_makes_as_many_excitons_as_the_golden_rule_says_and_they_decay_at_their_width():
    pulse = GaussianPulse(direction=(1, 0, 0), photon_ev=2, sigma_fs=4, center_fs=24, amplitude_v_m=1e7)
    times_fs, rate = row_times_fs(50, 9000), 1e-3
    numbers_te, lost_te = coherent_excitons(
        Drive([pulse], 9000), np.array([2, 2.1]), np.array([[0.5j, 3, 0]] * 2), np.full(2, rate), times_fs
    )
    area = 0.5 * 1e7 / units.FIELD_V_M * np.sqrt(np.pi / 2) * 4 / units.TIME_FS
    expected_e = area**2 * np.exp(-((np.array([0, 0.1]) * 4 / units.HBAR_EV_FS) ** 2))
    np.testing.assert_allclose((numbers_te + lost_te)[times_fs > 50] / expected_e, 1, rtol=0.01)
    np.testing.assert_allclose(
        numbers_te[times_fs > 50, 0], expected_e[0] * np.exp(-rate * (times_fs[times_fs > 50] - 24)), rtol=0.01
    )


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 1000), st.floats(10, 1000))
def test_populations_keep_their_number_and_end_in_the_thermal_distribution(seed, temperature_k):
    random, temperature = np.random.default_rng(seed), temperature_k / units.HARTREE_K
    free_i, sizes_i = random.uniform(0, 0.005, 12), random.integers(1, 13, 12)
    rates_ij = balanced(random.uniform(0, 0.02, (12, 12)), free_i, sizes_i, temperature)
    times_fs = row_times_fs(40, 1e6)
    lost_te = -np.expm1(-np.outer(times_fs, [0.05, 0.01]))
    numbers_ti = incoherent_excitons(times_fs, lost_te, random.random((2, 12)), rates_ij)
    assert numbers_ti.min() >= -1e-12
    np.testing.assert_allclose(numbers_ti.sum(axis=1), lost_te.sum(axis=1), atol=1e-8)
    thermal_i = sizes_i * np.exp(-(free_i - free_i.min()) / temperature)
    np.testing.assert_allclose(numbers_ti[-1], 2 * thermal_i / thermal_i.sum(), atol=1e-6)
