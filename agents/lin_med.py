from collections.abc import Mapping
from typing import Any

import numpy as np

from agents._core.design import optimal_design
from agents._core.inputs import rechecked
from agents._core.probabilities import shares_of_best
from agents.base import largest
from agents.common import Bools, Floats, Ints, Probabilities, setting
from agents.oful import ConfidenceAgent

_SLACK = 1.0  # the guarantee needs the design only up to a constant factor
_TINY = 1e-300  # in place of a variance of 0


class LinMED(ConfidenceAgent):
    r"""LinMED: draw an arm by how likely it still is to be the best, with chances that are known exactly.

    Source: Balagopalan and Jun (2025), Minimum Empirical Divergence for Sub-Gaussian Linear Bandits.
    Rule: Let $b$ be the best arm by the estimate, $D$ an arm's gap to it, and $\beta$ the radius of ``oful``.
        Its weight is $f = \exp(-D^2 / (\beta^2 (x - b)^\top A^{-1} (x - b)))$. A base $q$ gives
        ``best_share`` to $b$, ``design_share`` to an optimal design on the vectors $\sqrt{f} x$, and the rest
        to all arms evenly. Play in proportion to $q f$. The design is found to within a factor of 2.
    Guarantee: A regret of order $d \sqrt{T}$, up to logarithms.
    Fails: With the radius of ``oful``, the weights fall slowly, and the two lesser shares go to poor arms.
    """

    best_share: float = setting(0.9, "the base's share for the best arm", above=0, at_most=1)
    design_share: float = setting(0.05, "and for the optimal design", at_least=0, below=1)

    relative_cost = 20.0
    bypassed_hooks = {"scores": "choose"}

    @classmethod
    def resolve_settings(cls, owner: str, given: Mapping[str, object]) -> dict[str, Any]:
        settings = super().resolve_settings(owner, given)
        if settings["best_share"] + settings["design_share"] > 1 + 1e-12:
            raise ValueError(f"{owner}: best_share and design_share must add up to at most 1. Lower one.")
        return settings

    @rechecked
    def choose(self, contexts: Floats, mask: Bools) -> Ints:
        return self.random.draw_arms(self._chances(contexts, mask))

    def probabilities_of_arms(self, contexts: Floats, mask: Bools) -> Probabilities:
        return Probabilities(self._chances(contexts, mask))

    def _chances(self, contexts: Floats, mask: Bools) -> Floats:
        means, widths = self.model.predict(contexts)
        leaders = shares_of_best(means, mask)
        best = np.arange(len(mask)), leaders.argmax(axis=1)
        if self.model.blocks > 1:
            variances = widths**2 + widths[best][:, None] ** 2
        else:
            variances = self.model.predict(contexts - contexts[best][:, None])[1] ** 2
        gaps = np.where(leaders > 0, 0.0, largest(means, mask) - means)
        with np.errstate(over="ignore"):
            weights = mask * np.exp(-(gaps**2) / np.maximum(self.radius() ** 2 * variances, _TINY))
        even = mask / mask.sum(axis=1, keepdims=True)
        even_share = max(1 - self.best_share - self.design_share, 0.0)
        base = (
            self.best_share * leaders
            + self.design_share * self._designs(contexts, weights)
            + even_share * even
        )
        chances: Floats = base * weights / (base * weights).sum(axis=1, keepdims=True)
        return chances

    def _designs(self, contexts: Floats, weights: Floats) -> Floats:
        is_alive = weights > 0
        designs = is_alive / is_alive.sum(axis=1, keepdims=True)
        if (
            self.model.blocks == 1
        ):  # with a parameter for each, the arms are orthogonal, and equal shares best
            for n, alive in enumerate(is_alive):
                arms = np.sqrt(weights[n, alive, None]) * contexts[n, alive]
                designs[n, alive] = optimal_design(arms, _SLACK)[0]
        return designs
