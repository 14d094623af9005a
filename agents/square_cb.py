import math

import numpy as np

from agents._core import Bools, Floats, Ints
from agents._settings import setting
from agents.base import RidgeAgent, largest


class SquareCB(RidgeAgent):
    """Inverse gap weighting on a ridge regression (Foster and Rakhlin 2020).

    In round t, an arm that is not the greedy one has the chance 1 / (K + gamma sqrt(t) gap). It needs
    no confidence widths, and its regret grows with sqrt(K T), so many arms cost it dearly.
    """

    gamma: float = setting(10.0, "greediness; the default is Vowpal Wabbit's", at_least=0)

    _cost = 3.0

    def _probabilities(self, contexts: Floats, mask: Bools) -> Floats:
        means = self.model.means(contexts)
        gaps = np.where(mask, largest(means, mask) - means, 0)
        chances = mask / (mask.sum(axis=1, keepdims=True) + self.gamma * math.sqrt(self.updates + 1) * gaps)
        chances[np.arange(self._learners), self._best(means, mask)] += 1 - chances.sum(axis=1)
        return chances

    def choose(self, contexts: Floats, mask: Bools) -> Ints:
        return self._draw(self._probabilities(contexts, mask))
