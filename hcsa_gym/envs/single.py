"""One Env serves every problem."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from agents.common import Bools, Floats, whole_number
from hcsa_gym.envs.episodes import ServesProblem


class BanditEnv(ServesProblem, gym.Env[Floats, ArrayLike]):
    """This env is one run of a problem. An episode lasts ``horizon`` rounds and ends by truncation.

    ``reset(seed=s)`` draws the problem and its stream; without a seed, the stream goes on.
    docs/reference/envs.md lists what ``info`` holds.
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 4}

    def __init__(self, problem: object, render_mode: str | None = None, **settings: object) -> None:
        self.observation_space, self.action_space = self.serve_problem(problem, settings, 1, render_mode)

    def reset(
        self, *, seed: int | None = None, options: dict[str, object] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        seeds = None if seed is None else [whole_number("seed", seed, at_least=0)]
        super().reset(seed=seeds[0] if seeds else None)
        if seeds is None and not self.episodes.started:
            seeds = [int(self.np_random.integers(2**62))]
        contexts, info = self.episodes.reset(seeds)
        return contexts[0], {key: value[0] for key, value in info.items()}

    def step(self, action: ArrayLike) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        episodes = self.episodes
        if episodes.ended:
            raise gym.error.ResetNeeded(
                f"The episode ended after {self.horizon:,} rounds. Call env.reset() before the next step."
            )
        arm = np.asarray(action)
        if arm.shape or arm.dtype.kind not in "iu" or not 0 <= int(arm) < self.n_arms:
            raise episodes.bad_arm(action)
        contexts, rewards, infos = episodes.step(arm.reshape(1))
        info = {key: value[0] for key, value in infos.items()}
        if "regret" in info:
            info["regret"], info["episode_regret"] = float(info["regret"]), float(info["episode_regret"])
        return contexts[0], rewards.item(), False, episodes.ended, info

    def render(self) -> Any:
        """Return a picture of the round just played, if ``render_mode`` is ``"rgb_array"``."""
        return self.episodes.picture(0) if self.render_mode else None

    def action_masks(self) -> Bools:
        """Return which arms can be played now."""
        return self.episodes.masks()[0] == 1

    @property
    def theta(self) -> Floats | None:
        """Return the true parameter of the coming round, where there is one."""
        thetas = self.episodes.thetas()
        return None if thetas is None else thetas[0]
