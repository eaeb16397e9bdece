"""Nonlinear susceptibilities from monochromatic runs: which runs to make, and how to read them.

A field is E(t) = Σ E(ω) exp(−iωt) over positive and negative ω, so |E(ω)| is half the amplitude, and
P(ω₁+ω₂) = ε₀ D χ⁽²⁾ E(ω₁) E(ω₂), where D counts the distinct orders of the fields. The third order is alike.

Reading χ from the Fourier amplitudes of the steady P(t) follows Sec. III of Attaccalite and Grüning,
Phys. Rev. B 88, 235113 (2013). Here the orders are also told apart by runs of several amplitudes.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import factorial, prod
from typing import Any

import numpy as np

from .. import units

# Each process as the photons that it takes: the index of a field, and −1 where the photon is emitted.
PROCESSES = {
    "second_harmonic": ((0, 1), (0, 1)),
    "rectification": ((0, 1), (0, -1)),
    "third_harmonic": ((0, 1), (0, 1), (0, 1)),
    "sum_frequency": ((0, 1), (1, 1)),
    "difference_frequency": ((0, 1), (1, -1)),
}
# Three runs fix the first three orders, free of each other's transients. The fourth shows what higher ones add. The
# factors are chosen by judgement. Doubling them moves χ of the h-BN layer, at 1.5 eV and 3e8 V/m, by at most 0.7 %.
FIELD_FACTORS = np.array([1, -0.75, 0.5, -0.25])
# Dephasing times between the end of the ramp and the fit, in which a transient falls to exp(−6) = 0.25 %. Doubling it
# moves the h-BN layer's second harmonic at 1.5 eV by 0.001 %, its third by 0.1 % and its rectification by 0.2 %.
SETTLING = 6


def mixed_frequencies(photons_ev: Sequence[float]) -> np.ndarray:
    """The distinct positive frequencies, in eV, that up to three photons give."""
    counts = np.array(list(product(range(-3, 4), repeat=len(photons_ev))))
    energies = np.unique((counts[abs(counts).sum(axis=1) <= 3] @ photons_ev).round(9))
    return energies[energies > 0]


@dataclass(frozen=True)
class Measurement:
    """The runs that measure χ⁽²⁾ and χ⁽³⁾ with one or two linearly polarised waves of one amplitude.

    In the run whose field is multiplied by λ, the steady polarization at a frequency is P = λ P₁ + λ² P₂ + λ³ P₃ + …
    Three runs give P₁, P₂ and P₃, and χ⁽ⁿ⁾ = P_n / (ε₀ D Π E(ω_i)). A wave E₀ sin ωt has E(±ω) = ±iE₀/2. Raises
    ValueError where two processes share a frequency.
    """

    photons_ev: tuple[float, ...]
    directions: tuple[tuple[float, float, float], ...]
    amplitude_v_m: float
    dephasing_fs: float

    def __post_init__(self) -> None:
        low, high = min(self.photons_ev), max(self.photons_ev)
        if len(self.photons_ev) == 2 and min(abs(high - ratio * low) for ratio in (1, 2, 3)) < 0.02:
            raise ValueError(
                f"photons of {low:g} and {high:g} eV mix onto the frequency of another process, since their ratio is "
                "nearly 1, 2 or 3. Move one of them by 0.05 eV or more."
            )

    @property
    def processes(self) -> dict[str, tuple[tuple[int, int], ...]]:
        """The entries of `PROCESSES` that these runs give: those of one wave, or those that mix two."""
        return {name: photons for name, photons in PROCESSES.items() if photons[1][0] == len(self.photons_ev) - 1}

    @property
    def ramp_fs(self) -> float:
        """How long the waves take to switch on: three periods of the slower one, and at least 10 fs."""
        return max(10.0, 3 * _period_fs(min(self.photons_ev)))

    @property
    def fit_start_fs(self) -> float:
        """The time from which P(t) is fitted, when the transients of the ramp have decayed."""
        return self.ramp_fs + SETTLING * self.dephasing_fs

    @property
    def duration_fs(self) -> float:
        """The shortest run in which each wanted frequency can be told from all others. A longer one does no harm."""
        wanted = [abs(self._energy_ev(photons)) for photons in self.processes.values()]
        distances = abs(np.r_[0, mixed_frequencies(self.photons_ev)][:, None] - wanted)
        return self.fit_start_fs + max(
            _period_fs(distances[distances > 1e-6].min()), 2 * _period_fs(min(self.photons_ev))
        )

    @property
    def propagation(self) -> dict[str, Any]:
        """Keys of `PropagationParameters`. Elements on one side of the gap take two photons and decay twice as fast.

        Any other ratio adds a false term wherever two bands are closer than the broadening.
        """
        half = self.dephasing_fs / 2
        return {
            "intraband": True,
            "dephasing_fs": self.dephasing_fs,
            "same_side_dephasing_fs": half,
            "lifetime_fs": half,
        }

    def runs(self) -> list[list[dict[str, Any]]]:
        """The fields of each of the four runs."""
        return [
            [
                {
                    "kind": "cw",
                    "direction": list(direction),
                    "photon_ev": photon_ev,
                    "amplitude_v_m": self.amplitude_v_m * abs(factor),
                    "phase_deg": 0.0 if factor > 0 else 180.0,
                    "ramp_fs": self.ramp_fs,
                }
                for photon_ev, direction in zip(self.photons_ev, self.directions, strict=True)
            ]
            for factor in FIELD_FACTORS.tolist()
        ]

    def susceptibilities(
        self, traces: Sequence[tuple[np.ndarray, np.ndarray]]
    ) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """From time_fs and polarization_c_m2 of each run: χ in (m/V)ⁿ⁻¹ by process, along P's Cartesian axes.

        The first of each pair comes from the three weaker runs and the second from the three stronger ones.
        They differ by about the error that the amplitude leaves in the first.
        """
        amplitudes = np.array([self._fourier_amplitudes(*trace) for trace in traces])
        powers = FIELD_FACTORS[:, None] ** np.arange(1, 4)
        by_order = [np.tensordot(np.linalg.inv(powers[runs]), amplitudes[runs], 1) for runs in (slice(1, 4), slice(3))]
        found = {}
        for name, photons in self.processes.items():
            distinct_orders = factorial(len(photons)) / prod(map(factorial, Counter(photons).values()))
            fields = prod(0.5j * sign * self.amplitude_v_m for _, sign in photons)
            driving = units.VACUUM_PERMITTIVITY_F_M * distinct_orders * fields
            energy_ev = self._energy_ev(photons)
            nearest = abs(np.r_[0, mixed_frequencies(self.photons_ev)] - abs(energy_ev)).argmin()
            place = (len(photons) - 1, nearest)
            weak, strong = (orders[place] if energy_ev >= 0 else orders[place].conj() for orders in by_order)
            found[name] = weak / driving, strong / driving
        return found

    def _energy_ev(self, photons: tuple[tuple[int, int], ...]) -> float:
        return sum(sign * self.photons_ev[index] for index, sign in photons)

    def _fourier_amplitudes(self, time_fs: np.ndarray, polarization: np.ndarray) -> np.ndarray:
        """P(0) and P(ω) at the mixed frequencies, by a least-squares fit to the steady part of a trace.

        Absorbed light may drive a steady current, whose charge grows linearly in time. P(0) leaves that out.
        """
        steady = time_fs >= self.fit_start_fs
        times, values = time_fs[steady], polarization[steady]
        phases = np.outer(times, mixed_frequencies(self.photons_ev) / units.HBAR_EV_FS)
        # The ramp's square integrates to 3/8 of its length, so the charge is that of a current that starts at 5/8.
        design = np.c_[times - 5 / 8 * self.ramp_fs, np.ones_like(times), np.cos(phases), np.sin(phases)]
        fitted = np.linalg.lstsq(design, values, rcond=1e-10)[0]
        cosines, sines = np.split(fitted[2:], 2)
        return np.r_[fitted[1:2], (cosines + 1j * sines) / 2]


def _period_fs(energy_ev: float) -> float:
    return float(2 * np.pi * units.HBAR_EV_FS / energy_ev)
