"""An agent's setting that follows the env's plays as the number itself would."""

import gymnasium as gym
import pytest

import agents
import hcsa_gym
from hcsa_gym.choices.agent_choice import choose_agents
from hcsa_gym.choices.env_choice import choose_env
from log_files import COLUMNS, drinks_log
from support import cli

ENV, SMALL = "RandomLinCB-v0", {"horizon": 60, "seeds": 2}
NOISES = {"noise": [0.1, 2]}


def regrets(agent, **options):
    return hcsa_gym.compare(ENV, [agent], **SMALL | options).summary().regret_mean.tolist()


def on(env_id, agent, **settings):
    return choose_agents(agent)[0].on(choose_env(env_id, settings))


class Counting:
    def __init__(self, env, seed, arm=0, path="none"):
        self.arm = arm
        assert path in ("none", "env.yaml")

    def act(self, contexts):
        return self.arm

    def update(self, contexts, arm, reward):
        pass


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_env_gives_its_own_value(jobs):
    expected = [regrets(f"oful:sigma={noise}", env_grid={"noise": [noise]})[0] for noise in NOISES["noise"]]
    assert regrets("oful:sigma=env.noise", env_grid=NOISES, jobs=jobs) == expected
    assert regrets("oful", env_grid=NOISES) != expected


def test_it_is_tuned_beside_numbers_even_an_equal_one(tmp_path):
    agent = "oful:sigma=env.noise,2,50"
    results = hcsa_gym.compare(ENV, [agent], env_grid=NOISES, tune=True, out=tmp_path, **SMALL)
    summary = results.summary()
    assert summary.params[0] == "sigma=env.noise"
    assert len(summary) == 2


def test_an_experiment_file_and_the_command_line(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(
        f'seeds = 2\n[[env]]\nid = "{ENV}"\nset = {{horizon = 60}}\ngrid = {{noise = [0.1, 2]}}\n'
        '[[agent]]\nname = "oful"\nset = {sigma = "env.noise"}\n'
    )
    expected = regrets("oful:sigma=env.noise", env_grid=NOISES)
    assert hcsa_gym.run_file(path, out=tmp_path / "file").summary().regret_mean.tolist() == expected
    flags = ["--set", "noise=0.1,2", "--set", "horizon=60", "--seeds", "2", "--out", tmp_path / "cli"]
    cli("compare", ENV, "--agent", "oful:sigma=env.noise", *flags)
    assert hcsa_gym.load_results(tmp_path / "cli").summary().regret_mean.tolist() == expected


def test_a_log_is_written_with_the_envs_value(tmp_path):
    for name in ("env.noise", "0.1"):
        flags = ["--set", "noise=0.1", "--set", "horizon=40", "--out", tmp_path / f"{name}.csv"]
        cli("log", ENV, "--agent", f"oful:sigma={name}", *flags)
    assert (tmp_path / "env.noise.csv").read_text() == (tmp_path / "0.1.csv").read_text()


def test_stored_work_is_that_of_the_number():
    assert on(ENV, "oful:sigma=env.noise", noise=0.3).key == choose_agents("oful:sigma=0.3")[0].key
    assert len(choose_agents("oful:sigma=env.noise,env.dim,1")) == 3


@pytest.mark.parametrize(
    ("env_id", "settings", "name", "value"),
    [
        ("SparseLinCB-v0", {}, "noise", 0.5),
        ("ClickCB-v0", {}, "noise", 0.5),
        (ENV, {"arm_noise": [0.1, 3]}, "noise", 3),
        (ENV, {"theta_norm": 4}, "theta_norm", 4),
        (ENV, {}, "corruption", 0),
        ("FixedLinCB-v0", {"arms": "end_of_optimism", "dim": 4}, "n_arms", 7),
        ("CartPole-v1", {"horizon": 9}, "horizon", 9),
    ],
)
def test_the_value_is_the_settled_one(env_id, settings, name, value):
    assert on(env_id, f"lin_ucb:alpha=env.{name}", **settings).resolved["alpha"] == value


def test_a_users_agent_follows_too_and_keeps_its_text():
    following = (Counting, {"arm": "env.corruption", "path": "env.yaml"})
    grid = {"corruption": [3]}
    assert regrets(following, env_grid=grid) == regrets((Counting, {"arm": 3}), env_grid=grid)
    with pytest.raises(ValueError, match="corruption"):
        regrets((Counting, {"arm": "env.coruption"}))


def test_a_trainer_follows_too():
    assert on(ENV, "sb3_ppo:width=env.dim", dim=7).arguments == {"width": 7}


@pytest.mark.parametrize(
    ("env_id", "agent", "message"),
    [
        (ENV, "oful:sigma=env.nois", "oful:sigma=env.nois on RandomLinCB-v0: .*noise"),
        ("CartPole-v1", "oful:sigma=env.noise", "on CartPole-v1: .*env setting"),
        (ENV, "oful:norm_bound=env.theta_norm", "Give the env theta_norm="),
        (ENV, "oful:delta=env.dim", "on RandomLinCB-v0: .*delta must be .* got 10"),
        (ENV, "oful:sigma=env.noise_kind", "got 'gaussian'"),
        (ENV, "oful:sigm=env.noise", "sigma"),
    ],
)
def test_a_fault_is_refused_before_any_work(env_id, agent, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        hcsa_gym.compare(env_id, ["greedy", agent], out=tmp_path / "out", **SMALL)
    assert not (tmp_path / "out").exists()


def test_it_is_refused_where_no_env_is_chosen():
    with pytest.raises(ValueError, match="rows have no env"):
        hcsa_gym.Policy.fit("oful:sigma=env.noise", drinks_log(), **COLUMNS)
    with pytest.raises(ValueError, match="rows have no env"):
        hcsa_gym.evaluate(drinks_log(), "oful:sigma=env.noise", **COLUMNS)
    with pytest.raises(ValueError, match=r"env\.noise"):
        agents.make("oful", gym.make(ENV), sigma="env.noise")
