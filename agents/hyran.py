import math

import numpy as np

from agents._core.inputs import rechecked
from agents.base import Agent
from agents.common import Bools, Floats, Ints, one_hot, setting
from agents.models.gram import Gram


class HyRan(Agent):
    r"""Play greedily on a hybrid of ridge and doubly robust regression.

    Source: Kim, Paik and Oh (2023), Squeeze All: Novel Estimator and Self-Normalized Bound for Linear
        Contextual Bandits, Algorithm 1.
    Rule: The estimate is $(V + 2 d \log(t + 1) I)^{-1} Z$, where $V$ sums $x x^\top$ and $Z$ sums $x$ times
        its reward. With the chance $p$, a round adds every offered arm, with the pseudo-reward $x \cdot c$,
        to which the played arm adds $(y - x \cdot c) / p$. Otherwise it adds only the played arm. The imputed
        parameter is $c = (V + \sqrt{t} I)^{-1} Z$.
    Guarantee: A regret bound for independent, diverse contexts.
    Fails: It never explores, so it can stall on other contexts.
    """

    p: float = setting(0.5, "chance that a round uses all its arms", above=0, at_most=1)

    model: Gram
    relative_cost = 6.0
    bypassed_hooks = {"planned_model": "setup"}

    def setup(self) -> None:
        self.model = Gram().built_for(self.blueprint)

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        return self.model.means(contexts)

    @rechecked
    def learn(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        t = self.updates + 1
        played = one_hot(arms, mask.shape[1])
        observed = rewards[:, None]
        self.model.solve(1 + math.sqrt(t - 1))  # V starts as I
        imputed = self.model.means(contexts)
        uses_all = self.random.uniform(1) < self.p
        weights = np.where(uses_all, mask, played)
        targets = np.where(uses_all, imputed + played * (observed - imputed) / self.p, observed)
        self.model.add(contexts, weights, weights * targets)
        self.model.solve(1 + 2 * self.model.parameters * math.log(t + 2))  # for round t + 1
