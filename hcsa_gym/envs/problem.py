"""A problem says here all that the Env and the VectorEnv need to serve it."""

from collections.abc import Sequence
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
    2. ``reset``, once for each seed, on that seed's own shallow copy.
    3. For each block of rounds, in order and on that copy: ``draw_contexts_and_means``, then
       ``draw_reward_noise``. A problem that ``reacts_to_learner`` has a ``reacting_stream`` for this.
    4. ``realised_rewards``, once for that block, on any of the copies.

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
    bypassed_hooks = dict.fromkeys(("contexts", "means"), "draw_contexts_and_means")  # LinearProblem's

    def __init__(self, **settings: object) -> None:
        self.problem_name = type(self).__name__
        self.apply_settings(self.problem_name, settings)
        self.prepare_problem()
        self.warn_of_idle_settings(self.problem_name, self.resolved_settings, self.idle_settings())

    def reset(self, rng: np.random.Generator) -> None:
        """Draw whatever stays the same for one seed."""

    def prepare_problem(self) -> None:
        """Settle the settings that depend on each other, and read any file."""

    def draw_contexts_and_means(self, rng: np.random.Generator, rounds: Ints) -> tuple[Floats, Floats]:
        """Draw the contexts and the arms' mean rewards in the given rounds, which count from 0."""
        raise NotImplementedError

    def draw_reward_noise(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw ``count`` rounds' noise for ``realised_rewards``: one column, or one for each arm."""
        return np.zeros((count, 1))

    def realised_rewards(self, means: Floats, noise: Floats, masks: Masks | None) -> Floats:
        """Return what each arm would pay in a block of all seeds. An unavailable arm's mean is lowest."""
        return means + (noise if masks is None else noise * masks)

    def theta_in_round(self, round_index: int) -> Floats | None:
        """Return the true parameter, where there is one."""
        return None

    def rounds_identity(self) -> dict[str, Any]:
        """Return all that determines the rounds, with the content of any file in place of its path."""
        return {name: getattr(self, name) for name in self.declared_settings}

    def idle_settings(self) -> dict[str, str]:
        """Return the settings that cannot change these rounds, each with what it would need."""
        if self.seeds_draw_the_problem() or is_overridden(type(self), "reset"):
            return {}
        return {"problem_seed": "a problem in which each seed draws its own theta or arms"}

    def seeds_draw_the_problem(self) -> bool:
        """Return whether a seed draws anything that it keeps for all its rounds."""
        return False

    def reacting_stream(self, seeds: Sequence[int]) -> Any:
        """Return a subclass of ``Stream`` that observes each round before it draws the next."""
        raise NotImplementedError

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
        value = getattr(self, name)
        shape = ", ".join(axes)
        wanted = f"{self.problem_name}: {name} must be real numbers of shape ({shape}), or such a .npy file"
        try:
            is_file = isinstance(value, str | Path) and str(value).endswith(".npy")
            array = np.load(value, allow_pickle=False) if is_file else np.asarray(value)
        except (ValueError, EOFError) as error:
            raise ValueError(f"{wanted}; it is ragged or cannot be read.") from error
        if array.dtype.kind not in "biuf":
            raise ValueError(f"{wanted}; got {brief(value)}.")
        if array.ndim != len(axes) or array.size == 0:
            raise ValueError(f"{wanted}; got shape {array.shape}.")
        array = array.astype(np.float64)
        bad = np.argwhere(~(np.abs(array) <= LARGEST))
        if len(bad):
            raise ValueError(
                f"{self.problem_name}: {name}{bad[0].tolist()} is {array[tuple(bad[0])]}; it must be finite."
            )
        setattr(self, name, array)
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
