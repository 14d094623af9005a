"""A problem says here all that the Env and the VectorEnv need to serve it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import NDArray

from agents.common import LARGEST, Configurable, Floats, Ints, brief, is_overridden, setting

# Agents use another key, so an env and an agent given the same seed draw independent streams.
_ENV_KEY = 0xE27
SETUP, CONTEXTS, NOISE, MASKS = range(4)  # what a seed's generators are for

Masks = NDArray[np.int8]


class Problem(Configurable):
    """A problem has checked settings, and the hooks through which a ``Stream`` draws the rounds.

    The hooks are called in this order. Only ``draw_contexts_and_means`` has no default.

    1. ``prepare_problem``, once, after the settings are checked.
    2. ``reset``, through ``reset_for_seed``, once for each seed, on that seed's own shallow copy.
    3. For each block of rounds, in order and on that copy: ``draw_contexts_and_means``, then
       ``draw_reward_noise`` through ``draw_noise_of_block``. A problem that ``reacts_to_learner`` has its
       ``own_stream`` for this.
    4. ``corrupted_means`` and ``realised_rewards``, once for that block, on any of the copies.

    ``theta_in_round`` and ``rounds_identity`` may be called at any time, and draw nothing. A hook draws
    only from the generator that it is given. Users subclass this through ``LinearProblem``, so its
    members avoid everyday names.
    """

    horizon: int = setting(10_000, "rounds in an episode", at_least=1, at_most=10**12)
    availability: float = setting(1.0, "chance that an arm can be played in a round", above=0, at_most=1)
    delay: int = setting(0, "rounds by which each reward is late", at_least=0)
    batch: int = setting(1, "rewards are handed over only in every batch-th round", at_least=1)
    problem_seed: int | None = setting(
        None, "keep this seed's theta and arms, whatever seed draws the rounds", kind=int, at_least=0
    )

    # Set by a subclass, as settings or in prepare_problem.
    dim: int
    n_arms: int

    has_theta_per_arm = False  # then a round has one context, not one for each arm
    reacts_to_learner = False  # then agents cannot share its rounds
    episodes_class: ClassVar[Any] = None  # for a problem that is no stream of rounds, as a log is not
    observation_bound = 1e6  # on each entry of a context, for the observation space
    # If rounds differ in size, draw_contexts_and_means leaves their masks here.
    arms_on_offer = cast(Any, None)
    floats_kept_a_seed = 0  # what reset keeps, if that is much
    bypassed_hooks = {  # LinearProblem's
        "contexts": "draw_contexts_and_means",
        "means": "draw_contexts_and_means",
        "noise_around_means": "draw_reward_noise",
    }

    def __init_subclass__(cls) -> None:
        """Drop the optional settings whose names the class uses for a setting or a value of its own."""
        super().__init_subclass__()
        cls.optional_settings = {
            name: one
            for name, one in cls.optional_settings.items()
            if name not in cls.declared_settings and (not hasattr(cls, name) or callable(getattr(cls, name)))
        }

    def __init__(self, **settings: object) -> None:
        self.problem_name = type(self).__name__
        self.apply_settings(self.problem_name, settings)
        self.prepare_problem()
        self.settle_optional_settings()
        self.warn_of_idle_settings(self.problem_name, self.resolved_settings, self.idle_settings())

    @classmethod
    def resolve_settings(cls, owner: str, given: Mapping[str, object]) -> dict[str, Any]:
        # An optional setting is compared with its default, which an array would do entry by entry.
        arrays = [name for name in cls.optional_settings if hasattr(given.get(name), "__array__")]
        lists = {name: np.asarray(given[name]).tolist() for name in arrays}
        return super().resolve_settings(owner, {**given, **lists})

    def reset(self, rng: np.random.Generator) -> None:
        """Draw whatever stays the same for one seed."""

    def prepare_problem(self) -> None:
        """Settle the settings that depend on each other, and read any file."""

    def settle_optional_settings(self) -> None:
        """Check the optional settings against the others, which ``prepare_problem`` has settled."""

    def reset_for_seed(self, rng: np.random.Generator) -> None:
        """Call ``reset``, and apply the settings that hold whatever it draws."""
        self.reset(rng)

    def draw_contexts_and_means(self, rng: np.random.Generator, rounds: Ints) -> tuple[Floats, Floats]:
        """Draw the contexts and the arms' mean rewards in the given rounds, which count from 0."""
        raise NotImplementedError

    def draw_reward_noise(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw ``count`` rounds' noise for ``realised_rewards``: one column, or one for each arm."""
        return np.zeros((count, 1))

    def draw_noise_of_block(
        self, rng: np.random.Generator, contexts: Floats, means: Floats, rounds: Ints
    ) -> Floats:
        """Draw the noise of rounds whose contexts and means are known."""
        return self.draw_reward_noise(rng, len(rounds))

    def corrupted_means(self, means: Floats, rounds: Ints) -> Floats:
        """Return the means that are paid in a block of all seeds. Regret is measured by the true ones."""
        return means

    def realised_rewards(self, means: Floats, noise: Floats, masks: Masks | None) -> Floats:
        """Return what each arm would pay in a block of all seeds. An unavailable arm's mean is lowest."""
        return means + (noise if masks is None else noise * masks)

    def theta_in_round(self, round_index: int) -> Floats | None:
        """Return the true parameter, where there is one."""
        return None

    def rounds_identity(self) -> dict[str, Any]:
        """Return all that determines the rounds, with the content of any file in place of its path."""
        identity = {name: getattr(self, name) for name in self.declared_settings}
        changed = [name for name in self.optional_settings if name in self.resolved_settings]
        return identity | {name: self.resolved_settings[name] for name in changed}

    def idle_settings(self) -> dict[str, str]:
        """Return the settings that cannot change these rounds, each with what it would need."""
        if self.seeds_draw_the_problem() or is_overridden(type(self), "reset"):
            return {}
        return {"problem_seed": "a problem in which each seed draws its own theta or arms"}

    def seeds_draw_the_problem(self) -> bool:
        """Return whether a seed draws anything that it keeps for all its rounds."""
        return False

    def own_stream(self, seeds: Sequence[int]) -> Any:
        """Return a subclass of ``Stream`` if the hooks cannot draw these rounds, and otherwise None."""
        return None

    def repeats_one_round(self) -> bool:
        """Return whether a seed's contexts and means never change, so that they need one draw only."""
        return False

    @property
    def observation_shape(self) -> tuple[int, ...]:
        """Return the shape of one round's contexts."""
        return (self.dim,) if self.has_theta_per_arm else (self.n_arms, self.dim)

    def lasting_generator(self, rng: np.random.Generator, use: int) -> np.random.Generator:
        """Return the generator of what a seed keeps: ``rng``, or its counterpart under ``problem_seed``."""
        return rng if self.problem_seed is None else generator(self.problem_seed, use)

    def settle_sizes(self, source: str, **sizes: int) -> None:
        """Take sizes from a user's array, unless the user also gave other ones."""
        for name, size in sizes.items():
            if name in self.given_settings and getattr(self, name) != size:
                raise ValueError(
                    f"{self.problem_name}: {name}={getattr(self, name)} does not fit {source}, which implies "
                    f"{name}={size}. Change one of the two."
                )
            self.given_settings.add(name)
            setattr(self, name, size)

    def load_array_setting(self, name: str, axes: tuple[str, ...]) -> Floats:
        """Load a setting that is given as nested lists, an array or the path of a .npy file."""
        array = _loaded_array(self.problem_name, name, getattr(self, name), axes)
        setattr(self, name, array)
        return array


def optional_value(problem: Problem, name: str) -> Any:
    """Return one of our optional settings. It is None where a subclass has taken the name."""
    if name not in problem.optional_settings:
        return None
    return problem.resolved_settings.get(name, problem.optional_settings[name].default)


def load_optional_array(problem: Problem, name: str, axes: tuple[str, ...]) -> Floats | None:
    """Load an optional setting that is an array, as ``load_array_setting`` loads a declared one."""
    value = optional_value(problem, name)
    if value is None:
        return None
    array = _loaded_array(problem.problem_name, name, value, axes)
    problem.resolved_settings[name] = array
    return array


def _loaded_array(owner: str, name: str, value: object, axes: tuple[str, ...]) -> Floats:
    shape = ", ".join(axes)
    wanted = f"{owner}: {name} must be real numbers of shape ({shape}), or such a .npy file"
    try:
        is_file = isinstance(value, str | Path) and str(value).endswith(".npy")
        array = np.load(str(value), allow_pickle=False) if is_file else np.asarray(value)
    except (ValueError, EOFError) as error:
        raise ValueError(f"{wanted}; it is ragged or cannot be read.") from error
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{wanted}; got {brief(value)}.")
    if array.ndim != len(axes) or array.size == 0:
        raise ValueError(f"{wanted}; got shape {array.shape}.")
    array = array.astype(np.float64)
    bad = np.argwhere(~(np.abs(array) <= LARGEST))
    if len(bad):
        raise ValueError(f"{owner}: {name}{bad[0].tolist()} is {array[tuple(bad[0])]}; it must be finite.")
    return array


def generator(seed: int, use: int) -> np.random.Generator:
    """Return one of a seed's independent generators."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_ENV_KEY, use)))


def unit_vectors(rng: np.random.Generator, *shape: int) -> Floats:
    """Draw vectors that are uniform on the sphere along the last axis."""
    return normalised(rng.standard_normal(shape))


def normalised(vectors: Floats) -> Floats:
    """Scale vectors to length 1 along the last axis."""
    return vectors / np.sqrt(np.einsum("...i,...i->...", vectors, vectors))[..., None]
