import io

import pytest
from aiida import orm
from aiida.engine import run
from aiida_pseudo.data.pseudo import UpfData
from ase import Atoms
from ase.build import bulk

from tests.support.samples import LAYER, PULSE, SILICON, edited_pseudo


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"overrides": {"kernel": {"bands": [1, 4]}}}, "include bands 4 and 5"),
        ({"overrides": {"kernel": {"bands": [5, 8]}}}, "include bands 4 and 5"),
        ({"overrides": {"kernel": {"bands": [1, 20]}}}, "beyond screening.bands"),
        ({"overrides": {"screening": {"bands": 4}}}, "exceed the 4 valence bands"),
        ({"overrides": {"screening": {"bands": 900}}}, "plane waves"),
        ({"overrides": {"fields": [{"kind": "kick", "direction": [1, 0, 0], "time_fs": 11}]}}, "too late"),
        ({"overrides": {"kernal": {}}}, "nearest known key is 'kernel'"),
        ({"atoms": bulk("B", "fcc", 3)}, "odd number of valence electrons"),
        ({"atoms": Atoms(SILICON, pbc=[True, False, False])}, "wire"),
        ({"atoms": Atoms(SILICON, pbc=False)}, "molecule"),
        ({"atoms": Atoms(SILICON, pbc=[True, True, False])}, "right angles"),
        ({"atoms": LAYER}, "one unshifted point"),
        ({"overrides": {"screening": {"kmesh": [3, 3, 3]}}}, "must divide"),
        ({"overrides": {"dft": {"kmesh": [2, 2, 1]}, "propagation": {"intraband": True}}}, "several k-points"),
        ({"overrides": {"fields": []}}, "nothing to compute"),
        ({"overrides": {"fields": [PULSE], "sweep": {"photon_ev": [1]}}}, "tdbse.sweep"),
        ({"overrides": {"fields": [PULSE], "sweep": {"photon_ev": [1, -1]}}, "workflow": "sweep"}, "no valid field"),
        ({"overrides": {"fields": [PULSE], "sweep": {"foton_ev": [1]}}, "workflow": "sweep"}, "nearest known key"),
        ({"overrides": {"pump_probe": {"delays_fs": [1]}}, "workflow": "pump_probe"}, "remove the kick"),
        (
            {"overrides": {"fields": [PULSE], "pump_probe": {"delays_fs": [-9]}}, "workflow": "pump_probe"},
            "before the run",
        ),
        ({"workflow": "high_harmonics"}, "gaussian or a cw"),
        ({"options": {"kernel": {"max_memory_kb": 1000}}}, "kernel stage would need about"),
        (
            {"overrides": {"dft": {"kmesh": [24] * 3}, "kernel": {"bands": [1, 14], "exchange": "dense"}}},
            "this machine has",
        ),
        ({"pseudos": {}}, "no pseudopotential for Si"),
        ({"options": {"queue_name": "long"}}, "not a stage"),
    ],
)
def test_the_builder_refuses(make_builder, arguments, message):
    with pytest.raises(ValueError, match=message):
        make_builder(**arguments)


def with_functional(element, name):
    return UpfData(io.BytesIO(edited_pseudo(element, 'functional="PZ"', f'functional="{name}"').encode()), element)


def test_functionals_are_compared_by_meaning(make_builder):
    sic, silicon = bulk("SiC", "zincblende", 4.36), with_functional("Si", "LDA")
    assert make_builder(atoms=sic, pseudos={"Si": silicon, "C": with_functional("C", "SLA PZ NOGX NOGC")}).scf
    with pytest.raises(ValueError, match="mix functionals"):
        make_builder(atoms=sic, pseudos={"Si": silicon, "C": with_functional("C", "PBE")})


def test_a_scissor_allows_functionals_that_g0w0_lacks(make_builder):
    pseudos = {"Si": with_functional("Si", "BLYP")}
    assert make_builder({"quasiparticles": {"method": "scissor", "scissor_ev": 1}}, pseudos=pseudos).scissor
    with pytest.raises(ValueError, match="scissor instead"):
        make_builder(pseudos=pseudos)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        ({"nspin": 2}, "spin"),
        ({"input_dft": "hse"}, "hybrid"),
        ({"input_dft": "pbe"}, "differ in `input_dft`"),
        ({"vdw_corr": "ts-vdw"}, "remove `vdw_corr`"),
        ({"assume_isolated": "esm"}, "boundary 'esm'"),
        ({"assume_isolated": "2D"}, "xy plane"),
        ({"tot_charge": 2}, "charged cell"),
        ({"lda_plus_u": True}, "DFT"),
    ],
)
def test_an_edited_builder_is_refused_at_launch(make_builder, system, message):
    builder = make_builder()
    builder.scf.pw.parameters = orm.Dict({"SYSTEM": builder.scf.pw.parameters["SYSTEM"] | system})
    with pytest.raises(ValueError, match=message):
        run(builder)


def test_quasiparticles_have_one_source(make_builder):
    builder = make_builder()
    builder.scissor = orm.Dict({"scissor_ev": 1})
    with pytest.raises(ValueError, match="exactly one of"):
        run(builder)
