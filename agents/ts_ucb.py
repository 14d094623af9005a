import numpy as np

from agents._core import Bools, Floats
from agents.base import RidgeAgent, largest
from agents.common import setting

_NARROWEST = 1e-150  # a zero context has no width


class TSUCB(RidgeAgent):
    """Play the arm that is fewest widths below a sampled optimum (Baek and Farias 2023).

    f is the mean, over draws from N(r, scale^2 A^-1), of the best arm's value, and the arm has the
    least (f - x.r) / width. It has Thompson sampling's Bayesian regret bound and explores less. With
    a scale well below the noise level it can stall like greedy.
    """

    scale: float = setting(1.0, "deviation of the draws, in widths", at_least=0)
    samples: int = setting(10, "draws in a round", at_least=1, at_most=10_000)

    relative_cost = 8.0

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        total = np.zeros((self.blueprint.learners, 1))
        for _ in range(self.samples):
            values = self.model.sample(contexts, self.scale, self.random.normal(self.model.parameters))
            total += largest(values, mask)
        means, widths = self.model.predict(contexts)
        return (means - total / self.samples) / np.maximum(widths, _NARROWEST)
