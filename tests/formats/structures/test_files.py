"""CIFs, inputs of pw.x and POSCARs, held against crystals whose atoms and symmetry are known."""

import ase.io
import numpy as np
import pytest
import spglib
from ase import Atoms
from ase.build import bulk
from ase.calculators.singlepoint import SinglePointCalculator
from ase.cell import Cell

from aiida_tdbse.formats.structures.cif_block import Block
from aiida_tdbse.formats.structures.reader import read_structure
from tests.support.samples import LAYER, SILICON

CUBE, HEXAGON = (5.431, 5.431, 5.431, 90, 90, 90), (2.504, 2.504, 6.66, 90, 90, 120)
SPINEL = "Mg1 .125 .125 .125\nAl1 .5 .5 .5\nO1 .2624 .2624 .2624"


def cif(group, sites, cell=CUBE, extra="", columns="label fract_x fract_y fract_z"):
    names = "length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma"
    lines = ["data_x", f"_symmetry_space_group_name_H-M '{group}'", extra]
    lines += [f"_cell_{name} {value}" for name, value in zip(names, cell, strict=True)]
    return "\n".join([*lines, "loop_", *(f"_atom_site_{column}" for column in columns.split()), sites, ""])


def pw_input(system, positions="alat\nSi 0 0 0\nSi 0.25 0.25 0.25"):
    return f" &control\n /\n &SYSTEM {system}, nat=2 /\nATOMIC_SPECIES\nSi 28 x\nATOMIC_POSITIONS {positions}\n"


def poscar(lines="B N\n1 1\nDirect\n0.667 0.333 0.5\n0.333 0.667 0.5", third="0 0 15"):
    return f"BN\n1.0\n2.5 0 0\n-1.25 2.1650635 0\n{third}\n{lines}\n"


def group_of(atoms):
    return spglib.get_symmetry_dataset((atoms.cell[:], atoms.get_scaled_positions(), atoms.numbers), 1e-6).number


@pytest.fixture
def read(tmp_path):
    def read(name, text, **arguments):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_structure(tmp_path / name, **arguments)

    return read


@pytest.mark.parametrize(
    ("text", "formula", "group"),
    [
        *((cif(name, "Si1 .125 .125 .125"), "Si8", 227) for name in ("F d -3 m :2", "F d -3 m Z", "Fd-3m O2", "Fd-3m")),
        *((cif(name, "Si1 0 0 0"), "Si8", 227) for name in ("F d -3 m :1", "F d -3 m S", "F d 3 m", "227")),
        (cif("?", "Si1 1/8 1/8 1/8", extra="_space_group_name_Hall '-F 4vw 2vw 3'"), "Si8", 227),
        *((cif(name, "Si1 0 0 0"), "Si8", 227) for name in ("F 41/d -3 2/m :1", "F4_1/d-32/m")),
        (cif("F d -3 m", SPINEL, (8.08,) * 3 + (90,) * 3), "Al16Mg8O32", 227),
        (cif("I 41/a m d", "Ti1 0 .75 .125\nO1 0 .75 .3331", (3.78, 3.78, 9.51, 90, 90, 90)), "O8Ti4", 141),
        (cif("R -3 m", "As1 .227 .227 .227", (4.13,) * 3 + (54.1,) * 3), "As2", 166),
        (cif("R -3 m", "As1 0 0 .227", (3.76, 3.76, 10.55, 90, 90, 120)), "As6", 166),
        (cif("P b n m", "Ge1 .127 .122 .25\nS1 .502 .85 .25", (4.3, 10.47, 3.65, 90, 90, 90)), "Ge4S4", 62),
        (cif("P 63/m m c", "B1 0.333 0.667 0.25\nN1 0.667 0.333 0.25", HEXAGON), "B2N2", 194),
        (cif("P6_3/mmc", "B1 0.33(1) 0.66 0.25\nN1 0.6667 0.3333 0.25", HEXAGON), "B2N2", 194),
        (cif("P 1", "B .333 .667 .25\nN .667 .333 .25\nB .667 .333 .75\nN .333 .667 .75", HEXAGON), "B2N2", 194),
        (cif("F -4 3 m", "SiT 0 0 0\nC1A .25 .25 .25"), "C4Si4", 216),
        (cif("F -4 3 m", "SI1 0 0 0\nC1 .25 .25 .25"), "C4Si4", 216),
        (cif("F -4 3 m", "GA1 0 0 0\nAS1 .25 .25 .25", extra="_chemical_formula_sum 'AS GA'"), "As4Ga4", 216),
        (cif("F m -3 m", "NA 0 0 0\nCL .5 .5 .5", extra="_chemical_formula_sum Cl Na"), "Cl4Na4", 225),
        (cif("F -4 3 m", "BA 0 0 0\nNB .25 .25 .25", extra="_chemical_formula_sum BN"), "B4N4", 216),
        (cif("Fd-3m:1", "SI4+ 0 0 0 .", columns="type_symbol fract_x fract_y fract_z occupancy"), "Si8", 227),
        ("data_global\n_journal_year 1999\n" + cif("Fd-3m:1", "Si1 0 0 0"), "Si8", 227),
    ],
    ids=lambda value: value.split("'")[1] if "'" in str(value) else "",
)
def test_a_cif_gives_its_crystal(read, text, formula, group):
    atoms = read("a.cif", text)
    assert (atoms.get_chemical_formula(), group_of(atoms)) == (formula, group)


def test_every_setting_is_known_by_its_full_symbol_and_by_its_code():
    for hall_number in range(3, 531):
        known, expected = spglib.get_spacegroup_type(hall_number), spglib.get_symmetry_from_database(hall_number)
        wanted = {(*turn.ravel(), *np.rint(12 * shift) % 12) for turn, shift in zip(*expected.values(), strict=True)}
        cell = Cell.fromcellpar([5, 5, 5, *([70] * 3 if known.choice == "R" else [90, 90, 90])])
        cell = Cell.fromcellpar([5, 5, 5, 90, 90, 120]) if 143 <= known.number <= 194 and known.choice != "R" else cell
        origin = f" :{known.choice[0]}" if known.choice[:1] in ("1", "2") else ""
        names = [(known.number, f"_space_group_IT_coordinate_system_code '{known.choice or 'abc'}'")]
        # The glide plane e leaves several settings with one symbol.
        names += [(known.international_full.replace("_", "") + origin, "")] * ("e" not in known.international_full)
        for name, extra in names:
            (found,) = Block(cif(name, "C1 0 0 0", extra=extra), "a.cif").settings(cell).values()
            assert {(*each[:3, :3].ravel(), *np.rint(12 * each[:3, 3]) % 12) for each in found} == wanted, (name, extra)


def test_a_code_must_agree_with_a_symbol_that_names_its_axes(read):
    cell, code = (5, 6, 7, 90, 100, 90), "_space_group_IT_coordinate_system_code b2"
    expected = read("a.cif", cif("P 1 21/n 1", "C1 .1 .2 .3", cell)).positions
    np.testing.assert_allclose(read("a.cif", cif("P 21/c", "C1 .1 .2 .3", cell, code)).positions, expected)
    with pytest.raises(ValueError, match="makes the space group 'P 1 21/n 1'"):
        read("a.cif", cif("P 1 21/c 1", "C1 .1 .2 .3", cell, code))


def test_too_little_vacuum_is_lengthened_without_tearing_the_layer(read):
    notes = []
    bilayer = poscar("B N\n2 2\nDirect\n0 0 0.88\n0.5 0 0.12\n0.5 0 0.88\n0 0 0.12", third="0 0 14")
    atoms = read("POSCAR", bilayer, notes=notes)
    assert atoms.cell[2, 2] == pytest.approx(16.8)
    assert np.ptp(atoms.positions[:, 2]) == pytest.approx(3.36)
    assert "third lattice vector was lengthened from 14.0 to 16.8 Å" in notes[0]


def test_a_cif_has_the_axes_and_atoms_that_ase_gives_it(read, tmp_path):
    cell = np.random.default_rng(1).normal(scale=0.4, size=(3, 3)) + 4 * np.eye(3)
    ase.io.write(tmp_path / "a.cif", Atoms("GaAsO", [[0, 0, 0], [1, 1, 1.3], [2, 0.4, 2]], cell=cell, pbc=True))
    ours, theirs = read_structure(tmp_path / "a.cif"), ase.io.read(tmp_path / "a.cif")
    assert np.r_[ours.cell, ours.positions] == pytest.approx(np.r_[theirs.cell, theirs.positions], abs=1e-10)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.cif", cif("Fm-3m", "N1 0 0 0\nB1 .25 .25 .25", extra="_chemical_formula_sum 'B N'"), "B N, but .* B8N4"),
        (
            "a.cif",
            cif("Fd-3m:1", "Si .125 .125 .125", extra="_chemical_formula_sum Si\n_cell_formula_units_Z 8"),
            "Si16",
        ),
        ("a.cif", cif("Fd-3m", "Si1 0 0 0", (9,) * 3 + (90,) * 3), "Si8 in .* and Si16 in .*add :1 or :2"),
        ("a.cif", cif("P 1", "Si 0 0 0") + cif("P 1", "C 0 0 0").replace("_x\n", "_y\n", 1), "data_x, data_y"),
        ("a.cif", 2 * cif("P 1", "Si 0 0 0"), "several structures"),
        ("a.cif", cif("F m -3 m", "Si 0 0 0", HEXAGON), "does not fit the cell"),
        ("a.cif", cif("diamond", "Si 0 0 0"), "'diamond', which is not known"),
        ("a.cif", cif("Fm-3m", "Si 0 0 0", extra="_space_group_IT_number 227"), "225, not 227"),
        ("a.cif", cif("Fm-3m", "Si 0 0 0", extra="_symmetry_equiv_pos_as_xyz x,y,z"), "fewer than F m -3 m has"),
        ("a.cif", cif("P 1", "Wat1 0 0 0"), "'Wat1' names no element"),
        ("a.cif", cif("P 1", "CA1 0 0 0\nC2 .5 0 0"), "'CA1' may be Ca or C"),
        ("a.cif", cif("P 1", "Si 0 0 0 .5", columns="label fract_x fract_y fract_z occupancy"), "partly occupied"),
        ("a.cif", cif("P 1", "Si 0 0 0,5"), "'0,5'; give a number, with a point"),
        ("a.cif", cif("P 1", "Si 0 0"), "not a valid CIF .line"),
        ("a.cif", cif("P 1", "Si 0 0 0\nC 0 0 0"), "overlap"),
        ("a.in", pw_input("ibrav=4, celldm(1)=5"), "ibrav = 4 and celldm.1. make no lattice"),
        ("a.in", pw_input("ibrav=2, A=5.43, tot_charge=2"), "charged"),
        ("a.in", pw_input("ibrav=2, A=5.43", "crystal\nSi 0 0 0"), "has 1 lines, but needs 2"),
        ("a.in", pw_input("space_group=227, A=5.43"), "space_group"),
        ("POSCAR", poscar("B N\n1 1\nDirect\n0 0 0\n.3 .3 0\n.6 .6 0"), "lists more positions"),
        ("POSCAR", poscar("B N\n2 1\nDirect\n0 0 0\n.3 .3 0"), "lists fewer positions"),
        ("POSCAR", poscar("B N\n1 1\nDirect\n0 0 0\n0,3 0,3 0"), "line 10: .* with decimal points"),
        ("POSCAR", poscar("B N\n1 1000000000\nDirect\n0 0 0"), "the limit is 1000"),
        ("POSCAR", poscar(third="0 0 1e9"), "check the units"),
        ("a.xyz", "1000000000\n\nSi 0 0 0\n", "the limit is 1000"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_doubtful_file_is_refused(read, name, text, message):
    with pytest.raises(ValueError, match=message):
        read(name, text)


@pytest.mark.parametrize(
    "text",
    [
        pw_input("ibrav=2, celldm(1)=10.2612127"),
        pw_input("IBRAV = 2 A = 5.43d0 ! a/b\n", "{Crystal}\n Si1 0 0 0 0 0 0\n\n SI_2 -1/4 3/4 -2.5e-1"),
        pw_input("ibrav=2, celldm=10.2612127, nspin=2, starting_magnetization(1)=0.5", "\nSi 0 0 0\nSi .25 .25 .25"),
        pw_input("ibrav=0", "(angstrom)\nSi 0 0 0\nSi 1.3575 1.3575 1.3575")
        + "CELL_PARAMETERS angstrom\n-2.715 0 2.715\n0 2.715 2.715\n-2.715 2.715 0",
    ],
    ids=["celldm", "free form", "moments", "vectors"],
)
def test_an_input_of_pw_gives_silicon(read, text):
    atoms = read("scf", text)
    assert atoms.cell[:] == pytest.approx(2.715 * np.array([[-1, 0, 1], [0, 1, 1], [-1, 1, 0]]))
    assert (atoms.get_chemical_formula(), *atoms.positions[1]) == ("Si2", *[pytest.approx(1.3575)] * 3)


def test_the_lattice_is_that_of_pw(read):
    """The vectors are those that pw.x 6.7 prints."""
    cell = read("a.in", pw_input("ibrav=-9, A=4, B=6, C=5")).cell[:]
    assert cell == pytest.approx(np.array([[2, -3, 0], [2, 3, 0], [0, 0, 5]]))
    layer = read("a.in", pw_input("ibrav=4, celldm(1)=7, 0, 2, assume_isolated='2D'"))
    assert (layer.cell.angles()[2], layer.pbc.tolist()) == (pytest.approx(120), [True, True, False])


def test_three_decimals_keep_the_symmetry_and_a_displacement_stays(read):
    assert group_of(read("POSCAR", poscar())) == group_of(LAYER)
    assert read("POSCAR", poscar("SI_sv c\n1 1\nd\n0 0 0\n.333 .666 0")).get_chemical_formula() == "CSi"
    rounded = '2\nLattice="2.5 0 0 -1.25 2.165 0 0 0 15" pbc="T T F"\nB 1.25 0.722 7.5\nN 0 1.443 7.5\n'
    assert group_of(read("a.xyz", rounded)) == group_of(LAYER)
    moved = read("POSCAR", "Si\n5.43\n0 .5 .5\n.5 0 .5\n.5 .5 0\nSi\n2\nDirect\n0 0 0\n0.251 0.25 0.25\n")
    assert moved.get_scaled_positions()[1] == pytest.approx([0.251, 0.25, 0.25])


def test_a_tilted_vacuum_is_straightened_without_shearing_the_layer(read):
    text, notes = poscar("B N\n1 1\nDirect\n0 0 0.01\n0.3 0.6 0.99", "0.4 -0.3 15"), []
    tilted, upright = read("POSCAR", text, pbc=(True, True, True)), read("POSCAR", text, notes=notes)
    assert (tilted.cell[2], upright.cell[2]) == (pytest.approx([0.4, -0.3, 15]), pytest.approx([0, 0, 15]))
    bond = tilted.get_distance(0, 1, mic=True, vector=True)
    assert upright.get_distance(0, 1, mic=True, vector=True) == pytest.approx(bond)
    assert "turned by 1.9°" in notes[0]


def test_only_the_moments_that_a_calculation_found_make_a_magnet(tmp_path):
    def read(atoms, final=None):
        atoms = Atoms(atoms, magmoms=[2, 0.6])
        atoms.calc = None if final is None else SinglePointCalculator(atoms, magmoms=np.array(final))
        ase.io.write(tmp_path / "a.xyz", atoms)
        return read_structure(tmp_path / "a.xyz").get_chemical_formula()

    assert (read(SILICON), read(bulk("FeS", "rocksalt", 5), [0.002, 0.0])) == ("Si2", "FeS")
    with pytest.raises(ValueError, match="has magnetic moments"):
        read(SILICON, [0.5, -0.5])
    with pytest.raises(ValueError, match="starting magnetic moment on Ni, but spin is not supported"):
        read(bulk("NiO", "rocksalt", 4.2))


def test_the_last_frame_is_taken_only_of_one_crystal(tmp_path):
    notes = []
    ase.io.write(tmp_path / "a.xyz", [bulk("Si", a=5), SILICON])
    assert read_structure(tmp_path / "a.xyz", notes=notes).get_volume() == pytest.approx(SILICON.get_volume())
    assert "the last was taken" in notes[0]
    ase.io.write(tmp_path / "a.xyz", [LAYER, SILICON])
    with pytest.raises(ValueError, match=r"several structures \(BN, Si2\)"):
        read_structure(tmp_path / "a.xyz")
