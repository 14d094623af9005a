"""The chances under a user's own ``scores`` or model, for which no formula is known."""

import copy
import random
from typing import Any

import numpy as np

from agents._core.probabilities import DRAWS, shares_of_best
from agents._core.random import Random
from agents.common import Bools, Floats, Probabilities, borrowed_global_generators, global_random_state

_SEED = 2**63  # beyond any agent's own


def simulated_probabilities(agent: Any, contexts: Floats, mask: Bools) -> Probabilities:
    """Count the chances from ``scores`` on a copy of the agent: once if it draws nothing, else many times."""
    copies: dict[int, object] = {id(agent.random): Random([_SEED] * len(mask))}
    twin = copy.deepcopy(agent, copies)
    has_a_generator = any(map(_is_a_generator, copies.values()))
    before = dict(vars(twin))

    def once() -> Floats:
        vars(twin).update(before)  # in case it counts its calls
        scores = np.asarray(twin.scores(contexts.copy(), mask.copy()), dtype=np.float64)
        return shares_of_best(scores, mask)

    with borrowed_global_generators():
        start = global_random_state()
        total = once()
        if not (twin.random.has_drawn() or has_a_generator or global_random_state() != start):
            return Probabilities(total)
        for _ in range(DRAWS - 1):
            total += once()
        return Probabilities(total / DRAWS, DRAWS)


def _is_a_generator(part: object) -> bool:
    is_from_torch = (type(part).__module__, type(part).__name__) == ("torch._C", "Generator")
    return is_from_torch or isinstance(part, np.random.Generator | np.random.RandomState | random.Random)
