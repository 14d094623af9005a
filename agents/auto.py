from collections.abc import Mapping

import numpy as np

from agents._core.inputs import rechecked
from agents._core.probabilities import best_or_uniform, shares_of_best
from agents._core.state import Arrays, NewArms
from agents.base import Agent
from agents.common import Bools, Floats, Ints, Probabilities
from agents.models.ensemble.model import Ensemble
from agents.models.released_ensemble import ReleasedEnsemble

_SHORTEST_STREAK = 20


class Auto(Agent):
    r"""The agent to start with: it averages a linear model, a smooth one and a forest.

    Source: This project; docs/methods/auto.md has the method.
    Rule: Play the largest $\sum_j p_j m_j + b$. The $m_j$ are the three models' estimates, the weights $p_j$
        follow how well each has predicted, and the bonus $b$ comes from the model that leads, which
        ``leader`` names. It needs no tuning, and has no units for the rewards or for any feature.
    Guarantee: None. It is an empirical method.
    Fails: On stationary linear problems and on short tables, a linear agent that is tuned there does better.
    """

    model: Ensemble | ReleasedEnsemble  # the latter only in an agent that an earlier version saved
    attributes_in_file = ["favourite", "streak"]

    @classmethod
    def planned_model(cls, settings: Mapping[str, object]) -> Ensemble:
        return Ensemble()

    @property
    def leader(self) -> str | list[str]:
        """Return "linear", "linear, memory N" (in rounds), "rbf" or "forest"; for a batch, a list of them."""
        names = self.model.leader_names()
        return names if self._batched else names[0]

    def setup(self) -> None:
        super().setup()
        self.favourite, self.streak = np.zeros((2, self.blueprint.learners), np.int64)

    def prepare_to_take_over(self, narrower: "Auto") -> Arrays:
        self.model = type(narrower.model)().built_for(self.blueprint)
        return {}

    def start_new_arms(self, new_arms: NewArms) -> None:
        """Leave them at the baseline from which all its parts measure rewards, a low one of the known."""

    def learn(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        super().learn(contexts, arms, rewards, mask)
        if self.model.blocks > 1:
            best = self.model.favourite_arms()
            self.streak = np.where(best == self.favourite, self.streak + 1, 0)
            self.favourite = best

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        scores = self._upper_bounds(contexts, mask)
        if self.model.blocks > 1:
            scores[self.random.uniform(1)[:, 0] < self._chance_to_wander()] = 0  # a draw among all arms
        return scores

    def probabilities_of_arms(self, contexts: Floats, mask: Bools) -> Probabilities:
        bounds = self._upper_bounds(contexts, mask)
        if self.model.blocks == 1:
            return Probabilities(shares_of_best(bounds, mask))
        return best_or_uniform(bounds, self._chance_to_wander(), mask)

    @rechecked
    def _upper_bounds(self, contexts: Floats, mask: Bools) -> Floats:
        return self.model.upper_bounds(contexts, mask)

    def _chance_to_wander(self) -> Floats:
        """Return the chance of a random arm. If one arm has always looked best, others may hide a prize."""
        has_long_streak = self.streak > max(self.updates / 2, _SHORTEST_STREAK)
        return self.model.chance_to_wander(has_long_streak, self.updates)
