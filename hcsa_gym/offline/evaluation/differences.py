"""The interval of the paired difference between a policy and a baseline.

Where the two agree, a row says nothing of the difference. So it is split into the part of the chance that
only the policy gives an arm, and the part that only the baseline does. Each part is scaled to a policy of its
own, and gets the interval of one. The two margins are then added in quadrature (Zou and Donner 2008), which
keeps their skew where clicks are rare or weights are large. Under a logger that learned, it is a betting
interval instead.
"""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from agents.common import Codes, Floats
from hcsa_gym.intervals import ERROR_RATE
from hcsa_gym.offline.evaluation.bounds import Bet, betting_bound
from hcsa_gym.offline.evaluation.estimators import (
    Method,
    RewardScale,
    WeightedLog,
    believable_most_weight,
    bet_on,
    centred_bets,
    estimates,
)

_UNIT, _NO_DISAGREEMENT = RewardScale(0.0, 1.0), 1e-9
_SIDES = np.array([-1.0, 1.0])
_ABOUT_NORMAL = 1.2  # a squared margin up to this multiple of the normal one is owed to the rows seen
_STAKE_WITH_NO_LIMIT = 3.0  # beside 30 for the other bets


class Disagreement(NamedTuple):
    """How far two policies differ."""

    shares: Floats  # for each row, the chance that one of them puts on other arms than the other does
    most_gained: float  # the largest weight that the policy's own part could have had
    most_lost: float  # and the baseline's
    are_shares_known: bool = True  # and not only estimated


def against_logging_policy(policy: WeightedLog) -> tuple[WeightedLog, Disagreement]:
    """Return that policy as a baseline. Its other arms' chances are unknown, so the shares are estimated.

    max(1 - w, 0) has the share as its mean. w - 1 has the mean 0, and so serves as a control variate, but
    less so the larger an unseen weight could be.
    """
    weights, rows = policy.weights, len(policy.weights)
    lost, excess = np.maximum(1 - weights, 0), weights - 1
    unseen = min(policy.most_weight, 1e9) ** 2 / rows
    slope = np.mean((lost - lost.mean()) * excess) / (excess.var() + unseen)
    baseline = policy._replace(weights=np.ones(rows), policy_predictions=policy.predictions, most_weight=1.0)
    return baseline, Disagreement(lost - slope * excess, max(policy.most_weight - 1, 0), 1.0, False)


def difference_intervals(
    policy: WeightedLog, baseline: WeightedLog, disagreement: Disagreement, method: Method
) -> dict[str, tuple[float, float]]:
    """Return the interval of each estimator, for rewards from 0 to 1."""
    share, gaps = float(disagreement.shares.mean()), policy.weights - baseline.weights
    if share < _NO_DISAGREEMENT:
        return dict.fromkeys(("ips", "snips", "dr"), (0.0, 0.0))
    if method.is_adaptive:
        return dict.fromkeys(
            ("ips", "snips", "dr"), _betting_interval(policy, baseline, disagreement, method)
        )
    gained = _as_policy(policy, np.maximum(gaps, 0) / share, disagreement.most_gained / share)
    lost = _as_policy(policy, np.maximum(-gaps, 0) / share, disagreement.most_lost / share)
    of_gained, of_lost = (_with_a_value(estimates(part, _UNIT, method)) for part in (gained, lost))

    def margins(estimator: str, for_policy: Floats, for_baseline: Floats, rest: Floats | float) -> Floats:
        """Return the lower and the upper one. ``rest`` is what the difference holds beside the parts."""
        first, first_low, first_high = of_gained[estimator]
        second, second_low, second_high = of_lost[estimator]
        apart = _variance(for_policy, policy.clusters) + _variance(for_baseline, policy.clusters)
        together = _variance(for_policy - for_baseline + rest / share, policy.clusters)
        below = _margin(first - first_low, second_high - second, apart, together, method)
        above = _margin(first_high - first, second - second_low, apart, together, method)
        return np.array([below, above])

    # The share is a sample's too. Its error counts as at the far end of the interval, and is skewed as a
    # count's is.
    skew = 1 + math.sqrt(_variance(disagreement.shares, policy.clusters)) / share
    rewards, gain, loss = policy.rewards, of_gained["snips"][0], of_lost["snips"][0]
    terms = gained.weights * (rewards - gain), lost.weights * (rewards - loss)
    ends = gain - loss + _SIDES * margins("snips", *terms, 0.0)
    farther = skew * np.where(np.abs(ends) > abs(gain - loss), ends, gain - loss)
    widths = [margins("snips", *terms, gap * disagreement.shares)[side] for side, gap in enumerate(farther)]
    plain = _clipped(share * (gain - loss + _SIDES * widths))
    residuals = rewards - policy.predictions
    predicted = policy.policy_predictions - baseline.policy_predictions
    robust = margins("dr", gained.weights * residuals, lost.weights * residuals, predicted)
    return {
        "ips": plain,
        "snips": plain,
        "dr": _clipped(np.mean(predicted + gaps * residuals) + share * _SIDES * robust),
    }


def _betting_interval(
    policy: WeightedLog, baseline: WeightedLog, disagreement: Disagreement, method: Method
) -> tuple[float, float]:
    """Bet on the gaps between the two weights, whose mean is 0, times the rewards."""

    def most_of(log: WeightedLog, gaps: Floats, stated: float) -> float:
        return math.inf if math.isinf(believable_most_weight(log, method)) else max(stated, gaps.max())

    def lower_bound(gaps: Floats, most: float, least: float) -> float:
        bets: Iterable[Bet] = (bet for _, bet in centred_bets(policy, gaps, most, least))
        if disagreement.are_shares_known:  # this one needs no limit on the weights
            values = gaps * (policy.rewards - (gaps < 0)) + 1 - disagreement.shares
            bets = itertools.chain(bets, [bet_on(values, 1.0, _STAKE_WITH_NO_LIMIT, policy.clusters)])
        return betting_bound(bets, method.betting_error_rate, least=-1.0)

    gaps = policy.weights - baseline.weights
    gained, lost = (
        most_of(policy, gaps, disagreement.most_gained),
        most_of(baseline, -gaps, disagreement.most_lost),
    )
    return lower_bound(gaps, gained, -lost), -lower_bound(-gaps, lost, -gained)


def _clipped(ends: Floats) -> tuple[float, float]:
    return max(float(ends[0]), -1.0), min(float(ends[1]), 1.0)


def _as_policy(policy: WeightedLog, weights: Floats, most_weight: float) -> WeightedLog:
    """Its predictions are one level, since their variance is counted once, for the difference."""
    level = np.average(policy.predictions, weights=weights if weights.any() else None)
    predictions = np.full(len(weights), level)
    return policy._replace(weights=weights, policy_predictions=predictions, most_weight=most_weight)


def _with_a_value(by_estimator: dict[str, tuple[float, ...]]) -> dict[str, tuple[float, ...]]:
    """A part that no row shows has only an interval."""
    return {
        name: ((low + high) / 2 if math.isnan(value) else value, low, high)
        for name, (value, low, high) in by_estimator.items()
    }


def _margin(first: float, second: float, apart: float, together: float, method: Method) -> float:
    """Join the parts' margins, given their variances' sum and the variance of the whole difference."""
    quantile = float(ndtri(1 - ERROR_RATE / 2)) * math.sqrt(2 if method.is_cross_fitted else 1)
    squares = first**2 + second**2
    if together >= apart:
        return math.sqrt(squares + quantile**2 * (together - apart))
    # Pairing helps, as where each user meets both arms, but not with what is owed to rows never seen.
    return math.sqrt(squares - min(squares, _ABOUT_NORMAL * quantile**2 * apart) * (1 - together / apart))


def _variance(terms: Floats, clusters: Codes | None) -> float:
    """Return the variance of the terms' mean."""
    centred = terms - terms.mean()
    if clusters is not None:
        centred = np.bincount(clusters, centred) / (1 - np.bincount(clusters) / len(terms))
    return float(centred @ centred) / len(terms) ** 2
