"""The screening stage, which computes the polarizability χ⁰ and stores it.

At the basis limit it sums over all bands, and does so twice: on the mesh of pw.x up to `cutoff_ry`, and on the small
mesh of `wide_mesh` up to the much higher cut-off from which G0W0 is extrapolated.
"""

from dataclasses import replace

import numpy as np

from ..crystal.geometry import Geometry
from ..crystal.mesh import sphere
from ..errors import UnsupportedSystem
from ..parameters.screening import ScreeningParameters
from ..runtime.results import create_results
from ..runtime.tasks import Job
from ..states.band_sum import BandSum
from ..states.bands import gaps_ev
from ..states.gap_search import require_gap_between_points
from ..states.ground_state import GroundState
from ..states.wavefunctions import Wavefunctions
from ..states.xc import check_supported
from .file import Screening
from .polarizability import Polarizability
from .slab import check_layer
from .wide_mesh import wide_geometry


def run_screening(ground_state: GroundState, parameters: ScreeningParameters, job: Job) -> None:
    """Compute χ⁰ at each irreducible q, and write `screening.h5` and `screening-results.h5`."""
    wavefunctions = Wavefunctions(ground_state)
    if parameters.isolated_axis is not None:
        check_layer(wavefunctions.crystal, wavefunctions.mesh, parameters.isolated_axis)
    parameters, warnings = _possible(parameters, ground_state.functional)
    warnings += require_gap_between_points(ground_state, parameters.isolated_axis)
    if parameters.whole_shell:
        cutoff_ry = _next_shell_ry(wavefunctions.crystal.reciprocal, parameters.cutoff_ry)
        parameters = parameters.model_copy(update={"cutoff_ry": cutoff_ry})
    band_sum = BandSum(wavefunctions, parameters.bands)
    if parameters.basis_limit:
        band_sum.complete(job, parameters.basis_limit.probes, parameters.widest_cutoff_ry, for_screening=True)
    screening = _screening("q", band_sum, wavefunctions.geometry, parameters, job)
    if parameters.basis_limit:
        wider = parameters.model_copy(update={"cutoff_ry": parameters.widest_cutoff_ry, "basis_limit": None})
        small = wide_geometry(wavefunctions.geometry, parameters.isolated_axis)
        wide = _screening("wide", band_sum.with_free_waves(), small, wider, job)
        screening = replace(screening, wide=wide)
    if not job.writes:
        return
    screening.save(job.folder / "screening.h5")
    summary = {
        **screening.optical_summary(),
        **gaps_ev(wavefunctions.energies_kn, wavefunctions.valence_bands, "ks"),
        "valence_bands": wavefunctions.valence_bands,
        "functional": ground_state.functional,
        "irreducible_qpoints": len(screening.spheres),
        **({"raised_cutoff_ry": parameters.cutoff_ry} if parameters.whole_shell else {}),
        "plane_waves": len(screening.spheres[0]),
        "warnings": warnings,
    }
    with create_results(job, "screening", summary):
        pass


def _screening(
    name: str, band_sum: BandSum, geometry: Geometry, parameters: ScreeningParameters, job: Job
) -> Screening:
    """χ⁰ at each irreducible q of `geometry`, each as a task with a checkpoint under `name`."""
    # A cut-off in Ry is |q+G|² in atomic units.
    polarizability = Polarizability(band_sum.wavefunctions, band_sum, parameters.cutoff_ry, parameters.terminator)
    points = geometry.transfers.mesh.points[geometry.transfers.stars.irreducible]
    subject = f"the screening up to {parameters.cutoff_ry:.3g} Ry"
    computed = job.map(name, lambda star: polarizability.at(points[star]), len(points), subject)
    parts = [part for part in computed if job.writes]
    spheres, polarizabilities = ([part[key] for part in parts] for key in ("wavevectors", "polarizability"))
    return Screening(geometry, parameters, spheres, polarizabilities)


def _next_shell_ry(reciprocal: np.ndarray, cutoff_ry: float) -> float:
    """Just above the smallest |G|² that is not below the cut-off."""
    reach = np.sqrt(cutoff_ry) + np.linalg.norm(reciprocal, axis=1).min()
    squares = ((sphere(reciprocal, np.zeros(3), reach**2) @ reciprocal) ** 2).sum(axis=1)
    return float(squares[squares >= cutoff_ry * (1 - 1e-9)].min() * (1 + 1e-4))


def _possible(parameters: ScreeningParameters, functional: str) -> tuple[ScreeningParameters, list[str]]:
    """The high bands need the functional's potential. Without it there is no G0W0, but a scissor still serves."""
    try:
        if parameters.basis_limit:
            check_supported(functional)
    except UnsupportedSystem:
        return parameters.model_copy(update={"basis_limit": None, "terminator": True}), [
            f"The engine lacks the potential of the functional '{functional.strip()}', so the screening has only "
            f"{parameters.bands} bands and the terminator. Give a larger screening.bands to converge it."
        ]
    return parameters, []
