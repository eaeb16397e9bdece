"""Many structures at once."""

import csv
import json

import ase.io
import numpy as np
import pytest
import yaml
from aiida import orm
from ase.build import bulk
from click.testing import CliRunner

from aiida_tdbse.cli.main import main
from aiida_tdbse.engine.revisions import REVISIONS
from tests.support.plugin.graph import called
from tests.support.samples import LAYER, PSEUDOS, SCISSOR, SILICON, write_case


def run_batch(*arguments, output):
    result = CliRunner().invoke(main, ["batch", *map(str, arguments), "--output", str(output)], catch_exceptions=False)
    with (output / "materials.csv").open() as file:
        return result, {row["name"]: row for row in csv.DictReader(file)}


@pytest.mark.long
def test_a_batch_isolates_failures_and_skips_what_is_done(profile, tmp_path):
    (folder := tmp_path / "structures").mkdir()
    ase.io.write(folder / "layer.cif", ase.Atoms(LAYER, pbc=True))
    ase.io.write(folder / "POSCAR_metal", bulk("Si", "sc", 2.5))
    ase.io.write(folder / "=odd.xyz", bulk("B", "fcc", 3))
    (folder / "broken.cif").write_text("nothing")
    pseudos = {element: str(PSEUDOS / f"{element}.lda-tm.UPF") for element in ("B", "N", "Si")}
    small = {"dft": {"cutoff_ry": 18}, "screening": {"bands": 12, "cutoff_ry": 2}, "kernel": {"hartree_cutoff_ry": 3}}
    small["kernel"]["above_gap_ev"], small["spectrum"] = 0.1, {"broadening_ev": 0.5}
    (case := tmp_path / "case.yaml").write_text(yaml.safe_dump({"pseudos": pseudos, "protocol": "fast", **small}))

    result, rows = run_batch(case, folder, "--max-running", 2, output=tmp_path / "out")
    assert result.exit_code == 1
    statuses = {"'=odd.xyz": "refused", "POSCAR_metal": "failed", "broken.cif": "refused", "layer.cif": "done"}
    assert {name: row["status"] for name, row in rows.items()} == statuses
    assert "metal" in rows["POSCAR_metal"]["reason"]
    assert "nscf" not in called(orm.load_node(rows["POSCAR_metal"]["pk"]))
    layer = rows["layer.cif"]
    assert float(layer["qp_direct_gap_ev"]) > float(layer["bright_exciton_ev"]) > float(layer["ks_direct_gap_ev"])
    assert layer["gap_error_ev"] == ""  # Plain sums over given bands state none.
    assert float(layer["binding_error_ev"]) > 0
    assert float(layer["spectrum_error"]) > 0
    assert float(layer["edge_error"]) > 0

    # The static limit of the spectrum per area is of the size of the screening's.
    results = tmp_path / "out" / "layer.cif"
    spectrum = np.genfromtxt(results / "spectrum-bse.csv", delimiter=",", names=True)
    static = json.loads((results / "summary.json").read_text())["polarizability_2d_a"][0][0]
    assert 0.3 * static < spectrum["polarizability_re_a"][0] < 1.2 * static
    assert 0.01 < spectrum["absorbance"].max() < 0.5

    again, same = run_batch(case, folder, output=tmp_path / "out")
    assert "started" not in again.output
    assert same == rows


@pytest.mark.long
def test_a_batch_does_not_try_a_semimetal_again(profile, tmp_path):
    (folder := tmp_path / "structures").mkdir()
    positions = [[2 / 3, 1 / 3, 0.5], [1 / 3, 2 / 3, 0.5]]
    graphene = ase.Atoms("C2", scaled_positions=positions, cell=[2.46, 2.46, 7, 90, 90, 120], pbc=[1, 1, 0])
    graphene.write(folder / "graphene.xyz")
    keys = {"pseudos": str(PSEUDOS), "protocol": "fast", "dft": {"cutoff_ry": 22}, "screening": {"bands": 12}}
    (case := tmp_path / "case.yaml").write_text(yaml.safe_dump(keys))
    rows = run_batch(case, folder, output=tmp_path / "out")[1]
    assert "bands touch" in rows["graphene.xyz"]["reason"]
    again, same = run_batch(case, folder, output=tmp_path / "out")
    assert "started" not in again.output
    assert same == rows


@pytest.mark.long
def test_a_batch_takes_a_group_and_repeats_an_outdated_stage(profile, tmp_path, monkeypatch):
    structure = orm.StructureData(ase=SILICON, label="my/silicon").store()
    orm.Group("crystals").store().add_nodes([structure, orm.Int(1).store()])
    case = write_case(tmp_path, **SCISSOR, fields=[], bse={})
    result, rows = run_batch(case, "--group", "crystals", output=tmp_path / "out")
    (row,) = rows.values()
    assert (result.exit_code, row["name"]) == (0, f"my_silicon-{structure.pk}")
    assert orm.load_node(row["pk"]).inputs.structure.uuid == structure.uuid

    monkeypatch.setitem(REVISIONS, "bse", REVISIONS["bse"] + 1)
    (again,) = run_batch(case, "--group", "crystals", output=tmp_path / "out")[1].values()
    assert list(called(orm.load_node(again["pk"]))) == ["bse"]
    # The engine's own process has not had its revision raised.
    assert "of the bse method" in again["reason"]
