"""Finds a magnet whose structure file has no moments.

Without spin, a partly filled d or f shell may still open a gap, as in low-spin Fe²⁺. Such a state is stable against a
small moment, so only an scf that starts with large ones tells whether a magnet lies lower. That run is made wherever
Hund's exchange could pay for the gap.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import product
from typing import Any

from aiida import orm
from ase.data import atomic_numbers

# The extra of the spin-polarised run, which holds the UUID of the folder of the scf that it tests.
TESTED_EXTRA = "tdbse_magnet_check_of"
# Flipping n electrons costs n gaps, and gains Stoner's I m²/4 for the moment m = 2n. With I ≈ 1 eV, a 3d or an f shell
# can flip up to three. The wider 4d and 5d shells have I ≈ 0.6 eV and flip one. The keys are ranges of atomic numbers.
WIDEST_GAPS_EV = {(21, 29): 3.0, (39, 47): 0.6, (58, 70): 3.0, (72, 79): 0.6, (90, 98): 3.0}
# The share of an atom's valence electrons that start polarised. It gives iron, with its 16, more than a full d shell.
START = 0.4
# A moment below this, in μ_B for the whole cell, has died away.
SMALLEST_MOMENT = 0.1
# The smearing alone lowers the free energy of a metal by some hundredths of an eV.
SMEARING_RY = 0.01
SMALLEST_GAIN_EV = 0.05

# The charges at which an ion has no partly filled shell. Elements that are left out have none in a crystal.
_CLOSED_CHARGES = {
    "H": (1, -1),
    "Li Na K Rb Cs Cu Ag Au": (1,),
    "Be Mg Ca Sr Ba Zn Cd Hg Yb": (2,),
    "B Al Ga In Sc Y La Lu": (3,),
    "Tl": (1, 3),
    "C Si Ti Zr Hf Ce Th": (4,),
    "Ge Sn Pb": (2, 4),
    "N P": (5, -3),
    "As Sb Bi": (3, 5),
    "V Nb Ta": (5,),
    "O": (-2,),
    "S Se Te": (6, -2),
    "Cr Mo W U": (6,),
    "F Cl Br I": (-1,),
    "Mn Tc Re": (7,),
}


def suspects(structure: orm.StructureData, gap_ev: float) -> list[str]:
    """The elements that could carry a moment in a crystal with this Kohn-Sham gap."""
    counts = Counter(structure.get_ase().symbols)
    found = [
        element
        for element in counts
        for (first, last), widest_ev in WIDEST_GAPS_EV.items()
        if first <= atomic_numbers[element] <= last and gap_ev < widest_ev
    ]
    return found if found and not _has_closed_shells(counts) else []


def _has_closed_shells(counts: Counter[str]) -> bool:
    """Whether ions with empty or full shells alone make the cell neutral, as in TiO₂ and Cu₂O."""
    charges = {element: own for elements, own in _CLOSED_CHARGES.items() for element in elements.split()}
    choices = ([count * charge for charge in charges.get(element, ())] for element, count in counts.items())
    return any(sum(choice) == 0 for choice in product(*choices))


def with_moments(parameters: dict[str, Any], structure: orm.StructureData, elements: list[str]) -> dict[str, Any]:
    """The parameters of an scf, changed so that it starts as a ferromagnet with moments on these elements."""
    kinds = [kind.name for kind in structure.kinds if kind.symbol in elements]
    system = parameters["SYSTEM"] | {"starting_magnetization": dict.fromkeys(kinds, START)}
    system |= {"occupations": "smearing", "smearing": "gaussian", "degauss": SMEARING_RY}
    has_spinors = system.get("noncolin")
    if not has_spinors:
        system["nspin"] = 2
    if "nbnd" in system:
        # Half of an f shell has three and a half more electrons of one spin than without a moment.
        system["nbnd"] += (8 if has_spinors else 4) * sum(site.kind_name in kinds for site in structure.sites)
    return parameters | {"SYSTEM": system, "ELECTRONS": {"conv_thr": 1e-5, "mixing_beta": 0.4, "electron_maxstep": 80}}


def check_of(scf_folder: orm.RemoteData) -> Any:
    """The spin-polarised run that has tested this scf, if there is one that succeeded."""
    filters = {f"extras.{TESTED_EXTRA}": scf_folder.uuid, "attributes.exit_status": 0}
    return orm.QueryBuilder().append(orm.WorkChainNode, filters=filters).first(flat=True)


@dataclass(frozen=True)
class Verdict:
    """The absolute moment of the cell in μ_B, and how far that state lies below the one without spin."""

    moment: float
    gain_ev: float

    @classmethod
    def of(cls, check: Any, scf: Any) -> "Verdict":
        """From the nodes of the two runs."""
        polarised, plain = check.outputs.output_parameters, scf.outputs.output_parameters
        return cls(polarised["absolute_magnetization"], plain["energy"] - polarised["energy"])

    @property
    def keeps_moments(self) -> bool:
        """Whether the moments have survived, in a state that may lie higher."""
        return self.moment > SMALLEST_MOMENT

    @property
    def is_magnet(self) -> bool:
        """Whether that state is the lower one."""
        return self.keeps_moments and self.gain_ev > SMALLEST_GAIN_EV
