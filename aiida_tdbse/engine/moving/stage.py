"""The dispersion stage: the lowest excitons and the poles of the loss function, at each of some momenta."""

from dataclasses import dataclass, replace

import numpy as np

from .. import units
from ..crystal.geometry import Geometry
from ..crystal.mesh import Mesh
from ..crystal.path import BandPath
from ..errors import InvalidInput
from ..kernel.file import Kernel
from ..kernel.stage import window_interpolator
from ..parameters.dispersion import DispersionParameters
from ..parameters.stages import CorrectionTable, Pin, Scissor
from ..runtime import storage
from ..runtime.checkpoints import Arrays
from ..runtime.results import create_results
from ..runtime.tasks import Job
from ..screening.file import Screening
from ..states.ground_state import GroundState
from ..states.wavefunctions import Wavefunctions
from .equation import AtMomentum
from .interactions import Interactions, Pairs
from .sizes import KERNELS_AT_A_TIME, PATH_STEP_PER_A
from .solvers import lowest_excitons, response_poles

# A direction that no symmetry leaves alone. Of the images of a momentum, the one furthest along it is solved.
GENERIC_DIRECTION = np.sqrt([7.0, 2.0, 0.3])
# A momentum that has to move by more than this to reach the mesh, in crystal coordinates, gets a warning.
NOTICEABLE_MOVE = 2e-3


def run_dispersion(
    ground_state: GroundState,
    screening: Screening,
    kernel: Kernel,
    source: Scissor | CorrectionTable,
    parameters: DispersionParameters,
    job: Job,
    pin: Pin | None = None,
) -> None:
    """Write a group for each level to `dispersion-results.h5`."""
    geometry, quasiparticles = kernel.model.geometry, kernel.quasiparticles(source, pin)
    if not geometry.has_crystal(ground_state.crystal):
        raise InvalidInput("the kernel belongs to another crystal than the states. Run both on the same.")
    momenta_qc, path, warnings = _momenta(geometry, parameters)
    steps_qc = np.rint(in_one_wedge(geometry, momenta_qc) * geometry.mesh.size)
    distinct_dc, distinct_q = np.unique(steps_qc, axis=0, return_inverse=True)
    # The states are made again, since a kernel's model holds only what pairs of one k need.
    window = kernel.model.window
    interpolator = window_interpolator(ground_state, window.nominal, screening.parameters.isolated_axis, job)
    states = Wavefunctions(interpolator.on_mesh(geometry.mesh), geometry.group)
    pairs = Pairs(interpolator, states, window, quasiparticles.energies_kn)
    interactions = Interactions.of(pairs, screening, parameters, job, is_attracted="bse" in parameters.levels)
    solved = _Solver(interactions, parameters, job).solve(distinct_dc / geometry.mesh.size)
    found = [solved[index] for index in distinct_q.ravel()]

    exact = interactions.exact.window.mesh
    summary = {"momenta": len(momenta_qc), "solved_momenta": len(solved), "exact_kmesh": exact.size}
    with create_results(job, "dispersion", summary | {"warnings": warnings}) as file:
        for level in parameters.levels:
            group = file.create_group(f"dispersion/{level}")
            arrays = _joined(found, level) | _probes(interactions, momenta_qc)
            for name, values in ({"momenta": momenta_qc} | arrays).items():
                storage.put(group, name, values, "eV" if name.endswith("_ev") else "1")
            lowest = int(arrays["energies_ev"][:, 0].argmin())
            figures = {"lowest_ev": float(arrays["energies_ev"][lowest, 0]), "lowest_at": momenta_qc[lowest].tolist()}
            along = {"distances_per_a": path.distances_per_a.tolist(), "labels": path.marked_labels} if path else {}
            own = {"level": level, "resolution_ev": parameters.resolution_ev, **figures, **along}
            storage.put_summary(group, own | kernel.optics_summary(level))


def in_one_wedge(geometry: Geometry, momenta_qc: np.ndarray) -> np.ndarray:
    """The image of each momentum that is solved. Near ones stay near, and so share an exact kernel."""
    images_gqc = momenta_qc @ geometry.group.matrices.transpose(0, 2, 1)
    chosen_q = (images_gqc @ geometry.crystal.reciprocal @ GENERIC_DIRECTION).argmax(axis=0)
    return images_gqc[chosen_q, np.arange(len(momenta_qc))]


@dataclass(frozen=True)
class _Solver:
    """Solves each level at some distinct momenta."""

    interactions: Interactions
    parameters: DispersionParameters
    job: Job

    def solve(self, momenta_dc: np.ndarray) -> list[Arrays]:
        """The results of each momentum. Those that share an exact kernel are solved together."""
        transfers = Mesh(self.interactions.exact.window.mesh.size)
        nearest_d = transfers.index(np.array([self.interactions.nearest_exact(each) for each in momenta_dc]))
        needed_n, place_d = np.unique(nearest_d, return_inverse=True)
        found: dict[int, Arrays] = {}
        for first in range(0, len(needed_n), KERNELS_AT_A_TIME):
            own_d = np.flatnonzero((place_d >= first) & (place_d < first + KERNELS_AT_A_TIME))
            nearest_nc = transfers.points[needed_n[first : first + KERNELS_AT_A_TIME]]
            heading = f"for momenta {len(found) + 1} to {len(found) + len(own_d)} of {len(momenta_dc)}, "
            job = replace(self.job, checkpoints=self.job.checkpoints.beside(f"from{first}"), heading=heading)
            found |= zip(own_d, self._together(momenta_dc[own_d], nearest_nc, place_d[own_d] - first, job), strict=True)
        return [found[index] for index in range(len(momenta_dc))]

    def _together(self, momenta_dc: np.ndarray, nearest_nc: np.ndarray, place_d: np.ndarray, job: Job) -> list[Arrays]:
        """Each momentum takes the exact kernel of its place among the nearest ones."""
        screened = self.interactions.screened
        kernels = self.interactions.exact.exchange(screened, nearest_nc, job) if screened else None

        def task(index: int) -> Arrays:
            return self._at(momenta_dc[index], None if kernels is None else kernels[place_d[index]])

        return list(job.map("excitons", task, len(momenta_dc), "the excitons"))

    def _at(self, momentum: np.ndarray, exchange_xx: np.ndarray | None) -> Arrays:
        """For each level, the lowest energies and the poles of the density's response χ(Q, Q)."""
        window, parameters = self.interactions.window, self.parameters
        own = AtMomentum(self.interactions, momentum, exchange_xx)
        scale = window.wavefunctions.electrons_per_state / window.wavefunctions.geometry.supercell_volume
        found, resolution = {}, parameters.resolution_ev / units.HARTREE_EV
        for level in parameters.levels:
            equation = own.equation(level)
            energies_p, weights_p = response_poles(equation, own.wave_x, resolution) if parameters.loss else ([], [])
            found[f"{level}-energies"] = lowest_excitons(equation, parameters.excitons)[0]
            found[f"{level}-poles"] = np.array([energies_p, weights_p]) * [[1], [scale]]
        return found


def _momenta(geometry: Geometry, parameters: DispersionParameters) -> tuple[np.ndarray, BandPath | None, list[str]]:
    """The points of the mesh that stand for those that were asked for, any path that they follow, and warnings."""
    mesh, path = Mesh(geometry.mesh.size), None
    if parameters.path:
        path = BandPath.through(parameters.path, geometry.crystal.cell * units.BOHR_ANGSTROM, mesh, PATH_STEP_PER_A)
        momenta_qc, missed = path.kpoints, path.missed
    else:
        asked_qc = np.array(parameters.momenta)
        momenta_qc = mesh.closest(geometry.crystal.reciprocal, asked_qc)
        missed = [
            str(each.round(4).tolist()) for each in asked_qc[abs(momenta_qc - asked_qc).max(axis=1) > NOTICEABLE_MOVE]
        ]
    listed = ", ".join(missed[:4]) + " and others" * (len(missed) > 4)
    warning = (
        f"An exciton's momentum must lie on the mesh {list(mesh.size)}, so the nearest points stand for {listed}. "
        "The tables have the momenta that were used. To get others, give a dft.kmesh that holds them."
    )
    return momenta_qc, path, [warning] * bool(missed)


def _joined(found: list[Arrays], level: str) -> Arrays:
    """One row for each momentum. Shorter lists of poles are filled up with weightless ones."""
    poles = [each[f"{level}-poles"] * units.HARTREE_EV for each in found]
    most = max(each.shape[1] for each in poles)
    poles_q2p = np.array([np.pad(each, ((0, 0), (0, most - each.shape[1]))) for each in poles])
    fewest = min(len(each[f"{level}-energies"]) for each in found)
    return {
        "energies_ev": np.array([each[f"{level}-energies"][:fewest] for each in found]) * units.HARTREE_EV,
        "pole_energies_ev": poles_q2p[:, 0],
        "pole_weights_ev": poles_q2p[:, 1],
    }


def _probes(interactions: Interactions, momenta_qc: np.ndarray) -> Arrays:
    """What turns the poles into a loss function: each Q in 1/bohr, and its v, which is zero for Q = 0."""
    coulomb_q = np.zeros(len(momenta_qc))
    coulomb_q[momenta_qc.any(axis=1)] = interactions.coulomb(momenta_qc[momenta_qc.any(axis=1)])
    return {"wavevectors": momenta_qc @ interactions.window.wavefunctions.crystal.reciprocal, "coulomb": coulomb_q}
