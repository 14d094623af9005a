"""The chance that each of several independent Gaussians is the largest."""

import math

import numpy as np

from agents.common import Bools, Floats, allocating_kernel

_REACH = 5.0  # deviations, beyond which a Gaussian counts as absent
_PANEL = 2.0  # deviations of the narrowest Gaussian present
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@allocating_kernel
def win_probabilities(means: Floats, deviations: Floats, mask: Bools) -> Floats:
    """Return, for each learner and arm, the integral of its density times the others' distributions."""
    out = np.zeros(means.shape)
    for n in range(len(means)):
        arms = np.flatnonzero(mask[n])
        centres, spreads = means[n][arms], deviations[n][arms]
        spreads[spreads < 1e-12 * np.abs(centres)] = 0.0
        centres -= (centres - _REACH * spreads).max()  # the largest draw is now above 0
        probabilities = _integrate(centres, spreads)
        points = (spreads == 0) & (centres >= 0)
        if points.any():  # a score with no spread wins if every other falls below it
            probabilities[points] = max(1 - probabilities.sum(), 0.0) / points.sum()
        out[n][arms] = probabilities / probabilities.sum()
    return out


@allocating_kernel
def _integrate(centres: Floats, spreads: Floats) -> Floats:
    """Sum Gauss-Legendre panels from 0 upwards, which widen as the narrow Gaussians are left behind."""
    probabilities, ratios = np.zeros(len(centres)), np.empty(len(centres))
    present, count, start = np.flatnonzero(spreads), int(np.count_nonzero(spreads)), 0.0
    while True:
        kept, narrowest = 0, math.inf
        for k in present[:count]:
            if centres[k] + _REACH * spreads[k] > start:
                present[kept], kept, narrowest = k, kept + 1, min(narrowest, spreads[k])
        count, half = kept, _PANEL * narrowest / 2
        if count == 0:
            return probabilities
        for node in range(len(_NODES)):
            x, all_below = start + half * (1 + _NODES[node]), 1.0
            for k in present[:count]:
                z = (x - centres[k]) / spreads[k]
                below = 0.5 * math.erfc(-z / math.sqrt(2))
                ratios[k] = math.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * spreads[k] * below)
                all_below *= below
            for k in present[:count]:
                probabilities[k] += half * _WEIGHTS[node] * all_below * ratios[k]
        start += 2 * half
