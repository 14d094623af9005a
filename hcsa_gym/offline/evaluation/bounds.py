"""Lower confidence bounds on the mean of values that are at least 0, however rare the large ones are."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import logsumexp

from agents.common import Floats

_BET_SIZES = np.geomspace(1e-4, 0.95, 20)
_BIN_IN_DEVIATIONS = 0.05  # merging values this close loses about 0.02% of their variance
_BIN_IN_LOGS = 0.1  # since one huge value would make the deviation say nothing of the rest
_SMALLEST, _LARGEST = 1e-12, 1e9


def likelihood_bound(values: Floats, weights: Floats, most_weight: float, slack: float) -> float:
    """By empirical likelihood: the least mean of the values over distributions whose mean weight is 1.

    Only distributions count whose log-likelihood is within ``slack`` of the best. They may put mass on unseen
    rows with the value 0 and the weight 0 or ``most_weight`` (Karampatziakis, Langford and Mineiro 2020).

    Let y be a row's value, w its weight, and u = 1 - w / most_weight. By duality, any multipliers a, b >= 0
    give the bound c G(a u + b w + y) - a E[u] - b, where G is the geometric mean over the rows. So the best
    multipliers can be sought on binned rows, and the bound still be computed on the real ones.
    """
    shares, (w, y) = _binned(weights, values)
    u, expected_u = 1 - w / most_weight, 1 - 1 / most_weight
    c = math.exp(-slack / len(values) - _mean_log_likelihood_ratio(w, most_weight, shares))

    def derivative(a: float, b: float, direction: Floats) -> float:
        """Of c G: by a if the direction is u, and by b if it is w."""
        sums = a * u + b * w + y
        geometric_mean = math.exp(shares @ np.log(sums))
        return float(c * geometric_mean * (shares @ (direction / sums)))

    def best_b(a: float) -> float:
        return _root_of_decreasing(lambda b: derivative(a, b, w) - 1)

    a = _root_of_decreasing(lambda a: derivative(a, best_b(a), u) - expected_u)
    b = best_b(a)
    log_of_g = np.log(a * (1 - weights / most_weight) + b * weights + values).mean()
    log_of_c = -(slack + log_likelihood_ratio(weights, most_weight)) / len(values)
    return max(math.exp(log_of_c + log_of_g) - a * expected_u - b, 0.0)


def log_likelihood_ratio(weights: Floats, most_weight: float) -> float:
    """The log-likelihood that is lost by insisting that the weights have the mean 1."""
    rows = len(weights)
    return rows * _mean_log_likelihood_ratio(weights, most_weight, np.full(rows, 1 / rows))


class Bet(NamedTuple):
    """Values of at least 0 whose mean is the unknown one plus ``offset``, and the stake to put on them."""

    values: Floats
    offset: float
    stake: float
    design_effect: float = 1.0


def betting_bound(bets: Iterable[Bet], error_rate: float, least: float = 0.0) -> float:
    """The mean m, from ``least`` to 1, at which bets on values above m would have grown by 1 / error_rate.

    It holds however each row's propensities depended on earlier rows (Waudby-Smith et al. 2022).
    """
    binned = []
    for bet in bets:
        shares, (values,) = _binned(bet.values)
        binned.append((bet._replace(values=values), shares * len(bet.values) / bet.design_effect))
    stakes = np.array([[bet.stake] for bet, _ in binned])

    def log_wealth_above_threshold(mean: float) -> float:
        log_wealths = [
            np.log1p(np.outer(_BET_SIZES, bet.values / max(mean + bet.offset, _SMALLEST) - 1)) @ counts
            for bet, counts in binned
        ]
        return float(logsumexp(log_wealths, b=stakes / stakes.sum())) - math.log(len(_BET_SIZES) / error_rate)

    if log_wealth_above_threshold(least) <= 0:
        return least
    if log_wealth_above_threshold(1.0) >= 0:
        return 1.0
    return float(brentq(log_wealth_above_threshold, least, 1.0, xtol=_SMALLEST, maxiter=500))


def _mean_log_likelihood_ratio(weights: Floats, most_weight: float, shares: Floats) -> float:
    """The largest mean of log(1 + t (w - 1)) that keeps 1 + t (w - 1) >= 0 from w = 0 to most_weight."""
    gaps = weights - 1

    def derivative(t: float) -> float:
        return float(shares @ (gaps / (1 + t * gaps)))

    limit = 1.0 if derivative(0) > 0 else -1 / (most_weight - 1)
    best_t = (1 - _SMALLEST) * limit
    if derivative(0) * derivative(best_t) < 0:
        best_t = brentq(derivative, 0, best_t, xtol=1e-15, maxiter=500)
    return max(float(shares @ np.log1p(best_t * gaps)), 0.0)


def _root_of_decreasing(function: Callable[[float], float]) -> float:
    """Among positive numbers, or the end of their range that is nearest to it."""
    low, high = math.log(_SMALLEST), math.log(_LARGEST)
    if function(math.exp(low)) <= 0:
        return _SMALLEST
    if function(math.exp(high)) >= 0:
        return _LARGEST
    return math.exp(brentq(lambda log: function(math.exp(log)), low, high, xtol=1e-11, maxiter=500))


def _binned(*columns: Floats) -> tuple[Floats, list[Floats]]:
    """Rows that share a bin in every column become one, at their mean. Also gives each one's share."""
    groups = np.zeros(len(columns[0]), np.int64)
    for values in columns:
        by_deviation = np.arcsinh((values - values.mean()) / (values.std() or 1.0)) // _BIN_IN_DEVIATIONS
        by_size = np.log(values.clip(_SMALLEST, _LARGEST)) // _BIN_IN_LOGS
        for bins in (by_deviation, by_size):
            bins = (bins - bins.min()).astype(np.int64)
            groups = groups * (bins.max() + 1) + bins
    groups = pd.factorize(groups)[0]
    counts = np.bincount(groups)
    return counts / len(groups), [np.bincount(groups, values) / counts for values in columns]
