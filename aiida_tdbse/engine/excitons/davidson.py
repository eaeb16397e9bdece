"""The lowest excitons, dark ones too, by the method of Davidson, J. Comput. Phys. 17, 87.

The equation is solved in a small `Subspace`, which grows by a correction to each solution that has not converged. Each
symmetry has a subspace of its own, and all of them share their products with H, as `blocks` explains. In each, the
search also follows the first exciton beyond those that are wanted, until it is sure to stay beyond them.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .. import units
from ..runtime.checkpoints import Arrays
from .blocks import Blocks
from .subspace import NEAREST, Subspace

# What a further step may still gain in an energy. A strength converges only as its root, and decides the value: that
# of the lowest exciton of Si on 28×28×28 is 7 % too low at 0.1 meV, and moves by about 2 % at smaller values than this.
TOLERANCE = 1e-5 / units.HARTREE_EV
# An exciton stays beyond the wanted ones if it lies this many times farther above them than a step would gain. This
# and the next five steer the search, and are chosen by judgement.
SAFETY = 100
MOST_ITERATIONS = 200
# The states keep their symmetry only to some meV, which sets a floor to the residuals. So the search also ends when no
# energy has fallen for this many iterations.
PATIENCE = 6
# Excitons that are followed beyond the wanted ones of a block, so that the last does not wait on its neighbours.
SPARE = 2
# A subspace starts again from its best vectors when it has this many for each exciton that it follows, and a few more.
VECTORS_PER_EXCITON = 4
FURTHER_VECTORS = 8
# States that are sought for each level that is to be listed, since levels of different symmetry may coincide. It only
# decides how long the list is.
STATES_PER_LEVEL = 1.5


@dataclass(frozen=True)
class _Steps:
    """The corrections of one subspace. `errors` has the gain of each wanted exciton, and of the next one."""

    rows: np.ndarray
    priorities: np.ndarray
    errors: np.ndarray
    tolerances: np.ndarray

    @classmethod
    def of(cls, space: Subspace, highest: float) -> "_Steps":
        """For the excitons up to the energy `highest`."""
        wanted = int((space.energies <= highest).sum())
        rows, gains = space.corrections(wanted + SPARE)
        gains = gains.reshape(2, -1)
        tolerances = np.maximum(TOLERANCE, (space.energies[: wanted + SPARE] - highest) / SAFETY)
        return cls(rows, (gains / tolerances).ravel(), gains.sum(axis=0)[: wanted + 1], tolerances[: wanted + 1])

    @property
    def unconverged(self) -> int:
        """How many excitons need more steps."""
        return int((self.errors > self.tolerances).sum())

    def best(self, most: int) -> np.ndarray:
        """Those that gain most, as unit vectors."""
        rows = self.rows[np.argsort(-self.priorities)[: min(most, int((self.priorities > 0.25).sum()))]]
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def lowest_excitons(
    blocks: Blocks, levels: int, report: Callable[[int, int], None]
) -> tuple[Arrays, Iterator[np.ndarray]]:
    """The excitons of a few more than `levels` levels with their strengths and errors, and then one vector of each.

    Energies and strengths are those of `solvers.diagonalize`. An error is the energy that one more step would gain.
    """
    states = max(12, math.ceil(STATES_PER_LEVEL * levels))
    spaces = [Subspace(block, _largest_size(states + 1)) for block in blocks.each]
    _extend(blocks, spaces, _first_guesses(blocks, spaces, levels, states))
    progress = _Progress(report)
    history: list[np.ndarray] = []
    for _ in range(MOST_ITERATIONS):
        highest = _highest_wanted(blocks, [space.energies for space in spaces], levels, states)
        history.append(_lowest_energies(spaces, states + 1))
        if len(history) > PATIENCE and _has_stalled(history[-1 - PATIENCE], history[-1], highest):
            break
        steps = [_Steps.of(space, highest) for space in spaces]
        progress.note(steps)
        # Enough products for one step of each exciton. Blocks that need fewer fill them with their further steps.
        products = max(
            -(-own.unconverged // block.irrep.partners) for own, block in zip(steps, blocks.each, strict=True)
        )
        candidates = blocks.allowed(
            [own.best(products * block.irrep.partners) for own, block in zip(steps, blocks.each, strict=True)]
        )
        for space, own, new in zip(spaces, steps, candidates, strict=True):
            wanted = len(own.errors) - 1
            if space.size // 2 + len(new) > _largest_size(wanted):
                space.shrink(wanted + SPARE)
        if not _extend(blocks, spaces, candidates):
            break
    return _excitons(blocks, spaces, _highest_wanted(blocks, [space.energies for space in spaces], levels, states))


def _lowest_energies(spaces: list[Subspace], count: int) -> np.ndarray:
    """As [block, exciton], with infinity where a subspace has fewer."""
    return np.array([np.r_[space.energies, np.full(count, np.inf)][:count] for space in spaces])


def _has_stalled(before_be: np.ndarray, now_be: np.ndarray, highest: float) -> bool:
    """Whether no wanted exciton has fallen, nor the next one of its block."""
    followed_be = np.arange(now_be.shape[1]) <= (now_be <= highest).sum(axis=1, keepdims=True)
    return bool((now_be >= before_be - PATIENCE * TOLERANCE)[followed_be].all())


def _largest_size(wanted: int) -> int:
    return VECTORS_PER_EXCITON * (wanted + SPARE) + FURTHER_VECTORS


def _highest_wanted(blocks: Blocks, energies: list[np.ndarray], levels: int, states: int) -> float:
    """The energy up to which there are more than `levels` solutions, and `states` excitons with their partners."""
    partners = np.repeat([block.irrep.partners for block in blocks.each], [len(each) for each in energies])
    solutions = np.concatenate(energies)
    excitons = np.repeat(solutions, partners)
    return max(np.sort(solutions)[: levels + 1][-1], np.sort(excitons)[:states][-1])


def _extend(blocks: Blocks, spaces: list[Subspace], candidates: list[np.ndarray]) -> bool:
    """Add what is new in the candidates, and tell whether there was any."""
    rows = [space.paired(space.new_in(own)) for space, own in zip(spaces, candidates, strict=True)]
    for space, own, images in zip(spaces, rows, blocks.products(rows), strict=True):
        if len(own):
            space.extend(own, images)
    return any(map(len, rows))


def _first_guesses(blocks: Blocks, spaces: list[Subspace], levels: int, states: int) -> list[np.ndarray]:
    """The lowest free pairs of each block, each with some of all other low ones, so that no exciton is missed."""
    count = states + SPARE
    units_of_blocks = []
    for block in blocks.each:
        # Each transition has two elements, which J takes into each other.
        lowest = np.argsort(np.where(block.signs_x > 0, block.gaps_x, np.inf), kind="stable")
        lowest = lowest[: count * block.irrep.dimension]
        units_of_blocks.append(np.zeros((len(lowest), block.size), dtype=np.float32))
        units_of_blocks[-1][np.arange(len(lowest)), lowest] = 1
    free = [_free_pairs(space, own) for space, own in zip(spaces, blocks.allowed(units_of_blocks), strict=True)]
    del units_of_blocks
    highest = _highest_wanted(blocks, [energies for energies, _ in free], levels, states)
    random = np.random.default_rng(0)
    guesses = []
    for block, (energies, pairs) in zip(blocks.each, free, strict=True):
        wanted = min(int((energies <= highest).sum()), states)
        own = random.standard_normal((wanted + SPARE, block.size), dtype=np.float32)
        own /= (block.gaps_x + np.float32(highest - 2 * block.gaps_x.min() + NEAREST)) ** 3
        own *= 0.1 / np.linalg.norm(own, axis=1, keepdims=True)
        own[: len(pairs)] += pairs[: len(own)]
        guesses.append(own / np.linalg.norm(own, axis=1, keepdims=True))
    return blocks.allowed(guesses)


def _free_pairs(space: Subspace, transitions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The energies and vectors of the excitons that these transitions would form without the kernel."""
    basis = space.new_in(transitions)
    turned, weighted = space.block.turn(basis), basis * space.block.gaps_x
    energies, mixing = np.linalg.eigh((basis @ weighted.T + 1j * (turned @ weighted.T)).astype(complex))
    return energies, mixing.T.real.astype(np.float32) @ basis + mixing.T.imag.astype(np.float32) @ turned


def _excitons(blocks: Blocks, spaces: list[Subspace], highest: float) -> tuple[Arrays, Iterator[np.ndarray]]:
    """Each partner of each solution up to the energy `highest`, from the lowest."""
    hessian = blocks.hessian
    dipoles = zip(*map(blocks.split, hessian.dipoles.T), strict=True)
    found, places = [], []
    for index, (space, dipoles_apx) in enumerate(zip(spaces, dipoles, strict=True)):
        wanted = int((space.energies <= highest).sum())
        energies, modes = space.energies[:wanted], space.modes[:, :wanted]
        errors = space.corrections(wanted)[1].reshape(2, -1).sum(axis=0)
        # As in the full solution, the strength is that of the sine and the cosine together.
        amplitudes_epa = np.einsum("apr,re,e->epa", np.array(dipoles_apx) @ space.rows.T, modes, energies)
        for mode, partner in np.ndindex(amplitudes_epa.shape[:2]):
            amplitudes_a = amplitudes_epa[mode, partner]
            strengths = 2 * hessian.strength_factor * np.outer(amplitudes_a, amplitudes_a.conj()).real
            found.append((energies[mode], strengths, errors[mode], np.eye(len(spaces))[index]))
            places.append((index, mode, partner))
    order = np.argsort([each[0] for each in found], kind="stable")
    columns = zip(("energies", "strengths", "errors", "symmetry_shares"), zip(*found, strict=True), strict=True)

    def vector(index: int, mode: int, partner: int) -> np.ndarray:
        space = spaces[index]
        parts = [np.zeros((partner + 1 if each is space else 0, each.block.size), np.float32) for each in spaces]
        parts[index][partner] = space.modes[:, mode].real.astype(np.float32) @ space.rows
        return blocks.joined(parts)

    return {name: np.array(values)[order] for name, values in columns}, (vector(*places[each]) for each in order)


class _Progress:
    """Counts the digits that the worst exciton has gained, since each iteration adds about as many."""

    def __init__(self, report: Callable[[int, int], None]) -> None:
        self._report = report
        self._most_digits = 0.0
        self._percent = 0

    def note(self, steps: list[_Steps]) -> None:
        digits = math.log10(max(1, *((own.errors / own.tolerances).max(initial=0) for own in steps)))
        self._most_digits = max(self._most_digits, digits)
        self._percent = max(self._percent, int(100 * (1 - digits / self._most_digits)) if digits else 100)
        self._report(self._percent, 100)
