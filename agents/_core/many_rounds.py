"""One learner on many rounds. A rule scores all its learners in one call, so rounds stand in."""

import copy
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from agents._core.blueprint import Blueprint
from agents._core.inputs import is_small, refuse_values
from agents._core.random import Random
from agents.common import Bools, Codes, Floats, Ints, Probabilities


class _Rule(Protocol):
    model: Any  # as in Agent
    blueprint: Blueprint
    random: Random
    updates: int

    def choose(self, contexts: Floats, mask: Bools) -> Ints: ...
    def probabilities_of_arms(self, contexts: Floats, mask: Bools) -> Probabilities: ...


class ManyRounds:
    """This gives what the agent would, round by round, and takes the same random numbers.

    Contexts have the shape (rounds, rows, dim), and masks (rounds, arms).
    """

    def __init__(self, agent: _Rule) -> None:
        self._agent = agent

    def update(self, played: Floats, arms: Codes, rewards: Floats) -> None:
        """Learn many rounds from the contexts of the arms played, which have the shape (rounds, dim)."""
        model = self._agent.model
        blocks = arms if model.blocks > 1 else np.zeros_like(arms)
        model.update_rows(played[None], blocks[None], rewards[None])
        self._agent.updates += len(arms)

    def estimates(self, contexts: Floats) -> Floats:
        return self._stand_in(contexts).model.means(contexts)

    def probabilities(self, contexts: Floats, masks: Bools) -> Probabilities:
        """Return each arm's chance in each round, as ``Agent.probabilities_of_arms`` gives it."""
        return self._stand_in(contexts).probabilities_of_arms(contexts, masks)

    def arms(self, contexts: Floats, masks: Bools) -> Ints:
        """Choose each round's arm. The first counts its draws, so that the others get theirs in order."""
        first, others = self._stand_in(contexts[:1]), self._stand_in(contexts[1:])
        first.random = self._agent.random.counting()
        arms = first.choose(contexts[:1], masks[:1])
        if len(contexts) == 1:
            return np.array(arms)
        others.random = first.random.dealt_to(len(contexts) - 1)
        return np.concatenate([arms, others.choose(contexts[1:], masks[1:])])

    def _stand_in(self, contexts: Floats) -> _Rule:
        if not is_small(contexts):
            refuse_values("contexts", contexts)
        twin = copy.copy(self._agent)
        twin.model = _ModelOnRounds(twin.model)
        twin.blueprint = Blueprint(twin.blueprint.layout, range(len(contexts)))
        return twin


class _ModelOnRounds:
    """This makes the one learner's model answer with the shape (rounds, arms)."""

    def __init__(self, model: Any) -> None:
        self._model = model

    def __getattr__(self, name: str) -> object:
        return getattr(self._model, name)

    def means(self, contexts: Floats) -> Floats:
        return _by_round(self._model.row_means, contexts)

    def predict(self, contexts: Floats) -> tuple[Floats, Floats]:
        if hasattr(self._model, "predict_for"):
            return self._model.predict_for(np.zeros(len(contexts), np.int64), contexts)
        return self.means(contexts), _by_round(self._model.row_widths, contexts)

    def sample(self, contexts: Floats, scale: float, normals: Floats) -> Floats:
        return self._model.sample_for(np.zeros(len(contexts), np.int64), contexts, scale, normals)

    def loadings(self, contexts: Floats, round_index: int) -> Floats:
        return self._model.loadings(contexts[round_index:], 0)


def _by_round(hook: Callable[[Floats], Floats], contexts: Floats) -> Floats:
    rounds, rows, dim = contexts.shape
    by_block = hook(contexts.reshape(1, -1, dim))[0].reshape(-1, rounds, rows)
    return np.ascontiguousarray(by_block.swapaxes(0, 1)).reshape(rounds, -1)
