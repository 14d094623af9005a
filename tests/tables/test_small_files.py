"""Small files of candidates, ratings and items as people really have them, with results worked by hand."""

import io
import warnings

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import agents
import hcsa_gym
from hcsa_gym import Policy
from hcsa_gym.errors import TableWarning
from support import cli

pytestmark = pytest.mark.filterwarnings("error::hcsa_gym.errors.TableWarning")

# Uniform play misses 1/2, 2/3, 1/2 and 2/3 of these four trips.
PADDED = """trip,mode,avail,minutes,taken
1,bus,1,45,0
1,tram,1,20,1
1,car,0,0,0
2,bus,1,30,0
2,tram,1,35,0
2,car,1,10,1
3,bus,1,15,1
3,tram,0,0,0
3,car,1,50,0
4,bus,1,55,0
4,tram,1,25,1
4,car,1,40,0
"""
TRIPS = pd.read_csv(io.StringIO(PADDED))
OFFERED = TRIPS[TRIPS.avail == 1].drop(columns="avail")
REGRET = 1 / 2 + 2 / 3 + 1 / 2 + 2 / 3
RATINGS = pd.DataFrame({"user": np.repeat([1, 2, 3], 8), "item": np.tile(np.arange(201, 209), 3)})
RATINGS["rating"] = np.random.default_rng(0).integers(1, 6, 24)
RATINGS["timestamp"] = 1_600_000_000 + 3600 * np.arange(24)
BOOKS = pd.DataFrame({"item": np.arange(201, 209), "year": np.arange(2001, 2009)})


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(content, name="rows.csv", **style):
    text = content if isinstance(content, str) else content.to_csv(**{"index": False} | style)
    with open(name, "w") as file:  # noqa: PTH123
        file.write(text)
    return name


def rounds_of(env):
    """Return the rewards of the arms on offer in each round of one pass."""
    rounds, info = [], env.reset(seed=0)[1]
    for _ in range(env.unwrapped.horizon):
        offered = np.flatnonzero(info.get("action_mask", np.ones(env.action_space.n)))
        info = env.step(offered[0])[4]
        rounds.append(info["mean_rewards"][offered])
    return rounds


def uniform_regret(env):
    return sum(rewards.max() - rewards.mean() for rewards in rounds_of(env))


def trips(rows, **settings):
    return gym.make("CandidatesCB-v0", data=saved(rows), **{"round": "trip", "reward": "taken"} | settings)


def ratings(path, **settings):
    env = gym.make("RatingsCB-v0", data=path, n_arms=2, rank=1, horizon=30, **settings)
    return env.reset(seed=0)[0], rounds_of(env)


def test_questions_that_start_again_for_each_person():
    rows = pd.DataFrame({"person": np.repeat([1, 2, 3], 4), "question": [1, 1, 2, 2] * 3})
    rows = rows.assign(price=np.arange(12) ** 2 % 17, picked=[1, 0, 0, 1] * 3)
    with pytest.warns(TableWarning, match="2 rounds of 'question' stand in 6 .* round=person,question"):
        trips(rows, round="question", reward="picked")
    env = trips(rows, round=["person", "question"], reward="picked")
    assert [sorted(rewards) for rewards in rounds_of(env)] == [[0, 1]] * 6
    shown = cli("inspect", "rows.csv", "--round", "person,question", "--reward", "picked").stdout
    assert "12, in 6 rounds" in shown


def test_padded_offers():
    assert uniform_regret(trips(PADDED, available="avail")) == pytest.approx(REGRET)


def test_padded_offers_in_a_log():
    log = TRIPS.assign(y=[0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 1, 0], rule=1 * (TRIPS["mode"] == "tram"))
    log.loc[6, "rule"] = 1
    roles = {"round": "trip", "chosen": "taken", "reward": "y", "propensity": "uniform", "available": "avail"}
    table = hcsa_gym.evaluate(saved(log), "rule", **roles).set_index("estimator")
    assert table.value.ips == pytest.approx((2 + 0 + 2 + 3) / 4)
    with pytest.raises(ValueError, match="line 3 was chosen, but was not on offer"):
        hcsa_gym.evaluate(saved(log.assign(avail=log.avail.mask(log.index == 1, 0))), **roles)


def test_offers_on_a_table():
    wide = TRIPS.pivot(index="trip", columns="mode", values="avail").add_prefix("has_").assign(x=[3, 1, 4, 1])
    labelled = wide.assign(mode=["tram", "car", "bus", "tram"])
    pays = TRIPS.pivot(index="trip", columns="mode", values="taken").add_prefix("pay_")
    paid = wide.join(pays.mask(wide.filter(like="has_").to_numpy() == 0))
    for rows, target in ((labelled, {"label": "mode"}), (paid, {"rewards": "pay_*"})):
        env = gym.make("TableCB-v0", data=saved(rows), available="has_*", **target)
        assert uniform_regret(env) == pytest.approx(REGRET)
        assert env.observation_space.shape == (2,)
        policy = Policy.fit("greedy", "rows.csv", available="has_*", **target)
        assert policy.agent.updates == len(OFFERED)
        for one in (policy, Policy(policy.agent, env)):
            assert not one.probabilities("rows.csv", floor=0.1)[wide.filter(like="has_") == 0].any()
    with pytest.raises(ValueError, match="line 2 has the arm 'car', which was not on offer"):
        gym.make(
            "TableCB-v0",
            data=saved(labelled.assign(mode=["car", "car", "bus", "tram"])),
            label="mode",
            available="has_*",
        )


def test_rewards_under_which_no_choice_matters():
    taken = OFFERED.trip.map(OFFERED[OFFERED.taken == 1].set_index("trip")["mode"].str.len())
    with pytest.raises(ValueError, match=r"regret 0: in 'taken'.* id of the candidate that was taken"):
        trips(OFFERED.assign(taken=taken))
    with pytest.raises(ValueError, match="regret 0: in 'rating', each user gives all items the same"):
        ratings(saved(RATINGS.assign(rating=1)))


def test_yes_and_no():
    assert uniform_regret(trips(OFFERED.replace({"taken": {0: "no", 1: "yes"}}))) == pytest.approx(REGRET)


@pytest.mark.parametrize(
    ("columns", "names", "index"),
    [
        (["user", "item", "timestamp", "rating"], True, False),
        (["user", "item", "rating", "timestamp"], True, True),
        (["user", "item", "rating"], ["who", "what", "how"], True),
        (["item", "user", "rating"], ["movieId", "userId", "rating"], False),
        (["rating", "item", "user"], ["Book-Rating", "ISBN", "User-ID"], False),
    ],
)
def test_a_headers_names_win_over_positions(columns, names, index):
    path = saved(RATINGS[columns], "other.csv", header=names, index=index)
    np.testing.assert_equal(ratings(path), ratings(saved(RATINGS)))


def test_a_setting_wins_over_a_name_and_times_are_never_paid():
    doubled = RATINGS.assign(plays=2 * RATINGS.rating)
    np.testing.assert_equal(
        ratings(saved(doubled), reward="plays")[1], 2 * np.array(ratings(saved(RATINGS))[1])
    )
    with pytest.raises(ValueError, match=r"holds times, and not ratings. Name the column of the ratings"):
        ratings(saved(RATINGS[["user", "item", "timestamp", "rating"]], header=False))


@pytest.mark.parametrize("form", ["seconds", "no header", "dates", "dropped"])
def test_the_newest_rating_counts_wherever_it_stands(form):
    newer = RATINGS.assign(rating=5, timestamp=RATINGS.timestamp + 10**7)
    both = pd.concat([newer, RATINGS.assign(rating=1)])
    if form == "dates":
        both["timestamp"] = pd.to_datetime(both.timestamp, unit="s")
    with pytest.warns(TableWarning, match="24 rating.s. of an item that the same user rates again later"):
        found = ratings(
            saved(both, header=form != "no header"), drop="timestamp" if form == "dropped" else None
        )
    assert set(np.ravel(found[1])) == {5}


@pytest.mark.parametrize("has_names", [False, True])
def test_a_matrix_is_named_for_what_it_is(has_names):
    matrix = RATINGS.pivot(index="user", columns="item", values="rating").add_prefix("film ")
    path = saved(matrix.mask(matrix == 2), index=True) if has_names else saved(matrix, header=False, sep=" ")
    with pytest.raises(ValueError, match="a matrix, with a row for each user and a column for each item"):
        ratings(path)


@pytest.mark.parametrize("drop", [3, "timestamp"])
def test_a_column_of_the_ratings_may_be_dropped(drop):
    for side in ({}, {"items": BOOKS}):
        np.testing.assert_equal(ratings(saved(RATINGS), drop=drop, **side), ratings("rows.csv", **side))


def test_a_total_is_no_item():
    log = pd.DataFrame({"dish": ["pie", "soup"] * 20, "y": [1, 0, 0, 0] * 10})
    items = saved("dish,price,calories\npie,6,550\nsoup,4,200\nTotal,10,750\n")
    with pytest.raises(ValueError, match=r"rows.csv: line 4 has the totals of the other rows"):
        Policy.fit("lin_ucb", log, action="dish", reward="y", items=items)


def test_items_with_escaped_quotes_or_another_name_for_their_key():
    plain = ratings(saved(RATINGS), items=BOOKS)
    lines = [f'"{item}";"A \\"Tall\\" Tale; book {item}";"{year}"\n' for item, year in BOOKS.to_numpy()]
    path = saved('"item";"title";"year"\n' + "".join(lines), "items.csv")
    np.testing.assert_equal(ratings("rows.csv", items=path, drop="title"), plain)
    path = saved(BOOKS.rename(columns={"item": "isbn"})[["year", "isbn"]], "items.csv")
    with pytest.raises(ValueError, match=r'no column .item. for the keys. Name theirs, as in items=.*"key"'):
        ratings("rows.csv", items=path)
    np.testing.assert_equal(ratings("rows.csv", items={"data": path, "key": "isbn"}), plain)


def test_a_policy_keeps_the_name_of_its_items_key():
    log = pd.DataFrame({"book": [201, 202] * 20, "y": [1, 0, 0, 0] * 10})
    policy = Policy.fit("greedy", log, action="book", reward="y", items={"data": BOOKS[:2], "key": "item"})
    policy.add_arms({"item": 200, "year": 1999})
    assert policy.rank({}) == ["200", "201", "202"]


def test_offers_that_numpy_has_printed():
    log = pd.DataFrame({"arm": [1, 2] * 20, "offer": "[np.int64(1), np.int64(2)]", "y": [1, 0, 0, 0] * 10})
    roles = {"action": "arm", "reward": "y", "propensity": "uniform", "available": "offer"}
    table = hcsa_gym.evaluate(saved(log), "arm:1", **roles)
    assert table.set_index("estimator").value.ips == pytest.approx(0.5)


@pytest.mark.parametrize(("first", "second", "cell"), [("1", "2", "NULL"), ("q1", "q2", "0.4")])
def test_letor_files(first, second, cell):
    lines = [(1, first, 0.7, cell), (0, first, 0.1, cell), (0, second, 0.2, 0.6), (2, second, 0.9, 0.3)]
    path = saved("".join("{} qid:{} 1:{} 2:{}\n".format(*line) for line in lines))
    env = gym.make("CandidatesCB-v0", data=path)
    assert (env.unwrapped.horizon, uniform_regret(env)) == (2, 1.5)
    with pytest.warns(TableWarning, match="The qid of each row is not a feature"):
        assert gym.make("TableCB-v0", data=path).unwrapped.horizon == 4
    policy = Policy(agents.make("uniform", env), env)
    with warnings.catch_warnings(action="ignore"):  # of the missing values
        np.testing.assert_allclose(policy.probabilities(path), 0.5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_output_of_choose_can_be_appended_to_the_log():
    rng = np.random.default_rng(0)
    log = pd.DataFrame(
        {"x": rng.normal(size=200), "item": [7, 9] * 100, "p": 0.5, "y": rng.integers(0, 2, 200)}
    )
    log = log.assign(has_7=1.0, has_9=1.0)
    roles = ["--reward", "y", "--available", "has_*"]
    cli("fit", saved(log), "--agent", "lin_ucb", "--action", "item", "--propensity", "p", *roles)
    new = saved(log[["x", "has_7", "has_9"]].to_csv(index=False) + ",,\n,,\n", "new.csv")
    cli("choose", "policy.npz", new, "--floor", "0.2", "--out", "next.csv")
    chosen = pd.read_csv("next.csv").assign(y=log.y)
    assert len(chosen) == 200
    np.testing.assert_array_equal(chosen[["item", "p"]], chosen[["action", "propensity"]])
    for rows, action, propensity in (
        (pd.concat([log, chosen]), "item", "p"),
        (chosen, "action", "propensity"),
    ):
        policy = Policy.fit(
            "greedy", saved(rows), action=action, propensity=propensity, reward="y", available="has_*"
        )
        assert repr(policy).endswith("columns: x)")


def test_inspect_names_all_the_columns_to_drop():
    rows = pd.DataFrame({name: [f"{name}-{i}" for i in range(30)] for name in ("id", "mail", "day")})
    saved(rows.assign(x=np.arange(30) % 7, y=["a", "b"] * 15))
    assert "drop=id,mail,day" in cli("inspect", "rows.csv", "--label", "y", status=1).stderr


@pytest.mark.parametrize(
    "header",
    [
        "Movie_Id:item Cust_Id:user Rating:rating",
        "artistID:item userID:user weight:rating",
        "id:other user_id:user recipe_id:item rating:rating",
        "overall:rating reviewerID:user asin:item",
        "movie:item user:user date:timestamp grade:rating",
        "visitor:user hotel:item score:rating stars:other",
        "reader:user title:item score:rating member:other",
        "user:user restaurant:item rating:rating business:other",
        "reviewerID:user asin:item helpful:other overall:rating",
        "user_id:user book_id:item average_rating:other my_rating:rating",
        "user_id:user track_id:item plays:rating song:other",
    ],
)
def test_published_headers_are_read_and_a_doubtful_rating_is_named(header):
    sources = dict(pair.split(":") for pair in header.split())
    rows = RATINGS.assign(other=RATINGS.item % 3)[list(sources.values())].set_axis(list(sources), axis=1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        np.testing.assert_equal(ratings(saved(rows, "other.csv")), ratings(saved(RATINGS)))
    doubtful = [name for name in ("overall", "my_rating", "plays") if name in list(sources)[2:]]
    doubtful += ["rating"] * ("id" in sources)
    assert [str(warning.message).split("'")[1] for warning in caught] == doubtful


def test_ids_as_large_as_times_do_not_order_the_ratings():
    both = pd.concat([RATINGS.assign(rating=1), RATINGS.assign(rating=5)]).drop(columns="timestamp")
    with pytest.warns(TableWarning, match="Later means further down"):
        found = ratings(saved(both.assign(order_no=2 * 10**9 - np.arange(48))))
    assert set(np.ravel(found[1])) == {5}


def test_subtotals_and_averages_are_no_rounds():
    rows = "region,a,b\nN,1,4\nN,2,3\n{}S,5,1\nS,3,2\n{}Grand Total,11,10\n"
    with pytest.raises(ValueError, match="subtotals"):
        gym.make("TableCB-v0", data=saved(rows.format("N Total,3,7\n", "S Total,8,3\n")), rewards="a,b")
    path = saved(rows.format("", "") + "Average,2.75,2.5\n")
    with pytest.warns(TableWarning, match="lines 6 and 7"):
        assert gym.make("TableCB-v0", data=path, rewards="a,b", bad_rows="skip").unwrapped.horizon == 4


def test_a_total_loss_is_a_category_even_where_a_count_adds_up():
    rows = "loss,kids,y\nTotal,1,a\nPartial,2,b\nPartial,0,a\nTotal,3,b\n"
    assert gym.make("TableCB-v0", data=saved(rows), label="y").unwrapped.horizon == 4


def test_a_surveys_person_is_a_part_of_the_round_and_a_cluster():
    survey = pd.concat([OFFERED.assign(person=person) for person in range(30)], ignore_index=True)
    survey["y"] = survey.person % 2
    warnings.simplefilter("ignore")  # these choices are not drawn uniformly
    roles = {"round": "person,trip", "chosen": "taken", "reward": "y", "propensity": "uniform"}
    shared = hcsa_gym.evaluate(survey, cluster="person", **roles)
    pd.testing.assert_frame_equal(
        shared, hcsa_gym.evaluate(survey.assign(who=survey.person), cluster="who", **roles)
    )
    with pytest.raises(ValueError, match="only some of the columns of a round, person, trip"):
        Policy.fit("lin_ucb", survey, **roles).choose(survey.drop(columns="person"))


def test_decisions_below_a_log_with_no_propensities_are_refused():
    log = pd.DataFrame({"item": [7, 9] * 20, "y": [1, 0, 0, 0] * 10})
    with pytest.raises(ValueError, match="'propensity' is blank in row 1, as where decisions were appended"):
        Policy.fit("greedy", pd.concat([log, log.assign(propensity=0.9)]), action="item", reward="y")


def test_a_written_log_names_the_offers_of_arms_whose_numbers_are_out_of_order():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.random((90, 4)), columns=["2", "0", "1", "x"]).assign(
        offer=["2|0", "0|1", "2|1"] * 30
    )
    env = gym.make("TableCB-v0", data=rows, rewards=["2", "0", "1"], available="offer", shuffle=False)
    hcsa_gym.run(env, agents.make("uniform", env, seed=0), seed=0, log="log.csv")
    assert pd.read_csv("log.csv").available_2.tolist() == [1, 0, 1] * 30
