"""A rule on a ridge regression plays a span of rounds in one kernel.

The rule's own ``scores`` stays its one definition. These rules give an arm its mean plus a level times its
width, or its value under a draw of theta. So where every mean is 0 and every width is 1, the scores are the
levels, and one call finds those of a whole span. The kernel does the rest with the model's own kernels.
"""

import copy
from typing import Any

import numpy as np

from agents._core.choice import pick_best
from agents._core.random import Random
from agents._core.span_rounds import collect_rewards, has_huge_contexts, offer_in
from agents.common import Floats, Ints, Span, kernel, merged
from agents.models.linear import Ellipsoid, means_into, predict_into, radius_of, sample_into
from agents.models.ridge import absorb_round

_MEANS, _WIDTHS, _ELLIPSOID, _DRAWS = range(4)  # the most that a rule asks of the model


class _StandIn:
    """This takes the place of a rule's model and of its random numbers, and notes what the rule asks for."""

    def __init__(self, random: Random, parameters: int, rounds: int) -> None:
        self._random, self.parameters, self.rounds = random, parameters, rounds
        self.need, self.scale, self.ellipsoid = _MEANS, 0.0, Ellipsoid(0.0, 0.0, 0.0)
        self.has_drawn = False

    def means(self, contexts: Floats) -> float:
        return 0.0

    def predict(self, contexts: Floats) -> tuple[float, float]:
        self.need = max(self.need, _WIDTHS)
        return 0.0, 1.0

    def ellipsoid_radius(self, ellipsoid: Ellipsoid) -> float:
        self.need, self.ellipsoid = _ELLIPSOID, ellipsoid
        return 1.0

    def sample(self, contexts: Floats, scale: float, normals: Floats) -> Floats:
        self.need, self.scale = _DRAWS, float(scale)
        return normals

    def normal(self, count: int) -> Floats:
        normals = self._random.normals.coming(count, self.rounds)
        self.rounds, self.has_drawn = len(normals), True
        return normals


def play_ridge_span(agent: Any, span: Span) -> int:
    """Play the span's first rounds as ``act`` and ``update`` would, and return their number."""
    model, random = agent.model, agent.random
    rule = copy.copy(agent)
    stand_in = rule.model = rule.random = _StandIn(random, model.parameters, len(span.arrived))
    levels = np.array(rule.scores(span.contexts[0], span.masks[0]), np.float64, ndmin=3, copy=None)
    played = _play(
        span, stand_in.need, levels, stand_in.scale, stand_in.ellipsoid, float(model.ridge),
        random.choices.coming(1, stand_in.rounds), model.root, model.coef, model.scratch,
        np.arange(model.learners), np.empty((2, *span.payoffs.shape[1:])), np.empty(model.learners),
    )  # fmt: skip
    random.choices.skip(played)
    if stand_in.has_drawn:
        random.normals.skip(played)
    return played


@kernel
def _play(
    span: Span, need: int, levels: Floats, scale: float, ellipsoid: Ellipsoid, ridge: float, uniforms: Floats,
    root: Floats, coef: Floats, scratch: Floats, everyone: Ints, spare: Floats, rewards: Floats,
) -> int:  # fmt: skip
    """Play a round for each row of ``uniforms``, but stop before one that is bound for an error."""
    scores, widths, learned = spare[0], spare[1], 0
    for t in range(len(uniforms)):
        row = span.first + t
        if has_huge_contexts(span, row):
            return t
        contexts, mask = offer_in(span, row)
        level = levels[min(t, len(levels) - 1)]
        if need == _MEANS:
            means_into(coef, contexts, scores)
        elif need == _DRAWS:
            sample_into(everyone, root, coef, contexts, scale, level, scratch, scores)
        else:
            predict_into(root, coef, contexts, scratch, scores, widths)
            for n in range(len(scores)):
                radius = radius_of(root[n], contexts.shape[2], ridge, ellipsoid) if need == _ELLIPSOID else 1
                _add_bonuses(scores[n], level[min(n, len(level) - 1)], radius, widths[n])
        if not pick_best(scores, mask, uniforms[t], span.arms[row]):
            return t
        while learned < span.arrived[t]:
            collect_rewards(span, learned, rewards)
            absorb_round(root, coef, offer_in(span, learned)[0], span.arms[learned], rewards, scratch)
            learned += 1
        if span.slots[t] >= 0:
            means_into(coef, contexts, span.estimates[span.slots[t]])
    return len(uniforms)


@merged
def _add_bonuses(scores: Floats, levels: Floats, radius: float, widths: Floats) -> None:
    """There is one level for all arms, or one for each."""
    for arm in range(len(scores)):
        scores[arm] += (levels[arm] if len(levels) > 1 else levels[0]) * radius * widths[arm]
