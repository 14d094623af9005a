"""The search finds what is known to be there, and reports it honestly."""

import copy
import json
import math

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import agents
import hcsa_gym
from hcsa_gym.study.execution import backends
from hcsa_gym.study.search.instance import Space
from support import Fixed, cli, scalars

SMALL = {"dim": 2, "n_arms": 3, "horizon": 40, "budget": 200, "jobs": 1}
TRUE_OFUL = "oful:sigma=env.noise"


def rows(found):
    return found.summary().set_index("agent")


class BlindToTheLastFeature(agents.LinUCB):
    def scores(self, contexts, mask):
        return super().scores(contexts * [1, 1, 0], mask)


class StopsLearning(agents.LinTS):
    def learn(self, contexts, arms, rewards, mask):
        if self.updates < 100:
            super().learn(contexts, arms, rewards, mask)


class NeverStopsExploring(agents.RidgeAgent):
    def scores(self, contexts, mask):
        explores = self.updates < 100 or self.updates % 20 == 0
        return self.random.uniform(mask.shape[1]) if explores else self.model.means(contexts)


class AssumesPositiveRewards(agents.LinTS):
    def learn(self, contexts, arms, rewards, mask):
        super().learn(contexts, arms, np.abs(rewards), mask)


class Coin:
    """A plain class that draws from the global generator."""

    def __init__(self, env, seed=None):
        self.n_arms = env.action_space.n

    def act(self, contexts):
        return np.random.randint(self.n_arms)  # noqa: NPY002

    def update(self, contexts, arm, reward):
        pass


class Oracle(Fixed):
    """It reads its env, so it must be given the one that it plays."""

    def __init__(self, env, seed=None):
        self.arm = int((env.reset(seed=seed)[0] @ env.unwrapped.theta).argmax())


class FailsOnCopies(agents.Greedy):
    def scores(self, contexts, mask):
        if (contexts[:, 0] == contexts[:, 1]).all(axis=1).any():
            raise ZeroDivisionError("two arms are alike")
        return super().scores(contexts, mask)


@pytest.mark.parametrize("contexts", ["fixed", "sets", "per_arm"])
def test_uniform_play_has_the_worst_case_that_the_ball_allows(contexts):
    """One arm has the mean 1, and the two others -1."""
    found = hcsa_gym.worst_case("uniform", **SMALL | {"budget": 2000}, contexts=contexts)
    row = rows(found).loc["uniform"]
    assert row.regret > 0.88 * 40 * 4 / 3 and row.ci_low < 40 * 4 / 3
    assert row.exponent == pytest.approx(1, abs=0.1)
    assert row.verdict == "linear"


def test_typical_regret_by_hand():
    """On two random unit arms in the plane, the means differ by 8 / pi^2 on average."""
    found = hcsa_gym.worst_case("uniform", dim=2, n_arms=2, horizon=100, budget=600)
    assert found.summary().typical_regret[0] == pytest.approx(100 * 4 / math.pi**2, rel=0.12)


@pytest.mark.slow
def test_planted_flaws_are_found_and_a_sound_agent_is_cleared():
    flawed = [BlindToTheLastFeature, StopsLearning, AssumesPositiveRewards, "greedy"]
    sound = [TRUE_OFUL, "lin_ts"]
    found = hcsa_gym.worst_case([*flawed, *sound], n_arms=4, horizon=600, noise=0.5, budget=1500, jobs=1)
    summary = rows(found)
    assert set(summary.verdict[sound]) == {"learns"} and (summary.exponent[sound] < 0.5).all()
    assert "stall" not in found.explain("oful")
    assert (summary.drop(sound).exponent > 0.8).all()
    assert (summary.drop(sound).regret > 1.3 * summary.regret.lin_ts).all()
    assert summary.verdict.greedy == "stalls"
    assert abs(found.env("BlindToTheLastFeature")[1]["theta"][2]) > 0.7
    assert np.min(np.array((one := found.env("AssumesPositiveRewards")[1])["arms"]) @ one["theta"]) < -0.5


def test_a_costly_start_does_not_hide_linear_regret():
    """It explores in 115 of 400 rounds, and in 255 of 3,200."""
    found = hcsa_gym.worst_case(NeverStopsExploring, **SMALL | {"horizon": 400, "budget": 1000}, noise=0.1)
    row = found.summary().iloc[0]
    assert row.regret == pytest.approx(115 * 4 / 3, rel=0.05)
    assert (row.exponent, row.verdict) == (pytest.approx(math.log(255 / 115, 8), abs=0.02), "linear")


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "noise"), [(2, 0), (3, 0.05), (3, 2), (12, 0.5)])
def test_oful_with_true_bounds_is_not_blamed_at_any_noise(dim, noise):
    found = hcsa_gym.worst_case(TRUE_OFUL, **SMALL | {"dim": dim, "n_arms": 2 * dim}, noise=noise)
    assert found.summary().verdict[0] in ("learns", "too few rounds")


@pytest.mark.parametrize(
    ("agent", "sizes"), [("lin_ucb", {"noise": 0, "seed": 1}), ("oful", {"dim": 1, "noise": 0.3})]
)
def test_a_few_late_errors_and_a_loose_bound_are_no_stall(agent, sizes):
    found = hcsa_gym.worst_case([agent, TRUE_OFUL], **SMALL | {"horizon": 50} | sizes)
    assert set(found.summary().verdict) <= {"learns", "too few rounds"}


def test_sets_that_follow_each_other_last_longer_in_the_longer_runs():
    space = Space.checked(1, 2, 100, 0, "sets", 3)
    trap = space.instance(np.zeros((3, 2, 1)), np.ones((1, 1)), np.array([1, 89, 10]))
    assert trap.lengthened(8).stretches.tolist() == [1, 712, 10]


def test_a_search_that_finds_less_than_chance_says_so(monkeypatch):
    def easy(space, rng):
        return space.instance(np.eye(3, 2)[None], np.array([[0, 1e-4]]), np.ones(1))

    monkeypatch.setattr("hcsa_gym.study.search.evolution.starting_instance", easy)
    monkeypatch.setattr("hcsa_gym.study.search.evolution.mutated", lambda instance, rng: copy.copy(instance))
    assert "the search has failed" in hcsa_gym.worst_case("uniform", **SMALL).explain()


def test_too_few_rounds_are_not_called_a_stall():
    found = hcsa_gym.worst_case(TRUE_OFUL, **SMALL, noise=30)
    assert found.summary().verdict[0] == "too few rounds"


def test_the_share_of_runs_that_give_up_is_that_of_a_plain_loop():
    found = hcsa_gym.worst_case("greedy", dim=2, n_arms=2, horizon=200, noise=0.3, budget=2000, seed=3)
    (env_id, settings), row = found.env(), found.summary().iloc[0]
    seeds = list(range(row.first_seed, row.first_seed + row.seeds))
    trace = hcsa_gym.compare(env_id, "greedy", settings, seeds, checkpoints=2).trace("greedy")
    best_plays = trace.optimal_share * trace.rounds
    share = np.isclose(best_plays[:, 1], best_plays[:, 0]).mean()
    assert 0.1 < share < 0.9
    assert f"in the second half of {share:.0%} of the runs" in found.explain()
    assert row.regret == pytest.approx(trace.cumulative_regret[:, -1].mean())


def test_the_reported_seeds_choose_nothing_and_all_agents_meet_all_instances():
    met = {}

    def spy(env, seed, arm):
        met.setdefault(arm, []).append(
            (seed, env.unwrapped.theta.tobytes() + env.reset(seed=seed)[0].tobytes())
        )
        return Fixed(env, seed, arm)

    found = hcsa_gym.worst_case((spy, {"arm": [0, 1]}), **SMALL | {"budget": 400}, seed=5)
    assert set(found.summary().first_seed) == {50_000}
    in_search = {arm: [instance for seed, instance in runs if seed >= 2**30] for arm, runs in met.items()}
    for arm, runs in met.items():
        assert 340 <= len(in_search[arm]) <= 400
        last_of_search = max(index for index, (seed, _) in enumerate(runs) if seed >= 2**30)
        assert all(not 50_000 <= seed < 60_000 for seed, _ in runs[:last_of_search])
        settings = found.env(f"spy:arm={arm}")[1]
        reported = np.array(settings["theta"]).tobytes() + np.array(settings["arms"]).tobytes()
        assert reported in in_search[0] and reported in in_search[1]


def test_an_agent_that_reads_its_env_gets_its_own():
    found = hcsa_gym.worst_case(Oracle, **SMALL)
    row = found.summary().iloc[0]
    assert (row.regret, row.typical_regret, row.verdict) == (0, 0, "no regret")
    assert "no instance on which it plays a worse arm" in found.explain()


@pytest.mark.slow
def test_the_number_of_workers_changes_nothing():
    rivals = ["lin_ts", "hcsa_ts", Coin, StopsLearning]
    sizes = SMALL | {"horizon": 20, "contexts": "sets"}
    one, three = (hcsa_gym.worst_case(rivals, **sizes | {"jobs": jobs}) for jobs in (1, 3))
    pd.testing.assert_frame_equal(one.summary(), three.summary(), check_exact=True)
    assert all(one.env(agent) == three.env(agent) for agent in one.summary().agent)
    assert hcsa_gym.worst_case(rivals[0], **sizes, seed=1).env() != one.env(rivals[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sb3_a2c", "phased_elimination", "auto"])
def test_agents_of_every_kind_take_part(name):
    found = hcsa_gym.worst_case(name, **SMALL | {"horizon": 20})
    row = found.summary().iloc[0]
    results = hcsa_gym.compare(found.env(), name, seeds=int(row.seeds), jobs=1)
    assert results.summary().regret_mean[0] == pytest.approx(row.regret)


@pytest.mark.slow
@pytest.mark.parametrize("contexts", ["fixed", "sets", "per_arm"])
def test_the_folder_holds_a_report_and_files_that_repeat_the_figures(contexts, tmp_path):
    rivals = {'<b>"TS"</b>': "lin_ts:scale=0.3", "Mine": lambda env, seed: Fixed(env, seed)}
    found = hcsa_gym.worst_case(rivals, **SMALL, contexts=contexts, seed=2, out=tmp_path)
    summary = rows(found)
    page = (tmp_path / "report.html").read_text()
    assert "<b>" not in page and page.count("<img") == 3
    by_name = {"Mine": [("Mine", rivals["Mine"])], "_b__TS___b_,scale=0.3": []}
    for name, more in by_name.items():
        file = tmp_path / f"instances/{name}.toml"
        again = hcsa_gym.run_file(file, agents=dict(more)).summary().iloc[0]
        (row,) = [row for label, row in summary.iterrows() if label.startswith(again.agent)]
        assert (again.regret_mean, again.ci_low) == pytest.approx((row.regret, row.ci_low))
        curves = scalars(tmp_path / "tensorboard" / name)
        assert curves["worst_case/lower_bound"][-1] == (40, pytest.approx(row.regret))
        assert len(curves["search/leading_regret_on_the_seeds_that_chose_it"]) > 10
    record = json.loads((tmp_path / "worst-case.json").read_text())
    assert record["format_version"] == 1
    assert gym.make(record["cases"][0]["env"], **record["cases"][0]["settings"]).unwrapped.horizon == 40
    texts = [repr(found), found._repr_html_(), found.explain("Mine"), found.summary().to_string()]
    texts += [
        path.read_text() for path in tmp_path.rglob("*.*") if path.suffix in (".csv", ".md", ".toml", ".json")
    ]
    texts += [found.plot("Mine").get_suptitle(), found.plot().legends[0].texts[1].get_text()]
    assert all("a lower bound on the worst case" in text for text in texts if not text.startswith('["'))


def test_an_interrupted_search_goes_on_to_the_same_result(tmp_path, monkeypatch):
    run_task, tasks = backends.run_task, []

    def counted(task, *arguments):
        tasks.extend([task] * (task.seeds[0] > 0))  # the timing starts from seed 0
        if len(tasks) == limit:
            raise KeyboardInterrupt
        return run_task(task, *arguments)

    def search(out):
        tasks.clear()
        return hcsa_gym.worst_case("lin_ts", **SMALL, seed=1, out=out).summary()

    monkeypatch.setattr(backends, "run_task", counted)
    monkeypatch.setattr("hcsa_gym.study.report.worst_case.page._pictures", lambda *_: [])
    limit = None
    whole, all_tasks = search(None), len(tasks)
    limit = 12
    with pytest.raises(KeyboardInterrupt):
        search(tmp_path)
    limit = None
    next(tmp_path.glob("trials/*/*.npz")).write_bytes(b"damaged")
    pd.testing.assert_frame_equal(search(tmp_path), whole, check_exact=True)
    assert len(tasks) == all_tasks - 10
    search(tmp_path)
    assert not tasks


def test_a_failure_names_its_instance_and_spares_the_other_agents(tmp_path):
    with pytest.raises(hcsa_gym.AgentError, match=r"(?s)two arms are alike.*experiment file") as caught:
        hcsa_gym.worst_case([FailsOnCopies, "logistic_ts", "greedy"], **SMALL, out=tmp_path)
    assert list(caught.value.results.summary().agent) == ["greedy"]
    with pytest.raises(hcsa_gym.AgentError, match="two arms are alike"):
        hcsa_gym.run_file(tmp_path / "instances/FailsOnCopies.toml", agents=[FailsOnCopies])


def test_neither_kind_of_folder_is_taken_for_the_other(tmp_path):
    hcsa_gym.worst_case("greedy", **SMALL, out=tmp_path / "search")
    hcsa_gym.compare("FixedLinCB-v0", "greedy", horizon=5, seeds=2, out=tmp_path / "study")
    with pytest.raises(ValueError, match="Choose a new or empty folder"):
        hcsa_gym.worst_case("greedy", **SMALL, out=tmp_path / "study")
    with pytest.raises(ValueError, match="Choose a new or empty folder"):
        hcsa_gym.compare("FixedLinCB-v0", "greedy", horizon=5, seeds=2, out=tmp_path / "search")


def test_a_slow_agent_is_told_its_cost_first(capsys, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("hcsa_gym.study.search.stages._evolve", stop)
    with pytest.raises(KeyboardInterrupt):
        hcsa_gym.worst_case(["greedy", Coin], horizon=10**6, budget=10**6, jobs=1)
    assert "days on 1 core, of which Coin takes about" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"n_arms": 1}, "n_arms must be a whole number at least 2"),
        ({"dim": 0}, "dim must be"),
        ({"dim": 10**6}, "too large to search"),
        ({"dim": 50_000, "n_arms": 2}, "GiB"),
        ({"horizon": 10**9}, "horizon must be"),
        ({"noise": -1}, "noise must be"),
        ({"noise": math.nan}, "noise must be"),
        ({"contexts": "set"}, "Did you mean 'sets'"),
        ({"sets": 4}, "Fixed arms are one set"),
        ({"contexts": "sets", "sets": 41}, "sets must be"),
        ({"budget": 10}, "budget must be"),
        ({"seed": -1}, "seed must be"),
        ({"agents": []}, "from 1 to 100"),
    ],
)
def test_impossible_sizes_are_refused_before_anything_is_written(given, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        hcsa_gym.worst_case(**{"agents": "lin_ts"} | SMALL | given, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_command(tmp_path):
    (tmp_path / "mine.py").write_text("from support import Fixed\nclass First(Fixed): pass\n")
    flags = ["--dim", 2, "--n-arms", 2, "--horizon", 30, "--budget", 400, "--jobs", 1]
    done = cli("worst-case", "--agent", "mine.First", *flags, cwd=tmp_path)
    assert "in 100% it never tries it at all" in done.stdout and "Searching: 12,000 rounds" in done.stderr
    cli("run", "runs/worst-case/instances/mine.First.toml", "--agent", "greedy", cwd=tmp_path)
    assert (
        "n_arms must be"
        in cli("worst-case", "--agent", "greedy", "--n-arms", 1, cwd=tmp_path, status=1).stderr
    )
