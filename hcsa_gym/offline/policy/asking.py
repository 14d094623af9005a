"""Asks an agent about one block of rounds: all at once if it can answer so, and otherwise one by one."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from agents import Agent
from agents.common import Codes, Floats, Ints, has_estimate, is_built_in, one_hot, probabilities_of
from hcsa_gym.data.features.rounds import Rounds
from hcsa_gym.loop.guard import Guard


class Block:
    """Some rounds as an agent meets them. Of arms with features, ours meet only those on offer.

    An answer is then about positions among those, and the methods here lead to and from the arms.
    """

    def __init__(self, agent: Any, rounds: Rounds, rows: Codes) -> None:
        self._agent, self._rounds = agent, rounds
        if is_built_in(type(agent)):
            self._contexts, self._offered = rounds.offered_contexts(rows)
        else:
            self._contexts, self._offered = rounds.contexts(rows), None
        self.masks = rounds.masks(rows) if self._offered is None else self._offered >= 0
        self.contexts = self._contexts.reshape(len(rows), -1, rounds.dim)

    def each(self) -> Iterator[tuple[Floats, Any]]:
        """Each round's contexts, and its mask if it needs one."""
        if self._offered is not None:
            return ((x[:size], None) for x, size in zip(self._contexts, self.masks.sum(axis=1), strict=True))
        masks = [None] * len(self.masks) if self._rounds.offers is None else self.masks.astype(np.int8)
        return zip(self._contexts, masks, strict=True)

    def announced(self) -> Iterator[tuple[Floats, Any]]:
        """The same, after any regressor of the agent has been told to predict them all in one call."""
        if hasattr(getattr(self._agent, "model", None), "expect_rounds"):
            self._agent.model.expect_rounds(self.contexts[:, None])
        return self.each()

    def arms_at(self, positions: Any) -> Ints:
        positions = np.asarray(positions, np.int64)
        return positions if self._offered is None else self._offered[np.arange(len(positions)), positions]

    def positions_of(self, arms: Codes) -> Codes:
        return arms if self._offered is None else (self._offered == arms[:, None]).argmax(axis=1)

    def by_arm(self, values: Floats | Iterable[Any]) -> Floats:
        """From an array for all rounds, or a list of each one's values. An arm that was not met gets 0."""
        if self._offered is None:
            return np.asarray(values, np.float64).reshape(self.masks.shape)
        spread = np.zeros((len(self.masks), self._rounds.n_arms))
        met = (
            values[self.masks] if isinstance(values, np.ndarray) else np.concatenate(list(values), axis=None)
        )
        spread[self.masks.nonzero()[0], self._offered[self.masks]] = met
        return spread


def arms_for(guard: Guard, rounds: Rounds, rows: Codes) -> Ints:
    """As the agent would play."""
    block = Block(guard.learner, rounds, rows)
    if many := on_many_rounds(guard.learner):
        return block.arms_at(many.arms(block.contexts, block.masks))
    return block.arms_at([guard.act(*offer) for offer in block.announced()])


def probabilities_for(agent: Any, rounds: Rounds, rows: Codes) -> Floats:
    """Of the shape (rows, arms). Raises NotImplementedError if the agent cannot say."""
    block = Block(agent, rounds, rows)
    if many := on_many_rounds(agent):
        return block.by_arm(many.probabilities(block.contexts, block.masks).values)
    return block.by_arm([probabilities_of(agent, *offer).values for offer in block.announced()])


def unbiased_probabilities(guard: Guard, rounds: Rounds, rows: Codes) -> Floats:
    """The exact ones or, where the agent has none, one draw for each row, which is as unbiased."""
    with contextlib.suppress(NotImplementedError):
        largest_offer = next(Block(guard.learner, rounds, rows[[rounds.offer_sizes[rows].argmax()]]).each())
        if not np.any(probabilities_of(guard.learner, *largest_offer).draws):
            return probabilities_for(guard.learner, rounds, rows)
    return one_hot(arms_for(guard, rounds, rows), rounds.n_arms)


def estimates_for(agent: Any, rounds: Rounds, rows: Codes) -> Floats:
    """The mean reward of each arm on offer."""
    block = Block(agent, rounds, rows)
    if many := on_many_rounds(agent):
        return block.by_arm(many.estimates(block.contexts))
    return block.by_arm([agent.estimate(contexts) for contexts, _ in block.announced()])


def preferences_for(agent: Any, rounds: Rounds, rows: Codes) -> Floats:
    """What it expects of each arm or, if it has no estimate, how often it plays it; -inf off the offer."""
    values = (estimates_for if has_estimate(agent) else probabilities_for)(agent, rounds, rows)
    return np.where(rounds.masks(rows), values, -np.inf)


def best_guesses(agent: Any, rounds: Rounds, rows: Codes) -> Ints:
    """The arms that it prefers."""
    return np.asarray(preferences_for(agent, rounds, rows).argmax(axis=1))


def in_blocks(ask: Callable[[Any, Rounds, Codes], Any], asked: Any, rounds: Rounds, rows: Any = None) -> Any:
    """One of the functions above, on any number of rows. With no rows, the answer has no further axis."""
    answers = [ask(asked, rounds, block) for block in rounds.blocks(rows)]
    return np.concatenate(answers) if answers else np.empty(0, np.int64)


def on_many_rounds(agent: Any) -> Any:
    """None unless the agent can take many rounds in a call."""
    return agent.on_many_rounds() if isinstance(agent, Agent) else None
