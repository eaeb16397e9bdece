"""The cost of all stages of a study, and how they are made to fit into memory."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from ..engine.estimates import Cost
from .stages.costs import Workload
from .stages.table import ENGINE_STAGES, STAGES
from .study import Study

# The share of the memory that a mesh is chosen to fill. The rest is for the system, and for the estimate's error.
FILLED_SHARE = 0.8
# The limit on the mesh falls in steps of this factor, down to this many points for a window of eight bands.
SHRINKING = 0.75
FEWEST_KPOINTS = 500
# The memory that is estimated for a guessed window may be too large by this factor.
GUESS_FACTOR = 2


@dataclass(frozen=True)
class Limit:
    """The memory that so many `processes` of a stage have together. `sharing` workflows at a time divide it."""

    stage: str
    memory_bytes: float
    owner: str
    processes: int = 1
    sharing: int = 1


def estimate(study: Study, threads: int, batch_size: int, usable_bytes: float = math.inf) -> dict[str, Cost]:
    """The cost of each stage that is still to run."""
    work = Workload(study, threads, batch_size, usable_bytes)
    return {name: stage.cost(work) for name, stage in STAGES.items() if stage.is_part_of(study)}


def with_fitting_mesh(study: Study, limits: list[Limit], threads: int, batch_size: int) -> Study:
    """Lower `kernel.most_kpoints`, until each mesh that the kernel may choose fits in all stages that work on it."""
    if not study.settings.kernel.mesh_tolerance or not STAGES["kernel"].is_part_of(study):
        return study
    on_mesh = [limit for limit in limits if limit.stage == "kernel" or _is_on_kernel(limit.stage)]
    fitted, tightest = study, None
    while (most := fitted.settings.kernel.most_kpoints) > FEWEST_KPOINTS:
        work = Workload(fitted, threads, batch_size, at_limit=True)
        needs = {stage: STAGES[stage].cost(work).memory_bytes for stage in {limit.stage for limit in on_mesh}}
        if not (exceeded := [limit for limit in on_mesh if _is_exceeded(limit, needs)]):
            break
        tightest = min(exceeded, key=lambda limit: limit.memory_bytes / limit.sharing)
        kernel = fitted.settings.kernel.model_copy(update={"most_kpoints": int(SHRINKING * most)})
        fitted = replace(fitted, settings=fitted.settings.model_copy(update={"kernel": kernel}))
    if tightest is None:
        return study
    shared = f", shared by {tightest.sharing} workflows" if tightest.sharing > 1 else ""
    note = (
        f"For the {tightest.stage} stage, {tightest.owner} has {tightest.memory_bytes / 1e9:.3g} GB{shared}. So "
        f"kernel.most_kpoints is lowered from {study.settings.kernel.most_kpoints} to {most}. If that makes the "
        "mesh coarser, the stated errors will show it."
    )
    return replace(fitted, notes=(*study.notes, note))


def require_memory(study: Study, limits: list[Limit], threads: int, batch_size: int) -> None:
    """Raises ValueError for a stage that would not fit."""
    costs = estimate(study, threads, batch_size, min((limit.memory_bytes for limit in limits), default=math.inf))
    for limit in limits:
        is_guessed = study.settings.kernel.limits and STAGES[limit.stage].follows_window
        needed = limit.processes * costs[limit.stage].memory_bytes
        if needed > limit.memory_bytes * (GUESS_FACTOR if is_guessed else 1):
            advice = "set kernel.exchange to compressed, " if _is_on_kernel(limit.stage) else ""
            raise ValueError(
                f"the {limit.stage} stage would need about {needed / 1e9:.3g} GB, but {limit.owner} has "
                f"{limit.memory_bytes / 1e9:.3g} GB; {advice}use fewer k-points, bands or cores, or give it more memory"
            )


def _is_exceeded(limit: Limit, needs: Mapping[str, float]) -> bool:
    return limit.sharing * limit.processes * needs[limit.stage] > FILLED_SHARE * limit.memory_bytes


def _is_on_kernel(stage: str) -> bool:
    return stage in ENGINE_STAGES and "kernel" in ENGINE_STAGES[stage].needs
