"""Each fault and each spelling that one reader handles, over all the readers."""

import csv
import re
import warnings
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import agents
import hcsa_gym
from hcsa_gym import Policy
from hcsa_gym.errors import TableWarning

pytestmark = pytest.mark.filterwarnings("ignore::hcsa_gym.errors.TableWarning")

RNG = np.random.default_rng(0)
ARMS, N = ["bike", "bus", "car"], 240
ARM = np.tile(np.arange(3), N // 3)
COMMON = pd.DataFrame({"city": RNG.choice(["Oslo", "Rome"], N), "income": RNG.integers(20, 90, N)})
IS_OFFERED = (RNG.random((N, 3)) < 0.9) | (ARM[:, None] == np.arange(3))
FLAGS = pd.DataFrame(1 * IS_OFFERED, columns=[f"has_{arm}" for arm in ARMS])
CLICKS = RNG.integers(0, 2, (N, 3))
TABLE = COMMON.assign(mode=np.array(ARMS)[ARM])
REWARDS = COMMON.join(pd.DataFrame(CLICKS, columns=[f"y_{arm}" for arm in ARMS]))
LOG = TABLE.assign(y=CLICKS[:, 0], p=1 / 3)
CANDIDATES = COMMON.loc[COMMON.index.repeat(3)].reset_index(names="trip")
CANDIDATES = CANDIDATES.assign(mode=ARMS * N, minutes=RNG.integers(5, 60, 3 * N), y=CLICKS.ravel())
CANDIDATES = CANDIDATES[["city", "trip", "income", "mode", "minutes", "y"]]
LONG_LOG = CANDIDATES.assign(shown=1 * (ARM[:, None] == np.arange(3)).ravel(), p=1 / 3)
RATINGS = pd.DataFrame({"user": np.repeat(list("abcdef"), 8), "item": list("ghijklmn") * 6})
RATINGS = RATINGS.assign(y=CLICKS[:48, 0])
ITEMS = pd.DataFrame({"mode": ARMS, "price": [1, 3, 8], "city": ["Oslo", "Rome", "Oslo"]})
OF_A_LOG = {"action": "mode", "reward": "y", "propensity": "p"}
OF_A_LONG_LOG = {"round": "trip", "chosen": "shown", "reward": "y", "propensity": "p", "action": "mode"}


def played(env_id, **settings):
    """Return what a seed's first rounds show and pay."""
    env = gym.make(env_id, horizon=20, **settings)
    contexts, _ = env.reset(seed=0)
    trace = hcsa_gym.run(env, agents.make("lin_ucb", env, seed=0), seed=0)
    return contexts, trace.cumulative_reward


def asked(policy, data, **settings):
    chances = policy.probabilities(data, **settings)
    return chances, policy.choose(data, explore=False, **settings)


def fitted(log, roles):
    with warnings.catch_warnings(action="ignore"):
        return Policy.fit("lin_ts", log, **roles)


ON_LISTS, ON_CANDIDATES = fitted(LOG, OF_A_LOG), fitted(LONG_LOG, OF_A_LONG_LOG)


class Reader(NamedTuple):
    rows: pd.DataFrame
    read: object


def env_reader(rows, env_id, **roles):
    return Reader(rows, lambda data, **more: played(env_id, data=data, **roles | more))


READERS = {
    "table": env_reader(TABLE, "TableCB-v0", label="mode"),
    "rewards": env_reader(REWARDS, "TableCB-v0", rewards="y_*"),
    "candidates": env_reader(CANDIDATES, "CandidatesCB-v0", round="trip", reward="y"),
    "ratings": env_reader(RATINGS, "RatingsCB-v0", n_arms=2, rank=1),
    "items": Reader(
        ITEMS, lambda data, **more: played("LogCB-v0", data=LOG, items={"data": data, **more}, **OF_A_LOG)
    ),
    "log": env_reader(LOG, "LogCB-v0", **OF_A_LOG),
    "long log": env_reader(LONG_LOG, "LogCB-v0", **OF_A_LONG_LOG),
    "new rows": Reader(COMMON, lambda data, **more: asked(ON_LISTS, data, **more)),
    "new candidates": Reader(CANDIDATES, lambda data, **more: asked(ON_CANDIDATES, data, **more)),
}
NEW = ["new rows", "new candidates"]
WITH_REWARDS = ["rewards", "candidates", "ratings", "log", "long log"]
WITH_CANDIDATES = ["candidates", "long log", "new candidates"]
WITH_LISTS = ["table", "rewards", "log", "new rows"]


def saved(frame, tmp_path, more="", **style):
    path = tmp_path / "rows.csv"
    path.write_text(frame.to_csv(index=False, lineterminator="\n", **style) + more)
    return path


def totals_of(rows, word):
    sums = {name: rows[name].sum() for name in rows.select_dtypes("number")}
    return pd.DataFrame([{rows.columns[0]: word} | sums])


def rewards_in(rows):
    return [name for name in rows if name[0] == "y"]


@pytest.mark.parametrize("name", READERS)
@pytest.mark.parametrize("is_first", [False, True])
def test_a_row_of_totals_is_refused_or_skipped(name, is_first, tmp_path):
    rows, read = READERS[name]
    parts = [rows, totals_of(rows, "Grand Total")]
    faulty = pd.concat(parts[::-1] if is_first else parts, ignore_index=True)[rows.columns]
    row = 1 if is_first else len(faulty)
    for data, place in ((faulty, f"row {row}"), (saved(faulty, tmp_path), f"line {row + 1}")):
        with pytest.raises(ValueError, match=f"{place} has the totals of the other rows") as caught:
            read(data)
        assert ("bad_rows=skip" in str(caught.value)) == (name not in NEW)
        if name not in NEW:
            np.testing.assert_equal(read(data, bad_rows="skip"), read(rows))


@pytest.mark.parametrize("name", [name for name in READERS if name != "items"])  # three items are too few
def test_totals_are_known_in_any_language(name):
    rows, read = READERS[name]
    with pytest.raises(ValueError, match="has the totals of the other rows"):
        read(pd.concat([rows, totals_of(rows, "Yhteensä")], ignore_index=True))


@pytest.mark.parametrize("name", READERS)
def test_a_category_named_total_is_no_total(name):
    rows, read = READERS[name]
    column = "user" if name == "ratings" else "city"
    assert np.isfinite(read(rows.replace({column: {rows[column].iloc[-1]: "Total"}}))[0]).all()


def test_no_small_table_of_counts_passes_for_one_with_totals():
    rng = np.random.default_rng(1)
    for _ in range(300):
        counts = rng.poisson(rng.choice([0.3, 1, 4]), (rng.integers(3, 15), rng.integers(1, 5)))
        rows = pd.DataFrame(counts).add_prefix("x").assign(kind=np.resize(["a", "b"], len(counts)))
        assert gym.make("TableCB-v0", data=rows, label="kind").unwrapped.horizon == len(rows)


@pytest.mark.parametrize("name", READERS)
def test_quotes_may_be_escaped_by_a_backslash(name, tmp_path):
    rows, read = READERS[name]
    odd = rows.replace({"Rome": 'The "Old" Town; north', "b": 'Bo "B"; junior'})
    path = saved(odd, tmp_path, sep=";", quoting=csv.QUOTE_ALL, doublequote=False, escapechar="\\")
    assert '\\"' in path.read_text()
    np.testing.assert_equal(read(path), read(odd))


@pytest.mark.parametrize("name", READERS)
def test_a_backslash_before_a_closing_quote_stays(name, tmp_path):
    rows, read = READERS[name]
    odd = rows.replace({"Rome": "C:\\towns, old\\", "b": "C:\\users, old\\"})
    np.testing.assert_equal(read(saved(odd, tmp_path)), read(odd))


@pytest.mark.parametrize("name", READERS)
def test_trailing_rows_of_commas_are_no_rounds(name, tmp_path):
    rows, read = READERS[name]
    settings = {"available": "has_*"} if name in WITH_LISTS else {}
    rows = rows.join(FLAGS) if settings else rows
    padded = read(saved(rows, tmp_path, more=("," * (rows.shape[1] - 1) + "\n") * 2), **settings)
    plain = read(rows, **settings)
    np.testing.assert_equal(padded[1], plain[1])
    np.testing.assert_equal(padded[0][: len(plain[0])], plain[0])
    assert not padded[0][len(plain[0]) :].any()


@pytest.mark.parametrize("name", WITH_REWARDS)
@pytest.mark.parametrize("words", [("no", "yes"), ("N", "YES"), ("0", "y"), ("false", "true")])
def test_a_reward_may_be_a_word(name, words):
    rows, read = READERS[name]
    in_words = rows.assign(**{column: np.array(words)[rows[column]] for column in rewards_in(rows)})
    np.testing.assert_equal(read(in_words), read(rows))


def test_so_may_the_reward_of_an_update():
    policies = [fitted(LOG, OF_A_LOG) for _ in range(2)]
    for policy, rewards in zip(policies, (["yes", "No"], [1, 0]), strict=True):
        policy.update(COMMON[:2], ["bus", "car"], rewards)
    np.testing.assert_array_equal(policies[0].estimate(COMMON), policies[1].estimate(COMMON))


@pytest.mark.parametrize("name", WITH_REWARDS)
def test_rewards_that_are_all_equal_never_pass_in_silence(name):
    rows, read = READERS[name]
    equal = rows.assign(**dict.fromkeys(rewards_in(rows), 1))
    if "log" in name:
        with pytest.warns(TableWarning, match="'y' holds the same in every row"):
            read(equal)
    else:
        with pytest.raises(ValueError, match="no choice matters"):
            read(equal)


@pytest.mark.parametrize("name", WITH_LISTS + WITH_CANDIDATES)
@pytest.mark.parametrize("words", [("0.0", "1.0"), ("no", "yes"), ("False", "True")])
def test_an_offer_may_be_any_flag(name, words, tmp_path):
    rows, read = READERS[name]
    flags = FLAGS if name in WITH_LISTS else pd.DataFrame({"has_it": 1 * IS_OFFERED.ravel()})
    available = "has_*" if name in WITH_LISTS else "has_it"
    path = saved(rows.join(flags.map(words.__getitem__)), tmp_path)
    np.testing.assert_equal(read(path, available=available), read(rows.join(flags), available=available))


@pytest.mark.parametrize("name", WITH_LISTS)
def test_an_offer_may_be_written_as_numpy_prints_it(name, tmp_path):
    rows, read = READERS[name]
    arms = np.array([f"y_{arm}" for arm in ARMS] if name == "rewards" else ARMS)
    texts = ["[" + ", ".join(f"np.str_('{arm}')" for arm in arms[flags]) + "]" for flags in IS_OFFERED]
    from_texts = read(saved(rows.assign(offer=texts), tmp_path), available="offer")
    np.testing.assert_equal(from_texts, read(rows.join(FLAGS), available="has_*"))


@pytest.mark.parametrize("name", WITH_CANDIDATES)
def test_a_candidate_that_is_not_on_offer_counts_as_no_row(name):
    rows, read = READERS[name]
    is_offered = IS_OFFERED.ravel()
    padded = rows.assign(on=1 * is_offered, minutes=rows.minutes.where(is_offered, -999))
    masked, trimmed = read(padded.assign(y=rows.y.where(is_offered)), available="on"), read(rows[is_offered])
    np.testing.assert_equal(masked[1], trimmed[1])
    np.testing.assert_equal(masked[0][is_offered] if name in NEW else masked[0], trimmed[0])
    with pytest.raises(ValueError, match="the round of row 4 has no candidate on offer"):
        read(padded.assign(on=padded.on.mask(padded.trip == 1, 0)), available="on")


@pytest.mark.parametrize("name", ["candidates", "long log"])
def test_a_round_may_take_several_columns(name, tmp_path):
    rows, read = READERS[name]
    split = rows.assign(person=rows.trip // 4, trip=rows.trip % 4)
    for both in (["person", "trip"], "person,trip"):
        np.testing.assert_equal(read(saved(split, tmp_path), round=both), read(rows))


def test_a_saved_policy_keeps_the_columns_of_its_rounds_and_offers(tmp_path):
    padded = LONG_LOG.assign(person=LONG_LOG.trip // 4, trip=LONG_LOG.trip % 4, on=1 * IS_OFFERED.ravel())
    fitted(padded, OF_A_LONG_LOG | {"round": ["person", "trip"], "available": "on"}).save(tmp_path / "p.npz")
    chances = Policy.load(tmp_path / "p.npz").probabilities(padded).reshape(N, 3)
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    assert not chances[~IS_OFFERED].any()


@pytest.mark.parametrize("name", WITH_CANDIDATES)
def test_ids_of_rounds_that_start_again_are_named(name):
    rows, read = READERS[name]
    split = rows.assign(trip=rows.trip % 4).assign(person=rows.trip // 4)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*separate blocks")
        with pytest.raises((TableWarning, ValueError), match=r"4 rounds of 'trip' .* round=person,trip"):
            read(split)
        read(rows.sort_values("mode"))  # a round's rows need not be adjacent


@pytest.mark.parametrize("name", ["table", "rewards", "candidates", "log", "long log"])
def test_one_error_names_all_the_columns_to_drop(name):
    rows, read = READERS[name]
    of_round = rows.get("trip", rows.index)
    ids = rows.assign(
        a=[f"a{i}" for i in rows.index], b=[f"b{i}" for i in of_round], c=[f"c{i}" for i in rows.index]
    )
    with pytest.raises(ValueError, match="like an id") as caught:
        read(ids)
    dropped = re.search(r"Give drop=(\S+),", str(caught.value))[1]
    assert sorted(dropped.split(",")) == ["a", "b", "c"]
    np.testing.assert_equal(read(ids, drop=dropped), read(rows))


@pytest.mark.parametrize("name", ["candidates", "log", "long log"])
@pytest.mark.parametrize(
    "cells", [(0, 9.5), ("no", "yes"), ("new|old", "new|bought")], ids=["number", "category", "tags"]
)
def test_every_kind_of_column_is_checked_for_leakage(name, cells):
    rows, read = READERS[name]
    settings = {"tags": "after"} if "|" in str(cells[0]) else {}
    with pytest.warns(TableWarning, match="'after' nearly gives the reward away"):
        read(rows.assign(after=np.array(cells)[rows.y]), **settings)
