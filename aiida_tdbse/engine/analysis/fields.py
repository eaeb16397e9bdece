"""Laser fields as functions of time, in V/m and fs.

    E(t) = E₀ g(t) [u sin φ(t) − e u′ cos φ(t)] / √(1 + e²)

    gaussian    g = exp(−(t − t₀)²/2σ²)                  φ = ω (t − t₀) + ½ b (t − t₀)² + φ₀
    cw          g = sin²(πt/2τ) until τ, and then 1      φ = ω t + φ₀

u and u′ are the major and the minor direction, e is the ellipticity, b the chirp and τ the length of the ramp. A table
is a cubic spline through its samples instead. E is the macroscopic field inside the crystal. See "Fields and spectra"
in docs/conventions.md.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import units
from ..parameters.fields import ContinuousWave, GaussianPulse, Kick, LaserField, TabulatedField

# A Gaussian envelope counts as zero beyond this many σ, where it is exp(−32) ≈ 1e-14.
GAUSSIAN_REACH = 8


def unit_vector(direction: Sequence[float]) -> np.ndarray:
    """The direction with length 1, also where its components are too large or too small to square."""
    vector = np.array(direction) / max(map(abs, direction))
    return vector / np.linalg.norm(vector)


class Waveform:
    """A field other than a kick, scaled to the strength that was asked for.

    That is its amplitude E₀, its intensity ½ε₀cE₀², or its fluence ε₀c ∫E² dt. `directions` span the space in which it
    points, `span_fs` is the time in which it acts, and `highest_ev` is the top of its spectrum: for a Gaussian, three
    widths above the carrier.
    """

    def __init__(self, field: GaussianPulse | ContinuousWave | TabulatedField, duration_fs: float) -> None:
        self.field = field
        if isinstance(field, TabulatedField):
            from scipy.interpolate import CubicSpline

            samples = np.array(field.field_v_m)
            natural_peak = float(np.linalg.norm(samples, axis=1).max())
            self._spline = CubicSpline(field.time_fs, samples / natural_peak, extrapolate=False)
            self.span_fs = (field.time_fs[0], field.time_fs[-1])
            _, strengths, axes = np.linalg.svd(samples, full_matrices=False)
            self.directions = axes[strengths > 1e-6 * strengths[0]]
            self.highest_ev = self._table_bandwidth_ev(field)
        else:
            self.directions = np.array([unit_vector(field.direction)])
            if field.ellipticity and field.minor_direction:
                major, minor = self.directions[0], unit_vector(field.minor_direction)
                self.directions = np.array([major, unit_vector(minor - major @ minor * major)])
            self.span_fs = (0.0, duration_fs)
            self.highest_ev = field.photon_ev
            if isinstance(field, GaussianPulse):
                reach = GAUSSIAN_REACH * field.sigma_fs
                self.span_fs = (field.center_fs - reach, field.center_fs + reach)
                self.highest_ev += 3 * (abs(field.chirp_ev_fs) * field.sigma_fs + units.HBAR_EV_FS / field.sigma_fs)

        radians = (self.span_fs[1] - self.span_fs[0]) * self.highest_ev / units.HBAR_EV_FS
        # Eight points to the radian resolve E² for the fluence.
        self._times_fs = np.linspace(*self.span_fs, int(8 * radians) + 1001)
        self._squares = (self._shape(self._times_fs) ** 2).sum(axis=1)
        unit_fluence = units.SQUARED_FIELD_MJ_CM2 * float(np.trapezoid(self._squares, self._times_fs))
        if field.fluence_mj_cm2 is not None:
            self.amplitude_v_m = float(np.sqrt(field.fluence_mj_cm2 / unit_fluence))
        elif field.intensity_kw_cm2 is not None:
            self.amplitude_v_m = float(np.sqrt(2 * field.intensity_kw_cm2 / units.SQUARED_FIELD_KW_CM2))
        else:
            self.amplitude_v_m = field.amplitude_v_m or natural_peak
        self.strengths = {
            "amplitude_v_m": self.amplitude_v_m,
            "intensity_kw_cm2": field.intensity_kw_cm2 or units.SQUARED_FIELD_KW_CM2 * self.amplitude_v_m**2 / 2,
            "fluence_mj_cm2": field.fluence_mj_cm2 or unit_fluence * self.amplitude_v_m**2,
        }

    def __call__(self, time_fs: np.ndarray) -> np.ndarray:
        """The field E in V/m, as [time, Cartesian axis]."""
        return self.amplitude_v_m * self._shape(time_fs)

    def share_outside(self, duration_fs: float) -> tuple[float, float]:
        """The parts of the fluence that come before the run and after it."""
        shares = self._squares / self._squares.sum()
        return float(shares[self._times_fs < 0].sum()), float(shares[self._times_fs > duration_fs].sum())

    def _shape(self, time_fs: np.ndarray) -> np.ndarray:
        field = self.field
        if isinstance(field, TabulatedField):
            return np.nan_to_num(self._spline(time_fs))
        if isinstance(field, GaussianPulse):
            delay = time_fs - field.center_fs
            envelope = np.exp(-0.5 * (delay / field.sigma_fs) ** 2)
            phase = (field.photon_ev + field.chirp_ev_fs * delay / 2) * delay
        else:
            envelope = np.sin(np.pi / 2 * np.clip(time_fs / field.ramp_fs, 0, 1)) ** 2
            phase = field.photon_ev * time_fs
        phase = phase / units.HBAR_EV_FS + np.radians(field.phase_deg)
        carriers = np.stack([np.sin(phase), -field.ellipticity * np.cos(phase)], axis=1)[:, : len(self.directions)]
        # The intensity stays ½ε₀cE₀² for any ellipticity.
        return envelope[:, None] * carriers @ self.directions / np.hypot(1, field.ellipticity)

    def _table_bandwidth_ev(self, field: TabulatedField) -> float:
        """The photon energy below which 99.9 % of the table's power lies."""
        times, step = np.linspace(*self.span_fs, 4 * len(field.time_fs), retstep=True)
        power = np.cumsum((abs(np.fft.rfft(self._shape(times), axis=0)) ** 2).sum(axis=1))
        frequency = np.fft.rfftfreq(len(times), step)[np.searchsorted(power, 0.999 * power[-1])]
        return float(2 * np.pi * units.HBAR_EV_FS * frequency)


class Drive:
    """All the fields of one run."""

    def __init__(self, fields: Sequence[LaserField], duration_fs: float) -> None:
        self.fields, self.duration_fs = fields, duration_fs
        self.kicks = [field for field in fields if isinstance(field, Kick)]
        self.waveforms = [Waveform(field, duration_fs) for field in fields if not isinstance(field, Kick)]
        self.directions = np.concatenate(
            [[unit_vector(kick.direction)] for kick in self.kicks] + [wave.directions for wave in self.waveforms]
        )

    def __call__(self, time_fs: np.ndarray) -> np.ndarray:
        """The sum of the fields without the kicks, in V/m as [time, Cartesian axis]."""
        return sum((wave(time_fs) for wave in self.waveforms), np.zeros((len(time_fs), 3)))

    def acts_between(self, start_fs: float, stop_fs: float) -> bool:
        """Whether any field but a kick differs from zero in that time."""
        return any(wave.span_fs[0] <= stop_fs and start_fs <= wave.span_fs[1] for wave in self.waveforms)

    def has_begun(self, time_fs: float) -> bool:
        """Whether a fifth of every pulse has come by then."""
        return all(wave.share_outside(time_fs)[1] < 0.8 for wave in self.waveforms)

    def describe(self) -> list[dict[str, Any]]:
        """The fields as given, with all three measures of each strength and without a table's samples."""
        waves = iter(self.waveforms)
        return [
            field.model_dump(mode="json")
            if isinstance(field, Kick)
            else field.model_dump(mode="json", exclude={"time_fs", "field_v_m"}) | next(waves).strengths
            for field in self.fields
        ]

    def warnings(self) -> list[str]:
        """A message for each pulse that has over 0.1 % of its fluence before the run or after it."""
        warnings = []
        for wave in self.waveforms:
            before, after = wave.share_outside(self.duration_fs)
            if before > 1e-3:
                warnings.append(f"{before:.1%} of a pulse's fluence comes before the run starts at 0 fs. Delay it.")
            if after > 1e-3:
                warnings.append(f"The run ends before {after:.1%} of a pulse's fluence has come. Raise duration_fs.")
        return warnings
