"""Rough costs, by which work is shared between processes."""

from typing import NamedTuple

from agents.common.spaces import Layout

_MICROSECONDS_A_LEARNER, _MICROSECONDS_A_PRODUCT = 0.25, 4e-5


class Cost(NamedTuple):
    """A cost is one learner's time for a round, and the numbers that it holds by the horizon."""

    microseconds: float
    floats: int

    @classmethod
    def of_matrices(cls, layout: Layout) -> "Cost":
        """Return the cost of a model with a few matrices of dim by dim in each block."""
        products = (layout.n_arms or 1) * layout.dim**2
        microseconds = _MICROSECONDS_A_LEARNER + _MICROSECONDS_A_PRODUCT * products
        return cls(microseconds, 3 * layout.blocks * layout.dim**2)
