"""Whether a crystal needs spin-orbit coupling, estimated from its free atoms before pw.x has run.

The splitting arises near the nuclei, so a band keeps that of the atomic shell it is made of, in proportion to its
weight there. A cation's p level lies δ above the anion's and couples to it by V. In their bonding orbital it has

    the weight w = (1 − δ/√(δ² + 4V²))/2,        and the splitting is taken as Δ_anion + w Δ_cation.

V is `BOND_COUPLING_EV`. The estimate only decides a warning, and docs/spin-orbit.md holds it against pw.x.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from aiida import orm
from ase.data import atomic_numbers

from ...engine.espresso.upf import read_header
from ..finished import lineage
from ..pseudos import text_of
from ..study import Study

# The estimate is good to a factor of about 1.5, so a splitting above 0.05 eV is only certain from here on.
WARNING_EV = 0.07

# Free atoms from the Dirac equation in the LDA (ld1.x), in eV: the valence p shell's upper level and its splitting.
P_SHELLS = {
    "B": (-3.7, 0.003), "C": (-5.4, 0.009), "N": (-7.2, 0.019), "O": (-9.2, 0.037), "F": (-11.3, 0.064),
    "Ne": (-13.5, 0.104), "Al": (-2.8, 0.017), "Si": (-4.1, 0.033), "P": (-5.6, 0.055), "S": (-7.1, 0.086),
    "Cl": (-8.7, 0.127), "Ar": (-10.3, 0.179), "Ga": (-2.7, 0.121), "Ge": (-3.9, 0.193), "As": (-5.2, 0.281),
    "Se": (-6.5, 0.386), "Br": (-7.8, 0.509), "Kr": (-9.2, 0.653), "In": (-2.5, 0.314), "Sn": (-3.6, 0.455),
    "Sb": (-4.7, 0.624), "Te": (-5.8, 0.814), "I": (-6.9, 1.028), "Xe": (-8.0, 1.268), "Tl": (-2.0, 1.044),
    "Pb": (-2.8, 1.414), "Bi": (-3.9, 1.893), "Po": (-4.9, 2.419), "At": (-5.9, 2.994), "Rn": (-7.0, 3.620),
}  # fmt: skip
# Likewise, the splitting of the valence d shell.
D_SHELLS = {
    "Sc": 0.031, "Ti": 0.047, "V": 0.066, "Cr": 0.078, "Mn": 0.119, "Fe": 0.153, "Co": 0.193, "Ni": 0.240, "Cu": 0.271,
    "Zn": 0.358, "Y": 0.087, "Zr": 0.129, "Nb": 0.154, "Mo": 0.204, "Tc": 0.287, "Ru": 0.323, "Rh": 0.394, "Pd": 0.439,
    "Ag": 0.562, "Cd": 0.702, "La": 0.188, "Hf": 0.446, "Ta": 0.578, "W": 0.718, "Re": 0.875, "Os": 1.044, "Ir": 1.225,
    "Pt": 1.335, "Au": 1.538, "Hg": 1.849,
}  # fmt: skip

# These keep their s electrons as cations, so their p shell makes the conduction band's edge.
LONE_PAIRS = ("Sb", "Tl", "Pb", "Bi")
# A p shell this near the deepest one is full too, and may make the valence band's edge. Chosen by judgement.
ANION_RANGE_EV = 2.4
# The coupling V of two p levels across a bond. One value, chosen by judgement, serves all crystals.
BOND_COUPLING_EV = 1.5
# A crystal field leaves the three t2g orbitals 3/5 of a d shell's splitting.
OPEN_D_SHARE = 0.6
# The full d shells of Zn, Cd and Hg lie below the valence band's edge, and only mix into it. Chosen by judgement.
FULL_D_SHARE = 0.15


def splittings_ev(elements: Iterable[str]) -> dict[str, float]:
    """For each element of a crystal, about how far it splits the band edge that it takes part in."""
    present = sorted(set(elements))
    deepest_ev, anion_ev = min((P_SHELLS[element] for element in present if element in P_SHELLS), default=(0, 0))
    found = dict.fromkeys(present, 0.0)
    for element in present:
        if element in P_SHELLS:
            level_ev, splitting_ev = P_SHELLS[element]
            offset_ev = level_ev - deepest_ev
            if offset_ev > ANION_RANGE_EV and element not in LONE_PAIRS:
                # A cation's weight in the bonding orbital of two coupled levels.
                share = (1 - offset_ev / math.hypot(offset_ev, 2 * BOND_COUPLING_EV)) / 2
                splitting_ev = anion_ev + share * splitting_ev
            found[element] = splitting_ev
        elif element in D_SHELLS:
            found[element] = D_SHELLS[element] * (FULL_D_SHARE if element in ("Zn", "Cd", "Hg") else OPEN_D_SHARE)
        elif (number := atomic_numbers[element]) > atomic_numbers["La"]:  # at least that of the d shell before it
            found[element] = OPEN_D_SHARE * D_SHELLS["La" if number < atomic_numbers["Hf"] else "Hg"]
    return found


def advice(study: Study) -> list[str]:
    """Warnings where a study would leave out a spin-orbit splitting that matters."""
    if "nscf" in study.finished:
        return advice_on_folder(study.finished["nscf"])
    return _warnings(study.structure, study.pseudos, study.settings.dft.spin_orbit)


def advice_on_folder(nscf: orm.RemoteData) -> list[str]:
    """The same warnings for a pw.x run that has finished. A user's own may have spinors without the coupling."""
    ground = lineage.GroundState.of(nscf)
    results = lineage.job_of(nscf).outputs.output_parameters
    return _warnings(ground.structure, ground.pseudos or {}, results.get("spin_orbit_calculation", False))


def _warnings(structure: orm.StructureData, pseudos: Mapping[str, Any], has_coupling: bool) -> list[str]:
    splittings = splittings_ev(kind.symbol for kind in structure.kinds)
    if (largest_ev := max(splittings.values())) < WARNING_EV:
        return []
    if not has_coupling:
        return [
            f"Spin-orbit coupling is left out, and would split the band edges by roughly {largest_ev:.1f} eV. "
            "To include it, set `dft.spin_orbit: true` and use fully relativistic pseudopotentials."
        ]
    headers = (read_header(text_of(pseudos[name])) for name in structure.get_kind_names() if name in pseudos)
    scalar = sorted({header.element for header in headers if not header.has_spin_orbit} & set(splittings))
    # A light cation's estimate is mostly its anion's, which the anion's own potential supplies.
    own = {element: min(splittings[element], splittings_ev([element])[element]) for element in scalar}
    return [
        f"The pseudopotential of {element} is scalar, so `dft.spin_orbit` misses its splitting of roughly "
        f"{splitting_ev:.1f} eV. Name a fully relativistic one in `pseudos`."
        for element, splitting_ev in own.items()
        if splitting_ev >= WARNING_EV
    ]
