"""Whether pw.x and the engine can treat a crystal with its pseudopotentials. Each check raises ValueError."""

from collections.abc import Mapping
from typing import Any

from aiida import orm

from ..engine.espresso.functionals import check_semilocal, normalise
from ..engine.espresso.upf import UpfHeader, read_header, require_supported
from ..engine.states import xc
from .refusals import as_value_error


@as_value_error()
def check_pseudo(text: str, name: str, element: str) -> UpfHeader:
    header = read_header(text, name)
    require_supported(header, name)
    if header.element != element:
        raise ValueError(f"{name} is a pseudopotential for {header.element}; give one for {element}")
    return header


def check_ordered(structure: orm.StructureData) -> None:
    if structure.is_alloy or structure.has_vacancies:
        raise ValueError("the structure has partly occupied sites; give an ordered cell")


def check_crystal(structure: orm.StructureData, pseudos: Mapping[str, Any]) -> tuple[int, str]:
    """Return the number of valence bands and the functional of a crystal that the engine can treat."""
    check_ordered(structure)
    functionals, electrons = {}, {}
    for kind in structure.kinds:
        if kind.name not in pseudos:
            raise ValueError(f"there is no pseudopotential for {kind.name}; add one to `pseudos`")
        pseudo = pseudos[kind.name]
        text = pseudo.get_content("rb").decode(errors="replace")
        header = check_pseudo(text, pseudo.filename, kind.symbol)
        functionals[kind.name], electrons[kind.name] = normalise(header.functional), header.valence_electrons
    if len(set(functionals.values())) > 1:
        listed = ", ".join(f"{name}: {functional}" for name, functional in functionals.items())
        raise ValueError(f"the pseudopotentials mix functionals ({listed}); take them all from one set")
    total = sum(electrons[site.kind_name] for site in structure.sites)
    if total % 2:
        raise ValueError(
            f"the cell has an odd number of valence electrons ({total:g}), so it is a metal or needs spin; "
            "only spin-unpolarised insulators are supported"
        )
    return round(total / 2), functionals.popitem()[1]


@as_value_error()
def check_method(system: Mapping[str, Any], functional: str, with_g0w0: bool) -> None:
    """`system` is the namelist of pw.x, and `functional` that of the pseudopotentials."""
    if system.get("nspin", 1) != 1 or system.get("noncolin"):
        raise ValueError("spin is not supported; remove `nspin` and `noncolin` from the parameters of pw.x")
    (xc.check_supported if with_g0w0 else check_semilocal)(system.get("input_dft", functional))
