"""The range of the ordinary rewards, and the level from which the models measure them."""

import math

import numpy as np

from agents._core.state import Stateful
from agents.common import Bools, Floats, inlined, kernel

_LOWEST, _SECOND_LOWEST, _SECOND_HIGHEST, _HIGHEST = range(4)
_WILD_SPANS, _EARLY_SPANS = 2.0, 100.0  # the latter over the rounds, since few rewards span little
_BASELINE_QUANTILE, _BASELINE_ROUNDS = 0.1, 64


class RewardRange(Stateful):
    """A reward is wild while it lies far outside all the others. A second one like it makes both ordinary."""

    attributes_in_file = ["extremes", "baseline"]

    def __init__(self, learners: int) -> None:
        self.extremes = np.tile([np.inf, np.inf, -np.inf, -np.inf], (learners, 1))
        self.baseline = np.zeros(learners)  # the models fit the reward less this
        self._weights, self._is_revised = np.zeros(learners), np.zeros(learners, np.bool_)

    def observe(self, rewards: Floats, rounds: int, is_repeat: bool = False) -> tuple[Floats, list[int]]:
        """Return each reward's weight, 0 if it is wild, and the learners for which an earlier one changed."""
        is_any_revised = _observe(self.extremes, rewards, rounds, is_repeat, self._weights, self._is_revised)
        return self._weights, np.flatnonzero(self._is_revised).tolist() if is_any_revised else []

    def revise(self, learner: int, rewards: Floats, has_intercept: bool) -> Bools:
        """Return which of all the rewards so far are ordinary.

        If an intercept can carry the difference, the baseline becomes a low early reward, and otherwise 0.
        """
        low, high = _limits(self.extremes[learner], len(rewards))
        is_ordinary: Bools = (low <= rewards) & (rewards <= high)
        first = np.sort(rewards[is_ordinary][:_BASELINE_ROUNDS])
        self.baseline[learner] = first[int(_BASELINE_QUANTILE * (len(first) - 1))] if has_intercept else 0.0
        return is_ordinary


@inlined
def clipped(prediction: float, extremes: Floats, baseline: float) -> float:
    """Return a prediction less the baseline, cut to the range that two rewards have reached."""
    low, high = extremes[_SECOND_LOWEST] - baseline, extremes[_SECOND_HIGHEST] - baseline
    return min(max(prediction, low), high) if low < high else prediction


@kernel
def _limits(extremes: Floats, rounds: int) -> tuple[float, float]:
    """Return the limits of the ordinary rewards. There are none while all but two extremes are the same."""
    span = extremes[_SECOND_HIGHEST] - extremes[_SECOND_LOWEST]
    if span <= 0:
        return -math.inf, math.inf
    margin = (_WILD_SPANS + _EARLY_SPANS / rounds) * span
    return extremes[_SECOND_LOWEST] - margin, extremes[_SECOND_HIGHEST] + margin


@kernel
def _observe(
    all_extremes: Floats, rewards: Floats, rounds: int, is_repeat: bool, weights: Floats, is_revised: Bools
) -> bool:
    is_any_revised = False
    for n, extremes in enumerate(all_extremes):
        reward, lowest, highest = rewards[n], extremes[_LOWEST], extremes[_HIGHEST]
        old_low, old_high = _limits(extremes, rounds - 1)
        if not is_repeat:  # which would confirm itself
            extremes[_SECOND_LOWEST] = min(extremes[_SECOND_LOWEST], max(lowest, reward))
            extremes[_SECOND_HIGHEST] = max(extremes[_SECOND_HIGHEST], min(highest, reward))
            extremes[_LOWEST], extremes[_HIGHEST] = min(lowest, reward), max(highest, reward)
        low, high = _limits(extremes, rounds)
        weights[n] = low <= reward <= high
        is_revised[n] = (lowest < old_low) != (lowest < low) or (highest > old_high) != (highest > high)
        is_any_revised |= is_revised[n]
    return is_any_revised
