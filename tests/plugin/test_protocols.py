import io

import pytest
from aiida import orm
from aiida.engine import run
from aiida_pseudo.data.pseudo import UpfData
from aiida_pseudo.groups.family import CutoffsPseudoPotentialFamily
from ase import Atoms
from ase.build import bulk

from aiida_tdbse.engine.parameters.fields import Kick
from aiida_tdbse.workflows.protocols import load_protocol, resolve

from .samples import PSEUDOS, SILICON, edited_pseudo


def resolved(overrides, protocol="fast"):
    return resolve(load_protocol(protocol), overrides, SILICON.cell[:], 4)


def test_protocols_need_no_overrides_and_tighten_in_order():
    fast, balanced, stringent = (resolved({}, name) for name in ("fast", None, "stringent"))
    assert fast.fields == [Kick(direction=(1, 0, 0))]
    assert fast.dft.kmesh < balanced.dft.kmesh < stringent.dft.kmesh
    assert fast.screening.bands < balanced.screening.bands < stringent.screening.bands


def test_defaults_give_way_to_what_is_given():
    assert resolved({"screening": {"bands": 6}}).kernel.bands == (1, 6)
    assert resolved({"kernel": {"bands": [1, 200]}}).screening.bands == 200
    pulse = {"kind": "gaussian", "direction": [1, 0, 0], "photon_ev": 3, "sigma_fs": 25, "center_fs": 75}
    assert resolved({"fields": [pulse | {"amplitude_v_m": 1e8}]}).propagation.duration_fs == 175


def test_pw_gets_fixed_occupations_spare_bands_and_no_empty_pool(make_builder):
    builder = make_builder({"dft": {"kshift": [1, 1, 1]}}, cores=64, options={"nscf": {"queue_name": "long"}})
    system = {"ecutwfc": 10, "ecutrho": 40, "nbnd": 18, "occupations": "fixed"}
    assert builder.nscf.pw.parameters["SYSTEM"] == system
    assert builder.nscf.kpoints.get_kpoints_mesh() == ([2, 2, 2], [0.5, 0.5, 0.5])
    assert builder.nscf.pw.parallelization["npool"] <= 2
    assert builder.nscf.pw.metadata.options.queue_name == "long"
    assert builder.kernel.metadata.options.resources["num_cores_per_mpiproc"] == 64


def test_a_missing_family_gets_its_command(make_builder):
    with pytest.raises(
        ValueError, match=r"aiida-pseudo install pseudo-dojo -v 0\.4 -x PBEsol -r SR -p standard -f upf"
    ):
        make_builder(pseudos=None)


def test_a_family_brings_its_cutoff(make_builder):
    family = CutoffsPseudoPotentialFamily(label="own").store()
    family.add_nodes([UpfData(PSEUDOS / "Si.lda-tm.UPF").store()])
    family.set_cutoffs({"Si": {"cutoff_wfc": 12, "cutoff_rho": 48}}, "normal", unit="Eh")
    assert make_builder(base={}, pseudos="own").scf.pw.parameters["SYSTEM"]["ecutwfc"] == pytest.approx(24)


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
        ({"atoms": Atoms(SILICON, pbc=[True, True, False])}, "pbc T T F"),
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
    assert make_builder({"quasiparticles": {"method": "scissor", "scissor_ev": 1}}, pseudos=pseudos).propagation.scissor
    with pytest.raises(ValueError, match="scissor instead"):
        make_builder(pseudos=pseudos)


@pytest.mark.parametrize(("system", "message"), [({"nspin": 2}, "spin"), ({"input_dft": "hse"}, "hybrid")])
def test_an_edited_builder_is_refused_at_launch(make_builder, system, message):
    builder = make_builder()
    builder.scf.pw.parameters = orm.Dict({"SYSTEM": builder.scf.pw.parameters["SYSTEM"] | system})
    with pytest.raises(ValueError, match=message):
        run(builder)


def test_quasiparticles_have_one_source(make_builder):
    builder = make_builder()
    builder.propagation.scissor = orm.Dict({"scissor_ev": 1})
    with pytest.raises(ValueError, match="exactly one of"):
        run(builder)
