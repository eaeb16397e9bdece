"""Magnets whose structure has no moments."""

import re

import ase
import pytest
from aiida import orm
from aiida_pseudo.data.pseudo import UpfData
from ase.build import bulk

from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.planning import advice
from aiida_tdbse.planning.resolve import resolve_study
from aiida_tdbse.planning.stages import magnets
from aiida_tdbse.workflows.pipeline import PipelineWorkChain
from tests.support.plugin.graph import called
from tests.support.pseudos import chlorine, debian_pseudo
from tests.support.samples import SCISSOR


@pytest.mark.parametrize(
    ("formula", "gap_ev", "expected"),
    [
        *[(formula, 0.7, ["Fe"]) for formula in ("FeCl2", "Fe2P2S6", "LaFeO3")],
        *[(formula, 0.1, []) for formula in ("Cu4O2", "SrTiO3", "V4O10", "AgCl", "CeO2", "Si2", "CuGaS2")],
        ("Cu2O2", 0.1, ["Cu"]),
        ("Cr2Si2Te6", 0.3, ["Cr"]),
        ("EuO", 1.0, ["Eu"]),
        ("Ru2Cl6", 0.2, ["Ru"]),
        ("MoS2", 1.7, []),
    ],
)
def test_only_partly_filled_shells_are_suspected(profile, formula, gap_ev, expected):
    atoms = ase.Atoms(formula, cell=[9, 9, 9], pbc=True)
    atoms.positions[:, 0] = range(len(atoms))
    assert magnets.suspects(orm.StructureData(ase=atoms), gap_ev) == expected


@pytest.mark.long
def test_low_spin_iron_has_a_gap_and_is_refused_as_a_magnet(make_builder, tmp_path):
    positions = [[0, 0, 0.5], [2 / 3, 1 / 3, 0.5 + 1.39 / 6], [1 / 3, 2 / 3, 0.5 - 1.39 / 6]]
    atoms = ase.Atoms("FeCl2", scaled_positions=positions, cell=[3.47, 3.47, 6, 90, 90, 120], pbc=True)
    files = {"Fe": debian_pseudo("Fe.pbe-mt_fhi.UPF"), "Cl": chlorine(tmp_path)}
    pseudos = {element: UpfData.get_or_create(file) for element, file in files.items()}
    case = SCISSOR | {"dft": {"cutoff_ry": 40, "kmesh": [3, 3, 1]}, "screening": {"bands": 16}}
    case["kernel"] = {"bands": [11, 12]}
    node = foreground.run(make_builder(case, atoms, pseudos=pseudos))
    assert node.exit_status == PipelineWorkChain.exit_codes.ERROR_MAGNET.status, node.exit_message
    assert float(re.search(r"([\d.]+) Bohr magnetons", node.exit_message)[1]) == pytest.approx(4, abs=0.3)

    # A second try neither gets past the verdict, nor pays for it again.
    again = foreground.run(make_builder(case, atoms, pseudos=pseudos, reusable=[node.outputs.folders.scf]))
    assert (again.exit_message, list(called(again))) == (node.exit_message, [])


def test_moments_that_die_away_let_the_run_go_on(silicon, make_builder, monkeypatch):
    def warnings(folder):
        return [x for x in advice.for_study(resolve_study(None, "fast", {}, finished={"scf": folder})) if "magnet" in x]

    monkeypatch.setattr(magnets, "suspects", lambda *_: ["Si"])
    assert "nspin = 2" in warnings(silicon.outputs.folders.scf)[0]
    node = foreground.run(make_builder(SCISSOR | {"propagation": {"duration_fs": 1}}, bulk("Si", a=5.4)))
    assert node.is_finished_ok, node.exit_message
    assert "magnet_check" in called(node)
    assert warnings(node.outputs.folders.scf) == []
