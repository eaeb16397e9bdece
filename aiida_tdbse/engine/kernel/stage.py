"""The kernel stage: dipoles, the Hartree term, the screened exchange, and how symmetry acts on the window."""

from collections import deque
from collections.abc import Iterable
from functools import partial

import numpy as np

from .. import units
from ..crystal.geometry import Geometry
from ..crystal.mesh import sphere
from ..crystal.stencil import Stencil
from ..errors import InvalidInput
from ..parameters.stages import KernelParameters
from ..runtime.checkpoints import Arrays
from ..runtime.results import create_results
from ..runtime.tasks import Job
from ..screening.file import Screening, bare_coulomb
from ..screening.interaction import ScreenedInteraction
from ..screening.refinement import corrected_at_gamma
from ..states.band_table import put_band_table
from ..states.bands import Window, gaps_ev
from ..states.ground_state import GroundState
from ..states.pair_densities import overlaps
from ..states.wavefunctions import Wavefunctions
from .band_model import BandModel, Layout
from .exchange_rows import ExchangeRows
from .file import Kernel
from .forms import exchange_form
from .hartree_factor import irreducible_factor
from .hermitian import to_real

# Overlaps below this are the DFT code's convergence error; dropping them keeps the transformations sparse.
SEWING_NOISE = 2e-3
# The signs that the model's vector operators take under an inversion and under time reversal.
VECTORS = {"dipoles": (-1, 1), "velocities": (-1, -1), "spins": (1, -1)}


def run_kernel(ground_state: GroundState, screening: Screening | None, parameters: KernelParameters, job: Job) -> None:
    """Write `kernel.h5` and the stage's results."""
    wavefunctions = Wavefunctions(ground_state)
    geometry = wavefunctions.geometry
    window = Window.checked(parameters.bands, wavefunctions.valence_bands, wavefunctions.energies_kn)
    layout = Layout(geometry, window)
    interaction = ScreenedInteraction(screening, wavefunctions) if screening and parameters.exchange != "none" else None
    wavefunctions.load(max(bands.stop for bands in layout.bands))

    hartree_Gc = sphere(geometry.crystal.reciprocal, np.zeros(3), parameters.hartree_cutoff_ry)[1:]
    if not len(hartree_Gc):
        raise InvalidInput(f"hartree_cutoff_ry of {parameters.hartree_cutoff_ry} holds no G ≠ 0. Raise it.")
    # A layer's screening brings its cut-off, with which the Hartree term also holds the depolarising field.
    coulomb_G = screening.coulomb(hartree_Gc) if screening else bare_coulomb(geometry, None)(hartree_Gc)
    stencil = Stencil.of(geometry)
    parts = list(
        job.map(
            "star", partial(_local_terms, wavefunctions, layout, hartree_Gc, coulomb_G, stencil), len(geometry.stars)
        )
    )
    order = np.argsort(np.concatenate([part["entries"] for part in parts]))
    vectors = {name: np.concatenate([part[name] for part in parts])[order] for name in VECTORS if name in parts[0]}
    hartree = np.concatenate([part["hartree"] for part in parts])
    model = BandModel(
        geometry,
        window,
        window.energies_kn,
        ground_state.electrons_per_state,
        vectors["dipoles"],
        vectors["velocities"],
        np.stack([part["sewing"] for part in parts], axis=1),
        stencil,
        np.stack([part["overlaps"] for part in parts]),
        screening.layer_height if screening else 0.0,
        vectors.get("spins"),
    )
    form = exchange_form(parameters.exchange, geometry, layout.dimension) if interaction else "none"
    kernel = Kernel(job.folder / "kernel.h5", model, hartree, hartree_Gc, form)
    exchange: Iterable[tuple[int | str, np.ndarray]] = ()
    fit = {}
    if interaction:
        exact = ExchangeRows(wavefunctions, layout, interaction)
        if kernel.exchange == "dense":
            exchange = enumerate(part["rows"] for part in job.map("exchange", exact, len(geometry.stars)))
        else:
            from .compression import Compression

            convolution, error = Compression(exact).fit(parameters.compression_tolerance, job)
            exchange = vars(convolution).items()
            fit = {"compression_points": convolution.values_knm.shape[2], "compression_error": error}
    if not job.writes:
        deque(exchange, maxlen=0)
        return
    kernel.save(exchange)

    optical = interaction.source if interaction else screening and corrected_at_gamma(wavefunctions, screening)
    summary = {
        **(optical.optical_summary() if optical else {}),
        **gaps_ev(window.energies_kn, window.valence_bands, "ks"),
        "valence_bands": window.valence_bands,
        "kpoints": len(geometry.mesh),
        "dimension": layout.dimension,
        "symmetries": len(geometry.group),
        "exchange": kernel.exchange,
        **fit,
        "lowest_omitted_transition_ev": window.lowest_omitted_transition() * units.HARTREE_EV,
        "warnings": window.warnings(),
    }
    with create_results(job.folder, "kernel", summary) as file:
        put_band_table(file, geometry, window)


def _local_terms(
    wavefunctions: Wavefunctions,
    layout: Layout,
    hartree_Gc: np.ndarray,
    coulomb_G: np.ndarray,
    stencil: Stencil,
    star: int,
) -> Arrays:
    """The terms that need one k-point at a time, computed at a star's irreducible point and rotated to the rest."""
    geometry, states = wavefunctions.geometry, wavefunctions.irreducible_states[star].select(layout.bands[star])
    velocities_amn = wavefunctions.velocities(star, layout.bands[star])
    dipoles_amn = wavefunctions.dipoles(star, layout.bands[star], velocities_amn)
    strengths_G = wavefunctions.electrons_per_state * coulomb_G / geometry.supercell_volume
    points = np.flatnonzero(geometry.stars.star_of == star)
    operators = {"dipoles": dipoles_amn, "velocities": velocities_amn}
    if states.spins == 2:
        operators["spins"] = states.spin_matrices()
    operations = geometry.stars.operation_of[points]
    return {
        "entries": layout.entries(points).ravel(),
        **{name: _unfolded(geometry, operations, matrices, *VECTORS[name]) for name, matrices in operators.items()},
        "overlaps": _neighbour_overlaps(wavefunctions, layout, stencil, star),
        "hartree": irreducible_factor(states, hartree_Gc, strengths_G),
        "sewing": _sewing(wavefunctions, layout, star),
    }


def _unfolded(geometry: Geometry, operations: np.ndarray, vector_amn: np.ndarray, parity: int, time: int) -> np.ndarray:
    """A vector operator at the images of its k-point, in real form, as [entry, Cartesian axis]."""
    reversed_k = geometry.group.antiunitary[operations, None, None]
    rotations = np.where(reversed_k, -1, 1) * geometry.rotations[operations]
    rotations *= np.where(reversed_k, time, 1) * np.where(np.linalg.det(rotations) < 0, -parity, 1)[:, None, None]
    vector_kamn = np.where(reversed_k[..., None], vector_amn.conj(), vector_amn)
    return np.einsum("kab,kbmn->kmna", rotations, to_real(vector_kamn)).reshape(-1, 3)


def _neighbour_overlaps(wavefunctions: Wavefunctions, layout: Layout, stencil: Stencil, star: int) -> np.ndarray:
    states = wavefunctions.irreducible_states[star].select(layout.bands[star])
    padded = np.zeros((len(stencil.steps_bc), *[layout.star_counts.max()] * 2), dtype=complex)
    for block, step in zip(padded, stencil.steps_bc, strict=True):
        point = int(wavefunctions.mesh.index(states.k + step))
        found = overlaps(states, wavefunctions.states(point, layout.bands[wavefunctions.stars.star_of[point]]), -step)
        block[: found.shape[0], : found.shape[1]] = found
    return padded


def _sewing(wavefunctions: Wavefunctions, layout: Layout, star: int) -> np.ndarray:
    group, stars = wavefunctions.group, wavefunctions.stars
    point, bands, count = stars.irreducible[star], layout.bands[star], layout.star_counts[star]
    states = wavefunctions.states(point, bands)
    little = np.zeros((len(group), count, count), dtype=complex)
    little_group = stars.little_group(point)
    little[little_group] = [
        overlaps(states, states.transformed(group[index], wavefunctions.crystal), np.zeros(3)) for index in little_group
    ]
    left, singular, right = np.linalg.svd(np.where(abs(little) > SEWING_NOISE, little, 0)[little_group])
    if singular.min() < 0.95:
        raise InvalidInput(
            f"bands {bands.start + 1} to {bands.stop} at k = {wavefunctions.mesh.points[point].round(5).tolist()} do "
            "not have the crystal's symmetry. Compute a few more bands with diago_full_acc, or move the window's edge."
        )
    little[little_group] = left @ right
    # g = u h, where u unfolds the state at g k and h is in the little group. A lattice translation left over
    # is one phase for the whole block, which no density matrix sees.
    unfolding = stars.operation_of[stars.images[:, point]]
    remainder = (group.products[unfolding] == np.arange(len(group))[:, None]).argmax(axis=1)
    sewing = np.where(group.antiunitary[unfolding, None, None], little[remainder].conj(), little[remainder])
    padding = (0, layout.star_counts.max() - count)
    return np.pad(sewing, ((0, 0), padding, padding))
