from agents.base import RidgeAgent
from agents.common import Bools, Floats, setting


class LinUCB(RidgeAgent):
    r"""LinUCB: play the arm with the largest upper confidence bound.

    Source: Li, Chu, Langford and Schapire (2010), A Contextual-Bandit Approach to Personalized News Article
        Recommendation.
    Rule: Play the largest $x \cdot r + \alpha \sqrt{x^\top A^{-1} x}$.
    Guarantee: None for a fixed alpha. ``oful`` sets alpha so that a regret bound holds.
    Fails: With alpha well below the noise level it can stall, as greedy does. Well above that, it explores
        for too long.
    """

    alpha: float = setting(1.0, "weight of the confidence width", at_least=0)

    needs_of_model = ("widths",)
    reward_unit_powers = {"alpha": 1}
    takes_many_rounds = True
    plays_spans = True

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        means, widths = self.model.predict(contexts)
        return means + self.alpha * widths
