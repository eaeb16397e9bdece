"""Pieces that depend on a choice of the run."""

import numpy as np

from aiida_tdbse.engine.runtime.checkpoints import Checkpoints


def test_a_piece_of_another_choice_is_not_taken(tmp_path):
    checkpoints = Checkpoints(tmp_path, "input")
    checkpoints.only_for((4, 4, 4)).save("star-0", {"values": np.ones(2)})
    assert checkpoints.only_for((4, 4, 4)).load("star-0")["values"].tolist() == [1, 1]
    assert checkpoints.only_for((6, 6, 6)).load("star-0") is None
    assert checkpoints.load("star-0") is None
