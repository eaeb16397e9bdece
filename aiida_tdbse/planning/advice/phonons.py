"""What the phonons leave out, and whether the atoms are at rest."""

from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from ..finished import lineage
from ..stages.dfpt import largest_force_ev_a

# A typical bond has a stiffness of 10 eV/Å², so this force stands for 0.005 Å, and for about 1 % of a frequency.
NOTICEABLE_FORCE_EV_A = 0.05
# A crystal counts as polar with a Born charge above this, and its Kohn-Sham gap as far too small below this share of
# the quasiparticles'. Both are judgements, and decide only a warning.
POLAR_CHARGE = 0.5
SMALL_GAP_SHARE = 0.5
# A gap counts as direct if the direct one is less than this above it, which is kT at room temperature.
NEARLY_DIRECT_EV = 0.025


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


def about_screening(lattice: Mapping[str, Any], gaps: Mapping[str, Any]) -> list[str]:
    """For a bulk crystal, from the summary of the stage `lattice` and its direct gaps."""
    is_polar = np.abs(lattice["born_charges"]).max() > POLAR_CHARGE
    is_small = gaps["ks_direct_gap_ev"] < SMALL_GAP_SHARE * gaps["qp_direct_gap_ev"]
    return [
        f"The Kohn-Sham gap is far too small, so ph.x's ε∞ of {np.trace(lattice['epsilon_infinity']) / 3:.1f} is "
        "probably too large. The polar phonons then scatter too slowly, by the square of that error. Give a measured "
        "value as phonons.epsilon_infinity, which needs no new run of ph.x."
    ] * bool(is_polar and is_small and not lattice.get("is_epsilon_measured"))


def about_valleys(gaps: Mapping[str, Any]) -> list[str]:
    """For a run in which phonons scatter excitons, from its Kohn-Sham and quasiparticle gaps."""
    ks_ev, qp_ev = (gaps[f"{kind}_direct_gap_ev"] - gaps[f"{kind}_gap_ev"] for kind in ("ks", "qp"))
    is_turned = min(ks_ev, qp_ev) < NEARLY_DIRECT_EV < abs(qp_ev - ks_ev)
    return [
        f"The order of the valleys is uncertain: the direct gap is {qp_ev:.2f} eV above the smallest one, but in the "
        f"Kohn-Sham bands it is {ks_ev:.2f} eV above it. The widths of cold excitons, the luminescence and the final "
        "populations depend on that distance. Compare it with a measurement. A scissor keeps that of Kohn and Sham."
    ] * is_turned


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
