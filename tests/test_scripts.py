import importlib
import runpy

import gymnasium as gym
import numpy as np
import pytest

import agents
import hcsa_gym
from hcsa_gym.study.execution.backends import Pool
from support import ROOT, play, random_rounds


@pytest.fixture
def script(monkeypatch):
    for folder in ("benchmarks", "validation"):
        monkeypatch.syspath_prepend(ROOT / "scripts" / folder)
    return importlib.import_module


@pytest.mark.slow
def test_compare_agents(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "scripts/compare_agents.py"))
    assert len(hcsa_gym.load_results("runs/compare_agents").summary()) == 4


@pytest.mark.slow
def test_the_theory_check_can_find_a_statement_true_and_false(script):
    check = script("check_theory")
    holds = {}
    for name in ("masked", "two arms"):
        rows = check.audit(*check.PROBLEMS[name], seeds=20, horizon=5000)
        holds[name] = next(float(value[:-1]) for row, value in rows.items() if row.startswith("Self"))
    assert holds["masked"] > 85 > holds["two arms"]


def test_the_benchmarks_plain_agents_compute_what_ours_do(script):
    peers, (contexts, rewards) = script("benchmark_peers"), random_rounds(1500, 4, 2)
    contexts /= np.linalg.norm(contexts, axis=2).max()
    for name, plain in (("lin_ucb", peers.NumPyRidge(2, alpha=1)), ("hcsa_ts", peers.NumPyHCSA(2))):
        ours = agents.make(name, dim=2, seed=0)
        for t, arm in enumerate(play(ours, contexts, rewards)):
            plain.update(contexts[t], arm, rewards[t, arm])
        np.testing.assert_allclose(ours.estimate(np.eye(2)), plain.coef)


def test_the_search_for_a_reference_goes_past_the_edge_of_its_grid(script, monkeypatch):
    chooser = script("choose_references")

    def bowl(env, candidates, seeds):
        distances = [
            np.log((one.scale + 1e-3) / 50) ** 2 + np.log(one.ridge / 1e-4) ** 2 for one in candidates
        ]
        return {
            one: far + 100 * abs(one.discount - 0.9) + (one.agent == "lin_ucb")
            for one, far in zip(candidates, distances, strict=True)
        }

    monkeypatch.setattr(chooser, "regrets", bowl)
    assert (
        str(chooser.choose({"tags": ["drift"]}, range(2), range(2))[0])
        == "lin_ts:scale=50:ridge=0.0001:discount=0.9"
    )


@pytest.mark.slow
def test_the_made_tables_are_scored_as_compare_scores_them(script, monkeypatch, capsys):
    tables = script("made_tables")
    monkeypatch.setattr(tables, "AGENTS", ["lin_ucb", "auto"])
    monkeypatch.setattr(tables, "TABLES", {"planes": lambda rng, rows: tables.planes(rng, rows, 3, 4)})
    monkeypatch.setattr("sys.argv", ["", "--rows", "100", "--seeds", "2"])
    tables.main()
    settings = {"data": tables.planes(np.random.default_rng(0), 100, 3, 4), "label": "label"}
    means = (
        hcsa_gym.compare("TableCB-v0", tables.AGENTS, settings, 2).summary().set_index("agent").regret_mean
    )
    assert f"| planes | {means.auto:.0f} | {means.lin_ucb:.0f} |" in capsys.readouterr().out


@pytest.mark.slow
def test_a_shift_of_the_rewards_blinds_lin_ucb_and_leaves_auto_as_it_was(script):
    def regret(name, change):
        return script("units").regret("segments", name, change, [0, 1], 300)

    assert regret("auto", "Rewards + 100") == regret("auto", "As given") < 150
    assert regret("lin_ucb", "As given") < 150
    assert regret("lin_ucb", "Rewards + 100") == pytest.approx(300 * 6 / 7, rel=0.1)  # seven classes


def test_the_simulated_logs_have_the_propensities_and_the_truths_that_they_state(script):
    check = script("check_logs")
    log = check.draw_log(0, 40_000, 0.1, 0.4)
    values = [((log.arm == arm) * log.click / log.p).mean() for arm in range(3)]
    np.testing.assert_allclose(values, check.click_rates(check.population(), 0.4).mean(axis=0), atol=0.02)
    timed = script("benchmark_logs").draw_log(40_000)
    np.testing.assert_allclose(np.bincount(timed.arm, 1 / timed.p) / 40_000, 1, atol=0.06)


@pytest.mark.slow
def test_the_plain_loops_do_the_work_that_ours_do(script):
    plain = script("benchmark_models")
    env = gym.make("SparseLinCB-v0", horizon=60, dim=20)
    refitted, ours = plain.RefittedLasso(env), agents.make("lasso", env)
    contexts, rewards = random_rounds(60, 4, 20)
    for t, arm in enumerate(play(ours, 5 * contexts, 5 * rewards)):
        refitted.update(5 * contexts[t], arm, 5 * rewards[t, arm])
    np.testing.assert_allclose(ours.model.coef[0, 0], refitted.coef, atol=0.01)
    network, ours = plain.PlainNeuralTS(env), agents.make("neural_ts", env)
    for agent in (network, ours):
        hcsa_gym.run(env, agent, seed=0)
    assert network.adam.state[network.weights[0]]["step"] == ours.model.network.steps


def test_the_theorems_bound_by_hand(script):
    """Its terms are 121.10 log(408,040), and (7.071 + 3.6 sqrt(4 log 4,000)) sqrt(800 log 50)."""
    assert script("check_theory").regret_bound(2, 100, 0.3, 1) == pytest.approx(1564.5 + 1555.6, abs=0.5)


@pytest.mark.slow
def test_the_search_matches_a_grid_on_two_arms(script, monkeypatch, capsys):
    check = script("check_search")
    monkeypatch.setattr(check, "Pool", lambda *_: Pool(1, None))
    check.beside_a_grid(horizon=40, step=0.1, names=["rand_ucb"])
    _, grid, _, ratio = capsys.readouterr().out.splitlines()[-1].strip("| ").split(" | ")
    assert float(grid) > 0.6 and float(ratio) > 0.9
