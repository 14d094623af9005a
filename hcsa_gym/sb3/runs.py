"""One run of a stable-baselines3 algorithm, through its own ``learn``."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np
import stable_baselines3 as sb3
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.logger import Logger

from agents.common import describe, layout_of
from hcsa_gym.loop.continuing import continuing
from hcsa_gym.loop.guard import failure
from hcsa_gym.sb3.policies import SharedDQNPolicy, SharedMaskablePolicy, SharedPolicy
from hcsa_gym.trace import Recorder


def train(
    algorithm: str,
    settings: dict[str, Any],
    label: str,
    env: Any,
    seed: int,
    recorder: Recorder,
    look_up: Callable[[], None],
) -> float:
    """Returns the seconds that the library took, without those of the env. It draws from the global
    generators, so the caller must have those to itself."""
    with contextlib.closing(env), _on_one_thread():
        scored = _ScoredEnv(env, seed, recorder, look_up)
        try:
            model = _model(algorithm, scored, seed, **settings)
            model.set_logger(Logger(None, []))  # the default one leaves a folder behind
            started = time.perf_counter()
            # learn would finish its last rollout, so the callback stops it at the horizon.
            model.learn(recorder.horizon, callback=lambda *_: recorder.played < recorder.horizon)
        except Exception as error:
            if scored.is_stepping:
                raise
            raise failure(label, [seed], recorder.played + 1, f"learn raised {describe(error)}") from error
    return time.perf_counter() - started - scored.seconds


def _model(
    name: str, env: "_ScoredEnv", seed: int, policy: str, width: int, depth: int, **settings: Any
) -> Any:
    algorithm = getattr(sb3, name)
    shared_policy: Any = SharedPolicy
    if name == "PPO" and env.mask is not None:
        algorithm, shared_policy = MaskablePPO, SharedMaskablePolicy
    keywords: dict[str, Any] = {"net_arch": [width] * depth}
    shares = policy == "shared" and not layout_of(env).per_arm
    if name == "DQN":
        shared_policy = SharedDQNPolicy
        settings["buffer_size"] = min(settings["buffer_size"], env.horizon)
    elif shares:
        keywords["ortho_init"] = False  # it would start the scores, which are the logits, far from equal
    if name == "PPO":
        settings["batch_size"] = min(settings["batch_size"], settings["n_steps"])
    library_seed = int(np.random.SeedSequence(seed, spawn_key=(0x5B3,)).generate_state(1)[0])
    chosen = shared_policy if shares else "MlpPolicy"
    return algorithm(chosen, env, policy_kwargs=keywords, seed=library_seed, device="cpu", **settings)


class _ScoredEnv(gym.Env[Any, Any]):
    """The run of one seed as the loop would play it, whatever seed the library resets with."""

    def __init__(self, env: Any, seed: int, recorder: Recorder, look_up: Callable[[], None]) -> None:
        self.horizon, self.seconds, self.is_stepping = recorder.horizon, 0.0, False
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, env.observation_space.shape, np.float32)
        self.action_space = gym.spaces.Discrete(env.action_space.n)
        self._env, self._recorder, self._look_up = continuing(env, recorder.horizon), recorder, look_up
        self._first, info = self._env.reset(seed=seed)
        self.mask = info.get("action_mask")

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return self._first, {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        started, self.is_stepping = time.perf_counter(), True
        contexts, reward, _, _, info = self._env.step(int(action))
        self.mask = info.get("action_mask")
        self._recorder.record(reward, info)
        self._look_up()
        self.seconds, self.is_stepping = self.seconds + time.perf_counter() - started, False
        return contexts, reward, False, False, {}

    def action_masks(self) -> Any:
        return np.asarray(self.mask, dtype=bool)


@contextlib.contextmanager
def _on_one_thread() -> Iterator[None]:
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
