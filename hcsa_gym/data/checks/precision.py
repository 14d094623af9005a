"""Where a log's numbers say less than an interval assumes: heavy-tailed rewards, and rounded propensities."""

import numpy as np

from agents.common import Floats

_FEW_ROWS, _THEIR_SHARE = 5, 0.1
_HEAVY_TAIL = 10  # the largest reward over the median of the unusual ones
# A log with few different chances, of which the least is one of these, had them chosen and not rounded.
_ROUND_CHANCES = np.array([0.001, 0.002, 0.005, 0.01, 0.02, 0.025, *np.arange(0.05, 1, 0.05)])
_MOST_DESIGNED_CHANCES, _MOST_DECIMALS = 6, 6


def heavy_tail_notes(rewards: Floats) -> list[str]:
    """Return a note if a few rewards are huge, since an interval allows only for those that it has seen."""
    usual = np.median(rewards)
    sizes = np.sort(np.abs(rewards[rewards != usual] - usual))
    if not len(sizes) or sizes[-1] < _HEAVY_TAIL * np.median(sizes):
        return []
    share = sizes[-_FEW_ROWS:].sum() / sizes.sum()
    if share < _THEIR_SHARE:
        return []
    return [
        f"A few rows carry the sum: the {min(_FEW_ROWS, len(sizes))} most extreme rewards make up "
        f"{share:.0%} of it. Larger ones may be yet unseen, so intervals may be too short. Cap the rewards "
        "at an amount that you choose beforehand or, in evaluate, give reward_range= with the largest that "
        "is possible."
    ]


def rounding_step(propensities: Floats, n_arms: int) -> float:
    """Return the last decimal place to which they may have been rounded, or 0 if they seem exact."""
    values = np.unique(propensities)
    is_designed = len(values) <= _MOST_DESIGNED_CHANCES and np.isclose(values[0], _ROUND_CHANCES).any()
    # Rounding would break this sum, since its error counts once for each other arm.
    has_two_values = len(values) == 2 and n_arms > 3
    is_epsilon_greedy = has_two_values and np.isclose(values[1] + (n_arms - 1) * values[0], 1)
    if len(values) == 1 or is_designed or is_epsilon_greedy:
        return 0.0
    steps = (10.0**-decimals for decimals in range(1, _MOST_DECIMALS + 1))
    return next((step for step in steps if _are_multiples(values, step)), 0.0)


def rounding_shift(weights: Floats, rewards: Floats, propensities: Floats, step: float) -> float:
    """Return the most that rounding to the step could move the weighted mean of the rewards."""
    if not step or not weights.any():
        return 0.0
    relative_errors = step / (2 * propensities - step)
    gaps = np.abs(rewards - np.average(rewards, weights=weights))
    return float(np.average(gaps * relative_errors, weights=weights))


def rounding_note(step: float, shift: float) -> str:
    """Return the note for a shift that is larger than the interval's margin."""
    return (
        f"The propensities are multiples of {step:g}. If they were rounded, the value may be off by up to "
        f"{shift:.2g}, more than its interval allows for: export them with more digits. If they are exact, "
        "give exact_propensities=true."
    )


def _are_multiples(values: Floats, step: float) -> bool:
    return bool(np.allclose(values, np.round(values / step) * step, rtol=1e-7, atol=0))  # they may be float32
