import math

import numpy as np

from agents._core.choice import LatestChoice
from agents._core.inputs import rechecked
from agents._core.probabilities import win_probabilities
from agents.base import Agent
from agents.common import Bools, Floats, Ints, Probabilities, one_hot, setting
from agents.models.gram import Gram
from agents.models.ridge import Ridge


class DRTS(Agent):
    r"""Doubly robust Thompson sampling, which learns from the contexts of all offered arms.

    Source: Kim, Kim and Paik (2021), Doubly Robust Thompson Sampling with Linear Payoffs.
    Rule: Regress a pseudo-reward on every offered arm. That is $x \cdot r + (y - x \cdot r) / \pi$ for the
        played arm, whose true chance was $\pi$, and $x \cdot r$ for the others. Scores are independent
        Gaussians around that fit, redrawn until the winner's chance is above $1 / (K + 1)$.
    Guarantee: A regret bound for independent contexts whose covariance has no small eigenvalue.
    Fails: On fixed arms it can stall.
    """

    scale: float | None = setting(
        None, "v, the draws' deviation in widths; by default (2 log K(K+1))^-1/2", kind=float, at_least=0
    )
    delta: float = setting(0.05, "confidence level, which limits the redraws", above=0, below=1)

    model: Gram
    reward_unit_powers = {"scale": 1}
    relative_cost = 12.0
    bypassed_hooks = {"scores": "choose", "planned_model": "setup"}
    attributes_in_file = ["reference", "latest"]

    def setup(self) -> None:
        self.model = Gram().built_for(self.blueprint)
        self.reference = Ridge().built_for(self.blueprint)
        self.latest = LatestChoice(self.blueprint.learners, self.blueprint.layout.dim)
        self._each = np.arange(self.blueprint.learners)

    def _probabilities(self, contexts: Floats, mask: Bools) -> Floats:
        """Return pi, the chance of each arm after all redraws."""
        n_arms = mask.sum(axis=1, keepdims=True)
        scale = (2 * np.log(n_arms * (n_arms + 1))) ** -0.5 if self.scale is None else self.scale
        means, widths = self.model.predict(contexts)
        wins = win_probabilities(means, scale * widths, mask)
        accepted = wins > 1 / (n_arms + 1)
        redraw = np.maximum(1 - (wins * accepted).sum(axis=1, keepdims=True), 0)
        trials = np.maximum(math.log((self.updates + 1) ** 2 / self.delta) / np.log1p(1 / n_arms), 1)
        return wins * np.where(accepted, (1 - redraw**trials) / (1 - redraw), redraw ** (trials - 1))

    @rechecked
    def choose(self, contexts: Floats, mask: Bools) -> Ints:
        probabilities = self._probabilities(contexts, mask)
        arms = self.random.draw_arms(probabilities)
        self.latest.keep(contexts, arms, probabilities[self._each, arms])
        return arms

    def probabilities_of_arms(self, contexts: Floats, mask: Bools) -> Probabilities:
        return Probabilities(self._probabilities(contexts, mask))

    @rechecked
    def learn(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        on_time, probabilities = self.latest.recall(contexts, arms)
        if not on_time.all():
            now = self._probabilities(contexts, mask)[self._each, arms]
            probabilities = np.where(on_time, probabilities, np.maximum(now, 1 / (mask.sum(axis=1) + 1)))
        imputed = self.reference.means(contexts)
        corrections = one_hot(arms, mask.shape[1]) * (rewards[:, None] - imputed) / probabilities[:, None]
        pseudo = imputed + corrections
        self.model.add(contexts, mask.astype(np.float64), pseudo * mask)
        self.model.solve(math.sqrt(self.updates + 1))
        self.reference.update(contexts, arms, rewards)
