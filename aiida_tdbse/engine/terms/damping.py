"""Phenomenological damping, which stands for the scattering that the mean field leaves out.

    dρ_mn/dt = −Γ_mn δρ_mn        Γ_mn = d_mn (1/T₂,m + 1/T₂,n)/2 + (1 − d_mn) (1/T₁,m + 1/T₁,n)/2

T₂ is the dephasing time of a band and T₁ its lifetime. d_mn is 1 across the gap. On one side of the gap it rises
smoothly from 0, for levels that coincide, to 1 for levels well over `NEARLY_DEGENERATE` apart. The rates are those of
Sec. III B of Phys. Rev. B 84, 245110, as "Damping" in docs/conventions.md adapts them to degenerate levels.
"""

import numpy as np

from .. import units
from ..errors import InvalidInput
from ..model.sector import Sector
from ..parameters.stages import PropagationParameters
from ..runtime.checkpoints import Arrays
from ..states.bands import NEARLY_DEGENERATE, average_over_sets, distinctness, set_labels
from .base import Term, Workspace

# The mean of a coherence is taken over this many radians of its oscillation, of which 1/25² then stays in it. It is
# chosen by judgement. With T₂ = 10 fs, doubling it moves N_c at 250 fs by 0.007 % in Si and 0.14 % in the h-BN layer.
MEMORY_PHASE = 25


class Damping(Term):
    """The term dρ/dt = −Γ ∘ δρ.

    Levels that coincide, or nearly so, decay as one block at the rate of populations. A change of basis turns their
    coherences into populations, so any other choice would make results depend on how pw.x happened to mix them.
    """

    def __init__(self, sector: Sector, parameters: PropagationParameters) -> None:
        super().__init__(sector)
        population_w, self._coherence_w = _decay_rates(sector, parameters)
        self.exponent_w = -(population_w + self._coherence_w)


class OscillationDamping(Damping):
    """Damps a coherence towards its running mean m instead of towards zero, and a population as `Damping` does.

        dρ/dt = −Γ ∘ (δρ − m)        τ dm₁/dt = δρ − m₁        τ dm/dt = m₁ − m

    The carriers' mean field mixes the bands, which gives each coherence a part that stands still. Damping that part
    would make carriers. Two low-pass filters in a row find it, and unlike one they do not shift the lines. Their time
    τ is `MEMORY_PHASE` over the element's frequency, which across the gap counts as the smallest direct gap.
    """

    def __init__(self, sector: Sector, parameters: PropagationParameters) -> None:
        super().__init__(sector, parameters)
        frequencies_w = abs(sector.differences(sector.model.energies_kn))
        # A transition of any energy takes part in the lowest excitons.
        frequencies_w[sector.across_gap_w] = frequencies_w[sector.across_gap_w].min()
        self._forgetting_w = np.maximum(frequencies_w, NEARLY_DEGENERATE)[:, None] / MEMORY_PHASE

    def bind(self, work: Workspace) -> None:
        """Start from the ground state, in which no coherence has a mean."""
        super().bind(work)
        # The outputs of the two filters, and Γ times the second.
        self._means = np.zeros((3, *work.state.shape))
        self._shares: dict[float, np.ndarray] = {}

    def add_rate(self) -> None:
        """Give back what the exponent takes from the mean."""
        self.work.rate += self._means[2]

    def follow_step(self, step: float) -> None:
        """Take the new δρ into the mean."""
        if step not in self._shares:
            self._shares[step] = -np.expm1(-step * self._forgetting_w)
        first, second, returned = self._means
        first += self._shares[step] * (self.work.state - first)
        second += self._shares[step] * (first - second)
        np.multiply(second, self._coherence_w[:, None], out=returned)

    @property
    def memory(self) -> Arrays:
        """The running means."""
        return {"coherence_means": self._means}


def _decay_rates(sector: Sector, parameters: PropagationParameters) -> tuple[np.ndarray, np.ndarray]:
    """The rates with which each element decays as a population and as a coherence. They add up."""
    window = sector.model.window
    labels_kn = set_labels(window.energies_kn)

    def pair_rates(common_fs: float | None, by_band_fs: dict[int, float]) -> np.ndarray:
        rates_n = np.full(labels_kn.shape[1], units.TIME_FS / (common_fs or np.inf))
        for band, time_fs in by_band_fs.items():
            if not window.start < band <= window.stop:
                raise InvalidInput(
                    f"a decay time names band {band}, outside the kernel's bands {window.start + 1} to {window.stop}."
                )
            rates_n[band - 1] = units.TIME_FS / time_fs
        # Bands that only complete a degenerate set follow the window's edge.
        rates_n = rates_n[np.clip(np.arange(len(rates_n)), window.start, window.stop - 1)]
        rates_kn = np.array([average_over_sets(rates_n, labels) for labels in labels_kn])
        return (rates_kn[sector.star_w, sector.row_band_w] + rates_kn[sector.star_w, sector.column_band_w]) / 2

    coherence_w = pair_rates(parameters.dephasing_fs, parameters.band_dephasing_fs)
    if parameters.same_side_dephasing_fs:
        coherence_w[~sector.across_gap_w] = units.TIME_FS / parameters.same_side_dephasing_fs
    population_w = pair_rates(parameters.lifetime_fs, parameters.band_lifetime_fs)
    distinct_w = np.where(sector.across_gap_w, 1, distinctness(sector.differences(window.energies_kn)))
    return (1 - distinct_w) * population_w, distinct_w * coherence_w


def damping_warnings(parameters: PropagationParameters) -> list[str]:
    """Warnings about decay times that no physical relaxation has."""
    if parameters.lifetime_fs and (parameters.dephasing_fs or np.inf) > 2 * parameters.lifetime_fs:
        return [
            "Coherences outlive the populations that carry them, which no physical relaxation does. "
            "Give a dephasing_fs of at most twice lifetime_fs."
        ]
    return []
