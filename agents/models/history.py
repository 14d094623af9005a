"""The rows that a model has learned, for those that are fitted to all of them again."""

import math

import numpy as np

from agents._core.state import Arrays, Stateful, like
from agents.common import Floats, Ints, kernel, require_memory

BLOCK, REWARD, WEIGHT, CONTEXT = range(4)  # where each starts in a row
_FIRST_CAPACITY = 256


class History(Stateful):
    """``rows`` has the shape (learners, length, CONTEXT + dim).

    With ``most_rows``, the saved form has that length from the start, so that a file's size never grows.
    """

    def __init__(self, learners: int, dim: int, most_rows: int = 0) -> None:
        self.length = 0
        self._most_rows = most_rows
        self.buffer = np.zeros((learners, 0, CONTEXT + dim))

    @property
    def rows(self) -> Floats:
        return self.buffer[:, : self.length]

    def append(self, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats) -> None:
        end = self.length + contexts.shape[1]
        if end > self.buffer.shape[1]:
            roomy = 2 * end + _FIRST_CAPACITY
            capacity = min(roomy, self._most_rows or roomy)
            self.buffer = self._padded_to(max(end, capacity))
        _write(self.buffer, self.length, contexts, blocks, rewards, weights)
        self.length = end

    def indices_of(self, learner: int, block: int, end: int) -> Ints:
        """Return the indices of a block's rows that have any weight, among the first ``end``."""
        rows = self.buffer[learner, :end]
        return np.flatnonzero((rows[:, BLOCK] == block) & (rows[:, WEIGHT] > 0))

    def saved_arrays(self) -> Arrays:
        return {"length": np.array(self.length), "rows": self._padded_to(max(self.length, self._most_rows))}

    def restore_arrays(self, arrays: Arrays) -> None:
        learners, _, width = self.buffer.shape
        self.length = int(arrays["length"])
        if not 0 <= self.length <= min(arrays["rows"].shape[1], self._most_rows or math.inf):
            raise ValueError("the length of the history is out of range")
        used = {"rows": arrays["rows"][:, : self.length].copy()}
        self.buffer = like(np.empty((learners, self.length, width)), "rows", used)

    def _padded_to(self, capacity: int) -> Floats:
        learners, _, width = self.buffer.shape
        require_memory(learners * capacity * width, "The model's rows", "Use fewer features or learners.")
        return np.pad(self.rows, [(0, 0), (0, capacity - self.length), (0, 0)])


@kernel
def _write(
    buffer: Floats, start: int, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats
) -> None:
    for n, index in np.ndindex(blocks.shape):
        row = buffer[n, start + index]
        row[BLOCK], row[REWARD], row[WEIGHT] = blocks[n, index], rewards[n, index], weights[n, index]
        for i in range(contexts.shape[2]):
            row[CONTEXT + i] = contexts[n, index, i]
