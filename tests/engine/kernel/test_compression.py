"""The exchange as a convolution, against the dense kernel."""

from dataclasses import replace

import numpy as np
import pytest

from aiida_tdbse.engine.kernel import forms
from aiida_tdbse.engine.kernel.sector import Sector
from tests.support.engine import pulse


def compressed(study, folder, **options):
    return replace(study, folder=folder, kernel_options={"exchange": "compressed", **options})


def matrix(study):
    sector = Sector(study.kernel.model, (0,))
    out = np.empty((sector.size, sector.size))
    study.kernel.exchange_operator(sector, 1).bind(np.eye(sector.size), out)()
    factor = study.kernel.hartree_factor(sector) * study.kernel.holds_hartree_in_exchange
    return out - factor @ factor.T


@pytest.mark.parametrize("tolerance", [0.05, 0.002])
def test_error_follows_the_tolerance(study_of, tmp_path, tolerance):
    """On a shifted, uneven mesh, with a window of several sizes."""
    dense = study_of("shifted-silicon")
    fitted = compressed(dense, tmp_path, compression_tolerance=tolerance)
    exact, found = matrix(dense), matrix(fitted)
    assert np.linalg.norm(found - exact) < tolerance * np.linalg.norm(exact)
    assert tolerance / 10 < fitted.results("kernel")["compression_error"] <= tolerance
    assert abs(found - found.T).max() < 1e-4 * abs(found).max()


def test_strong_pulse_without_inversion(study_of, tmp_path):
    dense = study_of("zincblende")
    exact, found = (study.propagate(pulse(), duration_fs=5) for study in (dense, compressed(dense, tmp_path)))
    for key in ("polarization_c_m2", "nc_percent"):
        assert np.linalg.norm(found[key] - exact[key]) < 0.01 * np.linalg.norm(exact[key])


def test_engine_compresses_what_would_not_fit(study_of, tmp_path, monkeypatch):
    assert study_of("silicon").kernel.exchange == "dense"
    monkeypatch.setattr(forms, "LARGEST_DENSE_BYTES", 1000)
    assert replace(study_of("silicon"), folder=tmp_path).kernel.exchange == "compressed"
