"""What a policy remembers of the rows that it has learned, so that it can warn: a sample, and their range."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.common import Floats
from hcsa_gym.data.features.features import Prints, fingerprints
from hcsa_gym.data.features.record import EncodedRecord, as_features

_SIZE, _MOST_WAITING = 2048, 1024
_LEAST_SHARE, _DEVIATIONS = 0.02, 4
_SPANS = 10  # beyond the range, up to which a reward counts as usual


class LearnedRows:
    """The rows' smallest fingerprints, which are a random sample that any two logs agree on."""

    def __init__(self, prints: Sequence[int] = (), counts: Sequence[int] = ()) -> None:
        self._prints = np.array(prints, np.uint64)
        self._counts = np.array(counts, np.int64).reshape(len(prints))
        # Single rows wait, since a merge takes longer than a whole update.
        self._waiting: list[tuple[EncodedRecord, int, float]] = []

    def add(self, prints: Prints) -> None:
        if len(self._prints) == _SIZE:
            prints = prints[prints <= self._prints[-1]]
        merged, indices = np.unique(np.append(self._prints, prints), return_inverse=True)
        counts = np.bincount(indices, np.append(self._counts, np.ones(len(prints))))
        self._prints, self._counts = merged[:_SIZE], counts[:_SIZE].astype(np.int64)

    def add_one(self, record: EncodedRecord, arm: int, reward: float) -> None:
        self._waiting.append((record, arm, reward))
        if len(self._waiting) >= _MOST_WAITING:
            self._catch_up()

    def as_json(self) -> list[list[int]]:
        self._catch_up()
        return [self._prints.tolist(), self._counts.tolist()]

    def recur_in(self, prints: Prints) -> bool:
        """Return whether more of these rows are known than would be if they only resembled the learned."""
        self._catch_up()
        sample = np.unique(prints if len(self._prints) < _SIZE else prints[prints <= self._prints[-1]])
        if not len(sample) or not len(self._prints):
            return False
        by_chance = (self._counts[self._counts > 1].sum() + 1) / (self._counts.sum() + 1)
        variance = by_chance * (1 - by_chance) * (1 / len(sample) + 2 / len(self._prints))
        margin = _DEVIATIONS * math.sqrt(variance)
        return bool(np.isin(sample, self._prints).mean() > by_chance + margin + _LEAST_SHARE)

    def _catch_up(self) -> None:
        if self._waiting:
            records, arms, rewards = zip(*self._waiting, strict=True)
            self.add(fingerprints(as_features(list(records)), np.array(arms), np.array(rewards)))
            self._waiting = []


class RewardRange(NamedTuple):
    """The least and the largest reward of the fit, and of any later one that got a warning."""

    least: float
    most: float
    deviation: float  # of the fit's rewards

    @classmethod
    def of(cls, rewards: Floats) -> "RewardRange":
        """Return the range of some rewards."""
        return cls(float(rewards.min()), float(rewards.max()), float(rewards.std()))

    def limits(self) -> tuple[float, float]:
        """Return the least and the largest reward that gets no warning."""
        span = self.most - self.least or max(abs(self.most), 1.0)
        return self.least - _SPANS * span, self.most + _SPANS * span

    def after(self, rewards: Floats, are_costs: bool) -> "RewardRange":
        """Warn of rewards that lie far outside, and return a range under which their like will not again."""
        low, high = self.limits()
        is_far = (rewards < low) | (rewards > high)
        if not is_far.any():
            return self
        noun, sign = ("cost", -1) if are_costs else ("reward", 1)
        first, last = sorted(0 + sign * end for end in (self.least, self.most))
        warnings.warn(
            f"The {noun} {sign * rewards[is_far.argmax()]:g} lies far outside those that this policy has "
            f"learned, {first:g} to {last:g}, and will move its estimates far. If it is in another unit or "
            "from another column, load or fit the policy again.",
            stacklevel=3,
        )
        least, most = rewards.min(initial=self.least), rewards.max(initial=self.most)
        return RewardRange(float(least), float(most), self.deviation)
