import math

import numpy as np

from agents._core.choice import TIE
from agents._core.probabilities import shares_of_best
from agents.base import RidgeAgent
from agents.common import Bools, Floats, Probabilities, allocating_kernel, setting

_FARTHEST = 9.0  # deviations, beyond which a normal number has no chance in float64


class RandUCB(RidgeAgent):
    r"""RandUCB: an upper confidence bound whose level is drawn anew in each round.

    Source: Vaswani, Mehrabian, Durand and Kveton (2020), Old Dog Learns New Tricks: Randomized UCB for Bandit
        Problems.
    Rule: Draw one $Z$ for all arms from the half-normal law, and play the largest $x \cdot r + \alpha Z w$.
        The authors put that law on 20 points. With ``signed``, $Z$ is normal: on a linear model, that is the
        feature perturbation of Yi and Oh (2025).
    Guarantee: A regret of order $d \sqrt{T}$, up to logarithms, if $\alpha Z$ can reach the radius of
        ``oful``.
    Fails: With alpha well below the noise level it can stall, as greedy does.
    """

    alpha: float = setting(1.0, "deviation of the level, in widths", at_least=0)
    signed: bool = setting(False, "let the level be negative too")

    needs_of_model = ("widths",)
    reward_unit_powers = {"alpha": 1}
    takes_many_rounds = True
    plays_spans = True

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        means, widths = self.model.predict(contexts)
        levels = self.random.normal(1)
        return means + self.alpha * (levels if self.signed else np.abs(levels)) * widths

    def probabilities_of_arms(self, contexts: Floats, mask: Bools) -> Probabilities:
        means, widths = self.model.predict(contexts)
        slopes, chances = self.alpha * widths, np.zeros(mask.shape)
        for n in range(len(mask)):
            edges = _changes_of_leader(means[n], slopes[n], mask[n], -_FARTHEST if self.signed else 0.0)
            masses = np.diff([math.erf(edge / math.sqrt(2)) for edge in edges])
            scores = means[n] + (edges[:-1] + edges[1:])[:, None] / 2 * slopes[n]
            chances[n] = masses @ shares_of_best(scores, np.tile(mask[n], (len(scores), 1))) / masses.sum()
        return Probabilities(chances)


@allocating_kernel
def _changes_of_leader(means: Floats, slopes: Floats, mask: Bools, start: float) -> Floats:
    """Return the levels between which one line of ``means + level * slopes`` stays on top, with both ends."""
    edges = [start]
    leader = int(np.where(mask, means + start * slopes, -np.inf).argmax())
    while edges[-1] < _FARTHEST:
        crossing, following = _FARTHEST, leader
        for arm in range(len(means)):
            if mask[arm] and slopes[arm] > slopes[leader] * (1 + TIE):
                level = (means[leader] - means[arm]) / (slopes[arm] - slopes[leader])
                if level < crossing:
                    crossing, following = level, arm
        edges.append(max(crossing, edges[-1]))
        leader = following
    return np.array(edges)
