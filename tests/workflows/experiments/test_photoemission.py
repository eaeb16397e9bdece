import numpy as np
import pytest

from aiida_tdbse.cli.results import export
from tests.support.samples import PULSE


def test_photoemission_and_the_pictures_of_the_zone_are_exported(on_silicon, tmp_path):
    (tmp_path / "measured.txt").write_text("wavelength_nm n k\n400 5 1\n600 4 0\n")
    overrides = {
        "fields": [PULSE],
        "photoemission": {"delays_fs": [4, -9], "probe_sigma_fs": 1},
        "bse": {"excitons": 2},
    }
    overrides |= {"propagation": {"occupations_at_fs": [8]}, "measured": {"file": str(tmp_path / "measured.txt")}}
    node = on_silicon("photoemission", overrides)
    assert node.is_finished_ok, node.exit_message or node.exception
    summary = export.export(node, tmp_path)
    assert any("lacks the corners" in text for text in summary["warnings"])

    def read(name):
        assert f"{name}.png" in summary["files"]
        return np.genfromtxt(tmp_path / f"{name}.csv", delimiter=",", names=True, encoding="utf-8")

    table = read("photoemission-bse")
    assert table.dtype.names == ("delay_fs", "k1", "k2", "k3", "energy_ev", "intensity")
    before = table[(table["delay_fs"] == -9) & (table["k1"] == 0) & (table["k2"] == 0) & (table["k3"] == 0)]
    assert np.trapezoid(before["intensity"], before["energy_ev"]) == pytest.approx(3, rel=1e-3)
    assert before["energy_ev"][before["intensity"].argmax()] == pytest.approx(0, abs=0.02)
    carriers = read("carriers-zone-bse")
    assert 0.5 < 100 * carriers["electrons"].mean() / 4 / summary["traces"]["bse"]["final_nc_percent"] < 1.01
    bands, weights = read("bands"), read("exciton-zone-bse")
    assert bands["qp_ev"][bands["band"] == 5].min() >= summary["qp_gap_ev"] - 1e-5
    assert bands["ks_ev"][bands["band"] == 4].max() == 0
    assert weights["weight"].sum() == pytest.approx(2, rel=1e-3)
    assert len(read("exciton-bands-bse")) == 2 * len(bands)
    assert read("measured")["eps_re"].tolist() == [16, 24]
