from collections.abc import Mapping

import numpy as np

from agents._core.inputs import rechecked
from agents._core.probabilities import best_or_uniform, shares_of_best
from agents._core.state import Arrays, NewArms
from agents.base import Agent
from agents.common import Bools, Floats, Probabilities
from agents.models.ensemble.bonuses import guards_chance
from agents.models.ensemble.model import Ensemble
from agents.models.released_ensemble import ReleasedEnsemble


class Auto(Agent):
    r"""The agent to start with: it averages a linear model, a smooth one and a forest.

    Source: This project; docs/methods/auto.md has the method.
    Rule: Play the largest $\sum_j p_j m_j + b$. The $m_j$ are the three models' estimates, the weights $p_j$
        follow how well each has predicted, and the bonus $b$ comes from the model that leads, which
        ``leader`` names. It grows with the rounds wherever an arm's estimate rests on few rows.
        It needs no tuning, and has no units for the rewards or for any feature.
    Guarantee: None. It is an empirical method.
    Fails: On stationary linear problems and on short tables, a linear agent that is tuned there does better.
    """

    model: Ensemble | ReleasedEnsemble  # the latter only in an agent that an earlier version saved

    @classmethod
    def planned_model(cls, settings: Mapping[str, object]) -> Ensemble:
        return Ensemble()

    @property
    def leader(self) -> str | list[str]:
        """Return "linear", "linear, memory N" (in rounds), "rbf" or "forest"; for a batch, a list of them."""
        names = self.model.leader_names()
        return names if self._batched else names[0]

    def prepare_to_take_over(self, narrower: "Auto") -> Arrays:
        self.model = type(narrower.model)().built_for(self.blueprint)
        return {}

    def start_new_arms(self, new_arms: NewArms) -> None:
        """Leave them at the baseline from which all its parts measure rewards, a low one of the known."""

    @rechecked
    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        model = self.model
        if isinstance(model, ReleasedEnsemble):
            scores = model.upper_bounds(contexts, mask)
            if model.blocks > 1:
                scores[self.random.uniform(1)[:, 0] < model.chance_to_wander(self.updates)] = 0  # any arm
            return scores
        if model.blocks > 1:  # the context that needs the guard may be rare
            return model.upper_bounds(contexts, mask, np.ones(len(mask), np.bool_))
        return model.upper_bounds(contexts, mask, self.random.uniform(1)[:, 0] < guards_chance(model.rounds))

    @rechecked
    def probabilities_of_arms(self, contexts: Floats, mask: Bools) -> Probabilities:
        model, everyone = self.model, np.ones(len(mask), np.bool_)
        if isinstance(model, ReleasedEnsemble):
            bounds = model.upper_bounds(contexts, mask)
            return best_or_uniform(bounds, model.chance_to_wander(self.updates), mask)
        guarded = shares_of_best(model.upper_bounds(contexts, mask, everyone), mask)
        if model.blocks > 1:
            return Probabilities(guarded)
        unguarded = shares_of_best(model.upper_bounds(contexts, mask, ~everyone), mask)
        return Probabilities(unguarded + guards_chance(model.rounds) * (guarded - unguarded))
