"""A log's own sampling error. Seeds only reshuffle one log, so their spread leaves it out.

If c of S seeds counted a row with the reward r, and V is the mean reward, that row moves the mean total by
c (r - V) / S. Rows are independent, so the squares of those shifts add up to the variance.
"""

from typing import Any, NamedTuple

import numpy as np

from hcsa_gym.trace import Counted, Floats

# A mean's variance counts so many more rows, with the reward farthest from it. Without them, a run that
# met one click or none would get an interval that is far too short.
_UNSEEN_ROWS = 2
# A lucky row also changes what an agent learns, which no sum over rows can see. In simulations the whole
# variance was 0.8 to 1.9 times the sum's.
_FOR_LEARNING = 1.5


class Luck(NamedTuple):
    """At the horizon: the rows that an agent counted, sorted, and each one's shift."""

    rows: Any
    shifts: Floats
    variance: float  # of its mean total reward


def luck_of(counted: Counted) -> Luck:
    """For the runs of one agent."""
    rows, places = np.unique(counted.rows, return_inverse=True)
    gaps = (counted.rewards - counted.rewards.mean()).ravel()
    shifts = np.bincount(places.ravel(), gaps) / len(counted.rows)
    counts = np.bincount(places.ravel()).astype(np.float64)
    unseen = _unseen(counted, counts @ counts / counts.sum())
    return Luck(rows, shifts, float(_FOR_LEARNING * shifts @ shifts + unseen))


def variance_of_gap(first: Luck | None, second: Luck | None) -> float:
    """Of the difference of two agents' mean totals, paired row by row. 0 where the env is no log."""
    if first is None or second is None:
        return 0.0
    _, here, there = np.intersect1d(first.rows, second.rows, assume_unique=True, return_indices=True)
    shared = first.shifts[here] @ second.shifts[there]
    squares = first.shifts @ first.shifts + second.shifts @ second.shifts - 2 * shared
    return _FOR_LEARNING * max(float(squares), 0.0)


def variances_by_round(rounds: Any, counted: Counted | None, less: Counted | None = None) -> Any:
    """The same at each of the rounds, for one agent or for one less another. NaN if rows are lacking."""
    if counted is None:
        return np.zeros(len(rounds))
    if not len(rounds) or counted.rows.shape[1] < rounds[-1]:
        return np.full(len(rounds), np.nan)
    centre, seeds = counted.rewards.mean(), len(counted.rows)
    own, mean = _moments(rounds, counted, centre), _means(rounds, counted) - centre
    if less is None:
        unseen = _unseen(counted, own[0] / (seeds * rounds))
        return _FOR_LEARNING * _products(own, mean, mean) / seeds**2 + unseen
    other, other_mean = _moments(rounds, less, centre), _means(rounds, less) - centre
    pooled = Counted(np.vstack([counted.rows, less.rows]), np.vstack([counted.rewards, less.rewards]))
    twice_shared = _products(_moments(rounds, pooled, centre) - own - other, mean, other_mean)
    squares = _products(own, mean, mean) + _products(other, other_mean, other_mean) - twice_shared
    return _FOR_LEARNING * np.maximum(squares, 0) / seeds**2


def _unseen(counted: Counted, usual_count: Any) -> Any:
    rewards = counted.rewards
    reach = np.abs(rewards - rewards.mean()).max() if np.ptp(rewards) else 1.0  # as for clicks
    return _UNSEEN_ROWS * (reach * usual_count / len(rewards)) ** 2


def _means(rounds: Any, counted: Counted) -> Any:
    return counted.rewards.mean(axis=0).cumsum()[rounds - 1] / rounds


def _moments(rounds: Any, counted: Counted, centre: float) -> Any:
    """The sums over rows of c^2, c^2 r and c^2 r^2. A row's k-th count adds 2k - 1 to its c^2."""
    rows, rewards = counted.rows.T.ravel(), counted.rewards.T.ravel() - centre
    order = np.argsort(rows, kind="stable")
    steps = np.empty(len(rows))
    steps[order] = 2 * (np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])) + 1
    return np.array([(steps * rewards**power).cumsum()[rounds * len(counted.rows) - 1] for power in range(3)])


def _products(moments: Any, first_mean: Any, second_mean: Any) -> Any:
    return moments[2] - (first_mean + second_mean) * moments[1] + first_mean * second_mean * moments[0]
