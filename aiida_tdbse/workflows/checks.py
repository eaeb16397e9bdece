"""What can be refused before pw.x starts. Each check raises ValueError with the cause and the fix."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from aiida import orm

from ..calculations.spectra import too_short
from ..calculations.starting_points import crystal_of
from ..engine import units
from ..engine.analysis.fields import Drive
from ..engine.analysis.spectrum import shortest_duration_fs
from ..engine.crystal.mesh import Mesh
from ..engine.errors import EngineError
from ..engine.espresso.functionals import check_semilocal, normalise
from ..engine.espresso.upf import UpfHeader, read_header, require_supported
from ..engine.estimates import plane_waves
from ..engine.parameters.stages import PropagationParameters
from ..engine.screening.slab import check_layer
from ..engine.states import xc
from .espresso import SPARE_BANDS
from .runs import Runs, first_runs, parsed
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


@_as_value_error()
def check_method(system: Mapping[str, Any], functional: str, with_g0w0: bool) -> None:
    """`system` is the namelist of pw.x, and `functional` that of the pseudopotentials."""
    if system.get("nspin", 1) != 1 or system.get("noncolin"):
        raise ValueError("spin is not supported; remove `nspin` and `noncolin` from the parameters of pw.x")
    (xc.check_supported if with_g0w0 else check_semilocal)(system.get("input_dft", functional))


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


@_as_value_error()
def check_geometry(structure: orm.StructureData, isolated_axis: int | None, mesh: Mesh) -> None:
    check_periodicity(structure.pbc)
    if isolated_axis != (None if all(structure.pbc) else structure.pbc.index(False)):
        raise ValueError("screening.isolated_axis must be the structure's one axis that is not periodic; set `pbc`")
    if isolated_axis is not None:
        check_layer(crystal_of(structure), mesh, isolated_axis)


def check_periodicity(pbc: Sequence[bool]) -> None:
    if sum(pbc) < 2:
        raise ValueError(
            f"the structure is a {'wire' if any(pbc) else 'molecule'} (pbc {' '.join('FT'[bool(p)] for p in pbc)}), "
            "which is not supported; give a bulk crystal or an isolated layer"
        )


def check_basis(settings: Settings, volume_a3: float) -> None:
    cutoff, volume = settings.dft.cutoff_ry, volume_a3 / units.BOHR_ANGSTROM**3
    if settings.screening.bands + SPARE_BANDS > (count := plane_waves(volume, cutoff)):
        raise ValueError(
            f"dft.cutoff_ry {cutoff:g} gives about {count:.0f} plane waves, too few for "
            f"{settings.screening.bands} screening.bands; raise the cut-off or lower the bands"
        )


def check_runs(runs: Runs, parameters: PropagationParameters, cell: np.ndarray, kmesh: Sequence[int]) -> None:
    unsampled = (cell / np.linalg.norm(cell, axis=1)[:, None])[np.array(kmesh) == 1]
    for fields in runs.values():
        for time_fs in (field.get("time_fs", 0) for field in fields if field["kind"] == "kick"):
            if time_fs >= parameters.duration_fs:
                raise ValueError(f"the kick at {time_fs:g} fs is too late; raise propagation.duration_fs")
        if parameters.intraband and len(unsampled):
            directions = Drive(parsed(fields), parameters.duration_fs).directions
            if abs(directions @ unsampled.T).max() > 1e-3:
                raise ValueError(
                    f"intraband coupling needs several k-points along the field, but the mesh is {list(kmesh)}; "
                    "refine it, or keep the field in a layer's plane"
                )


def advice(settings: Settings) -> list[str]:
    """The warnings that need no results."""
    parameters, broadening_ev, found = settings.propagation, settings.spectrum.broadening_ev, []
    damping_ev = broadening_ev + units.HBAR_EV_FS / (parameters.dephasing_fs or np.inf)
    runs = list(first_runs(settings).values())
    # The ends of a sweep show what is wrong with it.
    for fields in runs[:1] + runs[1:][-1:]:
        drive = Drive(parsed(fields), parameters.duration_fs)
        found += drive.warnings()
        if any(parameters.duration_fs - kick.time_fs < shortest_duration_fs(damping_ev) for kick in drive.kicks):
            found.append(too_short(broadening_ev))
    return list(dict.fromkeys(found))
