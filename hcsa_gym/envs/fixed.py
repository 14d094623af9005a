from typing import Any

import numpy as np

from agents.common import Floats, Ints, require_memory, setting, unknown
from hcsa_gym.envs.linear import LinearProblem
from hcsa_gym.envs.problem import optional_value, unit_vectors

_NAMED_ARMS = ("random", "basis", "end_of_optimism", "ts_trap")
_TRAPS_DIM, _TRAPS_MEAN = 30, 10.0


class FixedLinCB(LinearProblem):
    r"""The same arms in every round, so an agent must explore on purpose.

    Source: The classic linear bandit. ``end_of_optimism`` is from Lattimore and Szepesvari (2017), and
        ``ts_trap`` from Hamidi and Bayati (2020); docs/reference/envs.md explains both.
    Contexts: Random unit vectors; the ``basis``, which makes a multi-armed bandit; one of those two sets; or
        your own array.
    Reward: The mean is $x \cdot \theta$, for a random unit $\theta$ unless it is given or the set has its
        own.
    Fails: Agents that explore little, such as ``greedy`` and ``hcsa_ts``, often stay on a worse arm for ever.
    """

    arms: Any = setting("random", "random, basis, end_of_optimism, ts_trap, or an array of rows", kind=object)
    theta: Any = setting(None, "the true parameter; by default a random unit vector")
    sets: int = setting(1, "sets of random arms, one of which is drawn each round", at_least=1)
    gap: float = setting(0.05, "gap of the near-optimal arms in end_of_optimism", above=0, at_most=0.5)

    observation_bound = 1.0

    def prepare_problem(self) -> None:
        name = self.arms if isinstance(self.arms, str) and not self.arms.endswith(".npy") else None
        if name is not None and name not in _NAMED_ARMS:
            raise ValueError(unknown("arm set", name, _NAMED_ARMS) + " An array or a .npy file works too.")
        if self.sets > 1 and name != "random":
            raise ValueError(f"{self.problem_name}: sets={self.sets} needs arms='random'.")
        if name == "end_of_optimism":
            self.arms = self._arms_that_end_optimism()
            self.theta = self.arms[0] if self.theta is None else self.theta
        self._arm_set = name
        if name == "ts_trap":
            self.arms = self._arms_of_trap()
        if name not in ("random", "basis"):
            arms = self.load_array_setting("arms", ("n_arms", "dim"))
            self.settle_sizes("arms", n_arms=arms.shape[0], dim=arms.shape[1])
            self.observation_bound = max(1.0, float(np.abs(arms).max()))
        if self.theta is not None:
            self.settle_sizes("theta", dim=len(self.load_array_setting("theta", ("dim",))))
        if name == "basis":
            has_count = "n_arms" in self.given_settings or optional_value(self, "arm_noise") is not None
            size = self.n_arms if has_count else self.dim
            self.settle_sizes("arms='basis'", dim=size, n_arms=size)
        require_memory(2 * self.sets * self.n_arms * self.dim, "The arm set", "Lower dim, n_arms or sets.")

    def reset(self, rng: np.random.Generator) -> None:
        is_trap = self._arm_set == "ts_trap"
        drawn = rng.normal(_TRAPS_MEAN, 1, self.dim) if is_trap else unit_vectors(rng, self.dim)
        self.theta = drawn if self.theta is None else self.theta
        if not isinstance(self.arms, str):
            self._sets = self.arms[None]
        elif self.arms == "basis":
            self._sets = np.eye(self.dim)[None]
        else:
            self._sets = unit_vectors(rng, self.sets, self.n_arms, self.dim)

    def contexts(self, rng: np.random.Generator, rounds: Ints) -> Floats:
        return self._sets[rng.integers(self.sets, size=len(rounds))]

    def repeats_one_round(self) -> bool:
        return type(self) is FixedLinCB and self.sets == 1

    def idle_settings(self) -> dict[str, str]:
        idle = super().idle_settings()
        if self._arm_set != "end_of_optimism":
            idle["gap"] = "arms='end_of_optimism'"
        return idle

    def seeds_draw_theta_or_arms(self) -> bool:
        return self.theta is None or self._arm_set == "random"

    def _arms_that_end_optimism(self) -> Floats:
        """Return the basis and, for each vector but its first, a near-optimal arm that leans to that."""
        dim = 2
        if "dim" in self.given_settings:
            dim = self.dim
        elif self.theta is not None:
            dim = len(self.load_array_setting("theta", ("dim",)))
        if dim < 2:
            raise ValueError(f"{self.problem_name}: arms='end_of_optimism' needs a dim of at least 2.")
        require_memory(6 * dim * dim, "The arm set", "Lower dim.")
        basis = np.eye(dim)
        return np.vstack([basis, (1 - self.gap) * basis[0] + 2 * self.gap * basis[1:]])

    def _arms_of_trap(self) -> Floats:
        """Return arms whose first pays so badly that a prior centred on 0 gives up on the best one."""
        dim = self.dim if "dim" in self.given_settings else _TRAPS_DIM
        if dim % 3:
            raise ValueError(f"{self.problem_name}: arms='ts_trap' needs a dim that 3 divides, got {dim}.")
        require_memory(6 * dim, "The arm set", "Lower dim.")
        third = dim // 3
        arms = np.zeros((3, dim))
        arms[:2, :third] = -(third**-0.5)
        arms[1, third:] = third**-0.5
        return arms
