"""``Policy``: fitting, raw rows, learning more, and its file."""

import json
import warnings

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import agents
import hcsa_gym
from hcsa_gym import Policy
from hcsa_gym.errors import TableWarning
from log_files import COLUMNS, drinks_log
from support import ROOT, python, small_frame

LOG = drinks_log(900)
ROWS = pd.DataFrame({"city": ["Oslo", "Lima"], "age": [30, 50]})


@pytest.fixture
def policy():
    return Policy.fit("greedy", LOG, **COLUMNS)


def write(tmp_path, text, name="rows.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


class Echo(agents.Greedy):
    """Remembers the contexts that it is offered."""

    def act(self, contexts, mask=None):
        self.__dict__.setdefault("_seen", []).append(contexts.tolist())
        return 0

    def seen(self):
        return self.__dict__.pop("_seen")


@pytest.mark.parametrize("name", ["auto", "lin_ucb", "coverage_ucb", "greedy"])
def test_january_and_february(tmp_path, name):
    january = write(tmp_path, "city,drink\n" + "Lima,coffee\nOslo,tea\n" * 2, "january.csv")
    february = write(tmp_path, "city,drink\n" + "Oslo,tea\nRome,coffee\n" * 2, "february.csv")
    with pytest.warns(TableWarning, match="february.csv: Column 'city' has a new category in 2 row.*'Rome'"):
        assert Policy.fit(name, january, label="drink").choose(february)[::2].tolist() == ["tea", "tea"]


def test_it_learns_what_a_direct_solve_does(policy):
    x = np.column_stack(
        [
            (LOG.age - LOG.age.mean()) / LOG.age.std(ddof=0),
            LOG.city == "Lima",
            LOG.city == "Oslo",
            np.ones(900),
        ]
    )
    tea = (LOG.offer == "tea").to_numpy()
    from_log = np.linalg.solve(x[tea].T @ x[tea] + np.eye(4), x[tea].T @ LOG.click[tea])
    assert policy.agent.estimate(x[0])[2] == pytest.approx(x[0] @ from_log)
    labelled = Policy.fit("greedy", LOG[["city", "age", "offer"]], label="offer")
    assert labelled.agent.estimate(x[0])[2] == pytest.approx(
        x[0] @ np.linalg.solve(x.T @ x + np.eye(4), x.T @ tea)
    )


def test_rows_in_any_form(tmp_path, policy):
    forms = [
        ROWS, ROWS.iloc[:, ::-1].assign(extra=[[1], [2]]), ROWS.to_dict("list"), ROWS.to_dict("records"),
        ROWS.rename(columns=str.upper).astype("category"), write(tmp_path, "Age;city\n30,0;Oslo\n50;Lima\n"),
    ]  # fmt: skip
    for rows in forms:
        assert policy.choose(rows).tolist() == ["tea", "coffee"]
    ones = [
        ROWS.iloc[0],
        dict(ROWS.iloc[0]),
        write(tmp_path, "city,age\nOslo,30"),
        write(tmp_path, '{"city": "Oslo", "age": 3}', "r"),
    ]
    for row in ones:
        assert policy.probabilities(row).tolist() == [[0, 0, 1]]
    assert (policy.choose(ROWS[:0]).shape, policy.probabilities(ROWS[:0]).shape) == ((0,), (0, 3))


@pytest.mark.filterwarnings("ignore::hcsa_gym.errors.TableWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_row_gets_its_training_context_whatever_rows_come_with_it(tmp_path, seed):
    rng, frame = np.random.default_rng(seed), small_frame()
    frame = frame.assign(code=rng.choice(["007", "7", "7.50"], 60), member=rng.choice(["true", "false"], 60))
    frame.to_csv(tmp_path / "all.csv", index=False)
    settings = {"label": "kind", "categorical": "code"}
    env = gym.make("TableCB-v0", data=tmp_path / "all.csv", shuffle=False, **settings)
    expected = [env.reset(seed=0)[0].tolist(), *(env.step(0)[0].tolist() for _ in range(59))]
    policy, rows = Policy.fit(Echo, tmp_path / "all.csv", **settings), [3, 5, *rng.choice(60, 2)][seed:]
    frame.iloc[rows, rng.permutation(7)].to_csv(tmp_path / "some.csv", index=False, sep=",;\t|"[seed])
    for given in (tmp_path / "some.csv", frame.iloc[rows]):
        policy.choose(given)
        assert policy.agent.seen() == [expected[row] for row in rows]


def test_what_it_never_met_is_handled_and_reported(tmp_path):
    policy = Policy.fit(
        Echo, pd.DataFrame({"city": ["Lima", "Oslo"], "age": [20, 40], "y": ["a", "b"]}), label="y"
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        policy.choose(write(tmp_path, "city,age\nRome,50\n,\n\nOslo,NA\n"))
        policy.choose({"city": "Oslo", "age": 9000})
    assert policy.agent.seen()[:3] == [[2, 0.5, 0.5, 1], [0, 0.5, 0.5, 1], [0, 0, 1, 1]]
    assert [str(own.message).rpartition(".csv: ")[2].partition(". ")[0] for own in caught] == [
        "Column 'age' has 2 missing value(s), first in line 3",
        "Column 'city' has a new category in 1 row(s), first in line 2: 'Rome'",
        "Column 'city' has 1 missing value(s), first in line 3",
        "Most of column 'age' lies over 20 deviations from the learned mean, 30",
    ]


@pytest.mark.filterwarnings("ignore::hcsa_gym.errors.TableWarning")
def test_files_with_one_column_or_with_no_names(tmp_path):
    towns = pd.DataFrame({"town": ["New York", "Oslo"], "y": ["a", "b"]})
    text = 'town\n""\nOslo\nNew York\n'
    assert Policy.fit("greedy", towns, label="y").choose(write(tmp_path, text))[1:].tolist() == ["b", "a"]
    bare = Policy.fit("greedy", write(tmp_path, "a,1,5\nb,9,5\na,2,6\nb,8,6\n"), label=0)
    for text in ("?,9,5\n?,1,5\n", "9,5\n1,5\n"):
        assert bare.choose(write(tmp_path, text)).tolist() == ["b", "a"]
    assert bare.choose(pd.DataFrame({2: [5], 1: [9]})).tolist() == ["b"]
    with pytest.raises(ValueError, match="has 4 columns with no names"):
        bare.choose(write(tmp_path, "1,2,3,4\n5,2,7,1\n"), header=False)
    sparse = Policy.fit("greedy", write(tmp_path, "1 1:1 2:1\n2 3:1\n1 1:2\n2 2:1 3:2\n"))
    assert sparse.choose(write(tmp_path, "0 1:2 2:1\n")).tolist() == ["1"]


def test_choose_follows_the_probabilities_unless_told_not_to_explore():
    policy = Policy.fit("epsilon_greedy:epsilon=0.3", LOG, **COLUMNS)
    rows = ROWS.iloc[[0] * 3000]
    np.testing.assert_allclose(policy.probabilities(ROWS), [[0.1, 0.1, 0.8], [0.8, 0.1, 0.1]])
    assert (policy.choose(rows) == "tea").mean() == pytest.approx(0.8, abs=0.03)
    assert set(policy.choose(rows, explore=False)) == {"tea"}


def test_propensities_that_are_not_named_do_not_become_a_feature():
    with pytest.warns(TableWarning, match="'p' looks like the propensities"):
        policy = Policy.fit("greedy", drinks_log(900, (0.2, 0.3, 0.5)), action="offer", reward="click")
    assert policy.choose(ROWS).tolist() == ["tea", "coffee"]


def test_update_learns_all_rows_or_none():
    policy = Policy.fit("logistic_ucb", LOG, **COLUMNS)
    for arms, rewards, message in (
        (["milk", "water"], [1, 1], "entry 2 has 'water', which is not an arm"),
        (["milk", None], [1, 1], "entry 2 has no arm"),
        (["milk", "milk"], [1, 2], "entry 2 is 2, but this agent needs numbers from 0 to 1"),
        (["milk", "milk"], [1, None], "entry 2 is None"),
        (["milk"], [1], "one arm and one reward for each of the 2 rows"),
    ):
        with pytest.raises(ValueError, match=message):
            policy.update(ROWS, arms, rewards)
    assert policy.agent.updates == 900
    policy.update(ROWS.iloc[[0, 1] * 400], ["milk"] * 800, np.ones(800, bool))
    policy.update(ROWS.iloc[0], "tea", 0)
    assert (policy.agent.updates, policy.choose(ROWS).tolist()) == (1701, ["milk", "milk"])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (ROWS.drop(columns="age"), "lacks the column.s. 'age'"),
        (ROWS.assign(age=["young", "old"]), "'age' held numbers in the other table, but row 1 has 'young'"),
        (ROWS.assign(age=[1, np.inf]), "'age' is infinite in row 2"),
        (ROWS.to_numpy(), "matched by name"),
    ],
)
def test_bad_rows(policy, rows, message):
    with pytest.raises(ValueError, match=message):
        policy.choose(rows)


def test_an_agent_that_was_trained_on_an_env_can_join_it():
    env, other = (gym.make("LogCB-v0", data=log, **COLUMNS) for log in (LOG, LOG[:500]))
    agent = agents.make("lin_ucb", env, seed=0)
    hcsa_gym.run(env, agent, seed=0)
    with pytest.warns(TableWarning, match="learned from rows of this log"):
        hcsa_gym.evaluate(LOG, Policy(agent, env), **COLUMNS)
    assert Policy(agent, env).choose(ROWS, explore=False).tolist() == ["tea", "coffee"]
    for given, message in (
        ((agent, other), "another encoding"),
        ((agent, gym.wrappers.NormalizeObservation(env)), "cannot repeat what NormalizeObservation does"),
        ((agent, gym.make("MaskedLinCB-v0")), "needs the env of a table"),
        ((agents.make("greedy", dim=4, seed=0), env), "4 features, one context a round and 3 arms"),
        ((agents.make("greedy", dim=4, n_arms=3, per_arm=True, seed=[0]), env), "one learner"),
    ):
        with pytest.raises(ValueError, match=message):
            Policy(*given)


@pytest.mark.parametrize("name", ["lin_ts:scale=9", "auto", "vowpal_wabbit"])
def test_a_loaded_policy_goes_on_exactly(tmp_path, name):
    policy, rows = Policy.fit(name, LOG[:100], **COLUMNS), LOG[100:150]
    policy.save(tmp_path / "policy")
    courses = []
    for own in (policy, Policy.load(tmp_path / "policy")):
        own.update(rows, first := own.choose(rows), rows.click)
        courses.append([first.tolist(), own.probabilities(rows).tolist()])
    assert courses[0] == courses[1]


@pytest.mark.slow
def test_it_opens_in_a_new_process(tmp_path, policy):
    policy.save(tmp_path / "policy.npz")
    code = "import hcsa_gym; print(*hcsa_gym.Policy.load('policy.npz').choose({'city': 'Oslo', 'age': 3}))"
    assert python(code, cwd=tmp_path) == "tea\n"


def test_the_first_format_opens_whole():
    """Never write this file again."""
    policy = Policy.load(ROOT / "tests/data/policy-v1.npz")
    assert (policy.arm_names, policy.agent.updates) == (["coffee", "milk", "tea"], 900)
    fresh = Policy.fit("lin_ts:scale=9", LOG, **COLUMNS)
    assert policy.state().learned_rows.as_json() == fresh.state().learned_rows.as_json()
    np.testing.assert_allclose(policy.probabilities(ROWS), fresh.probabilities(ROWS), atol=1e-9)


def test_a_bad_file_is_named(tmp_path, policy):
    path = tmp_path / "policy.npz"
    policy.save(path)
    whole, arrays = path.read_bytes(), dict(np.load(path, allow_pickle=False))
    header = json.loads(arrays["header"].item())
    swapped = header["encoding"] | {
        "categories": [header["encoding"]["categories"][0] | {"levels": ["x", "y"]}]
    }
    for change, message in (
        ({"format_version": 2}, "format version 2.*Upgrade"),
        ({"encoding": {}}, "damaged"),
        ({"encoding": swapped}, "its encoding is not its agent's"),
        ({"arms": ["tea"]}, "damaged"),
    ):
        np.savez(path, header=json.dumps(header | change), agent=arrays["agent"])
        with pytest.raises(ValueError, match=message):
            Policy.load(path)
    np.savez(path, header=json.dumps(header), agent=arrays["agent"][:99])
    with pytest.raises(ValueError, match=r"The agent in .*policy\.npz is damaged"):
        Policy.load(path)
    path.write_bytes(whole[:-40])
    with pytest.raises(ValueError, match="not a complete archive"):
        Policy.load(path)
    policy.agent.save(path)
    with pytest.raises(ValueError, match="If it is an agent alone"):
        Policy.load(path)


def test_a_number_that_its_table_would_have_read_otherwise_is_not_guessed(tmp_path):
    policy = Policy.fit(Echo, write(tmp_path, "income;y\n1.000,00;a\n3.000,00;b\n"), label="y")
    for rows in ({"income": "4.000"}, write(tmp_path, "income,note\n4.000,x\n")):
        with pytest.raises(ValueError, match="decimal mark or a thousands mark"):
            policy.choose(rows)
        policy.choose(rows, decimal=",")
    policy.choose(write(tmp_path, "income\n4000.0\n"))
    assert policy.agent.seen() == [[2, 1]] * 3


def test_a_series_in_another_order_or_a_huge_value_teaches_nothing(policy):
    with pytest.raises(ValueError, match="rewards has the rows' index in another order"):
        policy.update(LOG, LOG.offer, LOG.click.sort_values())
    with pytest.raises(ValueError, match=r"1e\+200 in row 2"):
        policy.update(ROWS.assign(age=[1, 1e200]), ["tea", "tea"], [1, 1])
    assert policy.agent.updates == 900


def test_one_trial_that_is_repeated_in_every_row_gets_a_warning():
    rare_milk = LOG[(LOG.offer != "milk") | (LOG.index < 9)]
    with pytest.warns(UserWarning, match="tries another arm than its best guess"):
        assert set(Policy.fit("lin_ucb:alpha=9", rare_milk, **COLUMNS).choose(LOG)) == {"milk"}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for name in ("uniform", "lin_ucb"):
            Policy.fit(name, LOG, **COLUMNS).choose(LOG)


def test_a_policys_file_is_not_taken_for_an_agents(tmp_path, policy):
    policy.save(path := tmp_path / "policy.npz")
    with pytest.raises(ValueError, match="is a saved Policy"):
        agents.load(path)


def test_true_and_false_may_come_as_one_and_zero():
    policy = Policy.fit("greedy", pd.DataFrame({"member": [True, False], "y": ["a", "b"]}), label="y")
    assert policy.choose({"member": [0, 1]}).tolist() == ["b", "a"]


def test_the_winner_of_a_replay_keeps_its_settings():
    rivals = {"Ours": "epsilon_greedy:epsilon=0.02,1:ridge=2", "Other": "uniform"}
    winner = hcsa_gym.compare("LogCB-v0", rivals, {"data": LOG, **COLUMNS}, seeds=3).best()
    assert winner == "epsilon_greedy:epsilon=0.02:ridge=2"
    assert Policy.fit(winner, LOG, **COLUMNS).agent.epsilon == 0.02
