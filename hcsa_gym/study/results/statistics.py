"""Seeds are tested, resampled and checked for stalls as docs/methods/statistics.md describes."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr  # scipy.stats would add half a second to every start

from agents.common import Bools, Floats
from hcsa_gym.intervals import ERROR_RATE, mean_interval, standard_error
from hcsa_gym.loop.sampling_error import SamplingError, variance_of_difference
from hcsa_gym.trace import Trace

_RESAMPLES = 2000
_LATE_SHARE = 0.25  # of the rounds, at the end of a run
_LEAST_PACE = 0.75  # late, over that of the whole run. Regret that grows as sqrt(t) has 0.54
_ROUNDS_AN_ARM = 10  # among the late ones. With fewer, even uniform play may miss the best arm
_TIMES_THE_MEDIAN, _MOST_OPTIMAL_SHARE = 2, 0.9
_DEVIATIONS = 4  # of a share, beyond which chance does not explain a gap
_USUAL_ARMS = 20  # for an env that does not say


def worst_tenth(losses: Floats) -> float:
    """Return the mean of the largest tenth, rounded up to whole seeds."""
    return float(np.sort(losses)[::-1][: math.ceil(len(losses) / 10)].mean())


def resampled_means(values: Floats) -> Floats:
    """Bootstrap means over the first axis. Every call resamples the same seeds, so pairs stay paired."""
    seeds = len(values)
    counts = np.random.default_rng(0).multinomial(seeds, np.full(seeds, 1 / seeds), _RESAMPLES)
    return counts @ values / seeds


class Difference(NamedTuple):
    """A difference compares two agents on common seeds. Its interval and p-value allow for all pairs."""

    mean: float
    low: float
    high: float
    p_value: float

    @property
    def is_clear(self) -> bool:
        return self.p_value < ERROR_RATE


def paired_differences(
    samples: Sequence[Floats], sampling_errors: Sequence[SamplingError | None] = ()
) -> dict[tuple[int, int], Difference]:
    """Test samples[j] - samples[i] for all i < j: paired t-tests by Holm, and Bonferroni intervals.

    Correcting over all pairs keeps the error rate although the best agent is picked after the fact.
    On a log, ``sampling_errors`` are added.
    """
    pairs = list(itertools.combinations(range(len(samples)), 2))
    gaps = [samples[j] - samples[i] for i, j in pairs]
    errors = sampling_errors or [None] * len(samples)
    variances = [variance_of_difference(errors[i], errors[j]) for i, j in pairs]
    adjusted = _holm(np.array(list(map(_p_value, gaps, variances))))
    differences = {}
    for pair, gap, variance, p_value in zip(pairs, gaps, variances, adjusted, strict=True):
        mean, low, high = mean_interval(gap, ERROR_RATE / len(pairs), variance)
        differences[pair] = Difference(float(mean), float(low), float(high), float(p_value))
    return differences


def _p_value(gaps: Floats, log_variance: float) -> float:
    if len(gaps) < 2:
        return np.nan
    error, freedom = standard_error(gaps, log_variance)
    if error == 0:
        return float(gaps[0] == 0)
    return float(2 * stdtr(freedom, -abs(gaps.mean()) / error))


def _holm(p_values: Floats) -> Floats:
    order = np.argsort(p_values)
    adjusted = np.empty_like(p_values)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def arm_count(env_settings: Mapping[str, object]) -> int:
    """Return the number of arms, from an env's settings as a results folder has them."""
    count, names = env_settings.get("n_arms"), env_settings.get("arms")
    if isinstance(count, int):
        return count
    return len(names) if isinstance(names, list) else _USUAL_ARMS


def stalled_runs(trace: Trace, n_arms: int) -> Bools | None:
    """Return for each run whether it has stalled, or None if the regret is unknown or the runs are short."""
    rounds, regret, shares = trace.rounds, trace.cumulative_regret, trace.optimal_share
    start = np.searchsorted(rounds, (1 - _LATE_SHARE) * rounds[-1], side="right") - 1
    late_rounds = rounds[-1] - rounds[start]
    if regret is None or shares is None or late_rounds < _ROUNDS_AN_ARM * n_arms:
        return None
    final, late = regret[:, -1], regret[:, -1] - regret[:, start]
    late_share = (shares[:, -1] * rounds[-1] - shares[:, start] * rounds[start]) / late_rounds
    keeps_its_pace = late / late_rounds > _LEAST_PACE * final / rounds[-1]
    avoids_the_best = late_share < 1 / (_ROUNDS_AN_ARM * n_arms)
    is_far_behind = (late > _TIMES_THE_MEDIAN * np.median(final)) & (late_share < _MOST_OPTIMAL_SHARE)
    usual_share = max(np.median(late_share), 0)
    margin = max(usual_share / 2, _DEVIATIONS * np.sqrt(usual_share / late_rounds))
    lags_its_peers = (late > _TIMES_THE_MEDIAN * np.median(late)) & (late_share < usual_share - margin)
    return keeps_its_pace & (avoids_the_best | is_far_behind | lags_its_peers)
