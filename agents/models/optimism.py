"""For the released ensemble: a ridge's upper bounds, without the widths that cannot matter."""

import math

import numpy as np

from agents._core.algebra import dot, whiten
from agents.common import Bools, Floats, Ints, kernel
from agents.models.linear import LinearModel


def best_bounds(model: LinearModel, learners: Ints, contexts: Floats, mask: Bools, alphas: Floats) -> Floats:
    """Return scores whose largest available entries are those of x.r + alpha w. The others may be lower.

    ``contexts`` are those of ``learners``, and have been checked. ``mask`` and ``alphas`` cover all.
    """
    if model.blocks == 1:
        means, widths = model.predict_for(learners, contexts)
        return means + alphas[learners, None] * widths
    scores = np.empty((len(learners), model.blocks))
    scratch = model.scratch[0]
    _best_bounds(model.root, model.coef, model.ridge, learners, contexts, mask, alphas, scratch, scores)
    return scores


@kernel
def _best_bounds(
    root: Floats, coef: Floats, penalty: float, learners: Ints,
    contexts: Floats, mask: Bools, alphas: Floats, scratch: Floats, scores: Floats,
) -> None:  # fmt: skip
    dim = contexts.shape[2]
    for index, n in enumerate(learners):
        x, bounds = contexts[index, 0], scores[index]
        top = -1
        for arm in range(len(bounds)):
            bounds[arm] = dot(x, coef[n, arm], dim)
            if mask[n, arm] and (top < 0 or bounds[arm] > bounds[top]):
                top = arm
        # No width exceeds that of an arm never played; the last factor allows for rounding.
        reach = alphas[n] * math.sqrt(dot(x, x, dim) / penalty) * (1 + 1e-9)
        best, is_contested = bounds[top], False
        for arm in range(len(bounds)):
            if arm != top and mask[n, arm] and bounds[arm] + reach >= best:
                if not is_contested:
                    bounds[top] += alphas[n] * math.sqrt(whiten(root[n, top], x, dim, scratch))
                    best, is_contested = bounds[top], True
                bounds[arm] += alphas[n] * math.sqrt(whiten(root[n, arm], x, dim, scratch))
                best = max(best, bounds[arm])
