"""The base level of a log's rewards, which may move with time, as it does with the seasons.

If it moves while the logging policy changes, the arms that were shown in good times look better than they
are. So it is fitted as a step function, jointly with a line for each arm, and each reward is then restated
at the latest level. docs/methods/logs.md has the method.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agents.common import Codes, Floats, Ints
from hcsa_gym.data.log import Log
from hcsa_gym.offline.policy.confounding import truncated_weights, weights_vary
from hcsa_gym.offline.policy.period_fit import FEWEST_ROWS, PeriodFit

_PERIODS = 60
_LEAST_SCALE = 0.1  # so that a last stretch with no click does not wipe out the others


class Levels(NamedTuple):
    """Some rows in order of time, in stretches that each have one level."""

    rows: Codes
    starts: Ints
    means: Floats
    weights: Floats  # under which they were fitted

    def restated(self, rewards: Floats, bounds: tuple[float, float]) -> Floats:
        """Return the rewards with each stretch shifted to the latest level.

        A stretch is scaled instead where a shift would cross one of the bounds. So is one that would cross 0,
        if the rewards keep to one side of that, or are mostly 0, as sales are with a few refunds.
        """
        own, restated = rewards[self.rows], rewards.copy()
        mean, are_mostly_zero = own.mean(), np.mean(own == 0) > 0.5
        low = max(bounds[0], 0.0 if own.min() >= 0 or (are_mostly_zero and mean > 0) else -np.inf)
        high = min(bounds[1], 0.0 if own.max() <= 0 or (are_mostly_zero and mean < 0) else np.inf)
        latest = np.clip(self.means[-1], *(mean + (1 - _LEAST_SCALE) * (np.array([low, high]) - mean)))
        for rows, level in zip(np.split(self.rows, self.starts[1:]), self.means, strict=True):
            restated[rows] += latest - level
            if latest < level and restated[rows].min() < low:
                restated[rows] = low + (rewards[rows] - low) * (latest - low) / (level - low)
            elif latest > level and restated[rows].max() > high:
                restated[rows] = high + (rewards[rows] - high) * (latest - high) / (level - high)
        return restated

    def words(self, log: Log) -> str:
        """Describe how the level moved."""
        noun, means = ("costs", 0.0 - self.means) if log.holds_costs else ("rewards", self.means)
        digits = int(np.clip(2 + np.log10(np.abs(means).max() / (np.ptp(means) or 1)).round(), 2, 10))
        first, least, most, last = (
            np.format_float_positional(mean, digits, fractional=False, trim="-")
            for mean in (means[0], means.min(), means.max(), means[-1])
        )
        course = f"was {first} at first" if len(means) == 2 else f"ranged from {least} to {most}"
        since = log.when(self.rows[self.starts[-1]])
        return f"the base level of the {noun}, which {course}, and is {last} from {since} on"


def at_latest_level(
    log: Log, rows: Codes, bounds: tuple[float, float] = (-np.inf, np.inf)
) -> tuple[Log, Levels | None]:
    """Return the log with some rows' rewards restated within the bounds, and the levels if they move."""
    levels = _moving_levels(log, rows)
    if levels is None:
        return log, None
    log = replace(log, rewards=levels.restated(log.rewards, bounds))
    # Scaling also narrows the gaps between the arms, which the first fit took to be the same throughout.
    rest = levels._replace(means=PeriodFit(log, levels.rows, levels.starts, levels.weights).levels())
    levels.means[-1] = rest.means[-1]
    return replace(log, rewards=rest.restated(log.rewards, bounds)), levels


def _moving_levels(log: Log, rows: Codes) -> Levels | None:
    """Return the levels of some rows, unless they are steady, or their order says nothing of time."""
    if len(rows) < 2 * FEWEST_ROWS or not log.has_an_order or not np.ptp(log.rewards[rows]):
        return None
    rows = log.in_order(rows)
    logger_varies = weights_vary(log.blocks[rows], log.propensities[rows])
    levels = _levels_under(np.ones(len(rows)), log, rows, logger_varies)
    if levels is None or not logger_varies:
        return levels
    # A logger that has grown better, in ways that no line follows, passes for a rising level. Weights that
    # make every period look uniformly logged cannot be fooled so, but they add noise.
    weights = truncated_weights(log.propensities[rows] * log.rounds.offer_sizes[rows])
    if PeriodFit(log, rows, levels.starts, weights).agrees_with(levels.means):
        return levels
    return _levels_under(weights, log, rows, logger_varies=False)


def _levels_under(weights: Floats, log: Log, rows: Codes, logger_varies: bool) -> Levels | None:
    starts = log.timeline.period_starts(rows, min(_PERIODS, len(rows) // FEWEST_ROWS))
    fit = PeriodFit(log, rows, starts, weights)
    steps = fit.clear_steps(logger_varies)
    if not steps:
        return None
    # A step seldom falls just where a period starts.
    edges = np.append(starts, len(rows))
    cuts = np.unique([0, *(fit.best_cut(edges[step - 1], edges[step + 1]) for step in steps)])
    starts = cuts[np.diff(cuts, prepend=-len(rows)) >= FEWEST_ROWS // 2]
    fit = PeriodFit(log, rows, starts, weights)
    means = fit.levels().clip(log.rewards[rows].min(), log.rewards[rows].max())
    return Levels(rows, starts, means, weights) if np.ptp(means) and fit.is_shared_by_the_arms() else None
