"""One VectorEnv serves every problem."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from agents.common import Bools, Floats, seeds_for, whole_number
from hcsa_gym.envs.episodes import ServesProblem
from hcsa_gym.envs.single import BanditEnv


class BanditVectorEnv(ServesProblem, VectorEnv):
    """This env steps several runs of a problem in one call. Each equals the single env with its seed.

    All episodes end together. As Gymnasium's default has it, the step after that is a reset, whose
    action is ignored; ``hcsa_gym.run`` never takes it.
    """

    metadata: dict[str, Any] = BanditEnv.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        problem: object,
        num_envs: int = 1,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **settings: object,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs)
        spaces = self.serve_problem(problem, settings, self.num_envs, render_mode)
        self.single_observation_space, self.single_action_space = spaces
        self.observation_space, self.action_space = (batch_space(space, self.num_envs) for space in spaces)
        self._all, self._none = np.ones(self.num_envs, np.bool_), np.zeros(self.num_envs, np.bool_)
        has_limit = max_episode_steps not in (None, -1)
        self.max_episode_steps = whole_number("max_episode_steps", max_episode_steps) if has_limit else None
        self._steps = 0
        self._seeds = seeds_for(None, self.num_envs)[0]

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        if not np.all((options or {}).get("reset_mask", True)):
            raise ValueError("These runs start and end together, so reset_mask must select all of them.")
        given: Any = [None] * self.num_envs if seed is None else seed
        goes_on = self.episodes.started and np.shape(given) == (self.num_envs,) and set(given) == {None}
        if not goes_on:
            self._seeds = seeds_for(self._with_gaps_filled(given), self.num_envs)[0]
            super().reset(seed=self._seeds[0])
        contexts, info = self.episodes.reset(None if goes_on else self._seeds)
        self._steps = 0
        return contexts, self._with_presence_keys(info)

    def _with_gaps_filled(self, seed: Any) -> Any:
        if not isinstance(seed, list | tuple):
            return seed
        return [int(self.np_random.integers(2**62)) if one is None else one for one in seed]

    @property
    def np_random_seed(self) -> Any:
        """Return each run's seed, as a tuple."""
        return tuple(self._seeds)

    def step(self, actions: ArrayLike) -> tuple[Floats, Floats, Bools, Bools, dict[str, Any]]:
        episodes = self.episodes
        if self._has_ended():
            contexts, info = self.reset()
            return contexts, np.zeros(self.num_envs), self._none.copy(), self._none.copy(), info
        arms = np.asarray(actions)
        if arms.shape != (self.num_envs,):
            raise ValueError(f"Give one arm for each of the {self.num_envs} envs, got shape {arms.shape}.")
        if arms.dtype.kind not in "iu":
            raise episodes.bad_arm(actions)
        contexts, rewards, info = episodes.step(arms)
        self._steps += 1
        truncated = self._all if self._has_ended() else self._none
        return contexts, rewards, self._none.copy(), truncated.copy(), self._with_presence_keys(info)

    def render(self) -> Any:
        """Return a picture of each run's last round, if ``render_mode`` is ``"rgb_array"``."""
        return tuple(map(self.episodes.picture, range(self.num_envs))) if self.render_mode else None

    def action_masks(self) -> Bools:
        """Return which arms can be played now, in each run."""
        return self.episodes.masks() == 1

    @property
    def theta(self) -> Floats | None:
        """Return each run's true parameter in the coming round, where there is one."""
        return self.episodes.thetas()

    def _has_ended(self) -> bool:
        return self.episodes.ended or self._steps == self.max_episode_steps

    def _with_presence_keys(self, info: dict[str, Any]) -> dict[str, Any]:
        """Pair each key with ``_key``, by which Gymnasium says which envs gave it."""
        for key in tuple(info):
            info["_" + key] = self._all.copy()
        return info
