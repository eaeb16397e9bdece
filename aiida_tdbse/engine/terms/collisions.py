"""Collisions with the phonons of a lattice that stays at one temperature.

    dρ_mn/dt = −½ (γ_m + γ_n) ρ_mn + δ_mn in_m        γ = in + out
    out_i = Σ_j R_ij (1 − f_j)        in_i = Σ_j R_ji f_j        R_ij = t_ij / (1 + exp((ε_j − ε_i)/kT))

m and n are bands at one k. A *level* i or j is a state or a degenerate set, at any k, with the energy ε and the mean
occupation f. t_ij = t_ji is the rate of a path of `phonons.rates`. This is the term of Rosati and others, Phys. Rev. B
90, 125140 (2014), without the parts that hand a coherence on from one k to another. Its diagonal is Boltzmann's
equation. It has Lindblad's form, so ρ stays between 0 and 1. Since R_ij/R_ji = exp((ε_i − ε_j)/kT), it ends in a Fermi
distribution. No path crosses the gap, so electrons and holes each keep their number.

Some collisions lead to a state so close by that it is the same point of the mesh. They dephase but move no carrier.
With them, a coherence between two levels of an empty crystal decays at Im Σ_m + Im Σ_n.
"""

from copy import copy

import numpy as np
from scipy.special import expit

from .. import units
from ..analysis.fields import Drive
from ..model.band_model import BandModel
from ..model.sector import Sector
from ..phonons.rates import Rates
from ..runtime.checkpoints import Arrays
from ..runtime.compiled import compiled
from ..runtime.team import Team
from ..states.bands import set_labels
from .base import Term, Workspace

# A smaller share of the paths does not repay the waking of a thread. It only affects the speed.
PATHS_PER_THREAD = 200_000
# Alone, the term leaves out the paths from levels that lie one phonon and so many kT above all but this share of the
# carriers. The highest levels are the fastest, so that lengthens the steps too. Both values are judgements.
MARGIN_KT = 12
NEGLIGIBLE_SHARE = 1e-6
# Cooled carriers end up within this energy of their band edge. The warnings look at the levels there.
EDGE_RANGE = 0.2 / units.HARTREE_EV
# Cold pairs rightly take 3kT from the lattice, which at 300 K is this share of a gap of 0.5 eV. More gets a warning.
LARGEST_LOAN = 0.15


@compiled
def _add_flows(
    levels_gs: np.ndarray,
    rows: np.ndarray,
    sources_r: np.ndarray,
    starts_r: np.ndarray,
    targets_p: np.ndarray,
    flows_pd: np.ndarray,
    carriers_l: np.ndarray,
    sums_ld: np.ndarray,
) -> None:
    """Add to `out` and `in` of each level, times its share of the mesh. Each path acts at its images g, both ways."""
    for levels_s in levels_gs:
        for row in rows:
            source = levels_s[sources_r[row]]
            here, leaving, arriving = carriers_l[source], 0.0, 0.0
            for path in range(starts_r[row], starts_r[row + 1]):
                target = levels_s[targets_p[path]]
                forth, back, there = flows_pd[path, 0], flows_pd[path, 1], carriers_l[target]
                leaving += forth * (1 - there)
                arriving += back * there
                sums_ld[target, 0] += back * (1 - here)
                sums_ld[target, 1] += forth * here
            sums_ld[source, 0] += leaving
            sums_ld[source, 1] += arriving


@compiled
def _set_rate(
    levels_wd: np.ndarray,
    signs_w: np.ndarray,
    empty_l: np.ndarray,
    rates_ld: np.ndarray,
    state_w: np.ndarray,
    rate_w: np.ndarray,
) -> None:
    """dδρ/dt of one run, without what the exponent holds. `empty_l` is γ in an empty crystal."""
    for w in range(len(state_w)):
        m, n = levels_wd[w]
        decay = rates_ld[m, 0] + rates_ld[m, 1] + rates_ld[n, 0] + rates_ld[n, 1]
        if m != n:
            decay -= empty_l[m] + empty_l[n]
        rate_w[w] = signs_w[w] * rates_ld[m, 1] - decay / 2 * state_w[w]


class Collisions(Term):
    """The collision term. In the valence bands it counts holes, so that a few carriers lose no digits."""

    def __init__(self, sector: Sector, rates: Rates, threads: int = 1) -> None:
        super().__init__(sector)
        model, orbits = sector.model, sector.orbits
        window, stars = model.window, model.geometry.stars
        labels_on = set_labels(window.energies_kn)[stars.star_of[orbits.irreducible]]
        keys_on = labels_on + labels_on.shape[1] * np.arange(len(orbits))[:, None]
        orbit_w = orbits.star_of[sector.point_w]
        keys_l = np.unique(keys_on[orbit_w, sector.row_band_w])
        levels_on = np.searchsorted(keys_l, keys_on).astype(np.uint32)
        self._levels_wd = np.c_[levels_on[orbit_w, sector.row_band_w], levels_on[orbit_w, sector.column_band_w]]
        self._signs_w = sector.diagonal_w - 2 * sector.ground_w
        self._diagonal_x = np.flatnonzero(sector.diagonal_w)
        self._level_x = self._levels_wd[self._diagonal_x, 0].astype(int)
        self._weights_l = np.bincount(self._level_x, sector.weight_w[self._diagonal_x])
        self._means_x = (self._signs_w * sector.weight_w)[self._diagonal_x] / self._weights_l[self._level_x]

        # Operations that the sector's own take into each other give the same image of a path.
        orbits_gk = np.array(list({each.tobytes(): each for each in orbits.star_of[stars.images]}.values()))
        levels_gs = levels_on[:, window.nominal][orbits_gk].reshape(len(orbits_gk), -1)
        self._team = Team(min(threads, len(levels_gs), len(levels_gs) * len(rates.rates_p) // PATHS_PER_THREAD + 1))
        self._levels_tgs = np.array_split(levels_gs, self._team.size)
        paths = rates.sources_r, rates.starts_r, rates.targets_p
        self._paths = *(each.astype(np.uint32) for each in paths), _flows(model, rates) / len(levels_gs)
        self._rows, self._sources_r = np.arange(len(rates.sources_r)), levels_gs[0, rates.sources_r]
        self._heights_l, self._is_full_l = np.zeros(len(keys_l)), np.bincount(self._level_x, self._means_x) < 0
        self._heights_l[levels_gs[0]] = _heights(model)[stars.star_of].ravel()
        self._margin = rates.highest_frequency + MARGIN_KT * rates.temperature

        self._empty_l = self._rates_of(np.zeros(len(keys_l)))[:, 0].copy()
        # With all levels half full, in + out is half of Σ t, which no γ can exceed.
        self._fastest = 2 * float(self._rates_of(np.full(len(keys_l), 0.5)).sum(axis=1).max())
        # The paths are for whole cells, and so may empty a level at a band edge faster than its own 2 Im Σ.
        widths_l = self._empty_l.copy()
        np.maximum.at(widths_l, levels_on[:, window.nominal], rates.widths_kn[stars.star_of[orbits.irreducible]])
        is_between_w = self._levels_wd[:, 0] != self._levels_wd[:, 1]
        self._dephasing_w = is_between_w * widths_l[self._levels_wd].mean(axis=1)
        self.exponent_w = -self._dephasing_w
        self._energies_w = model.energies_kn[sector.star_w, sector.row_band_w] * sector.diagonal_w

    def _rates_of(self, carriers_l: np.ndarray) -> np.ndarray:
        """`out` and `in` as [level, 2]."""

        def share(t: int) -> np.ndarray:
            sums_ld = np.zeros((len(carriers_l), 2))
            _add_flows(self._levels_tgs[t], self._rows, *self._paths, carriers_l, sums_ld)
            return sums_ld

        return np.sum(self._team.run(share), axis=0) / self._weights_l[:, None]

    def _carriers(self, state_w: np.ndarray) -> np.ndarray:
        """The mean number of electrons or holes in a state of each level."""
        return np.bincount(self._level_x, self._means_x * state_w[self._diagonal_x])

    def alone(self, state: np.ndarray) -> Term:
        """The same term without the paths that no carrier takes, and with the γ of these carriers as its fastest."""
        carriers_rl = np.array([self._carriers(state_w) for state_w in state.T])
        amounts_rl = abs(carriers_rl) * self._weights_l
        shares_l = (amounts_rl / (amounts_rl.sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0)
        is_reached_l = np.zeros(len(shares_l), dtype=bool)
        for levels in map(np.flatnonzero, (self._is_full_l, ~self._is_full_l)):
            levels = levels[(-self._heights_l[levels]).argsort()]
            top = self._heights_l[levels[(shares_l[levels].cumsum() > NEGLIGIBLE_SHARE).argmax()]]
            is_reached_l[levels] = self._heights_l[levels] <= top + self._margin
        term = copy(self)
        term._rows = np.flatnonzero(is_reached_l[self._sources_r])
        term._empty_l = term._rates_of(0 * shares_l)[:, 0].copy()
        term._fastest = max(term._rates_of(carriers_l).sum(axis=1).max() for carriers_l in carriers_rl)
        return term

    def bind(self, work: Workspace) -> None:
        """Make the array that keeps the term's own rate."""
        super().bind(work)
        self._rate_rw = np.zeros(work.state.shape[::-1])

    def add_rate(self) -> None:
        """Add the scattering of the populations, and what the carriers change in the dephasing."""
        for state_w, rate_w in zip(np.ascontiguousarray(self.work.state.T), self._rate_rw, strict=True):
            rates_ld = self._rates_of(self._carriers(state_w))
            _set_rate(self._levels_wd, self._signs_w, self._empty_l, rates_ld, state_w, rate_w)
        self.work.rate += self._rate_rw.T

    def observe(self) -> Arrays:
        """The power −(s/N) Σ_k Tr(H dρ/dt) that heats the lattice, for this dρ/dt and the whole Hamiltonian H."""
        change_wr = self._rate_rw.T - self._dephasing_w[:, None] * self.work.state
        hamiltonian_wr = self.work.hamiltonian + self._energies_w[:, None]
        return {"heat": -self.sector.model.electrons_per_state * self.sector.weight_w @ (hamiltonian_wr * change_wr)}

    def fastest_rate(self, drive: Drive) -> float:
        """The largest γ that the carriers can cause."""
        return self._fastest

    def typical_rate(self, drive: Drive) -> float:
        """Collisions are far slower than the light, which the steps resolve already."""
        return 0.0


def _heights(model: BandModel) -> np.ndarray:
    """The energy of a carrier in each band of the window, by star. That of a hole is minus the band's."""
    window, is_same_knn = model.window, _same_level(model)
    means_kn = (is_same_knn * model.energies_kn[:, None, window.nominal]).sum(axis=2) / is_same_knn.sum(axis=2)
    return means_kn * np.where(np.arange(window.start, window.stop) < window.valence_bands, -1, 1)


def _same_level(model: BandModel) -> np.ndarray:
    """Whether two bands of the window are degenerate, by star."""
    labels_kn = set_labels(model.window.energies_kn)[:, model.window.nominal]
    return labels_kn[..., None] == labels_kn[:, None]


def _flows(model: BandModel, rates: Rates) -> np.ndarray:
    """R of each path there and back, times the share of the mesh that its star has."""
    stars, heights_kn = model.geometry.stars, _heights(model)
    heights_s, sources_p = heights_kn[stars.star_of].ravel(), rates.sources_r.repeat(np.diff(rates.starts_r))
    shares_p = stars.sizes[stars.star_of[sources_p // heights_kn.shape[1]]] / len(stars.star_of)
    exponents_p = (heights_s[sources_p] - heights_s[rates.targets_p]) / rates.temperature
    return (shares_p * rates.rates_p)[:, None] * expit(np.c_[exponents_p, -exponents_p])


def collision_warnings(model: BandModel, rates: Rates) -> list[str]:
    """What the levels near the band edges cannot tell about the carriers of a pulse."""
    window, heights_kn = model.window, _heights(model)
    full = window.valence_bands - window.start
    is_paired_kn = _same_level(model).sum(axis=2) > 1
    steps, has_pairs = {}, False
    for name, bands in (("holes", slice(full)), ("electrons", slice(full, None))):
        above_kn = heights_kn[:, bands] - heights_kn[:, bands].min()
        levels_s = np.sort(above_kn, axis=None)
        steps[name] = np.diff(levels_s)[levels_s[:-1] < EDGE_RANGE].max(initial=0)
        has_pairs |= bool(is_paired_kn[:, bands][above_kn < EDGE_RANGE].any())
    warnings = [
        f"Near their band edge, the {name} have levels up to {step * units.HARTREE_MEV:.0f} meV apart on this mesh, "
        f"and no phonon has over {rates.highest_frequency * units.HARTREE_MEV:.0f} meV. They lose energy at the right "
        "mean rate, but in larger steps, so do not read a temperature from them. A finer dft.kmesh mends that."
        for name, step in steps.items()
        if step > rates.highest_frequency
    ]
    if model.spins is not None and has_pairs:
        warnings.append(
            "Some states near a band edge have the same energy for both spins. A carrier that is scattered into them "
            "loses its spin, so a polarization of the spins or the valleys may decay too fast."
        )
    return warnings


def tail_warnings(absorbed_t: np.ndarray, heat_t: np.ndarray) -> list[str]:
    """For a pulse, from the energies that it has given to the electrons and that those have given to the lattice."""
    if not 0 < LARGEST_LOAN * absorbed_t[-1] < -heat_t.min():
        return []
    return [
        f"The carriers got {-heat_t.min() / absorbed_t[-1]:.0%} more energy than the light gave them, and took it from "
        "the lattice. Many of them then stem from bound excitons or from the tails of distant lines, which the "
        "collisions overrate, and they start too hot. Aim the pulse at a strong transition above the gap."
    ]
