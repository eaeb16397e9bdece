"""The transform of eight functions at a time, against NumPy's."""

import numpy as np
import pytest

from aiida_tdbse.engine.runtime.fourier import Fourier
from aiida_tdbse.engine.runtime.lanes import LANES, aligned_zeros


@pytest.mark.parametrize("seed", range(12))
def test_any_mesh_is_transformed_as_numpy_does(seed):
    random = np.random.default_rng(seed)
    size = tuple(random.choice([1, 1, 2, 3, 4, 6, 9, 10, 14, 15, 22, 23, 25, 28, 35], 3).tolist())
    data = aligned_zeros(np.prod(size))
    data[:] = random.normal(size=data.shape)
    given = data[:, :LANES] + 1j * data[:, LANES:]
    fourier = Fourier(size)

    fourier.forward(data)
    expected = np.fft.fftn(given.reshape(*size, LANES), axes=(0, 1, 2)).reshape(given.shape)
    assert abs((data[:, :LANES] + 1j * data[:, LANES:])[fourier.places_R] - expected).max() < 1e-5 * len(data) ** 0.5
    fourier.backward(data)
    assert abs((data[:, :LANES] + 1j * data[:, LANES:]) / len(data) - given).max() < 1e-5
