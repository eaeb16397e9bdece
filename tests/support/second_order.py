"""χ⁽²⁾ of a zincblende crystal as a sum over states, with no difference between k-points (the length gauge)."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from aiida_tdbse.engine import units
from aiida_tdbse.engine.states.wavefunctions import Wavefunctions


def commutator(a, b):
    return a @ b - b @ a


def one_point(energies, v, mass, filling, inside, omega, damping):
    """Tr(R ρ⁽²⁾) per squared field, averaged over the orders of x, y and z: all that a cubic crystal keeps."""
    w_mn, f_nm = energies[:, None] - energies, filling - filling[:, None]
    across, window = f_nm != 0, np.outer(inside, inside)
    inverse = across / np.where(across, w_mn, 1)
    r, within = -1j * v * inverse, v * ~across

    def slope(b, c):
        """r_b;c, from differentiating [H, r_b] = −i v_b. Its sums run over all bands."""
        return (commutator(r[c], within[b]) - commutator(within[c], r[b]) - 1j * mass[c, b]) * inverse

    total = 0
    for a, b, c in permutations(range(3)):
        resolvent = across / (omega + damping - w_mn)
        first = r[b] * f_nm * resolvent
        first_slope = (slope(b, c) * f_nm + commutator(within[c], first)) * resolvent
        second = (
            (1j * first_slope + commutator(r[c] * window, first * window))
            * window
            / (2 * omega + damping * (2 - across) - w_mn)
        )
        current = np.trace(within[a] @ second) + np.trace((first * window) @ slope(c, a))
        total += (np.trace(r[a] @ second) + current / (-2j * omega)) / 6
    return total


def sum_over_states(ground_state, window_top, photons_ev, broadening_ev):
    """χ_xyz(−2ω; ω, ω) in m/V."""
    wavefunctions = Wavefunctions(ground_state)
    bands = np.arange(wavefunctions.energies_kn.shape[1])
    wavefunctions.load(len(bands))
    filling, total = 1.0 * (bands < wavefunctions.valence_bands), np.zeros(len(photons_ev), dtype=complex)
    steps = 1e-3 * np.linalg.inv(ground_state.crystal.reciprocal)
    for star, states in enumerate(wavefunctions.irreducible_states):
        states = replace(states, coefficients_nG=states.coefficients_nG.astype(complex))
        v = ground_state.velocities(states)
        # ∂²H/∂k∂k on the same coefficients; the non-local potential gives it elements across the gap.
        mass = np.array([(ground_state.velocities(replace(states, k=states.k + step)) - v) / 1e-3 for step in steps])
        for index, omega in enumerate(np.array(photons_ev) / units.HARTREE_EV):
            rest = filling, bands < window_top, omega, 1j * broadening_ev / units.HARTREE_EV
            both = [
                one_point(wavefunctions.energies_kn[star], *pair, *rest)
                for pair in ((v, mass), (-v.conj(), mass.conj()))
            ]
            total[index] += wavefunctions.stars.sizes[star] * np.mean(both)
    return -8 * np.pi / wavefunctions.geometry.supercell_volume * total / units.FIELD_V_M
