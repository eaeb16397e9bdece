"""Tells from a run of pw.x that the crystal is a metal."""

from aiida import orm

from ...calculations.jobs import failures
from ...engine.espresso.data_file import OPEN_A_GAP
from . import espresso, magnets


def may_have_failed(scf: orm.ProcessNode) -> bool:
    """Fixed occupations often fail to converge for a metal. A run with smearing then tells whether that is why."""
    return failures.exit_label(failures.last_job(scf)) == "ERROR_ELECTRONIC_CONVERGENCE_NOT_REACHED"


def refusal(run: orm.ProcessNode, structure: orm.StructureData) -> str | None:
    """Why the crystal cannot be treated, if the run shows no gap."""
    gap = espresso.gap_ev(run.outputs)
    if gap is None or gap >= espresso.SMALLEST_GAP_EV:
        return None
    contact = f"overlap by {-gap:.2f} eV" if gap < -espresso.SMALLEST_GAP_EV else "touch"
    reason = f"its Kohn-Sham valence and conduction bands {contact}. "
    reason += f"Only semiconductors and insulators are supported. {OPEN_A_GAP}"
    if elements := magnets.suspects(structure, gap):
        reason += f" It may also be a magnet that owes its gap to the moments of {' and '.join(elements)}, as NiO "
        reason += "does. That is not supported either."
    return reason
