"""The phonons and their couplings against ph.x, exact limits and the direct form."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from aiida_tdbse.engine.crystal.geometry import Geometry
from aiida_tdbse.engine.crystal.mesh import Mesh, sphere
from aiida_tdbse.engine.errors import CorruptFile, InvalidInput, MissingParent, UnsupportedSystem
from aiida_tdbse.engine.espresso.ph_folder import MATRIX_FILE, PATTERNS_FILE, POTENTIAL_FILE, Response, read_response
from aiida_tdbse.engine.model.band_model import Layout
from aiida_tdbse.engine.parameters.phonons import LatticeParameters
from aiida_tdbse.engine.phonons import lattice as lattice_module
from aiida_tdbse.engine.phonons.couplings import Coupler
from aiida_tdbse.engine.phonons.lattice import Lattice, run_lattice
from aiida_tdbse.engine.phonons.mesh_couplings import MeshCouplings
from aiida_tdbse.engine.phonons.potential import Potential, Waves, total_waves
from aiida_tdbse.engine.phonons.quadrupoles import fitted_quadrupoles
from aiida_tdbse.engine.runtime.tasks import Job
from aiida_tdbse.engine.states.bands import Window
from aiida_tdbse.engine.states.ground_state import GroundState
from aiida_tdbse.engine.states.hamiltonian.kohn_sham import NonLocal
from aiida_tdbse.engine.states.interpolation.interpolated import Interpolator
from aiida_tdbse.engine.states.wavefunctions import Wavefunctions
from tests.support.ph import couplings_of_ph, run_ph

from .conftest import ATOMS, CUTOFF_RY, QMESH

K = np.array([0.1, 0.2, 0.35])


def exact_states(ground_state, tmp_path, *points):
    return Interpolator(ground_state, 10, Job(tmp_path), always_polish=True).states_at("test", np.array(points))


def test_at_a_q_that_ph_did_not_get_they_are_its_own(carbide, tmp_path):
    q, phonons = np.array([-1, 1, 0]) / 3, carbide.lattice.force_constants
    folder = run_ph(tmp_path / "ph", carbide.folder / "scf", ATOMS, q)
    theirs = read_response(folder, carbide.ground_state.folder.data)
    # They differ only by the springs of the sum rule, which are the same at every q.
    springs_xx = carbide.responses[0].forces_xx - phonons.forces(np.zeros((1, 3)))[0]
    np.testing.assert_allclose(phonons.forces(q[None])[0] + springs_xx, theirs.forces_xx, atol=2e-4)

    (waves,) = carbide.lattice.waves(q[None])
    coupler = Coupler(carbide.ground_state, carbide.lattice.short.grid)
    before, after = (
        coupler.prepared(each.select(slice(6))) for each in exact_states(carbide.ground_state, tmp_path, K, K + q)
    )
    ours_xmn, theirs_xmn = coupler(after, before, waves), couplings_of_ph(folder, ATOMS, CUTOFF_RY, K, q, 6)
    # These products do not depend on the phases of the states, but do on those between the displacements.
    ours, expected = (each[:, None] * each.conj() for each in (ours_xmn, theirs_xmn))
    np.testing.assert_allclose(ours, expected, atol=0.01 * abs(expected).max())


def test_moving_all_atoms_alike_only_moves_the_states(carbide, tmp_path):
    """Then ΔV = −∇V = −i[p, H], which has no diagonal."""
    ground_state, (states,) = carbide.ground_state, exact_states(carbide.ground_state, tmp_path, K)
    states, coupler = states.select(slice(6)), Coupler(ground_state, carbide.lattice.short.grid)
    energies_n = Interpolator(ground_state, 10, Job(tmp_path), always_polish=True).solve("e", K[None])[0].energies_n[:6]
    prepared = coupler.prepared(states)
    together_amn = (
        coupler(prepared, prepared, carbide.lattice.waves(np.zeros((1, 3)))[0]).reshape(2, 3, 6, 6).sum(axis=0)
    )
    expected_amn = (
        1j * np.subtract.outer(energies_n, energies_n) * momenta(ground_state, states, states.coefficients_nG)
    )
    np.testing.assert_allclose(together_amn, expected_amn, atol=0.01 * abs(expected_amn).max())
    assert not carbide.lattice.force_constants.modes(np.zeros((1, 3)))[0][0, :3].any()


def momenta(ground_state, states, kets_nG):
    p_aG = np.tile(((states.k + states.miller_Gc) @ ground_state.crystal.reciprocal).T, states.spins)
    return (states.coefficients_nG.conj() * p_aG[:, None]) @ kets_nG.T


def test_the_field_splits_the_optical_modes_as_lyddane_sachs_and_teller_say(carbide):
    phonons = carbide.lattice.force_constants
    field = phonons.long_range
    *_, transverse, longitudinal = phonons.modes(1e-5 * np.array([[0.3, -0.5, 0.8]]))[0][0]
    splitting = 4 * np.pi * field.charges_xa[0, 0] ** 2 * (1 / phonons.masses_s).sum() / field.crystal.volume
    assert longitudinal**2 - transverse**2 == pytest.approx(splitting / field.epsilon_aa[0, 0], rel=1e-4)


def test_a_measured_epsilon_screens_the_splitting_and_the_field_in_place_of_that_of_ph(carbide):
    own = carbide.lattice.force_constants.long_range.epsilon_aa
    measured = Lattice.of(GroundState(carbide.folder / "scf" / "out"), QMESH, carbide.responses, own / 2)
    q_pc, splittings, fields = 1e-5 * np.array([[0.3, -0.5, 0.8]]), [], []
    for lattice in (carbide.lattice, measured):
        frequencies_v = lattice.force_constants.modes(q_pc)[0][0]
        assert frequencies_v[:3].max() < 1e-4 * frequencies_v[-1]
        splittings.append(frequencies_v[-1] ** 2 - frequencies_v[-2] ** 2)
        fields.append(abs(lattice.waves(q_pc)[0].values_xK).max())
    assert [splittings[1] / splittings[0], fields[1] / fields[0]] == pytest.approx([2, 2], rel=1e-3)


def test_a_known_potential_gives_back_its_quadrupoles_and_its_values_off_the_mesh(carbide):
    field = carbide.lattice.force_constants.long_range
    crystal, group = field.crystal, carbide.lattice.short.geometry.group
    assert abs(field.quadrupoles_xaa).max() > 1

    def known(q):
        K_Kc = sphere(crystal.reciprocal, q, 30)
        K_Ka = K_Kc @ crystal.reciprocal
        bonds_xK = np.tile(-0.02j * K_Ka.T * np.exp(-(K_Ka**2).sum(axis=1)), (2, 1))
        return Waves(K_Kc, bonds_xK).plus(field)

    geometry = Geometry(crystal, Mesh((5, 5, 5)), group)
    total = Potential(geometry, 30, [known(q) for q in geometry.mesh.points[geometry.stars.irreducible]])
    found_xaa = fitted_quadrupoles(total, replace(field, quadrupoles_xaa=0 * field.quadrupoles_xaa))
    np.testing.assert_allclose(found_xaa, field.quadrupoles_xaa, atol=0.05 * abs(field.quadrupoles_xaa).max())
    short = replace(total, by_star=[each.plus(field, -1) for each in total.by_star])
    q_pc = np.random.default_rng(0).uniform(-1, 1, (3, 3))
    for q, waves in zip(q_pc, short.interpolated(q_pc), strict=True):
        np.testing.assert_allclose(waves.plus(field).values_xK, known(q).values_xK, atol=1e-6)


@pytest.mark.parametrize("name", ["helix", "spinor-silicon"])
def test_symmetry_gives_the_couplings_of_the_bare_ions_at_every_point(name, save_folder_of, tmp_path):
    ground_state = GroundState(save_folder_of(name))
    states = Wavefunctions(ground_state)
    geometry, modes, full = states.geometry, 3 * len(states.crystal.species), states.valence_bands
    layout = Layout(geometry, Window(full - 2, full + 2, full, states.energies_kn))
    states.load(max(bands.stop for bands in layout.bands))

    def bare(q):
        nothing_xr = np.zeros((modes, *ground_state.folder.data.fft_grid))
        return total_waves(ground_state, Response(q, None, None, nothing_xr, None, None))

    by_star = [bare(q) for q in geometry.mesh.points[geometry.stars.irreducible]]
    potential = Potential(geometry, 8 * ground_state.cutoff, by_star)
    coupler = Coupler(ground_state, potential.grid)
    own = [states.states(point, layout.bands[star]) for point, star in enumerate(geometry.stars.star_of)]
    random = np.random.default_rng(0)
    for start, column_xkmn in enumerate(MeshCouplings(states, layout, potential, Job(tmp_path)).columns()):
        end = random.integers(len(own))
        direct_xmn = coupler(coupler.prepared(own[end]), coupler.prepared(own[start]), bare(own[end].k - own[start].k))
        found_xmn = column_xkmn[:, end, : direct_xmn.shape[1], : direct_xmn.shape[2]]
        np.testing.assert_allclose(found_xmn, direct_xmn, atol=2e-3 * abs(direct_xmn).max())

    # The non-local parts of all atoms add up to −i[p, V_nl], also with spin-orbit coupling.
    last, prepared = own[-1], coupler.prepared(own[-1])
    no_waves = Waves(np.zeros((1, 3)), np.zeros((modes, 1)))
    together_amn = coupler(prepared, prepared, no_waves).reshape(-1, 3, *[len(last.coefficients_nG)] * 2).sum(axis=0)
    non_local = NonLocal(ground_state, last.k, last.miller_Gc, np.complex64)
    half_amn = -1j * momenta(ground_state, last, non_local.apply(last.coefficients_nG))
    np.testing.assert_allclose(together_amn, half_amn + half_amn.conj().swapaxes(1, 2), atol=1e-5)


def test_a_missing_q_and_an_unstable_crystal_are_refused(carbide, tmp_path, monkeypatch):
    with pytest.raises(InvalidInput, match=r"no run of ph\.x is equivalent to q"):
        Lattice.of(carbide.ground_state, QMESH, carbide.responses[:-1])
    *others, last = carbide.responses
    responses = iter([*others, replace(last, forces_xx=last.forces_xx - 0.2 * np.eye(6))])
    monkeypatch.setattr(lattice_module, "read_response", lambda *_: next(responses))
    with pytest.raises(UnsupportedSystem, match=r"i meV\. So the crystal is not stable"):
        run_lattice(carbide.ground_state, carbide.ph_folders, LatticeParameters(qmesh=QMESH.size), Job(tmp_path))


@pytest.mark.parametrize("name", [MATRIX_FILE, PATTERNS_FILE, POTENTIAL_FILE])
def test_a_file_that_is_cut_short_or_gone_is_named(name, carbide, tmp_path):
    folder, data = shutil.copytree(carbide.ph_folders[1], tmp_path / "ph"), carbide.ground_state.folder.data
    (folder / name).write_bytes((folder / name).read_bytes()[:992])
    with pytest.raises(CorruptFile, match=r"Run ph\.x again"):
        read_response(folder, data)
    (folder / name).unlink()
    with pytest.raises(MissingParent, match="does not exist"):
        read_response(folder, data)
