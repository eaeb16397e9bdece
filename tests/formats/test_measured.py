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
        *(
            f"Energy (eV)\t{real}\t{imaginary}\n1\t8\t6\n2\t15\t8\n"
            for real, imaginary in [
                ("ε'", "ε''"),
                ("eps'", 'eps"'),
                ("ϵ′", "ϵ″"),
                ("ε₁", "ε₂"),
                ("<e1>", "<e2>"),
                ("e1 Gen-Osc", "e2 Gen-Osc"),
                ("Re(ε)", "Im(ε)"),
                ("εr'", "εr''"),
            ]
        ),
        "THz;n (ordinary);k (ordinary);n error\n241.7989;3;1;0.1\n483.5978;4;1;0.1\n",
        "# DATA:\neV εr εi\n1 8 6\n2 15 8\n# MINIMA:\n1 0 0\n# MAXIMA:\n2 30 30\n",
        "REFERENCES: a: b\nDATA:\n  - type: tabulated nk\n    data: |\n"
        "      0.619921 4 1\n      1.239842 3 1\nSPECS:\n  t: 9\n",
        "DATA:\n- type: tabulated n\n  data: |\n    0.619921 4\n    1.239842 3\n"
        "- type: tabulated k\n  data: |\n    0.5 1\n    2 1",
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
        ("eV,e1,e2\n1,8,6\n2,15,8\n# lowest\n1,2,1\n", "other values for the same eV of 1"),
        ("eV,n (ordinary),n (extraordinary),k\n1,3,3,1\n2,4,4,1\n", "several columns"),
        ("eV,n error,k\n1,3,1\n2,4,1\n", "both n and k"),
        ("DATA:\n  - type: formula 1\n    coefficients: 0 1 2\n", "take the CSV file"),
    ],
)
def test_an_unclear_measured_table_is_refused(text, message, tmp_path):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_measured(tmp_path / "table.csv")
