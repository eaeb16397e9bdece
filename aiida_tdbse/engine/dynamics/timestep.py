"""The time grid of a run.

The step is Δ = 100 as / n, with the smallest whole n for which ω Δ stays below a given phase for each of four
frequencies ω: the widest transition, the carrier wave, and the typical and the fastest rate of the terms. That is only
a first try, since `accuracy` measures the error and a run that misses its tolerance is repeated. See "Time step" in
docs/conventions.md.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import units
from ..analysis.fields import Drive
from ..errors import InvalidInput
from ..parameters.stages import PropagationParameters
from ..terms.base import Term, total_exponent

# A round figure, so that traces have a sample on every tenth of a fs. Doubling it moves Im ε and N_c of Si and the h-BN
# layer by at most 0.06 %.
LONGEST_STEP_FS = 0.1
# A limit on the cost: a run that needs a step below 0.2 as fails.
MOST_DIVISIONS = 500
# Radians per step, for a first try. Free evolution is exact, so the widest transition only matters in its couplings.
# The value is chosen by judgement, and lies just below the π at which samples no longer resolve that transition.
# Doubling it changes nothing for Si on 12³, which takes the longest step already.
TRANSITION_PHASE = 3.0
# Nine steps to a cycle of the light, chosen by judgement. Doubling it changes no trace of Si or the h-BN layer.
CARRIER_PHASE = 0.7
# Radians per step of the terms' typical and fastest rate. The first is chosen by judgement, and the second lies below
# 2√2, where Runge-Kutta steps of the fourth order become unstable. Doubling both moves N_c of Si at 5e9 V/m by
# 0.003 %, and changes no trace of the h-BN layer.
TYPICAL_PHASE = 0.5
STABLE_PHASE = 2.0
# Radians of the widest transition between two samples, where the steps are that short. It gives four samples to a
# cycle. Doubling it moves Im ε by 0.15 % in Si and 0.02 % in the h-BN layer.
SAMPLE_PHASE = 1.5
# Samples as far apart as `TRANSITION_PHASE` cost up to 0.5 % of ε(0). That is worth it only where steps are dear. The
# bound is chosen by judgement. Doubling it halves the step of Si on 12³, which moves Im ε by 0.09 %.
DENSE_MESH_POINTS = 1000


@dataclass(frozen=True)
class TimeGrid:
    """Equal steps, of which every so many end on a sample."""

    step_fs: float
    steps_per_sample: int
    samples: int

    @property
    def sample_fs(self) -> float:
        """The time between two samples."""
        return self.step_fs * self.steps_per_sample

    @property
    def times_fs(self) -> np.ndarray:
        """The time of each sample."""
        return np.arange(self.samples) * self.sample_fs

    def sample_at(self, time_fs: float) -> int:
        """The sample that is nearest to a time."""
        return round(time_fs / self.sample_fs)


def time_grid(
    terms: Sequence[Term], drive: Drive, parameters: PropagationParameters, divisions: int | None = None
) -> TimeGrid:
    """The grid of the user's step, or of 100 as / `divisions`, or else of the longest step that is worth a try."""
    widest = widest_transition(terms)
    carrier = max((wave.highest_ev / units.HARTREE_EV for wave in drive.waveforms), default=0)
    samples_per_longest = _divisions(widest / SAMPLE_PHASE, carrier / CARRIER_PHASE)
    if parameters.step_as is not None:
        step_fs = parameters.step_as / 1000
    else:
        # Carriers that move through the zone emit above the widest transition, which the samples must resolve.
        emits_higher = drive.waveforms and any(term.moves_carriers for term in terms)
        is_dense = len(terms[0].sector.model.geometry.mesh) >= DENSE_MESH_POINTS
        divisions = divisions or _divisions(
            widest / (TRANSITION_PHASE if is_dense and not emits_higher else SAMPLE_PHASE),
            carrier / CARRIER_PHASE,
            sum(term.typical_rate(drive) for term in terms) / TYPICAL_PHASE,
            sum(term.fastest_rate(drive) for term in terms) / STABLE_PHASE,
        )
        if divisions > 4 * samples_per_longest:
            # Or a prime number would put a sample on every step.
            divisions += -divisions % samples_per_longest
        step_fs = LONGEST_STEP_FS / min(divisions, MOST_DIVISIONS)
    steps_per_sample = _steps_per_sample(step_fs, LONGEST_STEP_FS / samples_per_longest, drive)
    samples = math.ceil(parameters.duration_fs / (step_fs * steps_per_sample) - 1e-6) + 1
    return TimeGrid(step_fs, steps_per_sample, max(samples, 2))


def divisions_for(grid: TimeGrid, excess: float) -> int:
    """The n of a step of 100 as / n that should do, where that of `grid` left `excess` times the tolerated error.

    A Runge-Kutta step loses purity as Δ⁶, so a run does as Δ⁵. The new step aims at half the tolerance, and is 1.5 to
    3 times shorter. The error of a run that has blown up says nothing, so its step is halved.
    """
    factor = min(2 * excess, 3**5) ** (1 / 5) if math.isfinite(excess) else 2
    return math.ceil(LONGEST_STEP_FS / grid.step_fs * max(factor, 1.5) - 1e-6)


def widest_transition(terms: Sequence[Term]) -> float:
    """The highest frequency of the free evolution."""
    return float(total_exponent(terms).imag.max())


def _divisions(*steps_per_time: float) -> int:
    return max(1, math.ceil(LONGEST_STEP_FS / units.TIME_FS * max(steps_per_time)))


def _steps_per_sample(step_fs: float, sample_fs: float, drive: Drive) -> int:
    """As many as fit into a sample, with a sample on every tenth of a fs if possible, and else on every kick."""
    for times_fs in ([LONGEST_STEP_FS], [kick.time_fs for kick in drive.kicks]):
        for steps in range(max(1, int(sample_fs / step_fs + 1e-6)), 0, -1):
            positions = np.array(times_fs) / (steps * step_fs)
            if np.allclose(positions, np.rint(positions), rtol=0, atol=1e-6):
                return steps
    raise InvalidInput(f"a kick falls between two steps of {step_fs * 1000:g} as. Give a step_as that divides 100.")
