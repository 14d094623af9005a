"""A small sample of the rows that a policy has learned, so that scoring it on them can warn."""

import math
from typing import Any, NamedTuple

import numpy as np

from hcsa_gym.data.features.fingerprints import Prints, fingerprints
from hcsa_gym.data.features.record import EncodedRecord, as_features

_SIZE, _MOST_WAITING = 2048, 1024
_LEAST_SHARE, _DEVIATIONS = 0.02, 4


class LearnedRows(NamedTuple):
    """The smallest fingerprints, which are a random sample that any two logs agree on, and their counts."""

    prints: Prints = np.empty(0, np.uint64)
    counts: Any = np.empty(0, np.int64)

    def with_rows(self, prints: Prints) -> "LearnedRows":
        """After these are learned too."""
        if len(self.prints) == _SIZE:
            prints = prints[prints <= self.prints[-1]]
        merged, indices = np.unique(np.append(self.prints, prints), return_inverse=True)
        counts = np.bincount(indices, np.append(self.counts, np.ones(len(prints))))
        return LearnedRows(merged[:_SIZE], counts[:_SIZE].astype(np.int64))

    def recur_in(self, prints: Prints) -> bool:
        """Whether more of these rows are known than would be if they only resembled the learned ones."""
        sample = np.unique(prints if len(self.prints) < _SIZE else prints[prints <= self.prints[-1]])
        if not len(sample) or not len(self.prints):
            return False
        by_chance = (self.counts[self.counts > 1].sum() + 1) / (self.counts.sum() + 1)
        variance = by_chance * (1 - by_chance) * (1 / len(sample) + 2 / len(self.prints))
        margin = _DEVIATIONS * math.sqrt(variance)
        return bool(np.isin(sample, self.prints).mean() > by_chance + margin + _LEAST_SHARE)


class RowMemory:
    """Keeps the sample up to date. Single rows wait, since a merge takes longer than a whole update."""

    def __init__(self, sample: LearnedRows) -> None:
        self._sample = sample
        self._waiting: list[tuple[EncodedRecord, int, float]] = []

    def add(self, prints: Prints) -> None:
        self._sample = self._sample.with_rows(prints)

    def add_one(self, record: EncodedRecord, arm: int, reward: float) -> None:
        self._waiting.append((record, arm, reward))
        if len(self._waiting) >= _MOST_WAITING:
            self.sample()

    def sample(self) -> LearnedRows:
        if self._waiting:
            records, arms, rewards = zip(*self._waiting, strict=True)
            self.add(fingerprints(as_features(list(records)), np.array(arms), np.array(rewards)))
            self._waiting = []
        return self._sample
