import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aiida_tdbse.engine.kernel.dense import triangle


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(st.integers(1, 150), st.integers(1, 7), st.integers(1, 3), st.sampled_from([0, 1e9]))
def test_triangle_product_equals_the_full_one(dimension, runs, threads, square_bytes):
    random = np.random.default_rng(dimension)
    matrix, vectors = random.standard_normal((dimension, dimension)), random.standard_normal((dimension, runs))
    packed, out = triangle.Triangle(dimension), np.empty((dimension, runs), dtype=np.float32)
    packed.set_rows(0, matrix + matrix.T)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(triangle, "WORK_PER_THREAD", 1)
        patch.setattr(triangle, "CACHED_SQUARE_BYTES", square_bytes)
        multiply = packed.bind(vectors.astype(np.float32), out, threads)
    for _ in ("forth", "back"):
        multiply()
        np.testing.assert_allclose(out, (matrix + matrix.T) @ vectors, atol=1e-4)
