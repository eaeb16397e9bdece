import io

import numpy as np
import pytest
from aiida import orm
from aiida.engine import run
from aiida_pseudo.data.pseudo import UpfData
from aiida_pseudo.groups.family import CutoffsPseudoPotentialFamily
from ase import Atoms
from ase.build import bulk
from hypothesis import given, settings
from hypothesis import strategies as st

from aiida_tdbse.calculations.window import window_for
from aiida_tdbse.engine.parameters.fields import Kick
from aiida_tdbse.planning.protocols import load_protocol, resolve

from .samples import LAYER, PSEUDOS, PULSE, SILICON, edited_pseudo


def resolved(overrides, protocol="fast", atoms=SILICON):
    return resolve(load_protocol(protocol), overrides, atoms, 4)


def test_protocols_need_no_overrides_and_tighten_in_order():
    fast, balanced, stringent = (resolved({}, name) for name in ("fast", None, "stringent"))
    assert fast.fields == [Kick(direction=(1, 0, 0))]
    assert fast.dft.kmesh < balanced.dft.kmesh <= stringent.dft.kmesh
    limits = [each.screening.basis_limit for each in (fast, balanced, stringent)]
    assert limits[0].cutoff_ry < limits[1].cutoff_ry < limits[2].cutoff_ry
    assert limits[0].probes < limits[1].probes < limits[2].probes


def test_defaults_give_way_to_what_is_given():
    assert resolved({"screening": {"bands": 6}}).kernel.bands == (1, 6)
    assert resolved({"kernel": {"bands": [1, 200]}}).screening.bands == 200
    pulse = {"kind": "gaussian", "direction": [1, 0, 0], "photon_ev": 3, "sigma_fs": 25, "center_fs": 75}
    assert resolved({"fields": [pulse | {"amplitude_v_m": 1e8}]}).propagation.duration_fs == 175


def test_what_is_given_is_taken_as_it_is():
    own = resolved({"dft": {"kmesh": [3, 3, 3]}, "screening": {"bands": 20}, "kernel": {"bands": [2, 6]}})
    assert (own.screening.kmesh, own.screening.terminator, own.kernel.limits) == (None, False, {})
    assert own.screening.basis_limit is None and not resolved({}).screening.terminator
    for keys in ({"cutoff_ry": 6}, {"basis_limit": None}):
        plain = resolved({"screening": keys}).screening
        assert plain.terminator and plain.basis_limit is None
    both = resolved({"screening": {"bands": 30, "cutoff_ry": 9, "basis_limit": {"probes": 5}}}).screening
    assert (both.bands, both.basis_limit.cutoff_ry, both.basis_limit.probes) == (30, 18, 5)
    assert resolved({"screening": {"bands": 20, "terminator": True}}).screening.terminator


def test_window_duration_and_kernel_follow_the_experiment():
    assert resolved({"spectrum": {"max_ev": 9}}).kernel.max_transition_ev == 9
    assert resolved({"spectrum": {"max_ev": 60}}).screening.bands > 2 * resolved({}).screening.bands
    sweep = {"photon_ev": {"start": 2, "stop": 7, "count": 3}, "sigma_fs": [1, 5]}
    swept = resolved({"fields": [PULSE], "sweep": sweep})
    assert (swept.kernel.max_transition_ev, swept.propagation.duration_fs) == (7, 24)
    harmonics = resolved({"harmonics": {"photon_ev": [1, 2]}, "propagation": {"levels": ["ip"]}})
    assert (harmonics.kernel.max_transition_ev, harmonics.kernel.exchange) == (6, "none")
    assert harmonics.propagation.intraband and not swept.propagation.intraband
    narrow, wide = (resolved({"spectrum": {"broadening_ev": eta}}).propagation.duration_fs for eta in (0.05, 0.2))
    assert narrow == pytest.approx(4 * wide, rel=0.01)


def test_a_hexagonal_layer_gets_its_corners_and_its_cut_off():
    settings = resolved({}, "balanced", LAYER)
    assert settings.screening.kmesh[0] % 3 == settings.dft.kmesh[0] % 6 == 0
    assert (settings.screening.kmesh[2], settings.dft.kmesh[2], settings.dft.interpolate) == (1, 1, True)
    assert settings.screening.isolated_axis == 2


@given(st.integers(0, 10**6), st.floats(0, 6))
@settings(max_examples=50, deadline=None, derandomize=True, database=None)
def test_a_chosen_window_omits_no_transition_within_its_reach(seed, above_gap_ev):
    energies_kn = np.sort(np.random.default_rng(seed).integers(0, 30, (4, 12)), axis=1) / 2 + (np.arange(12) >= 5)
    first, last = window_for(energies_kn, 5, (1, 12), 0, above_gap_ev)
    transitions_kcv = energies_kn[:, 5:, None] - energies_kn[:, None, :5]
    _, empty, full = np.nonzero(transitions_kcv <= transitions_kcv.min() + above_gap_ev)
    assert first <= full.min() + 1 <= first + 2
    assert last >= empty.max() + 6 >= last - 2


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


@pytest.mark.parametrize(("system", "message"), [({"nspin": 2}, "spin"), ({"input_dft": "hse"}, "hybrid")])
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
