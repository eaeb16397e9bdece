"""The equilibrium BSE stage."""

from functools import partial
from typing import Any

import numpy as np

from .. import units
from ..crystal.geometry import operations_leaving, spanning_directions
from ..gw.quasiparticles import Quasiparticles
from ..kernel.band_model import BandModel
from ..kernel.file import Kernel
from ..kernel.sector import Sector
from ..parameters.base import Level
from ..parameters.stages import BseParameters, CorrectionTable, Scissor
from ..runtime import storage
from ..runtime.checkpoints import Arrays
from ..runtime.results import create_results
from ..runtime.tasks import Job
from ..terms.levels import terms_of
from .hessian import Hessian, require_stable
from .solvers import diagonalize, lanczos

LARGEST_DIAGONALIZATION = 1500  # transitions
SAME_LEVEL = 5e-4 / units.HARTREE_EV
# A level is bright with this share of the largest strength within an eV of the lowest level.
BRIGHT_SHARE = 0.01


def run_bse(kernel: Kernel, source: Scissor | CorrectionTable, parameters: BseParameters, job: Job) -> None:
    """Solve each level, and write its excitons and the poles of its spectrum."""
    quasiparticles = Quasiparticles(source, kernel.model.geometry, kernel.model.window)
    model = kernel.model.with_energies(quasiparticles.energies_kn)
    full = model.window.valence_bands
    transitions = model.geometry.stars.sizes @ [(full - b.start) * (b.stop - full) for b in model.layout.bands]
    solver = parameters.solver
    if solver == "auto":
        solver = "full" if transitions <= LARGEST_DIAGONALIZATION else "lanczos"

    directions: list[Any] = [None] if solver == "full" else spanning_directions(model.geometry)
    poles: dict[Level, Arrays] = {}
    for level in parameters.levels:
        parts = []
        for index, direction in enumerate(directions):
            solve = partial(_solve, kernel, model, level, direction, parameters.resolution_ev, job.threads)
            parts.append(job.checkpoints.get_or_compute(f"{level}-{index}", solve))
            job.report(len(poles) * len(directions) + len(parts), len(parameters.levels) * len(directions))
        if solver == "lanczos":
            parts = _as_tensors(parts, np.array(directions), model.geometry.rotations)
        order = np.argsort(np.concatenate([part["energies"] for part in parts]))
        poles[level] = {key: np.concatenate([part[key] for part in parts])[order] for key in parts[0]}

    summary = {**quasiparticles.summary, "solver": solver, "transitions": int(transitions)}
    with create_results(job.folder, "bse", summary) as file:
        quasiparticles.put_table(file)
        for level, found in poles.items():
            energies_ev, strengths, degeneracies = _distinct_levels(found)
            totals = strengths.sum(axis=1)
            nearby = totals[energies_ev <= energies_ev[0] + 1].max()
            bright_ev = float(energies_ev[np.argmax(totals >= max(BRIGHT_SHARE * nearby, 1e-7))])
            gap_ev, listed = quasiparticles.summary["qp_direct_gap_ev"], slice(parameters.excitons)
            excitons = file.create_group(f"excitons/{level}")
            storage.put(excitons, "pole_energies_ev", found["energies"] * units.HARTREE_EV, "eV")
            storage.put(excitons, "pole_strengths", found["strengths"], "1")
            storage.put(excitons, "energies_ev", energies_ev[listed], "eV")
            storage.put(excitons, "binding_energies_ev", gap_ev - energies_ev[listed], "eV")
            storage.put(excitons, "oscillator_strengths", strengths[listed], "1")
            if solver == "full":
                storage.put(excitons, "degeneracies", degeneracies[listed], "1")
            storage.put_summary(
                excitons,
                {
                    "level": level,
                    "solver": solver,
                    "lowest_ev": float(energies_ev[0]),
                    "binding_ev": gap_ev - float(energies_ev[0]),
                    "first_bright_ev": bright_ev,
                    "first_bright_binding_ev": gap_ev - bright_ev,
                    "resolution_ev": parameters.resolution_ev if solver == "lanczos" else 0.0,
                    "cell_volume_a3": quasiparticles.summary["cell_volume_a3"],
                    **model.layer_summary,
                },
            )


def _as_tensors(parts: list[Arrays], directions: np.ndarray, rotations: np.ndarray) -> list[Arrays]:
    """χ takes each image of a direction to the image of its response, which fixes all of χ."""
    images_dra = np.einsum("rab,db->dra", rotations, directions)
    duals_dra = images_dra @ np.linalg.inv(np.einsum("dra,drb->ab", images_dra, images_dra))
    return [
        part | {"strengths": np.einsum("xc,rac,rb->xab", part["strengths"], rotations, duals_ra, optimize=True)}
        for part, duals_ra in zip(parts, duals_dra, strict=True)
    ]


def _solve(
    kernel: Kernel,
    model: BandModel,
    level: Level,
    direction: np.ndarray | None,
    resolution_ev: float,
    threads: int,
) -> Arrays:
    sector = Sector(model, (0,) if direction is None else operations_leaving(model.geometry, direction[None]))
    terms = terms_of(level, sector, kernel, threads=threads)
    if direction is None:
        return diagonalize(Hessian(terms, width=64))
    hessian = Hessian(terms)
    require_stable(hessian)
    widest_ev = hessian.gaps_x.max() * units.HARTREE_EV
    return lanczos(hessian, direction, min(int(2 * widest_ev / resolution_ev) + 1, hessian.size))


def _distinct_levels(poles: Arrays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Energies in eV, summed strengths along x, y and z, and degeneracies, as far as the poles are true excitons."""
    energies, strengths = poles["energies"], np.einsum("xaa->xa", poles["strengths"])
    converged = np.cumprod((poles["errors"] < SAME_LEVEL) | (energies < energies[0] + SAME_LEVEL)).sum()
    starts = np.flatnonzero(np.diff(energies[:converged], prepend=-1) > SAME_LEVEL)
    counts = np.diff(starts, append=converged)
    means = np.add.reduceat(energies[:converged], starts) / counts
    return means * units.HARTREE_EV, np.add.reduceat(strengths[:converged], starts), counts
