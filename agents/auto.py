from collections.abc import Mapping

from agents._core.inputs import rechecked
from agents._core.probabilities import best_or_uniform, shares_of_best
from agents._core.state import Arrays, NewArms
from agents.base import Agent
from agents.common import Bools, Floats, Probabilities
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

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        scores = self._upper_bounds(contexts, mask)
        if isinstance(self.model, ReleasedEnsemble) and self.model.blocks > 1:
            wanders = self.random.uniform(1)[:, 0] < self.model.chance_to_wander(self.updates)
            scores[wanders] = 0  # a draw among all arms
        return scores

    def probabilities_of_arms(self, contexts: Floats, mask: Bools) -> Probabilities:
        bounds = self._upper_bounds(contexts, mask)
        if isinstance(self.model, ReleasedEnsemble):
            return best_or_uniform(bounds, self.model.chance_to_wander(self.updates), mask)
        return Probabilities(shares_of_best(bounds, mask))

    @rechecked
    def _upper_bounds(self, contexts: Floats, mask: Bools) -> Floats:
        return self.model.upper_bounds(contexts, mask)
