"""The balance check: given the propensities, no feature may differ between the arms.

Let w be 1 / propensity in the rows that show an arm, and 0 in the others that offer it. If a feature was
known before the arm was drawn, w has the mean 1 in any group of rows that the feature defines. A feature
that was recorded afterwards breaks that, and so do wrong propensities.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from agents.common import Codes, Floats, brief
from hcsa_gym.data.features.rounds import OwnRows
from hcsa_gym.data.features.variables import Grouping
from hcsa_gym.data.log import Log
from hcsa_gym.data.options import ReadingOptions

# A bound for the whole log. The bound is loose: docs/methods/logs.md has the measured rate.
_ERROR_RATE = 0.02
_TESTS_A_GROUP = 3
_SAMPLE = 100_000


class Draws(NamedTuple):
    """Each row's arm, 1 over its propensity, and the arms on offer if they vary."""

    arms: Codes
    weights: Floats
    offers: sparse.csr_array | None


def imbalances(log: Log, rows: Codes, options: ReadingOptions) -> list[str]:
    """Return notes on the features that fail the check, on some rows that are independent."""
    rows = sample_of(rows)
    rounds = log.rounds.subset(rows)
    draws = Draws(log.arms[rows], 1 / log.propensities[rows], rounds.offers)
    failing = _unbalanced(log.table.encoding.groupings(rounds.features), draws, log.least_propensity)
    for own in log.rounds.own_rows(log.table.encoding):
        failing += _unbalanced_among_candidates(log, own, rows)
    return [
        f"Column {brief(name)} differs between the arms in a way that the propensities do not explain, so "
        "results may be biased. If it is known only after the arm is shown, or describes that arm, give "
        f"{options.setting_with('drop', name)}. If it was known before, keep it: the propensities are then "
        "wrong, or an arm had no chance in some rows, which available= can say. If a user keeps one arm "
        "over many rows, give cluster=."
        for name in failing
    ]


def sample_of(rows: Codes) -> Codes:
    """Return the rows or, if they are more than a check needs, a fixed random sample."""
    return rows if len(rows) <= _SAMPLE else np.random.default_rng(0).choice(rows, _SAMPLE, replace=False)


def _unbalanced_among_candidates(log: Log, own: OwnRows, rows: Codes) -> list[str]:
    """Each row of a candidate has the weight 1 / propensity if it was shown, and else 0. Its mean is 1."""
    weights, is_tested = np.zeros(len(own.features.numbers)), np.zeros(len(log.rounds), np.bool_)
    weights[own.starts + log.arms], is_tested[rows] = 1 / log.propensities, True
    tested = np.flatnonzero(np.repeat(is_tested, log.rounds.offer_sizes))
    draws = Draws(np.zeros(len(tested), np.int32), weights[tested], None)
    groupings = own.encoding.groupings(own.features.subset(tested))
    return _unbalanced(groupings, draws, log.least_propensity)


def _unbalanced(groupings: Sequence[Grouping], draws: Draws, least_propensity: float) -> list[str]:
    """Return the columns that fail, by Bonferroni's rule over all groups and arms."""
    most_weight = 1 / least_propensity if least_propensity else math.inf
    found = [_strongest_evidence(grouping, draws, most_weight) for grouping in groupings]
    threshold = math.log(max(sum(tests for _, tests in found), 1) / _ERROR_RATE)
    tested = zip(groupings, found, strict=True)
    failing = (grouping for grouping, (evidence, _) in tested if evidence > threshold)
    return list(dict.fromkeys(grouping.column for grouping in failing))


def _strongest_evidence(grouping: Grouping, draws: Draws, most_weight: float) -> tuple[float, int]:
    """Return the strongest evidence over its groups and the arms, and how many tests that took."""
    (arms, weights, offers), groups = draws, np.unique(grouping.groups, return_inverse=True)[1]
    n_groups, n_arms = int(groups.max()) + 1, int(arms.max()) + 1
    sizes = np.bincount(groups)[:, None].astype(np.float64)
    if offers is not None:  # a row counts only for the arms that it has on offer
        members = sparse.csr_array((np.ones(len(arms)), (groups, np.arange(len(arms)))))
        sizes = (members @ offers).toarray()[:, :n_arms]
    rows = np.maximum(sizes.sum(axis=0), 1)
    sums, squares = (
        np.bincount(groups * n_arms + arms, values, n_groups * n_arms).reshape(n_groups, n_arms)
        for values in (weights, weights**2)
    )
    scale = np.maximum(sums.sum(axis=0) / rows, 1)  # an error that all rows share is no column's fault
    excess = sums / scale - sizes  # the sum of w - 1
    spread = squares / scale**2 - 2 * sums / scale + sizes  # the sum of (w - 1)^2
    whole_excess, whole_spread = excess.sum(axis=0), spread.sum(axis=0)
    if grouping.is_ordered:  # then the rows below and above each group's edge are tested too
        sizes, excess, spread = map(_with_tails, (sizes, excess, spread))
    # A group against the other rows. That is the sharper test, but only where no weight can be huge.
    share = sizes / rows
    contrast = excess - share * whole_excess
    contrast_spread = (1 - share) ** 2 * spread + share**2 * (whole_spread - spread)
    with np.errstate(invalid="ignore", divide="ignore"):
        evidence = [
            _log_evidence(excess, spread, 1.0),
            _log_evidence(contrast, contrast_spread, np.maximum(share * (most_weight - 1), 1 - share)),
            _log_evidence(-contrast, contrast_spread, np.maximum((1 - share) * (most_weight - 1), share)),
        ]
    return float(np.nan_to_num(evidence, posinf=0).max()), _TESTS_A_GROUP * excess.size


def _with_tails(by_group: Floats) -> Floats:
    below = by_group.cumsum(axis=0)[1:-2]
    return np.vstack([by_group, below, by_group.sum(axis=0) - below])


def _log_evidence(total: Floats, squares: Floats, reach: Floats | float) -> Floats:
    """Return -log of a bound on the chance of such a total, for terms of mean 0 that are at least -reach.

    It is the empirical Bernstein bound of Fan, Grama and Liu (2015), and about total^2 / (2 squares).
    """
    total, squares = np.maximum(total, 0) / reach, squares / reach**2
    evidence: Floats = total - squares * np.log1p(total / squares)
    return evidence
