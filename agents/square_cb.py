import math

import numpy as np

from agents._core.probabilities import shares_of_best
from agents.base import RidgeAgent, largest
from agents.common import Bools, Floats, Ints, Probabilities, setting


class SquareCB(RidgeAgent):
    r"""SquareCB: inverse gap weighting on any regression, by default a ridge.

    Source: Foster and Rakhlin (2020), Beyond UCB: Optimal and Efficient Contextual Bandits with Regression
        Oracles.
    Rule: An arm whose estimate lies $D$ below the best has the chance $1 / (K + \gamma \sqrt{t} D)$, and the
        greedy arm has the rest. It needs no confidence widths.
    Guarantee: A regret of order $\sqrt{K T}$, times a term for the regression's own error.
    Fails: Every arm keeps some chance, so many arms cost it dearly.
    """

    gamma: float = setting(10.0, "greediness; the default is Vowpal Wabbit's", at_least=0)

    relative_cost = 3.0
    reward_unit_powers = {"gamma": -1}
    bypassed_hooks = {"scores": "choose"}
    takes_many_rounds = True

    def choose(self, contexts: Floats, mask: Bools) -> Ints:
        means = self.model.means(contexts)
        probabilities = self._by_gap(means, mask)
        each = np.arange(self.blueprint.learners)
        probabilities[each, self.random.best_arms(means, mask)] += 1 - probabilities.sum(axis=1)
        return self.random.draw_arms(probabilities)

    def probabilities_of_arms(self, contexts: Floats, mask: Bools) -> Probabilities:
        means = self.model.means(contexts)
        probabilities = self._by_gap(means, mask)
        left_over = 1 - probabilities.sum(axis=1, keepdims=True)
        return Probabilities(probabilities + left_over * shares_of_best(means, mask))

    def _by_gap(self, means: Floats, mask: Bools) -> Floats:
        """Return each arm's chance by its gap. What is left over goes to the greedy arm."""
        gaps = np.where(mask, largest(means, mask) - means, 0)
        n_arms = mask.sum(axis=1, keepdims=True)
        return mask / (n_arms + self.gamma * math.sqrt(self.updates + 1) * gaps)
