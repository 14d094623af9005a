"""Corrects what an agent learns from a log for the choices of the policy that wrote it.

If that policy showed an arm more when it paid more, for a reason that the agent's model cannot see, the arm
looks better than it is. Weights of 1 / propensity undo that, but add noise. So they are used only if they
change the answer: if the agent's errors on the log are correlated with them (a Hausman test).
"""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.special import chdtrc

from agents.common import Codes, Floats, resampled_counts

_ERROR_RATE = 0.01
_MOST_BENT_FEATURES, _FEWEST_ROWS_A_TERM = 50, 3


def errors_follow_weights(
    rewards: Floats, estimates: Floats, contexts: csr_array, arms: Codes, propensities: Floats
) -> bool:
    """Return whether weighting would move the fit by more than chance explains.

    One test is of all arms' mean errors. Another is of each coefficient, since two biases can cancel.
    """
    by_arm = []
    for rows in (np.flatnonzero(arms == arm) for arm in np.unique(arms)):
        shown = contexts[rows]
        errors = _beyond_curvature(rewards[rows] - estimates[rows], estimates[rows], shown)
        by_arm.append(_moments(errors, shown, propensities[rows]))
    statistics = np.array(by_arm)
    means, tested = statistics[:, -1], np.count_nonzero(statistics)  # the last feature is the intercept
    if not means.any():
        return False
    chances = chdtrc(np.count_nonzero(means), means.sum()), tested * chdtrc(1, statistics.max())
    return bool(min(chances) < _ERROR_RATE / 2)


def _beyond_curvature(errors: Floats, estimates: Floats, contexts: csr_array) -> Floats:
    """Return the errors less what a bend in the model explains, as when a line is fitted to click rates.

    Weights do not mend such a misfit: they only move it to rows where the arm is seldom the best.
    """
    index = ((estimates - estimates.mean()) / (estimates.std() or 1.0))[:, None]
    basis = np.vander(index[:, 0], 4)
    if contexts.shape[1] <= _MOST_BENT_FEATURES:
        dense = contexts.toarray()
        basis = np.hstack([basis, dense, dense * index, dense * index**2])
    if len(errors) < _FEWEST_ROWS_A_TERM * basis.shape[1]:
        return errors
    remaining: Floats = errors - basis @ np.linalg.lstsq(basis.T @ basis, basis.T @ errors, rcond=1e-12)[0]
    return remaining


def _moments(errors: Floats, contexts: csr_array, propensities: Floats) -> Floats:
    """Return for each feature x the squared sum of weight * error * x over its variance. Both are centred."""
    if np.ptp(propensities) == 0:
        return np.zeros(contexts.shape[1])
    weights = truncated_weights(propensities)
    weights, errors, squares = weights - weights.mean(), errors - errors.mean(), contexts.power(2).T
    # The second stands in where the heavy rows happen to have no click.
    variances = np.maximum(squares @ (weights * errors) ** 2, squares @ weights**2 * errors.var())
    statistics: Floats = (contexts.T @ (weights * errors)) ** 2 / np.where(variances > 0, variances, np.inf)
    return statistics


def weights_vary(arms: Codes, propensities: Floats) -> bool:
    """Return whether they vary within some arm, and so could change its fit. Unknown propensities are NaN."""
    return any(np.ptp(propensities[arms == arm]) > 0 for arm in np.unique(arms))


def resample_by_arm(arms: Codes, rewards: Floats, propensities: Floats, rng: np.random.Generator) -> Codes:
    """Return how often to learn each row, in proportion to its weight, since agents take no weights.

    An arm gets as many rows as its weights are worth, so that the agent is no surer than it should be.
    The draw is systematic over the rows in order of reward, which keeps the weighted mean all but exactly.
    """
    counts = np.zeros(len(arms), np.int64)
    for arm in np.unique(arms):
        rows = rng.permutation(np.flatnonzero(arms == arm))
        rows = rows[np.argsort(rewards[rows], kind="stable")]
        counts[rows] = resampled_counts(truncated_weights(propensities[rows]), rng)
    return counts


def evenly_mixed(rows: Codes, arms: Codes, rewards: Floats, rng: np.random.Generator) -> Codes:
    """Return the rows in a random order in which each arm's high and low rewards come at an even pace.

    An agent that descends a gradient, or forgets, leans on its last rows. This makes those typical.
    """
    arm_means = np.bincount(arms, rewards) / np.maximum(np.bincount(arms), 1)
    strata, times = 2 * arms + (rewards > arm_means[arms]), np.empty(len(rows))
    for stratum in np.unique(strata):
        members = rng.permutation(np.flatnonzero(strata == stratum))
        times[members] = (np.arange(len(members)) + 0.5) / len(members)
    return rows[np.argsort(times)]


def truncated_weights(propensities: Floats) -> Floats:
    """Return the weights, cut at sqrt(n) times their mean, so that no one row decides (Ionides 2008)."""
    weights = 1 / propensities
    truncated: Floats = np.minimum(weights, weights.mean() * math.sqrt(len(weights)))
    return truncated
