"""Whether pw.x and the engine can treat a crystal with its pseudopotentials. Each check raises ValueError."""

from collections.abc import Mapping
from typing import Any

from aiida import orm

from ..engine.espresso.functionals import check_semilocal, normalise
from ..engine.espresso.upf import UpfHeader, read_header, read_projectors, require_supported
from ..engine.states import xc
from .pseudos import text_of
from .refusals import as_value_error


@as_value_error()
def check_pseudo(text: str, name: str, element: str) -> UpfHeader:
    """Return the header of a UPF file that the engine can use for this element."""
    header = read_header(text, name)
    require_supported(header, name)
    if header.element != element:
        raise ValueError(f"{name} is a pseudopotential for {header.element}; give one for {element}")
    return header


def check_ordered(structure: orm.StructureData) -> None:
    """Every site must hold one whole atom."""
    if structure.is_alloy or structure.has_vacancies:
        raise ValueError("the structure has partly occupied sites; give an ordered cell")


@as_value_error()
def check_crystal(
    structure: orm.StructureData, pseudos: Mapping[str, Any], spin_orbit: bool = False
) -> tuple[int, str]:
    """Return the number of valence bands, which are spinors with `spin_orbit`, and the functional."""
    check_ordered(structure)
    functionals, electrons, any_relativistic = {}, {}, False
    for kind in structure.kinds:
        if kind.name not in pseudos:
            raise ValueError(f"there is no pseudopotential for {kind.name}; add one to `pseudos`")
        pseudo = pseudos[kind.name]
        text = text_of(pseudo)
        header = check_pseudo(text, pseudo.filename, kind.symbol)
        if header.has_spin_orbit:
            read_projectors(text, pseudo.filename, spin_orbit)  # refuses what pw.x cannot average
            any_relativistic = True
        functionals[kind.name], electrons[kind.name] = normalise(header.functional), header.valence_electrons
    if len(set(functionals.values())) > 1:
        listed = ", ".join(f"{name}: {functional}" for name, functional in functionals.items())
        raise ValueError(f"the pseudopotentials mix functionals ({listed}); take them all from one set")
    if spin_orbit and not any_relativistic:
        raise ValueError(
            "dft.spin_orbit needs fully relativistic pseudopotentials, and all of these are scalar; "
            "name fully relativistic ones in `pseudos`, or leave `pseudos` out to get PseudoDojo's"
        )
    total = sum(electrons[site.kind_name] for site in structure.sites)
    if total % 2:
        raise ValueError(
            f"the cell has an odd number of valence electrons ({total:g}), so it is a metal or needs spin; "
            "only spin-unpolarised insulators are supported"
        )
    return round(total if spin_orbit else total / 2), functionals.popitem()[1]


@as_value_error()
def check_method(system: Mapping[str, Any], functional: str, with_g0w0: bool) -> None:
    """`system` is the namelist of pw.x, and `functional` that of the pseudopotentials."""
    moments = system.get("starting_magnetization", {})
    if system.get("nspin", 1) == 2 or (system.get("noncolin") and moments):
        raise ValueError(
            "magnetic crystals are not supported; "
            "remove `nspin` and `starting_magnetization` from the parameters of pw.x"
        )
    if bool(system.get("noncolin")) != bool(system.get("lspinorb")) or system.get("nspin") == 4:
        raise ValueError("for spinors, set both `noncolin` and `lspinorb` in the parameters of pw.x, and no `nspin`")
    (xc.check_supported if with_g0w0 else check_semilocal)(system.get("input_dft", functional))
