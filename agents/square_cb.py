import math

import numpy as np

from agents._core import Bools, Floats, Ints
from agents.base import RidgeAgent, largest
from agents.common import setting


class SquareCB(RidgeAgent):
    """Inverse gap weighting on a ridge regression (Foster and Rakhlin 2020).

    In round t, an arm that is not the greedy one has the chance 1 / (K + gamma sqrt(t) gap). It needs
    no confidence widths, and its regret grows with sqrt(K T), so many arms cost it dearly.
    """

    gamma: float = setting(10.0, "greediness; the default is Vowpal Wabbit's", at_least=0)

    relative_cost = 3.0

    def _probabilities(self, contexts: Floats, mask: Bools) -> Floats:
        means = self.model.means(contexts)
        gaps = np.where(mask, largest(means, mask) - means, 0)
        chances = mask / (mask.sum(axis=1, keepdims=True) + self.gamma * math.sqrt(self.updates + 1) * gaps)
        chances[np.arange(self.blueprint.learners), self.random.best_arms(means, mask)] += 1 - chances.sum(
            axis=1
        )
        return chances

    def choose(self, contexts: Floats, mask: Bools) -> Ints:
        return self.random.draw_arms(self._probabilities(contexts, mask))
