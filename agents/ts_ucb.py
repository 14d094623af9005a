import numpy as np

from agents._core.probabilities import DRAWS, sampled_wins
from agents.base import RidgeAgent, largest
from agents.common import Bools, Floats, Probabilities, setting
from agents.models.linear import LinearModel

_NARROWEST = 1e-150  # a zero context has no width


class TSUCB(RidgeAgent):
    r"""Play the arm that is fewest widths below a sampled optimum.

    Source: Baek and Farias (2023), TS-UCB: Improving on Thompson Sampling With Little to No Additional
        Computation.
    Rule: Let $f$ be the best arm's value, averaged over draws from $N(r, \text{scale}^2 A^{-1})$. Play the
        least $(f - x \cdot r) / w$.
    Guarantee: The Bayesian regret bound of Thompson sampling, with less exploration.
    Fails: With a scale well below the noise level it can stall, as greedy does.
    """

    scale: float = setting(1.0, "deviation of the draws, in widths", at_least=0)
    samples: int = setting(10, "draws in a round", at_least=1, at_most=10_000)

    model: LinearModel
    needs_of_model = ("widths", "draws")
    reward_unit_powers = {"scale": 1}
    relative_cost = 8.0
    takes_many_rounds = True

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        total = np.zeros((self.blueprint.learners, 1))
        for _ in range(self.samples):
            values = self.model.sample(contexts, self.scale, self.random.normal(self.model.parameters))
            total += largest(values, mask)
        means, widths = self.model.predict(contexts)
        return (means - total / self.samples) / np.maximum(widths, _NARROWEST)

    def probabilities_of_arms(self, contexts: Floats, mask: Bools) -> Probabilities:
        means, widths = self.model.predict(contexts)
        probabilities = np.zeros(mask.shape)
        for n, arms in enumerate(mask):
            factors = self.scale * self.model.loadings(contexts, n)[arms]
            probabilities[n, arms] = self._wins(means[n, arms], widths[n, arms], factors)
        return Probabilities(probabilities, DRAWS)

    def _wins(self, means: Floats, widths: Floats, factors: Floats) -> Floats:
        def draw_scores(rng: np.random.Generator, count: int) -> Floats:
            total = np.zeros(count)
            for _ in range(self.samples):
                values = means[:, None] + factors @ rng.standard_normal((factors.shape[1], count))
                total += values.max(axis=0)
            return (means - total[:, None] / self.samples) / np.maximum(widths, _NARROWEST)

        return sampled_wins(draw_scores, len(means))
