"""Integrating-factor RK4 for i dρ/dt = [E + E(t)·r + K δρ, ρ] − iΓ∘δρ, on many runs at once.

Arrays are wedge vectors [row, run] of δρ in real form. Free evolution and damping are exact.
"""

from functools import partial

import numpy as np

from ..kernel import sparse
from ..kernel.hermitian import to_complex, to_real
from ..kernel.sector import Sector
from ..runtime.compiled import compiled
from ..terms.exchange import MeanField
from ..terms.intraband import Intraband


@compiled
def _add_field(dipoles_aw: np.ndarray, field_ab: np.ndarray, hamiltonian_wb: np.ndarray) -> None:
    size, runs = hamiltonian_wb.shape
    if runs == 1:
        for w in range(size):
            hamiltonian_wb[w, 0] += (
                dipoles_aw[0, w] * field_ab[0, 0]
                + dipoles_aw[1, w] * field_ab[1, 0]
                + dipoles_aw[2, w] * field_ab[2, 0]
            )
        return
    for w in range(size):
        x, y, z = dipoles_aw[0, w], dipoles_aw[1, w], dipoles_aw[2, w]
        for b in range(runs):
            hamiltonian_wb[w, b] += x * field_ab[0, b] + y * field_ab[1, b] + z * field_ab[2, b]


@compiled
def _commutator(h_mnl: np.ndarray, change_mnl: np.ndarray, ground_nl: np.ndarray, out_mnl: np.ndarray) -> None:
    """−i[H, ρ] for ρ = diag(ground) + change, in real form, from the one product Hρ. l runs over k and the runs."""
    count, _, lanes = h_mnl.shape
    for m in range(count):
        for n in range(count):
            for l in range(lanes):
                out_mnl[m, n, l] = h_mnl[n, m, l] * (ground_nl[m, l] - ground_nl[n, l])
    for m in range(count):
        for n in range(m + 1):
            for j in range(count):
                for l in range(lanes):
                    h_mj, h_jm, h_nj, h_jn = h_mnl[m, j, l], h_mnl[j, m, l], h_mnl[n, j, l], h_mnl[j, n, l]
                    x_mj, x_jm = change_mnl[m, j, l], change_mnl[j, m, l]
                    x_nj, x_jn = change_mnl[n, j, l], change_mnl[j, n, l]
                    real = 0.5 * (h_mj * x_jn - h_jm * x_nj - x_mj * h_jn + x_jm * h_nj)
                    imag = 0.5 * (x_mj * h_nj + x_jm * h_jn - h_mj * x_nj - h_jm * x_jn)
                    if m == n:
                        out_mnl[m, m, l] += real
                    else:
                        out_mnl[m, n, l] += real + imag
                        out_mnl[n, m, l] += real - imag


@compiled
def _advance(
    stage: int,
    step: float,
    cosines_mnl: np.ndarray,
    sines_mnl: np.ndarray,
    rate_mnl: np.ndarray,
    state_mnl: np.ndarray,
    total_mnl: np.ndarray,
    trial_mnl: np.ndarray,
) -> None:
    """Takes in one of the four rates and leaves the next trial state. The cosines and sines turn by half a step."""
    count, _, lanes = rate_mnl.shape
    for m in range(count):
        for n in range(m + 1):
            for l in range(lanes):
                c, s = cosines_mnl[m, n, l], sines_mnl[m, n, l]
                k, k_t = rate_mnl[m, n, l], rate_mnl[n, m, l]
                y, y_t = state_mnl[m, n, l], state_mnl[n, m, l]
                z, z_t = total_mnl[m, n, l], total_mnl[n, m, l]
                if stage == 0:
                    k, k_t = c * k - s * k_t, c * k_t + s * k
                    y, y_t = c * y - s * y_t, c * y_t + s * y
                    z, z_t = y + step / 6 * k, y_t + step / 6 * k_t
                    x, x_t = y + step / 2 * k, y_t + step / 2 * k_t
                elif stage == 1:
                    z, z_t = z + step / 3 * k, z_t + step / 3 * k_t
                    x, x_t = y + step / 2 * k, y_t + step / 2 * k_t
                elif stage == 2:
                    z, z_t = z + step / 3 * k, z_t + step / 3 * k_t
                    x, x_t = y + step * k, y_t + step * k_t
                    x, x_t = c * x - s * x_t, c * x_t + s * x
                else:
                    y, y_t = c * z - s * z_t + step / 6 * k, c * z_t + s * z + step / 6 * k_t
                    x, x_t = y, y_t
                state_mnl[m, n, l], state_mnl[n, m, l] = y, y_t
                total_mnl[m, n, l], total_mnl[n, m, l] = z, z_t
                trial_mnl[m, n, l], trial_mnl[n, m, l] = x, x_t


class Integrator:
    """Call `evaluate` at a step's start, read `state` and `rate` if wanted, then call `finish_step`."""

    def __init__(
        self,
        sector: Sector,
        mean_field: MeanField,
        frequencies_w: np.ndarray,
        decay_w: np.ndarray,
        step: float,
        runs: int,
        intraband: Intraband | None = None,
    ) -> None:
        self.sector, self.intraband = sector, intraband
        self.state, self.rate, self._trial, total, self.hamiltonian = np.zeros((5, sector.size, runs))
        self.density, self.potential = np.zeros((2, sector.dimension, runs), dtype=np.float32)
        self._dipoles_aw = np.ascontiguousarray(sector.kernel.dipoles[sector.entry_w].T)
        self._field = np.zeros((3, runs))
        if intraband:
            # The derivative holds the dipoles inside the valence and the conduction bands.
            self._dipoles_aw *= sector.across_gap_w
            self._drift = np.zeros((len(sector.kernel.stencil.steps_bc), runs))
            self._add_drift = intraband.derivative.bind(self._drift, self._trial, self.rate)
        turn = np.repeat(np.exp((1j * frequencies_w - decay_w) * step / 2)[:, None], runs, axis=1)
        cosines, sines = turn.real.copy(), turn.imag.copy()
        ground = np.repeat(sector.ground_w[:, None], runs, axis=1)

        restriction, expansion = sector.restriction, sector.expansion
        self._restrict = partial(
            sparse.multiply, restriction.rows, restriction.columns, restriction.values, self._trial, self.density
        )
        self._apply_kernel = mean_field.bind(self.density, self.potential)
        self._expand = partial(
            sparse.multiply, expansion.rows, expansion.columns, expansion.values, self.potential, self.hamiltonian
        )
        self._add_field = partial(_add_field, self._dipoles_aw, self._field, self.hamiltonian)
        self._commutators = [
            partial(
                _commutator,
                block.of(self.hamiltonian),
                block.of(self._trial),
                np.einsum("nnl->nl", block.of(ground)).copy(),
                block.of(self.rate),
            )
            for block in sector.blocks
        ]
        arrays = (cosines, sines, self.rate, self.state, total, self._trial)
        self._advances = [
            [partial(_advance, stage, step, *map(block.of, arrays)) for block in sector.blocks] for stage in range(4)
        ]

    def set_state(self, state: np.ndarray) -> None:
        self.state[:] = self._trial[:] = state

    def evaluate(self, field_ab: np.ndarray | None) -> None:
        """Leaves in `rate` the part of dρ/dt that is not free evolution."""
        self._restrict()
        self._apply_kernel()
        self._expand()
        if field_ab is not None:
            self._field[:] = field_ab
            self._add_field()
        for commutator in self._commutators:
            commutator()
        if self.intraband and field_ab is not None:
            np.matmul(self.sector.kernel.stencil.weights_ba, field_ab, out=self._drift)
            self._drift[abs(self._drift) < 1e-9 * abs(self._drift).max(axis=0)] = 0
            self._add_drift()

    def finish_step(self, middle_field: np.ndarray | None, end_field: np.ndarray | None) -> None:
        for stage, field_ab in enumerate((None, middle_field, middle_field, end_field)):
            if stage:
                self.evaluate(field_ab)
            for advance in self._advances[stage]:
                advance()

    def kick(self, run: int, impulse: np.ndarray) -> np.ndarray:
        """ρ → UρU† with U = exp(−i impulse·r). Returns the jump of the intraband polarization."""
        if self.intraband:
            return self._kick_with_drift(self.intraband, run, impulse)
        state = self.state.copy()
        for block in self.sector.blocks:
            generator, ground, change = (
                to_complex(block.of(wedge).transpose(2, 0, 1))
                for wedge in (impulse @ self._dipoles_aw, self.sector.ground_w, state[:, run])
            )
            angles, axes = np.linalg.eigh(generator)
            # U − 1, so that a weak kick loses no digits to the ground state.
            turn = (axes * np.expm1(-1j * angles)[:, None]) @ axes.conj().transpose(0, 2, 1)
            turned = turn @ (ground + change)
            change = change + turned + (ground + change + turned) @ turn.conj().transpose(0, 2, 1)
            state[block.rows, run] = to_real(change).transpose(1, 2, 0).ravel()
        self.set_state(state)
        return np.zeros(3)

    def _kick_with_drift(self, intraband: Intraband, run: int, impulse: np.ndarray) -> np.ndarray:
        """The exponential as a series, in parts that are small enough for it to converge at once."""
        kernel, size = self.sector.kernel, np.linalg.norm(impulse)
        bound = abs(kernel.stencil.weights_ba @ impulse).sum() + 2 * abs(impulse @ self._dipoles_aw).max()
        parts, field = int(bound) + 1, np.zeros_like(self._field)
        field[:, run] = impulse / max(size, 1e-300)

        def response(state: np.ndarray) -> np.ndarray:
            """The part of dρ/dt and of the intraband current that is proportional to a unit field."""
            self.set_state(state)
            both = []
            for field_ab in (field, 0 * field):
                self.evaluate(field_ab)
                both.append(np.r_[self.rate, intraband.current(self.state, self.hamiltonian, field_ab)])
            return (both[0] - both[1]) * field.any(axis=0)

        total = np.r_[self.state, np.zeros_like(field)]
        of_ground_state = response(0 * self.state)
        for _ in range(parts):
            term = total
            for order in range(1, 16):
                term = (response(term[:-3]) - (order > 1) * of_ground_state) * size / parts / order
                total = total + term
                if abs(term).max() < 1e-12 * size:
                    break
        self.set_state(total[:-3])
        return total[-3:, run]
