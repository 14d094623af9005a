"""Curves, tables and figures all use this confidence interval of a mean over seeds."""

import numpy as np
from scipy.special import stdtrit  # scipy.stats would add half a second to every start

from agents.common import Floats

ERROR_RATE = 0.05
_MOST_FREEDOM = 1e6


def mean_interval(
    values: Floats, error_rate: float = ERROR_RATE, log_variance: float | Floats = 0.0
) -> tuple[Floats, Floats, Floats]:
    """Return the mean over the first axis and its confidence interval, whose ends are NaN for one seed."""
    mean = values.mean(axis=0)
    if len(values) < 2:
        return mean, mean * np.nan, mean * np.nan
    error, freedom = standard_error(values, log_variance)
    half = stdtrit(freedom, 1 - error_rate / 2) * error
    return mean, mean - half, mean + half


def standard_error(values: Floats, log_variance: float | Floats = 0.0) -> tuple[Floats, int | Floats]:
    """Return the standard error over seeds, with any log's variance added, and its degrees of freedom."""
    seeds = len(values)
    error = values.std(axis=0, ddof=1) / np.sqrt(seeds)
    if not np.any(log_variance):
        return error, seeds - 1
    variance = error**2 + log_variance
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        freedom = np.fmin((seeds - 1) * (variance / error**2) ** 2, _MOST_FREEDOM)  # Satterthwaite's
    return np.sqrt(variance), freedom
