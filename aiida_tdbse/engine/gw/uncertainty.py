"""An estimate of the numerical error of the quasiparticle gap at the basis limit.

Four parts are taken as independent and as standard deviations. The stated error is `COVERAGE` times their sum in
quadrature:

    cutoff     = EXTRAPOLATION_SHARE |Δ_cutoff|
    high_bands = NOISE_EV / √probes
    mesh       = √((MESH_SHARE Δ_mesh)² + (MESH_EV h² s)²)
    rest       = REST_EV

Δ_cutoff is what the extrapolation to an infinite cut-off added to the gap, and Δ_mesh is what the denser mesh added. h
is the step of that mesh in 1/Å. Without a denser mesh, s = √(1 + (SHARP_GAP_EV/E)²) for the direct Kohn-Sham gap E,
and otherwise s = 1. These are rules of thumb and not bounds: docs/protocols.md compares their sum with the distance
from converged gaps. The constants change the stated error alone, and no energy.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import units

# The share of the extrapolated rest that counts as its error. It is a cautious judgement: a `LOWER_SHARE` of 0.4 or 0.8
# changes that rest by 13 % in Si and by 5 % in LiF.
EXTRAPOLATION_SHARE = 1 / 3
# The standard deviation of a gap over the probes' random phases, for one probe. It gives 9 meV for 32 probes, where
# five seeds scatter by 4 meV in Si and by 9 meV in LiF.
NOISE_EV = 0.05
# What is left of a mesh's error, as a share of the correction that led to it. It is a judgement. In Si, the mesh's part
# is 21 meV on 8×8×8, and going on to 16×16×16 moves the gap by 15 meV.
MESH_SHARE = 1 / 3
# The factor of the squared step, in eV Å². This term remains where the correction happens to vanish, as in LiF. It is a
# judgement.
MESH_EV = 0.1
# A small gap makes a sharp valley, whose one point swells the screening on a coarse mesh. The value is set on ZnO and
# ZnS under `fast`. Smaller gaps than the second figure count as that, or Cu₂O would state six times its error.
SHARP_GAP_EV = 3.0
SMALLEST_GAP_EV = 0.8
# What no run measures: the cut-off of the wavefunctions, the dampings, and the basis of the mesh's correction. It is
# set on the first ten crystals of docs/protocols.md.
REST_EV = 0.025
# Nine in ten values of a normal distribution lie within so many standard deviations.
COVERAGE = 1.65


def stated_gap_error(summary: Mapping[str, Any]) -> float | None:
    """The error in eV from a G0W0 summary's parts. An earlier release's has no `rest`, and plain sums have none."""
    parts = summary.get("gap_error_parts_ev")
    return round(COVERAGE * math.hypot(*({"rest": REST_EV} | parts).values()), 4) if parts else None


def sharpness(direct_gap_ev: float) -> float:
    """The factor s of a mesh that is not corrected."""
    return math.hypot(1, SHARP_GAP_EV / max(direct_gap_ev, SMALLEST_GAP_EV))


def gap_errors(
    qp_kn: np.ndarray, full: int, extrapolated_kn: np.ndarray, refined_kn: np.ndarray, squared_step: float, probes: int
) -> dict[str, Any]:
    """Summary entries with the error of the gap and its parts, in eV.

    The arrays are in Ha, as [irreducible k, band], and their first `full` bands are occupied. The energies `qp_kn`
    include the shifts `extrapolated_kn` in the cut-off and `refined_kn` to the denser mesh, and `squared_step` is h² s.
    Each shift counts with what it does to the direct or to the fundamental gap, whichever is more.
    """
    top_k, bottom_k = qp_kn[:, :full].argmax(axis=1), full + qp_kn[:, full:].argmin(axis=1)
    stars = np.arange(len(qp_kn))
    direct = (qp_kn[stars, bottom_k] - qp_kn[stars, top_k]).argmin()
    edges = [(direct, direct), (qp_kn[stars, top_k].argmax(), qp_kn[stars, bottom_k].argmin())]

    def on_gap_ev(shifts_kn: np.ndarray) -> float:
        changes = [shifts_kn[above, bottom_k[above]] - shifts_kn[below, top_k[below]] for below, above in edges]
        return float(max(map(abs, changes))) * units.HARTREE_EV

    parts = {
        "cutoff": EXTRAPOLATION_SHARE * on_gap_ev(extrapolated_kn),
        "high_bands": NOISE_EV / math.sqrt(probes),
        "mesh": math.hypot(MESH_SHARE * on_gap_ev(refined_kn), MESH_EV * squared_step),
        "rest": REST_EV,
    }
    summary = {"gap_error_parts_ev": {name: round(part, 4) for name, part in parts.items()}}
    return {"errors": {"gap_ev": stated_gap_error(summary)}, **summary}
