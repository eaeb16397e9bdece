"""A run that stops at the quasiparticle bands."""

import json

import numpy as np
import pytest

from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.cli.results.export import export
from aiida_tdbse.cli.results.summary import headlines
from tests.support.plugin.graph import called
from tests.support.samples import SCISSOR


def test_it_finds_the_band_edge_between_the_points_of_g0w0(make_builder, silicon, tmp_path):
    finished = {"g0w0": silicon.outputs.folders.g0w0}
    node = foreground.run(make_builder({"bands": {"spacing_per_a": 0.34}}, None, {}, finished=finished))
    assert node.is_finished_ok, node.exit_message
    assert set(called(node)) == {"bands"}
    export(node, tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    coarse = silicon.outputs.summaries.g0w0
    assert summary["kmesh"] == [6, 6, 6]
    assert {"quasiparticles.csv", "bands.csv", "bands.png"} <= set(summary["files"])
    assert "Quasiparticle gap" in headlines(summary)[1]
    # The dense mesh holds the coarse one, where the energies are those of G0W0 itself.
    dense, own = node.outputs.quasiparticles, finished["g0w0"].creator.outputs.bands
    np.testing.assert_allclose(dense.get_bands()[0], own.get_bands()[0], atol=5e-3)
    assert summary["qp_gap_ev"] <= coarse["qp_gap_ev"] + 5e-3
    assert summary["ks_gap_ev"] <= coarse["ks_gap_ev"] + 5e-3


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"bse": {}}, "before `bse` is reached"),
        ({"fields": [{"kind": "kick", "direction": [1, 0, 0]}]}, "before `fields` is reached"),
        (SCISSOR, "remove `quasiparticles`"),
    ],
)
def test_what_it_would_not_reach_is_refused(make_builder, other, message):
    with pytest.raises(ValueError, match=message):
        make_builder({"bands": {}, **other})
