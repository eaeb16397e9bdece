"""A warning about pseudopotentials that suit DFT but not G0W0.

The s, p and d orbitals of one shell overlap in space, so the exchange between them is large. A pseudopotential with
s and p in its core leaves that exchange at the level of DFT. See "Whole shells for G0W0" in docs/pseudopotentials.md.
"""

from ase.data import atomic_numbers

from ...engine.espresso.upf import read_header
from ..pseudos import text_of
from ..study import Study

# For each core that ends with an s and a p shell, the first and last element whose next d shell is near the gap.
SPLIT_SHELLS = {18: ("Sc", "Ge"), 36: ("Y", "Sn"), 68: ("Lu", "Pb")}


def splits_a_shell(element: str, valence_electrons: float) -> bool:
    """Whether the valence has a shallow d shell without the s and p shells that overlap it."""
    number = atomic_numbers.get(element, 0)
    ends = SPLIT_SHELLS.get(round(number - valence_electrons))
    return ends is not None and atomic_numbers[ends[0]] <= number <= atomic_numbers[ends[1]]


def about_shells(study: Study) -> list[str]:
    """For a study with G0W0, whose exchange is wrong for a part of a shell."""
    kinds = [name for name in study.structure.get_kind_names() if name in study.pseudos]
    headers = [read_header(text_of(study.pseudos[name])) for name in kinds]
    split = sorted({header.element for header in headers if splits_a_shell(header.element, header.valence_electrons)})
    if not split:
        return []
    return [
        f"The pseudopotential of {' and '.join(split)} has a d shell without the s and p shells beneath it. G0W0 can "
        "then misplace bands by 0.3 eV, which the stated error does not include. For reliable energies, use files "
        "with the whole shell, such as those of PseudoDojo's stringent table."
    ]
