"""UPF files as generators write them, and as they arrive damaged."""

import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aiida_tdbse.engine.errors import CorruptFile, UnsupportedSystem
from aiida_tdbse.engine.espresso import upf
from tests.support.pseudos import debian_pseudo
from tests.support.samples import PSEUDOS

SILICON = (PSEUDOS / "Si.lda-tm.UPF").read_text()

VERSION_1 = """<PP_INFO>
 Smith & Jones, r < 2
</PP_INFO>
<PP_HEADER>
   0                   Version Number
  SI                   Element
   NC                  Norm - Conserving pseudopotential
    F                  Nonlinear Core Correction
 SLA  PW   PBE  PBE    PBE  Exchange-Correlation functional
    4.00000000000      Z valence
   -7.5                Total energy
  25.0 100.0           Suggested cutoff for wfc and rho
    0                  Max angular momentum component
    5                  Number of points in mesh
    0    2             Number of Wavefunctions, Number of Projectors
 Wavefunctions         nl  l   occ
</PP_HEADER>
<PP_MESH>
  <PP_R> 0.0 0.3 0.6 0.9 1.2 </PP_R>
  <PP_RAB> 0.3 0.3 0.3 0.3 0.3 </PP_RAB>
</PP_MESH>
<PP_NONLOCAL>
  <PP_BETA>
    1    0             Beta    L
    3
    0.0 1.0D+00 2.0-100
    1.20 1.20
    3S
  </PP_BETA>
  <PP_BETA>
    2    0             Beta    L
    5
    0.0 1.0 2.0 1.0
    0.0
  </PP_BETA>
  <PP_DIJ>
    2                  Number of nonzero Dij
    1    1  4.0
    1    2 -1.0
  </PP_DIJ>
</PP_NONLOCAL>
"""


def assert_same_projectors(text, reference):
    found, expected = upf.read_projectors(text), upf.read_projectors(reference)
    for name in ("radii_r", "weights_r", "r_beta_pr", "l_p", "coupling_pp"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


def test_version_2_header():
    header = upf.read_header(SILICON)
    upf.require_supported(header, "Si.UPF")
    assert header == upf.UpfHeader("Si", "norm-conserving", "PZ", 4, False, 2)


def test_version_1():
    assert upf.read_header(VERSION_1) == upf.UpfHeader("Si", "norm-conserving", "SLA PW PBE PBE", 4, False, 2)
    projectors = upf.read_projectors(VERSION_1)
    np.testing.assert_array_equal(projectors.r_beta_pr, [[0, 1, 2e-100, 0, 0], [0, 1, 2, 1, 0]])
    np.testing.assert_array_equal(projectors.coupling_pp, [[2, -0.5], [-0.5, 0]])
    assert projectors.weights_r @ projectors.radii_r**3 == pytest.approx(1.2**4 / 4)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("<PP_INFO>", "<PP_INFO> &input r < 2, don't trust <PP_HEADER> or <PP_R>"),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: '\ufeff<?xml version="1.0"?>\n' + text,
        lambda text: text.replace('comment=""', 'comment="r > 2 & it\'s soft"'),
        lambda text: re.sub(r'(\w+)="([^"\']*)"', "\n\\1 = '\\2'", text),
        lambda text: text.replace('"false"', '".FALSE."'),
        lambda text: re.sub(r"(?<=\d)E(?=[+-])", "D", text),
    ],
    ids=["prose", "crlf", "prolog", "markup-in-attribute", "single-quotes", "fortran-logicals", "d-exponents"],
)
def test_dialects_read_like_the_clean_file(change):
    assert change(SILICON) != SILICON
    assert upf.read_header(change(SILICON)) == upf.read_header(SILICON)
    assert_same_projectors(change(SILICON), SILICON)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.sampled_from([0, 1]), st.floats(0, 1))
def test_a_file_cut_before_the_end_of_its_projectors_is_refused(version, fraction):
    text = (VERSION_1, SILICON)[version]
    with pytest.raises(CorruptFile, match=r"Si\.UPF is truncated"):
        upf.read_projectors(text[: 12 + int(fraction * (text.index("</PP_DIJ>") - 12))], "Si.UPF")


def test_other_files_are_named():
    with pytest.raises(UnsupportedSystem, match="not a UPF file"):
        upf.read_header("<html>404 Not Found</html>")
    with pytest.raises(CorruptFile, match="empty"):
        upf.read_header("")


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("C.pbe-rrkjus.UPF", "ultrasoft"),
        ("Rh.pbe-rrkjus_lb.UPF", "ultrasoft"),
        ("N.pbe-kjpaw.UPF", "PAW"),
        ("C.tpss-mt.UPF", "meta-GGA"),
    ],
)
def test_unsupported_files_are_refused_by_name(name, reason):
    header = upf.read_header(debian_pseudo(name).read_text())
    with pytest.raises(UnsupportedSystem, match=f"{name}.*{reason}"):
        upf.require_supported(header, name)


@pytest.mark.parametrize(("name", "momenta"), [("Si_r.upf", [0, 0, 1, 1, 2, 2]), ("Si.rel-pbe-rrkj.UPF", [0, 1])])
def test_relativistic_projectors_are_merged(name, momenta):
    text = debian_pseudo(name).read_text()
    assert upf.read_header(text).has_spin_orbit
    assert upf.read_projectors(text).l_p.tolist() == momenta


@pytest.mark.parametrize("name", ["H.pz-vbc.UPF", "H.coulomb-ae.UPF"])
def test_a_local_pseudopotential_has_no_projectors(name):
    assert upf.read_projectors(debian_pseudo(name).read_text()).l_p.size == 0


def test_the_reader_imports_nothing_heavier_than_numpy():
    code = "import sys, aiida_tdbse.engine.espresso.save_folder; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"scipy", "numba", "h5py", "aiida"} & set(modules)
