from collections.abc import Mapping

from agents.base import Agent
from agents.common import Bools, Floats, Probabilities, setting
from agents.models.bayes_ridge import BayesRidge, NoisePrior


class BayesLinTS(Agent, NoisePrior):
    r"""Linear Thompson sampling that learns the noise, also known as LinFullPost.

    Source: Riquelme, Tucker and Snoek (2018), Deep Bayesian Bandits Showdown.
    Rule: After $n$ rounds with the rewards $y$, draw $s^2$ from
        $\text{InvGamma}(a + n / 2, b + (y \cdot y - r^\top A r) / 2)$. Then draw $\theta$ from
        $N(r, s^2 A^{-1})$, and play the largest $x \cdot \theta$. With one context a round, each arm has its
        own $s^2$.
    Guarantee: None.
    Fails: With many features it explores for long.
    """

    scale: float = setting(1.0, "deviation of the draw; 1 is the posterior's", at_least=0)

    model: BayesRidge
    relative_cost = 4.0
    reward_unit_powers = {"b": 2}

    @classmethod
    def planned_model(cls, settings: Mapping[str, object]) -> BayesRidge:
        return BayesRidge.among(settings)

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        return self.model.posterior_draw(contexts, self.scale, self.random)

    def probabilities_of_arms(self, contexts: Floats, mask: Bools) -> Probabilities:
        return self.model.winning_probabilities(contexts, self.scale, mask)
