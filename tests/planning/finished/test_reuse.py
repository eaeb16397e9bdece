import numpy as np
import pytest
from aiida.engine import run
from ase.build import bulk

from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.planning.finished import reuse
from aiida_tdbse.planning.stages import espresso
from tests.support.plugin.graph import ancestors, called
from tests.support.samples import SCISSOR


def test_a_finished_kernel_brings_its_ancestors_and_settings(silicon, make_builder):
    finished = {"kernel": silicon.outputs.folders.kernel}
    base = {"propagation": {"duration_fs": 2}}
    node = foreground.run(make_builder(SCISSOR, base=base, pseudos=None, finished=finished))
    assert node.is_finished_ok
    assert list(called(node)) == ["propagation", "errors", "spectrum"]
    table = node.outputs.quasiparticles
    assert np.allclose(table.get_bands() - table.get_array("ks_ev"), 0.7 * (table.get_array("band_numbers") > 4))
    assert silicon.inputs.structure.uuid in ancestors(node.outputs.spectra.bse.main)


def test_finished_stages_must_fit(silicon, make_builder):
    folders = silicon.outputs.folders
    with pytest.raises(ValueError, match=r"fixed dft\.kmesh"):
        make_builder({"dft": {"kmesh": [4, 4, 4]}}, finished={"kernel": folders.kernel})
    with pytest.raises(ValueError, match="of a kernel job"):
        make_builder(finished={"kernel": folders.screening})
    with pytest.raises(ValueError, match="the nscf has 18"):
        run(make_builder({"screening": {"bands": 30}}, finished={"nscf": folders.nscf}))
    with pytest.raises(ValueError, match="another structure"):
        run(make_builder(atoms=bulk("Si", "diamond", 5.5), finished={"scf": folders.scf}))
    builder = make_builder()
    builder.finished = {"scf": folders.scf}
    with pytest.raises(ValueError, match="finished and also has inputs"):
        run(builder)


def test_an_nscf_is_reused_only_if_it_has_enough_bands(silicon):
    folder = silicon.outputs.folders.nscf
    given = folder.creator.caller.inputs
    fewer, more = (espresso.with_bands({"pw": dict(given.pw), "kpoints": given.kpoints}, n) for n in (8, 30))
    assert reuse.equal_stage([folder], "nscf", fewer) == folder
    assert reuse.equal_stage([folder, folder], "nscf", more) is None
    assert more["pw"]["parameters"]["SYSTEM"]["nbnd"] == 30 + espresso.SPARE_BANDS
