"""Kernels that gather and sum the rounds of a batch. Import this late, since it loads Numba."""

from agents.common import Floats, Ints, kernel


@kernel
def gather(by_arm: Floats, arms: Ints, out: Floats) -> None:
    """Write the value of the arm that each run played in each round."""
    for t in range(len(arms)):
        for n in range(arms.shape[1]):
            out[t, n] = by_arm[t, n, arms[t, n]]


@kernel
def accumulate(rows: Floats) -> None:
    """Turn rows into their running sums, in place. It rounds as ``cumsum`` does, but is quicker."""
    for t in range(1, len(rows)):
        for n in range(rows.shape[1]):
            rows[t, n] += rows[t - 1, n]
