import math

import numpy as np

from agents._core.choice import LatestChoice
from agents._core.inputs import rechecked
from agents._core.probabilities import best_or_uniform
from agents.base import Agent
from agents.common import Bools, Floats, Ints, Probabilities, one_hot, setting
from agents.models.lasso import Lasso


class KimAndPaiksLasso(Lasso):
    def penalty_terms(self) -> tuple[float, float]:
        return self.sigma**2, self.sigma**2


class DRLasso(Agent):
    r"""The doubly robust lasso bandit.

    Source: Kim and Paik (2019), Doubly-Robust Lasso Bandit.
    Rule: Mostly play the largest estimate $m$ of a lasso. Its input is the arms' mean context, and its
        target is the pseudo-reward $\text{mean}(m) + (y - m_a) / (K \pi)$, where the played arm $a$ had the
        chance $\pi$. With one context a round, that mean would say nothing. Each arm then has its own lasso
        on its $m$, to which the played arm adds $(y - m) / \pi$; that is our extension.
    Guarantee: With $s$ relevant features, a regret of order $s \log(d T) \sqrt{T}$.
    Fails: Averaging hides what tells the arms apart, so it learns slowly unless their contexts are
        correlated.
    """

    exploration: float = setting(1.0, "a random arm has the chance exploration sqrt(log(td) / t)", at_least=0)
    penalty: float | None = setting(
        None,
        "times sqrt(log(td) / t): the authors' 0.5; with one context a round, 0.1",
        kind=float,
        at_least=0,
    )
    uniform_rounds: int = setting(10, "first rounds, which are played at random", at_least=0)
    clip: float = setting(3.0, "bound on the size of a pseudo-reward", above=0)

    model: Lasso
    relative_cost = 10.0
    bypassed_hooks = {"scores": "choose", "planned_model": "setup"}
    attributes_in_file = ["latest"]

    def setup(self) -> None:
        usual = 0.1 if self.blueprint.layout.per_arm else 0.5
        lasso = KimAndPaiksLasso(sigma=usual if self.penalty is None else self.penalty)
        self.model = lasso.built_for(self.blueprint)
        self.latest = LatestChoice(self.blueprint.learners, self.blueprint.layout.dim)
        self._each = np.arange(self.blueprint.learners)

    def probabilities_of_arms(self, contexts: Floats, mask: Bools) -> Probabilities:
        t = self.updates + 1
        share = min(1, self.exploration * math.sqrt(math.log(t * self.model.dim) / t))
        share = 1.0 if t <= self.uniform_rounds else share
        return best_or_uniform(self.model.means(contexts), np.array([share]), mask)

    @rechecked
    def choose(self, contexts: Floats, mask: Bools) -> Ints:
        probabilities = self.probabilities_of_arms(contexts, mask).values
        arms = self.random.draw_arms(probabilities)
        self.latest.keep(contexts, arms, probabilities[self._each, arms])
        return arms

    @rechecked
    def learn(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        on_time, probabilities = self.latest.recall(contexts, arms)
        if not on_time.all():
            now = self.probabilities_of_arms(contexts, mask).values[self._each, arms]
            probabilities = np.where(on_time, probabilities, np.maximum(now, 1 / mask.sum(axis=1)))
        means = self.model.means(contexts)
        weights = mask.astype(np.float64)
        pseudo = means + one_hot(arms, mask.shape[1]) * (rewards[:, None] - means) / probabilities[:, None]
        if self.model.blocks == 1:
            shares = weights / weights.sum(axis=1, keepdims=True)
            contexts = shares[:, None] @ contexts
            pseudo = (shares * pseudo).sum(axis=1, keepdims=True)
            weights = np.ones_like(pseudo)
        blocks = np.tile(np.arange(self.model.blocks), (len(arms), 1))
        rows = contexts.repeat(self.model.blocks, axis=1)
        self.model.learn(rows, blocks, pseudo.clip(-self.clip, self.clip), weights)
