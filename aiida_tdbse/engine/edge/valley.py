"""A k·p model of the valley that holds the smallest direct gap.

Around the valley's centre k₀, the periodic parts of the states are expanded in a few dozen functions b. Between them,
the Kohn-Sham Hamiltonian at k₀ + δ and the velocity are

    H(δ) = Σ_t H_t δx^i δy^j δz^l        v = ∂H/∂δ        r_cv = −i v_cv / (E_c − E_v)

where each term t has its powers (i, j, l), and r is the dipole. Everything is Cartesian and in atomic units.
"""

from dataclasses import dataclass, fields
from itertools import product

import h5py
import numpy as np
import scipy.linalg

from ..runtime import storage
from .attraction import Attraction

# The kinetic energy is quadratic in δ, and only the non-local potential needs more.
POWERS_TA = np.array([powers for powers in product(range(5), repeat=3) if sum(powers) <= 4])


def monomials(offsets_ka: np.ndarray, powers_ta: np.ndarray = POWERS_TA) -> np.ndarray:
    """δx^i δy^j δz^l as [k, term]. The first term is the constant."""
    return (offsets_ka[:, None] ** powers_ta).prod(axis=2)


@dataclass(frozen=True)
class States:
    """The valley's valence bands v and conduction bands c at some points k, in its basis b."""

    valence_kv: np.ndarray  # Kohn-Sham energies
    conduction_kc: np.ndarray
    holes_kbv: np.ndarray
    electrons_kbc: np.ndarray
    dipoles_kacv: np.ndarray

    @property
    def transitions_kcv(self) -> np.ndarray:
        """E_c − E_v."""
        return self.conduction_kc[:, :, None] - self.valence_kv[:, None]


@dataclass(frozen=True)
class Valley:
    """The model, with its place on the kernel's mesh.

    It holds within `radius` of its centre, which is the irreducible point of the star `stars[0]`. All transitions up to
    `reach` above the direct gap lie there, or in an image of the valley, and are between the bands `start` to `stop`.
    """

    terms_tbb: np.ndarray
    start: int
    valence_bands: int
    stop: int
    radius: float
    reach: float
    stars: np.ndarray  # those of the mesh that have a point in the valley
    # The operations that leave the centre in place: their indices in the mesh's group, and their matrices ⟨b|g|b′⟩.
    operations_g: np.ndarray
    actions_gbb: np.ndarray
    attraction: Attraction

    def solve(self, offsets_ka: np.ndarray) -> States:
        """The states at these offsets δ from the centre."""
        full = self.valence_bands - self.start
        lowered_ata = np.maximum(POWERS_TA - np.eye(3, dtype=int)[:, None], 0)
        slopes_kat = np.stack([monomials(offsets_ka, lowered_ata[a]) * POWERS_TA[:, a] for a in range(3)], axis=1)
        weights_kxt = np.concatenate([monomials(offsets_ka)[:, None], slopes_kat], axis=1)
        energies, vectors, dipoles = [], [], []
        for weights_xt in weights_kxt:
            matrices_xbb = np.tensordot(weights_xt, self.terms_tbb, axes=1)
            energies_n, vectors_bn = scipy.linalg.eigh(matrices_xbb[0], subset_by_index=(self.start, self.stop - 1))
            velocities_acv = vectors_bn[:, full:].conj().T @ matrices_xbb[1:] @ vectors_bn[:, :full]
            dipoles.append(-1j * velocities_acv / (energies_n[full:, None] - energies_n[:full]))
            energies.append(energies_n)
            vectors.append(vectors_bn.astype(np.complex64))
        energies_kn, vectors_kbn = np.array(energies), np.array(vectors)
        valence_kv, conduction_kc = np.split(energies_kn, [full], axis=1)
        return States(valence_kv, conduction_kc, vectors_kbn[..., :full], vectors_kbn[..., full:], np.array(dipoles))

    def save(self, group: h5py.Group) -> None:
        """Write the model into an empty HDF5 group."""
        for name, values in (vars(self) | vars(self.attraction)).items():
            if name != "attraction":
                storage.put(group, name, values)

    @classmethod
    def load(cls, group: h5py.Group) -> "Valley":
        """Read what `save` wrote."""
        values = {name: dataset[()] for name, dataset in group.items()}
        attraction = Attraction(*(values.pop(field.name) for field in fields(Attraction)))
        return cls(**values, attraction=attraction)
