"""Pseudopotentials from a family of aiida-pseudo."""

from aiida import orm
from aiida_pseudo.data.pseudo import UpfData
from aiida_pseudo.groups.family import PseudoPotentialFamily


def from_family(label: str, structure: orm.StructureData) -> tuple[dict[str, UpfData], float | None]:
    """The pseudopotential of each kind, and the cut-off in Ry that the family recommends, if it does."""
    family = orm.QueryBuilder().append(PseudoPotentialFamily, filters={"label": label}).first(flat=True)
    if family is None:
        raise ValueError(f"the pseudopotential family '{label}' is not installed. {_how_to_install(label)}")
    pseudos = family.get_pseudos(structure=structure)
    if not all(isinstance(pseudo, UpfData) for pseudo in pseudos.values()):
        raise ValueError(f"the family '{label}' is not in the UPF format, which pw.x needs; choose one that is")
    try:
        return pseudos, family.get_recommended_cutoffs(structure=structure, unit="Ry")[0]
    except (AttributeError, ValueError):
        return pseudos, None


def text_of(pseudo: UpfData) -> str:
    """The content of a UPF file, whose prose may be in any encoding."""
    return pseudo.get_content("rb").decode(errors="replace")


def default_family(label: str, spin_orbit: bool) -> str:
    """A protocol's family, or with `spin_orbit` its fully relativistic twin."""
    return label.replace("/SR/", "/FR/") if spin_orbit else label


def _how_to_install(label: str) -> str:
    match label.split("/"):
        case ["PseudoDojo", version, functional, relativity, table, "upf"]:
            command = f"aiida-pseudo install pseudo-dojo -v {version} -x {functional} -r {relativity} -p {table} -f upf"
            return f"Name UPF files in `pseudos`, or install it with:\n    {command}"
    return "`aiida-pseudo list` shows those that are, and `aiida-pseudo install` adds one."
