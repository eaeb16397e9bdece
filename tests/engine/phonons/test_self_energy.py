"""The self-energy against Fröhlich's formulas, and against what must not matter."""

from dataclasses import replace
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest

from aiida_tdbse.engine import units
from aiida_tdbse.engine.crystal.geometry import Geometry
from aiida_tdbse.engine.crystal.mesh import Mesh, shortest_images
from aiida_tdbse.engine.gw.quasiparticles import Quasiparticles
from aiida_tdbse.engine.model.band_model import Layout
from aiida_tdbse.engine.parameters.stages import Scissor
from aiida_tdbse.engine.phonons.self_energy.basins import basins
from aiida_tdbse.engine.phonons.self_energy.cell_bands import CellBands
from aiida_tdbse.engine.phonons.self_energy.final_states import BlockTerms
from aiida_tdbse.engine.phonons.self_energy.listing import Listing, nearness
from aiida_tdbse.engine.phonons.self_energy.nearby import NearbyStates
from aiida_tdbse.engine.phonons.self_energy.paths import Paths, emission
from aiida_tdbse.engine.phonons.self_energy.remote import RemoteBands
from aiida_tdbse.engine.phonons.self_energy.scattering import Scattering
from aiida_tdbse.engine.phonons.stage import self_energy_tables
from aiida_tdbse.engine.runtime.tasks import Job
from aiida_tdbse.engine.states.bands import Window, average_over_sets
from aiida_tdbse.engine.states.hamiltonian.kohn_sham import Hamiltonian
from aiida_tdbse.engine.states.interpolation.interpolated import Interpolator
from aiida_tdbse.engine.states.wavefunctions import Wavefunctions
from tests.support.invariance import scramble_interpolated
from tests.support.pw import kpoint_list, run_step

from .conftest import ATOMS, CUTOFF_RY

MASS = 0.3


class UndampedModes:
    """Fröhlich's model: the modes at each q are those just beside Γ in its direction, and their field has no end."""

    def __init__(self, phonons):
        self._phonons, field = phonons, phonons.long_range
        dipoles = replace(field, quadrupoles_xaa=0 * field.quadrupoles_xaa)
        self.long_range = SimpleNamespace(
            crystal=field.crystal,
            epsilon_aa=field.epsilon_aa,
            mean_potential=lambda q_qa: dipoles.moments(q_qa) * field.coulomb(q_qa, width=0)[:, None],
        )

    def modes(self, q_qc):
        return self._phonons.modes(1e-4 * q_qc / np.linalg.norm(q_qc, axis=1, keepdims=True).clip(1e-9))


class PolarCouplings:
    """An electron whose periodic part is the same at every k, so that it feels only the field of a phonon."""

    def __init__(self, phonons, mesh, states):
        self.mesh, self.states = mesh, states
        field, q_qc = phonons.long_range, shortest_images(phonons.long_range.crystal.reciprocal, mesh.points)
        self.frequencies_qv, displacements_qxv = phonons.modes(q_qc)
        fields_qx = field.mean_potential(q_qc @ field.crystal.reciprocal)
        self._couplings_qv = np.einsum("qx,qxv->qv", fields_qx, displacements_qxv)

    def transfers(self, after, before):
        return self.mesh.index(
            self.mesh.points[self.states.points_s[after]] - self.mesh.points[self.states.points_s[before]]
        )

    def from_several(self, after, before):
        return self._couplings_qv[self.transfers(after, before[0])][None]

    def overlaps(self, after, before, q_sc):
        return np.ones(len(after))


def light_carrier(carbide, folder, is_hole, temperature):
    """One parabolic band with its couplings and its self-energy, and Fröhlich's α and ω."""
    phonons, sign = UndampedModes(carbide.lattice.force_constants), -1 if is_hole else 1
    crystal = phonons.long_range.crystal
    geometry = Geometry(crystal, Mesh((16, 16, 16)), carbide.lattice.short.geometry.group)
    k_ka = shortest_images(crystal.reciprocal, geometry.mesh.points[geometry.stars.irreducible]) @ crystal.reciprocal
    energies_kn = sign * (k_ka**2).sum(axis=1, keepdims=True) / (2 * MASS)
    parts = {name: getattr(geometry, name) for name in ("crystal", "mesh", "stars")}
    states = SimpleNamespace(
        **parts, geometry=geometry, energies_kn=energies_kn, velocities=lambda *_: np.zeros((3, 1, 1))
    )
    cells = CellBands(states, slice(0, 1), energies_kn, Job(folder))
    layout = Layout(geometry, Window(0, 1, int(is_hole), energies_kn))
    listing = Listing(cells, layout, slice(0, 1), int(is_hole))
    couplings = PolarCouplings(phonons, geometry.mesh, listing.states)
    nearby = NearbyStates(phonons, couplings, cells, listing, np.array([temperature]))

    *_, transverse, frequency = phonons.modes(np.full((1, 3), 1e-5))[0][0]
    alpha = (1 - (transverse / frequency) ** 2) / phonons.long_range.epsilon_aa[0, 0] * np.sqrt(MASS / (2 * frequency))
    return geometry, energies_kn, couplings, listing, nearby, alpha, frequency


@pytest.mark.parametrize(("is_hole", "temperature_k"), [(False, 0), (True, 0), (False, 900), (True, 900)])
def test_a_light_carrier_meets_longitudinal_phonons_at_froehlichs_rate(is_hole, temperature_k, carbide, tmp_path):
    temperature, sign = temperature_k / units.HARTREE_K, -1 if is_hole else 1
    _, energies_kn, _, _, nearby, alpha, frequency = light_carrier(carbide, tmp_path, is_hole, temperature)
    quanta = 1 / np.expm1(frequency / temperature) if temperature else 0
    for star in abs(energies_kn[:, 0]).argsort()[:5]:
        ratio = max(abs(energies_kn[star, 0]) / frequency, 1e-12)
        brackets = quanta * np.arcsinh(np.sqrt(ratio)) + (quanta + 1) * np.arccosh(np.sqrt(max(ratio, 1)))
        expected = alpha * frequency * brackets / np.sqrt(ratio)
        found = nearby(star, np.array([0]))[0, -1, 0].imag
        assert found == pytest.approx(expected, rel=0.08, abs=1e-3 * alpha * frequency)
    if not temperature:
        # A polaron lies αω below its band. The nearby states give the part of that integral which is theirs.
        x = np.linspace(0, 10, 2001)
        expected = -sign * alpha * frequency * 2 / np.pi * np.trapezoid(nearness(frequency * x**2) / (1 + x**2), x)
        assert nearby(0, np.array([0]))[0, -1, 0].real == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(("is_hole", "temperature_k"), [(False, 1), (True, 900)])
def test_its_paths_lose_energy_at_froehlichs_power_on_levels_that_are_far_apart(
    is_hole, temperature_k, carbide, tmp_path
):
    temperature = temperature_k / units.HARTREE_K
    geometry, energies_kn, couplings, listing, nearby, alpha, frequency = light_carrier(
        carbide, tmp_path, is_hole, temperature
    )
    heights_kn = abs(energies_kn)[geometry.stars.star_of]
    states_kn, valleys_k = np.arange(len(heights_kn))[:, None], np.zeros(len(heights_kn), int)
    paths = Paths(couplings, valleys_k, temperature, heights_kn, states_kn, listing.state_kn)
    stars = abs(energies_kn[:, 0]).argsort()
    assert abs(energies_kn[stars[1], 0]) > 1.2 * frequency
    for star in stars[[1, 2, 3, 4, 9]]:
        point, parts = geometry.stars.irreducible[star], []
        nearby(
            star, np.array([0]), lambda _, finals, parts=parts: parts.append(emission(finals, is_hole, valleys_k, 1))
        )
        found = paths(point, np.array([0]), sum(parts))
        drops = heights_kn[point, 0] - heights_kn[found["targets"], 0]
        ratio = heights_kn[point, 0] / frequency
        expected = 2 * alpha * frequency**2 * np.arccosh(np.sqrt(ratio)) / np.sqrt(ratio)
        assert found["rates"] @ (drops * np.tanh(drops / 2 / temperature)) == pytest.approx(expected, rel=0.1)


def band_edge_in_two_dimensions(strength, reach):
    """Σ at the bottom of a band with one state per energy, from waves without energy that couple as exp(−ε/reach)."""
    step, ones_sv = reach / 200, np.ones((2000, 1))
    energies_sv = step * (np.arange(2000)[:, None] + 0.5)
    squares_sv = strength * step * np.exp(-energies_sv / reach)
    terms = BlockTerms(
        points_s=np.zeros(2000, int),
        is_full_s=np.zeros(2000, bool),
        weights_s=ones_sv[:, 0],
        frequencies_sv=0 * ones_sv,
        quanta_svt=0 * ones_sv[..., None],
        squares_sv=squares_sv,
        variances_sv=step**2 * ones_sv,
        misses_dsv=-np.array([energies_sv] * 2),
        depths_dsv=0 * np.array([ones_sv] * 2),
    )
    return terms.at(0, 1).total().item(), np.sqrt(squares_sv.sum())


def test_a_smooth_potential_blurs_a_band_edge_by_its_own_size_while_a_weak_one_follows_the_golden_rule():
    found, root_mean_square = band_edge_in_two_dimensions(strength=1e-2, reach=1e-6)
    assert found.imag == pytest.approx(root_mean_square, rel=0.02)
    assert abs(found.real) < 0.02 * root_mean_square
    # Half of the δ lies within the band.
    assert band_edge_in_two_dimensions(strength=1e-5, reach=1e-3)[0].imag == pytest.approx(np.pi * 1e-5 / 2, rel=0.03)


def test_each_valley_of_a_band_is_one_basin_also_where_its_minimum_lies_between_the_points():
    mesh = Mesh((18, 7, 1))
    x, y, _ = 2 * np.pi * mesh.points.T
    steps_bc = np.array([[a, b, 0] for a in (-1, 0, 1) for b in (-1, 0, 1)]) / mesh.size
    found = basins(mesh, steps_bc, np.cos(2 * x) + np.cos(y))
    assert {*found[np.sin(x) > 0.1]} | {*found[np.sin(x) < -0.1]} == {*found} == {0, 1}
    assert not {*found[np.sin(x) > 0.1]} & {*found[np.sin(x) < -0.1]}


def test_a_crystal_that_moves_as_a_whole_shifts_no_state(carbide, tmp_path):
    states, phonons = Wavefunctions(carbide.ground_state), carbide.lattice.force_constants
    known, window = (Window(0, stop, 4, states.energies_kn) for stop in (10, 4))
    states.load(14)

    def shifts(moves_x):
        displacements_qxv = np.zeros((len(states.mesh), 6, 1))
        displacements_qxv[0, :, 0] = moves_x
        modes = SimpleNamespace(modes=lambda _: (np.ones((27, 1)), displacements_qxv), long_range=phonons.long_range)
        lattice = replace(carbide.lattice, force_constants=modes)
        remote = RemoteBands(states, known, slice(0, 0), lattice, Hamiltonian(carbide.ground_state))
        return remote.shifts(window, np.zeros(1), Job(tmp_path))

    assert abs(shifts([1, 2, 3, 1, 2, 3])).max() < 0.01 * abs(shifts([1, 2, 3, -1, -2, -3])).max()


def of_band_edges(carbide, folder):
    """The tables, the rates and the error of the fit, for the bands 4 and 5 on a mesh of 2×2×2."""
    listed = Wavefunctions(Interpolator(carbide.ground_state, 8, Job(folder)).on_mesh(Mesh((2, 2, 2))))
    energies = Quasiparticles(Scissor(scissor_ev=1), listed.geometry, Window.checked((4, 5), 4, listed.energies_kn))
    scattering = Scattering(carbide.ground_state, energies, carbide.lattice, 1, Job(folder))
    return *self_energy_tables(scattering, 300)[1:], scattering.fit_error()


@pytest.fixture(scope="module")
def band_edges(carbide, tmp_path_factory):
    return of_band_edges(carbide, tmp_path_factory.mktemp("edges"))


@pytest.mark.long
def test_a_mode_at_gamma_shifts_the_levels_as_moving_the_atoms_in_pw_does(carbide, band_edges, tmp_path):
    modes, mixture_v = band_edges[1].modes, np.array([0.1, -0.05, 0.2])
    moves_sa = (modes.displacements_xv @ mixture_v).real.reshape(-1, 3) * units.BOHR_ANGSTROM
    # pw.x would complete the shifted points of ph.x by a lower symmetry here.
    images_gkc = Mesh((2, 2, 2), (1, 1, 1)).points @ carbide.lattice.short.geometry.group.matrices.transpose(0, 2, 1)
    summed_kc, levels = np.unique(images_gkc.reshape(-1, 3) % 1, axis=0), []
    for sign in (1, -1):
        atoms = ATOMS.copy()
        atoms.positions += sign * moves_sa
        run_step(tmp_path / str(sign), "scf", atoms, CUTOFF_RY, kpoint_list(summed_kc))
        points = kpoint_list(Mesh((2, 2, 2)).points)
        folder = run_step(tmp_path / str(sign), "bands", atoms, CUTOFF_RY, points, system={"nbnd": 8})
        found = ElementTree.parse(folder / "data-file-schema.xml").iter("eigenvalues")
        levels.append([np.array(each.text.split(), float) for each in found])
    # A degenerate set splits, and is compared by its mean.
    labels_kn = np.cumsum(np.diff(np.mean(levels, axis=0), prepend=-9) > 0.005, axis=1)
    changes_kn = np.array([*map(average_over_sets, np.subtract(*levels) / 2, labels_kn)])
    expected_k = changes_kn[:, 4] - changes_kn[:, 3]
    found_k = np.diff((modes.couplings_knv @ mixture_v).real)[:, 0]
    assert abs(expected_k).max() > 1e-4
    np.testing.assert_allclose(found_k, expected_k, atol=0.01 * abs(expected_k).max())


@pytest.mark.long
def test_it_ignores_the_phases_of_the_states(carbide, band_edges, tmp_path, monkeypatch):
    tables, rates, error = band_edges
    assert error < 0.08
    # The two ways to the shifts, for all states and for the band edges, must meet at the case's temperature.
    linewidths, gaps = tables["linewidths"], tables["gaps"]
    warm_ev = linewidths["qp_ev"] + linewidths["re_sigma_mev"] / 1000
    gap_ev = warm_ev[linewidths["band"] == 5].min() - warm_ev[linewidths["band"] == 4].max()
    assert gaps["gap_ev"][gaps["temperature_k"] == 300] == pytest.approx(gap_ev, abs=1e-6)
    assert (gaps["gap_shift_ev"] < 0).all()
    scramble_interpolated(monkeypatch, carbide.ground_state)
    tables, other_rates, _ = of_band_edges(carbide, tmp_path)
    again = tables["linewidths"]
    np.testing.assert_allclose(other_rates.rates_p, rates.rates_p, atol=0.02 * rates.rates_p.max())
    np.testing.assert_allclose(again["im_sigma_mev"], linewidths["im_sigma_mev"], rtol=0.01)
    np.testing.assert_allclose(again["re_sigma_mev"], linewidths["re_sigma_mev"], atol=1)
