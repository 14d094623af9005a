"""A paired difference period by period, and the one check that it is steady.

Rewards that arrive late, and the novelty of a new arm, both show as a difference that moves with time.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from agents.common import Codes, Floats
from hcsa_gym.data.log import Log
from hcsa_gym.intervals import ERROR_RATE

_MOST_PERIODS, _FEWEST_ROWS = 10, 100  # the latter in a period
_TREND_ALARMS, _JUMP_ALARMS = 0.008, 0.002  # the shares of steady logs on which each test fires


class Period(NamedTuple):
    """The mean difference in some rows, with a normal 95% interval."""

    start: str
    rows: int
    difference: float
    difference_ci_low: float
    difference_ci_high: float


class DifferenceOverTime:
    """``terms`` are those of the doubly robust difference, for some rows of a log."""

    def __init__(self, log: Log, rows: Codes, terms: Floats) -> None:
        self._log, self._rows = log, log.in_order(rows)
        self._terms = terms[np.searchsorted(rows, self._rows)]
        count = int(np.clip(len(rows) // _FEWEST_ROWS, 1, _MOST_PERIODS))
        self._starts = log.timeline.period_starts(self._rows, count)
        self._sizes = np.diff(self._starts, append=len(rows))
        self._means = np.add.reduceat(self._terms, self._starts) / self._sizes
        centred = self._terms - self._terms.mean()
        spans = map(slice, self._starts, self._starts + self._sizes)
        own = [self._variance(centred[span], self._rows[span]) for span in spans]
        # A period in which a rare click has not come looks surer than it is.
        self._variances = np.maximum(own, self._sizes * centred.var()) / self._sizes**2

    def periods(self) -> list[Period]:
        """Return the periods, oldest first."""
        margins = ndtri(1 - ERROR_RATE / 2) * np.sqrt(self._variances)
        columns = zip(self._starts, self._sizes.tolist(), self._means.tolist(), margins.tolist(), strict=True)
        return [
            Period(self._log.when(self._rows[start]), size, mean, mean - margin, mean + margin)
            for start, size, mean, margin in columns
        ]

    def is_unsteady(self, comparisons: int, expected_trend: int | None) -> bool:
        """Test for a trend, and for any other change, at a rate that holds for all comparisons together.

        A policy that learns from earlier rows changes anyway. Then ``expected_trend`` is the sign of the
        trend that its learning gives, and only the opposite one counts.
        """
        if len(self._starts) < 2 or not self._variances.all():
            return False
        # By rank, so that a stray time has no great say.
        ranks = np.searchsorted(times := self._log.timeline.values[self._rows], times)
        products = (ranks - ranks.mean()) * (self._terms - self._terms.mean())
        z = products.sum() / math.sqrt(self._variance(products, self._rows) or math.inf)
        has_a_trend = 2 * ndtr(-abs(z)) < _TREND_ALARMS / comparisons
        if expected_trend is not None:
            return bool(has_a_trend and np.sign(z) != expected_trend)
        mean = np.average(self._means, weights=1 / self._variances)
        statistic = np.sum((self._means - mean) ** 2 / self._variances)
        return bool(has_a_trend or chdtrc(len(self._starts) - 1, statistic) < _JUMP_ALARMS / comparisons)

    def warning(self, baseline: str) -> str:
        """Describe a difference that is not steady."""
        periods = self.periods()
        first, second = (periods[at] for at in sorted((self._means.argmin(), self._means.argmax())))
        fix = "give maturity=" if self._log.times else "give time= and maturity="
        return (
            f"Its difference from {baseline} changes over time: it is {first.difference:+.2g} in the period "
            f"from {first.start}, but {second.difference:+.2g} in that from {second.start}. So its mean may "
            f"not last. If rewards arrive late, {fix}. If an arm was new, keep only the later rows."
        )

    def _variance(self, terms: Floats, rows: Codes) -> float:
        """Return that of the sum of some terms whose mean is 0."""
        clusters = self._log.clusters
        sums = terms if clusters is None else np.bincount(clusters[rows], terms)
        return float(np.sum(sums**2))
