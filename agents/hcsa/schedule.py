"""The quantities of HCSA+TS that depend only on the round t, counted from 1."""

import math

_BUDGET_FACTOR = 2 / (0.5 - math.exp(-1))


def augmentation_budget(t: int, dim: int, gamma: float, delta: float) -> int:
    """h_t. Round t is an augmentation round if fewer than h_t earlier rounds were."""
    return math.ceil(_BUDGET_FACTOR * dim / (1 - gamma) * math.log(dim * (t + 1.0) ** 2 / delta))


def first_phase_length(dim: int, gamma: float, delta: float) -> int:
    """T_1, the first t with t >= h_t. Every round up to it is an augmentation round."""
    t = 1
    while t < (budget := augmentation_budget(t, dim, gamma, delta)):
        t = budget
    return t


def max_trials(t: int, gamma: float, delta: float) -> int:
    """M_t: enough trials that coupling fails with probability at most delta / (t + 1)^2."""
    return math.ceil(math.log((t + 1.0) ** 2 / delta) / -math.log1p(-gamma))


def exploration_scale(t: int, n_arms: int, delta: float) -> float:
    """v_t. Round t draws with v_(t-1)."""
    return 1 / math.sqrt(2 * math.log(n_arms * (t + 1.0) ** 2 / delta))
