"""From scores to an arm, and a memory of the latest choices."""

import math
import zlib

import numpy as np

from agents._core.inputs import played
from agents._core.state import Stateful
from agents.common import Bools, Floats, Ints, kernel

# Scores this close differ only by rounding, which should not decide between arms.
TIE = 1e-12
_MOST_OPEN_CHOICES = 4096
_CHECKSUM_BITS = 32


@kernel
def pick_best(scores: Floats, mask: Bools, uniforms: Floats, arms: Ints) -> bool:
    """Write each learner's best available arm, with ties at random. Return False if a score is NaN."""
    for n in range(len(arms)):
        best = second = -math.inf
        leader, spoilt = 0, False
        for arm in range(scores.shape[1]):
            score = scores[n, arm] if mask[n, arm] else -math.inf
            spoilt |= math.isnan(score)
            lesser = score if score < best else best
            second = lesser if lesser > second else second
            leader = arm if score > best else leader
            best = score if score > best else best
        if spoilt:
            return False
        floor = best - TIE * abs(best) if best < math.inf else best
        if second >= floor:
            tied = 0
            for arm in range(scores.shape[1]):
                tied += mask[n, arm] and scores[n, arm] >= floor
            skip = int(uniforms[n, 0] * tied)
            for arm in range(scores.shape[1]):
                if mask[n, arm] and scores[n, arm] >= floor:
                    leader = arm if skip == 0 else leader
                    skip -= 1
        arms[n] = leader
    return True


class LatestChoice(Stateful):
    """This keeps a number from the moment of choice until the next act or update."""

    attributes_in_file = ["waiting", "arms", "contexts", "values"]

    def __init__(self, learners: int, dim: int) -> None:
        self.waiting = False
        self.arms = np.zeros(learners, np.int64)
        self.contexts = np.zeros((learners, dim))
        self.values = np.zeros(learners)

    def keep(self, contexts: Floats, arms: Ints, values: Floats | Ints | Bools) -> None:
        self.waiting = True
        self.arms[:] = arms
        self.contexts[:] = played(contexts, arms)
        self.values[:] = values

    def recall(self, contexts: Floats, arms: Ints) -> tuple[Bools, Floats]:
        """Return whether this update answers each learner's latest choice, and the numbers that were kept."""
        same = (arms == self.arms) & (played(contexts, arms) == self.contexts).all(axis=1) & self.waiting
        self.waiting = False
        return same, self.values


class OpenChoices(Stateful):
    """This keeps the propensities of the latest choices whose rewards are still to come, however late."""

    attributes_in_file = ["count"]
    names_in_file = {"marks": "keys", "chances": "propensities"}

    def __init__(self, learners: int) -> None:
        self.count = 0
        self.keys = np.zeros((learners, _MOST_OPEN_CHOICES), np.int64)
        self.propensities = np.zeros((learners, _MOST_OPEN_CHOICES))  # 0 once it is answered

    def keep(self, contexts: Floats, arms: Ints, propensities: Floats) -> None:
        """Remember a choice, over the oldest."""
        slot = self.count % _MOST_OPEN_CHOICES
        self.keys[:, slot], self.propensities[:, slot] = _keys(contexts, arms), propensities
        self.count += 1

    def forget_latest(self) -> None:
        """Forget the latest choice, which was taken back."""
        self.count -= 1
        self.propensities[:, self.count % _MOST_OPEN_CHOICES] = 0

    def answer(self, contexts: Floats, arms: Ints) -> Floats:
        """Close each learner's oldest open choice like this one, and return its propensity, or 0 if none."""
        found = np.zeros(len(arms))
        for n, key in enumerate(_keys(contexts, arms)):
            slots = np.flatnonzero((self.keys[n] == key) & (self.propensities[n] > 0))
            if len(slots):
                oldest = slots[((slots - self.count) % _MOST_OPEN_CHOICES).argmin()]
                found[n] = self.propensities[n, oldest]
                self.propensities[n, oldest] = 0
        return found


def _keys(contexts: Floats, arms: Ints) -> list[int]:
    """Return a key for each learner, which has the arm above the checksum of the round's contexts."""
    rounds = zip(contexts, arms, strict=True)
    return [int(arm) << _CHECKSUM_BITS | zlib.crc32(x.tobytes()) for x, arm in rounds]
