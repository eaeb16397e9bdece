import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import dblquad

from aiida_tdbse.engine.crystal.cell import Crystal, wigner_seitz_triangles
from aiida_tdbse.engine.crystal.mesh import Mesh, sphere
from aiida_tdbse.engine.screening.coulomb import Coulomb

quick = settings(max_examples=20, deadline=None, derandomize=True, database=None)
lattices = st.integers(0, 10**6).map(lambda seed: np.eye(3) + np.random.default_rng(seed).uniform(-0.45, 0.45, (3, 3)))


def coulomb(reciprocal, size=(1, 1, 1)):
    return Coulomb(Crystal(2 * np.pi * np.linalg.inv(reciprocal).T, np.zeros((1, 3)), ("X",)), Mesh(size))


@pytest.mark.parametrize("sides", [(1, 1, 1), (1, 1, 0.05), (0.1, 0.2, 1.5)])
def test_head_in_a_box_equals_adaptive_quadrature(sides):
    epsilon = np.array([5.0, 3.0, 2.0])
    a, b, c = np.sqrt(epsilon) * sides / 2

    def along_z(y, x):
        return np.arctan(c / np.hypot(x, y)) / np.hypot(x, y)

    expected = 4 * np.pi * dblquad(along_z, 0, a, 0, b, epsrel=1e-7)[0] / (a * b * c)
    assert coulomb(np.diag(sides)).averaged_head(np.diag(epsilon)) == pytest.approx(expected, rel=1e-5)


@quick
@given(lattices)
def test_wigner_seitz_cell_has_the_lattice_volume(lattice):
    skewed = np.array([[1, 0, 0], [4, 1, 0], [-3, 5, 1]]) @ lattice
    assert np.linalg.det(wigner_seitz_triangles(skewed)).sum() / 6 == pytest.approx(abs(np.linalg.det(lattice)))


@quick
@given(lattices)
def test_average_far_from_the_origin_is_the_bare_value(lattice):
    q = np.array([[0.3, 0.1, -0.2]])
    assert coulomb(lattice, (90, 90, 90)).averaged(q)[0] == pytest.approx(4 * np.pi / ((q @ lattice) ** 2).sum(), 1e-3)


@quick
@given(lattices, st.tuples(*[st.sampled_from([0, 0.25, 0.5, -1.5])] * 3), st.floats(0.01, 9))
def test_sphere_of_minus_q_is_the_opposite(lattice, q, cutoff):
    forward, backward = sphere(lattice, np.array(q), cutoff), sphere(lattice, -np.array(q), cutoff)
    assert set(map(tuple, forward)) == set(map(tuple, -backward)) != set()
