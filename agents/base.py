"""What all agents share: input checks, batching, seeding and saving."""

import dataclasses
from os import PathLike
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from agents._core import Bools, Floats, Ints
from agents._core.inputs import Inputs
from agents._core.model import Model
from agents._core.random import Random
from agents._core.ridge import DiscountedRidge, Ridge
from agents._core.saving import write_agent
from agents._core.state import Stateful
from agents.common import Configurable, Layout, Seed, layout_of, name_of, seeds_for, setting


class Blueprint(NamedTuple):
    """The sizes that an agent was built for."""

    layout: Layout
    learners: int

    @property
    def shape(self) -> tuple[int, int, int]:
        """Learners, blocks and dim: the first arguments of every model."""
        return self.learners, self.layout.blocks, self.layout.dim


class Agent(Configurable, Stateful):
    """One learner, or a batch of independent ones, around a linear ``model``.

    Args:
        env: An env or a vector env. Only its spaces, its size and its horizon are read.
        seed: An integer, or a list with one for each learner.
        dim, n_arms, per_arm: The problem's shape, in place of an env.
        horizon: The number of rounds, for algorithms that need it.
        settings: The algorithm's own settings.

    A subclass fills in ``setup``, ``learn`` and either ``scores`` or ``choose``. ``act`` and
    ``update`` hand those checked arrays, which always have a leading axis of learners.
    """

    model: Model
    # Time a round relative to LinUCB's, roughly, for sharing work between processes.
    relative_cost: ClassVar[float] = 1.0
    unsaved_attributes = ("blueprint", "given_settings", "resolved_settings")

    def __init__(
        self,
        env: Any = None,
        seed: Seed = None,
        *,
        dim: int | None = None,
        n_arms: int | None = None,
        per_arm: bool = False,
        horizon: int | None = None,
        **settings: Any,
    ) -> None:
        self.apply_settings(name_of(type(self)), settings)
        if env is None:
            layout = Layout(dim, n_arms, per_arm, horizon)  # type: ignore[arg-type]
        elif dim is not None or n_arms is not None or per_arm:
            raise ValueError("Give either an env or dim, n_arms and per_arm, not both.")
        else:
            layout = layout_of(env, horizon)
        self._seeds, self._batched = seeds_for(seed, getattr(env, "num_envs", None))
        if self._batched and env is not None and not hasattr(env, "num_envs"):
            raise ValueError("A list of seeds makes a batch of learners: use gym.make_vec, or one seed.")
        self.blueprint = Blueprint(layout, len(self._seeds))
        self._inputs = Inputs(layout, len(self._seeds), self._batched)
        self.random = Random(self._seeds)
        self.updates = 0
        self.setup()
        model = getattr(self, "model", None)
        if isinstance(model, Model) and (model.learners, model.blocks, model.dim) == self.blueprint.shape:
            model.vouched = self._inputs.vouched

    def act(self, contexts: ArrayLike, mask: ArrayLike | None = None) -> Any:
        """The arm to play: an int, or an array of them for a batch. ``mask`` is 1 for available arms."""
        offered, available = self._inputs.offer(contexts, mask)
        arms = self.choose(offered, available)
        return arms.copy() if self._batched else arms.item()

    def update(self, contexts: ArrayLike, arm: Any, reward: Any, mask: ArrayLike | None = None) -> None:
        """Learn from one round. It need not be the latest, nor follow an ``act``."""
        offered, available = self._inputs.offer(contexts, mask)
        arms, rewards = self._inputs.outcome(arm, reward, available)
        self.learn(offered, arms, rewards, available)
        self.updates += 1

    def estimate(self, contexts: ArrayLike) -> Floats:
        """The estimated mean reward of each arm. Draws no random number and changes nothing."""
        if not hasattr(self, "model"):
            raise NotImplementedError(f"{type(self).__name__} has no model, and so no estimate.")
        means = self.model.means(self._inputs.offer(contexts, None)[0])
        return means if self._batched else means[0]

    def save(self, path: str | PathLike[str]) -> None:
        """Write the agent to one file, from which ``agents.load`` continues it exactly."""
        header = {
            "agent": name_of(type(self)),
            "settings": self.resolved_settings,
            "layout": dataclasses.asdict(self.blueprint.layout),
            "seed": self._seeds if self._batched else self._seeds[0],
        }
        write_agent(path, header, self.saved_arrays())

    def setup(self) -> None:
        """Create ``model`` and any other state."""
        raise NotImplementedError

    def learn(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        """Fit ``model`` to one round."""
        raise NotImplementedError

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        """A score for each learner and arm. The best available arm is played, ties at random."""
        raise NotImplementedError(f"{type(self).__name__} must define scores(contexts, mask).")

    def choose(self, contexts: Floats, mask: Bools) -> Ints:
        """An arm for each learner."""
        return self.random.best_arms(self.scores(contexts, mask), mask)

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self.resolved_settings.items())
        return f"{type(self).__name__}({settings})"


class RidgeAgent(Agent):
    """An agent whose ``model`` is a ridge regression on the rounds played. Define ``scores``."""

    ridge: float = setting(1.0, "penalty of the ridge regression", above=0)
    discount: float = setting(
        1.0, "weight that old rounds keep each round; 1 forgets nothing", above=0, at_most=1
    )

    model: Ridge | DiscountedRidge

    def setup(self) -> None:
        if self.discount == 1:
            self.model = Ridge(*self.blueprint.shape, self.ridge)
        else:
            self.model = DiscountedRidge(*self.blueprint.shape, self.ridge, self.discount)

    def learn(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        self.model.update(contexts, arms, rewards)


def largest(values: Floats, mask: Bools) -> Floats:
    """Each learner's largest value among its available arms, with shape (learners, 1)."""
    best: Floats = values.max(axis=1, keepdims=True, where=mask, initial=-np.inf)
    return best
