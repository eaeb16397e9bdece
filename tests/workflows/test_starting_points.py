"""A save folder and a file of quasiparticles that a user brings."""

from pathlib import Path

import pytest
from aiida import orm

from aiida_tdbse.calculations.starting_points import import_save_folder
from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.cli.results.summary import summarize
from aiida_tdbse.views.tables import quasiparticles_table
from tests.support.plugin.graph import ancestors, called
from tests.support.plugin.quasiparticles import as_yambo


@pytest.fixture(scope="module")
def own_table(silicon):
    return quasiparticles_table(silicon.outputs.quasiparticles)


def test_a_save_folder_and_yambos_energies_give_our_own_spectrum(
    silicon, own_table, make_builder, engine_code, tmp_path
):
    (tmp_path / "o.qp").write_text(as_yambo(own_table))
    folder = import_save_folder(
        f"{silicon.outputs.folders.nscf.get_remote_path()}/out/aiida.save", engine_code.computer
    )
    overrides = {"quasiparticles": {"method": "file", "file": str(tmp_path / "o.qp")}}
    builder = make_builder(overrides, atoms=None, finished={"nscf": folder})
    builder.clean_workdir = orm.Bool(True)
    node = foreground.run(builder)
    assert list(called(node)) == ["quasiparticles", "screening", "kernel", "propagation", "errors", "spectrum"]
    again, first = (done.outputs.spectra.bse.main.get_array("eps_im") for done in (node, silicon))
    assert again == pytest.approx(first, abs=1e-3 * first.max())
    assert {node.inputs.imported.file.uuid, folder.creator.inputs.data_file.uuid} <= ancestors(
        node.outputs.spectra.bse.main
    )
    assert summarize(node)["formula"] == "Si2"
    assert Path(folder.get_remote_path(), "wfc1.dat").exists()
