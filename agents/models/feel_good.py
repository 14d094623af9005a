"""The feel-good term of Zhang (2022): the sum over past rounds of min(cap, the best arm's prediction)."""

from typing import NamedTuple

import numpy as np

from agents._core.state import Stateful
from agents.common import Bools, Floats, Ints
from agents.models.history import REWARD, WEIGHT, History

_MOST_ROUNDS = 64  # in a window
_ROUND, _IS_AVAILABLE = REWARD, WEIGHT  # what those columns of the history hold here


class Window(NamedTuple):
    """Some past rounds, which stand for all."""

    rows: Floats  # of a History: one for each arm
    starts: Ints  # of the rounds, among those rows
    factor: float

    def slopes(self, values: Floats, cap: float) -> Floats:
        """Return the term's derivative by each row's value. Tied arms share it."""
        values = np.where(self.rows[..., _IS_AVAILABLE], values, -np.inf)
        sizes = np.diff(self.starts, append=values.shape[1])
        is_best = values == np.maximum.reduceat(values, self.starts, axis=1).repeat(sizes, axis=1)
        ties = np.add.reduceat(is_best, self.starts, axis=1).repeat(sizes, axis=1)
        return self.factor * (is_best & (values < cap)) / ties


class Offers(Stateful):
    """Every arm's context in every past round."""

    attributes_in_file = ["history", "rounds"]

    def __init__(self, learners: int, blocks: int, dim: int) -> None:
        self.history = History(learners, dim)
        self.rounds = 0
        self._blocks = blocks

    def add(self, contexts: Floats, mask: Bools) -> None:
        blocks = np.broadcast_to(np.arange(self._blocks), mask.shape)
        rounds = np.full(mask.shape, float(self.rounds))
        self.history.append(contexts.repeat(self._blocks, axis=1), blocks, rounds, mask.astype(np.float64))
        self.rounds += 1

    def window(self, turn: int) -> Window | None:
        """Return one window of rounds. They take turns, so that a step's cost does not grow."""
        if not self.rounds:
            return None
        count = -(-self.rounds // _MOST_ROUNDS)
        first, end = ((turn % count + side) * self.rounds // count for side in (0, 1))
        bounds = np.searchsorted(self.history.rows[0, :, _ROUND], np.arange(first, end + 1))
        return Window(self.history.rows[:, bounds[0] : bounds[-1]], bounds[:-1] - bounds[0], count)
