"""Makes any Gymnasium env look like one long run with arms that count from 0."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from agents.common import DEFAULT_HORIZON, horizon_of, single_spaces, whole_number
from hcsa_gym.envs.episodes import ServesProblem


def rounds_to_play(env: Any, horizon: int | None) -> int:
    """The horizon given, or else the env's own, or else the default."""
    if horizon is not None:
        return whole_number("horizon", horizon, at_most=10**12)
    own = horizon_of(env)
    return DEFAULT_HORIZON if own is None else own


def continuing(env: Any, horizon: int) -> Any:
    """The env itself, where it is one of ours and its episode is long enough."""
    return env if isinstance(env, ServesProblem) and horizon <= env.horizon else _Continuing(env)


class _Continuing:
    """Resets an episode as soon as it ends, so no agent ever sees a vector env's reset step."""

    def __init__(self, env: Any) -> None:
        self._env, self._first_arm = env, int(single_spaces(env)[1].start)
        self._is_vector = hasattr(env, "num_envs")
        self._resets_itself = (
            self._is_vector and env.metadata.get("autoreset_mode") == AutoresetMode.SAME_STEP
        )

    def reset(self, seed: Any) -> tuple[Any, dict[str, Any]]:
        # Gymnasium's native vector envs take only the first of consecutive seeds.
        if isinstance(seed, list) and seed == list(range(seed[0], seed[0] + len(seed))):
            seed = seed[0]
        return _copied(*self._env.reset(seed=seed))

    def step(self, arm: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self._env.step(arm + self._first_arm)
        if not np.isfinite(reward).all():
            raise ValueError(f"The env {self._env} paid the reward {reward}; rewards must be finite.")
        if not np.isfinite(info.get("regret", 0)).all():
            raise ValueError(
                f"The env {self._env} gave the regret {info['regret']}. Leave it out where it is unknown."
            )
        observation, info = _copied(observation, info)
        ended = np.logical_or(terminated, truncated)
        info["episode_ended"] = ended.all()
        if ended.any() and self._resets_itself:
            _merge(info, info.get("final_info", {}), ended, ("regret", "mean_rewards", "arrived"))
        elif ended.any():
            options = None if ended.all() else {"reset_mask": ended}
            observation, fresh = _copied(*self._env.reset(options=options))
            _merge(info, fresh, ended, ("action_mask",))
        if "arrived" in info and not np.allclose(info["arrived"].sum(axis=-1), reward):
            raise ValueError(
                'With late rewards agents learn from info["arrived"], so a wrapper must change that too.'
            )
        return (
            observation,
            np.array(reward, np.float64) if self._is_vector else float(reward),
            False,
            False,
            info,
        )


def _copied(observation: Any, info: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Some envs write each observation into the same buffer, and an update still needs the last one."""
    # Through a list, since a vector env gathers its envs' lists in an array of objects.
    arrays = {key: np.array(list(info[key])) for key in ("action_mask", "mean_rewards") if key in info}
    return np.array(observation, dtype=np.float64), info | arrays


def _merge(info: dict[str, Any], other: dict[str, Any], ended: Any, keys: tuple[str, ...]) -> None:
    for key in other.keys() & keys:
        if ended.all() or key not in info:
            info[key] = other[key]
        else:
            info[key][ended] = other[key][ended]
