"""The energies of a real G0W0, as each program would write them."""

import numpy as np
import pytest

from aiida_tdbse.calculations.starting_points import crystal_of
from aiida_tdbse.engine.crystal.symmetry import find_group
from aiida_tdbse.formats.quasiparticles import corrections_on_mesh, parse_quasiparticles
from aiida_tdbse.views.tables import quasiparticles_table, write_csv
from tests.support.plugin.quasiparticles import as_berkeleygw, as_yambo


@pytest.fixture(scope="module")
def own_table(silicon):
    return quasiparticles_table(silicon.outputs.quasiparticles)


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
