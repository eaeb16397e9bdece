"""What phonons need of a study. Each check raises ValueError with the cause and the fix."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from aiida import orm

from ...calculations.starting_points import crystal_of
from ...engine.crystal.geometry import Geometry
from ...engine.crystal.mesh import Mesh
from ...engine.crystal.mesh_symmetry import symmetric_size
from ...engine.crystal.symmetry import find_group
from ...engine.espresso.isolation import suits_cutoff
from ...engine.parameters import limits
from ...engine.states.xc import has_potential
from ..pseudos import can_be_averaged
from ..stages.table import PHONON_RUNS
from ..study import Study

# Each irreducible q is a job of ph.x.
MOST_QPOINTS = 4096


def check_phonons(study: Study, functional: str) -> None:
    """Refuse a study whose phonons cannot be computed."""
    if not (phonons := study.settings.phonons):
        return
    if not study.pseudos and "lattice" not in study.finished:
        raise ValueError(
            "ph.x needs an scf of its own, which a save_folder cannot give; give `structure` and `pseudos`"
        )
    if not has_potential(functional):
        raise ValueError(f"phonons need the potential of '{functional}', which the engine lacks; use other pseudos")
    if study.settings.dft.spin_orbit and phonons.spin_orbit is False:
        for pseudo in (pseudo for pseudo in study.pseudos.values() if not can_be_averaged(pseudo)):
            raise ValueError(f"pw.x cannot use {pseudo.filename} without spinors; remove phonons.spin_orbit")
    assert phonons.qmesh and phonons.kmesh
    limits.check_mesh(phonons.qmesh, "phonons.qmesh", MOST_QPOINTS)
    limits.check_mesh(phonons.kmesh, "phonons.kmesh", limits.SCREENING_KPOINTS)
    if not all(study.structure.pbc) and (phonons.qmesh[2], phonons.kmesh[2], study.phonon_mesh.shift[2]) != (1, 1, 0):
        raise ValueError("a layer has one point across it; end phonons.qmesh and kmesh with 1, and any kshift with 0")
    symmetric = symmetric_size(phonons.qmesh, find_group(crystal_of(study.structure)))
    if symmetric != phonons.qmesh:
        raise ValueError(f"phonons.qmesh {list(phonons.qmesh)} breaks the crystal's symmetry; take {list(symmetric)}")
    if phonons.epsilon_infinity is not None:
        _check_epsilon(study.structure, np.eye(3) * phonons.epsilon_infinity)


def _check_epsilon(structure: orm.StructureData, epsilon_aa: np.ndarray) -> None:
    if not all(structure.pbc):
        raise ValueError("a layer has no ε∞; remove phonons.epsilon_infinity")
    rotations = Geometry.of(crystal_of(structure), Mesh((1, 1, 1))).rotations
    if not np.allclose(rotations @ epsilon_aa, epsilon_aa @ rotations, atol=1e-3):
        raise ValueError(
            "phonons.epsilon_infinity breaks the crystal's symmetry; give equal values along equivalent axes, or turn "
            "the structure so that x, y and z are its principal axes"
        )


def check_orientation(structure: orm.StructureData) -> None:
    """ph.x can cut off the Coulomb interaction only along z."""
    if not all(structure.pbc) and not (
        structure.pbc == (True, True, False) and suits_cutoff(crystal_of(structure).cell)
    ):
        raise ValueError(
            "ph.x needs a layer in the xy plane, with a third lattice vector of over 10.6 Å along z; turn the structure"
        )


def check_phonon_ports(inputs: Mapping[str, Any], finished: Mapping[str, Any]) -> None:
    """The stages of the phonons must be given together."""
    together = (*PHONON_RUNS, "lattice")
    given = [stage for stage in together if inputs.get(stage)]
    if given and len(given) < len(together):
        raise ValueError(
            f"the inputs {', '.join(f'`{stage}`' for stage in together)} belong together; give all or none"
        )
    if inputs.get("phonons") and not (given or "lattice" in finished):
        raise ValueError("the phonons stage needs the lattice; give its inputs, or the folder `finished.lattice`")
    if given or inputs.get("phonons"):
        check_orientation(inputs["structure"])
