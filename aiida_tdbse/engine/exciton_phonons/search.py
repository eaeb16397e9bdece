"""Finds the lowest excitons at every momentum at which one of them lies below a ceiling.

One momentum of each star is solved. The search starts at rest and in each valley of the free pairs, and spreads to the
neighbours of every momentum that has an exciton below the ceiling.
"""

import numpy as np
import scipy.linalg

from ..crystal.cell_shape import CellShape
from ..crystal.mesh import Mesh, shortest_images
from ..moving.equation import AtMomentum, Equation
from ..moving.interactions import Interactions
from ..moving.pairs import WindowOnMesh
from ..moving.solvers import lowest_excitons
from ..moving.stage import in_one_wedge
from ..runtime.checkpoints import Arrays
from ..runtime.tasks import Job
from .bath import Bath
from .turning import Turning

# A valley of the free pairs is searched if this many times the binding at rest would bring it below the ceiling.
LARGEST_BINDING = 1.3


def resonant(window: WindowOnMesh, vectors: np.ndarray) -> np.ndarray:
    """The elements with an empty band n of some columns, as [e, k, c, v]."""
    full = int(window.is_full_n.sum())
    vectors_ekx = vectors.T.reshape(vectors.shape[1], len(window.mesh), -1)
    return vectors_ekx[..., ~window.is_full_n[window.crossing[0]]].reshape(*vectors_ekx.shape[:2], -1, full)


class Search:
    """Solves the BSE at each momentum. All energies move so that the lowest at rest is `lowest`.

    That shift stands for the bands that this window lacks.
    """

    def __init__(self, interactions: Interactions, lowest: float, turning: Turning, job: Job) -> None:
        self._interactions, self._lowest, self._turning, self._job = interactions, lowest, turning, job
        self._geometry = geometry = interactions.window.wavefunctions.geometry
        irreducible_sc = shortest_images(geometry.crystal.reciprocal, geometry.mesh.points[geometry.stars.irreducible])
        self._momenta_sc = in_one_wedge(geometry, irreducible_sc)
        transfers = Mesh(interactions.exact.window.mesh.size)
        nearest_s = transfers.index(np.array([interactions.nearest_exact(each) for each in self._momenta_sc]))
        needed_n, self._kernel_s = np.unique(nearest_s, return_inverse=True)
        assert interactions.screened
        self._kernels = interactions.exact.exchange(interactions.screened, transfers.points[needed_n], job)

    def at_rest(self, count: int) -> Arrays:
        """The `energies` and `amplitudes` of so many excitons, and the `shift` that those energies hold."""
        (found,) = self._solved("at-rest", count, np.zeros(1, int), "the excitons at rest")
        found = _symmetrised(found, self._turning, len(self._geometry.group))
        shift = self._lowest - found["energies"][0]
        return found | {"energies": found["energies"] + shift, "shift": shift}

    def equation(self, star: int) -> Equation:
        """That at the solved momentum of a star."""
        kernel_xx = self._kernels[self._kernel_s[star]]
        return AtMomentum(self._interactions, self._momenta_sc[star], kernel_xx).equation("bse")

    def bath(self, at_rest: Arrays, ceiling: float, shape: CellShape) -> Bath:
        """As many excitons as there are at rest, at each momentum with one below the ceiling and at those around it."""
        geometry, window, count = self._geometry, self._interactions.window, len(at_rest["energies"])
        neighbours_sb = geometry.stars.star_of[geometry.mesh.index(self._momenta_sc[:, None] + shape.steps_bc)]
        frequencies = (window.frequencies(each, self._interactions.energies_kn) for each in self._momenta_sc)
        free_s = np.array([each[each > 0].min() for each in frequencies])
        reach = ceiling + LARGEST_BINDING * (free_s[0] - self._lowest)
        wanted = np.flatnonzero((free_s <= free_s[neighbours_sb].min(axis=1)) & (free_s < reach))
        found, wanted = {0: at_rest}, np.r_[wanted, neighbours_sb[0]]
        while len(new := np.setdiff1d(wanted, list(found))):
            subject = f"the excitons at momenta {len(found) + 1} to {len(found) + len(new)}"
            for star, each in zip(new.tolist(), self._solved(f"from{len(found)}", count, new, subject), strict=True):
                found[star] = each | {"energies": each["energies"] + at_rest["shift"]}
            wanted = neighbours_sb[[star for star, each in found.items() if each["energies"][0] < ceiling]]
        stars_r = np.array(list(found))
        energies_re, amplitudes = (
            np.array([each[key] for each in found.values()]) for key in ("energies", "amplitudes")
        )
        return Bath(
            geometry, shape, stars_r, self._momenta_sc[stars_r], energies_re, amplitudes, free_s[stars_r], ceiling
        )

    def _solved(self, name: str, count: int, stars: np.ndarray, subject: str) -> list[Arrays]:
        def task(index: int) -> Arrays:
            energies_e, vectors = lowest_excitons(self.equation(stars[index]), count)
            amplitudes_ekcv = resonant(self._interactions.window, vectors)
            norms_e = np.linalg.norm(amplitudes_ekcv.reshape(len(energies_e), -1), axis=1)
            return {"energies": energies_e, "amplitudes": amplitudes_ekcv / norms_e[:, None, None, None]}

        return list(self._job.map(f"{name}-{count}", task, len(stars), subject))


def _symmetrised(found: Arrays, turning: Turning, operations: int) -> Arrays:
    """The excitons at rest, with H averaged over the group, since the two-mesh kernel splits equal levels a little."""
    amplitudes_ekcv, energies_e = found["amplitudes"], found["energies"]
    rows_ex = amplitudes_ekcv.reshape(len(energies_e), -1)
    images = (turning(amplitudes_ekcv, np.zeros(3), index).reshape(rows_ex.shape) for index in range(operations))
    turns_gee = np.array([rows_ex.conj() @ each.T for each in images], dtype=complex)
    adjoints_gee = turns_gee.conj().swapaxes(1, 2)
    energies_e, mixtures_ee = scipy.linalg.eigh(
        (turns_gee * energies_e @ adjoints_gee).mean(axis=0), (turns_gee @ adjoints_gee).mean(axis=0)
    )
    mixtures_ee /= np.linalg.norm(mixtures_ee, axis=0)
    return {"energies": energies_e, "amplitudes": np.tensordot(mixtures_ee.T.astype(np.complex64), amplitudes_ekcv, 1)}
