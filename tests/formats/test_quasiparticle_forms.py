"""The forms that Yambo's and BerkeleyGW's files take, on made-up bands whose corrections are known."""

import numpy as np
import pytest

from aiida_tdbse.engine.crystal.symmetry import Group
from aiida_tdbse.formats.quasiparticles import corrections_on_mesh, parse_quasiparticles

RANDOM = np.random.default_rng(3)
KPOINTS = np.indices((4, 4, 2)).reshape(3, -1).T / 4
KS = np.sort(RANDOM.uniform(0, 1, (32, 4)), axis=1) + np.array([-2, -1, 1, 2])
KS -= KS[:, :2].max()
CORRECTIONS = RANDOM.uniform(-1, 1, KS.shape).round(5)
IDENTITY = Group(np.eye(3, dtype=int)[None], np.zeros((1, 3)), np.zeros(1, bool))


def placed(text):
    return corrections_on_mesh(parse_quasiparticles(text, "file"), KPOINTS, KS, IDENTITY, (1, 4), 2, False)[0]


def yambo(zero_ev):
    rows = [f"{32 - k} {n + 1} {KS[k, n] - zero_ev:.6f} {CORRECTIONS[k, n]} 0.0" for k, n in np.ndindex(KS.shape)]
    return "\n".join(["#  K-point  Band  Eo [eV]  E-Eo [eV]  Sc|Eo [eV]", *rows])


@pytest.mark.parametrize("share", [0, 0.02, 0.5, 1])
def test_yambos_zero_may_lie_anywhere_in_the_gap(share):
    assert placed(yambo(share * KS[:, 2].min())) == pytest.approx(CORRECTIONS)


def test_a_zero_outside_the_gap_is_of_another_ground_state():
    with pytest.raises(ValueError, match="differ from this ground state's"):
        placed(yambo(-3))


def test_berkeleygws_fifth_column_is_left_aside():
    lines = []
    for point, ks, corrections in zip(KPOINTS, KS + 6, CORRECTIONS, strict=True):
        lines.append("".join(f"{part:13.9f}" for part in point) + "       4")
        lines += [f"{1:8}{n + 1:8}{ks[n]:15.9f}{ks[n] + corrections[n]:15.9f}{0.0016:15.9f}" for n in range(4)]
    assert placed("\n".join(lines)) == pytest.approx(CORRECTIONS)
