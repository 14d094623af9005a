"""The range of the rewards that a policy has learned, by which one in another unit is noticed."""

import warnings
from typing import NamedTuple

from agents.common import Floats

_SPANS = 10  # beyond the range, up to which a reward counts as usual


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
