"""A stable-baselines3 algorithm plays one run through its own ``learn``."""

import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import stable_baselines3 as sb3
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger

from agents.common import Bools, Floats, describe, layout_of, single_spaces
from hcsa_gym.loop.adapter import failure
from hcsa_gym.loop.continuing import continuing
from hcsa_gym.sb3.policies import SharedDQNPolicy, SharedMaskablePolicy, SharedPolicy
from hcsa_gym.trace import Recorder


class ScoredEnv(gym.Wrapper[Any, Any, Any, Any]):
    """This env plays one seed's run as the loop would, whatever seed the library resets with."""

    def __init__(self, env: Any, seed: int, recorder: Recorder, look_up: Callable[[], None]) -> None:
        super().__init__(env)
        self.run_seed, self.recorder, self._look_up = seed, recorder, look_up
        self.horizon = recorder.horizon
        self.seconds = 0.0
        self.is_stepping = False
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, env.observation_space.shape, np.float32)
        self.action_space = gym.spaces.Discrete(env.action_space.n)
        self._run = continuing(env, recorder.horizon)
        self._contexts, info = self._run.reset(seed=seed)
        self.mask = info.get("action_mask")

    def reset(self, *, seed: int | None = None, options: object = None) -> tuple[Floats, dict[str, object]]:
        return self._contexts, {}

    def step(self, action: int | np.integer) -> tuple[Floats, float, bool, bool, dict[str, object]]:
        if self.recorder.played == self.horizon:  # a user's function may call learn itself, and for longer
            return self._contexts, 0.0, False, False, {}
        started = time.perf_counter()
        self.is_stepping = True
        self._contexts, reward, _, _, info = self._run.step(int(action))
        self.mask = info.get("action_mask")
        self.recorder.record(reward, info)
        self._look_up()
        self.seconds += time.perf_counter() - started
        self.is_stepping = False
        return self._contexts, reward, False, False, {}

    def action_masks(self) -> Bools:
        return np.ones(single_spaces(self)[1].n, bool) if self.mask is None else np.asarray(self.mask, bool)


def train(build: Callable[[ScoredEnv], BaseAlgorithm], label: str, env: ScoredEnv) -> float:
    """Play exactly the horizon, and return the seconds that the library took, without those of the env.

    It draws from the global generators, so the caller must have those to itself.
    """
    recorder = env.recorder
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        started = time.perf_counter()
        model = build(env)
        if not recorder.played:  # so that only learning is timed
            started = time.perf_counter()
        if not model.verbose and model.tensorboard_log is None:
            model.set_logger(Logger(None, []))  # the default one leaves a folder behind
        # learn would finish its last rollout, so the callback stops it at the horizon.
        model.learn(
            recorder.horizon - recorder.played, callback=lambda *_: recorder.played < recorder.horizon
        )
        if recorder.played < recorder.horizon:
            raise ValueError("the model must train on the env that it is given")
    except Exception as error:
        if env.is_stepping:
            raise
        raise failure(
            label, [env.run_seed], recorder.played + 1, f"learn raised {describe(error)}"
        ) from error
    finally:
        torch.set_num_threads(threads)
    return time.perf_counter() - started - env.seconds


def named_model(
    name: str, env: ScoredEnv, policy: str, width: int, depth: int, policy_kwargs: dict[str, Any] | None,
    **settings: Any,
) -> BaseAlgorithm:  # fmt: skip
    """Build one of the library's algorithms with the settings of its trainer."""
    algorithm = getattr(sb3, name)
    shared_policy: type = SharedPolicy
    if name == "PPO" and env.mask is not None:
        algorithm, shared_policy = MaskablePPO, SharedMaskablePolicy
    keywords: dict[str, object] = {"net_arch": [width] * depth}
    shares = policy == "shared" and not layout_of(env).per_arm
    if shares:
        keywords["activation_fn"] = torch.nn.Tanh
    if name == "DQN":
        shared_policy = SharedDQNPolicy
        settings["buffer_size"] = min(settings["buffer_size"], env.horizon)
    elif shares:
        keywords["ortho_init"] = False  # it would start the scores, which are the logits, far from equal
    if name == "PPO":
        settings["batch_size"] = min(settings["batch_size"], settings["n_steps"])
    library_seed = int(np.random.SeedSequence(env.run_seed, spawn_key=(0x5B3,)).generate_state(1)[0])
    keywords |= policy_kwargs or {}
    if shares and not isinstance(keywords["net_arch"], list):
        raise ValueError("net_arch must be a list of widths. For any other, give policy=flat")
    chosen = shared_policy if shares else "MlpPolicy"
    return algorithm(chosen, env, policy_kwargs=keywords, seed=library_seed, device="cpu", **settings)
