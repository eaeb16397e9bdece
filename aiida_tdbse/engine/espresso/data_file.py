"""data-file-schema.xml of pw.x 6.6 to 7.5: what was computed, and whether the engine can start from it."""

from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ..crystal.cell import Crystal
from ..errors import CorruptFile, MissingParent, UnsupportedSystem
from ..units import HARTREE_EV
from . import functionals
from .isolation import Sawtooth, suits_cutoff
from .kmesh import Triple, infer_mesh

# A crystal with a smaller gap is refused as a metal. The value is a judgement, and decides only that refusal.
MIN_GAP_EV = 0.01
# The share of the electrons that a smearing may move out of the full bands. In silicon, 3.5 % open the G0W0 gap by
# 0.24 eV, so this share costs about 1 meV.
MOST_SMEARED = 2e-4
# The values of `assume_isolated` whose potential the engine has. That of Makov and Payne only corrects the energy.
BOUNDARIES = ("none", "2d", "makov-payne", "m-p", "mp", "makov_payne")
MISPLACED_CUTOFF = (
    "pw.x's assume_isolated = '2D' holds only for a layer in the xy plane, with a third lattice vector of over "
    "10.6 Å along z. Change the cell, or use dipfield with eamp = 0."
)
OPEN_A_GAP = (
    "If it is a semiconductor, as Ge and InAs are, the functional has closed its small gap, and no scissor or G0W0 can "
    "start from that. Try a lattice constant that is 1 to 2 % smaller, or pseudopotentials without the semicore shell."
)

_FAILED_STATUS = {"2": "did not converge", "255": "was stopped before its end"}


@dataclass(frozen=True)
class DataFile:
    """What pw.x says about its run, in Hartree atomic units and with k in crystal coordinates.

    `energies_kn` is [stored k, band], and `plane_waves_k` counts the plane waves of each stored k. `cutoff` is their
    largest kinetic energy. `mesh_shift` is 1 along an axis where the mesh is shifted by half a step. The fields
    `uses_*` say which symmetries pw.x was allowed to use, and the last two how it isolated a layer.
    """

    crystal: Crystal
    pseudo_files: dict[str, str]
    kpoints_kc: np.ndarray
    mesh: Triple
    mesh_shift: Triple
    energies_kn: np.ndarray
    plane_waves_k: np.ndarray
    valence_bands: int
    electrons_per_state: int
    spin_orbit: bool
    cutoff: float
    fft_grid: Triple
    functional: str
    uses_rotations: bool
    uses_time_reversal: bool
    has_cutoff: bool = False
    sawtooth: Sawtooth | None = None


def read_data_file(path: Path) -> DataFile:
    """Read the file, and refuse a run that the engine cannot start from."""
    try:
        root = ElementTree.parse(path).getroot()
        _require_finished(root, path)
        _require_supported_hamiltonian(root)
        return _read(root)
    except (OSError, ElementTree.ParseError, ValueError, LookupError) as error:
        raise CorruptFile(f"{path} is truncated or damaged ({error}). Run pw.x again.") from error


def _read(root: Element) -> DataFile:
    output = _child(root, "output")
    crystal = _crystal(_child(output, "atomic_structure"))
    entries = output.findall("band_structure/ks_energies")
    if len(entries) != int(_text(output, "band_structure/nks")) or not entries:
        raise ValueError("k-points are missing")
    # k is Cartesian, in units of 2π/alat.
    alat = float(_child(output, "atomic_structure").attrib["alat"])
    kpoints_kc = np.array([_numbers(entry, "k_point") for entry in entries]) @ crystal.cell.T / alat
    energies_kn = np.array([_numbers(entry, "eigenvalues") for entry in entries])
    electrons_per_state = 1 if _flag(output, "band_structure/noncolin") else 2
    valence_bands = _valence_bands(output, energies_kn, electrons_per_state)

    uses_time_reversal = not _flag(root, "input/symmetry_flags/noinv")
    mesh, mesh_shift = _mesh(output, kpoints_kc, uses_time_reversal)
    pseudo_files = {
        species.attrib["name"].strip(): _text(species, "pseudo_file")
        for species in output.findall("atomic_species/species")
    }
    has_cutoff = _boundary(root) == "2d"
    if has_cutoff and not suits_cutoff(crystal.cell):
        raise UnsupportedSystem(MISPLACED_CUTOFF)
    return DataFile(
        crystal=crystal,
        pseudo_files={name: pseudo_files[name] for name in crystal.species},
        kpoints_kc=kpoints_kc,
        mesh=mesh,
        mesh_shift=mesh_shift,
        energies_kn=energies_kn,
        plane_waves_k=np.array([int(_text(entry, "npw")) for entry in entries]),
        valence_bands=valence_bands,
        spin_orbit=_flag(output, "band_structure/spinorbit"),
        electrons_per_state=electrons_per_state,
        cutoff=float(_text(output, "basis_set/ecutwfc")),
        fft_grid=_triple(_child(output, "basis_set/fft_grid"), "nr"),
        functional=functionals.normalise(_text(output, "dft/functional")),
        uses_rotations=not _flag(root, "input/symmetry_flags/nosym"),
        uses_time_reversal=uses_time_reversal,
        has_cutoff=has_cutoff,
        sawtooth=_sawtooth(root),
    )


def _boundary(root: Element) -> str:
    return (root.findtext("*/boundary_conditions/assume_isolated") or "none").strip().lower()


def _sawtooth(root: Element) -> Sawtooth | None:
    field = root.find("input/electric_field")
    if field is None or field.findtext("electric_potential") != "sawtooth_potential":
        return None
    if not _flag(field, "dipole_correction"):
        return None
    start, width = (float(_text(field, f"potential_{name}")) for name in ("max_position", "decrease_width"))
    return Sawtooth(int(_text(field, "electric_field_direction")) - 1, start, width)


def is_self_consistent_dispersion(name: str) -> bool:
    """Whether this `vdw_corr` adds a potential. Grimme's and XDM only add to the energy and the forces."""
    return name.strip().lower().startswith(("ts", "tkatchenko", "mbd", "many-body"))


def require_full_bands(occupations_kn: np.ndarray, weights_k: np.ndarray, valence_bands: int) -> None:
    """Refuse a run whose smearing has moved electrons across the gap. The occupations may have any unit."""
    moved = weights_k @ abs(occupations_kn[:, valence_bands:]).sum(axis=1) / (weights_k @ occupations_kn.sum(axis=1))
    if moved > MOST_SMEARED:
        raise UnsupportedSystem(
            f"The pw.x run puts {moved:.2%} of the electrons above the gap, by its smearing or its input, and the "
            "engine starts from the ground state. Run the scf and the nscf with occupations = 'fixed'."
        )


def _require_finished(root: Element, path: Path) -> None:
    status = (root.findtext("exit_status") or root.findtext("status") or "").strip()  # renamed in version 7
    if status in _FAILED_STATUS:
        raise CorruptFile(f"The pw.x run that wrote {path} {_FAILED_STATUS[status]}. Run it to the end.")
    # Version 6 always reports status 0. Any wavefunction files that are there belong to an earlier run.
    if (root.findtext("output//wf_collected") or "").strip() == "false":
        raise MissingParent(
            f"The pw.x run that wrote {path} saved no wavefunctions. Run it to the end, with disk_io = 'low'."
        )


def _require_supported_hamiltonian(root: Element) -> None:
    output = _child(root, "output")
    norm_conserving = "Use norm-conserving pseudopotentials, such as PseudoDojo's or SG15."
    semilocal = "Use LDA, PBE or PBEsol."
    field = (root.findtext("input/electric_field/electric_potential") or "").strip()
    sawtooth = field == "sawtooth_potential" and float(
        root.findtext("input/electric_field/electric_field_amplitude") or 0
    )
    refusals = [
        (_flag(output, "algorithmic_info/paw"), "PAW datasets", norm_conserving),
        (_flag(output, "algorithmic_info/uspp"), "ultrasoft pseudopotentials", norm_conserving),
        (
            _flag(output, "band_structure/noncolin") and _flag(output, "magnetization/do_magnetization"),
            "a magnetisation",
            "Run it without starting_magnetization.",
        ),
        (_flag(output, "band_structure/lsda"), "spin polarisation", "Run it with nspin = 1."),
        (output.find("dft/hybrid") is not None, "a hybrid functional", semilocal),
        (output.find("dft/dftU") is not None, "DFT+U", "Run it without the Hubbard terms."),
        (field == "homogenous_field" or sawtooth, "a static electric field", "Run it without the field."),
        (
            float(root.findtext("input/ekin_functional/qcutz") or 0) > 0,
            "a modified kinetic energy",
            "Run it without qcutz, ecfixed and q2sigma.",
        ),
        (_flag(root, "input/electric_field/gate_settings/use_gate"), "a charged gate", "Run it without gate."),
        (
            _boundary(root) not in BOUNDARIES,
            f"assume_isolated = '{_boundary(root)}'",
            "For a layer, run it with assume_isolated = '2D'.",
        ),
        (
            any(is_self_consistent_dispersion(each.text or "") for each in root.findall("*/dft/vdW/vdw_corr")),
            "a self-consistent van der Waals potential",
            "Keep the relaxed structure, and run the scf and the nscf without vdw_corr.",
        ),
        (
            _flag(output, "algorithmic_info/real_space_beta"),
            "projectors on the real-space grid",
            "Run it without real_space.",
        ),
        (_flag(root, "input/control_variables/rism"), "a RISM solvent", "Run it without trism."),
        (
            _flag(root, "input/twoch_/twochem") or _flag(output, "two_chem/twochem"),
            "photoexcited carriers",
            "Run it without twochem.",
        ),
    ]
    for present, feature, fix in refusals:
        if present:
            raise UnsupportedSystem(f"The pw.x run uses {feature}, which the engine does not support. {fix}")
    functionals.check_semilocal(f"{_text(output, 'dft/functional')} {output.findtext('dft/vdW/non_local_term') or ''}")


def _valence_bands(output: Element, energies_kn: np.ndarray, electrons_per_state: int) -> int:
    """The number of full bands. Refuses a run that is not the ground state of an insulator."""
    electrons = float(_text(output, "band_structure/nelec"))
    bands = round(electrons / electrons_per_state)
    if abs(electrons - 2 * round(electrons / 2)) > 1e-6 or bands < 1:
        raise UnsupportedSystem(
            f"The cell has {electrons:g} electrons, not an even number, so it is a metal or a magnet. The engine needs "
            "an insulator with doubly occupied bands: check the structure and tot_charge."
        )
    if energies_kn.shape[1] > bands:
        gap_ev = (energies_kn[:, bands].min() - energies_kn[:, bands - 1].max()) * HARTREE_EV
        if gap_ev < MIN_GAP_EV:
            raise UnsupportedSystem(
                f"The system is a metal: the gap above band {bands} is {gap_ev:.3f} eV, and the engine needs at least "
                f"{MIN_GAP_EV} eV. {OPEN_A_GAP}"
            )
    if _text(output, "band_structure/occupations_kind") != "fixed":
        entries = output.findall("band_structure/ks_energies")
        weights_k = np.array([float(_child(entry, "k_point").attrib["weight"]) for entry in entries])
        require_full_bands(np.array([_numbers(entry, "occupations") for entry in entries]), weights_k, bands)
    return bands


def _crystal(structure: Element) -> Crystal:
    cell = np.array([_numbers(structure, f"cell/a{axis}") for axis in (1, 2, 3)])
    atoms = structure.findall("atomic_positions/atom")
    positions = np.array([_numbers(atom, ".") for atom in atoms]) @ np.linalg.inv(cell)
    return Crystal(cell, positions, tuple(atom.attrib["name"].strip() for atom in atoms))


def _mesh(output: Element, kpoints_kc: np.ndarray, uses_time_reversal: bool) -> tuple[Triple, Triple]:
    """The divisions and shifts of the mesh: as pw.x was given them, or else as its list of k-points implies."""
    given = output.find("band_structure/starting_k_points/monkhorst_pack")
    if given is not None and min(_triple(given, "nk")) > 0:
        return _triple(given, "nk"), _triple(given, "k")

    crystal_rotations = [np.eye(3)]
    lattice_rotations = [np.eye(3)]
    for symmetry in output.findall("symmetries/symmetry"):
        rotation_cc = _numbers(symmetry, "rotation").reshape(3, 3, order="F")
        lattice_rotations.append(rotation_cc)
        if _text(symmetry, "info") == "crystal_symmetry":
            crystal_rotations.append(rotation_cc)
    if uses_time_reversal:
        crystal_rotations += [-rotation_cc for rotation_cc in crystal_rotations]
    return infer_mesh(kpoints_kc, np.array(crystal_rotations), np.array(lattice_rotations))


def _child(parent: Element, path: str) -> Element:
    child = parent.find(path)
    if child is None:
        raise ValueError(f"it has no {path}")
    return child


def _text(parent: Element, path: str) -> str:
    return (_child(parent, path).text or "").strip()


def _flag(parent: Element, path: str) -> bool:
    return (parent.findtext(path) or "").strip().lower() in ("true", "1")


def _numbers(parent: Element, path: str) -> np.ndarray:
    values = np.array(_text(parent, path).split(), float)
    if not values.size or not np.isfinite(values).all():
        raise ValueError(f"{path} is empty or not finite")
    return values


def _triple(element: Element, prefix: str) -> Triple:
    first, second, third = (int(element.attrib[f"{prefix}{axis}"]) for axis in (1, 2, 3))
    return first, second, third
