"""Grids, lists and files from Python, and the tidy data that come of them."""

import shlex

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import agents
import hcsa_gym
from hcsa_gym.cli import app
from support import Fixed, assert_same_results, by_hand, cli


def test_each_cell_of_a_grid_is_what_the_loop_gives():
    results = hcsa_gym.compare(
        "MaskedLinCB-v0",
        ["lin_ts"],
        {"n_arms": 3},
        [4, 9],
        env_grid={"dim": np.array([2, 3]), "noise": (0.5, 1)},
        horizon=30,
    )
    final, curves = results.per_seed(), results.curves()
    assert list(final) == ["env", "dim", "noise", "agent", "params", "seed", "regret", "reward"]
    assert (len(final), len(curves)) == (8, 240)
    for row in final.itertuples():
        env = gym.make("MaskedLinCB-v0", n_arms=3, dim=row.dim, noise=row.noise, horizon=30)
        trace = hcsa_gym.run(env, agents.make("lin_ts", env, row.seed), row.seed)
        assert (row.regret, row.reward) == (trace.cumulative_regret[-1], trace.cumulative_reward[-1])
        own = curves[(curves.env == row.env) & (curves.seed == row.seed)]
        assert own["round"].tolist() == trace.rounds.tolist()
        for name in ("cumulative_regret", "cumulative_reward", "prediction_error", "optimal_share"):
            np.testing.assert_array_equal(own[name], getattr(trace, name))
    means = final.groupby(["dim", "noise"]).regret.mean()
    np.testing.assert_allclose(results.summary().set_index(["dim", "noise"]).regret_mean, means)


def test_a_setting_gets_a_column_of_its_own_also_by_default_or_under_a_taken_name(tmp_path):
    envs = {
        "low": ("AdversarialLinCB-v0", {"adversary": "subspace", "rank": 1}),
        "usual": "AdversarialLinCB-v0",
    }
    hcsa_gym.compare(envs, ["greedy"], seeds=2, horizon=10, out=tmp_path)
    stored = pd.read_csv(tmp_path / "summary.csv")
    assert stored[["env", "adversary", "env_rank", "rank"]].to_numpy().tolist() == [
        ["low", "subspace", 1, 1],
        ["usual", "adaptive", 2, 1],
    ]


def test_what_is_unknown_is_absent():
    results = hcsa_gym.compare(["CartPole-v1", "MaskedLinCB-v0"], [Fixed], seeds=2, horizon=10)
    assert results.per_seed().regret.isna().tolist() == [True, True, False, False]
    assert results.curves().prediction_error.isna().all()
    assert "CartPole-v1 (reward)" in results.table()


def test_a_file_runs_from_python_with_a_class_that_no_module_holds(tmp_path):
    class Local(agents.RidgeAgent):
        def scores(self, contexts, mask):
            return self.model.means(contexts)

    text = 'seeds = 9\nset.horizon = 20\n[[env]]\nid = "MaskedLinCB-v0"\ngrid.dim = [2, 3]\n'
    text += '[[agent]]\nname = "greedy"'
    (tmp_path / "study.toml").write_text(text)
    results = hcsa_gym.run_file(
        tmp_path / "study.toml", agents={"Mine": Local}, seeds=[3, 4], env_kwargs={"noise": 2}, jobs=2
    )
    same = hcsa_gym.compare(
        "MaskedLinCB-v0",
        {"greedy": "greedy", "Mine": "greedy"},
        {"horizon": 20, "noise": 2},
        [3, 4],
        env_grid={"dim": [2, 3]},
    )
    pd.testing.assert_frame_equal(results.per_seed(), same.per_seed())


def test_the_command_line_takes_labels_and_several_envs(tmp_path):
    words = ["Kim's (d=2)=MaskedLinCB-v0", "hcsa_gym:FixedLinCB-v0", "--agent", "UCB, a=1=lin_ucb:alpha=1"]
    words += ["--agent", '"TS: ours"=lin_ts', "--set", "horizon=20", "--seeds", 2, "--out", tmp_path]
    printed = cli("compare", *words).stdout
    summary = hcsa_gym.load_results(tmp_path).summary()
    assert (set(summary.env), set(summary.agent)) == (
        {"Kim's (d=2)", "FixedLinCB-v0"},
        {"UCB, a=1", "TS: ours"},
    )
    assert "UCB, a=1 " in printed
    assert "alpha" not in printed


def test_the_command_in_a_grids_report_repeats_it(tmp_path):
    ids, grid = ["MaskedLinCB-v0", "FixedLinCB-v0"], {"noise": [0.1, 1 / 3]}
    results = hcsa_gym.compare(
        ids, ["TS=lin_ts"], {"dim": 2}, [5, 6], tmp_path / "a", env_grid=grid, horizon=10
    )
    command = pd.read_json(tmp_path / "a/experiment.json", typ="series").command
    app([*shlex.split(command)[1:-1], str(tmp_path / "b")], standalone_mode=False)
    assert_same_results(results, hcsa_gym.load_results(tmp_path / "b"))


def test_values_are_rounded_only_where_they_are_shown():
    alphas, noise = [10**-1.5, 0.031629876543, 0.9995], 2**-0.5
    results = hcsa_gym.compare(
        "MaskedLinCB-v0", [("lin_ucb", {"alpha": alphas})], seeds=2, horizon=5, env_grid={"noise": [noise, 1]}
    )
    for text in (results.table(), repr(results)):
        assert all(
            part in text for part in ("noise=0.707 ", "alpha=0.03162 ", "alpha=0.03163 ", "alpha=0.9995 ")
        )
    assert f"alpha={alphas[0]}" in results.summary().params.tolist()
    exact = results.trace(f"lin_ucb:alpha={alphas[0]}", f"MaskedLinCB-v0 noise={noise}")
    for env in ("MaskedLinCB-v0 noise=0.707", {"noise": noise}):
        np.testing.assert_array_equal(
            results.trace("lin_ucb:alpha=0.03162", env).cumulative_regret, exact.cumulative_regret
        )


def test_results_show_their_ranking_in_a_terminal_and_a_notebook():
    results = by_hand({"<b>": (Fixed, {"arm": 1}), "best": Fixed}, horizon=10)
    assert [line.split()[:3] for line in repr(results).splitlines()[2:4]] == [
        ["1", "best", "0.00"],
        ["2", "<b>", "2.50"],
    ]
    page = results._repr_html_()
    assert page.index(">best<") < page.index(">&lt;b&gt;<")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"env_grid": {"dim": 5}}, r"must be a list, such as \[5\]"),
        ({"env_grid": {"dim": "5,10"}}, "must be a list"),
        ({"env_grid": {"dim": []}}, "empty"),
        ({"env_grid": [5, 10]}, "must be a dict"),
        ({"env_grid": {"horizon": [5]}, "horizon": 5}, "both set and in the grid"),
        ({"env_grid": {"dims": [5]}}, "Did you mean 'dim'"),
        ({"env_grid": dict.fromkeys(["dim", "delay"], range(1, 200))}, "39,601 combinations"),
        ({"add": True}, "needs out="),
    ],
)
def test_a_mistake_is_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        hcsa_gym.compare("MaskedLinCB-v0", ["greedy"], **keywords)


@pytest.mark.parametrize(
    ("arms", "note"),
    [
        ([1, 2], "best arm, 1, .* Try smaller"),
        ([-2, -1], "best arm, -1, .* Try larger"),
        ([-1, 0, 1], None),
        ([1, 4], None),
    ],
)
def test_tuning_says_when_its_winner_is_at_an_edge_that_points_outwards(arms, note, recwarn):
    """Arm 0 is the best, the others are worse with their distance from it, and arms 1 and 4 tie."""
    results = by_hand([(Fixed, {"arm": arms})], theta=[1, 0.75, 0, 0, 0.75], tune=True, horizon=10)
    assert "edge" not in repr(results)
    assert bool(note) == bool(recwarn)
    if note:
        assert pd.Series([str(recwarn[0].message)]).str.contains(note).all()


def test_a_settings_own_limit_is_no_edge(recwarn):
    results = hcsa_gym.compare(
        "MaskedLinCB-v0", ["greedy:discount=0.3,1"], {"noise": 0.1}, 5, tune=True, horizon=200
    )
    assert results.summary().params.tolist() == ["discount=1"]
    assert not recwarn
