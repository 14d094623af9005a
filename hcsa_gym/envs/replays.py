"""Steps through a log. Several steps make one counted round."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.common import Floats, Ints, kernel
from hcsa_gym.envs.episodes import Episodes
from hcsa_gym.envs.problem import CONTEXTS, generator

Rows = NDArray[np.int32]

_GOES_ON, _COUNTS, _BAD_ARM = range(3)


class Replays(Episodes):
    """A run whose arm matches its row waits there. The round counts once every run has a match."""

    problem: Any

    def reset(self, seeds: Sequence[int] | None) -> tuple[Floats, dict[str, Any]]:
        """Without seeds, another pass over the log begins."""
        if seeds is not None:
            self._rngs = [generator(seed, CONTEXTS) for seed in seeds]
        orders = [self._thinned(rng) for rng in self._rngs]
        lengths = np.array([len(order) for order in orders])
        # Each ends with a spare row, which is shown when it has run out.
        self._order = np.concatenate([np.append(order, np.int32(0)) for order in orders])
        self._ends = np.cumsum(lengths + 1) - 1
        self._cursors = self._ends - lengths
        self._matched = np.zeros(len(orders), np.bool_)
        self.started, self.ended, self.played = True, False, 0
        self.waiting = deque()
        return self.contexts(), self._with_mask({"replayable_rows": lengths})

    def step(self, arms: Ints) -> tuple[Floats, Floats, dict[str, Any]]:
        self.require_started()
        log, runs = self.problem.log, len(self._runs)
        rows, logged, matched = np.empty(runs, np.int64), np.empty(runs, np.int64), np.empty(runs, np.bool_)
        outcome, has_run_out = _try_rows(
            arms.astype(np.int64), log.n_arms, log.arms, self._order, self._ends, self._cursors,
            self._matched, rows, logged, matched,
        )  # fmt: skip
        if outcome == _BAD_ARM:
            raise self.bad_arm(arms)
        counts = outcome == _COUNTS
        self.played += counts
        self.ended = has_run_out or self.played == self.problem.horizon
        rewards = log.rewards[rows] if counts else np.zeros(runs)
        info = {"counted": matched & counts, "matched": matched, "log_row": rows, "logged_arm": logged}
        if log.clusters is not None:
            info["log_cluster"] = log.clusters[rows]
        if self.played < self.problem.horizon and has_run_out:
            info["ran_out"] = self._cursors == self._ends
        if self._is_late and counts:
            info["arrived"] = self._hand_over(rewards)
            rewards = info["arrived"].sum(axis=1)
        return self.contexts(), rewards, self._with_mask(info)

    def contexts(self) -> Floats:
        self.require_started()
        if not self.problem.has_theta_per_arm:
            return np.asarray(self.problem.table_rounds.contexts(self._order[self._cursors]))
        numbers, ones, dim, _ = self.problem.table.features
        contexts = np.zeros((len(self._runs), dim))
        _fill_contexts(numbers, ones, self._order, self._cursors, contexts)
        return contexts

    def masks(self) -> Any:
        self.require_started()
        return self.problem.table_rounds.masks(self._order[self._cursors]).astype(np.int8)

    def thetas(self) -> None:
        return None

    def _with_mask(self, info: dict[str, Any]) -> dict[str, Any]:
        if self.problem.log.rounds.offers is not None:
            info["action_mask"] = self.masks()
        return info

    def _thinned(self, rng: np.random.Generator) -> Rows:
        """Each row stays with the chance least / propensity, so that every arm is as likely as any other."""
        log = self.problem.log
        stays = rng.random(len(log.arms)) * log.propensities < log.least_propensity
        rows = np.flatnonzero(stays).astype(np.int32)
        return rng.permutation(rows) if self.problem.shuffle else log.in_order(rows).astype(np.int32)


@kernel
def _try_rows(
    arms: Ints, n_arms: int, logged_arms: Rows, order: Rows, ends: Ints, cursors: Ints, waits: Any,
    rows: Ints, logged: Ints, matched: Any,
) -> tuple[int, bool]:  # fmt: skip
    """Fills the last three arrays and moves on. Returns the outcome, and whether a run has no row left."""
    for arm in arms:
        if not 0 <= arm < n_arms:
            return _BAD_ARM, False
    all_match, has_run_out = True, False
    for n in range(len(arms)):
        rows[n] = order[cursors[n]]
        logged[n] = logged_arms[rows[n]]
        matched[n] = waits[n] or (arms[n] == logged[n] and cursors[n] < ends[n])
        all_match &= matched[n]
    for n in range(len(arms)):
        waits[n] = matched[n] and not all_match
        cursors[n] = min(cursors[n] + (not waits[n]), ends[n])
        has_run_out |= cursors[n] == ends[n]
    return _COUNTS if all_match else _GOES_ON, has_run_out


@kernel
def _fill_contexts(numbers: Floats, ones: Rows, order: Rows, cursors: Ints, out: Floats) -> None:
    """``Features.contexts``, for a few rows at a time, where NumPy's calls would cost more than an agent."""
    for n in range(len(cursors)):
        row = order[cursors[n]]
        for i in range(numbers.shape[1]):
            out[n, i] = numbers[row, i]
        for index in ones[row]:
            out[n, index] = 1
        out[n, -1] = 1
