"""What can be refused before pw.x starts. Each check raises ValueError with the cause and the fix."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from aiida import orm

from ..engine import units, xc
from ..engine.errors import EngineError
from ..engine.espresso.upf import UpfHeader, read_header, require_supported
from .espresso import SPARE_BANDS
from .settings import Settings


@contextmanager
def _as_value_error() -> Iterator[None]:
    try:
        yield
    except EngineError as error:
        raise ValueError(str(error)) from None


@_as_value_error()
def check_pseudo(text: str, name: str, element: str) -> UpfHeader:
    header = read_header(text, name)
    require_supported(header, name)
    if header.element != element:
        raise ValueError(f"{name} is a pseudopotential for {header.element}; give one for {element}")
    return header


def check_crystal(structure: orm.StructureData, pseudos: Mapping[str, Any]) -> tuple[int, str]:
    """Return the number of valence bands and the functional of a crystal that the engine can treat."""
    if not all(structure.pbc):
        pbc = " ".join("T" if periodic else "F" for periodic in structure.pbc)
        raise ValueError(f"the structure has pbc {pbc}, but only bulk crystals are supported; give a cell with T T T")
    if structure.is_alloy or structure.has_vacancies:
        raise ValueError("the structure has partly occupied sites; give an ordered cell")
    functionals, electrons = {}, {}
    for kind in structure.kinds:
        if kind.name not in pseudos:
            raise ValueError(f"there is no pseudopotential for {kind.name}; add one to `pseudos`")
        pseudo = pseudos[kind.name]
        text = pseudo.get_content("rb").decode(errors="replace")
        header = check_pseudo(text, pseudo.filename, kind.symbol)
        functionals[kind.name], electrons[kind.name] = xc.normalise(header.functional), header.valence_electrons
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


@_as_value_error()
def check_method(system: Mapping[str, Any], functional: str, with_g0w0: bool) -> None:
    """`system` is the namelist of pw.x, and `functional` that of the pseudopotentials."""
    if system.get("nspin", 1) != 1 or system.get("noncolin"):
        raise ValueError("spin is not supported; remove `nspin` and `noncolin` from the parameters of pw.x")
    (xc.check_supported if with_g0w0 else xc.check_semilocal)(system.get("input_dft", functional))


def check_window(window: tuple[int, int], valence_bands: int, screening_bands: int) -> None:
    first, last = window
    if screening_bands <= valence_bands:
        raise ValueError(f"screening.bands must exceed the {valence_bands} valence bands; got {screening_bands}")
    if not first <= valence_bands < last:
        raise ValueError(
            f"kernel.bands [{first}, {last}] needs valence and conduction bands; "
            f"include bands {valence_bands} and {valence_bands + 1}"
        )
    if last > screening_bands:
        raise ValueError(f"kernel.bands ends at {last}, beyond screening.bands ({screening_bands}); raise the latter")


def check_basis(settings: Settings, volume_a3: float) -> None:
    cutoff = settings.dft.cutoff_ry
    plane_waves = volume_a3 / units.BOHR_ANGSTROM**3 * cutoff**1.5 / (6 * math.pi**2)
    if settings.screening.bands + SPARE_BANDS > plane_waves:
        raise ValueError(
            f"dft.cutoff_ry {cutoff:g} gives about {plane_waves:.0f} plane waves, too few for "
            f"{settings.screening.bands} screening.bands; raise the cut-off or lower the bands"
        )
