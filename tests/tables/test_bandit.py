import hashlib

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import agents
import hcsa_gym
from hcsa_gym.data import pipeline
from support import ANY_ARMS_AT_HAND, ROOT, small_frame

DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public tables are not here")


def rounds_of(env, seed=0, arm=0):
    contexts, rows = env.reset(seed=seed)[0], []
    for _ in range(env.unwrapped.horizon):
        following, reward, _, _, info = env.step(arm)
        rows.append((contexts, reward, info["regret"]))
        contexts = following
    return [np.array(column) for column in zip(*rows, strict=True)]


def test_a_table_by_hand():
    frame = pd.DataFrame({"y": ["b", "a"], "x": [10, 30], "c": ["u", "v"], "skip": [1, 2]})
    before = frame.copy()
    env = gym.make("TableCB-v0", data=frame, label=0, drop=["skip"], shuffle=False)
    contexts, rewards, regrets = rounds_of(env)
    assert contexts.tolist() == [[-1, 1, 0, 1], [1, 0, 1, 1]]
    assert (env.unwrapped.arm_names, rewards.tolist(), regrets.tolist()) == (["a", "b"], [0, 1], [1, 0])
    pd.testing.assert_frame_equal(frame, before)


def test_each_pass_holds_every_row_in_a_new_order():
    env = gym.make("TableCB-v0", data=small_frame(), label="kind", horizon=600)
    passes = rounds_of(env)[0][:, 1].reshape(10, 60)
    assert (np.sort(passes) == np.sort(passes[0])).all()
    assert len(np.unique(passes[0])) == 60
    assert len(np.unique(passes, axis=0)) == 10
    assert (rounds_of(env, seed=1)[0][:60, 1] != passes[0]).any()


def test_random_payoffs():
    frame = pd.DataFrame({"x": [0, 1], "y": ["e", "p"]})
    payoffs = {"pass": 0, "eat": {"e": 5, "p": [5, -35]}}
    env = gym.make("TableCB-v0", data=frame, label="y", payoffs=payoffs, shuffle=False, horizon=2000)
    _, rewards, regrets = rounds_of(env, arm=1)
    assert (set(rewards[::2]), set(rewards[1::2])) == ({5}, {5, -35})
    assert (rewards[1::2] == 5).mean() == pytest.approx(0.5, abs=0.05)
    assert regrets.tolist() == [0, 15] * 1000
    with pytest.raises(ValueError, match="lack the class 'p'"):
        gym.make("TableCB-v0", data=frame, label="y", payoffs={"pass": 0, "eat": {"e": 5}})


def test_a_reward_column_for_each_arm():
    frame = pd.DataFrame({"x": [0, 1], "left": [1.5, -2], "right": [0.5, 3]})
    contexts, rewards, regrets = rounds_of(
        gym.make("TableCB-v0", data=frame, rewards="left,right", shuffle=False)
    )
    assert (contexts.shape, rewards.tolist(), regrets.tolist()) == ((2, 2), [1.5, -2], [0, 5])


def test_a_file_is_read_once_and_an_edit_never_reuses_results(tmp_path, monkeypatch):
    path, reads, read_file = tmp_path / "t.csv", [], pipeline.read_file
    monkeypatch.setattr(pipeline, "read_file", lambda *given: reads.append(1) or read_file(*given))
    regrets = []
    for frame in (small_frame(), small_frame().assign(kind=lambda f: f.income > 40_000)):
        frame.to_csv(path, index=False)
        results = hcsa_gym.compare(
            "TableCB-v0", ["greedy", "lin_ts"], {"data": path, "label": -1}, 60, tmp_path / "out"
        )
        assert hashlib.sha256(path.read_bytes()).hexdigest() in (tmp_path / "out/experiment.json").read_text()
        regrets.append(results.summary().regret_mean[0])
    assert len(reads) == 2
    assert regrets[1] < regrets[0] / 2


def test_digits_agrees_with_an_independent_implementation():
    summary = hcsa_gym.compare("DigitsCB-v0", ["lin_ucb"], seeds=5).summary()
    assert summary.horizon[0] == 1797
    assert summary.regret_mean[0] == pytest.approx(688, rel=0.04)


@needs_data
@pytest.mark.parametrize(
    ("file", "label", "rows", "arms", "regret"),
    [
        ("agaricus-lepiota.data", 0, 8124, 2, 60),
        ("shuttle.trn", -1, 43_500, 7, 282),
        ("letter-recognition.data", 0, 20_000, 26, 1904),
        ("adult.data", -1, 32_561, 2, None),
        ("winequality-red.csv", "quality", 1599, 6, None),
    ],
)
def test_public_tables_run_as_they_are(file, label, rows, arms, regret):
    envs = gym.make_vec("TableCB-v0", 5, data=DATA / file, label=label)
    assert (envs.horizon, envs.n_arms) == (rows, arms)
    if regret:
        trace = hcsa_gym.run(envs, agents.make("lin_ucb", envs, seed=0), seed=0, horizon=3000)
        assert trace.cumulative_regret[:, -1].mean() == pytest.approx(regret, rel=0.1)


@pytest.fixture(scope="module")
def shuttle():
    return np.loadtxt(DATA / "shuttle.trn")


@needs_data
@pytest.mark.parametrize("name", [name for name in ANY_ARMS_AT_HAND if name != "hcsa_ts_literal"])
@pytest.mark.slow
def test_unscaled_shuttle_rows_stay_finite_and_exact(name, shuttle):
    """The two that are quick play all 43,500 rows. The others play every wild row, and every 20th."""
    is_chosen = (np.abs(shuttle).max(axis=1) > 150) | (np.arange(len(shuttle)) % 20 == 0)
    rows = shuttle if name in ("lin_ucb", "hcsa_ts") else shuttle[is_chosen]
    contexts, classes = rows[:, :-1], rows[:, -1] - 1
    agent, arms = agents.make(name, dim=9, n_arms=7, per_arm=True, seed=0, horizon=len(rows)), []
    for context, right in zip(contexts, classes, strict=True):
        arms.append(agent.act(context))
        agent.update(context, arms[-1], float(arms[-1] == right))
    estimates = np.array([agent.estimate(context) for context in contexts[:500]])
    assert np.isfinite(estimates).all()
    is_plain_ridge = isinstance(agent, agents.RidgeAgent) and name != "cw_oful"  # which weights its rows
    for arm in range(7) if is_plain_ridge else ():
        own = np.array(arms) == arm
        fit = np.linalg.lstsq(
            np.vstack([contexts[own], np.eye(9)]), np.append(classes[own] == arm, np.zeros(9))
        )[0]
        np.testing.assert_allclose(estimates[:, arm], contexts[:500] @ fit, atol=1e-7)
