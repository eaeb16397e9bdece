"""The sum in the blocks of a symmetry, against the sum of all elements."""

import numpy as np
import pytest

from aiida_tdbse.engine.screening import transition_sum
from aiida_tdbse.engine.screening.polarizability import Polarizability
from aiida_tdbse.engine.states.ground_state import GroundState
from aiida_tdbse.engine.states.wavefunctions import Wavefunctions
from tests.support.crystals import SAMPLES


@pytest.mark.parametrize("name", ["silicon", "wurtzite", "helix", "spinor-zincblende"])
def test_the_blocks_give_the_whole_response_at_every_q(save_folder_of, name, monkeypatch):
    polarizability = Polarizability(Wavefunctions(GroundState(save_folder_of(name))), SAMPLES[name].bands, 3)
    for star in range(len(polarizability.transfers.stars)):
        found = []
        for fewest in (0, np.inf):
            monkeypatch.setattr(transition_sum, "FEWEST_ROWS", fewest)
            found.append(polarizability(star)["polarizability"])
        np.testing.assert_allclose(*found, atol=2e-6 * abs(found[1]).max())


def test_the_shares_of_the_mesh_add_up(save_folder_of):
    polarizability = Polarizability(Wavefunctions(GroundState(save_folder_of("zincblende"))), 10, 3)
    whole = polarizability(0)
    shares = [polarizability.on(whole["wavevectors"], slice(first, None, 3))["polarizability"] for first in range(3)]
    np.testing.assert_allclose(sum(shares), whole["polarizability"], atol=1e-6)
