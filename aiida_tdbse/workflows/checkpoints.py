"""Lets a workflow that the daemon of format 1 or 2 had started go on in this release.

AiiDA saves a work chain's place as a position in its outline. Those releases had one step for each stage, where
there is one loop for all. The loop only looks at the context, which is the same, so it can take over from any of them.
"""

from typing import Any

# The released outline had `setup`, nine steps for the stages, and then `plan_batches` and all that still follows it.
RELEASED_PLAN_BATCHES = 10
STAGE_LOOP = 1
PLAN_BATCHES = 3


def in_current_outline(saved_state: Any) -> Any:
    """The saved state of a `StagesWorkChain`, with its place moved if it is from a released outline."""
    place = saved_state.get("stepper_state")
    if not place or place["_pos"] == 0 or "has_stages" in saved_state["CONTEXT"]:
        return saved_state
    saved_state["CONTEXT"].has_stages = True
    if place["_pos"] < RELEASED_PLAN_BATCHES:
        place["_pos"] = STAGE_LOOP
        del place["stepper_state"]["_fn"]
    else:
        place["_pos"] += PLAN_BATCHES - RELEASED_PLAN_BATCHES
    return saved_state
