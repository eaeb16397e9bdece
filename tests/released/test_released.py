"""A workflow that each release stored, beside the files that that release exported from it."""

import json
from pathlib import Path

import numpy as np
import pytest
from aiida import orm
from aiida.tools.archive import import_archive

from aiida_tdbse.calculations.jobs import base
from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.cli.results import export
from tests.support.plugin.graph import called
from tests.support.samples import PULSE

STORED = Path(__file__).parents[1] / "fixtures" / "format-1"


@pytest.fixture(scope="module")
def stored(engine_code, pw_code):
    """After the codes, so that the archive's computer does not take the label `localhost`."""
    import_archive(STORED / "pipeline.aiida")
    return orm.load_node(label="stored")


@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_it_exports_the_same_numbers(stored, name, tmp_path):
    folder = STORED.with_name(name)
    import_archive(folder / "pipeline.aiida")
    expected = json.loads((folder / "export" / "summary.json").read_text(encoding="utf-8"))
    stored = orm.load_node(expected["uuid"])
    found = export.export(stored, tmp_path)
    assert set(expected.pop("files")) <= set(found["files"])
    # A later release adds warnings about the methods that it has changed.
    assert set(expected.pop("warnings")) <= set(found["warnings"])
    assert {key: found[key] for key in expected} == expected | {"pk": stored.pk}
    for table in ("quasiparticles", "excitons-bse", "spectrum-bse", "trace-bse"):
        old, new = (np.genfromtxt(x / f"{table}.csv", delimiter=",", names=True) for x in (folder / "export", tmp_path))
        for column in old.dtype.names:
            np.testing.assert_array_equal(new[column], old[column], err_msg=f"{table}: {column}")


def test_a_new_pulse_runs_on_its_kernel(stored, engine_code, make_builder, tmp_path, monkeypatch):
    host = stored.outputs.folders.kernel.computer
    host.set_workdir(str(tmp_path))
    host.configure(safe_interval=0, use_login_shell=False)
    # The kernel's file has moved from its job's folder to the fixtures.
    monkeypatch.setattr(base, "folder_path", lambda _: str(STORED))
    engine = orm.InstalledCode(host, str(engine_code.filepath_executable)).store()
    changes, finished = {"propagation": {"duration_fs": 9}}, dict(stored.outputs.folders)
    builder = make_builder(changes, None, {}, engine=engine, finished=finished)
    builder.propagation.runs = orm.Dict(stored.inputs.propagation.runs.get_dict() | {"pulse": [PULSE]})
    node = foreground.run(builder)
    assert node.is_finished_ok, node.exit_message
    assert list(called(node)) == ["propagation", "errors", "spectrum"]

    old, new = (each.outputs.traces.bse.main.get_array("polarization_c_m2") for each in (stored, node))
    np.testing.assert_allclose(new[: len(old)], old, atol=1e-3 * abs(old).max())
    pulse = node.outputs.traces.bse.pulse
    gained_ev, absorbed_ev = np.diff(pulse.get_array("energy_ev")[[0, -1]])[0], pulse.get_array("absorbed_ev")[-1]
    assert absorbed_ev > 0.01
    assert gained_ev == pytest.approx(absorbed_ev, rel=0.01)
