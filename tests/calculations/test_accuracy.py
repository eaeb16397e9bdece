"""The errors that a workflow states."""

import numpy as np
import pytest
from aiida import orm

from aiida_tdbse.calculations.accuracy import estimate_errors


def inputs_of_errors(workflow):
    links = workflow.outputs.errors.creator.base.links.get_incoming()
    return {link.link_label: link.node for link in links if link.node != workflow}


def test_lines_so_wide_that_the_mesh_is_exact_still_have_the_error_of_the_compression(silicon):
    inputs = inputs_of_errors(silicon) | {"spectrum": orm.Dict({"broadening_ev": 50})}
    assert estimate_errors(**inputs)["spectrum_l1"] > 0.03
    del inputs["structure"]  # Which leaves the basis out.
    dense = estimate_errors(**inputs)
    compressed = estimate_errors(
        **inputs | {"kernel": orm.Dict(inputs["kernel"].get_dict() | {"exchange": "compressed"})}
    )
    assert dense["spectrum_l1"] < 0.004 < compressed["spectrum_l1"] < 0.02


def test_an_exciton_above_the_gap_is_called_an_error_of_the_mesh(silicon):
    def with_binding(binding_ev):
        inputs = inputs_of_errors(silicon)
        del inputs["structure"]
        inputs["excitons"] = inputs["excitons"].clone()
        inputs["excitons"].base.attributes.set("binding_ev", binding_ev)
        return estimate_errors(**inputs)

    bound, unbound = with_binding(0.0), with_binding(-0.01)
    assert unbound["binding_ev"] == pytest.approx(bound["binding_ev"] + 0.01)
    assert unbound["warnings"][:-1] == bound["warnings"]
    assert "lies 10 meV above the direct gap" in unbound["warnings"][-1]


def test_a_sum_with_an_unknown_part_is_unknown(silicon):
    errors = silicon.outputs.errors
    assert (errors["gap_ev"], errors["exciton_ev"]) == (None, None)


def test_a_band_edge_between_the_points_adds_to_the_error_of_the_gap_but_not_of_the_exciton(silicon):
    inputs = inputs_of_errors(silicon) | {"g0w0": orm.Dict({"gap_error_parts_ev": {"cutoff": 0.02}})}
    kernel = inputs["kernel"].get_dict()
    on_points = estimate_errors(**inputs)
    missed = estimate_errors(
        **inputs | {"kernel": orm.Dict(kernel | {"searched_ks_gap_ev": kernel["ks_gap_ev"] - 0.2})}
    )
    assert 0.2 < missed["gap_ev"] - on_points["gap_ev"] < 0.3
    assert missed["exciton_ev"] == on_points["exciton_ev"]


def test_a_binding_that_is_all_the_meshs_own_is_stated_as_its_error(silicon):
    """On fine meshes silicon binds by 0.03 eV at most, as docs/dense-meshes.md shows."""
    true_error_ev = silicon.outputs.excitons.bse.base.attributes.get("binding_ev") - 0.03
    assert 0.9 * true_error_ev < silicon.outputs.errors["binding_ev"] < 1.5 * true_error_ev


def test_an_exciton_on_one_point_of_each_valley_has_the_same_error_for_any_number_of_valleys(silicon):
    inputs = inputs_of_errors(silicon)
    sizes = np.bincount(inputs["kernel_bands"].get_array("star_of"))

    def error_ev(valleys):
        excitons = inputs["excitons"].clone()
        weights = np.zeros_like(excitons.get_array("weights"))
        weights[:, list(sizes).index(valleys)] = 1
        excitons.set_array("weights", weights)
        return estimate_errors(**inputs | {"excitons": excitons})["binding_ev"]

    assert error_ev(3) == pytest.approx(error_ev(1))
    assert error_ev(3) >= inputs["excitons"].base.attributes.get("binding_ev")
