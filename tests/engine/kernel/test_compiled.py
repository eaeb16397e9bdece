import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aiida_tdbse.engine.kernel import sparse, triangle

PRODUCT = """
import sys, numpy as np
from aiida_tdbse.engine import jit, sparse
jit.cache_folders = lambda real=jit.cache_folders: [jit.Path("/dev/null/read-only"), real()[-1]]
index = np.arange(2)[None]
matrix = sparse.Sparse.from_blocks([(index, index, np.array([[[1.0, 2], [3, 4]]]))], (2, 2))
print(*matrix @ np.ones(2), "numba" in sys.modules)
"""


def test_read_only_installation_compiles_once_and_mends_its_cache(tmp_path):
    def product():
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "TDBSE_CACHE_DIR": ""}
        return subprocess.run([sys.executable, "-c", PRODUCT], env=environment, capture_output=True, text=True).stdout

    assert [product(), product()] == ["3.0 7.0 True\n", "3.0 7.0 False\n"]
    (cached,) = (tmp_path / "aiida-tdbse").iterdir()
    cached.write_bytes(cached.read_bytes()[:200])
    assert product() == "3.0 7.0 True\n"


def test_strided_arrays_are_refused():
    index = np.zeros(1, dtype=np.uint32)
    with pytest.raises(ValueError, match="contiguous"):
        sparse.multiply(index, index, np.ones(1), np.ones((2, 4))[:, ::2], np.ones((2, 2)))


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
