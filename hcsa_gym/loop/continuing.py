"""Makes any Gymnasium env look like one long run with arms that count from 0."""

from typing import Any

import numpy as np
from gymnasium.spaces import flatten
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import iterate

from agents.common import DEFAULT_HORIZON, Bools, brief, horizon_of, is_box, single_spaces, whole_number
from hcsa_gym.envs.episodes import ServesProblem

_OF_A_LOGS_ROW = ("counted", "matched", "log_row", "log_cluster", "ran_out")
_OF_THE_ROUND = ("regret", "mean_rewards", "arrived", *_OF_A_LOGS_ROW)


def rounds_to_play(env: Any, horizon: int | None) -> int:
    """Return the horizon given, or else the env's own, or else the default."""
    if horizon is not None:
        return whole_number("horizon", horizon, at_most=10**12)
    stated = horizon_of(env)
    return DEFAULT_HORIZON if stated is None else stated


def continuing(env: Any, horizon: int) -> Any:
    """Return the env itself if it is one of ours and its episode is long enough, and otherwise a wrapper."""
    is_long_enough = isinstance(env, ServesProblem) and horizon <= env.horizon and not env.max_episode_steps
    return env if is_long_enough else _Continuing(env)


class _Continuing:
    """Resets an episode as soon as it ends, so no agent ever sees a vector env's reset step."""

    def __init__(self, env: Any) -> None:
        self._space, actions = single_spaces(env)
        self._env, self._first_arm = env, int(actions.start)
        self._is_vector, self._flattens = hasattr(env, "num_envs"), not is_box(self._space)
        if self._is_vector and hasattr(env, "env_method"):
            raise ValueError(
                "This is stable-baselines3's VecEnv, whose steps differ from Gymnasium's. Use gym.make_vec, "
                "or wrap each env in RecordTrace and let the library train."
            )
        # Gymnasium 1.2.0 keeps the mode in metadata that all vectors of one class of env share.
        mode = getattr(getattr(env, "unwrapped", env), "autoreset_mode", None)
        mode = mode or (self._is_vector and env.metadata.get("autoreset_mode"))
        self._resets_itself = self._is_vector and mode == AutoresetMode.SAME_STEP

    def reset(self, seed: Any) -> tuple[Any, dict[str, Any]]:
        # Gymnasium's native vector envs take only the first of consecutive seeds.
        if isinstance(seed, list) and seed == list(range(seed[0], seed[0] + len(seed))):
            seed = seed[0]
        return self._plain(*self._env.reset(seed=seed))

    def step(self, arm: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self._env.step(arm + self._first_arm)
        observation, info = self._plain(observation, info)
        if not np.isfinite(reward).all():
            raise ValueError(f"The env paid the reward {brief(reward)}; rewards must be finite.")
        if not np.isfinite(info.get("regret", 0)).all():
            raise ValueError(
                f"The env gave the regret {brief(info['regret'])}. Leave it out where it is unknown."
            )
        ended = np.logical_or(terminated, truncated)
        info["episode_ended"] = ended.all()
        if ended.any() and self._resets_itself:
            _merge(info, _gathered(info.get("final_info", {})), ended, _OF_THE_ROUND)
        elif ended.any():
            options = None if ended.all() else {"reset_mask": ended}
            observation, fresh = self._plain(*self._env.reset(options=options))
            _merge(info, fresh, ended, ("action_mask",))
        if "arrived" in info and not np.allclose(info["arrived"].sum(axis=-1), reward):
            raise ValueError(
                'With late rewards agents learn from info["arrived"], so a wrapper must change that too.'
            )
        reward = np.array(reward, np.float64) if self._is_vector else float(reward)
        return observation, reward, False, False, info

    def _plain(self, observation: Any, info: Any) -> tuple[Any, dict[str, Any]]:
        """Return copies, since some envs reuse one buffer and an update needs the earlier observation."""
        if self._flattens and self._is_vector:
            observations = iterate(self._env.observation_space, observation)
            observation = [flatten(self._space, one) for one in observations]
        elif self._flattens:
            observation = flatten(self._space, observation)
        info = _gathered(info)
        # Through a list, since a vector env gathers its envs' lists in an array of objects.
        arrays = {key: np.array(list(info[key])) for key in ("action_mask", "mean_rewards") if key in info}
        return np.array(observation, dtype=np.float64), info | arrays


def _gathered(info: Any) -> dict[str, Any]:
    """Return the keys that the loop reads, as a vector env gives them before ``DictInfoToList``."""
    if isinstance(info, dict):
        return info
    gathered: dict[str, Any] = {"final_info": [one_envs.get("final_info", {}) for one_envs in info]}
    for key in ("action_mask", "replayable_rows", *_OF_THE_ROUND):
        if given := [one_envs[key] for one_envs in info if key in one_envs]:
            gathered[key] = np.array([one_envs.get(key, given[0]) for one_envs in info])
    return gathered


def _merge(info: dict[str, Any], other: dict[str, Any], ended: Bools, keys: tuple[str, ...]) -> None:
    for key in other.keys() & keys:
        if ended.all() or key not in info:
            info[key] = other[key]
        else:
            info[key][ended] = other[key][ended]
