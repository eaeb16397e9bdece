"""The equations written down plainly: every k, real-space integrals, complex matrices and no symmetry."""

from functools import cached_property
from itertools import product

import numpy as np
from scipy.fft import ifftn

from aiida_tdbse.engine.crystal.mesh import Mesh
from aiida_tdbse.engine.screening.coulomb import Coulomb

GRID = 18
MILLER = np.array(list(product(range(-6, 7), repeat=3)))


class Dense:
    """For a ground state that stores every k-point and has no degenerate levels."""

    def __init__(self, ground_state, bands, cutoff_ry):
        self.ground_state, self.bands, self.cutoff_ry = ground_state, bands, cutoff_ry
        self.k, self.full = ground_state.kpoints_kc, ground_state.valence_bands
        self.energies = ground_state.energies_kn[:, :bands]
        self.reciprocal = ground_state.crystal.reciprocal
        self.volume = len(self.k) * ground_state.crystal.volume
        self.coulomb = Coulomb(ground_state.crystal, Mesh(ground_state.mesh))
        states = [ground_state.states(index, bands) for index in range(len(self.k))]
        self.r = np.indices((GRID,) * 3).reshape(3, -1).T / GRID
        self.known_rho = {}
        self.psi = [s.coefficients_nG @ np.exp(2j * np.pi * (s.k + s.miller_Gc) @ self.r.T) for s in states]
        self.dipoles = np.array(
            [
                -1j * ground_state.velocities(s) / (e[:, None] - e + np.diag(np.full(bands, np.inf)))
                for s, e in zip(states, self.energies, strict=True)
            ]
        )

    def sphere(self, q, cutoff_ry):
        wavevectors = q + MILLER
        squares = ((wavevectors @ self.reciprocal) ** 2).sum(axis=1)
        return wavevectors[np.argsort(squares)][: (squares <= cutoff_ry).sum()]

    def rho(self, left, right, wavevectors):
        """⟨m|exp(iQ·r)|n⟩ as [m, n, Q]. The Q differ by whole G, so one FFT does all their sums over r."""
        key = left, right, wavevectors.tobytes()
        if key not in self.known_rho:
            first_wave = np.exp(2j * np.pi * self.r @ wavevectors[0])
            products = self.psi[left].conj()[:, None] * (first_wave * self.psi[right])
            sums = ifftn(products.reshape(self.bands, self.bands, GRID, GRID, GRID), axes=(2, 3, 4))
            steps = np.rint(wavevectors - wavevectors[0]).astype(int) % GRID
            self.known_rho[key] = sums[:, :, *steps.T]
        return self.known_rho[key].copy()

    def partner(self, k, q):
        offsets = self.k[k] - q - self.k
        return int(abs(offsets - np.rint(offsets)).max(axis=1).argmin())

    def inverse_epsilon(self, q, frequency, direction=None):
        wavevectors = self.sphere(q, self.cutoff_ry)
        lengths = np.linalg.norm(wavevectors @ self.reciprocal, axis=1)
        epsilon = np.eye(len(wavevectors), dtype=complex)
        for k in range(len(self.k)):
            partner = self.partner(k, q)
            rho = self.rho(k, partner, wavevectors)
            if direction is not None:
                rho[..., 0], lengths[0] = 1j * np.tensordot(direction, self.dipoles[k], axes=1), 1
            rho = rho[self.full :, : self.full] / lengths
            gaps = self.energies[k, self.full :, None] - self.energies[partner, : self.full]
            weights = 16 * np.pi / self.volume * gaps / (gaps**2 + frequency**2)
            epsilon += np.einsum("cvG,cv,cvH->GH", rho.conj(), weights, rho)
        return np.linalg.inv(epsilon)

    def screened(self, q, frequency):
        """W on the sphere around q."""
        roots = np.sqrt(self.coulomb.averaged(self.sphere(q, self.cutoff_ry)))
        if abs(q - np.rint(q)).max() > 1e-6:
            return self.inverse_epsilon(q, frequency) * np.outer(roots, roots)
        # The six axes of an icosahedron average a nearly isotropic function over directions.
        golden = (1 + 5**0.5) / 2
        axes = [np.roll([0, sign, golden], n) / np.hypot(1, golden) for sign in (1, -1) for n in range(3)]
        inverse = np.mean([self.inverse_epsilon(q, frequency, axis) for axis in axes], axis=0)
        inverse[0, 1:] = inverse[1:, 0] = 0
        heads = [1 / self.inverse_epsilon(q, frequency, axis)[0, 0].real for axis in axes]
        tensor = np.linalg.lstsq([np.outer(axis, axis).ravel() for axis in axes], heads)[0].reshape(3, 3)
        inverse[0, 0] = self.coulomb.averaged_head(tensor) / roots[0] ** 2
        return inverse * np.outer(roots, roots)

    @cached_property
    def interactions(self):
        """For each q: its sphere, and W at 0 and at i Ha."""
        return [(self.sphere(q, self.cutoff_ry), self.screened(q, 0), self.screened(q, 1)) for q in self.k - self.k[0]]

    def self_energy(self, k, band, energy, damping):
        """Σ_x and Σ_c."""
        exchange = correlation = 0
        for wavevectors, static, imaginary in self.interactions:
            partner = self.partner(k, wavevectors[0])
            large = self.sphere(wavevectors[0], 2 * self.ground_state.cutoff)
            exchange -= (abs(self.rho(k, partner, large)[band, : self.full]) ** 2).sum(0) @ self.coulomb.averaged(large)
            bare = np.diag(self.coulomb.averaged(wavevectors))
            ratio = (static - bare + 1e-30) / (imaginary - bare + 1e-30)
            poles = np.where(ratio.real > 1, (1 / np.sqrt(ratio - 1 + 1e-30)).real, 1)
            for m, rho in enumerate(self.rho(k, partner, wavevectors)[band]):
                distance = energy - self.energies[partner, m] + (poles if m < self.full else -poles)
                correlation += rho @ ((bare - static) * poles / 2 * (1 / (distance + 1j * damping)).real) @ rho.conj()
        return exchange / self.volume, correlation.real / self.volume

    def kernel(self, window, hartree_cutoff_ry):
        """K_H and K_X as [k, m, n, k′, i, j]."""
        wavevectors = self.sphere(np.zeros(3), hartree_cutoff_ry)[1:]
        rho = np.array([self.rho(k, k, wavevectors)[window, window] for k in range(len(self.k))])
        bare = 4 * np.pi / ((wavevectors @ self.reciprocal) ** 2).sum(axis=1)
        hartree = 2 / self.volume * np.einsum("kmnG,G,lijG->kmnlij", rho, bare, rho.conj())
        exchange = np.zeros_like(hartree)
        for k, (wavevectors, static, _) in product(range(len(self.k)), self.interactions):
            partner = self.partner(k, wavevectors[0])
            rho = self.rho(k, partner, wavevectors)[window, window]
            exchange[k, :, :, partner] = -np.einsum("miG,GH,njH->mnij", rho, static, rho.conj()) / self.volume
        return hartree, exchange
