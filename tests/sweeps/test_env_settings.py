"""Every setting of an env changes its rounds, or warns that it does not."""

import warnings

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import agents
import hcsa_gym
from agents.common import brief
from hcsa_gym.cli.listing import settings_of
from hcsa_gym.data.options import CandidateOptions, LogOptions, RatingsOptions, TableOptions
from hcsa_gym.envs.linear import problem_class
from hcsa_gym.envs.registry import env_ids
from log_files import COLUMNS, drinks_log
from support import env_settings, small_ratings

ROUNDS = 24
# These say what is in a file. The readers' tests cover them, and a file need not have what they allow for.
READING = (TableOptions, CandidateOptions, RatingsOptions, LogOptions)
OF_A_FILE = {name for kind in READING for name in kind.declared_settings} - {"max_crosses", "standardise"}
# Values that no rule can guess, or at which another setting may lose its effect.
VALUES = {
    "arms": ["basis", "end_of_optimism", "ts_trap"],
    "theta": [np.linspace(0.1, 0.5, 3)],
    "sequence": [np.random.default_rng(0).random((ROUNDS, 3, 3))],
    "stretches": [[3, 2]],
    "name": ["breast_cancer"],
    "payoffs": [{"pass": 0, "guess": {"tea": 1, "milk": -1, "café": -1}}],
    "horizon": [ROUNDS - 3],
    "arm_noise": [[0.1, 0.2, 0.4]],
    "period": [5],
    "max_crosses": [0],
    "noise": [0.0, 0.5],
    "mask_probability": [0.0],
    "strength": [0.0],
    "theta_norm": [0.7],
}
SIDE_TABLES = {
    "users": pd.DataFrame({"user": range(1, 31), "age": np.arange(30) % 7}),
    "items": pd.DataFrame({"item": range(1, 21), "year": np.arange(20) % 5}),
}
FORMS = {
    "RatingsCB-v0": [{"items": SIDE_TABLES["items"]}, SIDE_TABLES],
    "LogCB-v0": [{"items": pd.DataFrame({"offer": ["coffee", "milk", "tea"], "price": [1, 2, 4]})}],
}


def other_values(name, declared):
    if name == "sets" and declared.kind is object:
        return [np.random.default_rng(0).random((2, 3, 3))]
    if name in VALUES:
        return [value for value in VALUES[name] if not np.array_equal(value, declared.default)]
    if declared.choices or declared.kind is bool:
        return [value for value in declared.choices or (True, False) if value != declared.default]
    if declared.kind is int:
        return [(declared.default or 2) + 1]
    assert declared.kind is float, f"Give {name} a value in VALUES."
    return [0.9 * declared.default or 0.3]


def rounds_and_warnings(env_id, settings):
    """None if the settings are refused."""
    least = {"data": drinks_log(), **COLUMNS} if env_id == "LogCB-v0" else env_settings(env_id)
    if env_id == "RatingsCB-v0":
        least |= {"data": small_ratings(), "user": "user", "item": "item", "reward": "stars"}
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            env = gym.make(env_id, **least | {"horizon": ROUNDS} | settings)
            seen = [env.reset(seed=0)[0]]
        except ValueError:
            return None, []
    for t in range(10 * ROUNDS):  # on a log, not every step is a round
        contexts, reward, _, has_ended, info = env.step(t % 2)
        seen += [
            contexts,
            reward,
            env.unwrapped.action_masks(),
            info.get("mean_rewards", ()),
            info.get("arrived", ()),
        ]
        seen.append(len(seen[-1]))
        if has_ended:
            break
    return np.concatenate(seen, axis=None).tobytes(), [str(warning.message) for warning in caught]


@pytest.mark.slow
@pytest.mark.parametrize("env_id", env_ids())
def test_each_setting_under_each_mode(env_id):
    declared = settings_of(problem_class(gym.spec(env_id).kwargs["problem"]))
    values = {name: other_values(name, one) for name, one in declared.items() if name not in OF_A_FILE}
    switches = [
        name for name in values if declared[name].choices or declared[name].kind is bool or name in VALUES
    ]
    modes = [
        {name: value} for name in switches if name not in ("horizon", "period") for value in values[name]
    ]
    if "theta" in values:
        modes += [
            mode | {"theta": VALUES["theta"][0]} for mode in modes if mode.keys() & {"arms", "sequence"}
        ]
    if "name" in values or env_id == "DigitsCB-v0":  # each takes long to load
        modes = []
    modes = [mode | {"adversary": "sequence"} if "sequence" in mode else mode for mode in modes]
    faults = []
    for mode in [{}, *modes, *FORMS.get(env_id, ())]:
        usual, usual_warnings = rounds_and_warnings(env_id, mode)
        for name in values.keys() - mode.keys() if usual else ():
            for value in values[name]:
                rounds, messages = rounds_and_warnings(env_id, mode | {name: value})
                count = sum(f"{name}= does nothing here" in message for message in messages)
                if rounds is not None and count != (rounds == usual):
                    faults.append(f"{name}={value} beside {brief(mode)}: {count} warning(s)")
        assert mode or not any("does nothing" in message for message in usual_warnings)
    assert not faults, "\n".join(faults)


def test_a_grid_warns_once_and_names_the_remedy():
    with pytest.warns(
        UserWarning, match="tail= does nothing here, since it needs noise_kind='heavy'"
    ) as caught:
        hcsa_gym.compare("MaskedLinCB-v0", ["greedy"], env_grid={"tail": [3, 5, 9]}, horizon=5, seeds=2)
    assert len(caught) == 1


def test_an_agents_idle_setting_warns_too():
    with pytest.warns(UserWarning, match="bonus= does nothing") as caught:
        hcsa_gym.compare("MaskedLinCB-v0", ["lasso:bonus=1,3,2"], horizon=5, seeds=2)
    assert len(caught) == 1
    with pytest.warns(UserWarning, match="feel_good_cap= does nothing"):
        agents.make("lmc_ts", dim=2, feel_good_cap=2)


@pytest.mark.filterwarnings("error")
def test_a_setting_that_a_subclass_reads_is_not_idle():
    class Wide(hcsa_gym.LinearProblem):
        def contexts(self, rng, rounds):
            return rng.standard_t(self.tail, (len(rounds), self.n_arms, self.dim))

    assert Wide(tail=5).tail == 5
