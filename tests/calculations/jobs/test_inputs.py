import json

import numpy as np
import pytest
from aiida import orm
from aiida.common.folders import Folder
from aiida.engine.utils import instantiate_process
from aiida.manage import get_manager
from aiida.plugins import CalculationFactory

from aiida_tdbse.engine.stages import INPUTS

KICK = {"kind": "kick", "direction": [1, 0, 0]}


@pytest.fixture
def band_table(profile):
    table = orm.BandsData()
    table.set_kpoints([[0, 0, 0], [0.5, 0, 0]])
    table.set_bands([[0.0, 4.0], [-1.5, 3.0]], units="eV")
    table.set_array("ks_ev", np.array([[0.0, 3.0], [-1.0, 2.0]]))
    table.set_array("band_numbers", np.array([4, 5]))
    table.base.attributes.set("valence_bands", 4)
    return table


@pytest.fixture
def make_job(engine_code):
    def make(stage, resources=None, options=None, **changes):
        job = CalculationFactory(f"tdbse.{stage}")
        ports = {
            "screening": {"parameters": {"bands": 8, "cutoff_ry": 2}},
            "g0w0": {"parameters": {"bands": [4, 5]}},
            "kernel": {"parameters": {"bands": [4, 5], "hartree_cutoff_ry": 4}},
            "propagation": {"parameters": {"duration_fs": 1}, "runs": {"a": [KICK]}, "scissor": {"scissor_ev": 1}},
        }[stage]
        ports |= {p.port: orm.RemoteData(f"/a b/{p.port}", computer=engine_code.computer) for p in job.parents}
        ports = {port: value for port, value in (ports | changes).items() if value is not None}
        metadata = {"options": {"resources": resources or {"num_machines": 1}, **(options or {})}}
        runner = get_manager().create_runner(communicator=None)
        return instantiate_process(runner, job, code=engine_code, metadata=metadata, **ports)

    return make


def prepared(job, folder):
    return job.prepare_for_submission(Folder(str(folder))), json.loads((folder / "input.json").read_text())


@pytest.mark.parametrize("stage", ["screening", "g0w0", "kernel", "propagation"])
def test_the_input_fits_the_engine_and_parents_are_only_linked(make_job, tmp_path, stage):
    info, content = prepared(make_job(stage), tmp_path)
    INPUTS[stage].model_validate(content)
    paths = {value for key, value in content.items() if key.endswith(("_file", "_folder"))}
    assert {target for _, _, target in info.remote_symlink_list} == paths
    assert not info.remote_copy_list
    assert info.retrieve_list == [f"{stage}-results.h5", f"{stage}-error.json", "engine.log"]


@pytest.mark.parametrize("key", ["num_mpiprocs_per_machine", "num_cores_per_mpiproc", "num_cores_per_machine"])
def test_the_cores_become_threads_of_one_process(make_job, tmp_path, key):
    info, content = prepared(make_job("screening", {"num_machines": 1, key: 3}), tmp_path)
    assert (content["threads"], info.codes_info[0].withmpi) == (3, False)


def test_a_band_table_becomes_corrections(make_job, band_table, tmp_path):
    _, content = prepared(make_job("propagation", scissor=None, quasiparticles=band_table), tmp_path)
    expected = {"kpoints": [[0, 0, 0], [0.5, 0, 0]], "first_band": 4, "corrections_ev": [[0, 1], [-0.5, 1]]}
    assert content["quasiparticles"] == expected | {"interpolate": False}


@pytest.mark.parametrize(
    ("stage", "changes", "message"),
    [
        ("screening", {"parameters": {"band": 8, "cutoff_ry": 2}}, "nearest known key is 'bands'"),
        ("screening", {"nscf_folder": None}, "nscf_folder"),
        ("g0w0", {"parameters": {"bands": [5, 4]}}, "not a band window"),
        ("kernel", {"parameters": {"bands": [4, 5]}}, "hartree_cutoff_ry: is missing"),
        ("propagation", {"runs": {}}, "at least 1"),
        ("propagation", {"runs": {"Not a label": [KICK]}}, "lower-case letters"),
        ("propagation", {"runs": {"a": [KICK | {"direction": [0, 0, 0]}]}}, "cannot be zero"),
        ("propagation", {"scissor": None}, "exactly one of"),
    ],
)
def test_ports_refuse(make_job, stage, changes, message):
    with pytest.raises(ValueError, match=message):
        make_job(stage, **changes)


def test_plain_bands_are_no_band_table(make_job):
    with pytest.raises(ValueError, match="ks_ev"):
        make_job("propagation", scissor=None, quasiparticles=orm.BandsData())


def test_a_parent_on_another_computer_is_refused(make_job):
    other = orm.Computer("other", "localhost", "", "core.local", "core.direct").store()
    with pytest.raises(ValueError, match="is on other"):
        make_job("screening", nscf_folder=orm.RemoteData("/a", computer=other))


def test_ranks_and_wall_time_reach_the_engine(make_job, tmp_path):
    resources = {"num_machines": 1, "num_mpiprocs_per_machine": 3, "num_cores_per_mpiproc": 2}
    info, content = prepared(make_job("g0w0", resources, {"withmpi": True, "max_wallclock_seconds": 1000}), tmp_path)
    assert (content["mpi"], content["threads"], content["max_seconds"], info.codes_info[0].withmpi) == (
        True,
        2,
        950,
        True,
    )
    with pytest.raises(ValueError, match="threads of one process"):
        make_job("propagation", resources, {"withmpi": True})
