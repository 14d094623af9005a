"""The chances under a user's own ``scores``, for which no formula is known."""

import copy
import random
from typing import Any

import numpy as np

from agents._core import Bools, Floats
from agents._core.chances import DRAWS, shares_of_best
from agents._core.random import Random
from agents.common import Chances

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_SEED = 2**63  # beyond any agent's own


def rehearsed_chances(agent: Any, contexts: Floats, mask: Bools) -> Chances:
    """Calls ``scores`` on a copy of the agent: once if it draws nothing, and otherwise many times."""
    twin = copy.deepcopy(agent)
    twin.random = Random([_SEED] * len(mask))
    before = dict(vars(twin))

    def once() -> Floats:
        vars(twin).update(before)  # in case it counts its calls
        scores = np.asarray(twin.scores(contexts.copy(), mask.copy()), dtype=np.float64)
        if scores.shape != mask.shape:
            raise ValueError(f"scores must have the shape {mask.shape}, got {scores.shape}.")
        return shares_of_best(scores, mask)

    total = once()
    if not twin.random.has_drawn() and not any(isinstance(value, _GENERATORS) for value in before.values()):
        return Chances(total)
    for _ in range(DRAWS - 1):
        total += once()
    return Chances(total / DRAWS, DRAWS)
