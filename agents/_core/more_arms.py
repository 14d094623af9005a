"""Carries what an agent has learned over to one with more arms."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents._core.state import Arrays, Stateful, stateful_parts
from agents.common import Floats


class NewArms(NamedTuple):
    """This names the blocks of the arms that one learner has gained, and the known arm that they start like.

    A model's own start is 0, which may lie far above or below all rewards. From the best arm's estimates, a
    new arm is tried whatever the rewards' unit, and stays ahead if it is better.
    """

    blocks: slice
    best_block: int
    typical_context: Floats
    level: float  # that arm's mean estimate

    @classmethod
    def like_the_best_of(cls, means: Callable[[Floats], Floats], typical_rounds: list[Floats]) -> "NewArms":
        """Describe the arms that follow those of a trained model. Each round has the shape (1, 1, dim)."""
        levels = np.mean([means(contexts)[0] for contexts in typical_rounds], axis=0)
        typical_context = np.mean(typical_rounds, axis=0).ravel()
        return cls(slice(len(levels), None), int(levels.argmax()), typical_context, float(levels.max()))


def take_over(wider: Stateful, narrower: Stateful) -> None:
    """Copy each learned array into the leading corner of its untrained counterpart. New arms come last."""
    narrower_parts = dict(stateful_parts(narrower))
    rearranged: Arrays = {}
    for prefix, part in stateful_parts(wider):
        if prefix in narrower_parts:
            arrays = part.prepare_to_take_over(narrower_parts[prefix])
            rearranged |= {prefix + name: array for name, array in arrays.items()}
    untrained = wider.saved_arrays()
    arrays = {name: _in_corner(array, untrained.get(name)) for name, array in narrower.saved_arrays().items()}
    wider.restore_arrays(arrays | rearranged)


def _in_corner(learned: NDArray[np.generic], untrained: NDArray[np.generic] | None) -> NDArray[np.generic]:
    """Return the learned array, widened like the untrained one unless it has grown as a history does."""
    if untrained is None or untrained.ndim != learned.ndim or untrained.shape == learned.shape:
        return learned.copy()
    if any(size > room for size, room in zip(learned.shape, untrained.shape, strict=True)):
        return learned.copy()
    widened = untrained.copy()
    widened[tuple(map(slice, learned.shape))] = learned
    return widened
