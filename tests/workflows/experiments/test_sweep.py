"""Sweeps on tiny silicon."""

import pytest
from aiida import orm

from aiida_tdbse.cli.results import export
from aiida_tdbse.views.tables import columns_of
from tests.support.plugin.graph import ancestors, jobs_of
from tests.support.samples import PULSE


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
    table = columns_of(sweep.outputs.sweep)
    assert table["level"].tolist() == ["bse"] * 4 + ["ip"] * 4
    assert table["nc_percent"][1::2] == pytest.approx(10 * table["nc_percent"][::2], rel=0.01)
    assert silicon.inputs.structure.uuid in ancestors(sweep.outputs.sweep)


def test_a_point_is_found_by_its_parameters(sweep):
    filters = {"attributes.level": "ip", "attributes.first_field.photon_ev": 4}
    filters["attributes.first_field.fluence_mj_cm2"] = {">": 5e-4}
    query = orm.QueryBuilder().append(orm.WorkChainNode, filters={"id": sweep.pk}, tag="sweep")
    (trace,) = query.append(orm.ArrayData, filters=filters, with_incoming="sweep").one()
    assert trace.uuid == columns_of(sweep.outputs.sweep)["trace_uuid"][-1]


def test_an_extended_sweep_computes_only_its_new_points(sweep, on_silicon):
    longer = on_silicon("sweep", sweep_of({"start": 1e-5, "stop": 1e-3, "count": 3, "log": True}))
    (job,) = jobs_of(longer, "propagation")
    assert [fields[0]["fluence_mj_cm2"] for fields in job.inputs.runs.get_dict().values()] == [1e-5, 1e-5]
    assert (
        len(set(columns_of(longer.outputs.sweep)["trace_uuid"]) & set(columns_of(sweep.outputs.sweep)["trace_uuid"]))
        == 4
    )


def test_a_failed_job_loses_no_other_point(on_silicon, faulty_engine, tmp_path):
    engine = faulty_engine('first job && ulimit -f 2 && exec "$ENGINE" "$@"')
    node = on_silicon("sweep", sweep_of([2e-3]), engine, batch_size=orm.Int(1))
    assert node.exit_status == node.process_class.exit_codes.ERROR_PROPAGATION_FAILED.status
    assert "cannot write" in node.exit_message
    assert columns_of(node.outputs.sweep)["photon_ev"].tolist() == [4]
    assert "sweep.csv" in export.export(node, tmp_path)["files"]
