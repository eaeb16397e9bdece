"""Estimates of what each stage of a study needs."""

from dataclasses import replace

import numpy as np

from ..calculations.starting_points import crystal_of
from ..engine.analysis.fields import Drive
from ..engine.crystal.geometry import Geometry, spanning_directions
from ..engine.crystal.symmetry import find_group
from ..engine.estimates import Cost, Sizes
from .espresso import SPARE_BANDS
from .runs import first_runs, parsed
from .study import Study

TYPICAL_STEP_AS = 50
SCF_SWEEPS, NSCF_SWEEPS = 25, 14
LANCZOS_PRODUCTS_EV = 100
INTRABAND_FACTOR = 8


def window_size(study: Study) -> int:
    """Where an energy limits the window, a guess: only the nscf will tell."""
    first, last = study.settings.kernel.bands
    guess = round(min(1.5 * study.valence_bands, 4 + study.valence_bands / 2))
    return min(last + 1 - first, guess) if study.settings.kernel.limits else last + 1 - first


def estimate(study: Study, threads: int, batch_size: int) -> dict[str, Cost]:
    """By stage, for those that are still to run."""
    settings, crystal = study.settings, crystal_of(study.structure)
    group, bands, window = find_group(crystal), settings.screening.bands, window_size(study)
    geometries = [Geometry(crystal, m, m.invariant_subgroup(group)) for m in (study.screening_mesh, study.kernel_mesh)]
    cutoffs = settings.dft.cutoff_ry, settings.screening.cutoff_ry
    coarse = Sizes(geometries[0], *cutoffs, study.valence_bands, window, threads)
    fine = replace(coarse, geometry=geometries[1])
    costs = {"scf": coarse.pw(study.valence_bands + 2, SCF_SWEEPS), "nscf": coarse.pw(bands + SPARE_BANDS, NSCF_SWEEPS)}
    if study.needs_fine_nscf:
        costs["fine_nscf"] = fine.pw(study.valence_bands + window // 2 + SPARE_BANDS, NSCF_SWEEPS)
    costs["screening"] = coarse.screening(bands)
    if settings.quasiparticles.method == "g0w0":
        costs["g0w0"] = coarse.g0w0(bands)
    costs["kernel"] = fine.kernel(settings.kernel.hartree_cutoff_ry, settings.kernel.exchange)

    def dynamics(levels: list, directions: np.ndarray, products: float, runs: int, batch: int) -> Cost:
        forms = [settings.kernel.exchange if level == "bse" else "none" for level in levels]
        parts = [fine.dynamics(form, directions, products, runs, batch) for form in forms]
        return Cost(max(part.memory_bytes for part in parts), 0, sum(part.core_seconds for part in parts))

    if settings.bse:
        starts = spanning_directions(fine.geometry)
        products = LANCZOS_PRODUCTS_EV / settings.bse.resolution_ev
        costs["bse"] = dynamics(settings.bse.levels, starts[-1][None], products, len(starts), 1)
    if runs := list(first_runs(settings).values()):
        parameters = settings.propagation
        products = 4000 * parameters.duration_fs / (parameters.step_as or TYPICAL_STEP_AS)
        directions = Drive(parsed(runs[-1]), parameters.duration_fs).directions
        products *= INTRABAND_FACTOR if parameters.intraband else 1
        costs["propagation"] = dynamics(parameters.levels, directions, products, len(runs), batch_size)
    done = {*study.finished, *(["scf"] if study.finished else [])}
    return {stage: cost for stage, cost in costs.items() if stage not in done}


def require_memory(study: Study, stage: str, cost: Cost, processes: int, limit_bytes: float, owner: str) -> None:
    """Raises ValueError. A window that is only guessed refuses nothing."""
    guessed = study.settings.kernel.limits and stage in ("fine_nscf", "g0w0", "kernel", "bse", "propagation")
    if not guessed and (needed := processes * cost.memory_bytes) > limit_bytes:
        advice = "set kernel.exchange to compressed, " if stage in ("bse", "propagation") else ""
        raise ValueError(
            f"the {stage} stage would need about {needed / 1e9:.3g} GB, but {owner} has {limit_bytes / 1e9:.3g} GB; "
            f"{advice}use fewer k-points, bands or cores, or give it more memory"
        )
