import numpy as np

from aiida_tdbse.cli.results import export
from aiida_tdbse.views.tables import columns_of


def test_silicon_emits_only_odd_harmonics(on_silicon, tmp_path):
    drive = {"kind": "gaussian", "direction": [1, 0, 0], "photon_ev": 1, "sigma_fs": 6, "center_fs": 24}
    overrides = {"fields": [drive | {"amplitude_v_m": 1e9}], "propagation": {"dephasing_fs": 2}}
    node = on_silicon("high_harmonics", overrides | {"high_harmonics": {"max_order": 7}})
    table = columns_of(node.outputs.emission.bse)
    power = np.interp(np.arange(7), table["order"], table["power_c2_m4"])
    assert min(power[3] / power[2], power[5] / power[6]) > 100
    assert "emission-bse.png" in export.export(node, tmp_path)["files"]
