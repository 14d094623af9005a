"""The measures that need the truth in a study: its workers, its stored work, its tables and its figures."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import agents
import hcsa_gym
from hcsa_gym.study.execution import backends
from support import Fixed, by_hand, cli, scalars

SETTINGS = {"dim": 3, "horizon": 60}
MODULE = "def first(agent, truth):\n    return {} + 0 * truth.theta[:, 0]\n"


def largest_error(agent, truth):
    return abs(agent.estimate(truth.contexts) - truth.mean_rewards).max(axis=1)


def one_env_ts(env, seed):
    return agents.make("lin_ts", env, seed=seed)


MEASURES = ["estimation_error", "coverage", "least_eigenvalue", largest_error]
NAMES = [*MEASURES[:3], "largest_error"]


def compare(rivals=("lin_ts",), env="FixedLinCB-v0", **keywords):
    return hcsa_gym.compare(env, list(rivals), SETTINGS, **{"seeds": 3, "checkpoints": 6} | keywords)


@pytest.fixture
def tasks(monkeypatch):
    """The tasks that have run in this process, but for the trials."""
    done, run_task = [], backends.run_task

    def counted(task, *rest):
        if not task.trial_rounds:
            done.append(task)
        return run_task(task, *rest)

    monkeypatch.setattr(backends, "run_task", counted)
    return done


@pytest.mark.parametrize("jobs", [1, 2])
def test_columns_equal_those_of_single_runs(jobs):
    curves = compare(["lin_ts", one_env_ts, Fixed], measures=MEASURES, jobs=jobs).curves()
    env = gym.make("FixedLinCB-v0", **SETTINGS)
    for seed in range(3):
        alone = hcsa_gym.run(env, one_env_ts(env, seed), seed, checkpoints=6, measures=MEASURES)
        for agent in ("lin_ts", "one_env_ts"):
            rows = curves[(curves.agent == agent) & (curves.seed == seed)]
            np.testing.assert_allclose(rows[NAMES], pd.DataFrame(alone.scalars))
    assert curves[curves.agent == "Fixed"][NAMES].isna().all(axis=None)


@pytest.mark.draws
def test_tables_figures_and_tensorboard(tmp_path):
    rivals = ["lin_ts", "greedy", Fixed]
    results = compare(rivals, measures=["estimation_error", largest_error], checkpoints="log", out=tmp_path)
    curves = results.curves()
    finals = curves[curves["round"] == 60].groupby("agent").mean(numeric_only=True)
    for name in ("estimation_error", "largest_error", "prediction_error"):
        means = results.summary(measure=name).set_index("agent").regret_mean
        assert means.to_dict() == pytest.approx(finals[name].dropna().to_dict())
        assert ("In bold" in results.table(measure=name)) == (name != "largest_error")
    shares = results.summary(measure="prediction_error", relative_to="greedy").set_index("agent").regret_mean
    assert shares["lin_ts"] == pytest.approx(
        100 * finals.prediction_error.lin_ts / finals.prediction_error.greedy
    )
    expected = results.trace("lin_ts").scalars["largest_error"].mean(axis=0)
    (axes,) = results.plot("largest_error", agents="lin_ts").axes
    assert axes.get_xscale() == "log"
    np.testing.assert_allclose(axes.lines[0].get_ydata(), expected)
    drawn = scalars(tmp_path / "tensorboard/lin_ts")["agent/largest_error"]
    np.testing.assert_allclose([value for _, value in drawn], expected, rtol=1e-6)
    assert (tmp_path / "figures/measure_2.pdf").exists()
    assert "largest_error" in (tmp_path / "tables/measures.md").read_text().replace("\\", "")
    assert "Final estimation_error" in repr(results)


def test_tensorboard_keeps_the_early_logarithmic_checkpoints(tmp_path):
    results = by_hand([Fixed], horizon=1000, checkpoints="log", out=tmp_path)
    steps = [step for step, _ in scalars(tmp_path / "tensorboard/Fixed")["bandit/cumulative_regret"]]
    assert steps == results.trace("Fixed").rounds.tolist()


def test_a_measure_that_no_agent_gives_is_an_empty_column(tmp_path):
    with pytest.warns(UserWarning, match="No agent here could give coverage"):
        results = compare([Fixed], measures="coverage", out=tmp_path)
    assert results.curves().coverage.isna().all()
    for name in ("coverage", "prediction_error"):
        with pytest.raises(ValueError, match=f"No agent in these results could give {name}"):
            results.table(measure=name)


def test_stored_work_is_reused_only_with_the_same_measures(tmp_path, tasks):
    def constant(value):
        return {"mine": lambda agent, truth: np.full(len(truth.theta), value)}

    steps = [([], 1), (["coverage"], 1), (["coverage"], 0), ([], 0), (constant(1), 1), (constant(2), 1)]
    for measures, new_tasks in [*steps, (constant(1), 0), (MEASURES, 1), (MEASURES[::-1], 0)]:
        tasks.clear()
        compare(measures=measures, out=tmp_path)
        assert len(tasks) == new_tasks, measures
    assert set(compare(measures=constant(2), out=tmp_path).curves().mine) == {2}


def test_adding_agents_warns_of_other_measures(tmp_path):
    compare(measures={"mine": largest_error}, out=tmp_path)
    with pytest.warns(UserWarning, match="measure mine may have changed"):
        compare(["greedy"], measures={"mine": "coverage"}, out=tmp_path, add=True)
    with pytest.warns(UserWarning, match="ran without coverage"):
        results = compare(["oful"], measures="coverage", out=tmp_path, add=True)
    assert set(results.summary(measure="mine").agent) == {"lin_ts", "greedy"}
    assert set(results.summary(measure="coverage").agent) == {"oful"}


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ("estimation_error", "WheelCB-v0 has no theta"),
        (lambda agent, truth: 1 / 0, "^The measure measure_1 failed for lin_ts .*ZeroDivisionError"),
        (lambda agent, truth: truth.mean_rewards.max(), "one number for each of 2 learner"),
    ],
)
def test_a_fault_comes_before_any_work_and_loses_nothing(measure, words, tmp_path, tasks):
    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*.*") if path.is_file()}

    compare(out=tmp_path)
    before, envs = files(), ["FixedLinCB-v0", "WheelCB-v0"]
    tasks.clear()
    with pytest.raises(ValueError, match=words):
        hcsa_gym.compare(
            envs, ["lin_ts"], out=tmp_path, horizon=10**8, checkpoints=1, jobs=1, measures=measure
        )
    assert not tasks
    assert files() == before


def test_a_late_fault_in_a_worker_leaves_the_earlier_results(tmp_path):
    def late(agent, truth):
        return np.full(len(truth.theta), 1 // (60 - truth.round))

    def events():
        return {path: path.read_bytes() for path in tmp_path.rglob("events.*")}

    before, curves = compare(out=tmp_path).summary(), events()
    with pytest.raises(ValueError, match=r"^The measure late failed .* in round 60: ZeroDivisionError"):
        compare(measures=late, out=tmp_path, jobs=2)
    pd.testing.assert_frame_equal(hcsa_gym.load_results(tmp_path).summary(), before)
    assert events() == curves != {}


def test_a_measure_with_no_direction_ranks_nobody():
    results = compare(measures=["coverage", "estimation_error"])
    unranked = results.summary(measure="coverage")
    assert unranked[["rank", "p_value", "worst_tenth"]].isna().all(axis=None)
    assert set(unranked.verdict) == {""}
    assert results.summary(measure="estimation_error")["rank"][0] == 1
    with pytest.raises(ValueError, match="no agent wins"):
        results.wins(measure="coverage")


def test_an_agent_that_fails_in_the_trial_spares_the_others():
    class Broken(Fixed):
        def act(self, contexts):
            raise RuntimeError("no")

    with pytest.raises(hcsa_gym.AgentError) as caught:
        compare([Broken, "lin_ts:scale=0.01,0.1"], measures="coverage", tune=True)
    assert caught.value.results.curves().coverage.notna().all()


def test_a_log_is_refused(tmp_path):
    env = gym.make("PerArmLinCB-v0", dim=2, n_arms=2, horizon=400)
    hcsa_gym.run(env, agents.make("uniform", env, seed=0), 0, log=tmp_path / "log.csv")
    log = gym.make(
        "LogCB-v0", data=tmp_path / "log.csv", action="action", reward="reward", propensity="propensity"
    )
    with pytest.raises(ValueError, match="is a log"):
        hcsa_gym.compare(log, ["greedy"], measures="coverage")
    with pytest.raises(ValueError, match="is a log"):
        hcsa_gym.run(log, agents.make("greedy", log), measures="coverage")


def test_files_and_flags_name_a_users_function(tmp_path):
    (tmp_path / "study.toml").write_text(
        'seeds = 2\ncheckpoints = "log"\nmeasures = ["my_measures.first"]\n'
        '[[env]]\nid = "FixedLinCB-v0"\nset = {horizon = 30}\n[[agent]]\nname = "greedy"\n'
    )
    for value in (1, 22):
        (tmp_path / "my_measures.py").write_text(MODULE.format(value))
        shown = cli("run", "study.toml", "--measure", "Held=coverage", "--out", "out", cwd=tmp_path).stdout
        curves = hcsa_gym.load_results(tmp_path / "out").curves()
        assert set(curves["first"]) == {value}
        assert "Final Held" in shown
        assert 29 not in set(curves["round"])
    words = ["compare", "FixedLinCB-v0", "--agent", "greedy", "--set", "horizon=30", "--out", "flags"]
    cli(*words, "--measure", "my_measures.first", "--checkpoints", "3", "--jobs", "2", cwd=tmp_path)
    assert hcsa_gym.load_results(tmp_path / "flags").trace("greedy").scalars["first"].shape == (20, 3)
    assert "prediction error" in cli("report", "flags", "--measure", "prediction_error", cwd=tmp_path).stdout
    assert "number or log" in cli(*words, "--checkpoints", "few", cwd=tmp_path, status=1).stderr


class OnSquares(Fixed):
    """It has a regret of 1 in the square rounds, and so of about sqrt(t) by round t."""

    round = 0

    def act(self, contexts):
        self.round += 1
        return 2 if (self.round**0.5).is_integer() else 0


@pytest.mark.parametrize("checkpoints", ["log", 1000, 20])
def test_the_exponent_in_the_round(checkpoints):
    rivals = {"root": OnSquares, "linear": (Fixed, {"arm": 1}), "best": Fixed}
    results = by_hand(rivals, seeds=2, horizon=4000, checkpoints=checkpoints)
    for first_round in (None, 1000):
        found = results.exponents("round", first_round=first_round).set_index("agent").exponent
        assert found["root"] == pytest.approx(0.5, abs=0.015)
        assert found["linear"] == pytest.approx(1)
        assert np.isnan(found["best"])


def test_the_exponent_is_a_line_through_the_last_decade():
    results = hcsa_gym.compare("FixedLinCB-v0", ["lin_ts"], seeds=5, horizon=1000, checkpoints="log")
    trace, (row,) = results.trace("lin_ts"), results.exponents("round").itertuples()
    late = trace.rounds >= 100
    slope = np.polyfit(np.log(trace.rounds[late]), np.log(trace.cumulative_regret.mean(axis=0)[late]), 1)[0]
    assert row.ci_low < row.exponent < row.ci_high
    assert row.exponent == pytest.approx(slope)
    with pytest.raises(ValueError, match="two checkpoints"):
        compare(checkpoints=1).exponents("round")
    with pytest.raises(ValueError, match="first_round"):
        results.exponents("round", first_round=1000)


def test_hcsa_ts_covers_far_less_than_oful():
    settings = {"dim": 5, "horizon": 999}
    results = hcsa_gym.compare(
        "FixedLinCB-v0", ["hcsa_ts", "oful"], settings, 50, checkpoints=1, measures="coverage"
    )
    means = results.curves().groupby("agent").coverage.mean()
    assert means["hcsa_ts"] == pytest.approx(0.17, abs=0.08)
    assert means["oful"] == pytest.approx(0.96, abs=0.04)
