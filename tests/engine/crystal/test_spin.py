import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from aiida_tdbse.engine.crystal.spin import PAULI, spin_matrix


@pytest.mark.parametrize("seed", range(5))
def test_the_spin_turns_as_an_axial_vector_and_reverses_with_time(seed):
    rotation = Rotation.random(random_state=seed).as_matrix()
    for sign, antiunitary in ((1, False), (-1, False), (1, True), (-1, True)):
        turn = spin_matrix(sign * rotation, antiunitary)
        turned = turn.conj().T @ PAULI @ turn
        expected = np.tensordot(rotation, -PAULI.conj() if antiunitary else PAULI, axes=1)
        np.testing.assert_allclose(turned, expected, atol=1e-12)
