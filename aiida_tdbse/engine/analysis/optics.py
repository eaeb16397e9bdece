"""What follows from a dielectric function."""

import numpy as np

from .. import units

_HBAR_C_EV_A = units.HBAR_EV_FS * units.LIGHT_SPEED_M_S * 1e-5


def optical_constants(
    energy_ev: np.ndarray, epsilon: np.ndarray, layer_height_a: float | None
) -> dict[str, np.ndarray]:
    """Of a bulk crystal, or per area of a free-standing layer at normal incidence."""
    wavenumber = energy_ev / _HBAR_C_EV_A
    if layer_height_a:
        thickness = layer_height_a * (epsilon - 1)
        conductance = -1j * wavenumber * thickness
        return {
            "polarizability_re_a": thickness.real / (4 * np.pi),
            "polarizability_im_a": thickness.imag / (4 * np.pi),
            "absorbance": conductance.real / abs(1 + conductance / 2) ** 2,
        }
    # The ripple of a finite run may put ε just below the real axis, where the root would change its branch.
    index = np.sqrt(epsilon.real + 1j * np.maximum(epsilon.imag, 0))
    return {
        "refractive_index": index.real,
        "extinction": index.imag,
        "absorption_per_cm": 2e8 * wavenumber * index.imag,
        "loss": -(1 / epsilon).imag,
    }


def reflectance_and_transmittance(
    energy_ev: np.ndarray,
    epsilon: np.ndarray,
    layer_height_a: float | None,
    substrate_index: float = 1.0,
    thickness_nm: float | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """At normal incidence from vacuum: of a layer or a film on a substrate, or else of a bulk crystal's surface."""
    wavenumber = energy_ev / _HBAR_C_EV_A
    if layer_height_a:
        # The electric and magnetic fields at the front, for a unit electric field in the substrate.
        electric, magnetic = np.ones_like(epsilon), substrate_index - 1j * wavenumber * layer_height_a * (epsilon - 1)
        attenuation = np.ones_like(wavenumber)
    elif thickness_nm:
        index = np.sqrt(epsilon)
        index = np.where(index.imag < 0, -index, index)
        # The cosine and sine of the film's phase, each times exp(i phase), so that a thick film cannot overflow.
        round_trip = np.exp(20j * wavenumber * thickness_nm * index)
        cosine, sine = (1 + round_trip) / 2, (round_trip - 1) / 2j
        electric, magnetic = cosine - 1j * sine * substrate_index / index, substrate_index * cosine - 1j * sine * index
        attenuation = abs(round_trip)
    else:
        reflectance = abs((1 - np.sqrt(epsilon)) / (1 + np.sqrt(epsilon))) ** 2
        return reflectance, 1 - reflectance
    incident = abs(electric + magnetic) ** 2
    return abs(electric - magnetic) ** 2 / incident, 4 * substrate_index * attenuation / incident


def emission_spectrum(time_fs: np.ndarray, current: np.ndarray, window: str) -> tuple[np.ndarray, np.ndarray]:
    """Photon energies in eV up to the samples' limit, and |∫ w j exp(iωt) dt|² as [energy, axis], with t in s."""
    weights = {"hann": np.hanning, "blackman": np.blackman}[window](len(time_fs))
    step_fs, padded = time_fs[1] - time_fs[0], 4 * len(time_fs)
    amplitudes = np.fft.rfft(weights[:, None] * current, padded, axis=0) * step_fs * 1e-15
    return 2 * np.pi * units.HBAR_EV_FS * np.fft.rfftfreq(padded, step_fs), abs(amplitudes) ** 2
