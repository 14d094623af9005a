"""In a linear problem, the mean reward is x.theta."""

import copy
import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium.envs.registration import load_env_creator

from agents.common import Floats, Ints, brief, is_overridden, setting
from hcsa_gym.envs.problem import CONTEXTS, Masks, Problem, load_optional_array, optional_value, unit_vectors

_ROUNDING = 1e-12


class LinearProblem(Problem):
    """A bandit whose mean reward is the context times ``theta``. Subclass it and define ``contexts``.

    Args:
        **settings: Those that ``gym.make`` was given. Each becomes an attribute, such as ``dim`` and
            ``n_arms``.

    Attributes:
        theta: The true parameter, which ``reset`` draws.
    """

    dim: int = setting(10, "features in a context", at_least=1)
    n_arms: int = setting(20, "arms in a round", at_least=1)
    noise: float = setting(1.0, "standard deviation of the reward noise", at_least=0)
    noise_kind: str = setting(
        "gaussian",
        "bounded is uniform; rademacher is a random sign; heavy is Student's t; "
        "bernoulli pays 1 with the mean as its chance",
        choices=("gaussian", "bounded", "rademacher", "heavy", "bernoulli"),
    )
    tail: float = setting(
        3.0, "degrees of freedom of heavy noise; up to 2, its variance is infinite", above=1
    )
    misspecification: float = setting(0.0, "size of a non-linear term in the mean reward", at_least=0)
    optional_settings = {
        "arm_noise": setting(None, "a standard deviation for each arm, in place of noise"),
        "theta_norm": setting(None, "scale theta to this length", kind=float, above=0),
        "corruption": setting(0, "rounds at the start that pay the opposite of the mean", at_least=0),
    }

    theta: Any
    bypassed_hooks = {}

    def __init__(self, **settings: object) -> None:
        super().__init__(**settings)
        if self.noise_kind == "bernoulli" and "noise" in self.given_settings:
            raise ValueError(f"{self.problem_name}: rewards of 0 and 1 have no noise= to set. Leave it out.")

    def apply_settings(self, owner: str, given: Mapping[str, object]) -> None:
        super().apply_settings(owner, given)
        deviations = load_optional_array(self, "arm_noise", ("n_arms",))
        if deviations is None:
            return
        if "noise" in self.given_settings:
            raise ValueError(f"{owner}: arm_noise= takes the place of noise=. Give one of the two.")
        if deviations.min() < 0:
            raise ValueError(f"{owner}: arm_noise must be at least 0 for each arm, got {deviations.min():g}.")
        self.noise = float(deviations.max())
        if "n_arms" not in self.given_settings:
            self.n_arms = len(deviations)

    def settle_optional_settings(self) -> None:
        if self.noise_kind == "bernoulli" and is_overridden(type(self), "noise_around_means"):
            raise ValueError(
                f"{self.problem_name} defines noise_around_means, but noise_kind='bernoulli' never calls "
                "that, since it adds no noise. Override means instead, or use another noise_kind."
            )
        deviations = optional_value(self, "arm_noise")
        if deviations is not None:
            self._check_arm_noise(deviations)
        norm = optional_value(self, "theta_norm")
        if norm and self.theta_in_round(0) is not None and not is_overridden(type(self), "reset"):
            self.rescale_theta(norm)  # so that env.theta is right before a reset too

    def reset(self, rng: np.random.Generator) -> None:
        """Draw what stays the same for one seed: by default, a random unit ``theta``.

        Args:
            rng: The generator to draw from.
        """
        self.theta = unit_vectors(rng, self.dim)

    def contexts(self, rng: np.random.Generator, rounds: Ints) -> Floats:
        """Draw the contexts of a block of rounds.

        Args:
            rng: The generator to draw from.
            rounds: The rounds' numbers, which count from 0.

        Returns:
            An array of the shape (len(rounds), n_arms, dim).
        """
        raise ValueError(f"{self.problem_name} must define contexts(self, rng, rounds).")

    def means(self, contexts: Floats, rounds: Ints) -> Floats:
        """Compute the mean rewards. Override it for a reward that is not linear.

        Args:
            contexts: What ``contexts`` returned.
            rounds: The rounds' numbers, which count from 0.

        Returns:
            An array of the shape (len(rounds), n_arms).
        """
        # Not matmul: its rounding can depend on the number of BLAS threads.
        return np.einsum("tki,i->tk", contexts, self.theta)

    def noise_around_means(
        self, rng: np.random.Generator, contexts: Floats, means: Floats, rounds: Ints
    ) -> Floats:
        """Draw what is added to the mean rewards: by default, the noise that the settings describe.

        Args:
            rng: The generator to draw from. It serves the noise alone, so the contexts stay as they are.
            contexts: What ``contexts`` returned.
            means: The arms' true mean rewards, of the shape (len(rounds), n_arms).
            rounds: The rounds' numbers, which count from 0.

        Returns:
            An array of the shape (len(rounds), n_arms), or (len(rounds), 1) if all arms share their noise.
        """
        noise = self.draw_reward_noise(rng, len(rounds))
        deviations = optional_value(self, "arm_noise")
        if deviations is None or self.noise == 0:
            return noise
        return noise * (deviations / self.noise)

    def reset_for_seed(self, rng: np.random.Generator) -> None:
        self.reset(rng)
        if norm := optional_value(self, "theta_norm"):
            self.rescale_theta(norm)

    def rescale_theta(self, norm: float) -> None:
        """Give theta, or each arm's, this length."""
        theta = getattr(self, "theta", None)
        lengths = (
            np.zeros(1) if theta is None else np.linalg.norm(np.atleast_1d(theta), axis=-1, keepdims=True)
        )
        if not lengths.all():
            raise ValueError(
                f"{self.problem_name}: theta_norm= needs a theta that is not zero, but theta is "
                f"{brief(theta)}. Change that, or leave theta_norm= out."
            )
        self.theta = np.asarray(theta) * (norm / lengths)

    def draw_contexts_and_means(self, rng: np.random.Generator, rounds: Ints) -> tuple[Floats, Floats]:
        contexts = np.asarray(self.contexts(rng, rounds), dtype=np.float64)
        self._require_shape("contexts", contexts, (len(rounds), *self.observation_shape))
        means = np.asarray(self.means(contexts, rounds), dtype=np.float64)
        self._require_shape("means", means, (len(rounds), self.n_arms))
        if not np.isfinite(means).all():
            first = rounds[np.isfinite(means).all(axis=1).argmin()] + 1
            raise ValueError(f"{self.problem_name} drew a NaN or infinite context or mean in round {first}.")
        if rounds[0] == 0 and optional_value(self, "theta_norm") and is_overridden(type(self), "means"):
            self._warn_if_means_ignore_theta(contexts, means, rounds)
        return contexts, self.misspecified_means(contexts, means, rng)

    def misspecified_means(self, contexts: Floats, means: Floats, rng: np.random.Generator) -> Floats:
        """Add misspecification * cos(2 sqrt(dim) x.w), for a random unit w that the seed keeps."""
        if not self.misspecification:
            return means
        if not hasattr(self, "_bend"):
            shape = (self.n_arms if self.has_theta_per_arm else 1, self.dim)
            directions = unit_vectors(self.lasting_generator(rng, CONTEXTS).spawn(1)[0], *shape)
            self._bend = 2 * math.sqrt(self.dim) * directions
        phases = np.einsum("tki,ki->tk", contexts.reshape(len(contexts), -1, self.dim), self._bend)
        return means + self.misspecification * np.cos(phases)

    def draw_reward_noise(self, rng: np.random.Generator, count: int) -> Floats:
        if self.noise_kind == "bernoulli":
            return rng.random((count, 1))  # one number decides every arm, so that agents meet the same noise
        if self.noise_kind == "bounded":
            return self.noise * math.sqrt(3) * rng.uniform(-1, 1, (count, 1))
        if self.noise_kind == "rademacher":
            return self.noise * rng.choice([-1.0, 1.0], (count, 1))
        if self.noise_kind == "heavy":
            scale = self.noise  # an infinite variance cannot be matched
            if self.tail > 2:
                scale *= math.sqrt(1 - 2 / self.tail)
            return scale * rng.standard_t(self.tail, (count, 1))
        return self.noise * rng.standard_normal((count, 1))

    def draw_noise_of_block(
        self, rng: np.random.Generator, contexts: Floats, means: Floats, rounds: Ints
    ) -> Floats:
        if not is_overridden(type(self), "noise_around_means"):
            return self.noise_around_means(rng, contexts, means, rounds)
        # A user's hook gets copies, since the block's own arrays go on to the agents.
        drawn = self.noise_around_means(rng, contexts.copy(), means.copy(), rounds.copy())
        noise = np.asarray(drawn, dtype=np.float64)
        if noise.shape != (len(rounds), 1):
            self._require_shape("noise", noise, means.shape)
        if not np.isfinite(noise).all():
            first = rounds[np.isfinite(noise).all(axis=1).argmin()] + 1
            raise ValueError(f"{self.problem_name} drew NaN or infinite noise in round {first}.")
        return np.broadcast_to(noise, means.shape)

    def corrupted_means(self, means: Floats, rounds: Ints) -> Floats:
        """Turn the sign of the means in the first rounds. A chance turns into its complement."""
        corruption = optional_value(self, "corruption")
        if not corruption or rounds[0] >= corruption:
            return means
        opposite = -means
        if self.noise_kind == "bernoulli":
            self._require_chances(means)
            opposite += 1
        return np.where((rounds < corruption)[:, None, None], opposite, means)

    def realised_rewards(self, means: Floats, noise: Floats, masks: Masks | None) -> Floats:
        if self.noise_kind != "bernoulli":
            return super().realised_rewards(means, noise, masks)
        self._require_chances(means)
        return (noise < means).astype(np.float64)

    def theta_in_round(self, round_index: int) -> Floats | None:
        return getattr(self, "theta", None)

    def idle_settings(self) -> dict[str, str]:
        idle = super().idle_settings()
        if self.noise_kind != "heavy":
            idle["tail"] = "noise_kind='heavy'"
        if self.noise == 0 and self.noise_kind != "bernoulli":
            idle |= dict.fromkeys(("noise_kind", "tail"), "a noise above 0")
        if _replaces_our_noise(type(self)):
            idle |= dict.fromkeys(("noise", "noise_kind", "tail"), "a noise_around_means that calls super()")
        return idle

    def seeds_draw_the_problem(self) -> bool:
        return bool(self.misspecification) or self.seeds_draw_theta_or_arms()

    def seeds_draw_theta_or_arms(self) -> bool:
        """Return whether ``reset`` draws anything that the rounds depend on."""
        return "theta" not in self.given_settings

    def _check_arm_noise(self, deviations: Floats) -> None:
        if self.noise_kind == "bernoulli":
            raise ValueError(
                f"{self.problem_name}: rewards of 0 and 1 have no arm_noise= to set. Leave it out."
            )
        if _replaces_our_noise(type(self)):
            raise ValueError(
                f"{self.problem_name}: arm_noise= needs a noise_around_means that calls super(). Change "
                "that, or leave arm_noise= out."
            )
        if len(deviations) != self.n_arms:
            raise ValueError(
                f"{self.problem_name}: arm_noise has {len(deviations)} numbers, but there are {self.n_arms} "
                "arms. Give one for each arm."
            )

    def _warn_if_means_ignore_theta(self, contexts: Floats, means: Floats, rounds: Ints) -> None:
        other = copy.copy(self)
        other.theta = self.theta / math.pi
        if contexts.any() and np.array_equal(other.means(contexts, rounds), means):
            warnings.warn(
                f"{self.problem_name}: theta_norm= does nothing here, since it needs means that depend on "
                "the length of self.theta. Change that, or leave theta_norm= out.",
                stacklevel=1,
            )

    def _require_chances(self, means: Floats) -> None:
        outside = means[(means < -_ROUNDING) | (means > 1 + _ROUNDING)]
        if outside.size:
            raise ValueError(
                f"{self.problem_name} has the mean reward {outside[0]:.6g}, but with noise_kind='bernoulli' "
                "a mean is a chance, from 0 to 1. Squash it in means(), or use another noise_kind."
            )

    def _require_shape(self, method: str, array: Floats, shape: tuple[int, ...]) -> None:
        if array.shape != shape:
            raise ValueError(
                f"{self.problem_name} drew {method} of shape {array.shape}, but {shape[0]} rounds with "
                f"n_arms={self.n_arms} and dim={self.dim} need {shape}."
            )


def _replaces_our_noise(kind: type[LinearProblem]) -> bool:
    """Return whether a user's noise hook draws all of its own noise, and never asks for ours."""
    hook = inspect.unwrap(kind.noise_around_means)
    if not is_overridden(kind, "noise_around_means") or not inspect.isfunction(hook):
        return False
    return not {"noise_around_means", "draw_reward_noise"} & set(hook.__code__.co_names)


def problem_class(source: object) -> type[Problem]:
    """Return the class behind what was registered: a class, its path, or a function that draws contexts."""
    found = load_env_creator(source) if isinstance(source, str) else source
    if isinstance(found, type) and issubclass(found, Problem):
        return found
    if isinstance(found, type) or not callable(found):
        raise ValueError(
            f"A problem is a subclass of hcsa_gym.LinearProblem or a function (rng, n_arms, dim), "
            f"got {brief(found)}."
        )
    return _from_function(found)


def _from_function(draw: Callable[..., object]) -> type[Problem]:
    def contexts(self: LinearProblem, rng: np.random.Generator, rounds: Ints) -> Floats:
        return np.array([draw(rng, self.n_arms, self.dim) for _ in rounds])

    members = {"contexts": contexts, "__doc__": draw.__doc__}
    return type(getattr(draw, "__name__", "Problem"), (LinearProblem,), members)
