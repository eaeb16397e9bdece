"""The screening stage."""

from ..parameters.stages import ScreeningParameters
from ..runtime.results import create_results
from ..runtime.tasks import Job
from ..states.bands import gaps_ev
from ..states.ground_state import GroundState
from ..states.wavefunctions import Wavefunctions
from .file import Screening
from .polarizability import Polarizability
from .slab import check_layer


def run_screening(ground_state: GroundState, parameters: ScreeningParameters, job: Job) -> None:
    """Compute χ⁰ at each irreducible q, and write `screening.h5` and `screening-results.h5`."""
    wavefunctions = Wavefunctions(ground_state)
    if parameters.isolated_axis is not None:
        check_layer(wavefunctions.crystal, wavefunctions.mesh, parameters.isolated_axis)
    # A cut-off in Ry is |q+G|² in atomic units.
    polarizability = Polarizability(wavefunctions, parameters.bands, parameters.cutoff_ry, parameters.terminator)
    parts = list(job.map("q", polarizability, len(polarizability.transfers.stars)))
    if not job.writes:
        return
    screening = Screening(
        wavefunctions.geometry,
        parameters,
        [part["wavevectors"] for part in parts],
        [part["polarizability"] for part in parts],
    )
    screening.save(job.folder / "screening.h5")
    summary = {
        **screening.optical_summary(),
        **gaps_ev(wavefunctions.energies_kn, wavefunctions.valence_bands, "ks"),
        "valence_bands": wavefunctions.valence_bands,
        "functional": ground_state.functional,
        "irreducible_qpoints": len(parts),
        "plane_waves": len(screening.spheres[0]),
    }
    with create_results(job.folder, "screening", summary):
        pass
