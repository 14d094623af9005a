"""The G-optimal design: the shares of some arms under which the largest variance of an estimate is least."""

import numpy as np

from agents.common import Floats, allocating_kernel

_NEGLIGIBLE = 1e-12  # of the mean square of a feature. A direction with less is taken for rounding
_MOST_STEPS = 100_000


@allocating_kernel
def optimal_design(arms: Floats, slack: float) -> tuple[Floats, float]:
    """Return each arm's share, and the largest leverage x' M^-1 x, where M is the shares' sum of x x'.

    That leverage is at least the dimension of the arms' span (Kiefer and Wolfowitz 1960). The Frank-Wolfe
    method starts from equal shares, and stops within the factor ``1 + slack`` of that bound.
    """
    count = len(arms)
    shares = np.full(count, 1 / count)
    whitened = _whitened(arms)
    leverages = (whitened * whitened).sum(axis=1)
    for _ in range(_MOST_STEPS):
        widest, span = leverages.argmax(), (shares * leverages).sum()
        largest = leverages[widest]
        if largest <= (1 + slack) * max(span, 1.0):
            break
        step = min((largest / span - 1) / (largest - 1), 0.5)  # with one dimension, a whole step would do
        shares *= 1 - step
        shares[widest] += step
        _add_to_design(whitened, widest, step)
        leverages = (whitened * whitened).sum(axis=1)
    return shares, leverages.max()


@allocating_kernel
def _whitened(arms: Floats) -> Floats:
    """Return the arms in coordinates in which their mean x x' is the identity, by Gram-Schmidt."""
    columns = arms.T.copy() / np.sqrt(len(arms))
    least = _NEGLIGIBLE * (columns * columns).sum() / len(columns)
    for i in range(len(columns)):
        square = (columns[i] * columns[i]).sum()
        columns[i] *= 1 / np.sqrt(square) if square > least else 0.0
        for j in range(i + 1, len(columns)):
            overlap = 0.0
            for arm in range(len(arms)):
                overlap += columns[i, arm] * columns[j, arm]
            for arm in range(len(arms)):
                columns[j, arm] -= overlap * columns[i, arm]
    return columns.T.copy() * np.sqrt(len(arms))


@allocating_kernel
def _add_to_design(whitened: Floats, arm: int, step: float) -> None:
    """Whiten the arms anew, after M has become (1 - step) M + step x x'."""
    direction = whitened[arm].copy()
    square = (direction * direction).sum()
    shrinkage = (1 - 1 / np.sqrt(1 + square * step / (1 - step))) / square
    growth = 1 / np.sqrt(1 - step)
    for row in whitened:
        overlap = 0.0
        for i in range(len(row)):
            overlap += row[i] * direction[i]
        for i in range(len(row)):
            row[i] = growth * (row[i] - shrinkage * overlap * direction[i])
