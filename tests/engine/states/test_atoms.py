"""The spherical atoms behind the exchange with the cores, against hydrogen and against ld1.x."""

import re

import numpy as np
import pytest
from ase.data import atomic_numbers

from aiida_tdbse.engine import units
from aiida_tdbse.engine.errors import UnsupportedSystem
from aiida_tdbse.engine.espresso import upf
from aiida_tdbse.engine.states.atoms import core
from aiida_tdbse.engine.states.atoms.radial import RadialGrid
from aiida_tdbse.engine.states.atoms.shells import ATOMIC_NUMBERS, core_and_valence
from aiida_tdbse.engine.states.atoms.solution import FullAtom, ValenceAtom, occupied
from tests.support.pseudos import SCALAR, relativistic, rich_silicon, with_ghost
from tests.support.pw import namelist, run_program


def test_exchange_has_the_slater_integrals_of_hydrogen():
    grid = RadialGrid(1, 40)
    r = grid.radii_r
    s, p = np.sqrt(grid.widths_r) * [2 * r * np.exp(-r), r**2 * np.exp(-r / 2) / np.sqrt(24)]
    assert grid.exchange(0, s[None], [(0, 2, s)]) == pytest.approx(-5 / 8, rel=1e-4)
    assert grid.exchange(1, p[None], [(0, 2, s)]) == pytest.approx(-112 / 2187 / 3, rel=1e-4)
    assert grid.exchange(1, p[None], [(1, 6, p)]) == pytest.approx(-93 / 512 - 2 / 5 * 45 / 512, rel=1e-4)


def test_zinc_has_the_levels_of_ld1(tmp_path):
    atom = {"zed": 30.0, "rel": 1, "config": "[Ar] 3d10 4s2", "iswitch": 1, "dft": "PBE"}
    run_program("ld1.x", tmp_path, "Zn", namelist("input", atom))
    rows = re.findall(r"^ +(\d) (\d) +\d[SPD] .* (\S+)$", (tmp_path / "Zn.out").read_text(), re.MULTILINE)
    expected = {(int(n), int(l)): float(energy_ev) for n, l, energy_ev in rows}
    inner, valence = core_and_valence("Zn", 12)
    levels = occupied(FullAtom(RadialGrid(30, 15), inner + valence, "PBE").orbitals, valence)
    for shell, orbital in levels.items():
        assert orbital.energy * units.HARTREE_EV == pytest.approx(expected[shell.n, shell.l], abs=0.03)


@pytest.mark.parametrize("kind", ["scalar", "rich", "relativistic"])
def test_a_pseudo_atom_has_the_levels_of_the_whole_one(kind, tmp_path, monkeypatch):
    if kind != "relativistic":  # These two were made from an atom without relativity.
        monkeypatch.setattr(units, "LIGHT_SPEED", np.inf)
    made = {"rich": lambda: rich_silicon(tmp_path), "relativistic": lambda: relativistic(tmp_path, "Si")}
    text = made[kind]().read_text() if kind in made else SCALAR
    functional, (inner, valence) = upf.read_header(text).functional, core_and_valence("Si", 4)
    full = FullAtom(RadialGrid(14, 9), inner + valence, functional)
    pseudo = ValenceAtom(full, valence, functional, upf.read_local(text), upf.read_projectors(text, spin_orbit=True))
    true, smooth = (np.array([x.energy for x in occupied(atom.orbitals, valence).values()]) for atom in (full, pseudo))
    np.testing.assert_allclose(smooth, true, atol=0.02 / units.HARTREE_EV)


@pytest.mark.parametrize(
    ("element", "electrons", "shells"),
    [("Ga", 3, "4s 4p"), ("Ga", 21, "3s 3p 3d 4s 4p"), ("Ba", 2, "6s"), ("W", 14, "5s 5p 5d 6s"), ("La", 3, "5d 6s")],
)
def test_the_valence_is_the_outer_shells(element, electrons, shells):
    inner, valence = core_and_valence(element, electrons)
    assert " ".join(f"{shell.n}{'spdf'[shell.l]}" for shell in valence) == shells
    assert sum(shell.electrons for shell in inner + valence) == atomic_numbers[element]


def test_the_elements_have_their_numbers():
    assert ATOMIC_NUMBERS.items() <= atomic_numbers.items()


def test_a_potential_that_is_no_picture_of_its_atom_is_refused():
    with pytest.raises(UnsupportedSystem, match=r"levels lie up to .*core_exchange: false"):
        core.core_projectors(with_ghost(SCALAR), "Si.UPF", "PZ")
    with pytest.raises(UnsupportedSystem, match="no whole shells of Si leave 5"):
        core.core_projectors(re.sub(r'z_valence="[^"]*"', 'z_valence="5"', SCALAR), "Si.UPF", "PZ")
