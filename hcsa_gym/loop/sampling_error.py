"""A log's sampling error. Seeds only reshuffle one log, so their spread leaves it out.

If c of S seeds counted a row with the reward r, and V is the mean reward, that row moves the mean total by
c (r - V) / S. Rows are independent, so the squares of those shifts add up to the variance.
Where only clusters of rows are independent, the shifts of a cluster's rows are added before they are squared.
"""

import itertools
from typing import NamedTuple

import numpy as np

from agents.common import Codes, Floats, Ints
from hcsa_gym.trace import Counted, Trace

# A mean's variance counts so many more rows, with the reward farthest from it. Without them, a run that
# met one click or none would get an interval that is far too short.
_UNSEEN_ROWS = 2
# A row's reward also changes what an agent learns, which no sum over rows can see. In simulations the whole
# variance was 0.8 to 1.9 times the sum's.
_FOR_LEARNING = 1.5


class SamplingError(NamedTuple):
    """The rows or clusters that an agent has counted by the horizon, sorted, and each one's shift."""

    units: Codes
    shifts: Floats
    variance: float  # of its mean total reward


def sampling_error_of(trace: Trace) -> SamplingError | None:
    """Return the error of one agent's runs, or None where the env is no log."""
    if (counted := trace.counted) is None:
        return None
    units, indices = np.unique(_independent_units(trace), return_inverse=True)
    residuals = (counted.rewards - counted.rewards.mean()).ravel()
    shifts = np.bincount(indices.ravel(), residuals) / len(counted.rows)
    counts = np.unique(counted.rows, return_counts=True)[1].astype(np.float64)
    unseen = _variance_of_unseen_rows(counted, counts @ counts / counts.sum())
    return SamplingError(units, shifts, float(_FOR_LEARNING * shifts @ shifts + unseen))


def variance_of_difference(first: SamplingError | None, second: SamplingError | None) -> float:
    """Return the variance of two agents' difference, paired row by row, or 0 where the env is no log."""
    if first is None or second is None:
        return 0.0
    shared = np.intersect1d(first.units, second.units, assume_unique=True, return_indices=True)
    _, in_first, in_second = shared
    covariance = first.shifts[in_first] @ second.shifts[in_second]
    squares = first.shifts @ first.shifts + second.shifts @ second.shifts - 2 * covariance
    return _FOR_LEARNING * max(float(squares), 0.0)


def variances_by_round(rounds: Ints, trace: Trace, baseline: Trace | None = None) -> Floats:
    """Return the variance at each round, for one agent or for one less a baseline. NaN if rows are lacking.

    By round t, a unit has shifted an agent's mean total by (R - V_t C) / S, where R is the sum of its rewards
    so far and C its count. So the variance is a quadratic form in the running sums of R and C over units.
    """
    if (counted := trace.counted) is None:
        return np.zeros(len(rounds))
    if not len(rounds) or counted.rows.shape[1] < rounds[-1]:
        return np.full(len(rounds), np.nan)
    signed_traces = [(1, trace)] if baseline is None else [(1, trace), (-1, baseline)]
    seeds, centre = len(counted.rows), counted.rewards.mean()  # centring keeps the sums small
    series, coefficients = [], []
    for index, (sign, agents_trace) in enumerate(signed_traces):
        assert agents_trace.counted is not None
        # The runs of both agents are stacked, so each series is 0 in the other agent's runs.
        rewards, counts = np.zeros((2, len(signed_traces), *counted.rows.shape))
        rewards[index], counts[index] = agents_trace.counted.rewards - centre, 1
        running_means = agents_trace.counted.rewards.mean(axis=0).cumsum()[rounds - 1] / rounds
        series += [np.vstack(rewards), np.vstack(counts)]
        coefficients += [np.full(len(rounds), sign), -sign * (running_means - centre)]
    units = np.vstack([_independent_units(agents_trace) for _, agents_trace in signed_traces])
    squares = np.einsum("it,ijt,jt->t", coefficients, _running_products(rounds, units, series), coefficients)
    variances = _FOR_LEARNING * np.maximum(squares, 0) / seeds**2
    if baseline is not None:
        return variances
    squared_counts = _running_products(rounds, counted.rows, [np.ones(counted.rows.shape)])[0, 0]
    return variances + _variance_of_unseen_rows(counted, squared_counts / (seeds * rounds))


def _independent_units(trace: Trace) -> Codes:
    assert trace.counted is not None
    return trace.counted.rows if trace.counted_clusters is None else trace.counted_clusters


def _variance_of_unseen_rows(counted: Counted, usual_count: Floats) -> Floats:
    rewards = counted.rewards
    reach = np.abs(rewards - rewards.mean()).max() if np.ptp(rewards) else 1.0  # as for clicks
    return _UNSEEN_ROWS * (reach * usual_count / len(rewards)) ** 2


def _running_products(rounds: Ints, units: Codes, series: list[Floats]) -> Floats:
    """Return, for each pair of series and each round, the sum over units of the product of their totals.

    ``units`` and each series have the shape (runs, all rounds). If a and b join the totals A and B, then A B
    grows by A b + a B + a b.
    """
    in_time = units.T.ravel()
    order = np.argsort(in_time, kind="stable")
    first_of_unit = np.searchsorted(in_time[order], in_time[order])
    steps = [values.T.ravel() for values in series]
    before = np.empty((len(series), len(order)))
    for totals, step in zip(before, steps, strict=True):
        running = step[order].cumsum() - step[order]
        totals[order] = running - running[first_of_unit]
    products, ends = np.empty((len(series), len(series), len(rounds))), rounds * len(units) - 1
    for i, j in itertools.combinations_with_replacement(range(len(series)), 2):
        growth = before[i] * steps[j] + steps[i] * before[j] + steps[i] * steps[j]
        products[i, j] = products[j, i] = growth.cumsum()[ends]
    return products
