"""A field that is a δ function in time, applied exactly.

While E(t) = A δ(t − t₀) acts, every other term is negligible, so the equation of motion integrates to

    ρ → U ρ U†        U = exp(−i A·r)

A is the impulse, the time integral of the field, in atomic units. A kick holds all frequencies with the same weight, so
one run gives the whole linear spectrum: Sec. III A of Phys. Rev. B 84, 245110.
"""

import numpy as np

from ..model.hermitian import to_real
from ..terms.base import total_dipoles
from .integrator import Integrator


def kick(integrator: Integrator, run: int, impulse: np.ndarray) -> np.ndarray:
    """Kick one run, and return the polarization that the terms' own currents build up meanwhile."""
    if any(term.moves_carriers for term in integrator.terms):
        return _kick_by_series(integrator, run, impulse)
    sector = integrator.sector
    state = integrator.state.copy()
    generator_w = impulse @ total_dipoles(integrator.terms)
    for block in sector.blocks:
        generator, ground, change = map(block.matrices, (generator_w, sector.ground_w, state[:, run]))
        angles, axes = np.linalg.eigh(generator)
        # U − 1, so that a weak kick loses no digits to the ground state.
        turn = (axes * np.expm1(-1j * angles)[:, None]) @ axes.conj().transpose(0, 2, 1)
        turned = turn @ (ground + change)
        change = change + turned + (ground + change + turned) @ turn.conj().transpose(0, 2, 1)
        state[block.rows, run] = to_real(change).transpose(1, 2, 0).ravel()
    integrator.set_state(state)
    return np.zeros(3)


def _kick_by_series(integrator: Integrator, run: int, impulse: np.ndarray) -> np.ndarray:
    """The kick as a Taylor series, for terms that move carriers, with which U is no matrix at one k.

    The impulse is cut into parts that each turn ρ by about a radian at most, so that 15 orders reach 1/15! ≈ 1e-12.
    """
    size = np.linalg.norm(impulse)
    stencil = integrator.sector.model.stencil
    bound = abs(stencil.weights_ba @ impulse).sum() + 2 * abs(impulse @ total_dipoles(integrator.terms)).max()
    parts = int(bound) + 1
    field = np.zeros_like(integrator.work.field_ar)
    field[:, run] = impulse / max(size, 1e-300)

    def response(state: np.ndarray) -> np.ndarray:
        """The part of dρ/dt and of the terms' currents that is proportional to a unit field."""
        integrator.set_state(state)
        both = []
        for field_ar in (field, 0 * field):
            integrator.evaluate(field_ar)
            both.append(np.r_[integrator.work.rate, integrator.current()])
        return (both[0] - both[1]) * field.any(axis=0)

    total = np.r_[integrator.state, np.zeros_like(field)]
    of_ground_state = response(0 * integrator.state)
    for _ in range(parts):
        term = total
        for order in range(1, 16):
            term = (response(term[:-3]) - (order > 1) * of_ground_state) * size / parts / order
            total = total + term
            if abs(term).max() < 1e-12 * size:
                break
    integrator.set_state(total[:-3])
    return total[-3:, run]
