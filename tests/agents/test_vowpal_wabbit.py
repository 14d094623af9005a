"""Our agent beside the library, driven directly as its tutorials do."""

import gymnasium as gym
import numpy as np
import pytest
import vowpalwabbit

import agents
import hcsa_gym
from support import play, python, random_rounds

METHODS = [
    ({}, "--squarecb"),
    (
        {"gamma_scale": 100, "learning_rate": 0.1, "power_t": 0},
        "--squarecb --gamma_scale 100 -l 0.1 --power_t 0",
    ),
    (
        {"constant": False, "shared_terms": False, "normalized": False, "gamma_scale": 30},
        "--squarecb --gamma_scale 30 --ignore_linear s --noconstant --adaptive --invariant",
    ),
    ({"method": "epsilon", "epsilon": 0.2}, "--epsilon 0.2"),
    ({"method": "bag", "policies": 3}, "--bag 3"),
    ({"method": "cover", "psi": 0.1}, "--cover 4 --psi 0.1"),
    ({"method": "softmax", "sharpness": 5}, "--softmax --lambda 5"),
    (
        {"method": "regcb", "mellowness": 0.01},
        "--regcbopt --mellowness 0.01 --cb_min_cost -1 --cb_max_cost 0",
    ),
]


def example(contexts, available, label=None):
    def features(row):
        return " ".join(f"{index}:{value}" for index, value in enumerate(row))

    lines = [f"shared |s {features(contexts)}"] if contexts.ndim == 1 else []
    for arm in available:
        start = f"0:{label[1]}:{label[2]} " if label and label[0] == arm else ""
        lines.append(f"{start}|a " + (f"arm{arm}" if contexts.ndim == 1 else features(contexts[arm])))
    return "\n".join(lines)


@pytest.mark.parametrize("delay", [0, 5])
@pytest.mark.parametrize("per_arm", [False, True])
@pytest.mark.parametrize(("settings", "flags"), METHODS)
def test_the_same_choices_as_the_library(settings, flags, per_arm, delay):
    contexts, rewards = (array.round(4) for array in random_rounds(150, 4, 3, per_arm))
    masks = (np.random.default_rng(0).random((150, 4)) < 0.7) | np.eye(4, dtype=bool)[np.arange(150) % 4]
    agent = agents.make("vowpal_wabbit", dim=3, n_arms=4, per_arm=per_arm, seed=0, **settings)
    luck = agents.make("greedy", dim=1, seed=0).random  # the same seed gives the same numbers
    seed = int(luck.uniform(1).item() * 2**31)
    library = vowpalwabbit.Workspace(
        f"--cb_explore_adf {flags} --quiet --random_seed {seed}" + " -q sa" * per_arm
    )
    labels = []
    for t in range(150):
        available = np.flatnonzero(masks[t])
        chances = np.array(library.predict(example(contexts[t], available)))
        place = np.searchsorted(chances.cumsum() / chances.sum(), luck.choices.take(1).item(), side="right")
        assert agent.act(contexts[t], masks[t]) == available[place]
        chance = 1 if "squarecb" in flags or "regcb" in flags else chances[place]
        labels.append((available[place], -rewards[t, available[place]], chance))
        if (late := t - delay) >= 0:
            library.learn(example(contexts[late], np.flatnonzero(masks[late]), labels[late]))
            agent.update(contexts[late], labels[late][0], -labels[late][1], masks[late])
    assert len({arm for arm, _, _ in labels}) == 4


@pytest.mark.parametrize("env_id", ["MaskedLinCB-v0", "PerArmLinCB-v0"])
@pytest.mark.parametrize("method", ["squarecb", "epsilon", "softmax", "regcb"])
def test_it_keeps_the_contract(env_id, method):
    assert agents.check_agent("vowpal_wabbit", gym.make(env_id, dim=3, n_arms=4), method=method) is None


@pytest.mark.parametrize("method", ["squarecb", "regcb"])
def test_the_last_arm_is_treated_like_the_others(method):
    contexts, rewards = random_rounds(40, 3, 3)
    forward, backward = (agents.make("vowpal_wabbit", dim=3, seed=0, method=method) for _ in range(2))
    for t, offered in enumerate(contexts):
        forward.update(offered, t % 3, rewards[t, t % 3])
        backward.update(offered[::-1], 2 - t % 3, rewards[t, t % 3])
    for offered in contexts:
        np.testing.assert_allclose(
            forward.probabilities(offered), backward.probabilities(offered[::-1])[::-1], atol=1e-5
        )


def test_the_switches_survive_saving():
    env = gym.make("PerArmLinCB-v0", dim=3, n_arms=4)
    assert (
        agents.check_agent("vowpal_wabbit", env, constant=False, shared_terms=False, normalized=False) is None
    )


@pytest.mark.parametrize("method", ["bag", "cover"])
def test_an_ensemble_is_saved_with_all_its_policies(tmp_path, method):
    """They do not go on learning exactly alike: the library's file does not restore all of that state."""
    contexts, rewards = random_rounds(300, 4, 3, per_arm=True)
    agent = agents.make("vowpal_wabbit", dim=3, n_arms=4, per_arm=True, seed=0, method=method)
    play(agent, contexts[:100], rewards[:100])
    agent.save(tmp_path / "agent.npz")
    assert list(map(agents.load(tmp_path / "agent.npz").act, contexts)) == list(map(agent.act, contexts))


def test_it_learns_through_compare_on_both_shapes():
    envs = [("MaskedLinCB-v0", {"noise": 0.1, "availability": 0.8}), ("DatasetCB-v0", {"name": "phishing"})]
    results = hcsa_gym.compare(
        envs, ["vowpal_wabbit:gamma_scale=100", "uniform"], seeds=2, horizon=600, jobs=1
    )
    regrets = results.summary().pivot_table("regret_mean", "env", "agent")
    assert (regrets.vowpal_wabbit < regrets.uniform / 2).all()
    assert results.trace("vowpal_wabbit", "DatasetCB-v0").prediction_error is None


@pytest.mark.parametrize(
    ("settings", "change", "message"),
    [
        ({"epsilon": 0.1}, 1, "squarecb takes gamma_scale, gamma_exponent, and not epsilon"),
        ({}, 1e30, "float32"),
    ],
)
def test_a_mistake_is_named(settings, change, message):
    contexts, rewards = random_rounds(2, 4, 3)
    with pytest.raises(ValueError, match=message):
        play(agents.make("vowpal_wabbit", dim=3, **settings), change * contexts, rewards)


@pytest.mark.slow
def test_without_the_extra_there_is_one_line():
    code = """
import sys, hcsa_gym
sys.modules["vowpalwabbit"] = None
try:
    hcsa_gym.compare("MaskedLinCB-v0", ["vowpal_wabbit"])
except ImportError as error:
    print(error)
"""
    assert "pip install 'hcsa-gym[vw]'" in python(code)
