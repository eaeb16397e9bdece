import numpy as np
import pytest

from aiida_tdbse.cli.results import export
from aiida_tdbse.views.tables import columns_of
from tests.support.plugin.graph import jobs_of
from tests.support.samples import PULSE


def test_a_pump_bleaches_in_proportion_and_only_after_it_has_come(on_silicon, tmp_path):
    changes = []
    for fluence in (0.02, 0.002):
        pump = PULSE | {"center_fs": 14, "fluence_mj_cm2": fluence}
        overrides = {"fields": [pump], "pump_probe": {"delays_fs": [-14, 10]}, "propagation": {"dephasing_fs": 2}}
        node = on_silicon("pump_probe", overrides)
        table = columns_of(node.outputs.maps.bse)
        pumped, change = (table[name].reshape(2, -1) for name in ("eps_im", "delta_eps_im"))
        changes.append(change[1, pumped[1].argmax()])
        assert abs(change[0]).max() < 0.01 * abs(changes[-1])
    assert changes[0] < 0
    assert changes[0] == pytest.approx(10 * changes[1], rel=0.05)
    assert "pump-probe-bse.png" in export.export(node, tmp_path)["files"]


@pytest.mark.long
def test_the_runs_of_a_strong_pump_and_its_probe_share_one_step(on_silicon):
    pump = PULSE | {"fluence_mj_cm2": 3000}
    overrides = {
        "fields": [pump],
        "pump_probe": {"delays_fs": [4]},
        "propagation": {"dephasing_fs": 2, "levels": ["ip"]},
    }
    node = on_silicon("pump_probe", overrides)
    assert [list(job.inputs.runs.keys()) for job in jobs_of(node, "propagation")][1:] == [["probe"]]
    assert len({trace.base.attributes.get("step_as") for trace in node.outputs.traces.ip.values()}) == 1


@pytest.mark.long
def test_a_circular_probe_sees_the_helicity_of_the_pump(on_silicon, tmp_path):
    circle = {"minor_direction": [0, 1, 0], "ellipticity": 1}
    overrides = {"fields": [PULSE | circle], "propagation": {"dephasing_fs": 2, "levels": ["ip"], "intraband": False}}
    probe = {"delays_fs": [4], "substrate_index": 1.5, "thickness_nm": 1, **circle}
    node = on_silicon("pump_probe", overrides | {"pump_probe": probe})
    table = columns_of(node.outputs.maps.ip)
    same, opposite = (table[f"{prefix}delta_eps_im"] for prefix in ("", "opposite_"))
    np.testing.assert_allclose(table["eps_im"] - same, table["opposite_eps_im"] - opposite, atol=1e-3 * abs(same).max())
    # The pump has taken just the electrons that its own helicity reaches.
    assert same.min() < 1.2 * opposite.min() < 0
    assert table["delta_t_over_t"][same.argmin()] > 0
    assert {"reflectance-ip.csv", "reflectance-ip.png"} <= set(export.export(node, tmp_path)["files"])
