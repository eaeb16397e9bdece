"""What a dielectric matrix without a cut-off would add to the self-energy.

With all bands in the sums, the error of Σ_c falls as one over the number M of plane waves in W, and hardly depends on
q: Klimeš, Kaltak and Kresse, Phys. Rev. B 90, 075125 (2014). So a small mesh of q supplies it. Two cut-offs with M₁ <
M₂ plane waves fix the line Σ_c(M) = Σ_c(∞) + A/M, and with it

    Σ_c(∞) − Σ_c(M₂) = (Σ_c(M₂) − Σ_c(M₁)) M₁ / (M₂ − M₁)
"""

import numpy as np

from .. import units
from ..screening.coulomb import Coulomb
from ..screening.dielectric import OpticalLimit, screened_interaction
from ..screening.file import Screening, bare_coulomb
from ..screening.interaction import bulk_at_gamma
from ..states.band_sum import BandSum
from .correlation import Correlation, plasmon_poles
from .pole_sums import Poles

# The extrapolation goes through the widest cut-off and this share of it. The value is a judgement. With 0.4 or 0.8 in
# its place, the gap moves by ±4 meV in Si and by ±3 meV in LiF.
LOWER_SHARE = 0.6
# The small mesh gives each q a large weight, and with it any low pole that a change of the cut-off moves past a state.
# The value is a judgement. Doubling it moves the gaps of Si and LiF by 0.1 meV and that of bulk h-BN by 2 meV, and no
# level of their windows by more than 4 meV.
WIDE_DAMPING = 2 / units.HARTREE_EV


class CutoffCorrection:
    """What Σ_c and its slope gain from the screening's cut-off to the widest one, and from there to infinity.

    `wide` is the screening on the small mesh, up to the widest cut-off. Σ_c is computed with it three times: cut at the
    main screening's `cutoff_ry`, cut at `LOWER_SHARE` of the widest cut-off, and whole. Only the differences are used,
    in which most of the small mesh's own error cancels.
    """

    def __init__(self, band_sum: BandSum, wide: Screening, cutoff_ry: float) -> None:
        levels = [wide.truncated(cutoff_ry), wide.truncated(LOWER_SHARE * wide.parameters.cutoff_ry), wide]
        poles = [wide_poles(level) for level in levels]
        self._correlation = Correlation(
            band_sum.with_free_waves(), wide.geometry, wide.spheres, poles, damping=WIDE_DAMPING
        )
        # Counting the plane waves, not the cut-off's volume, evens out the steps from shell to shell.
        fewer, more = (wide.geometry.stars.sizes @ list(map(len, level.spheres)) for level in levels[1:])
        self._leverage = fewer / (more - fewer) if more > fewer else 0

    def __call__(self, k: int, bands: slice) -> np.ndarray:
        """The gain as [computed and extrapolated part, value and slope, n], for states at an irreducible k."""
        plain, lower, widest = self._correlation(k, bands)
        return np.array([widest - plain, self._leverage * (widest - lower)])


def wide_poles(screening: Screening) -> list[Poles]:
    """The poles of W at each q. Only differences between cut-offs are used, which need no care near q = 0."""
    coulomb = bare_coulomb(screening.geometry, screening.parameters.isolated_axis)
    at_gamma = screening.polarizabilities[0]
    if isinstance(coulomb, Coulomb):
        bare = coulomb.averaged(screening.spheres[0])
        screened = bulk_at_gamma(coulomb, screening, bare)
    else:
        # A layer does not screen the head.
        bare = np.r_[0, coulomb(screening.spheres[0][1:])]
        body = OpticalLimit(at_gamma, np.sqrt(bare[1:])).averaged_body()
        screened = np.pad(body, ((0, 0), (1, 0), (1, 0))) * np.sqrt(np.outer(bare, bare))
    poles = [plasmon_poles(screened, bare)]
    for sphere_Qc, polarizability in zip(screening.spheres[1:], screening.polarizabilities[1:], strict=True):
        bare = coulomb(sphere_Qc)
        poles.append(plasmon_poles(screened_interaction(polarizability, bare, bare, single_precision=True), bare))
    return poles
