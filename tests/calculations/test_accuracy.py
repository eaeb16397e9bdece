"""The errors that a workflow states."""

import pytest

from aiida_tdbse.calculations.accuracy import estimate_errors


def test_an_exciton_above_the_gap_is_called_an_error_of_the_mesh(silicon):
    bound = silicon.outputs.errors
    inputs = {link.link_label: link.node for link in bound.creator.base.links.get_incoming() if link.node != silicon}
    inputs["excitons"] = inputs["excitons"].clone()
    inputs["excitons"].base.attributes.set("binding_ev", -0.01)
    unbound = estimate_errors(**inputs)
    assert unbound["binding_ev"] == pytest.approx(bound["binding_ev"] + 0.01)
    assert unbound["warnings"][:-1] == bound["warnings"]
    assert "lies 10 meV above the direct gap" in unbound["warnings"][-1]
