"""Spinors through the workflows."""

import numpy as np
import pytest

from aiida_tdbse.calculations.starting_points import import_save_folder
from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.cli.results.summary import summarize
from aiida_tdbse.planning.resolve import resolve_study
from aiida_tdbse.views.tables import quasiparticles_table
from tests.support.plugin.quasiparticles import as_yambo

SPINORS = {"dft": {"spin_orbit": True}, "screening": {"bands": 28}, "kernel": {"bands": [3, 12]}}


@pytest.fixture(scope="module")
def spinors(make_builder, dirac):
    node = foreground.run(make_builder(SPINORS, pseudos=dirac.parent))
    assert node.is_finished_ok, node.exit_message or node.exception
    return node


def test_silicon_splits_at_its_valence_top_and_hardly_changes_otherwise(spinors, silicon):
    summary, scalar = summarize(spinors), summarize(silicon)
    assert summary["valence_bands"] == 8
    table = quasiparticles_table(spinors.outputs.quasiparticles)
    at_gamma = (np.c_[table["k1"], table["k2"], table["k3"]] == 0).all(axis=1) & (table["band"] <= 8)
    assert table["ks_ev"][at_gamma] == pytest.approx([-0.047] * 2 + [0] * 4, abs=0.006)  # measured: 0.044 eV
    assert summary["qp_direct_gap_ev"] == pytest.approx(scalar["qp_direct_gap_ev"], abs=0.1)
    assert not [text for text in summary["warnings"] if "spin_orbit" in text]


def test_a_save_folder_and_a_file_of_spinor_energies_give_the_same_spectrum(
    spinors, make_builder, engine_code, tmp_path
):
    (tmp_path / "o.qp").write_text(as_yambo(quasiparticles_table(spinors.outputs.quasiparticles)))
    path = f"{spinors.outputs.folders.nscf.get_remote_path()}/out/aiida.save"
    finished = {"nscf": import_save_folder(path, engine_code.computer)}
    overrides = SPINORS | {"dft": {}, "quasiparticles": {"method": "file", "file": str(tmp_path / "o.qp")}}
    node = foreground.run(make_builder(overrides, atoms=None, finished=finished))
    again, first = (done.outputs.spectra.bse.main.get_array("eps_im") for done in (node, spinors))
    assert again == pytest.approx(first, abs=1e-3 * first.max())


def test_finished_stages_fix_the_key(spinors, silicon):
    for node, has_spinors in ((spinors, True), (silicon, False)):
        finished = {"scf": node.outputs.folders.scf}
        study = resolve_study(None, "fast", {}, finished=finished)
        assert (study.settings.dft.spin_orbit, study.valence_bands) == (has_spinors, 8 if has_spinors else 4)
        with pytest.raises(ValueError, match=r"has fixed dft\.spin_orbit"):
            resolve_study(None, "fast", {"dft": {"spin_orbit": not has_spinors}}, finished=finished)
