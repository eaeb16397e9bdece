"""What can be refused before pw.x starts. Each check raises ValueError with the cause and the fix."""

from collections.abc import Sequence

import numpy as np
from aiida import orm

from ..calculations.spectra import too_short
from ..calculations.starting_points import crystal_of
from ..engine import units
from ..engine.analysis.fields import Drive
from ..engine.analysis.spectrum import shortest_duration_fs
from ..engine.crystal.mesh import Mesh
from ..engine.estimates import plane_waves
from ..engine.parameters.propagation import PropagationParameters
from ..engine.screening.slab import check_layer
from .espresso import SPARE_BANDS
from .refusals import as_value_error
from .runs import Runs, first_runs, parsed
from .settings import Settings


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


@as_value_error()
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
