"""Sweeps and nonlinear experiments on tiny silicon."""

import numpy as np
import pytest
from aiida import orm

from aiida_tdbse.cli.results import export
from aiida_tdbse.views.tables import table_of

from .graph import ancestors, jobs_of
from .samples import PULSE


def sweep_of(fluences, **propagation):
    sweep = {"photon_ev": [3, 4], "fluence_mj_cm2": fluences}
    return {"fields": [PULSE], "sweep": sweep, "propagation": {"duration_fs": 8, **propagation}}


@pytest.fixture(scope="module")
def sweep(on_silicon):
    node = on_silicon("sweep", sweep_of([1e-4, 1e-3], levels=["bse", "ip"]), batch_size=orm.Int(3), max_jobs=orm.Int(2))
    assert node.is_finished_ok, node.exit_message or node.exception
    return node


def test_a_sweep_travels_in_even_batches_and_is_linear_when_weak(sweep, silicon):
    assert [len(job.inputs.runs.get_dict()) for job in jobs_of(sweep, "propagation")] == [2, 2]
    table = table_of(sweep.outputs.sweep)
    assert table["level"].tolist() == ["bse"] * 4 + ["ip"] * 4
    assert table["nc_percent"][1::2] == pytest.approx(10 * table["nc_percent"][::2], rel=0.01)
    assert silicon.inputs.structure.uuid in ancestors(sweep.outputs.sweep)


def test_a_point_is_found_by_its_parameters(sweep):
    filters = {"attributes.level": "ip", "attributes.first_field.photon_ev": 4}
    filters["attributes.first_field.fluence_mj_cm2"] = {">": 5e-4}
    query = orm.QueryBuilder().append(orm.WorkChainNode, filters={"id": sweep.pk}, tag="sweep")
    (trace,) = query.append(orm.ArrayData, filters=filters, with_incoming="sweep").one()
    assert trace.uuid == table_of(sweep.outputs.sweep)["trace_uuid"][-1]


def test_an_extended_sweep_computes_only_its_new_points(sweep, on_silicon):
    longer = on_silicon("sweep", sweep_of({"start": 1e-5, "stop": 1e-3, "count": 3, "log": True}))
    (job,) = jobs_of(longer, "propagation")
    assert [fields[0]["fluence_mj_cm2"] for fields in job.inputs.runs.get_dict().values()] == [1e-5, 1e-5]
    assert (
        len(set(table_of(longer.outputs.sweep)["trace_uuid"]) & set(table_of(sweep.outputs.sweep)["trace_uuid"])) == 4
    )


def test_a_failed_job_loses_no_other_point(on_silicon, faulty_engine, tmp_path):
    engine = faulty_engine("first job && ulimit -f 2")
    node = on_silicon("sweep", sweep_of([2e-3]), engine, batch_size=orm.Int(1))
    assert node.exit_status == node.process_class.exit_codes.ERROR_PROPAGATION_FAILED.status
    assert "cannot write" in node.exit_message
    assert table_of(node.outputs.sweep)["photon_ev"].tolist() == [4]
    assert "sweep.csv" in export.export(node, tmp_path)["files"]


def test_silicon_has_a_third_harmonic_but_no_second(on_silicon, tmp_path):
    """The first amplitude is far too strong, so the workflow has to lower it."""
    harmonics = {"photon_ev": [0.8], "directions": [[1, 2, 3]], "amplitude_v_m": 3e9}
    node = on_silicon("harmonics", {"harmonics": harmonics, "propagation": {"dephasing_fs": 1, "levels": ["ip"]}})
    assert node.is_finished_ok, node.exit_message or node.exception
    table = table_of(node.outputs.susceptibilities)
    rows = {process: {key: table[key][row] for key in table} for row, process in enumerate(table["process"])}
    second, third = rows["second_harmonic"], rows["third_harmonic"]
    assert (second["unit"], third["unit"], third["emitted_ev"]) == ("m/V", "m^2/V^2", pytest.approx(2.4))
    assert third["amplitude_v_m"] < 3e9 and third["amplitude_error"] < 0.02
    assert np.hypot(third["chi_z_re"], third["chi_z_im"]) > 1e-20
    assert np.hypot(second["chi_z_re"], second["chi_z_im"]) < 1e-13
    assert "susceptibilities.png" in export.export(node, tmp_path)["files"]


def test_silicon_emits_only_odd_harmonics(on_silicon, tmp_path):
    drive = {"kind": "gaussian", "direction": [1, 0, 0], "photon_ev": 1, "sigma_fs": 6, "center_fs": 24}
    overrides = {"fields": [drive | {"amplitude_v_m": 1e9}], "propagation": {"dephasing_fs": 2}}
    node = on_silicon("high_harmonics", overrides | {"high_harmonics": {"max_order": 7}})
    table = table_of(node.outputs.emission.bse)
    power = np.interp(np.arange(7), table["order"], table["power_c2_m4"])
    assert min(power[3] / power[2], power[5] / power[6]) > 100
    assert "emission-bse.png" in export.export(node, tmp_path)["files"]


def test_a_pump_bleaches_in_proportion_and_only_after_it_has_come(on_silicon, tmp_path):
    changes = []
    for fluence in (0.02, 0.002):
        pump = PULSE | {"center_fs": 14, "fluence_mj_cm2": fluence}
        overrides = {"fields": [pump], "pump_probe": {"delays_fs": [-14, 10]}, "propagation": {"dephasing_fs": 2}}
        node = on_silicon("pump_probe", overrides)
        table = table_of(node.outputs.maps.bse)
        pumped, change = (table[name].reshape(2, -1) for name in ("eps_im", "delta_eps_im"))
        changes.append(change[1, pumped[1].argmax()])
        assert abs(change[0]).max() < 0.01 * abs(changes[-1])
    assert changes[0] < 0
    assert changes[0] == pytest.approx(10 * changes[1], rel=0.05)
    assert "pump-probe-bse.png" in export.export(node, tmp_path)["files"]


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


def test_a_circular_probe_sees_the_helicity_of_the_pump(on_silicon, tmp_path):
    circle = {"minor_direction": [0, 1, 0], "ellipticity": 1}
    overrides = {"fields": [PULSE | circle], "propagation": {"dephasing_fs": 2, "levels": ["ip"], "intraband": False}}
    probe = {"delays_fs": [4], "substrate_index": 1.5, "thickness_nm": 1, **circle}
    node = on_silicon("pump_probe", overrides | {"pump_probe": probe})
    table = table_of(node.outputs.maps.ip)
    same, opposite = (table[f"{prefix}delta_eps_im"] for prefix in ("", "opposite_"))
    np.testing.assert_allclose(table["eps_im"] - same, table["opposite_eps_im"] - opposite, atol=1e-3 * abs(same).max())
    # The pump has taken just the electrons that its own helicity reaches.
    assert same.min() < 1.2 * opposite.min() < 0
    assert table["delta_t_over_t"][same.argmin()] > 0
    assert {"reflectance-ip.csv", "reflectance-ip.png"} <= set(export.export(node, tmp_path)["files"])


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
