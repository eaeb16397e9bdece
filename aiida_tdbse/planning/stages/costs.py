"""Estimates of what each stage of a study needs."""

from dataclasses import replace

import numpy as np

from ...calculations.starting_points import crystal_of
from ...engine.analysis.fields import Drive
from ...engine.crystal.geometry import Geometry, spanning_directions
from ...engine.crystal.symmetry import find_group
from ...engine.estimates import Cost, Sizes
from ..runs import first_runs, parsed
from ..study import Study
from .espresso import spare_bands

TYPICAL_STEP_AS = 50
SCF_SWEEPS, NSCF_SWEEPS = 25, 14
LANCZOS_PRODUCTS_EV = 100
INTRABAND_FACTOR = 8


def window_size(study: Study) -> int:
    """Where an energy limits the window, a guess: only the nscf will tell."""
    first, last = study.settings.kernel.bands
    spins = 2 if study.settings.dft.spin_orbit else 1
    guess = round(min(2 * study.valence_bands, 5 * spins + study.valence_bands / 3))
    return min(last + 1 - first, guess) if study.settings.kernel.limits else last + 1 - first


def estimate(study: Study, threads: int, batch_size: int) -> dict[str, Cost]:
    """By stage, for those that are still to run."""
    settings, crystal = study.settings, crystal_of(study.structure)
    group, bands, window = find_group(crystal), settings.screening.bands, window_size(study)
    geometries = [Geometry(crystal, m, m.invariant_subgroup(group)) for m in (study.screening_mesh, study.kernel_mesh)]
    cutoffs = settings.dft.cutoff_ry, settings.screening.cutoff_ry
    spins, kernel = 2 if settings.dft.spin_orbit else 1, settings.kernel
    coarse = Sizes(geometries[0], *cutoffs, study.valence_bands, window, threads, spins)
    fine = replace(
        coarse,
        geometry=geometries[1],
        screening_ry=min(cutoffs[1], kernel.screening_cutoff_ry or cutoffs[1]),
        interpolated=settings.dft.interpolate,
        compression_tolerance=kernel.compression_tolerance,
    )
    spare = spare_bands(settings.dft.spin_orbit)
    costs = {
        "scf": coarse.pw(study.valence_bands + 2 * spins, SCF_SWEEPS, is_scf=True),
        "nscf": coarse.pw(bands + spare, NSCF_SWEEPS),
    }
    if study.needs_fine_nscf:
        costs["fine_nscf"] = fine.pw(study.valence_bands + window // 2 + spare, NSCF_SWEEPS)
    costs["screening"] = coarse.screening(bands, settings.screening)
    if settings.quasiparticles.method == "g0w0":
        costs["g0w0"] = coarse.g0w0(bands, settings.screening)
    costs["kernel"] = fine.kernel(kernel.hartree_cutoff_ry, kernel.exchange, coarse)

    def terms(level: str) -> tuple[str, float]:
        return kernel.exchange if level == "bse" else "none", 0 if level == "ip" else kernel.hartree_cutoff_ry

    def dynamics(levels: list, directions: np.ndarray, products: float, runs: int, batch: int) -> list[Cost]:
        return [fine.dynamics(form, directions, products, runs, batch, cutoff) for form, cutoff in map(terms, levels)]

    if settings.bse:
        starts = spanning_directions(fine.geometry)
        products = LANCZOS_PRODUCTS_EV / settings.bse.resolution_ev
        searched = [] if settings.bse.solver == "lanczos" else settings.bse.levels
        parts = [fine.lowest_excitons(*terms(level)) for level in searched]
        costs["bse"] = _in_turn(parts + dynamics(settings.bse.levels, starts[-1][None], products, len(starts), 1))
    if runs := list(first_runs(settings).values()):
        parameters = settings.propagation
        products = 4000 * parameters.duration_fs / (parameters.step_as or TYPICAL_STEP_AS)
        directions = Drive(parsed(runs[-1]), parameters.duration_fs).directions
        products *= INTRABAND_FACTOR if parameters.intraband else 1
        costs["propagation"] = _in_turn(dynamics(parameters.levels, directions, products, len(runs), batch_size))
    done = {*study.finished, *(["scf"] if study.finished else [])}
    return {stage: cost for stage, cost in costs.items() if stage not in done}


def _in_turn(parts: list[Cost]) -> Cost:
    return Cost(max(part.memory_bytes for part in parts), 0, sum(part.core_seconds for part in parts))


def require_memory(study: Study, stage: str, cost: Cost, processes: int, limit_bytes: float, owner: str) -> None:
    """Raises ValueError. A window that is only guessed refuses nothing."""
    guessed = study.settings.kernel.limits and stage in ("fine_nscf", "g0w0", "kernel", "bse", "propagation")
    if not guessed and (needed := processes * cost.memory_bytes) > limit_bytes:
        advice = "set kernel.exchange to compressed, " if stage in ("bse", "propagation") else ""
        raise ValueError(
            f"the {stage} stage would need about {needed / 1e9:.3g} GB, but {owner} has {limit_bytes / 1e9:.3g} GB; "
            f"{advice}use fewer k-points, bands or cores, or give it more memory"
        )
