import pytest

from aiida_tdbse.planning.protocols import load_protocol, resolve
from tests.support.samples import SILICON


def resolved(overrides):
    return resolve(load_protocol("balanced"), overrides, SILICON, 4)


def test_a_given_mesh_is_obeyed_and_interpolated_only_when_it_is_dense():
    assert resolved({}).kernel.mesh_tolerance
    dense, small = (resolved({"dft": {"kmesh": [count] * 3}}) for count in (25, 4))
    assert (dense.dft.kmesh, dense.dft.interpolate, dense.kernel.mesh_tolerance) == ((25, 25, 25), True, None)
    assert dense.screening.kmesh == resolved({}).screening.kmesh
    assert (small.dft.interpolate, small.screening.kmesh) == (False, None)
    by_hand = resolved({"dft": {"kmesh": [16] * 3}, "screening": {"bands": 40, "kmesh": [4] * 3}})
    assert not by_hand.dft.interpolate
    with pytest.raises(ValueError, match="remove one of the two"):
        resolved({"dft": {"kmesh": [25] * 3}, "kernel": {"mesh_tolerance": 0.1}})
