"""The confidence interval of a mean over seeds, for curves, tables and figures alike."""

import numpy as np
from scipy.special import stdtrit  # scipy.stats would add half a second to every start

from hcsa_gym.trace import Floats

ERROR_RATE = 0.05


def mean_interval(values: Floats, error_rate: float = ERROR_RATE) -> tuple[Floats, Floats, Floats]:
    """The mean over the first axis, and its confidence interval. One seed gives NaN for both ends."""
    seeds, mean = len(values), values.mean(axis=0)
    if seeds < 2:
        return mean, mean * np.nan, mean * np.nan
    half = stdtrit(seeds - 1, 1 - error_rate / 2) * values.std(axis=0, ddof=1) / np.sqrt(seeds)
    return mean, mean - half, mean + half
