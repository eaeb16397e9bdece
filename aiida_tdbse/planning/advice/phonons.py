"""What the phonons leave out, and whether the atoms are at rest."""

from collections.abc import Container
from typing import Any

from ..finished import lineage
from ..stages.dfpt import largest_force_ev_a

# A typical bond has a stiffness of 10 eV/Å², so this force stands for 0.005 Å, and for about 1 % of a frequency.
NOTICEABLE_FORCE_EV_A = 0.05


def about_damping(propagated: Container[str], solved: Container[str], scatters_excitons: bool) -> list[str]:
    """For a case with phonons that propagates and solves these levels."""
    where = {"the traces": "bse" in propagated, "the equilibrium spectrum": "bse" in solved and not scatters_excitons}
    places = " and in ".join(place for place, is_too_wide in where.items() if is_too_wide)
    return [
        f"In {places}, the phonons give a bound exciton the widths of a free electron and a free hole together. "
        "Its true width is usually smaller, so it dephases and breaks up too fast. Transitions above the gap do not "
        "have this error."
    ] * bool(places)


def about_surroundings(has_environment: bool) -> list[str]:
    """For a case with phonons."""
    return [
        "The phonons are those of the free layer. The surroundings neither screen their field nor add phonons of their "
        "own, so the widths and shifts from polar modes differ from those of the sample."
    ] * has_environment


def about_forces(lattice_folder: Any) -> list[str]:
    """For the folder of a finished lattice stage."""
    job = lineage.job_of(next(iter(lineage.job_of(lattice_folder).inputs.ph_folders.values())))
    while "parent_folder" in job.inputs and "output_trajectory" not in job.outputs:
        job = lineage.job_of(job.inputs.parent_folder)
    if "output_trajectory" not in job.outputs or (force := largest_force_ev_a(job)) <= NOTICEABLE_FORCE_EV_A:
        return []
    return [
        f"The atoms are not at rest: one feels a force of {force:.2f} eV/Å. The phonons may differ by some percent "
        "from those of the relaxed crystal. Relax the atoms with the same pseudopotentials."
    ]
