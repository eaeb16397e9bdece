"""The cost of all stages of a study, and whether they fit into memory."""

from ..engine.estimates import Cost
from .stages.costs import Workload
from .stages.table import ENGINE_STAGES, STAGES
from .study import Study


def estimate(study: Study, threads: int, batch_size: int) -> dict[str, Cost]:
    """The cost of each stage that is still to run."""
    work = Workload(study, threads, batch_size)
    return {name: stage.cost(work) for name, stage in STAGES.items() if stage.is_part_of(study)}


def require_memory(study: Study, stage: str, cost: Cost, processes: int, limit_bytes: float, owner: str) -> None:
    """Raises ValueError. A window that is only guessed refuses nothing."""
    is_guessed = study.settings.kernel.limits and STAGES[stage].follows_window
    needed = processes * cost.memory_bytes
    if needed > limit_bytes and not is_guessed:
        is_on_kernel = stage in ENGINE_STAGES and "kernel" in ENGINE_STAGES[stage].needs
        advice = "set kernel.exchange to compressed, " if is_on_kernel else ""
        raise ValueError(
            f"the {stage} stage would need about {needed / 1e9:.3g} GB, but {owner} has {limit_bytes / 1e9:.3g} GB; "
            f"{advice}use fewer k-points, bands or cores, or give it more memory"
        )
