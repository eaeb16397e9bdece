"""What an experiment measures: the optics of a dielectric function, and the light that a current emits.

Light comes from vacuum at normal incidence, and fields go as exp(−iωt). The equations follow from Maxwell's, and stand
under "Fields and spectra" in docs/conventions.md.
"""

import numpy as np

from .. import units

# ħc in eV Å. 1 m/s is 1e-5 Å/fs.
_HBAR_C_EV_A = units.HBAR_EV_FS * units.LIGHT_SPEED_M_S * 1e-5


def optical_constants(
    energy_ev: np.ndarray, epsilon: np.ndarray, layer_height_a: float | None
) -> dict[str, np.ndarray]:
    """The optical constants of a bulk crystal, or those per area of a free-standing layer.

    In bulk, n + iκ = √ε, the absorption coefficient is 2κω/c, and the loss function is −Im 1/ε. The ε of a layer
    depends on the height L of its cell, but these do not:

        polarizability = L (ε − 1)/4π        absorbance = Re σ / |1 + σ/2|²        σ = −i (ω/c) L (ε − 1)

    σ is the sheet's conductance in units of ε₀c.
    """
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
    """R and T of a layer or a film on a substrate, or else of a bulk crystal's surface.

    Let E and H be the fields at the front that leave a unit electric field in a substrate of the index n_s. The
    incident wave is then (E + H)/2 and the reflected one (E − H)/2, so R = |E − H|²/|E + H|² and T = 4n_s/|E + H|².

        layer    E = 1                              H = n_s + σ
        film     E = cos δ − i (n_s/n) sin δ        H = n_s cos δ − i n sin δ

    σ is the conductance of `optical_constants`. A film of the thickness d has n = √ε and the phase δ = n d ω/c.
    """
    wavenumber = energy_ev / _HBAR_C_EV_A
    if layer_height_a:
        electric = np.ones_like(epsilon)
        magnetic = substrate_index - 1j * wavenumber * layer_height_a * (epsilon - 1)
        attenuation = np.ones_like(wavenumber)
    elif thickness_nm:
        index = np.sqrt(epsilon)
        index = np.where(index.imag < 0, -index, index)
        # The cosine and sine of the film's phase, each times exp(i phase), so that a thick film cannot overflow.
        round_trip = np.exp(20j * wavenumber * thickness_nm * index)  # exp(2iδ), with 10 Å to the nm
        cosine, sine = (1 + round_trip) / 2, (round_trip - 1) / 2j
        electric = cosine - 1j * sine * substrate_index / index
        magnetic = substrate_index * cosine - 1j * sine * index
        attenuation = abs(round_trip)
    else:
        reflectance = abs((1 - np.sqrt(epsilon)) / (1 + np.sqrt(epsilon))) ** 2
        return reflectance, 1 - reflectance
    incident = abs(electric + magnetic) ** 2
    return abs(electric - magnetic) ** 2 / incident, 4 * substrate_index * attenuation / incident


def emission_spectrum(time_fs: np.ndarray, current: np.ndarray, window: str) -> tuple[np.ndarray, np.ndarray]:
    """Photon energies in eV up to the samples' limit, and |∫ w j exp(iωt) dt|² as [energy, axis], with t in s."""
    weights = {"hann": np.hanning, "blackman": np.blackman}[window](len(time_fs))
    step_fs = time_fs[1] - time_fs[0]
    padded = 4 * len(time_fs)  # The zeros only draw the same spectrum on a finer grid.
    amplitudes = np.fft.rfft(weights[:, None] * current, padded, axis=0) * step_fs * 1e-15
    return 2 * np.pi * units.HBAR_EV_FS * np.fft.rfftfreq(padded, step_fs), abs(amplitudes) ** 2
