"""The noise that the random phases of the high bands leave in a gap, measured within one run.

The high bands change a gap by a sum of shares g_sp, one for each of the P probes p at each irreducible point s. Their
phases are independent. So a sample of S probes, which is repeated with other phases, gives the variance of the sum:

    σ² = (P/S) Σ_sp (g_sp − g′_sp)² / 2

A share is Z Σ_c of the empty state less that of the full one, with the weight Z of each quasiparticle. σ is largest for
compact states, such as those of a d shell, and on a mesh with few irreducible points.
"""

import math
from functools import partial

import numpy as np

from ..runtime.checkpoints import Arrays
from ..runtime.tasks import Job
from .correlation import Correlation
from .selfenergy import SelfEnergy
from .uncertainty import State

# One probe in so many is repeated, but no fewer than the second figure. In ZnO, MoS₂ and phosphorene, eight in ten such
# samples give a σ within a quarter of that from all probes.
SAMPLE_STEP = 4
FEWEST_SAMPLED = 4


def gap_noise(
    self_energy: SelfEnergy,
    correlation: Correlation,
    gaps: list[tuple[State, State]],
    renormalization_kn: np.ndarray,
    job: Job,
) -> float:
    """The largest σ in Ha among `gaps`, each of which is a full and an empty state of the window."""
    probes = correlation.band_sum.probes
    twins = correlation.band_sum.twins(job, max(1, min(SAMPLE_STEP, probes // FEWEST_SAMPLED)))
    states = sorted({state for gap in gaps for state in gap})

    def changes(index: int) -> Arrays:
        shares_sp = self_energy.of_state(partial(correlation.shares_of_probes, band_sum=twins), *states[index])
        first_sp, second_sp = np.hsplit(renormalization_kn[states[index]] * shares_sp, 2)
        return {"changes": first_sp - second_sp}

    found = dict(zip(states, job.map("noise", changes, len(states), "the noise of the high bands"), strict=True))
    squares = max(((found[above]["changes"] - found[below]["changes"]) ** 2).sum() for below, above in gaps)
    # The twins hold 2S probes, which supplies the half.
    return math.sqrt(probes / twins.probes * squares)
