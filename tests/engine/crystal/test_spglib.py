"""spglib fails in one way, whatever its version and its way of handling errors."""

import numpy as np
import pytest

from aiida_tdbse.engine.crystal.cell import Crystal
from aiida_tdbse.engine.crystal.symmetry import find_group
from aiida_tdbse.engine.errors import InvalidInput


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("old_handling", ["true", "false"])
def test_a_search_succeeds_quietly_or_fails_with_the_cause(monkeypatch, old_handling):
    monkeypatch.setenv("SPGLIB_OLD_ERROR_HANDLING", old_handling)
    assert len(find_group(Crystal(5 * np.eye(3), np.zeros((1, 3)), ("Si",)), time_reversal=False)) == 48
    with pytest.raises(InvalidInput, match="in one place"):
        find_group(Crystal(5 * np.eye(3), np.zeros((2, 3)), ("Si", "Si")))
