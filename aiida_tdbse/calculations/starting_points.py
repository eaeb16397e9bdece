"""What users bring along, entered into the graph: save folders, quasiparticle energies and cells to reduce."""

import hashlib
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import ExitCode, calcfunction
from ase import Atoms
from ase.data import chemical_symbols

from ..engine import units
from ..engine.crystal.cell import Crystal
from ..engine.crystal.symmetry import ask_spglib, find_group
from ..engine.errors import EngineError
from ..engine.espresso.data_file import read_data_file
from ..engine.espresso.save_folder import DATA_FILE
from ..formats.quasiparticles import corrections_on_mesh, parse_quasiparticles
from ..formats.text import decode


def crystal_of(structure: orm.StructureData) -> Crystal:
    """The engine's form of a structure, with its kinds as species."""
    cell = np.array(structure.cell)
    positions = np.array([site.position for site in structure.sites]) @ np.linalg.inv(cell)
    return Crystal(cell / units.BOHR_ANGSTROM, positions, tuple(site.kind_name for site in structure.sites))


def import_save_folder(path: str, computer: orm.Computer, pbc: tuple[bool, ...] = (True, True, True)) -> orm.RemoteData:
    """Return a save folder of pw.x as a finished stage, to pass as `finished={"nscf": folder}`.

    The folder is only ever read. Raises ValueError if the engine cannot use it.

    :param path: The absolute path of PREFIX.save.
    :param computer: The computer that holds it.
    :param pbc: Which lattice vectors are periodic. An isolated layer has one that is not.
    """
    folder = orm.RemoteData(path, computer=computer)
    with tempfile.TemporaryDirectory() as local:
        copy = Path(local, DATA_FILE)
        try:
            folder.getfile(DATA_FILE, str(copy))
            read_data_file(copy)
        except EngineError as error:
            raise ValueError(str(error).replace(local, path)) from None
        except Exception as error:  # Each transport has exceptions of its own.
            raise ValueError(f"cannot read {DATA_FILE} in {path} ({error}); name pw.x's PREFIX.save folder") from None
        return read_ground_state(folder, orm.SinglefileData(copy), orm.List(list(pbc)))["remote_folder"]


@calcfunction
def read_ground_state(folder: orm.RemoteData, data_file: orm.SinglefileData, pbc: orm.List) -> dict[str, Any]:
    """The outputs go by the names of a pw.x job's."""
    with data_file.as_path() as path:
        data = read_data_file(path)
    structure = orm.StructureData(cell=(data.crystal.cell * units.BOHR_ANGSTROM).tolist(), pbc=pbc.get_list())
    for name, position in zip(data.crystal.species, data.crystal.positions @ structure.cell, strict=True):
        structure.append_atom(position=position, symbols=_element(name), name=name)
    bands = orm.BandsData()
    bands.set_kpoints(data.kpoints_kc)
    bands.set_bands(data.energies_kn * units.HARTREE_EV, units="eV")
    usable = orm.RemoteData(folder.get_remote_path(), computer=folder.computer)
    usable.base.attributes.set_many(
        {"save_folder": "", "identity": hashlib.sha256(data_file.get_content("rb")).hexdigest()}
    )
    parameters = {
        "number_of_electrons": data.electrons_per_state * data.valence_bands,
        "non_colinear_calculation": data.electrons_per_state == 1,
        "spin_orbit_calculation": data.spin_orbit,
        "number_of_bands": data.energies_kn.shape[1],
        "functional": data.functional,
        **({"is_isolated": True} if data.has_cutoff or data.sawtooth else {}),
        "dft": {"cutoff_ry": round(data.cutoff * units.HARTREE_RY, 8), "kmesh": data.mesh, "kshift": data.mesh_shift},
    }
    return {
        "remote_folder": usable,
        "output_structure": structure,
        "output_band": bands,
        "output_parameters": orm.Dict(parameters),
    }


def _element(label: str) -> str:
    """pw.x's labels are a symbol in any case, then digits or other marks."""
    return next(start for start in (label[:2].capitalize(), label[:1].upper(), "X") if start in chemical_symbols)


@calcfunction
def import_quasiparticles(
    file: orm.SinglefileData,
    structure: orm.StructureData,
    bands: orm.BandsData,
    ground_state: orm.Dict,
    kernel: orm.Dict,
    extend: orm.Bool,
) -> orm.BandsData | ExitCode:
    """The file's energies as a band table of the kernel's window. `bands` and `ground_state` are pw.x's outputs."""
    electrons_per_state = 1 if ground_state.get("non_colinear_calculation") else 2
    valence_bands, (first, last) = round(ground_state["number_of_electrons"] / electrons_per_state), kernel["bands"]
    ks_kn, group = bands.get_bands() - bands.get_bands()[:, :valence_bands].max(), find_group(crystal_of(structure))
    try:
        listed = parse_quasiparticles(decode(file.get_content("rb")), file.filename)
        corrections, extended = corrections_on_mesh(
            listed, bands.get_kpoints(), ks_kn, group, (first, last), valence_bands, extend.value
        )
    except ValueError as error:
        return ExitCode(300, str(error))
    # Whole stars, since on a shifted mesh the engine uses less symmetry than pw.x.
    images = (bands.get_kpoints() @ group.matrices.transpose(0, 2, 1)).reshape(-1, 3)
    distinct = np.unique(images.round(6) % 1, axis=0, return_index=True)[1]
    source = distinct % len(ks_kn)
    table = orm.BandsData()
    table.set_kpoints(images[distinct])
    table.set_bands((ks_kn[:, first - 1 : last] + corrections)[source], units="eV")
    table.set_array("ks_ev", ks_kn[source, first - 1 : last])
    table.set_array("band_numbers", np.arange(first, last + 1))
    warning = f"{extended} states are not in {file.filename}, and got the scissor and stretches that fit the others."
    table.base.attributes.set_many({"valence_bands": valence_bands, "warnings": [warning] if extended else []})
    return table


def primitive_cell(structure: orm.StructureData) -> orm.StructureData:
    """The structure itself if it is primitive already."""
    return structure if _reduced(structure.get_ase()) is None else reduce_to_primitive(structure)


@calcfunction
def reduce_to_primitive(structure: orm.StructureData) -> orm.StructureData:
    """The primitive cell, in the structure's own Cartesian axes."""
    return orm.StructureData(ase=_reduced(structure.get_ase()) or structure.get_ase())


def _reduced(atoms: Atoms) -> Atoms | None:
    kinds, labels = np.unique(np.c_[atoms.numbers, atoms.get_tags()], axis=0, return_inverse=True)
    cell = (atoms.cell[:], atoms.get_scaled_positions(), labels.ravel())
    found = ask_spglib("standardize_cell", cell, to_primitive=True, no_idealize=True, symprec=1e-3)
    if found is None or len(found[2]) == len(atoms):
        return None
    numbers, tags = kinds[found[2]].T
    reduced = Atoms(numbers, scaled_positions=found[1], cell=found[0], tags=tags, pbc=True)
    for normal in atoms.cell[~atoms.pbc]:
        reduced.pbc &= np.linalg.norm(np.cross(reduced.cell[:], normal), axis=1) > 1e-3
    return reduced if reduced.pbc.sum() == atoms.pbc.sum() else None
