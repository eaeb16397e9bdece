import numpy as np

from aiida_tdbse.engine.model import sparse


def test_strided_arrays_give_the_same_product():
    index, dense = np.arange(2, dtype=np.uint32), np.arange(8.0).reshape(2, 4)[:, ::2]
    out = np.zeros((2, 2))
    sparse.Sparse(index, index, np.array([2.0, 3.0]), (2, 2)).add_product(dense, out)
    np.testing.assert_array_equal(out, np.diag([2.0, 3.0]) @ dense)
