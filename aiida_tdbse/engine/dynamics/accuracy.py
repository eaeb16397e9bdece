"""The error that the time step leaves in a run, found without a second run.

At each k the equation of motion says exactly how the purity Tr ρ² changes: not at all under a Hamiltonian, and by a
known rate under anything else. Runge-Kutta steps do not keep that balance. Take two bands, with a small population n
in the upper one: Tr ρ² = 1 − 2n + 2|ρ_cv|². So what the steps miss, m_k, is twice the population that does not match
its coherence, and

    step error = Σ_k |m_k| / Σ_k (electrons + holes)

is about the relative error of the number of carriers N_c. See "Time step" in docs/conventions.md.
"""

import numpy as np

from ..analysis.fields import Drive
from ..parameters.propagation import PropagationParameters
from ..runtime.checkpoints import Arrays
from ..terms.base import total_exponent
from .integrator import Integrator

# The step error above which a run is repeated. All limits here are chosen by judgement. Of pulses from 1e9 to 2e10 V/m
# on the h-BN layer, doubling it changes only the strongest, whose N_c moves by 0.8 %.
TOLERANCE = 0.003
# A weak kick is read for its spectrum, whose error is a tenth to a half of that of its few carriers. Kicks on Si and
# the h-BN layer meet it at the first try, so doubling it changes nothing there.
KICK_TOLERANCE = 0.025
# Dephasing that makes no carriers promises a flat N_c, so a run that goes on this long after its pulses may drift less.
# In 250 fs of Si and the h-BN layer, doubling the first changes nothing, and the second moves N_c by at most 0.09 %.
FLAT_TOLERANCE = 0.001
LONG_WAIT_FS = 200
# A step that the user chose may leave this much before it is warned of.
WARNING_TOLERANCE = 0.01
# A pulse that fills over this share of the window's states may take many carriers back, but not their error. It is then
# held against those that are left, but at least the second share of their peak. On Si and the h-BN layer, doubling both
# lowers a stated step error by up to a half, and changes no trace.
STRONG_EXCITATION = 0.01
LEAST_SHARE_LEFT = 0.2


def tolerance_of(drive: Drive, parameters: PropagationParameters) -> float:
    """The error that the engine's own step may leave in a run that is more than a weak kick."""
    has_waited = not drive.acts_between(parameters.duration_fs - LONG_WAIT_FS, parameters.duration_fs)
    return FLAT_TOLERANCE if has_waited and parameters.dephasing_form == "oscillating" else TOLERANCE


class StepError:
    """Follows the balance of Tr ρ² through a batch of runs.

    Its *excitation* is the mean over k of the electrons and holes, or of Tr δρ² if that is larger. What was missed at
    one time fades with the damping, as the carriers do.
    """

    def __init__(self, integrator: Integrator) -> None:
        self.integrator = integrator
        sector, runs = integrator.sector, integrator.work.runs
        self._weight_k = np.concatenate([sector.weight_w[block.rows_ka[:, 0]] for block in sector.blocks])
        self._carriers_w = sector.weight_w * (sector.diagonal_w - 2 * sector.ground_w)
        self._strong = 2 * STRONG_EXCITATION * (sector.weight_w @ sector.ground_w)
        # An error fades no slower than the slowest element of δρ.
        self._fading = float(-total_exponent(integrator.terms).real.max())
        self._missed_kr = np.zeros((len(self._weight_k), runs))
        # What is missed and what is excited, both now and at their largest.
        self._now, self._largest = np.zeros((2, 2, runs))

    def inspect(self, elapsed: float) -> None:
        """Take in the steps since the last call, which took this time."""
        state, weight_w = self.integrator.state, self.integrator.sector.weight_w
        self._missed_kr *= np.exp(-self._fading * elapsed)
        self._missed_kr += self.integrator.take_purity_error()
        self._now[0] = self._weight_k @ abs(self._missed_kr)
        self._now[1] = np.maximum(self._carriers_w @ state, weight_w @ state**2)
        np.maximum(self._largest, self._now, out=self._largest)

    @property
    def so_far(self) -> np.ndarray:
        """The largest error of each run over its largest excitation; infinite for a run that has overflowed."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(self._largest[0] / (self._largest[1] + 1e-300), nan=np.inf, posinf=np.inf)

    @property
    def final(self) -> np.ndarray:
        """As `so_far`, or the error of the carriers that are left, if that is larger."""
        peak = self._largest[1]
        left = np.max([self._now[1], LEAST_SHARE_LEFT * peak, np.minimum(peak, self._strong)], axis=0)
        with np.errstate(all="ignore"):
            return np.fmax(self.so_far, self._now[0] / (left + 1e-300))

    @property
    def memory(self) -> Arrays:
        """The arrays that a checkpoint must keep."""
        return {"purity_missed": self._missed_kr, "step_error_now": self._now, "step_error_largest": self._largest}
