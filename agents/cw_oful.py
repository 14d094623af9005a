import numpy as np

from agents._core.inputs import rechecked
from agents.base import RidgeAgent
from agents.common import Bools, Floats, Ints, setting


class CWOFUL(RidgeAgent):
    r"""CW-OFUL: an upper confidence bound that distrusts the rounds in which a corruption would do most harm.

    Source: He, Zhou, Zhang and Gu (2022), Nearly Optimal Algorithms for Linear Contextual Bandits with
        Adversarial Corruptions.
    Rule: Play the largest $x \cdot r + \alpha w$. The ridge gives a round the weight
        $\min(1, \text{threshold} / w)$, where $w$ is the played arm's width when its reward arrives.
    Guarantee: A regret of order $d \sqrt{T} + d C$, up to logarithms, if the corruptions add up to $C$ and
        the threshold is about $\sqrt{d} / C$.
    Fails: With no corruption, a low threshold only slows its learning.
    """

    alpha: float = setting(1.0, "weight of the confidence width", at_least=0)
    threshold: float = setting(0.2, "the width above which a round counts for less", above=0)

    needs_of_model = ("widths",)
    reward_unit_powers = {"alpha": 1}
    relative_cost = 3.0

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        means, widths = self.model.predict(contexts)
        return means + self.alpha * widths

    @rechecked
    def learn(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        widths = self.model.predict(contexts)[1][np.arange(len(arms)), arms]
        weights = self.threshold / np.maximum(widths, self.threshold)
        self.model.update_rows(*self.model.played_rows(contexts, arms, rewards), weights[:, None])
