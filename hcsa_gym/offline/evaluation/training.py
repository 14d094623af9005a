"""The rows from which ``evaluate`` lets a policy learn, and those on which it then scores that policy."""

import functools

import numpy as np

from agents.common import Codes
from hcsa_gym.data.log import Log
from hcsa_gym.data.readers.logs import LogSource, with_history
from hcsa_gym.offline.evaluation.cross_fits import Folds
from hcsa_gym.offline.policy.memory import LearnedRows

Split = tuple[Codes, Codes]  # rows of the training log, and rows of the log that is scored


class Training:
    """``log`` holds any history, and then the log that is scored. Agents decide with the ``floor``."""

    def __init__(self, source: LogSource, history: object, folds: Folds, floor: float) -> None:
        self.folds, self.seed, self.floor = folds, folds.seed, floor
        self.log: Log = source.log if history is None else with_history(source, history)
        self.history_rows = self.log.table.rows - source.log.table.rows
        if history is not None and self.log.times is None and self._history_recurs():
            source.note(
                "history= holds rows of this log, so agents are scored on rows that they have learned, which "
                "flatters them. Give it only the earlier rows."
            )

    @functools.cached_property
    def splits(self) -> list[Split]:
        """Each has the training rows, in a random order, and the rows to score."""
        if self.log.times is not None:
            return self._splits_by_time()
        if not self.history_rows:
            return list(self.folds)
        history, rng = np.arange(self.history_rows), np.random.default_rng(self.seed)
        return [
            (rng.permutation(np.append(history, self.history_rows + others)), held_out)
            for others, held_out in self.folds
        ]

    def _splits_by_time(self) -> list[Split]:
        """Each period is scored after all that came before it. With no history, the first only teaches."""
        log, rng = self.log, np.random.default_rng(self.seed)
        rows, times = log.in_order(np.arange(self.history_rows, log.table.rows)), log.timeline.values
        starts = log.timeline.period_starts(rows, len(self.folds) + (0 if self.history_rows else 1))
        if self.history_rows and times[: self.history_rows].min() > times[rows[0]]:
            raise ValueError(
                f"history= must be the earlier log, but this one starts before it, at {log.when(rows[0])}. "
                "Swap the two."
            )
        splits = []
        for period in np.split(rows, starts[1:]):
            earlier = np.flatnonzero(times < times[period[0]])
            if len(earlier):
                splits.append((rng.permutation(earlier), period - self.history_rows))
        if not splits:
            raise ValueError(
                f"With time=, a policy learns only from earlier rows, but all rows have the time "
                f"{log.when(rows[0])}. Give an earlier log as history=, or drop that column."
            )
        return splits

    def _history_recurs(self) -> bool:
        prints, history = self.log.rounds.fingerprints(self.log.arms, self.log.rewards), LearnedRows()
        history.add(prints[: self.history_rows])
        return history.recur_in(prints[self.history_rows :])
