"""Measured optical constants, as people save them."""

import numpy as np
import pytest

from aiida_tdbse.formats.measured import read_measured


@pytest.mark.parametrize(
    "text",
    [
        "energy_ev,eps_re,eps_im\n1,8,6\n2,15,8\n",
        "# A comment\nE (meV);ε2;ε1\n2000;8,0;15,0\n1000;6,0;8,0\n",
        "Wavelength (nm)\tn\tk\n619.921\t4\t1\n1239.842\t3\t1\n",
        "wl,n\n0.619921,4\n1.239842,3\n\nwl,k\n0.5,1\n1.3,1\n",
        "wavenumber (cm-1),n,k\n8065.544,3,1\n16131.088,4,1\n",
    ],
)
def test_a_measured_table_in_any_of_its_forms(text, tmp_path):
    (tmp_path / "table.csv").write_text(text, encoding="utf-8")
    np.testing.assert_allclose(read_measured(tmp_path / "table.csv"), [[1, 2], [8 + 6j, 15 + 8j]], rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,8,6\n2,15,8\n", "title its columns"),
        ("wavelength,n,k\n500,3,1\n600,3,1\n", "with a unit"),
        ("wl,n,k\n500,3,1\n600,3,1\n", "micrometres"),
        ("energy_ev,n\n1,3\n2,4\n", "both n and k"),
        ("energy_ev,eps1,eps2\n1,8,-6\n2,15,-8\n", "change the sign"),
    ],
)
def test_an_unclear_measured_table_is_refused(text, message, tmp_path):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_measured(tmp_path / "table.csv")
