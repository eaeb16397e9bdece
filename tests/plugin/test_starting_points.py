"""Save folders, quasiparticle files and cells that users bring."""

from pathlib import Path

import numpy as np
import pytest
from aiida import orm
from ase.build import bulk

from aiida_tdbse.calculations.starting_points import crystal_of, import_save_folder, primitive_cell
from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.cli.results.summary import summarize
from aiida_tdbse.engine.crystal.symmetry import find_group
from aiida_tdbse.formats.quasiparticles import corrections_on_mesh, parse_quasiparticles
from aiida_tdbse.views.tables import table_of, write_csv

from .graph import ancestors, called
from .samples import LAYER, SILICON


def as_yambo(table):
    """With the k-points in another order than ours."""
    index = 9 - np.unique(np.c_[table["k1"], table["k2"], table["k3"]], axis=0, return_inverse=True)[1]
    rows = zip(index.ravel(), table["band"], table["ks_ev"], table["qp_ev"] - table["ks_ev"], strict=True)
    header = "# GW solver : Newton\n#\n#    K-point     Band     Eo [eV]    E-Eo [eV]   Sc|Eo [eV]\n#\n"
    return header + "".join(f"  {k}  {n}  {ks:.6f}  {shift:.6f}  1.0\n" for k, n, ks, shift in rows) + "# \n# 1 2 3\n"


def as_berkeleygw(table):
    """At other points of each star, and with another zero of energy."""
    lines = []
    for row in range(len(table["band"])):
        if table["band"][row] == table["band"][0]:
            point = (-table[axis][row] + 0.0 for axis in ("k3", "k1", "k2"))
            lines.append("".join(f"{part:13.9f}" for part in point) + f"{len(set(table['band'])):8}")
        lines.append(f"{1:8}{table['band'][row]:8}{table['ks_ev'][row] + 6:15.9f}{table['qp_ev'][row] + 6:15.9f}")
    return "\n".join(lines) + "\n"


@pytest.fixture(scope="module")
def own_table(silicon):
    return table_of(silicon.outputs.quasiparticles)


@pytest.fixture(scope="module")
def place(silicon):
    bands = silicon.outputs.folders.nscf.creator.outputs.output_band
    ks_kn, group = bands.get_bands() - bands.get_bands()[:, :4].max(), find_group(crystal_of(silicon.inputs.structure))
    return lambda text, window=(2, 6), extend=False: corrections_on_mesh(
        parse_quasiparticles(text, "file"), bands.get_kpoints(), ks_kn, group, window, 4, extend
    )


def test_all_formats_give_the_same_corrections(own_table, place, tmp_path):
    write_csv(tmp_path / "own.csv", own_table)
    expected, extended = place((tmp_path / "own.csv").read_text())
    assert not extended
    assert np.sort(expected.ravel()) == pytest.approx(np.sort(own_table["qp_ev"] - own_table["ks_ev"]), abs=1e-5)
    for write in (as_yambo, as_berkeleygw):
        assert place(write(own_table))[0] == pytest.approx(expected, abs=1e-5)


def test_a_part_of_the_window_is_refused_or_extended_by_its_lines(own_table, place):
    linear = own_table | {
        "qp_ev": np.where(own_table["band"] > 4, 1 + 1.1 * own_table["ks_ev"], 1.2 * own_table["ks_ev"])
    }
    fewer_points = {key: values[:10] for key, values in linear.items()}
    with pytest.raises(ValueError, match=r"lacks bands \[1\]"):
        place(as_yambo(linear), (1, 6))
    with pytest.raises(ValueError, match="lacks 5 states"):
        place(as_yambo(fewer_points))
    corrections, extended = place(as_yambo(fewer_points), extend=True)
    assert (corrections, extended) == (pytest.approx(place(as_yambo(linear))[0], abs=1e-4), 5)


@pytest.mark.parametrize("write", [as_yambo, as_berkeleygw])
def test_energies_of_another_ground_state_are_refused(own_table, place, write):
    with pytest.raises(ValueError, match="differ from this ground state's"):
        place(write(own_table | {"ks_ev": 1.1 * own_table["ks_ev"]}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n", "needs the header"),
        ("0.0 0.0 0.0 2\n1 4 1.0 2.0\n", "cut short"),
        ("0.0 0.0 0.0 1\n2 4 1.0 2.0\n", "spin"),
        ("# K-point Band Eo E-Eo Spin_Pol\n1 4 0 1 1\n", "spin"),
    ],
)
def test_other_files_are_refused(text, message):
    with pytest.raises(ValueError, match=message):
        parse_quasiparticles(text, "file")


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


def test_a_folder_that_is_no_save_folder_is_refused(engine_code, tmp_path):
    with pytest.raises(ValueError, match=r"name pw\.x.s PREFIX\.save"):
        import_save_folder(str(tmp_path), engine_code.computer)


def test_the_primitive_cell_keeps_the_users_axes(profile):
    cubic, primitive = bulk("Si", a=5.43, cubic=True), SILICON.copy()
    for atoms in (cubic, primitive):
        atoms.rotate(25, (1, 2, 3), rotate_cell=True)
    steps = primitive_cell(orm.StructureData(ase=cubic)).cell @ np.linalg.inv(primitive.cell)
    assert steps == pytest.approx(np.rint(steps), abs=1e-6)
    assert abs(np.linalg.det(steps)) == pytest.approx(1)
    layer = primitive_cell(orm.StructureData(ase=LAYER.repeat((2, 1, 1)))).get_ase()
    assert (len(layer), abs(layer.cell[~layer.pbc]).tolist()) == (2, [[0, 0, 10]])
