"""The lattice stage, which joins the runs of ph.x into `lattice.h5`: the phonons and their potential at any q."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .. import units
from ..crystal.geometry import Geometry
from ..crystal.mesh import OFF_MESH, Mesh
from ..errors import InvalidInput, UnsupportedSystem
from ..espresso.ph_folder import Response, read_response
from ..parameters.phonons import IMAGINARY_MEV, UNSTABLE_ADVICE, LatticeParameters
from ..runtime import storage
from ..runtime.results import create_results
from ..runtime.tasks import Job
from ..states.ground_state import GroundState
from .force_constants import ForceConstants
from .long_range import LongRange
from .potential import Potential, Waves, total_waves
from .quadrupoles import fitted_quadrupoles
from .sheet import SheetField
from .sizes import multiple

# Imaginary frequencies between the points of the mesh are looked for on a mesh that is this many times finer.
SEARCH_FACTOR = 3
# A larger sum of the Born charges, per atom, gets a warning. It is a judgement: 4 % of the charge in GaAs.
LARGEST_NET_CHARGE = 0.08


@dataclass(frozen=True)
class Lattice:
    """The phonons, and the `short` part of their potential, to which `force_constants.long_range` adds the rest."""

    force_constants: ForceConstants
    short: Potential

    @classmethod
    def of(
        cls, ground_state: GroundState, mesh: Mesh, responses: Sequence[Response], measured_aa: np.ndarray | None = None
    ) -> "Lattice":
        """From the runs of ph.x on this ground state, one in each star of the mesh, and any measured ε∞."""
        crystal = ground_state.crystal
        geometry = Geometry.of(crystal, mesh)
        responses = _by_star(geometry, responses)
        epsilon_aa, charges_saa = responses[0].epsilon_aa, responses[0].charges_saa
        if epsilon_aa is None or charges_saa is None:
            raise InvalidInput("the run of ph.x at Γ has no Born charges. Run it again with `epsil`.")
        charges_xa = charges_saa.transpose(0, 2, 1).reshape(-1, 3)
        kind = SheetField if ground_state.folder.data.has_cutoff else LongRange
        # ph.x's net charge is an error of its k-points that dies away before the first q of the mesh, so none goes out.
        found = kind(crystal, epsilon_aa, charges_xa, np.zeros((len(charges_xa), 3, 3))).neutral()
        total = Potential(geometry, 8 * ground_state.cutoff, [total_waves(ground_state, each) for each in responses])
        found = replace(found, quadrupoles_xaa=fitted_quadrupoles(total, found))
        short = replace(total, by_star=[waves.plus(found, -1) for waves in total.by_star])
        restored = replace(found, epsilon_aa=epsilon_aa if measured_aa is None else measured_aa)
        return cls(ForceConstants.of(geometry, responses, restored), short)

    def waves(self, q_pc: np.ndarray) -> list[Waves]:
        """The whole potential at a few q."""
        return [waves.plus(self.force_constants.long_range) for waves in self.short.interpolated(q_pc)]

    def save(self, path: Path) -> None:
        """Write the file."""
        with storage.create(path, "lattice") as file:
            self.short.geometry.save(file)
            file.attrs["squared_reach"] = self.short.squared_reach
            for name, values in self.force_constants.arrays().items():
                storage.put(file, f"phonons/{name}", values)
            for star, waves in enumerate(self.short.by_star):
                storage.put(file, f"potential/{star}/wavevectors", waves.wavevectors_Kc, "crystal")
                storage.put(file, f"potential/{star}/values", waves.values_xK)

    @classmethod
    def load(cls, path: Path) -> "Lattice":
        """Read what `save` wrote."""
        with storage.read(path, "lattice") as file:
            groups = [file[f"potential/{star}"] for star in range(len(file["potential"]))]
            by_star = [Waves(group["wavevectors"][()], group["values"][()]) for group in groups]
            short = Potential(Geometry.load(file), float(file.attrs["squared_reach"]), by_star)
            return cls(ForceConstants.from_arrays({name: each[()] for name, each in file["phonons"].items()}), short)


def run_lattice(ground_state: GroundState, folders: Sequence[Path], parameters: LatticeParameters, job: Job) -> None:
    """Write `lattice.h5`, and the force constants as results. Refuses a crystal that is unstable on the mesh."""
    if ground_state.folder.data.sawtooth:
        raise UnsupportedSystem("the phonons of a layer need pw.x's assume_isolated = '2D', not a dipole correction.")
    measured_aa = None if parameters.epsilon_infinity is None else np.eye(3) * parameters.epsilon_infinity
    if measured_aa is not None and ground_state.folder.data.has_cutoff:
        raise InvalidInput("a layer has no ε∞. Remove epsilon_infinity.")
    responses = [read_response(folder, ground_state.folder.data) for folder in folders]
    lattice = Lattice.of(ground_state, Mesh(parameters.qmesh), responses, measured_aa)
    phonons, geometry = lattice.force_constants, lattice.short.geometry
    lowest_mev, place = _softest(phonons, geometry)
    if lowest_mev < -IMAGINARY_MEV:
        raise UnsupportedSystem(f"a phonon at q = {place} has the energy {-lowest_mev:.1f}i meV. {UNSTABLE_ADVICE}")
    lattice.save(job.folder / "lattice.h5")
    finer = replace(geometry, mesh=multiple(geometry.mesh, SEARCH_FACTOR, phonons.long_range.isolated_axis))
    net_charge = max(
        float(abs(each.charges_saa.mean(axis=0)).max()) for each in responses if each.charges_saa is not None
    )
    # Where symmetry forbids any charge, as in silicon, the correction is exact.
    net_charge *= not np.allclose(phonons.long_range.charges_xa, 0, atol=1e-4)
    summary = {
        "qmesh": parameters.qmesh,
        "irreducible_qpoints": len(geometry.stars),
        "highest_mev": phonons.highest_frequency(geometry.mesh.points) * units.HARTREE_MEV,
        "gamma_mev": (phonons.modes(np.zeros((1, 3)))[0][0] * units.HARTREE_MEV).tolist(),
        "epsilon_infinity": phonons.long_range.epsilon_aa.tolist(),
        "is_epsilon_measured": measured_aa is not None,
        "born_charges": phonons.long_range.charges_xa.reshape(-1, 3, 3).tolist(),
        "warnings": _warnings(*_softest(phonons, finer), net_charge),
    }
    with create_results(job, "lattice", summary) as file:
        for name, values in phonons.arrays().items():
            storage.put(file, f"phonons/{name}", values)


def _by_star(geometry: Geometry, responses: Sequence[Response]) -> list[Response]:
    """The responses in the order of the stars, each with its q exactly on the mesh."""
    mesh, found = geometry.mesh, {}
    for response in responses:
        if (point := int(mesh.index(response.q))) == OFF_MESH:
            raise InvalidInput(f"ph.x ran at q = {response.q.round(5).tolist()}, which is not on {list(mesh.size)}.")
        found[int(geometry.stars.star_of[point])] = replace(response, q=np.rint(response.q * mesh.size) / mesh.size)
    for star, point in enumerate(geometry.stars.irreducible):
        if star not in found:
            raise InvalidInput(f"no run of ph.x is equivalent to q = {mesh.points[point].round(5).tolist()}; add one.")
    return [found[star] for star in range(len(found))]


def _softest(phonons: ForceConstants, geometry: Geometry) -> tuple[float, list[float]]:
    """The lowest energy on a mesh in meV, and its q."""
    q_qc = geometry.mesh.points[geometry.stars.irreducible]
    lowest_q = phonons.modes(q_qc)[0][:, 0] * units.HARTREE_MEV
    return float(lowest_q.min()), q_qc[lowest_q.argmin()].round(4).tolist()


def _warnings(lowest_mev: float, place: list[float], net_charge: float) -> list[str]:
    warnings = []
    if lowest_mev < 0:
        warnings.append(
            f"A phonon at q = {place} has the imaginary energy {-lowest_mev:.2f}i meV. Such modes are left out, so "
            "the linewidths are too small. Take a finer phonons.qmesh; if that does not help, relax the structure."
        )
    if net_charge > LARGEST_NET_CHARGE:
        warnings.append(
            f"The Born charges of ph.x miss neutrality by {net_charge:.2f} per atom. That is corrected, but it shows "
            "that they and ε∞ have not converged. Take a finer phonons.kmesh."
        )
    return warnings
