"""What all agents share: input checks, features, batching, seeding and saving."""

import contextlib
import copy
import copyreg
import dataclasses
import functools
import warnings
from collections.abc import Mapping
from os import PathLike
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from agents._core.blueprint import Blueprint
from agents._core.inputs import Inputs, Round, is_small
from agents._core.many_rounds import ManyRounds
from agents._core.pickling import sealed_state, set_state, unseal_state
from agents._core.probabilities import shares_of_best, simulated_probabilities
from agents._core.random import Mark, Random
from agents._core.saving import write_agent
from agents._core.state import NewArms, Stateful, fingerprints_of_unsaveable, take_over
from agents.common import Bools, Cost, Floats, Ints, Probabilities, Span, has_estimate, has_reward_model, some
from agents.common.hooks import is_unpatched
from agents.common.registry import FEATURE_MAPS, is_built_in, name_of, registered_class, rules_for
from agents.common.settings import Configurable, Setting, setting
from agents.common.spaces import Layout, Seed, encoding_mark_of, layout_of, seeds_for


class Agent(Configurable, Stateful):
    """One learner, or a batch of independent ones: features, a reward ``model``, and a rule.

    A subclass names its model in ``planned_model``, or else fills in ``setup`` and ``learn``. Its rule is
    ``scores`` or ``choose``. These get checked arrays, which always have a leading axis of learners.

    Args:
        env: An env or a vector env. Only its spaces, its size and its horizon are read.
        seed: An integer, or a list with one for each learner.
        dim: In place of an env, the number of features in a context.
        n_arms: In place of an env, the number of arms.
        per_arm: In place of an env, whether a round has one context, so that each arm needs its own
            parameter.
        horizon: The number of rounds, for algorithms that need it.
        holds_costs: In place of an env, whether each reward is minus a cost. A regressor or a logistic model
            is then fitted to the costs.
        **settings: The algorithm's own. ``features="rbf"`` gives it random Fourier features in place of the
            contexts.
    """

    model: Any  # a RewardModel, or in a user's subclass whatever that keeps here
    needs_of_model: ClassVar[tuple[str, ...]] = ("means",)  # among those that a RewardModel provides
    relative_cost: ClassVar[float] = 1.0  # a round's time over its model's, roughly
    # The settings that say how much it explores, each with the power of the reward's unit that it carries.
    reward_unit_powers: ClassVar[dict[str, int]] = {}
    needs_fixed_arms: ClassVar[bool] = False  # then it refuses arms that change, and check_agent keeps them
    # Set by a built-in rule that reads only its model and keeps no state. It is not inherited.
    takes_many_rounds: ClassVar[bool] = False
    # Set by a built-in agent whose play_span works. It is not inherited either.
    plays_spans: ClassVar[bool] = False
    attributes_in_file = ["random", "updates", "model"]
    names_in_file = {"feature_map": "_context_mapper"}
    unsaved_attributes = ("blueprint", "reward_bounds", "learned_encoding_mark")
    optional_settings: ClassVar[dict[str, Setting]] = {
        "features": setting("plain", "rbf fits a smooth, non-linear reward", choices=("plain", *FEATURE_MAPS))
    }

    def __init__(
        self,
        env: Any = None,
        seed: Seed = None,
        *,
        dim: int | None = None,
        n_arms: int | None = None,
        per_arm: bool = False,
        horizon: int | None = None,
        holds_costs: bool = False,
        **settings: object,
    ) -> None:
        self.apply_settings(name_of(type(self)), settings)
        if env is None:
            layout = Layout(dim, n_arms, per_arm, horizon, bool(holds_costs))  # type: ignore[arg-type]
        elif dim is not None or n_arms is not None or per_arm or holds_costs:
            raise ValueError("Give either an env or dim, n_arms and per_arm, not both.")
        else:
            layout = layout_of(env, horizon)
        seeds, self._batched = seeds_for(seed, getattr(env, "num_envs", None))
        if self._batched and env is not None and not hasattr(env, "num_envs"):
            raise ValueError("A list of seeds makes a batch of learners: use gym.make_vec, or one seed.")
        self._given_layout = layout
        self.learned_encoding_mark = encoding_mark_of(env)  # so that a run can notice another table
        self._inputs = Inputs(layout, len(seeds), self._batched, trusts_agent=is_built_in(type(self)))
        self.blueprint = Blueprint(layout, seeds, self._inputs)
        self._context_mapper: Any = None
        if feature_map := self._feature_map_class(self.resolved_settings):
            self.blueprint = self.blueprint.with_layout(dim=feature_map.dim_for(layout.dim))
        self.random = Random(seeds)
        self.updates = 0
        self.setup()
        if feature_map:  # after the model, which may be refused as too large
            self._context_mapper = feature_map(seeds, layout.dim)
        self._unsaveable_after_setup = fingerprints_of_unsaveable(self)

    def act(self, contexts: ArrayLike, mask: ArrayLike | None = None) -> Any:
        """Choose an arm. For a batch, every argument and result gains a leading axis of learners.

        Args:
            contexts: The env's observation: (n_arms, dim), or (dim,) with a parameter for each arm.
            mask: 1 for each available arm, and 0 for the others. By default all are available.

        Returns:
            The arm's index.
        """
        offered, available = self._inputs.offer(contexts, mask)
        if self._context_mapper is not None:
            offered = self._context_mapper.of(offered, available)
        arms = self.choose(offered, available)
        return arms.copy() if self._batched else arms.item()

    def update(self, contexts: ArrayLike, arm: Any, reward: Any, mask: ArrayLike | None = None) -> None:
        """Learn from one round. It need not be the latest, nor follow an ``act``.

        Args:
            contexts: That round's observation.
            arm: The index of the arm that was played.
            reward: What it paid.
            mask: The arms that were available in that round.
        """
        offered, available = self._inputs.offer(contexts, mask)
        arms, rewards = self._inputs.outcome(arm, reward)
        if self._context_mapper is None:
            self.learn(offered, arms, rewards, available)
            self.updates += 1
        else:
            latest = Round(offered, arms, rewards, available)
            self._context_mapper.warm_up.learn(latest, self._learn_features, self._restart_with_scales_of)

    def estimate(self, contexts: ArrayLike) -> Floats:
        """Predict the rewards. It draws no random number and changes nothing.

        Args:
            contexts: As in ``act``.

        Returns:
            The estimated mean reward of each arm.
        """
        self._require_model("estimate")
        means: Floats = self.model.means(self._features_and_mask(contexts, None)[0])
        return means if self._batched else means[0]

    def uncertainty(self, contexts: ArrayLike) -> Floats:
        """Say how unsure each estimate is. It changes nothing.

        Args:
            contexts: As in ``act``.

        Returns:
            Each arm's width: the standard deviation of its estimate if the noise had the deviation 1.
        """
        self._require_model("uncertainty")
        widths = self.widths_of_arms(self._features_and_mask(contexts, None)[0])
        return widths if self._batched else widths[0]

    def probabilities(self, contexts: ArrayLike, mask: ArrayLike | None = None) -> Floats:
        """Say what ``act`` would do. It changes nothing. docs/reference/agents.md gives the accuracy.

        Args:
            contexts: As in ``act``.
            mask: As in ``act``.

        Returns:
            Each arm's chance in the next ``act``.
        """
        values: Floats = self.probabilities_and_draws(contexts, mask).values
        return values if self._batched else values[0]

    def predict(
        self, observation: ArrayLike, state: object = None, episode_start: object = None,
        deterministic: bool = False, action_masks: ArrayLike | None = None,
    ) -> tuple[Any, None]:  # fmt: skip
        """Choose arms as a model of stable-baselines3 does, so that its ``evaluate_policy`` takes this agent.

        Args:
            observation: As the contexts of ``act``. One learner also takes those of several envs at once.
            state: Not used.
            episode_start: Not used.
            deterministic: Whether to play the largest estimate, with no exploring, if there are estimates.
            action_masks: As the mask of ``act``, for each env.

        Returns:
            The arm or an array of them, and None for the state.
        """
        choose = self._best_guess if deterministic and has_estimate(self) else self.act
        if self._batched or np.ndim(observation) <= (1 if self._given_layout.per_arm else 2):
            return choose(observation) if action_masks is None else choose(observation, action_masks), None
        if action_masks is None:
            return np.array([choose(contexts) for contexts in np.asarray(observation)]), None
        offers = zip(np.asarray(observation), np.asarray(action_masks), strict=True)
        return np.array([choose(contexts, mask) for contexts, mask in offers]), None

    def _best_guess(self, contexts: ArrayLike, mask: ArrayLike | None = None) -> Any:
        return np.where(True if mask is None else mask, self.estimate(contexts), -np.inf).argmax(axis=-1)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the agent to one file, from which ``agents.load`` continues it exactly.

        Args:
            path: Its name, which usually ends in ``.npz``.
        """
        seeds = self.blueprint.seeds
        header = {
            "agent": name_of(type(self)),
            "settings": self.saved_settings(),
            "layout": self._given_layout.keywords(),
            "seed": seeds if self._batched else seeds[0],
            "encoding": self.learned_encoding_mark,
        }
        arrays = self.saved_arrays()
        if lost := self._unsaveable_changes():
            warnings.warn(
                f"{type(self).__name__}'s {some(lost)} changed after setup, but cannot be saved, so a loaded "
                "agent will lack that. Keep what is learned in numbers and NumPy arrays. If it is nothing "
                "learned, add its name to the class's unsaved_attributes.",
                stacklevel=2,
            )
        write_agent(path, header, arrays)

    # What a subclass fills in.

    @classmethod
    def planned_model(cls, settings: Mapping[str, Any]) -> Any:
        """Name the reward model. A subclass may define it.

        Args:
            settings: The agent's settings, with their defaults filled in.

        Returns:
            A ``RewardModel`` that is not yet built for a problem, or None.
        """
        return None

    def setup(self) -> None:
        """Create ``model`` and any other state. A subclass may extend it."""
        attributes = {name: getattr(self, name) for name in self.declared_settings}
        planned = self.planned_model(self.resolved_settings | attributes)
        if planned is None:
            raise NotImplementedError(f"{type(self).__name__} must define setup().")
        self.model = planned.built_for(self.blueprint)
        if self.model.reward_bounds is not None:
            self.reward_bounds = self.model.reward_bounds

    def learn(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        """Fit ``model`` to one round. A subclass may extend it, and must copy any array that it keeps.

        Args:
            contexts: As in ``scores``.
            arms: The arm that each learner played.
            rewards: What each got.
            mask: As in ``scores``.
        """
        self.model.update(contexts, arms, rewards, mask)

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        """State the rule. A subclass defines it, and the best available arm is played, with ties at random.

        Args:
            contexts: Of the shape (learners, arms, dim), or (learners, 1, dim) with a parameter for each arm.
            mask: Of the shape (learners, arms), and true for the available arms.

        Returns:
            A score for each learner and arm.
        """
        raise NotImplementedError(f"{type(self).__name__} must define scores(contexts, mask).")

    def choose(self, contexts: Floats, mask: Bools) -> Ints:
        """Pick the arms. A subclass whose rule is no score defines this in place of ``scores``.

        Args:
            contexts: As in ``scores``.
            mask: As in ``scores``.

        Returns:
            An available arm for each learner.
        """
        return self.random.best_arms(self.scores(contexts, mask), mask)

    def probabilities_of_arms(self, contexts: Floats, mask: Bools) -> Probabilities:
        """Return each arm's chance in ``choose``. A built-in agent that draws at random must replace this."""
        return Probabilities(shares_of_best(self.scores(contexts, mask), mask))

    def widths_of_arms(self, contexts: Floats) -> Floats:
        """Return a width for each learner and arm."""
        return self.model.predict(contexts)[1]

    def logged_scalars(self) -> dict[str, Any]:
        """Give numbers to record at each checkpoint, such as a loss. By default they are the model's.

        Returns:
            By name, one number for each learner.
        """
        model: object = getattr(self, "model", None)
        return dict(model.logged_scalars()) if hasattr(model, "logged_scalars") else {}

    # What the loop, the runner and Policy need.

    @classmethod
    def resolve_settings(cls, owner: str, given: Mapping[str, object]) -> dict[str, Any]:
        if "reward_model" in given and "reward_model" not in cls.declared_settings | cls.optional_settings:
            raise ValueError(
                f"{owner} is built on a model of its own, and takes no reward_model. Any model works under: "
                f"{some(rules_for(['means']))}."
            )
        return super().resolve_settings(owner, given)

    @classmethod
    def idle_settings(cls, layout: Layout, settings: Mapping[str, Any]) -> dict[str, str]:
        """Return the settings that can have no effect beside the others, each with what it would need."""
        return {}

    def warn_of_own_idle_settings(self) -> None:
        """Warn of those that were changed. Only the ways in which a user asks for an agent call it."""
        idle = self.idle_settings(self._given_layout, self.resolved_settings)
        self.warn_of_idle_settings(name_of(type(self)), self.resolved_settings, idle)

    def saved_settings(self) -> dict[str, object]:
        """Return the settings in a form that JSON can hold."""
        return self.resolved_settings

    def names_to_trust(self) -> list[str]:
        """Return what ``trusted=`` must name for its file to open with no warning."""
        return [] if is_built_in(type(self)) else [name_of(type(self))]

    @classmethod
    def planned_cost(cls, layout: Layout, settings: Mapping[str, object]) -> Cost:
        """Guess one learner's time and memory under some resolved settings."""
        if feature_map := cls._feature_map_class(settings):
            layout = dataclasses.replace(layout, dim=feature_map.dim_for(layout.dim))
        model = cls.planned_model(settings)
        microseconds, floats = Cost.of_matrices(layout) if model is None else model.cost(layout)
        return Cost(cls.relative_cost * microseconds, floats)

    def probabilities_and_draws(self, contexts: ArrayLike, mask: ArrayLike | None) -> Probabilities:
        """Return what ``probabilities`` does for each learner, with the draws that it took."""
        kind: type = type(self)
        has_users_choice, has_users_scores = _users_parts(kind)
        if has_users_choice:
            raise NotImplementedError(
                f"{kind.__name__} chooses in its own way, so it must define probabilities(contexts, mask)."
            )
        offered, available = self._features_and_mask(contexts, mask)
        has_unknown_draws = "draws" in self.needs_of_model and not hasattr(self.model, "loadings")
        if has_users_scores or has_unknown_draws:
            return simulated_probabilities(self, offered, available)
        return self.probabilities_of_arms(offered, available)

    def on_many_rounds(self) -> ManyRounds | None:
        """Return a way to play many rounds at once, or None if the agent must meet them one by one."""
        if not vars(type(self)).get("takes_many_rounds") or self._batched or self._context_mapper is not None:
            return None
        return ManyRounds(self) if is_built_in(type(self.model)) else None

    def can_play_spans(self, env: object) -> bool:
        """Return whether ``play_span`` would do on this env just what ``act`` and ``update`` do."""
        if not vars(type(self)).get("plays_spans") or not is_unpatched(self) or self._context_mapper:
            return False
        own, given = self._given_layout, layout_of(env)
        fits = (own.dim, own.per_arm, own.blocks) == (given.dim, given.per_arm, given.blocks)
        fits &= getattr(env, "num_envs", None) == (self.blueprint.learners if self._batched else None)
        return fits and is_unpatched(self.model) and is_unpatched(self.random)

    def play_span(self, span: Span) -> int:
        """Play the span's first rounds, and return their number. It leaves to ``act`` any that might fail."""
        played = self.play_checked_span(span) if is_small(span.payoffs) else 0
        if played:
            self.updates += int(span.arrived[played - 1])
        return played

    def play_checked_span(self, span: Span) -> int:
        """Do the work of ``play_span``, for a class that sets ``plays_spans``."""
        raise NotImplementedError

    def with_more_arms(self, count: int, typical_contexts: Floats) -> Self:
        """Return a new agent that knows all that this one does, and has ``count`` more arms, which come last.

        They start like the arm that is best on the typical contexts, which have the shape (rows, dim).
        """
        layout = self._given_layout
        seeds = self.blueprint.seeds
        shape: dict[str, Any] = layout.keywords() | {"n_arms": (layout.n_arms or 0) + count}
        wider = type(self)(None, seed=seeds if self._batched else seeds[0], **shape, **self.resolved_settings)
        try:
            if lost := self._unsaveable_changes():
                raise TypeError(f"What it keeps in {some(lost)} is not held in numbers and NumPy arrays.")
            take_over(wider, self)
        except TypeError as error:
            raise ValueError(
                f"{name_of(type(self))} cannot take more arms, so fit it anew. {error}"
            ) from error
        if count and self.updates and has_reward_model(self):
            features = [self._features_and_mask(contexts, None)[0].copy() for contexts in typical_contexts]
            wider.start_new_arms(NewArms.like_the_best_of(self.model.means, features))
        return wider

    def take_rewards_as_costs(self) -> None:
        """Set ``holds_costs`` afterwards, as for an agent from a version that did not save it."""
        self._given_layout = dataclasses.replace(self._given_layout, holds_costs=True)
        self.blueprint.layout = dataclasses.replace(self.blueprint.layout, holds_costs=True)

    def take_back_act(self, mark: Mark) -> None:
        """Undo the latest ``act``, given ``random.mark()`` from before it. The next repeats its draws."""
        self.random.rewind(mark)

    @property
    def layout_and_batching(self) -> tuple[Layout, bool]:
        """Return the shape of the contexts that it takes, and whether it is a batch."""
        return self._given_layout, self._batched

    def __reduce__(self) -> tuple[object, ...]:
        return copyreg.__newobj__, (type(self),), sealed_state(self), None, None, unseal_state  # type: ignore[attr-defined]

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        set_state(twin, self.__getstate__())
        return twin

    def __deepcopy__(self, copies: dict[int, object]) -> Self:
        """Copy the agent, but share any attribute that cannot be copied, such as a lock or an open file."""
        twin = copies[id(self)] = copy.copy(self)
        for name, value in vars(twin).items():
            with contextlib.suppress(TypeError):
                vars(twin)[name] = copy.deepcopy(value, copies)
        return twin

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self.resolved_settings.items())
        return f"{type(self).__name__}({settings})"

    @classmethod
    def _feature_map_class(cls, settings: Mapping[str, Any]) -> Any:
        is_asked_for = "features" in settings and "features" not in cls.declared_settings
        return registered_class("features", settings["features"], FEATURE_MAPS) if is_asked_for else None

    def _features_and_mask(self, contexts: ArrayLike, mask: ArrayLike | None) -> tuple[Floats, Bools]:
        offered, available = self._inputs.offer(contexts, mask)
        if self._context_mapper is not None:
            offered = self._context_mapper.of(offered, available)
        return offered, available

    def _unsaveable_changes(self) -> list[str]:
        now = fingerprints_of_unsaveable(self)
        return [name for name in now if now[name] != self._unsaveable_after_setup.get(name)]

    def _learn_features(self, latest: Round) -> None:
        contexts, arms, rewards, mask = latest
        self.learn(self._context_mapper.of(contexts, mask), arms, rewards, mask)
        self.updates += 1

    def _restart_with_scales_of(self, rounds: list[Round]) -> None:
        self._context_mapper.fit_scales(rounds)
        self.updates = 0
        self.setup()

    def _require_model(self, purpose: str) -> None:
        if not has_reward_model(self):
            raise NotImplementedError(
                f"{type(self).__name__} has no model, and so no {purpose}. Another library's model counts "
                "only as a RidgeAgent's reward_model."
            )


@functools.lru_cache(256)
def _users_parts(kind: type[Agent]) -> tuple[bool, bool]:
    """Return whether a user's code makes the choice, and whether it gives the scores. Each decision asks."""
    has_users_choice = kind.act is not Agent.act or not is_built_in(kind.choose)
    has_users_scores = "scores" not in kind.bypassed_hooks and not is_built_in(kind.scores)
    return has_users_choice, has_users_scores
