"""The two forms in which the Hartree factor is applied."""

import numpy as np
import pytest

from aiida_tdbse.engine.crystal.geometry import operations_leaving
from aiida_tdbse.engine.kernel.hartree_factor import UnfoldedFactor
from aiida_tdbse.engine.model.sector import Sector


@pytest.mark.parametrize("name", ["silicon", "wurtzite", "spinor-zincblende"])
@pytest.mark.parametrize("is_across_gap", [False, True])
def test_the_irreducible_rows_give_the_kernel_of_the_whole_factor(study_of, name, is_across_gap):
    kernel = study_of(name).kernel
    sector = Sector(kernel.model, operations_leaving(kernel.model.geometry, np.eye(3)[:1]))
    assert len(sector.operations) > 1
    rows = np.flatnonzero(sector.across_gap_w | (not is_across_gap))
    state = (sector.symmetrizer @ np.random.default_rng(0).normal(size=(sector.size, 2)))[rows].astype(np.float32)
    whole = kernel.hartree_factor(sector)[rows]
    unfolded = UnfoldedFactor(sector, rows, kernel.hartree)
    expected = whole @ (whole.T @ state)
    assert abs(unfolded.from_waves(unfolded.to_waves(state)) - expected).max() < 1e-4 * abs(expected).max()
