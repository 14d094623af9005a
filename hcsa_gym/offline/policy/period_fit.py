"""A level for each period of a log, beside a line for each arm, and the steps that stand out among them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from agents.common import Codes, Floats, Ints
from hcsa_gym.data.log import Log

FEWEST_ROWS = 20  # in a period
_MOST_FEATURES, _ROWS_A_FEATURE = 100, 10
_LEAST_SQUARED_Z, _FOR_EACH_END = 5.0, 8.0  # the proof that a stretch needs; the latter is its usual size
_LEAST_OWN_SHARE = 0.05  # of a step, that neither the arms nor the features explain
_HARMFUL, _HARMLESS = 0.65, 0.95  # such shares
_LEAST_FOLLOWED = 0.25  # of the level's moves, by an arm that takes part in them
_MANY = 0.3  # of the evidence


class _Line(NamedTuple):
    """What one arm's rows say of the periods' levels, once its line is fitted."""

    positions: Codes
    slopes: Floats  # of each period's indicator on the features
    information: Floats
    scores: Floats
    variance: float  # of a row's weighted error, for each unit of weight


class PeriodFit:
    """It fits some rows, oldest first, by weighted least squares. ``starts`` are the periods' first."""

    def __init__(self, log: Log, rows: Codes, starts: Ints, weights: Floats) -> None:
        self._log, self._rows, self._weights = log, rows, weights
        self._periods = periods = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(rows)))
        self._totals = np.bincount(periods, weights)
        self._mean = np.average(log.rewards[rows], weights=weights)
        self._errors = log.rewards[rows] - self._mean  # of the lines alone, once those are fitted
        self._features, blocks = _commonest_features(log, rows), log.blocks[rows]
        self._lines = [self._fitted_line(np.flatnonzero(blocks == block)) for block in np.unique(blocks)]
        self._information = np.sum([line.information for line in self._lines], axis=0)
        self._scores = np.sum([line.scores for line in self._lines], axis=0)

    def levels(self) -> Floats:
        """Return each period's level: the mean reward that all the rows would have had in it."""
        effects = np.linalg.pinv(self._information, 1e-6, hermitian=True) @ self._scores
        levels: Floats = self._mean + effects - np.average(effects, weights=self._totals)
        return levels

    def is_shared_by_the_arms(self) -> bool:
        """Return False if many arms clearly stayed as they were. It was then the others that changed."""
        levels = self.levels() - self._mean
        informations = np.array([levels @ line.information @ levels for line in self._lines]).clip(0)
        followed = np.array([levels @ line.scores for line in self._lines])
        errors = np.sqrt(informations * [line.variance for line in self._lines])
        has_stayed = followed < np.minimum(_LEAST_FOLLOWED * informations, informations - 3 * errors)
        return bool(informations[has_stayed].sum() < _MANY * informations.sum())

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

        # A step misleads only as far as the arms shown can stand in for it, so such a step needs less proof.
        harmlessness = np.interp(own_shares(self._information), (_HARMFUL, _HARMLESS), (0, 1))
        is_a_step_in_logging = logger_varies & (ends == count)
        costs = _FOR_EACH_END * np.where(is_a_step_in_logging, 2 * harmlessness, 1 + harmlessness)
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
            costs = costs.clip(max=_FOR_EACH_END)  # now that the level is known to move

    def best_cut(self, start: int, end: int) -> int:
        """Return where two levels best meet among some rows. Rows of one time stay together."""
        weights, times = self._weights[start:end], self._log.timeline.values[self._rows]
        errors, levels = self._errors[start:end].copy(), self.levels()
        for line in self._lines:  # which, fitted alone, has taken a part of the levels for its own
            positions = line.positions[(start <= line.positions) & (line.positions < end)]
            for piece in self._log.rounds.pieces(positions, only_played=True):
                errors[piece - start] += self._contexts(piece) @ (levels @ line.slopes)
        before = weights.cumsum()[:-1]
        sums = np.cumsum(weights * (errors - np.average(errors, weights=weights)))[:-1]
        gains = sums**2 / (before * (weights.sum() - before))
        cuts = np.arange(start + 1, end)
        has_room = np.minimum(cuts, len(times) - cuts) >= FEWEST_ROWS
        is_between_times = np.diff(times[start:end]) > 0
        return int(cuts[np.lexsort((gains, has_room, is_between_times))[-1]])

    def _contexts(self, positions: Codes) -> Floats:
        rows = self._rows[positions]
        return self._log.rounds.played(rows, self._log.arms[rows])[:, self._features]

    def _fitted_line(self, positions: Codes) -> _Line:
        """Take one arm's line out of its errors."""
        pieces = list(self._log.rounds.pieces(positions, only_played=True))
        count, dim = len(self._totals), len(self._features)
        gram, moments = np.zeros((dim, dim)), np.zeros((count + 1, dim))  # the last is that of the errors
        for piece in pieces:
            contexts, entries = self._contexts(piece), (self._periods[piece], np.arange(len(piece)))
            weighted = self._weights[piece, None] * contexts
            gram += contexts.T @ weighted
            moments[:-1] += sparse.csr_array((np.ones(len(piece)), entries), (count, len(piece))) @ weighted
            moments[-1] += self._errors[piece] @ weighted
        sizes = np.sqrt(np.diag(gram)).clip(1e-150)
        inverse = np.linalg.pinv(gram / sizes / sizes[:, None], 1e-10, hermitian=True)
        slopes = (moments / sizes) @ inverse / sizes
        for piece in pieces:
            self._errors[piece] -= self._contexts(piece) @ slopes[-1]
        periods, weights, errors = (
            array[positions] for array in (self._periods, self._weights, self._errors)
        )
        information = np.diag(np.bincount(periods, weights, count)) - slopes[:-1] @ moments[:-1].T
        variance = float(np.sum((weights * errors) ** 2) / weights.sum())
        scores = np.bincount(periods, weights * errors, count).astype(np.float64)
        return _Line(positions, slopes[:-1], information, scores, variance)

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
        pooled *= len(errors) / (len(errors) - len(means))
        terms: np.ndarray = weights * errors
        if self._log.clusters is not None:
            groups, of_row = np.unique(
                self._log.clusters[self._rows].astype(np.int64) * len(means) + periods, return_inverse=True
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
