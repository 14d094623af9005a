import math

import numpy as np

from agents._core.choice import TIE
from agents._core.inputs import rechecked
from agents.base import largest
from agents.common import Bools, Floats, Ints, Probabilities, allocating_kernel, inlined
from agents.oful import ConfidenceAgent


class IDS(ConfidenceAgent):
    r"""Frequentist information-directed sampling: weigh each arm's regret against what it would reveal.

    Source: Kirschner and Krause (2018), Information Directed Sampling and Bandits with Heteroscedastic Noise.
        Their gap reaches down to the arm's lower bound. This is the variant that stops at its estimate.
    Rule: An arm's gap $D$ is the best upper bound of ``oful`` less the arm's estimate, and its information is
        $G = \log(1 + w^2)$. Draw from the mixture of two arms with the least $E[D]^2 / E[G]$.
    Guarantee: The regret bound of ``oful``.
    Fails: With the radius of ``oful`` it explores as much as that does.
    """

    relative_cost = 5.0
    bypassed_hooks = {"scores": "choose"}

    def _probabilities(self, contexts: Floats, mask: Bools) -> Floats:
        means, widths = self.model.predict(contexts)
        gaps = largest(means + self.radius() * widths, mask) - means
        return best_mixtures(gaps, np.log1p(widths**2), mask)

    @rechecked
    def choose(self, contexts: Floats, mask: Bools) -> Ints:
        return self.random.draw_arms(self._probabilities(contexts, mask))

    def probabilities_of_arms(self, contexts: Floats, mask: Bools) -> Probabilities:
        return Probabilities(self._probabilities(contexts, mask))


@allocating_kernel
def best_mixtures(gaps: Floats, information: Floats, mask: Bools) -> Floats:
    """Return each best mixture. Two arms suffice, among those that none beats on both gap and information."""
    out, front = np.zeros(gaps.shape), np.empty(gaps.shape[1], np.int64)
    for n in range(len(gaps)):
        gap, gain, size = gaps[n], information[n], 0
        for arm in np.argsort(gap):
            if mask[n, arm] and (size == 0 or gain[arm] > gain[front[size - 1]]):
                front[size], size = arm, size + 1
        least, cheap, costly, share = math.inf, front[0], front[0], 0.0
        for first in range(size):
            for second in range(first, size):
                i, j = front[first], front[second]
                extra_gap, extra_gain = gap[j] - gap[i], gain[j] - gain[i]
                p = min(max(gap[i] / extra_gap - 2 * gain[i] / extra_gain, 0.0), 1.0) if extra_gap else 1.0
                cost = (gap[i] + p * extra_gap) ** 2
                # An arm at the origin teaches nothing, and is still the one to play once it has no gap.
                ratio = cost / (gain[i] + p * extra_gain) if cost else 0.0
                if ratio < least:
                    least, cheap, costly, share = ratio, i, j, p
        _share_with_equals(cheap, 1 - share, gap, gain, mask[n], out[n])
        _share_with_equals(costly, share, gap, gain, mask[n], out[n])
    return out


@inlined
def _share_with_equals(arm: int, chance: float, gap: Floats, gain: Floats, mask: Bools, out: Floats) -> None:
    def is_equal(k: int) -> bool:
        return mask[k] and abs(gap[k] - gap[arm]) <= TIE * gap[arm] and gain[k] >= gain[arm] * (1 - TIE)

    equals = 0
    for k in range(len(gap)):
        equals += is_equal(k)
    for k in range(len(gap)):
        out[k] += is_equal(k) * chance / equals
