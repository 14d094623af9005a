"""The batched networks against PyTorch's own layers, autograd and Adam."""

import sys

import gymnasium as gym
import numpy as np
import pytest
import torch

import agents
import hcsa_gym
from agents._core.mlp import MLP, Rows
from support import cli, play, random_rounds, state


def as_torch(network, learner=0):
    """One learner's network, as anyone would write it."""
    layers = []
    for matrix, bias in zip(network.weights.matrices, network.weights.biases, strict=True):
        layer = torch.nn.Linear(*matrix.shape[1:])
        layer.load_state_dict({"weight": matrix[learner].T, "bias": bias[learner, 0]})
        layers += [layer, torch.nn.ReLU()]
    return torch.nn.Sequential(*layers[:-1])


def gradient_of(network, inputs):
    value = network(torch.tensor(inputs, dtype=torch.float32))[0]
    return value.item(), torch.cat(
        [part.ravel() for part in torch.autograd.grad(value, network.parameters())]
    )


@pytest.mark.parametrize("depth", [1, 2])
def test_training_is_adam_on_the_weighted_squared_error(depth):
    rng = np.random.default_rng(0)
    network = MLP([3, *[8] * depth, 2], [np.random.default_rng(seed) for seed in range(2)], "cpu", 1.0)
    plain = as_torch(network, 1)
    adam = torch.optim.Adam(plain.parameters(), 0.01)
    for _ in range(20):
        x, heads, y, w = rng.normal(size=(2, 9, 3)), rng.integers(2, size=(2, 9)), *rng.random((2, 2, 9))
        found = network.add_squared_error(Rows(x, heads[..., None] == np.arange(network.outputs)), y, w)
        network.adam_step(0.01)
        errors = plain(torch.tensor(x[1]).float())[range(9), heads[1]] - torch.tensor(y[1])
        loss = (torch.tensor(w[1]) * errors**2).sum()
        adam.zero_grad()
        (loss / 2).backward()
        adam.step()
        assert found[1].item() == pytest.approx(loss.item(), rel=1e-4)


@pytest.mark.parametrize("per_arm", [False, True])
@pytest.mark.parametrize("depth", [1, 2])
def test_the_upper_bound_is_the_papers(per_arm, depth):
    contexts, rewards = random_rounds(8, 3, 2, per_arm)
    settings = {"hidden": 8, "depth": depth, "nu": 0.3, "ridge": 0.5}
    agent, sums = agents.make("neural_ucb", dim=2, n_arms=3, per_arm=per_arm, seed=0, **settings), 0.5
    for offered, paid in zip(contexts, rewards, strict=True):
        plain, inputs = as_torch(agent.model.network), np.kron(np.eye(3), offered) if per_arm else offered
        values, gradients = zip(*(gradient_of(plain, x) for x in inputs), strict=True)
        bounds = np.add(values, [(0.5 * 0.3 * (g**2 / sums).sum()).sqrt().item() for g in gradients])
        found = agent.scores(np.atleast_2d(offered)[None], np.ones((1, 3), bool))[0]
        np.testing.assert_allclose(found, bounds, rtol=1e-4, atol=1e-6)
        arm = agent.act(offered)
        agent.update(offered, arm, paid[arm])
        sums = sums + gradients[arm] ** 2


def test_neural_ts_draws_with_that_deviation():
    agent, contexts = agents.make("neural_ts", dim=2, seed=0, hidden=8, nu=0.3), np.eye(2)
    draws = np.vstack([agent.scores(contexts[None], np.ones((1, 2), bool)) for _ in range(2000)])
    standardised = (draws - agent.estimate(contexts)) / (0.3**0.5 * agent.uncertainty(contexts))
    np.testing.assert_allclose(standardised.T @ standardised / 2000, np.eye(2), atol=0.1)


@pytest.mark.parametrize("rounds", [20, 21])
def test_neural_linear_is_a_ridge_on_todays_last_layer(rounds):
    """The network is trained after round 20, and not after the next."""
    contexts, rewards = random_rounds(rounds, 2, 3, per_arm=True)
    agent = agents.make("neural_linear", dim=3, n_arms=2, per_arm=True, seed=0, hidden=8, steps=3)
    arms = np.array(play(agent, contexts, rewards))
    units = as_torch(agent.model.network)[:-1](torch.tensor(contexts).float()).detach().numpy()
    features = np.column_stack([units, np.ones(rounds)])
    for arm in (0, 1):
        x, y = features[arms == arm], rewards[arms == arm, arm]
        expected = features[0] @ np.linalg.solve(0.25 * np.eye(9) + x.T @ x, y @ x)
        assert agent.estimate(contexts[0])[arm] == pytest.approx(expected, abs=1e-5)


def test_a_networks_chain_samples_its_prior_where_the_data_say_nothing():
    settings = {"hidden": 400, "beta": 4, "ridge": 2, "step_size": 0.05, "steps": 300}
    agent = agents.make("lmc_ts", dim=3, seed=0, reward_model="network", **settings)
    agent.update(np.zeros((1, 3)), 0, 0.0)
    assert agent.model.network.weights.matrices[0].var().item() == pytest.approx(1 / (4 * 2), rel=0.2)


def test_a_networks_feel_good_term_raises_the_best_prediction():
    def best_estimate(feel_good):
        settings = {"hidden": 8, "beta": 1e8, "step_size": 0.05, "feel_good": feel_good, "feel_good_cap": 9}
        agent = agents.make("lmc_ts", dim=1, seed=0, reward_model="network", ridge=1e-6, steps=20, **settings)
        for _ in range(10):
            agent.update([[1.0]], 0, 0.2)
        return agent.estimate([[1.0]]).item()

    assert [best_estimate(0), best_estimate(0.5)] == pytest.approx([0.2, 0.7], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["neural_ucb", "neural_ts", "neural_linear", "lmc_ts:reward_model=network"])
def test_the_defaults_beat_a_line_on_the_bananas(name):
    results = hcsa_gym.compare("DatasetCB-v0", [name, "lin_ucb"], {"name": "bananas"}, 2, horizon=700, jobs=1)
    network, line = (results.trace(one) for one in (name, "lin_ucb"))
    assert network.cumulative_regret[:, -1].mean() < 0.75 * line.cumulative_regret[:, -1].mean()
    assert 0 < network.scalars["loss"][:, -1].mean() < 0.25


def test_many_rows_at_once_train_as_round_by_round():
    contexts, rewards = random_rounds(45, 2, 3, per_arm=True)
    one, other = (
        agents.make("neural_ucb", dim=3, n_arms=2, per_arm=True, seed=0, hidden=8) for _ in range(2)
    )
    arms = np.array(play(one, contexts, rewards))
    other.model.update_rows(contexts[None], arms[None], rewards[None, range(45), arms])
    np.testing.assert_allclose(other.model.predict(contexts[0]), one.model.predict(contexts[0]), rtol=1e-4)


def test_a_network_heeds_weights():
    model = agents.make("neural_ucb", dim=1, seed=0, hidden=8).model
    rewards = np.tile([0.0, 1.0], 200)[None]
    model.update_rows(np.ones((1, 400, 1)), np.zeros((1, 400), int), rewards, 0.5 + rewards)
    assert model.means([[1.0]]).item() == pytest.approx(0.75, abs=0.06)


@pytest.mark.parametrize("name", ["neural_ts", "neural_linear"])
def test_what_float32_cannot_hold_is_refused_and_changes_nothing(name):
    agent = agents.make(name, dim=1, seed=0, hidden=8)
    before = state(agent)
    for context, reward in [(1e30, 1.0), (1.0, 1e30)]:
        with pytest.raises(ValueError, match="Standardise them"):
            agent.update([[context]], 0, reward)
    assert state(agent) == before


def test_a_device_is_checked_and_never_ties_a_file(tmp_path):
    with pytest.raises(ValueError, match="cannot use device='gpu'"):
        agents.make("neural_ts", dim=2, device="gpu")
    agents.make("neural_ts", dim=2, device="cpu:0").save(tmp_path / "agent.npz")
    assert agents.load(tmp_path / "agent.npz").device == "cpu"
    assert agents.load(tmp_path / "agent.npz", device="cpu:0").device == "cpu:0"
    with pytest.raises(ValueError, match=r"^PyTorch cannot use device"):
        agents.load(tmp_path / "agent.npz", device="cuda:99")


def test_a_batch_agrees_with_single_runs_up_to_rounding():
    envs, env = gym.make_vec("PerArmLinCB-v0", 3, horizon=30), gym.make("PerArmLinCB-v0", horizon=30)
    batch = hcsa_gym.run(envs, agents.make("neural_ts", envs, 0), 0)
    alone = hcsa_gym.run(env, agents.make("neural_ts", env, 2), 2)
    np.testing.assert_allclose(batch.prediction_error[2], alone.prediction_error, rtol=1e-2)


@pytest.mark.parametrize(
    "agent", ["neural_linear", "neural_ts", "lmc_ts:reward_model=network", "greedy:reward_model=network"]
)
def test_without_torch_the_command_says_one_line(agent, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "torch", None)
    said = cli("compare", "MaskedLinCB-v0", "--agent", agent, cwd=tmp_path, status=1).stderr
    assert (said.count("\n"), "pip install 'hcsa-gym[torch]'" in said) == (1, True)
    assert not list(tmp_path.iterdir())


def test_steps_or_minibatches_that_cannot_fit_are_refused():
    for name, settings in [
        ("lmc_ts", {"steps": 10**9}),
        ("lmc_ts", {"steps": 10**8}),
        ("neural_ts", {"steps": 10**6, "batch_size": 10**5}),
        ("neural_ts", {"hidden": 10**5, "batch_size": 10**5}),
    ]:
        with pytest.raises(ValueError, match=r"steps must be|Lower (steps|batch_size)"):
            agents.make(name, dim=100, **settings)
