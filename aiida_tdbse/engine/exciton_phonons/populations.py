"""What populations of incoherent excitons need: the rates between them, and what a photoemission sees of each.

A *state* i is one exciton band in the cells of one star, within which the excitons are taken as thermal. Those above
the bath's ceiling are left out, since they are many, hold next to nothing, and are incomplete anyway.

    R_i→j = (2π/N) Σ_Q′ν |G|² ⟨ (n + 1) δ(E − E′ − ω) + n δ(E − E′ + ω) ⟩        R_i→j Z_i = R_j→i Z_j

The mean is over the energies E and E′ of both cells, and Z = Σ exp(−E/kT) is the partition sum of a state. The first
equation gives the rates downwards, and the second those upwards. See Chen, Sangalli and Bernardi, Phys. Rev. Research
4, 043203 (2022).
"""

import numpy as np
from scipy.special import logsumexp

from ..crystal.path import BandPath
from ..runtime.checkpoints import Arrays
from ..runtime.tasks import Job
from ..states.bands import average_over_sets, set_labels
from .bath import Bath
from .coupling import Phonons
from .lines import SIGNS, STEP, histograms, quanta
from .turning import Turning


def thermal_shares(bath: Bath, temperature: float) -> tuple[np.ndarray, np.ndarray]:
    """Boltzmann's factor of each sample over its cell's mean, and the free energy −kT ln(that mean) as [r, e]."""
    exponents_rep = -bath.samples_rep / temperature
    logarithms_re = logsumexp(exponents_rep, axis=2) - np.log(exponents_rep.shape[2])
    return np.exp(exponents_rep - logarithms_re[..., None]), -temperature * logarithms_re


def rates_between(bath: Bath, phonons: Phonons, turning: Turning, temperature: float, job: Job) -> np.ndarray:
    """R as [i, j], where i runs over the (r, e) that the bath follows."""
    mesh, stars, (rows, count) = bath.geometry.mesh, bath.geometry.stars, bath.energies_re.shape
    shares_rep, free_re = thermal_shares(bath, temperature)
    heights_ip = (bath.samples_rep - bath.samples_rep.min()).reshape(rows * count, -1)
    size = int(heights_ip.max() / STEP) + 2
    finals_ren = histograms(heights_ip, np.ones(1), size).reshape(rows, count, size) / STEP
    starts_ren = histograms(heights_ip, shares_rep.reshape(heights_ip.shape), size).reshape(finals_ren.shape)
    points_r, solved_k = mesh.index(bath.momenta_rc), np.flatnonzero(bath.row_k >= 0)
    operations_f = (stars.images[:, points_r[bath.row_k[solved_k]]] == solved_k).argmax(axis=0)
    job.announce("the excitons at all images of their momenta")
    finals = {
        point: turning(bath.amplitudes_rekcv[r, bath.is_followed_re[r]], bath.momenta_rc[r], index)
        for point, r, index in zip(solved_k.tolist(), bath.row_k[solved_k], operations_f, strict=True)
    }
    margin = int(phonons.highest_frequency / STEP) + 2
    padded_ren = np.pad(finals_ren, ((0, 0), (0, 0), (margin, margin)))
    transfers_q = np.unique(mesh.index(mesh.points[solved_k][:, None] - bath.momenta_rc))
    is_open_rere = _leads_down(bath, free_re, margin * STEP)

    def task(index: int) -> Arrays:
        phonon, rates_ree = phonons(transfers_q[index]), np.zeros((rows, count, count), np.float32)
        drops_l = np.rint(phonon.frequencies_v[:, None] * SIGNS / STEP).astype(int).ravel()
        ends_r, quanta_vs = mesh.index(bath.momenta_rc + phonon.q), quanta(phonon.frequencies_v, temperature)
        is_open_ree = is_open_rere[np.arange(rows), :, bath.row_k[ends_r]] & (bath.row_k[ends_r] >= 0)[:, None, None]
        for r in np.flatnonzero(is_open_ree.any(axis=(1, 2))):
            e, f = (np.flatnonzero(is_open_ree[r].any(axis=other)) for other in (1, 0))
            couplings_fev = phonon.between(finals[ends_r[r]][f], bath.amplitudes_rekcv[r, e], bath.momenta_rc[r])
            reached_fln = padded_ren[bath.row_k[ends_r[r]], f][:, margin - drops_l[:, None] + np.arange(size)]
            overlaps_fevs = (reached_fln @ starts_ren[r, e].T).swapaxes(1, 2).reshape(*couplings_fev.shape, 2)
            rates_ree[r, e[:, None], f] = np.einsum(
                "fev,fevs,vs->ef", abs(couplings_fev) ** 2, overlaps_fevs, quanta_vs
            )
        return {"rates": rates_ree, "ends": bath.row_k[ends_r]}

    rates_rere = np.zeros((rows, count, rows, count))
    for part in job.map("rates", task, len(transfers_q), "the rates between the excitons"):
        rates_rere[np.arange(rows), :, part["ends"]] += part["rates"]
    r, e = np.nonzero(bath.is_followed_re)
    return balanced(2 * np.pi / len(mesh) * rates_rere[r, e][:, r, e], free_re[r, e], bath.sizes_r[r], temperature)


def _leads_down(bath: Bath, free_re: np.ndarray, reach: float) -> np.ndarray:
    """Whether `balanced` needs the rate from (r, e) to (r′, e′), and a phonon of the energy `reach` can bridge them."""
    is_near_rere = np.subtract.outer(bath.samples_rep.min(axis=2), bath.samples_rep.max(axis=2)) <= reach
    is_followed_rere = np.logical_and.outer(bath.is_followed_re, bath.is_followed_re)
    return is_near_rere & is_followed_rere & np.greater_equal.outer(free_re, free_re)


def balanced(rates_ij: np.ndarray, free_i: np.ndarray, sizes_i: np.ndarray, temperature: float) -> np.ndarray:
    """With each rate upwards taken from the one downwards, so that they end in the thermal distribution exactly."""
    ranks_i = free_i.argsort().argsort()
    down_ij = rates_ij * (ranks_i[:, None] > ranks_i)
    factors_ij = np.exp(-(free_i[:, None] - free_i).clip(0) / temperature) * sizes_i[:, None] / sizes_i
    return down_ij + (down_ij * factors_ij).T


def valleys(bath: Bath) -> np.ndarray:
    """For each r, the r at which a walk downhill along the lowest exciton ends."""
    lowest_rb = np.where(bath.neighbours_rb >= 0, bath.energies_re[bath.neighbours_rb, 0], np.inf)
    next_r = bath.neighbours_rb[np.arange(len(lowest_rb)), lowest_rb.argmin(axis=1)]
    for _ in range(len(next_r).bit_length()):
        next_r = next_r[next_r]
    return next_r


def photoemission_lines(bath: Bath, valence_sv: np.ndarray, path: BandPath) -> Arrays:
    """The electrons that one exciton per cell puts at each stop of a path, and the energy at which a probe finds them.

        I(k, E) = N Σ_cv |A_cv(k)|² δ(E − E_S(Q) − ε_v(k − Q))

    Both are [i, stop, line]. The lines are the valence bands at each image of Q, which gives the crystal's symmetry.
    """
    mesh, stars = bath.geometry.mesh, bath.geometry.stars
    weights, energies = [], []
    for amplitudes_ekcv, momentum, own_e in zip(bath.amplitudes_rekcv, bath.momenta_rc, bath.energies_re, strict=True):
        images_pg = stars.images[:, path.points].T
        squares_pgve = np.moveaxis((abs(amplitudes_ekcv[:, images_pg]) ** 2).sum(axis=3), 0, -1)
        squares_epgv = np.moveaxis(average_over_sets(squares_pgve, set_labels(own_e)), -1, 0)
        holes_pgv = valence_sv[stars.star_of[mesh.index(mesh.points[images_pg] - momentum)]]
        weights.append(squares_epgv.reshape(len(own_e), len(images_pg), -1) * len(mesh) / images_pg.shape[1])
        energies.append(own_e[:, None, None] + holes_pgv.reshape(len(images_pg), -1))
    return {
        "weights": np.concatenate(weights).astype(np.float32),
        "energies": np.concatenate(energies).astype(np.float32),
    }
