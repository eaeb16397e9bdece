"""The quasiparticle energies in a valley, from those on the kernel's mesh.

    E_qp(n, k) = E_qp(n, k₀) + s (E(n, k) − E(n, k₀))

k₀ is the centre, and the stretch s of each side of the gap is fitted in the valley. The mesh's own interpolation of the
corrections is of no use here. It is linear between its points, and such a kink would change the mass.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.band_model import BandModel
from .valley import States, Valley


@dataclass(frozen=True)
class CorrectedValley:
    """A valley with E_qp(n, k₀) and s for each of its bands."""

    valley: Valley
    centre_n: np.ndarray
    stretches_n: np.ndarray

    @classmethod
    def of(cls, valley: Valley, model: BandModel) -> "CorrectedValley":
        """Each band keeps the correction that it has at the centre, which is how the mesh treats it."""
        stretches = []
        for bands in (slice(valley.start, valley.valence_bands), slice(valley.valence_bands, valley.stop)):
            ks_sn, qp_sn = (each[valley.stars, bands] for each in (model.window.energies_kn, model.energies_kn))
            ks_sn, qp_sn = ks_sn - ks_sn[0], qp_sn - qp_sn[0]
            stretches += [np.vdot(ks_sn, qp_sn) / np.vdot(ks_sn, ks_sn)] * ks_sn.shape[1]
        return cls(valley, model.energies_kn[valley.stars[0], valley.start : valley.stop], np.array(stretches))

    @cached_property
    def at_centre(self) -> States:
        """The Kohn-Sham states there."""
        return self.valley.solve(np.zeros((1, 3)))

    def by_state(self) -> "CorrectedValley":
        """The same with corrections that follow the states, and with the bands in their new order at the centre.

        Levels that lie close together trade their character within a fine patch. So what the corrections add to their
        splittings goes into the Hamiltonian, as Σ_n d_n |n k₀⟩⟨n k₀|.
        """
        full = self.valley.valence_bands - self.valley.start
        own_n = np.r_[self.at_centre.valence_kv[0], self.at_centre.conduction_kc[0]]
        # The two quasiparticles at the gap keep their Kohn-Sham energies, and with them their masses.
        top, bottom = self.centre_n[:full].argmax(), full + self.centre_n[full:].argmin()
        edges_n = np.where(np.arange(len(own_n)) < full, top, bottom)
        added_n = (self.centre_n - self.centre_n[edges_n]) / self.stretches_n - (own_n - own_n[edges_n])
        vectors_bn = np.c_[self.at_centre.holes_kbv[0], self.at_centre.electrons_kbc[0]]
        terms_tbb = self.valley.terms_tbb.copy()
        terms_tbb[0] += vectors_bn * added_n @ vectors_bn.conj().T
        return CorrectedValley(replace(self.valley, terms_tbb=terms_tbb), np.sort(self.centre_n), self.stretches_n)

    def transitions_kcv(self, states: States) -> np.ndarray:
        """The quasiparticles' E_c − E_v of states of this valley."""
        full = states.valence_kv.shape[1]
        rises_kn = np.c_[
            states.valence_kv - self.at_centre.valence_kv, states.conduction_kc - self.at_centre.conduction_kc
        ]
        energies_kn = self.centre_n + self.stretches_n * rises_kn
        return energies_kn[:, full:, None] - energies_kn[:, None, :full]
