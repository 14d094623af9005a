"""Tests and resampling over seeds, on SciPy's Student distribution."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr  # scipy.stats would add half a second to every start

from agents.common import Floats
from hcsa_gym.intervals import ERROR_RATE, mean_interval, standard_error
from hcsa_gym.loop.sampling_error import SamplingError, variance_of_difference

_RESAMPLES = 2000


def worst_tenth(losses: Floats) -> float:
    """The mean of the largest tenth, rounded up to whole seeds."""
    return float(np.sort(losses)[::-1][: math.ceil(len(losses) / 10)].mean())


def resampled_means(values: Floats) -> Floats:
    """Bootstrap means over the first axis. Every call resamples the same seeds, so pairs stay paired."""
    seeds = len(values)
    counts = np.random.default_rng(0).multinomial(seeds, np.full(seeds, 1 / seeds), _RESAMPLES)
    return counts @ values / seeds


class Difference(NamedTuple):
    """Of two agents on common seeds. The interval and the p-value allow for all pairs compared."""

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
    """samples[j] - samples[i] for all i < j: paired t-tests with Holm's correction, Bonferroni intervals.

    Correcting over all pairs keeps the error rate although the best agent is picked after the fact.
    On a log, ``sampling_errors`` are added.
    """
    pairs = list(itertools.combinations(range(len(samples)), 2))
    gaps = [samples[j] - samples[i] for i, j in pairs]
    variances = [
        variance_of_difference(sampling_errors[i], sampling_errors[j]) if sampling_errors else 0.0
        for i, j in pairs
    ]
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
