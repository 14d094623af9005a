"""What a reward model is. docs/guides/models.md has an example."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, Self, cast

import numpy as np

from agents._core.blueprint import Blueprint
from agents._core.inputs import played
from agents._core.state import NewArms, Stateful
from agents.common import Bools, Configurable, Cost, Floats, Ints, Layout, model_text, name_of, short_text


class RewardModel(Configurable, Stateful):
    """Predicts each arm's reward, for a batch of independent learners.

    An instance holds only its settings until an agent makes a copy of it for a problem. That copy knows its
    ``learners``, ``blocks`` and ``dim``, and its learners' seeds in ``blueprint.seeds``. A block is one set
    of parameters: there is one if all arms share the model, and otherwise one for each arm.

    A subclass defines ``setup``, ``learn`` and ``row_means``. Its numbers and arrays are saved. A rule calls
    ``update``, ``means``, ``predict`` and ``sample``.

    Args:
        **settings: Those that the class declares with ``agents.setting``. Each becomes an attribute.

    Attributes:
        provides: What the model gives beside ``"means"``: ``"widths"`` or ``"draws"``. A rule that needs more
            is refused.
        parameters: How many normal numbers one draw is made of.
    """

    provides: ClassVar[tuple[str, ...]] = ("means",)  # of "means", "widths", "draws" and "ellipsoids"
    reward_bounds = cast(tuple[float, float] | None, None)  # if it can learn only rewards in a range
    remembers_rows: ClassVar[bool] = False  # so that its errors on the rows it has learned are too small
    predicts_the_mean: ClassVar[bool] = True  # and not, say, a quantile
    fits_noise_as_a_line: ClassVar[bool] = False  # and no more closely, so explain can tell noise
    parameters = 1  # the normal numbers that one draw is made of
    is_repeat = False  # within taking_a_repeat. Predicting such a row proves nothing
    unsaved_attributes: ClassVar[tuple[str, ...]] = ("blueprint", "learners", "blocks", "dim", "is_repeat")

    blueprint: Blueprint
    learners: int
    blocks: int
    dim: int

    def __init__(self, **settings: object) -> None:
        self.apply_settings(name_of(type(self)), settings)

    @classmethod
    def among(cls, settings: Mapping[str, object]) -> Self:
        """Return a model with those of an agent's settings that it declares."""
        return cls(**{name: settings[name] for name in cls.declared_settings if name in settings})

    def built_for(self, blueprint: Blueprint) -> Self:
        """Return a new model with these settings, which has learned nothing."""
        model = type(self)(**self.resolved_settings)
        model.blueprint = blueprint
        model.learners, model.blocks, model.dim = blueprint.shape
        model.setup()
        return model

    @contextlib.contextmanager
    def taking_a_repeat(self) -> Iterator[None]:
        """Mark what is learned within as a row that is given again, to weight it."""
        self.is_repeat = True
        try:
            yield
        finally:
            self.is_repeat = False

    # What a subclass fills in.

    def setup(self) -> None:
        """Create the state."""
        raise NotImplementedError(f"{type(self).__name__} must define setup().")

    def learn(self, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats) -> None:
        """Add some rows, oldest first.

        Args:
            contexts: Of the shape (learners, rows, dim).
            blocks: Each row's block, in the shape (learners, rows).
            rewards: In the same shape.
            weights: In the same shape. A row with the weight 2 counts as two, and one with 0 as none.
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define learn(contexts, blocks, rewards, weights)."
        )

    def row_means(self, contexts: Floats) -> Floats:
        """Predict some rows.

        Args:
            contexts: Of the shape (learners, rows, dim).

        Returns:
            Each block's mean reward, in the shape (learners, blocks, rows).
        """
        raise NotImplementedError(f"{type(self).__name__} must define row_means(contexts).")

    def row_widths(self, contexts: Floats) -> Floats:
        """Say how unsure those predictions are, for a model that provides ``"widths"``.

        Args:
            contexts: Of the shape (learners, rows, dim).

        Returns:
            The standard deviation of each mean, in the shape (learners, blocks, rows).
        """
        raise NotImplementedError(f"The reward model {short_text(self)} gives no widths.")

    def row_draws(self, contexts: Floats, scale: float, normals: Floats) -> Floats:
        """Sample one plausible reward function, for a model that provides ``"draws"``.

        Args:
            contexts: Of the shape (learners, rows, dim).
            scale: The draw's spread, as a multiple of the widths.
            normals: The standard normal numbers to make it of, in the shape (learners, parameters).

        Returns:
            Its values, in the shape (learners, blocks, rows).
        """
        raise NotImplementedError(f"The reward model {short_text(self)} gives no draws.")

    def catch_up(self) -> None:
        """Take in every row so far, for a model that is refitted only now and then."""

    def logged_scalars(self) -> dict[str, Any]:
        """Give numbers to record at each checkpoint, such as a loss.

        Returns:
            By name, one number for each learner.
        """
        return {}

    def cost(self, layout: Layout) -> Cost:
        """Guess the model's time and memory. They steer how work is shared between processes, never a result.

        Args:
            layout: The problem's ``dim``, ``n_arms`` and ``per_arm``.

        Returns:
            A pair: the microseconds that a round takes one learner, and the numbers that it holds.
        """
        return Cost.of_matrices(layout)

    # What a rule calls. These check their arrays, and answer with the shape (learners, arms).

    def update(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools | None = None) -> None:
        """Learn one round.

        Args:
            contexts: As in ``Agent.scores``.
            arms: The arm that each learner played.
            rewards: What each got.
            mask: The arms that were available.
        """
        contexts, arms, rewards, mask = self.blueprint.inputs.round(contexts, arms, rewards, mask)
        self.learn_round(contexts, arms, rewards, mask)

    def update_rows(
        self, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats | None = None
    ) -> None:
        """Learn many rows at once, in the shapes of ``learn``. By default each has the weight 1."""
        self.learn(*self.blueprint.inputs.rows(contexts, blocks, rewards, weights))

    def learn_round(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        """Learn a checked round. A built-in model may replace it, for speed or to see all arms."""
        self.learn(*self.played_rows(contexts, arms, rewards), np.ones((self.learners, 1)))

    def means(self, contexts: Floats) -> Floats:
        """Predict one round.

        Args:
            contexts: As in ``Agent.scores``.

        Returns:
            The estimated rewards, in the shape (learners, arms).
        """
        return self._by_arm(self.row_means, contexts)

    def predict(self, contexts: Floats) -> tuple[Floats, Floats]:
        """Predict one round, with the uncertainty.

        Args:
            contexts: As in ``Agent.scores``.

        Returns:
            The means and the widths, each in the shape (learners, arms).
        """
        return self.means(contexts), self._by_arm(self.row_widths, contexts)

    def sample(self, contexts: Floats, scale: float, normals: Floats) -> Floats:
        """Draw one round's rewards from the model's belief.

        Args:
            contexts: As in ``Agent.scores``.
            scale: The draw's spread, as a multiple of the widths.
            normals: The standard normal numbers to make it of, in the shape (learners, parameters).

        Returns:
            The rewards under that draw, in the shape (learners, arms).
        """
        return self._by_arm(self.row_draws, contexts, scale, normals)

    def start_new_arms(self, new_arms: NewArms) -> None:
        """Teach each one row at their level. A model that shrinks towards 0 moves its prior instead."""
        blocks = np.arange(self.blocks)[None, new_arms.blocks]
        contexts = np.tile(new_arms.typical_context, (*blocks.shape, 1))
        self.update_rows(contexts, blocks, np.full(blocks.shape, new_arms.level))

    def __repr__(self) -> str:
        return model_text(self)

    def played_rows(self, contexts: Floats, arms: Ints, rewards: Floats) -> tuple[Floats, Ints, Floats]:
        """Return a checked round as the first three arguments of ``learn``."""
        blocks = arms.copy() if self.blocks > 1 else np.zeros(len(arms), np.int64)
        return played(contexts, arms)[:, None].copy(), blocks[:, None], rewards[:, None].copy()

    def _by_arm(self, hook: Callable[..., Floats], contexts: Floats, *arguments: object) -> Floats:
        contexts = self.blueprint.inputs.contexts(contexts)
        answer = hook(contexts, *arguments)
        values = self.blueprint.inputs.by_learner(hook.__name__, answer, self.blocks, contexts.shape[1])
        if np.isnan(values).any():
            raise ValueError(f"{hook.__name__} of {short_text(self)} gave NaN. Give an untried arm a number.")
        return values.reshape(self.learners, -1).copy()
