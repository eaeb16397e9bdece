"""The atom of a pseudopotential, against ld1.x and pw.x."""

import re

import numpy as np
import pytest
from ase.build import bulk

from aiida_tdbse.engine.espresso.data_file import read_data_file
from aiida_tdbse.engine.states.pseudo_atom import PseudoAtom
from aiida_tdbse.engine.units import HARTREE_EV, HARTREE_RY
from tests.support.pseudos import relativistic, with_ghost, with_opposite_projector
from tests.support.pw import run_step
from tests.support.samples import PSEUDOS


@pytest.fixture(scope="module")
def carbon(tmp_path_factory):
    return relativistic(tmp_path_factory.mktemp("atom"), "C", 25.0)


def test_the_levels_are_those_of_ld1(carbon):
    table = carbon.with_name("C.out").read_text()
    expected_ev = [float(re.search(rf"{j} 2{shell} 1\(.* (\S+)\n", table)[1]) for shell, j in ("S5", "P5")]
    upper_ev = float(re.search(r"1\.5 2P 1\(.* (\S+)\n", table)[1])
    s, lower, upper = PseudoAtom(carbon.read_text(), "C").levels
    assert [(x.l, x.j, x.electrons) for x in (s, lower, upper)] == [(0, None, 2), (1, 0.5, 2), (1, 1.5, 0)]
    assert np.array([s.energy, lower.energy]) * HARTREE_EV == pytest.approx(expected_ev, abs=0.3)
    assert (upper.energy - lower.energy) * HARTREE_EV == pytest.approx(upper_ev - expected_ev[1], rel=0.05)


def test_the_cutoff_converges_the_gap_of_pw_and_is_not_wasteful(tmp_path):
    def gap_ev(cutoff_ry):
        save = run_step(tmp_path, "scf", bulk("Si"), cutoff_ry, "K_POINTS automatic\n2 2 2 0 0 0", system={"nbnd": 6})
        energies_kn = read_data_file(save / "data-file-schema.xml").energies_kn * HARTREE_EV
        return energies_kn[:, 4] - energies_kn[0, 3]

    atom = PseudoAtom((PSEUDOS / "Si.lda-tm.UPF").read_text(), "Si")
    cutoff_ry, converged_ev = atom.cutoff(0.05 / HARTREE_EV) * HARTREE_RY, gap_ev(40)
    assert abs(gap_ev(cutoff_ry) - converged_ev).max() < 0.1 < abs(gap_ev(0.6 * cutoff_ry) - converged_ev).max()


def test_an_average_of_unlike_projectors_moves_the_levels(carbon):
    assert PseudoAtom(carbon.read_text(), "C").averaging_error * HARTREE_EV < 0.01
    assert PseudoAtom(with_opposite_projector(carbon.read_text()), "C").averaging_error * HARTREE_EV > 1


def test_only_a_level_that_the_file_does_not_list_is_a_ghost():
    text = (PSEUDOS / "Si.lda-tm.UPF").read_text()
    assert PseudoAtom(text, "Si").ghost(100) is None
    l, energy = PseudoAtom(with_ghost(text), "Si").ghost(10)
    assert (l, energy < -1) == (0, True)
