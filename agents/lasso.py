from collections.abc import Mapping

import numpy as np

from agents.base import Agent
from agents.common import Bools, Floats, Layout, setting
from agents.models.lasso import Lasso


class LassoBandit(Agent):
    r"""The sparsity-agnostic lasso bandit, which plays greedily on a lasso.

    Source: Oh, Iyengar and Zeevi (2021), Sparsity-Agnostic Lasso Bandit.
    Rule: Play the largest estimate of a lasso with the penalty $2 \sigma \sqrt{(4 \log t + 2 \log d) / t}$.
        With one context a round, each arm has its own lasso, whose estimate after $n$ rows gains
        $\text{bonus} / \sqrt{n}$. That is our extension: without it, an arm that has not yet paid would never
        be played again.
    Guarantee: With $s$ relevant features and diverse contexts, a regret of order $s \sqrt{T \log(d T)}$.
    Fails: On fixed arms it can stall, as greedy does.
    """

    sigma: float | None = setting(
        None, "size of the penalty: the authors' 0.2; with one context a round, 0.02", kind=float, at_least=0
    )
    bonus: float = setting(2.0, "with one context a round, the weight of exploring", at_least=0)

    model: Lasso
    reward_unit_powers = {"bonus": 1}
    relative_cost = 6.0
    bypassed_hooks = {"planned_model": "setup"}

    def setup(self) -> None:
        usual = 0.02 if self.blueprint.layout.per_arm else 0.2
        self.model = Lasso(sigma=usual if self.sigma is None else self.sigma).built_for(self.blueprint)

    @classmethod
    def idle_settings(cls, layout: Layout, settings: Mapping[str, object]) -> dict[str, str]:
        return {} if layout.per_arm else {"bonus": "a problem with one context a round"}

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        means = self.model.means(contexts)
        if self.model.blocks == 1:
            return means
        counts = self.model.counts
        return np.where(counts > 0, means + self.bonus / np.sqrt(np.maximum(counts, 1)), np.inf)
