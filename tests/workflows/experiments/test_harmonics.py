import numpy as np
import pytest

from aiida_tdbse.cli.results import export
from aiida_tdbse.views.tables import columns_of


def test_silicon_has_a_third_harmonic_but_no_second(on_silicon, tmp_path):
    """The first amplitude is far too strong, so the workflow has to lower it."""
    harmonics = {"photon_ev": [0.8], "directions": [[1, 2, 3]], "amplitude_v_m": 3e9}
    node = on_silicon("harmonics", {"harmonics": harmonics, "propagation": {"dephasing_fs": 1, "levels": ["ip"]}})
    assert node.is_finished_ok, node.exit_message or node.exception
    table = columns_of(node.outputs.susceptibilities)
    rows = {process: {key: table[key][row] for key in table} for row, process in enumerate(table["process"])}
    second, third = rows["second_harmonic"], rows["third_harmonic"]
    assert (second["unit"], third["unit"], third["emitted_ev"]) == ("m/V", "m^2/V^2", pytest.approx(2.4))
    assert third["amplitude_v_m"] < 3e9 and third["amplitude_error"] < 0.02
    assert np.hypot(third["chi_z_re"], third["chi_z_im"]) > 1e-20
    assert np.hypot(second["chi_z_re"], second["chi_z_im"]) < 1e-13
    assert "susceptibilities.png" in export.export(node, tmp_path)["files"]
