"""The rows that a forest keeps, and those that it lets go when it is full."""

import math

import numpy as np

from agents._core.inputs import locate
from agents._core.state import Arrays, Stateful, like
from agents.common import Floats, Ints, inlined, kernel, require_memory

ROW, ARM, REWARD, WEIGHT = range(4)  # the columns of an outcome
Stored = tuple[Floats, Floats]  # one learner's contexts and outcomes

_KEPT_WHEN_FULL = 0.75
_MOST_OUTCOMES_A_ROW = 32  # on average. Each takes two nodes in every tree


class ForestRows(Stateful):
    """A row is one context, with an outcome for each arm whose reward in it is known.

    A round gives a row with one outcome. A table gives the outcomes of a row one after the other, and they
    then share its context. So the learners of a batch may hold different numbers of rows and of outcomes.
    """

    def __init__(self, learners: int, blocks: int, dim: int, max_rows: int) -> None:
        self.max_rows, self.max_outcomes = max_rows, min(blocks, _MOST_OUTCOMES_A_ROW) * max_rows
        self.contexts, self.outcomes = np.zeros((learners, 0, dim)), np.zeros((learners, 0, WEIGHT + 1))
        self.row_counts, self.outcome_counts = np.zeros((2, learners), np.int64)
        self.most_rows = self.most_outcomes = 0  # of any learner
        self.block_weights = np.zeros((learners, blocks))  # of the outcomes

    def of(self, learner: int) -> Stored:
        """Return views of a learner's contexts and outcomes, oldest first."""
        rows, outcomes = self.row_counts[learner], self.outcome_counts[learner]
        return self.contexts[learner, :rows], self.outcomes[learner, :outcomes]

    def add(self, contexts: Floats, arms: Ints, rewards: Floats, weights: Floats) -> list[int]:
        """Add some outcomes, and return the learners that have dropped old rows to make room."""
        count = contexts.shape[1]
        if self.most_rows + count > self.contexts.shape[1]:
            self.contexts = _lengthened(self.contexts, self.most_rows + count)
        if self.most_outcomes + count > self.outcomes.shape[1]:
            self.outcomes = _lengthened(self.outcomes, self.most_outcomes + count)
        self.most_rows, self.most_outcomes = _add(
            self.contexts, self.outcomes, self.row_counts, self.outcome_counts, self.block_weights,
            contexts, arms, rewards, weights,
        )  # fmt: skip
        if self.most_rows <= self.max_rows and self.most_outcomes <= self.max_outcomes:
            return []
        is_full = (self.row_counts > self.max_rows) | (self.outcome_counts > self.max_outcomes)
        full: list[int] = np.flatnonzero(is_full).tolist()
        for learner in full:
            self._drop_old_rows(learner)
        self.most_rows, self.most_outcomes = int(self.row_counts.max()), int(self.outcome_counts.max())
        if self.contexts.shape[1] > 4 * self.max_rows:  # after very many rows at once
            self.contexts = self.contexts[:, : self.most_rows].copy()
            self.outcomes = self.outcomes[:, : self.most_outcomes].copy()
        return full

    def blocks_of(self, outcomes: Floats) -> Ints:
        """Return the block of each outcome."""
        arms = outcomes[:, ARM].astype(np.int64)
        return arms if self.block_weights.shape[1] > 1 else np.zeros_like(arms)

    def count_weights(self, learner: int) -> None:
        """Sum a learner's weights anew, after they have been changed."""
        outcomes, blocks = self.of(learner)[1], self.block_weights.shape[1]
        self.block_weights[learner] = np.bincount(self.blocks_of(outcomes), outcomes[:, WEIGHT], blocks)

    def saved_arrays(self) -> Arrays:
        return {
            "contexts": self.contexts[:, : self.most_rows],
            "outcomes": self.outcomes[:, : self.most_outcomes],
            "row_counts": self.row_counts,
            "outcome_counts": self.outcome_counts,
        }

    def restore_arrays(self, arrays: Arrays) -> None:
        self.row_counts[:] = like(self.row_counts, "row_counts", arrays)
        self.outcome_counts[:] = like(self.outcome_counts, "outcome_counts", arrays)
        self.most_rows, self.most_outcomes = int(self.row_counts.max()), int(self.outcome_counts.max())
        are_counts_possible = (self.row_counts >= 0) & (self.row_counts <= self.outcome_counts)
        lengths = arrays["contexts"].shape[1], arrays["outcomes"].shape[1]
        if not are_counts_possible.all() or lengths != (self.most_rows, self.most_outcomes):
            raise ValueError("the forest's count of rows is out of range")
        learners, _, dim = self.contexts.shape
        self.contexts = like(np.empty((learners, self.most_rows, dim)), "contexts", arrays).copy()
        self.outcomes = like(np.empty((learners, self.most_outcomes, WEIGHT + 1)), "outcomes", arrays).copy()
        if not np.isfinite(self.contexts).all() or not np.isfinite(self.outcomes).all():
            raise ValueError("the forest's rows are out of range")
        for learner in range(learners):
            contexts, outcomes = self.of(learner)
            are_rows_known = np.isin(outcomes[:, ROW], np.arange(len(contexts))).all()
            are_blocks_known = np.isin(self.blocks_of(outcomes), range(self.block_weights.shape[1])).all()
            if not are_rows_known or not are_blocks_known:
                raise ValueError("the forest's rows are out of range")
            self.count_weights(learner)

    def _drop_old_rows(self, learner: int) -> None:
        contexts, outcomes = self.of(learner)
        rows = outcomes[:, ROW].astype(np.int64)
        most_rows = math.ceil(_KEPT_WHEN_FULL * self.max_rows)
        is_reserved = np.zeros(len(contexts), np.bool_)
        is_reserved[rows[_latest_of_each_arm(outcomes, most_rows * (1 - _KEPT_WHEN_FULL))]] = True
        dearest_first = np.argsort(is_reserved, kind="stable")[::-1][:most_rows]
        outcomes_so_far = np.cumsum(np.bincount(rows, minlength=len(contexts))[dearest_first])
        fits = outcomes_so_far <= math.ceil(_KEPT_WHEN_FULL * self.max_outcomes)
        kept_rows = np.sort(dearest_first[fits])

        kept_contexts, kept_outcomes = contexts[kept_rows], outcomes[np.isin(rows, kept_rows)]
        kept_outcomes[:, ROW] = np.searchsorted(kept_rows, kept_outcomes[:, ROW])
        contexts[:] = outcomes[:] = 0
        contexts[: len(kept_contexts)], outcomes[: len(kept_outcomes)] = kept_contexts, kept_outcomes
        self.row_counts[learner], self.outcome_counts[learner] = len(kept_contexts), len(kept_outcomes)
        self.count_weights(learner)


def _latest_of_each_arm(outcomes: Floats, total: float) -> Ints:
    """Return the indices of each arm's latest outcomes: its equal share of the total, and at least one."""
    by_arm = np.argsort(outcomes[:, ARM], kind="stable")
    counts = np.unique(outcomes[:, ARM], return_counts=True)[1]
    later_ones = np.repeat(np.cumsum(counts) - 1, counts) - np.arange(len(outcomes))
    latest: Ints = by_arm[later_ones < total / len(counts)]
    return latest


def _lengthened(buffer: Floats, needed: int) -> Floats:
    learners, length, width = buffer.shape
    capacity = max(2 * length, needed)
    require_memory(learners * capacity * width, "The forest's rows", "Use fewer features or learners.")
    longer = np.zeros((learners, capacity, width))
    longer[:, :length] = buffer
    return longer


@kernel
def _add(
    contexts: Floats, outcomes: Floats, row_counts: Ints, outcome_counts: Ints, block_weights: Floats,
    new_contexts: Floats, arms: Ints, rewards: Floats, weights: Floats,
) -> tuple[int, int]:  # fmt: skip
    """Add the outcomes, and return the largest numbers of rows and of outcomes that a learner then has."""
    blocks = block_weights.shape[1]
    for n, index in np.ndindex(arms.shape):
        x, arm = new_contexts[n, index], int(arms[n, index])
        stored = contexts[n][: row_counts[n]], outcomes[n][: outcome_counts[n]]
        if blocks == 1 or not _belongs_to_the_latest_row(stored, x, arm):
            for i in range(len(x)):
                contexts[n, row_counts[n], i] = x[i]
            row_counts[n] += 1
        outcome = outcomes[n, outcome_counts[n]]
        outcome[ROW], outcome[ARM] = row_counts[n] - 1, arm
        outcome[REWARD], outcome[WEIGHT] = rewards[n, index], weights[n, index]
        outcome_counts[n] += 1
        block_weights[n, locate(arm, blocks)[0]] += weights[n, index]
    return max(row_counts), max(outcome_counts)


@inlined
def _belongs_to_the_latest_row(stored: Stored, x: Floats, arm: int) -> bool:
    """Return whether that row has the same context, and no outcome of the arm yet."""
    contexts, outcomes = stored
    row = len(contexts) - 1
    if row < 0 or not are_equal(contexts[row], x):
        return False
    index = len(outcomes) - 1
    while index >= 0 and outcomes[index, ROW] == row:
        if outcomes[index, ARM] == arm:
            return False
        index -= 1
    return True


@inlined
def are_equal(first: Floats, second: Floats) -> bool:
    """Return whether two contexts are the same."""
    for i in range(len(first)):  # noqa: SIM110, since Numba compiles no generator here
        if first[i] != second[i]:
            return False
    return True
