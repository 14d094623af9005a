"""The quantities of HCSA+TS that depend only on the round t, counted from 1."""

import math

_BUDGET_FACTOR = 2 / (0.5 - math.exp(-1))


def augmentation_budget(t: int, dim: int, gamma: float, delta: float) -> int:
    """Round t is an augmentation round if fewer than this many earlier rounds were.

    Args:
        t: The round, counted from 1.
        dim: The number of features.
        gamma: The chance that one trial couples.
        delta: The confidence level.

    Returns:
        The paper's h_t.
    """
    return math.ceil(_BUDGET_FACTOR * dim / (1 - gamma) * math.log(dim * (t + 1.0) ** 2 / delta))


def first_phase_length(dim: int, gamma: float, delta: float) -> int:
    """The first phase is the stretch in which every round is an augmentation round.

    Args:
        dim: The number of features.
        gamma: The chance that one trial couples.
        delta: The confidence level.

    Returns:
        The paper's T_1, the first t with t >= h_t.
    """
    t = 1
    while t < augmentation_budget(t, dim, gamma, delta):
        t = augmentation_budget(t, dim, gamma, delta)
    return t


def max_trials(t: int, gamma: float, delta: float) -> int:
    """Count enough trials that coupling fails with probability at most delta / (t + 1)^2.

    Args:
        t: The round, counted from 1.
        gamma: The chance that one trial couples.
        delta: The confidence level.

    Returns:
        The paper's M_t.
    """
    return math.ceil(math.log((t + 1.0) ** 2 / delta) / -math.log1p(-gamma))


def exploration_scale(t: int, n_arms: int, delta: float) -> float:
    """Compute the spread of the Thompson draws.

    Args:
        t: The rounds so far, so round t draws with the scale of t - 1.
        n_arms: The number of arms.
        delta: The confidence level.

    Returns:
        The paper's v_t.
    """
    return 1 / math.sqrt(2 * math.log(n_arms * (t + 1.0) ** 2 / delta))
