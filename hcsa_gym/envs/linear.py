"""In a linear problem, the mean reward is x.theta."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.envs.registration import load_env_creator

from agents.common import Floats, Ints, brief, setting
from hcsa_gym.envs.problem import CONTEXTS, Masks, Problem, unit_vectors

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
        "bounded is uniform; heavy is Student's t; bernoulli pays 1 with the mean as its chance",
        choices=("gaussian", "bounded", "heavy", "bernoulli"),
    )
    tail: float = setting(3.0, "degrees of freedom of heavy noise", above=2)
    misspecification: float = setting(0.0, "size of a non-linear term in the mean reward", at_least=0)

    theta: Any
    bypassed_hooks = {}

    def __init__(self, **settings: object) -> None:
        super().__init__(**settings)
        if self.noise_kind == "bernoulli" and "noise" in self.given_settings:
            raise ValueError(f"{self.problem_name}: rewards of 0 and 1 have no noise= to set. Leave it out.")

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

    def draw_contexts_and_means(self, rng: np.random.Generator, rounds: Ints) -> tuple[Floats, Floats]:
        contexts = np.asarray(self.contexts(rng, rounds), dtype=np.float64)
        self._require_shape("contexts", contexts, (len(rounds), *self.observation_shape))
        means = np.asarray(self.means(contexts, rounds), dtype=np.float64)
        self._require_shape("means", means, (len(rounds), self.n_arms))
        if not np.isfinite(means).all():
            first = rounds[np.isfinite(means).all(axis=1).argmin()] + 1
            raise ValueError(f"{self.problem_name} drew a NaN or infinite context or mean in round {first}.")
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
        if self.noise_kind == "heavy":
            return self.noise * math.sqrt(1 - 2 / self.tail) * rng.standard_t(self.tail, (count, 1))
        return self.noise * rng.standard_normal((count, 1))

    def realised_rewards(self, means: Floats, noise: Floats, masks: Masks | None) -> Floats:
        if self.noise_kind != "bernoulli":
            return super().realised_rewards(means, noise, masks)
        outside = means[(means < -_ROUNDING) | (means > 1 + _ROUNDING)]
        if outside.size:
            raise ValueError(
                f"{self.problem_name} has the mean reward {outside[0]:.6g}, but with noise_kind='bernoulli' "
                "a mean is a chance, from 0 to 1. Squash it in means(), or use another noise_kind."
            )
        return (noise < means).astype(np.float64)

    def theta_in_round(self, round_index: int) -> Floats | None:
        return getattr(self, "theta", None)

    def idle_settings(self) -> dict[str, str]:
        idle = super().idle_settings()
        if self.noise_kind != "heavy":
            idle["tail"] = "noise_kind='heavy'"
        if self.noise == 0 and self.noise_kind != "bernoulli":
            idle |= dict.fromkeys(("noise_kind", "tail"), "a noise above 0")
        return idle

    def seeds_draw_the_problem(self) -> bool:
        return bool(self.misspecification) or self.seeds_draw_theta_or_arms()

    def seeds_draw_theta_or_arms(self) -> bool:
        """Return whether ``reset`` draws anything that the rounds depend on."""
        return "theta" not in self.given_settings

    def _require_shape(self, method: str, array: Floats, shape: tuple[int, ...]) -> None:
        if array.shape != shape:
            raise ValueError(
                f"{self.problem_name} drew {method} of shape {array.shape}, but {shape[0]} rounds with "
                f"n_arms={self.n_arms} and dim={self.dim} need {shape}."
            )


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
