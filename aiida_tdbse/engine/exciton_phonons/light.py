"""The absorption edge and the luminescence, from the lines of bound excitons and of free pairs.

An exciton at rest with the oscillator strength f per cell emits photons at the rate 2nE²fN/3c³, where n is the
refractive index and N the number of cells. Each state is filled as exp(−E/kT), and the sum Z of those factors grows
as N too. In a layer whose cell has the area A, an exciton that is held at rest emits at the rate 2πf/cA, with the f of
the plane. See Palummo, Bernardi and Grossman, Nano Lett. 15, 2794 (2015).
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import voigt_profile

from .. import units
from ..parameters.exciton_phonons import AtRest
from ..phonons.stage import Table
from .bound import BoundExcitons
from .lines import STEP, spontaneous_rate
from .populations import thermal_shares
from .sidebands import Sidebands

# The absorption is smoothed over this σ, which hides the single samples of the cells.
SMOOTHING = 0.006 / units.HARTREE_EV
# A table has the energies at which its spectrum is above this share of its peak.
FAINTEST_ABSORPTION = 1e-9
FAINTEST_EMISSION = 1e-4


@dataclass(frozen=True)
class Emission:
    """Photons per time, cell and step into vacuum, if a state of the energy `reference` is there with the weight 1."""

    reference: float
    direct_e: np.ndarray
    assisted_e: np.ndarray

    def with_reference(self, reference: float, temperature: float) -> np.ndarray:
        """Both spectra, for a reference that is not higher."""
        return np.array([self.direct_e, self.assisted_e]) * np.exp((reference - self.reference) / temperature)


class Emitters:
    """The light of each state i of a bath, per exciton. `weights_i` is its Z per cell, against `reference`."""

    def __init__(self, bound: BoundExcitons, sidebands: Sidebands, temperature: float, blur: float, size: int) -> None:
        bath, points = bound.bath, len(bound.bath.geometry.mesh)
        shares_rep, free_re = thermal_shares(bath, temperature)
        self.reference, energies_e = float(bath.samples_rep.min()), bath.energies_re[0]
        self.weights_i = (bath.sizes_r[:, None] * np.exp((self.reference - free_re) / temperature)).ravel() / points
        self.assisted_in = blurred(sidebands.emission(shares_rep, temperature, size), blur)
        # Only the middle of the cell at rest can give its momentum to a photon.
        self.rates_e = points * direct_rates(energies_e, bound.strengths_e)
        self.rates_e *= np.exp((free_re[0] - energies_e) / temperature)
        shapes_en = line_shapes(energies_e, bound.widths(np.array([temperature]))[:, 0], blur, size)
        # The tails of a line are its sidebands, which have their true shape already.
        squares_en = (STEP * np.arange(size) - energies_e[:, None]) ** 2
        cores_e = np.hypot(bound.cores(temperature), 3 * blur)[:, None]
        shapes_en *= 1 - (squares_en / (squares_en + cores_e**2)) ** 2
        self.direct_in = np.zeros_like(self.assisted_in)
        self.direct_in[: len(energies_e)] = self.rates_e[:, None] * shapes_en

    def thermal(self, is_counted_i: np.ndarray) -> Emission:
        """That of these states together."""
        weights_i = self.weights_i * is_counted_i
        return Emission(self.reference, weights_i @ self.direct_in, weights_i @ self.assisted_in)


def direct_rates(energies_e: np.ndarray, strengths_e: np.ndarray) -> np.ndarray:
    """The rate of emission per cell, for oscillator strengths that are summed over three axes."""
    return spontaneous_rate(energies_e) * strengths_e / (2 * energies_e)


def line_shapes(energies_e: np.ndarray, widths_e: np.ndarray, blur: float, size: int) -> np.ndarray:
    """Lorentzians of these full widths under a Gaussian, as [e, energy]."""
    return STEP * voigt_profile(STEP * np.arange(size) - energies_e[:, None], blur, widths_e[:, None] / 2)


def blurred(spectra_e: np.ndarray, blur: float) -> np.ndarray:
    """Under a Gaussian of this σ."""
    return gaussian_filter1d(spectra_e, blur / STEP, axis=-1, mode="constant")


def indices_at(at_rest: AtRest, energies_ev: np.ndarray) -> np.ndarray:
    """The refractive index as [axis, energy]."""
    known_e, *indices_ae = np.transpose(at_rest.indices)
    return np.array([np.interp(energies_ev, known_e, each) for each in indices_ae])


def absorption_table(
    absorbed_te: np.ndarray, rotations: np.ndarray, top: float, at_rest: AtRest, height: float
) -> Table:
    """Up to the energy `top`, with the absorption coefficient or, in a layer of this cell's height, the absorbance."""
    diagonal_ae = np.einsum("gab,gac,bce->ae", rotations, rotations, absorbed_te.reshape(3, 3, -1)) / len(rotations)
    diagonal_ae = blurred(diagonal_ae, SMOOTHING)[:, : int(top / STEP) + 1].clip(0)
    first = int((diagonal_ae.sum(axis=0) > FAINTEST_ABSORPTION * diagonal_ae.max()).argmax())
    energies_e, diagonal_ae = STEP * np.arange(first, diagonal_ae.shape[1]), diagonal_ae[:, first:]
    table = {"energy_ev": (energies_e * units.HARTREE_EV).round(6)}
    table |= {f"eps_{2 * axis}_im": values for axis, values in zip("xyz", diagonal_ae, strict=True)}
    name, per_length = ("absorbance", height) if height else ("absorption_per_cm", 1e8 / units.BOHR_ANGSTROM)
    indices_ae = 1 if height else indices_at(at_rest, table["energy_ev"])
    losses_ae = per_length * energies_e * diagonal_ae / (units.LIGHT_SPEED * indices_ae)
    return table | {f"{axis}_{name}": values for axis, values in zip("xyz", losses_ae, strict=True)}


def visible(spectrum_e: np.ndarray) -> slice:
    """The energies at which a luminescence is worth listing."""
    bright = np.flatnonzero(spectrum_e >= FAINTEST_EMISSION * spectrum_e.max())
    return slice(bright[0], bright[-1] + 1)


def luminescence_table(emitted_e: np.ndarray) -> Table:
    """Photons per eV, with the integral 1."""
    shown, step_ev = visible(emitted_e), STEP * units.HARTREE_EV
    energies_ev = step_ev * np.arange(len(emitted_e))
    return {"energy_ev": energies_ev[shown].round(6), "intensity": emitted_e[shown] / emitted_e.sum() / step_ev}


def lifetimes_table(
    bound: BoundExcitons, emitters: Emitters, at_rest: AtRest, normal: np.ndarray, height: float
) -> Table:
    """One row for each bright level at rest."""
    bath, labels_e, to_ps = bound.bath, bound.labels_e, units.TIME_FS / 1000
    levels = np.unique(labels_e[bound.is_bright_e])
    counts_l, first_l = np.bincount(labels_e)[levels], np.searchsorted(labels_e, levels)
    energies_ev = bath.energies_re[0, first_l] * units.HARTREE_EV
    index_l = 1 if height else indices_at(at_rest, energies_ev).mean(axis=0)
    rates_l = index_l * np.bincount(labels_e, emitters.weights_i[: len(labels_e)] * emitters.rates_e)[levels]
    with np.errstate(divide="ignore", over="ignore"):
        table = {
            "energy_ev": energies_ev,
            "degeneracy": counts_l,
            "thermal_ps": to_ps * emitters.weights_i.sum() / rates_l,
        }
    if not height:
        return table
    across_e = 2 * bath.energies_re[0] * abs(bound.dipoles_ea @ normal) ** 2
    in_plane_l = bound.strengths_e[first_l] - np.bincount(labels_e, across_e)[levels] / counts_l
    area = bath.geometry.crystal.volume / height
    return table | {"at_rest_ps": to_ps * units.LIGHT_SPEED * area / (2 * np.pi * in_plane_l.clip(1e-30))}
