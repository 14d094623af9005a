"""Logistic regression, one Laplace step a round."""

import math

import numpy as np

from agents._core import Floats, Ints
from agents._core.algebra import SPARE_ROWS, absorb, dot, whiten
from agents._core.gate import locate
from agents._core.model import Model
from agents.common import inlined, kernel

_LEAST_CURVATURE = 1e-100


class Logistic(Model):
    """A Gaussian belief N(r, A^-1) on the weights of a chance sigmoid(x.theta), in O(dim^2) an update.

    ``means`` gives chances. ``predict`` and ``sample`` stay with logits, where the belief is Gaussian.
    """

    def means(self, contexts: Floats) -> Floats:
        """sigmoid(x.r) for each learner and arm."""
        chances: Floats = np.exp(-np.logaddexp(0, -super().means(contexts)))
        return chances

    def update(self, contexts: Floats, arms: Ints, rewards: Floats) -> None:
        """Move r to the mode after this round, and add its curvature p (1 - p) x x' to A."""
        contexts = self.gate.contexts(contexts)
        arms, rewards = self.gate.outcome(contexts, arms, rewards)
        if not _update(self.root, self.coef, contexts, arms, rewards, self.scratch):
            outside = rewards[(rewards < 0) | (rewards > 1)][0]
            raise ValueError(
                f"A logistic model needs rewards from 0 to 1, and got {float(outside)!r}. Rescale them, or "
                "use lin_ucb, lin_ts or auto. The agent is unchanged."
            )


@kernel
def _update(
    root: Floats, coef: Floats, contexts: Floats, arms: Ints, rewards: Floats, scratch: Floats
) -> bool:
    for reward in rewards:
        if not 0 <= reward <= 1:
            return False
    dim = contexts.shape[2]
    weighted = scratch[SPARE_ROWS, :dim]
    for n in range(len(arms)):
        block, row = locate(arms[n], root.shape[1])
        x = contexts[n, row]
        mean, variance = dot(x, coef[n, block], dim), whiten(root[n, block], x, dim, scratch[0])
        logit = _mode(mean, variance, rewards[n])
        p, q = _sigmoid(logit), _sigmoid(-logit)
        curvature = max(p * q, _LEAST_CURVATURE)
        for i in range(dim):
            weighted[i] = math.sqrt(curvature) * x[i]
        # The ridge's own update, with the target that moves x.r to the mode.
        target = logit + (rewards[n] * q - (1 - rewards[n]) * p) / curvature
        absorb(root[n, block], coef[n, block], weighted, math.sqrt(curvature) * target, scratch)
    return True


@inlined
def _sigmoid(logit: float) -> float:
    return 1 / (1 + math.exp(-logit))


@inlined
def _mode(mean: float, variance: float, reward: float) -> float:
    """The z with z = mean + variance (reward - sigmoid z).

    The equation is convex below 0 and concave above, so Newton's steps from 0 never overshoot.
    """
    z = 0.0
    for _ in range(1000):
        p, q = _sigmoid(z), _sigmoid(-z)
        step = (mean - z + variance * (reward * q - (1 - reward) * p)) / (1 + variance * p * q)
        z += step
        if abs(step) <= 1e-13 * (1 + abs(z)):
            break
    return z
