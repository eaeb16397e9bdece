"""The whole pipeline on pw.x 7.5, which `scripts/install-qe7` takes from conda-forge."""

import os
import sys
from pathlib import Path

import pytest
from aiida import orm
from aiida_pseudo.data.pseudo import UpfData

from aiida_tdbse.cli.computers import localhost
from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.cli.results.summary import summarize
from aiida_tdbse.workflows.pipeline import PipelineWorkChain
from tests.support.plugin.logs import told_by
from tests.support.samples import PSEUDOS, SILICON, TINY

FOLDER = Path(sys.prefix, "qe7", "bin")


@pytest.mark.skipif(not FOLDER.exists(), reason="needs `scripts/install-qe7`")
@pytest.mark.long
def test_pw_7_5_gives_the_results_of_the_other_pw(silicon, engine_code, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("PATH", str(FOLDER), prepend=os.pathsep)
        code = localhost.pw_code()
    assert code.with_mpi is True
    pseudos = {"Si": UpfData.get_or_create(PSEUDOS / "Si.lda-tm.UPF")}
    builder = PipelineWorkChain.get_builder_from_protocol(
        code, engine_code, orm.StructureData(ase=SILICON), "fast", TINY | {"bse": {}}, pseudos=pseudos
    )
    node = foreground.run(builder)
    assert node.is_finished_ok, node.exit_message or node.exception

    for stage, last in (("scf", "accuracy 4e-10 Ry, goal 4e-10"), ("nscf", "100 %")):
        told, log = told_by(node, stage)
        assert "Program PWSCF v.7.5" in log
        assert told[-1] == last
    new, old = summarize(node), summarize(silicon)
    for gap in ("ks_gap_ev", "qp_gap_ev"):
        assert new[gap] == pytest.approx(old[gap], abs=1e-3)
    assert new["excitons"]["bse"]["lowest_ev"] == pytest.approx(old["excitons"]["bse"]["lowest_ev"], abs=1e-3)
    new, old = (each.outputs.spectra.bse.main.get_array("eps_im") for each in (node, silicon))
    assert new == pytest.approx(old, abs=1e-3 * old.max())
