"""The velocity operator against a dense Hamiltonian, and against the slopes of pw.x's bands."""

from xml.etree import ElementTree

import numpy as np
import pytest
from ase.build import bulk
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import eval_legendre, spherical_jn

from aiida_tdbse.engine.crystal.cell import Crystal
from aiida_tdbse.engine.espresso import upf
from aiida_tdbse.engine.states.bloch import BlochStates
from aiida_tdbse.engine.states.ground_state import GroundState
from aiida_tdbse.engine.states.projectors import Projectors, velocity_matrix
from tests.support.pseudos import debian_pseudo, rich_silicon
from tests.support.pw import kpoint_list, run_pw, run_step

quick = settings(max_examples=25, derandomize=True, deadline=None, database=None)

CRYSTAL = Crystal(
    cell=np.array([[4.1, 0.2, 0.0], [-1.3, 3.8, 0.4], [0.5, 0.1, 5.0]]),
    positions=np.array([[0.1, 0.0, 0.3], [0.4, 0.7, 0.55], [0.8, 0.3, 0.9]]),
    species=("A", "B", "A"),
)
MILLER_GC = np.indices((3, 3, 3)).reshape(3, -1).T - 1


def gaussian_projectors(momenta, seed):
    rng = np.random.default_rng(seed)
    l_p, radii_r = np.array(momenta), np.linspace(0, 4, 80)
    r_beta_pr = radii_r ** (l_p[:, None] + 1) * np.exp(-rng.uniform(1, 2, (len(l_p), 1)) * radii_r**2)
    coupling_pp = rng.normal(size=(len(l_p), len(l_p)))
    return Projectors(radii_r, np.full(80, radii_r[1]), r_beta_pr, l_p, coupling_pp + coupling_pp.T)


PROJECTORS = {"A": gaussian_projectors([0, 1, 0, 1, 3], 1), "B": gaussian_projectors([2, 2, 3, 3], 2)}


def dense_hamiltonian(cartesian_k):
    """Kinetic and non-local terms by the addition theorem, with no spherical harmonics and no tables."""
    q_Gc = cartesian_k + MILLER_GC @ CRYSTAL.reciprocal
    q_G = np.linalg.norm(q_Gc, axis=1)
    cosine_GG = q_Gc @ q_Gc.T / np.outer(q_G, q_G)
    hamiltonian_GG = np.diag(q_G**2 / 2).astype(complex)
    for species, position_c in zip(CRYSTAL.species, CRYSTAL.positions @ CRYSTAL.cell, strict=True):
        radial = PROJECTORS[species]
        for l in set(radial.l_p):
            mine = radial.l_p == l
            bessel_rG = spherical_jn(l, np.outer(radial.radii_r, q_G))
            beta_pG = (radial.r_beta_pr[mine] * radial.radii_r * radial.weights_r) @ bessel_rG
            beta_pG = beta_pG * np.exp(-1j * q_Gc @ position_c)
            radial_GG = beta_pG.T @ radial.coupling_pp[np.ix_(mine, mine)] @ beta_pG.conj()
            hamiltonian_GG += 4 * np.pi * (2 * l + 1) / CRYSTAL.volume * eval_legendre(l, cosine_GG) * radial_GG
    return hamiltonian_GG


@pytest.mark.parametrize("k", [(0, 0, 0), (1e-12, 0, 0), (0, 0, 1), (0.5, 0, 0), (0.13, -0.41, 0.27), (3.2, -2.1, 4.4)])
def test_velocity_is_the_gradient_of_the_dense_hamiltonian(k):
    k, step = np.array(k, float), 1e-5
    cartesian_k = k @ CRYSTAL.reciprocal
    expected = [
        (dense_hamiltonian(cartesian_k + shift) - dense_hamiltonian(cartesian_k - shift)) / (2 * step)
        for shift in step * np.eye(3)
    ]
    plane_waves = BlochStates(k, MILLER_GC, np.eye(len(MILLER_GC), dtype=complex))
    np.testing.assert_allclose(velocity_matrix(CRYSTAL, PROJECTORS, plane_waves), expected, rtol=0, atol=1e-8)


@quick
@given(st.tuples(*[st.integers(-9, 9)] * 3), st.tuples(*[st.floats(-1, 1)] * 3))
def test_velocity_is_the_same_at_every_image_of_k_and_odd_under_time_reversal(image, k):
    k, rng = np.array(k), np.random.default_rng(0)
    coefficients_nG = rng.normal(size=(4, 2 * len(MILLER_GC))).view(complex)
    velocity = velocity_matrix(CRYSTAL, PROJECTORS, BlochStates(k, MILLER_GC, coefficients_nG))
    moved = BlochStates(k + image, MILLER_GC - image, coefficients_nG)
    np.testing.assert_allclose(velocity_matrix(CRYSTAL, PROJECTORS, moved), velocity, atol=1e-9)
    mirrored = BlochStates(-k, -MILLER_GC, coefficients_nG.conj())
    np.testing.assert_allclose(velocity_matrix(CRYSTAL, PROJECTORS, mirrored), -velocity.conj(), atol=1e-9)


@pytest.fixture(scope="module")
def rich_pseudo(tmp_path_factory):
    return rich_silicon(tmp_path_factory.mktemp("ld1"))


def test_the_generated_pseudopotential_has_coupled_and_f_projectors(rich_pseudo):
    projectors = upf.read_projectors(rich_pseudo.read_text())
    assert projectors.l_p.tolist() == [0, 0, 1, 1, 3]
    assert abs(projectors.coupling_pp[0, 1]) > 1e-3


@pytest.mark.parametrize(
    "source",
    [
        pytest.param({}, id="bundled"),
        pytest.param(None, id="coupled-projectors-f-core"),
        pytest.param({"C": "C.UPF"}, id="version-1"),
        pytest.param({"Si": "Si_r.upf"}, id="oncv-linear-mesh-relativistic"),
        pytest.param({"Si": "Si.rel-pbe-rrkj.UPF"}, id="version-1-relativistic"),
    ],
)
def test_band_velocities_are_the_slopes_of_the_bands_of_pw(source, rich_pseudo, tmp_path):
    pseudos = {"Si": rich_pseudo} if source is None else {key: debian_pseudo(name) for key, name in source.items()}
    atoms = bulk("SiC", "zincblende", 4.36)
    atoms.positions[1] += [0.05, -0.08, 0.03]  # no symmetry, so no degeneracy
    system, bands, step = {"input_dft": "PZ", "nosym": True}, 6, 1e-4
    ground = GroundState(run_pw(tmp_path, atoms, 16, (3, 1, 1), bands, (0, 1, 0), pseudos, system))
    states = ground.states(1, bands)
    velocity_cn = np.einsum("cnn->cn", ground.velocities(states)).real

    steps_cc = step * np.linalg.inv(ground.crystal.reciprocal)
    card = kpoint_list(np.vstack([states.k + steps_cc, states.k - steps_cc]))
    save = run_step(tmp_path, "bands", atoms, 16, card, pseudos, system | {"nbnd": bands})
    entries = ElementTree.parse(save / "data-file-schema.xml").findall(".//ks_energies")
    assert {int(entry.findtext("npw")) for entry in entries} == {len(states.miller_Gc)}
    energies_kn = np.array([entry.findtext("eigenvalues").split() for entry in entries], float)
    slopes_cn = (energies_kn[:3] - energies_kn[3:]) / (2 * step)

    momentum_nc = abs(states.coefficients_nG) ** 2 @ (states.k + states.miller_Gc) @ ground.crystal.reciprocal
    np.testing.assert_allclose(velocity_cn, slopes_cn, rtol=0, atol=1e-6)
    assert abs(momentum_nc.T - slopes_cn).max() > 1e-2  # the non-local term is what was tested
