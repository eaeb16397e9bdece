"""Phenomenological damping, with the rates Γ_mn of Sec. III B of Phys. Rev. B 84, 245110."""

import numpy as np

from .. import units
from ..errors import InvalidInput
from ..kernel.sector import Sector
from ..parameters.stages import PropagationParameters
from ..states.bands import average_over_sets, distinctness, set_labels
from .base import Term


class Damping(Term):
    """dρ/dt = −Γ ∘ δρ. Levels that coincide, or nearly so, decay as one block, so that their mixing does not matter."""

    def __init__(self, sector: Sector, parameters: PropagationParameters) -> None:
        super().__init__(sector)
        self.exponent_w = -_decay_rates(sector, parameters)


def _decay_rates(sector: Sector, parameters: PropagationParameters) -> np.ndarray:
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
    return population_w + distinct_w * (coherence_w - population_w)


def damping_warnings(parameters: PropagationParameters) -> list[str]:
    """Warnings about decay times that no physical relaxation has."""
    if parameters.lifetime_fs and (parameters.dephasing_fs or np.inf) > 2 * parameters.lifetime_fs:
        return [
            "Coherences outlive the populations that carry them, which no physical relaxation does. "
            "Give a dephasing_fs of at most twice lifetime_fs."
        ]
    return []
