"""The time grid of a run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import units
from ..analysis.fields import Drive
from ..errors import InvalidInput
from ..parameters.stages import PropagationParameters
from ..terms.base import Term, total_exponent

LONGEST_STEP_FS = 0.1
# Radians per step. Free evolution is exact, so the widest transition only has to be resolved in its couplings.
TRANSITION_PHASE = 1.5
CARRIER_PHASE = 0.7
RABI_PHASE = 0.5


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


def time_grid(terms: Sequence[Term], drive: Drive, parameters: PropagationParameters) -> TimeGrid:
    """Samples resolve every transition of the window and the field; steps also resolve the terms' rates."""
    widest = float(total_exponent(terms).imag.max())
    carrier = max((wave.highest_ev / units.HARTREE_EV for wave in drive.waveforms), default=0)
    rabi = sum(term.fastest_rate(drive) for term in terms)
    longest = LONGEST_STEP_FS / units.TIME_FS
    sample_fs = LONGEST_STEP_FS / math.ceil(longest * max(widest / TRANSITION_PHASE, carrier / CARRIER_PHASE))
    if parameters.step_as is None:
        step_fs = min(sample_fs, LONGEST_STEP_FS / max(1, math.ceil(longest * rabi / RABI_PHASE)))
    else:
        step_fs = parameters.step_as / 1000
    steps_per_sample = _steps_per_sample(step_fs, sample_fs, drive)
    samples = math.ceil(parameters.duration_fs / (step_fs * steps_per_sample) - 1e-6) + 1
    return TimeGrid(step_fs, steps_per_sample, max(samples, 2))


def _steps_per_sample(step_fs: float, sample_fs: float, drive: Drive) -> int:
    """As many as fit into a sample, with a sample on every tenth of a fs if possible, and else on every kick."""
    for times_fs in ([LONGEST_STEP_FS], [kick.time_fs for kick in drive.kicks]):
        for steps in range(max(1, int(sample_fs / step_fs + 1e-6)), 0, -1):
            positions = np.array(times_fs) / (steps * step_fs)
            if np.allclose(positions, np.rint(positions), rtol=0, atol=1e-6):
                return steps
    raise InvalidInput(f"a kick falls between two steps of {step_fs * 1000:g} as. Give a step_as that divides 100.")
