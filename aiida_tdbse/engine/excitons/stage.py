"""The equilibrium BSE stage, which gives the lowest excitons and the poles of the spectrum.

The solver `full` diagonalises the equation, and gets both from that. `davidson` searches the lowest excitons without
symmetry, since dark ones may have any, and takes the poles from Lanczos recursions that use the symmetry of a field.
`lanczos` runs only those recursions, and so lists only bright excitons.
"""

from functools import partial
from typing import Any

import h5py
import numpy as np
from threadpoolctl import threadpool_limits

from .. import units
from ..crystal.geometry import operations_leaving, spanning_directions
from ..gw.quasiparticles import Quasiparticles
from ..kernel.file import Kernel
from ..model.band_model import BandModel
from ..model.sector import Sector
from ..parameters.base import Level
from ..parameters.stages import BseParameters, CorrectionTable, Scissor
from ..runtime import storage
from ..runtime.checkpoints import Arrays
from ..runtime.results import create_results
from ..runtime.tasks import Job
from ..terms.levels import terms_of
from .character import characters
from .davidson import lowest_excitons
from .hessian import Hessian, require_stable
from .sizes import LARGEST_DIAGONALIZATION, davidson_width
from .solvers import diagonalize, lanczos, strongest_transition

# Excitons that are this near are listed as one level. It is chosen by judgement, and doubling it changes no level of Si
# or the h-BN layer.
SAME_LEVEL = 5e-4 / units.HARTREE_EV
# A level is bright with this share of the largest strength within an eV of the lowest level. It is chosen by judgement,
# and doubling it leaves the first bright exciton of Si and of the h-BN layer.
BRIGHT_SHARE = 0.01
# Excitons that are sought for each level that is to be listed, since many levels are degenerate. It only decides how
# long the list is.
STATES_PER_LEVEL = 1.5
CHARACTERS = ("weights", "singlet_share", "spin_flip_share")


def run_bse(kernel: Kernel, source: Scissor | CorrectionTable, parameters: BseParameters, job: Job) -> None:
    """Solve each level, and write its excitons and the poles of its spectrum."""
    quasiparticles = Quasiparticles(source, kernel.model.geometry, kernel.model.window)
    model = kernel.model.with_energies(quasiparticles.energies_kn)
    full = model.window.valence_bands
    transitions = model.geometry.stars.sizes @ [(full - b.start) * (b.stop - full) for b in model.layout.bands]
    solver = parameters.solver
    if solver == "auto":
        solver = "full" if transitions <= LARGEST_DIAGONALIZATION else "davidson"
    solutions = _Solutions(kernel, model, parameters, solver, job)
    found = {level: solutions.of(level) for level in parameters.levels}

    summary = {**quasiparticles.summary, "solver": solver, "transitions": int(transitions)}
    with create_results(job, "bse", summary) as file:
        quasiparticles.put_table(file)
        model.put_spins(file)
        for level, (poles, states) in found.items():
            group = file.create_group(f"excitons/{level}")
            figures = _put_excitons(group, poles, states, summary["qp_direct_gap_ev"], parameters.excitons, solver)
            own = {"level": level, "solver": solver, "resolution_ev": parameters.resolution_ev * (solver != "full")}
            storage.put_summary(
                group, own | figures | {"cell_volume_a3": summary["cell_volume_a3"], **model.layer_summary}
            )


class _Solutions:
    """Solves the equation at each level of theory, and keeps each solution as a checkpoint."""

    def __init__(self, kernel: Kernel, model: BandModel, parameters: BseParameters, solver: str, job: Job) -> None:
        self.kernel = kernel
        self.model = model
        self.parameters = parameters
        self.solver = solver
        self.job = job
        self.directions = [] if solver == "full" else spanning_directions(model.geometry)

    def of(self, level: Level) -> tuple[Arrays, Arrays]:
        """The poles of the spectrum, and the lowest excitons. Both are in order of energy."""
        kept = self.job.checkpoints.get_or_compute
        if self.solver == "full":
            states = kept(f"{level}-0", partial(self._states, level))
            return states, states
        lowest = kept(f"{level}-lowest", partial(self._states, level)) if self.solver == "davidson" else None
        parts = [kept(f"{level}-{n}", partial(self._poles, level, axis)) for n, axis in enumerate(self.directions)]
        parts = _as_tensors(parts, np.array(self.directions), self.model.geometry.rotations)
        order = np.argsort(np.concatenate([part["energies"] for part in parts]))
        poles = {key: np.concatenate([part[key] for part in parts])[order] for key in parts[0]}
        return poles, lowest or poles

    def _hessian(self, level: Level, operations: tuple[int, ...], width: int) -> Hessian:
        return Hessian(terms_of(level, Sector(self.model, operations), self.kernel, threads=self.job.threads), width)

    def _states(self, level: Level) -> Arrays:
        if self.solver == "full":
            hessian = self._hessian(level, (0,), 64)
            found, vectors_xe = diagonalize(hessian)
            # No level has more members than the largest representation of a pair of spinors.
            return found | characters(hessian, vectors_xe[:, : 16 * self.parameters.excitons])
        hessian = self._hessian(level, (0,), davidson_width(self.kernel.exchange))
        with threadpool_limits(hessian.blas_threads()):
            count = max(12, round(STATES_PER_LEVEL * self.parameters.excitons))
            found, vectors_xe = lowest_excitons(hessian, count, self.job.report)
        return found | characters(hessian, vectors_xe) | {"strongest": np.array(strongest_transition(hessian))}

    def _poles(self, level: Level, direction: np.ndarray) -> Arrays:
        hessian = self._hessian(level, operations_leaving(self.model.geometry, direction[None]), 1)
        if self.solver == "lanczos":
            require_stable(hessian)
        steps = min(int(2 * hessian.gaps_x.max() * units.HARTREE_EV / self.parameters.resolution_ev) + 1, hessian.size)
        with threadpool_limits(hessian.blas_threads()):
            return lanczos(hessian, direction, steps, self.solver == "lanczos", self.job.report)


def _as_tensors(parts: list[Arrays], directions: np.ndarray, rotations: np.ndarray) -> list[Arrays]:
    """The strengths of each direction's poles as tensors, from the vectors that the recursion gives.

    χ (R d) = R (χ d) for each rotation R and direction d. The images R d span space, so that fixes all of χ.
    """
    images_dra = np.einsum("rab,db->dra", rotations, directions)
    duals_dra = images_dra @ np.linalg.inv(np.einsum("dra,drb->ab", images_dra, images_dra))
    return [
        part | {"strengths": np.einsum("xc,rac,rb->xab", part["strengths"], rotations, duals_ra, optimize=True)}
        for part, duals_ra in zip(parts, duals_dra, strict=True)
    ]


def _put_excitons(
    group: h5py.Group, poles: Arrays, states: Arrays, gap_ev: float, most: int, solver: str
) -> dict[str, Any]:
    """Store the poles and the lowest `most` levels, and return the figures of the summary."""
    levels = _distinct_levels(states, whole=solver == "davidson")
    bright_ev = _first_bright_ev(levels, float(states.get("strongest", 0)))
    if bright_ev is None:
        # Every level that was sought is dark, and the poles show where the spectrum starts.
        beyond = _distinct_levels(poles | {"errors": 0 * poles["errors"]})
        bright_ev = _first_bright_ev(beyond, 0) or float(levels["energies_ev"][0])
    storage.put(group, "pole_energies_ev", poles["energies"] * units.HARTREE_EV, "eV")
    storage.put(group, "pole_strengths", poles["strengths"], "1")
    storage.put(group, "binding_energies_ev", gap_ev - levels["energies_ev"][:most], "eV")
    for name, values in levels.items():
        if name != "degeneracies" or solver != "lanczos":
            storage.put(group, name, values[:most], "eV" if name.endswith("_ev") else "1")
    lowest_ev = float(levels["energies_ev"][0])
    return {
        "lowest_ev": lowest_ev,
        "binding_ev": gap_ev - lowest_ev,
        "first_bright_ev": bright_ev,
        "first_bright_binding_ev": gap_ev - bright_ev,
    }


def _first_bright_ev(levels: Arrays, reference_strength: float) -> float | None:
    """The energy of the lowest level that is bright beside its neighbours and the reference, if there is one."""
    energies_ev = levels["energies_ev"]
    totals = levels["oscillator_strengths"].sum(axis=1)
    nearby = max(totals[energies_ev <= energies_ev[0] + 1].max(), reference_strength)
    bright = totals >= max(BRIGHT_SHARE * nearby, 1e-7 * (not reference_strength))
    return float(energies_ev[bright.argmax()]) if bright.any() else None


def _distinct_levels(states: Arrays, whole: bool = False) -> Arrays:
    """The states joined into degenerate levels, as far as they have converged to true excitons.

    With `whole`, the last level is dropped, since it may lack members.
    """
    energies = states["energies"]
    converged = np.cumprod((states["errors"] < SAME_LEVEL) | (energies < energies[0] + SAME_LEVEL)).sum()
    edges = np.r_[np.flatnonzero(np.diff(energies[:converged], prepend=-1) > SAME_LEVEL), converged]
    edges = edges[:-1] if whole and len(edges) > 2 else edges

    def sums(values: np.ndarray) -> np.ndarray:
        inside = edges[edges <= len(values)]
        return np.add.reduceat(values[: inside[-1]], inside[:-1])

    def means(values: np.ndarray) -> np.ndarray:
        return (sums(values).T / sums(np.ones(len(values)))).T

    return {
        "energies_ev": means(energies) * units.HARTREE_EV,
        "oscillator_strengths": sums(np.einsum("xaa->xa", states["strengths"])),
        "degeneracies": np.diff(edges),
        **{name: means(states[name]).astype(np.float32) for name in CHARACTERS if name in states},
    }
