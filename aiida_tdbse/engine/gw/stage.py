"""The G0W0 stage, which corrects the Kohn-Sham energies to those of quasiparticles.

The energy of band n at k solves E = E_KS + Σ(E) − V_xc, where Σ and V_xc are expectation values in the Kohn-Sham state.
The stage takes Σ as linear in the frequency ω around E_KS, which gives

    E = E_KS + Z (Σ_x + Σ_c(E_KS) − V_xc)        Z = 1 / (1 − ∂Σ_c/∂ω)

Σ_x is the bare exchange, Σ_c the correlation, and Z the weight of the quasiparticle. This is the scheme of Hybertsen
and Louie, Phys. Rev. B 34, 5390 (1986). At the basis limit, Σ_c and its slope also get the corrections of `basis_limit`
and `mesh_correction`. Energies are in Ha until they are written.
"""

from typing import Any

import numpy as np

from .. import units
from ..errors import InvalidInput
from ..parameters.stages import G0w0Parameters
from ..runtime import storage
from ..runtime.results import create_results
from ..runtime.tasks import Job
from ..screening.file import Screening
from ..screening.interaction import ScreenedInteraction
from ..states.band_sum import BandSum
from ..states.band_table import put_band_table
from ..states.bands import Window, gaps_ev
from ..states.ground_state import GroundState
from ..states.wavefunctions import Wavefunctions
from ..states.xc import check_supported
from .basis_limit import CutoffCorrection
from .correlation import POLE_DAMPING, Correlation, plasmon_poles
from .exchange import Exchange
from .mesh_correction import MeshCorrection
from .mesh_sizes import denser_mesh, mesh_step
from .noise import gap_noise
from .quasiparticles import fit_scissor
from .selfenergy import SelfEnergy, Term, nearby_bands
from .uncertainty import band_edges, gap_errors, sharpness

# Below this weight a state sits near a pole of Σ, and one linear step from E_KS does not find it. Under a half, the
# quasiparticle is no longer the larger part of the state. The limit changes only the states that the warning counts.
LOWEST_TRUSTED_WEIGHT = 0.5
# At the basis limit the mesh is coarse, so a low pole of one weak element of W would put a spike into a high band. The
# value was set on ZnS, where `POLE_DAMPING` left such a spike. Doubling it raises the gaps of Si, LiF and bulk h-BN by
# 3 meV each, and moves other levels of their windows by up to 18, 6 and 62 meV.
LIMIT_DAMPING = 0.3 / units.HARTREE_EV
# At the basis limit, Σ_x goes to this multiple of the wavefunctions' cut-off. It was set on the semicore shells of ZnS.
# Doubling it takes in the whole pair density, and moves no level of Si or LiF by 0.1 meV.
LIMIT_EXCHANGE_FACTOR = 2


def run_g0w0(ground_state: GroundState, screening: Screening, parameters: G0w0Parameters, job: Job) -> None:
    """Write the quasiparticle energies and their parts, for the window's bands, to `g0w0-results.h5`.

    Each irreducible k is one task. The file's `correlation_ev` includes the corrections for the cut-off and the mesh,
    although the latter also holds a part of the exchange.
    """
    check_supported(ground_state.functional)
    wavefunctions = Wavefunctions(ground_state)
    window = Window.checked(parameters.bands, wavefunctions.valence_bands, wavefunctions.energies_kn)
    bands = screening.parameters.bands
    available = wavefunctions.energies_kn.shape[1]
    if window.stop > bands:
        raise InvalidInput(f"band {window.stop} is beyond the screening's {bands}. Raise screening.bands.")
    if bands > available:
        raise InvalidInput(f"G0W0 sums over the screening's {bands} bands, but pw.x computed {available}.")
    self_energy = SelfEnergy(wavefunctions, window, _terms(wavefunctions, window, screening, parameters, job))
    parts = list(job.map("k", self_energy, len(wavefunctions.stars), "the self-energy"))
    terms = {name: np.stack([part[name] for part in parts], axis=-2) for name in parts[0]}
    beyond = terms.pop("beyond_cutoff", np.zeros((2, 2, 1, 1)))
    finer = terms.pop("beyond_mesh", np.zeros((2, 1, 1)))
    terms["correlation"], slopes = terms.pop("poles")[0] + beyond.sum(axis=0) + finer
    trusted_slopes = np.clip(slopes, 1 - 1 / LOWEST_TRUSTED_WEIGHT, 0)
    renormalization = 1 / (1 - trusted_slopes)
    ks_kn = window.energies_kn[:, window.nominal]
    full = window.valence_bands - window.start
    qp_kn = ks_kn + renormalization * (terms["exchange"] + terms["correlation"] - terms["vxc"])
    summary: dict[str, Any] = {
        **gaps_ev(ks_kn, full, "ks"),
        **gaps_ev(qp_kn, full, "qp"),
        **fit_scissor(ks_kn, qp_kn, full, wavefunctions.stars.sizes),
        "valence_bands": window.valence_bands,
        "warnings": _weight_warnings(slopes != trusted_slopes, window),
    }
    if limit := screening.parameters.basis_limit:
        axis = screening.parameters.isolated_axis
        mesh = denser_mesh(wavefunctions.geometry, axis, limit.mesh_spacing)
        extrapolated_kn = renormalization * beyond[1, 0]
        refined_kn = renormalization * finer[0]
        squared_step = mesh_step(wavefunctions.crystal, mesh, axis) ** 2
        squared_step *= sharpness(summary["ks_direct_gap_ev"]) if mesh == wavefunctions.mesh else 1
        gaps = list(band_edges(qp_kn, full).values())
        correlation = self_energy.terms["poles"]
        assert isinstance(correlation, Correlation)
        noise = gap_noise(self_energy, correlation, gaps, renormalization, job)
        summary |= gap_errors(gaps, extrapolated_kn, refined_kn, squared_step, limit.probes, noise)
        summary["corrected_to_kmesh"] = mesh.size
    if not job.writes:
        return
    with create_results(job, "g0w0", summary) as file:
        put_band_table(file, wavefunctions.geometry, window)
        storage.put(file, "renormalization", renormalization, "1")
        for name, values in {"qp": qp_kn, **terms}.items():
            storage.put(file, f"{name}_ev", values * units.HARTREE_EV, "eV")


def _terms(
    wavefunctions: Wavefunctions, window: Window, screening: Screening, parameters: G0w0Parameters, job: Job
) -> dict[str, Term]:
    """The parts of Σ − V_xc that this screening calls for, each as a function of k and the bands."""
    ground_state = wavefunctions.ground_state
    used = screening.parameters
    window_top = max(nearby_bands(window, star).stop for star in range(len(wavefunctions.stars)))
    with job.working_on("the screened interaction"):
        interaction = ScreenedInteraction(screening, wavefunctions)
    band_sum = BandSum(wavefunctions, used.bands, also_load=window_top)
    if used.basis_limit:
        band_sum.complete(job, used.basis_limit.probes, used.widest_cutoff_ry, for_screening=False)
    default_ry = ground_state.cutoff * units.HARTREE_RY * (LIMIT_EXCHANGE_FACTOR if used.basis_limit else 1)
    exchange_cutoff = parameters.exchange_cutoff_ry or default_ry
    job.announce("the poles of W")
    poles = [plasmon_poles(*pair) for pair in zip(interaction.screened, interaction.bare, strict=True)]
    damping = LIMIT_DAMPING if used.basis_limit else POLE_DAMPING
    terms: dict[str, Term] = {
        "exchange": Exchange(band_sum, interaction, exchange_cutoff),
        "poles": Correlation(band_sum, interaction.transfers, interaction.spheres, [poles], used.terminator, damping),
        "vxc": lambda k, bands: ground_state.xc_expectations(wavefunctions.states(k, bands)),
    }
    if used.basis_limit:
        assert screening.wide
        mesh = denser_mesh(wavefunctions.geometry, used.isolated_axis, used.basis_limit.mesh_spacing)
        if mesh != wavefunctions.mesh:
            terms["beyond_mesh"] = MeshCorrection(wavefunctions, screening, mesh, window_top, job)
        job.announce("the poles of W at the high cut-off")
        terms["beyond_cutoff"] = CutoffCorrection(band_sum, screening.wide, used.cutoff_ry)
    return terms


def _weight_warnings(doubtful: np.ndarray, window: Window) -> list[str]:
    """A warning that names the bands whose Z had to be limited. `doubtful` marks those states as [k, n]."""
    if not doubtful.any():
        return []
    bands = ", ".join(str(window.start + 1 + band) for band in np.flatnonzero(doubtful.any(axis=0)))
    return [
        f"The quasiparticle weight Z was limited to [{LOWEST_TRUSTED_WEIGHT}, 1] for {doubtful.sum()} states of bands "
        f"{bands}: they are near a pole of the plasmon model, and their energies are uncertain."
    ]
