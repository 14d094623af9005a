"""One policy's value on a log: three estimates, their intervals, and whether to trust them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from agents.common import Codes, Floats
from hcsa_gym.intervals import ERROR_RATE
from hcsa_gym.offline.evaluation.bounds import Bet, betting_bound, likelihood_bound, log_likelihood_ratio

_SIGNIFICANT_RATIO = 4.8  # has the chance 0.001 if the weights are as bounded as they seem
_ROUNDING = 1.001  # of logged propensities
_FEWEST_EFFECTIVE_ROWS = 100
_WEIGHT_TOLERANCE, _LEAST_GAP = 0.2, 0.05  # of the mean weight from 1: always, and if it is significant
_CENTRES = np.linspace(0, 1, 17)


class RewardScale(NamedTuple):
    """The least possible reward, and how far the largest lies above it."""

    least: float
    span: float

    def to_unit(self, rewards: Floats) -> Floats:
        return ((rewards - self.least) / self.span).clip(0, 1)


class WeightedLog(NamedTuple):
    """A log as one policy sees it, with an entry for each row. Rewards and predictions lie from 0 to 1."""

    weights: Floats  # the policy's chance of the logged arm, over its propensity
    rewards: Floats
    predictions: Floats  # of the logged arm's reward
    policy_predictions: Floats  # of the reward of the policy's own choice
    prediction_range: tuple[float, float]  # over all arms and rows
    most_weight: float  # that any row could have had
    clusters: Codes | None = None  # each row's, if rows are not independent

    def robust_terms(self) -> Floats:
        """Return each row's term of the doubly robust estimate."""
        return self.policy_predictions + self.weights * (self.rewards - self.predictions)

    def mirrored(self) -> "WeightedLog":
        """With 1 less each reward, so that a lower bound becomes an upper one."""
        least, most = self.prediction_range
        return self._replace(
            rewards=1 - self.rewards,
            predictions=1 - self.predictions,
            policy_predictions=1 - self.policy_predictions,
            prediction_range=(1 - most, 1 - least),
        )


class Method(NamedTuple):
    """How intervals are found."""

    is_adaptive: bool  # whether the logging policy was learning
    is_uniform: bool  # then no weight can be larger than it seems
    is_cross_fitted: bool = False  # whether the policy itself was learned on the other folds

    @property
    def betting_error_rate(self) -> float:
        """Return that of one end of an interval. Squaring it allows for twice the variance."""
        return (ERROR_RATE / 2) ** 2 if self.is_cross_fitted else ERROR_RATE / 2


def estimates(weighted: WeightedLog, scale: RewardScale, method: Method) -> dict[str, tuple[float, ...]]:
    """By estimator, the value and the ends of its interval."""
    least, span = scale
    weights, total = weighted.weights, float(weighted.weights.sum())
    weighted_rewards = float(weights @ (least + span * weighted.rewards))
    values = {
        "ips": weighted_rewards / len(weights),
        "snips": weighted_rewards / total if total else math.nan,
        "dr": least + span * float(weighted.robust_terms().mean()),
    }
    weighted = weighted._replace(most_weight=believable_most_weight(weighted, method))
    lows, highs = _lower_bounds(weighted, method), _lower_bounds(weighted.mirrored(), method)
    found: dict[str, tuple[float, ...]] = {}
    for name, value in values.items():
        low, high = least + span * lows[name], least + span * (1 - highs[name])
        found[name] = value, float(np.fmin(low, value)), float(np.fmax(high, value))
    return found


def overlap(weighted: WeightedLog, method: Method) -> tuple[float, float, str]:
    """The effective rows, the mean weight, and a warning if too little of the log speaks for the policy."""
    weights = weighted.weights
    rows, mean, squares = len(weights), float(weights.mean()), float(weights @ weights)
    effective = (mean * rows) ** 2 / squares if squares else 0.0
    faults, advice = [], "Trust the interval, not the value."
    if effective < min(_FEWEST_EFFECTIVE_ROWS, rows / 2):
        faults.append(f"the log's {rows:,} rows are worth only {effective:,.1f} for it")
    # The variance of a weight is below the largest one.
    design_effect = _design(weighted.weights, weighted.clusters).effect
    standard_error = math.sqrt(weighted.most_weight * design_effect / rows)
    is_significant = abs(mean - 1) > 5 * standard_error
    bounded = weighted._replace(most_weight=0) if math.isinf(weighted.most_weight) else weighted
    lacks_weight = math.isinf(believable_most_weight(bounded, method))
    is_suspect = is_significant or lacks_weight
    # Under uniform logging, any other gap is chance, and the effective rows say how much of that there is.
    if abs(mean - 1) > (_LEAST_GAP if is_suspect else math.inf if method.is_uniform else _WEIGHT_TOLERANCE):
        cause = "a few rows with tiny propensities outweigh the rest"
        if mean < 1:
            cause = "it picks arms where the log seldom or never shows them"
            cause += ", or the propensities are too large" if is_suspect else ""
        elif is_significant:
            cause, advice = "the propensities are too small", "Mend them, perhaps with more digits."
        faults.append(f"its mean weight is {mean:.2f}, not 1, so {cause}")
    warning = f"Poor overlap: {'; '.join(faults)}. {advice}" if faults else ""
    return effective, mean, warning


def believable_most_weight(weighted: WeightedLog, method: Method) -> float:
    """If too much weight is missing, the policy picks arms that had less chance than any row shows."""
    most = max(weighted.most_weight, float(weighted.weights.max()), 1.0) * _ROUNDING
    limit = _SIGNIFICANT_RATIO * _design(weighted.weights, weighted.clusters).effect
    if (
        not method.is_uniform
        and weighted.weights.mean() < 1
        and log_likelihood_ratio(weighted.weights, most) > limit
    ):
        return math.inf
    return most


def _lower_bounds(weighted: WeightedLog, method: Method) -> dict[str, float]:
    weights, weighted_rewards = weighted.weights, weighted.weights * weighted.rewards
    if method.is_adaptive:  # predictions from later rows would void the bound, so all three share it
        bets = centred_bets(weighted, weights, weighted.most_weight, 0.0)
        bound = betting_bound(
            (bet._replace(offset=bet.offset - c) for c, bet in bets), method.betting_error_rate
        )
        return dict.fromkeys(("ips", "snips", "dr"), bound)
    plain = _likelihood_bound(weighted_rewards, weighted, method)
    # Shifted by terms of known mean, so that no row, seen or not, falls below 0.
    floor, lift = float(weighted.policy_predictions.min()), weighted.prediction_range[1]
    residuals = weighted.rewards + (lift - weighted.predictions)
    shifted = (weighted.policy_predictions - floor) + weights * residuals
    robust = _likelihood_bound(shifted, weighted, method) + floor - lift
    return {"ips": plain, "snips": plain, "dr": min(max(robust, 0.0), 1.0)}


def centred_bets(log: WeightedLog, weights: Floats, most: float, least: float) -> Iterator[tuple[float, Bet]]:
    """Yield some centres c, each with a bet on weight * (reward - c), where weights lie from least to most.

    The weights' mean is known, so c costs nothing, and one near the mean reward takes out their noise
    (Karampatziakis, Mineiro and Ramdas 2021). The two ends, which suit rare clicks, get half the stakes.
    """
    for centre in _CENTRES.tolist():
        offset = max(most * centre if centre else 0.0, least * (centre - 1) if centre < 1 else 0.0)
        if offset < math.inf:
            stake = (len(_CENTRES) - 2) / 2 if centre in (0, 1) else 1.0
            yield centre, bet_on(weights * (log.rewards - centre) + offset, offset, stake, log.clusters)


def bet_on(values: Floats, offset: float, stake: float, clusters: Codes | None) -> Bet:
    """Return a bet in which the rows count for as much as their clusters allow."""
    return Bet(values.clip(0), offset, stake, _design(values, clusters).effect)


def _likelihood_bound(values: Floats, weighted: WeightedLog, method: Method) -> float:
    # The bound knows that the weights have the mean 1, so only what they do not explain is noise.
    gaps = weighted.weights - weighted.weights.mean()
    slope = gaps @ values / (gaps @ gaps) if np.ptp(gaps) else 0.0
    design = _design(values - slope * gaps, weighted.clusters)
    slack = fdtri(1, design.freedom, 1 - ERROR_RATE) / 2 * design.effect
    if method.is_cross_fitted:  # folds share training rows, which can double the variance
        slack *= 2
    return likelihood_bound(values, weighted.weights, weighted.most_weight, slack)


class _Design(NamedTuple):
    effect: float  # the variance of a mean, over that of as many independent rows
    freedom: float  # the degrees of freedom of that variance


def _design(values: Floats, clusters: Codes | None) -> _Design:
    """By a jackknife over clusters. A few that are large or extreme lower the degrees of freedom."""
    rows, centred = len(values), values - values.mean()
    if clusters is None:
        return _Design(1.0, max(rows - 1, 1))
    sizes = np.bincount(clusters)
    squares = (np.bincount(clusters, centred) / (1 - sizes / rows))[sizes > 0] ** 2
    freedom = rows**2 / float(sizes @ sizes) - 1
    if not squares.any():  # as with no click yet, so the clusters may be alike in every row
        return _Design(rows / (freedom + 1) if not centred.any() else 1.0, max(freedom, 1))
    if squares.var() > 0:
        freedom = min(freedom, 2 * len(squares) * squares.mean() ** 2 / squares.var())  # Satterthwaite's
    return _Design(max(float(squares.sum() / (centred @ centred)), 1.0), max(freedom, 1))
