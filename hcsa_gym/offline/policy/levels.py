"""The base level of a log's rewards, which may move with time, as it does with the seasons.

If it moves while the logging policy changes, the arms that were shown in good times look better than they
are. So it is fitted as a step function, jointly with a line for each arm, and each reward is then restated
at the latest level. docs/methods/logs.md has the method.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from agents.common import Codes, Floats, Ints
from hcsa_gym.data.log import Log
from hcsa_gym.offline.policy.confounding import truncated_weights, weights_vary

_PERIODS, _FEWEST_ROWS = 60, 20  # the latter in a period
_MOST_FEATURES, _ROWS_A_FEATURE = 100, 10
_LEAST_SQUARED_Z, _FOR_EACH_END = 5.0, 8.0  # together, they find a step in about 1 steady log of 100
_LEAST_OWN_SHARE = 0.05  # of a step, that neither the arms nor the features explain
_CONFOUNDED = (0.6, 0.9)  # the own shares at which a step is wholly so, and not at all
_LEAST_SCALE = 0.1  # so that a last stretch with no click does not wipe out the others


class Levels(NamedTuple):
    """Some rows in order of time, in stretches that each have one level."""

    rows: Codes
    starts: Ints
    means: Floats

    def restated(self, rewards: Floats, bounds: tuple[float, float]) -> Floats:
        """Return the rewards with each stretch shifted to the latest level.

        A stretch is scaled instead where a shift would cross a bound, or give rewards of a new sign.
        """
        own, restated = rewards[self.rows], rewards.copy()
        low = max(bounds[0], 0.0 if own.min() >= 0 else -np.inf)
        high = min(bounds[1], 0.0 if own.max() <= 0 else np.inf)
        limits = own.mean() + (1 - _LEAST_SCALE) * (np.array([low, high]) - own.mean())
        latest = np.clip(self.means[-1], *limits)
        for rows, level in zip(np.split(self.rows, self.starts[1:]), self.means, strict=True):
            restated[rows] += latest - level
            if restated[rows].min() < low or restated[rows].max() > high:
                bound = low if latest < level else high
                restated[rows] = bound + (rewards[rows] - bound) * (latest - bound) / (level - bound)
        return restated

    def words(self, log: Log) -> str:
        """Describe how the level moved."""
        noun, means = ("costs", 0.0 - self.means) if log.holds_costs else ("rewards", self.means)
        digits = int(np.clip(2 + np.log10(np.abs(means).max() / np.ptp(means)).round(), 2, 10))
        first, least, most, last = (
            np.format_float_positional(mean, digits, fractional=False, trim="-")
            for mean in (means[0], means.min(), means.max(), means[-1])
        )
        course = f"was {first} at first" if len(means) == 2 else f"ranged from {least} to {most}"
        since = log.when(self.rows[self.starts[-1]])
        return f"the base level of the {noun}, which {course}, and is {last} from {since} on"


def moving_levels(log: Log, rows: Codes) -> Levels | None:
    """Return the levels of some rows, unless they are steady, or their order says nothing of time."""
    if len(rows) < 2 * _FEWEST_ROWS or not log.has_an_order or not np.ptp(log.rewards[rows]):
        return None
    rows = log.in_order(rows)
    logger_varies = weights_vary(log.blocks[rows], log.propensities[rows])
    levels = _levels_under(np.ones(len(rows)), log, rows, logger_varies)
    if levels is None or not logger_varies:
        return levels
    # A logger that has grown better, in ways that no line follows, passes for a rising level. Weights that
    # make every period look uniformly logged cannot be fooled so, but they add noise.
    weights = truncated_weights(log.propensities[rows] * log.rounds.offer_sizes[rows])
    if _PeriodFit(log, rows, levels.starts, weights).agrees_with(levels.means):
        return levels
    return _levels_under(weights, log, rows, logger_varies=False)


def _levels_under(weights: Floats, log: Log, rows: Codes, logger_varies: bool) -> Levels | None:
    starts = log.timeline.period_starts(rows, min(_PERIODS, len(rows) // _FEWEST_ROWS))
    fit = _PeriodFit(log, rows, starts, weights)
    steps = fit.clear_steps(logger_varies)
    if not steps:
        return None
    # A step seldom falls just where a period starts.
    edges, times = np.append(starts, len(rows)), log.timeline.values[rows]
    cuts = [fit.best_cut(edges[step - 1], edges[step + 1], times) for step in steps]
    starts = np.unique([0, *cuts])
    return Levels(rows, starts, _PeriodFit(log, rows, starts, weights).levels())


class _PeriodFit:
    """A level for each period, beside a line for each arm, by weighted least squares."""

    def __init__(self, log: Log, rows: Codes, starts: Ints, weights: Floats) -> None:
        self._weights = weights
        self._periods = periods = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(rows)))
        self._totals = np.bincount(periods, weights)
        self._mean = np.average(log.rewards[rows], weights=weights)
        self._errors = log.rewards[rows] - self._mean  # of the lines alone, once those are fitted
        self._information = np.diag(self._totals)  # on the periods' levels, that the lines leave
        self._clusters = None if log.clusters is None else log.clusters[rows]
        features, blocks = _commonest_features(log, rows), log.blocks[rows]
        for block in np.unique(blocks):
            self._fit_a_line(log, rows, np.flatnonzero(blocks == block), features)
        self._scores = np.bincount(periods, weights * self._errors)

    def levels(self) -> Floats:
        """Return each period's level: the mean reward that all the rows would have had in it."""
        effects = np.linalg.pinv(self._information, 1e-6, hermitian=True) @ self._scores
        levels: Floats = self._mean + effects - np.average(effects, weights=self._totals)
        return levels

    def agrees_with(self, levels: Floats) -> bool:
        """Return whether other estimates of the levels lie within the noise of this fit's."""
        misfits = self._scores - self._information @ levels
        variances = self._variances_of_scores() * np.diag(self._information) / self._totals
        return bool(np.mean(misfits**2 / variances.clip(1e-300)) < _LEAST_SQUARED_Z)

    def clear_steps(self, logger_varies: bool) -> list[int]:
        """Return the periods at which the level changes. Each turn takes the stretch that stands out most."""
        count, steps = len(self._totals), [0]
        firsts, ends = np.triu_indices(count + 1, 1)
        stretches = 1.0 * ((firsts[:, None] <= np.arange(count)) & (np.arange(count) < ends[:, None]))
        # With no lines, a stretch's score would be this sum of the periods', and have this information.
        shares = stretches @ self._totals / self._totals.sum()
        plain_variances = ((stretches - shares[:, None]) ** 2 @ self._variances_of_scores()).clip(1e-300)
        plain_information = (shares * (1 - shares) * self._totals.sum()).clip(1e-300)

        def own_shares(information: Floats) -> Floats:
            return np.asarray(np.sum(stretches @ information * stretches, axis=1) / plain_information)

        costs = np.full(len(stretches), _FOR_EACH_END)
        if (
            logger_varies
        ):  # a step that the arms shown could stand in for does the harm, so it needs less proof
            costs[ends == count] *= np.interp(own_shares(self._information), _CONFOUNDED, (0, 1))[
                ends == count
            ]
        while True:
            information, scores = self._given(steps)
            own = own_shares(information)
            squared_z = (stretches @ scores) ** 2 / (plain_variances * own.clip(_LEAST_OWN_SHARE))
            new_ends = 1 * ~np.isin(firsts, steps) + 1 * ~np.isin(ends, [*steps, count])
            evidence = np.where((own > _LEAST_OWN_SHARE) & (new_ends > 0), squared_z - costs * new_ends, 0.0)
            best = evidence.argmax()
            if evidence[best] <= _LEAST_SQUARED_Z:
                return steps[1:]
            steps = sorted({*steps, int(firsts[best]), int(ends[best])} - {count})

    def best_cut(self, start: int, end: int, times: Floats) -> int:
        """Return where two levels best meet among some rows. Rows of one time stay together."""
        weights, errors = self._weights[start:end], self._errors[start:end]
        before = weights.cumsum()[:-1]
        sums = np.cumsum(weights * (errors - np.average(errors, weights=weights)))[:-1]
        gains = sums**2 / (before * (weights.sum() - before))
        position = np.arange(1, end - start)
        has_room = np.minimum(position, position[::-1]) >= min(_FEWEST_ROWS, (end - start) // 2)
        is_between_times = np.diff(times[start:end]) > 0
        return start + 1 + int(np.lexsort((gains, has_room, is_between_times))[-1])

    def _fit_a_line(self, log: Log, rows: Codes, positions: Codes, features: Ints) -> None:
        """Take one arm's line out of its errors, and out of the information."""
        pieces, count = list(log.rounds.pieces(positions, only_played=True)), len(self._totals)
        gram, moments = np.zeros((len(features), len(features))), np.zeros((count + 1, len(features)))

        def contexts_of(piece: Codes) -> Floats:
            return log.rounds.played(rows[piece], log.arms[rows[piece]])[:, features]

        for piece in pieces:
            contexts, entries = contexts_of(piece), (self._periods[piece], np.arange(len(piece)))
            weighted = self._weights[piece, None] * contexts
            gram += contexts.T @ weighted
            moments[:-1] += sparse.csr_array((np.ones(len(piece)), entries), (count, len(piece))) @ weighted
            moments[-1] += self._errors[piece] @ weighted
        sizes = np.sqrt(np.diag(gram)).clip(1e-150)
        inverse = np.linalg.pinv(gram / sizes / sizes[:, None], 1e-10, hermitian=True)
        slopes = (moments / sizes) @ inverse / sizes
        self._information -= slopes[:-1] @ moments[:-1].T
        for piece in pieces:
            self._errors[piece] -= contexts_of(piece) @ slopes[-1]

    def _given(self, steps: list[int]) -> tuple[Floats, Floats]:
        """Return the information and the scores that are left once the steps are fitted."""
        basis = 1.0 * (np.arange(len(self._totals))[:, None] >= steps[1:])
        shared = self._information @ basis
        projection = shared @ np.linalg.pinv(basis.T @ shared, 1e-10, hermitian=True)
        return self._information - projection @ shared.T, self._scores - projection @ basis.T @ self._scores

    def _variances_of_scores(self) -> Floats:
        """Return each period's own, or what all rows suggest if that is more, as where it has no click."""
        weights, periods = self._weights, self._periods
        means = self._scores / self._totals
        errors = self._errors - means[periods]
        pooled = np.bincount(periods, weights**2) * np.average(errors**2, weights=weights)
        terms: np.ndarray = weights * errors
        if self._clusters is not None:
            groups, of_row = np.unique(
                self._clusters.astype(np.int64) * len(means) + periods, return_inverse=True
            )
            terms, periods = np.bincount(of_row, weights * self._errors), groups % len(means)
        variances: Floats = np.maximum(np.bincount(periods, terms**2), pooled)
        return variances + 1e-20 * self._totals * (self._mean**2 + self._errors.var())  # rounding is no step


def _commonest_features(log: Log, rows: Codes) -> Ints:
    """Return as many as the rows can carry, with the intercept first."""
    count = np.clip(len(rows) // (_ROWS_A_FEATURE * log.rounds.layout().blocks), 1, _MOST_FEATURES)
    sample = rows[:: len(rows) // 1000 + 1]
    uses = np.count_nonzero(log.rounds.played(sample, log.arms[sample]), axis=0)
    uses[-1] += 1
    return np.argsort(-uses, kind="stable")[:count]
