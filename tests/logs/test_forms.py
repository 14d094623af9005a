"""Logs as people have them: stated chances, costs, a policy's chances in columns, and arms on offer."""

import json
import warnings

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import agents
import hcsa_gym
from hcsa_gym.data.options import LogOptions, options_for
from hcsa_gym.data.readers.logs import read_log
from hcsa_gym.errors import TableWarning
from log_files import TRIP_RATES, TRIPS, trips_log

SPLIT = pd.DataFrame({"group": ["offer"] * 850 + ["holdout"] * 150})
SPLIT["joined"] = 1 * np.append(np.arange(850) < 170, np.arange(150) < 15)
GROUPS = {"action": "group", "reward": "joined"}
LOG = trips_log(600)
MASKS = LOG.offered.str.get_dummies("|").to_numpy(bool)


def read(data, **settings):
    return read_log(options_for(LogOptions, "test", {"data": data} | settings))


@pytest.mark.parametrize(
    "chances",
    [
        {"offer": 0.85, "holdout": 0.15},
        "offer=0.85,holdout=0.15",
        '{"offer": 0.85, "holdout": 0.15}',
        "{offer: .85, holdout: .15}",
    ],
)
def test_a_chance_for_each_arm(tmp_path, chances):
    SPLIT.to_csv(tmp_path / "split.csv", index=False)
    table = hcsa_gym.evaluate(tmp_path / "split.csv", ["offer", "holdout"], propensity=chances, **GROUPS)
    np.testing.assert_allclose(table.value, [0.2] * 3 + [0.1] * 3, atol=2e-3)


def test_one_number_is_every_rows_chance():
    log = pd.DataFrame({"group": ["a", "b", "c"] * 30, "joined": [0, 1] * 45})
    for number in (1 / 3, 0.33, "0.333"):
        assert set(read(log, propensity=number, **GROUPS).propensities) == {1 / 3}
    by_index = read(log.assign(score=0.4)[["group", "score", "joined"]], propensity=1, **GROUPS)
    assert "For the chance 1, write propensity=1.0" in by_index.table.notes[0]
    assert set(read(log, propensity=1.0, **GROUPS).propensities) == {1}


@pytest.mark.parametrize(
    ("chances", "message"),
    [
        ({"offer": 0.15, "holdout": 0.85}, "not shown as often as propensity= says: offer 850 for 150"),
        ({"offer": 0.85, "holdout": 0.25}, "add up to 1.1"),
        ({"offer": 85, "holdout": 15}, "gives 'offer' 85. Give a chance"),
        ({"offer": 1.0}, "no chance to 'holdout'"),
        ({"offer": 0.85, "hold": 0.15}, "names 'hold', which the log never shows"),
        (0.85, "cannot be the chance of each of 2 arms"),
        (0.15, "not shown as often"),
        (0.5, "plainly unequal.*a=0.8,b=0.2"),
        (1.5, "is no chance"),
    ],
)
def test_chances_that_cannot_be_right(chances, message):
    with pytest.raises(ValueError, match=message):
        read(SPLIT, propensity=chances, **GROUPS)


def test_a_cost_is_minimised():
    log = pd.DataFrame({"ad": ["red", "blue"] * 200, "p": 0.5})
    log["cost"] = 1 * (np.arange(400) // 2 % 10 < np.where(log.ad == "red", 1, 6))
    columns = {"action": "ad", "propensity": "p"}
    assert hcsa_gym.Policy.fit("lin_ucb", log, cost="cost", **columns).decide({}).arm == "red"
    table = hcsa_gym.evaluate(log, ["greedy", "blue"], cost="cost", reward_range=(0, 2), **columns)
    np.testing.assert_allclose(table.value, [0.1] * 3 + [0.6] * 3, atol=5e-3)
    assert ((table.ci_low < table.value) & (table.value < table.ci_high)).all()
    results = hcsa_gym.compare(
        "LogCB-v0", ["arm:red", "arm:blue"], {"data": log, "cost": "cost"} | columns, 4
    )
    assert results.best() == "arm:red"
    assert results.summary().reward_per_round.tolist() == pytest.approx([-0.1, -0.6], abs=0.03)
    with pytest.warns(TableWarning, match="'cost' is named like a cost.*give cost=cost"):
        hcsa_gym.evaluate(log, "blue", reward="cost", **columns)
    assert not read(log.rename(columns={"cost": "cost_saved"}), reward="cost_saved", **columns).table.notes
    with pytest.raises(ValueError, match="reward= or cost=, not both"):
        read(log, reward="cost", cost="cost", **columns)


@pytest.mark.parametrize("policy", ["chance_*", "column:chance_*", "chance_b,chance_a", None])
def test_a_policys_chances_in_columns(policy):
    log = pd.DataFrame({"arm": ["a"] * 100 + ["b"] * 100, "p": 0.5, "chance_b": 0.75, "chance_a": 0.25})
    log["r"] = 1 * np.append(np.arange(100) < 30, np.arange(100) < 60)
    columns = {"action": "arm", "reward": "r", "propensity": "p"}
    table = hcsa_gym.evaluate(log, policy or log[["chance_b", "chance_a"]], **columns)
    np.testing.assert_allclose(table.value, 0.25 * 0.3 + 0.75 * 0.6, atol=3e-3)
    with pytest.raises(ValueError, match="add up to 1, but row 1 is"):
        hcsa_gym.evaluate(log.assign(chance_a=0.5), "chance_*", **columns)


@pytest.mark.parametrize(
    "write",
    [
        list,
        tuple,
        np.array,
        json.dumps,
        str,
        ", ".join,
        ";".join,
        " ".join,
        lambda arms: str(np.array(arms)),
        lambda arms: f"{{{','.join(arms)}}}",
    ],
)
def test_a_list_of_arms_however_it_is_written(tmp_path, write):
    log = LOG.assign(offered=[write(cell.split("|")) for cell in LOG.offered])
    log.to_csv(tmp_path / "log.csv", index=False)
    log.to_json(tmp_path / "log.jsonl", orient="records", lines=True)
    log.to_parquet(tmp_path / "log.parquet")
    for data in (log, *tmp_path.iterdir()):
        found = read(data, **TRIPS)
        np.testing.assert_array_equal(found.rounds.masks(np.arange(600)), MASKS)
        assert (found.table.features.dim, found.table.notes) == (3, [])


def test_a_column_for_each_arm_or_only_for_those_that_can_be_absent():
    log = LOG.drop(columns="offered")
    for flags, available in (
        ({"car ok": MASKS[:, 2], "bus ok": 1, "bike ok": "yes"}, "* ok"),
        ({"has_car": 1 * MASKS[:, 2]}, "has_*"),
        ({"x_bus": 1.0, "x_car": MASKS[:, 2], "x_tram": 0}, ["x_bus", "x_car", "x_tram"]),
    ):
        found = read(log.assign(**flags), **TRIPS | {"available": available})
        np.testing.assert_array_equal(found.rounds.masks(np.arange(600)), MASKS)


def test_stated_chances_are_shared_among_the_arms_on_offer():
    np.testing.assert_allclose(
        read(LOG.drop(columns="p"), **TRIPS | {"propensity": "uniform"}).propensities, LOG.p
    )
    stated = {"bike": 0.3, "bus": 0.3, "car": 0.4}
    found = read(LOG[:60].drop(columns="p"), **TRIPS | {"propensity": stated}).propensities
    np.testing.assert_allclose(found, np.where(LOG.licensed == "no", 0.5, LOG.offer.map(stated))[:60])


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("bike|bus|plane", "row 8 has 'plane' on offer, which is none of the known arms.*never shows"),
        ("", "row 8 has no arm on offer"),
        (None, "row 8 has no arm on offer"),
        ("[]", "row 8 has no arm on offer"),
        ("car" if LOG.offer[7] != "car" else "bus", "row 8 has the arm '.*', which was not on offer there"),
    ],
)
def test_a_wrong_offer_names_its_row(cell, message):
    log = LOG.assign(offered=LOG.offered.where(LOG.index != 7, cell))
    with pytest.raises(ValueError, match=message):
        read(log, **TRIPS)
    skipped = read(log, bad_rows="skip", **TRIPS)
    np.testing.assert_array_equal(skipped.rounds.masks(np.arange(599)), np.delete(MASKS, 7, axis=0))
    np.testing.assert_array_equal(skipped.rewards, LOG.took.drop(7))


def test_the_checks_allow_for_offers_and_still_find_a_fault():
    log = trips_log(4000)
    assert read(log, **TRIPS).table.notes == []
    assert (
        "'licensed' differs"
        in read(log.drop(columns="offered"), **TRIPS | {"available": None}).table.notes[0]
    )
    assert "'parked' differs" in read(log.assign(parked=log.offer == "car"), **TRIPS).table.notes[0]
    np.testing.assert_allclose(read(log, **TRIPS).mean_weights(), 1, atol=0.06)


def test_evaluate_respects_the_offers():
    log = trips_log(6000)
    with pytest.warns(TableWarning, match="'car' is not on offer in .* of the 6,000 rows"):
        table = hcsa_gym.evaluate(log, ["uniform", "car", "lin_ucb"], **TRIPS)
    assert table.value[0] == pytest.approx(log.took.mean())
    np.testing.assert_allclose(table.value[3:], [(0.35 + 0.7) / 2] * 3 + [(0.5 + 0.7) / 2] * 3, atol=0.025)
    assert not table.warning.any()
    for policy in (np.full(6000, "car"), np.full((6000, 3), 1 / 3)):
        with pytest.raises(ValueError, match=r"picks 'car' in row .*, where that arm was not on offer"):
            hcsa_gym.evaluate(log, policy, **TRIPS)


def test_an_arm_that_was_launched_half_way():
    rng, is_late = np.random.default_rng(0), np.arange(8000) >= 4000
    arms = np.array(list(TRIP_RATES))[rng.integers(2 + is_late)]
    log = pd.DataFrame(
        {"offer": arms, "offered": np.where(is_late, "bike|bus|car", "bike|bus"), "p": 1 / (2 + is_late)}
    )
    log["took"] = 1 * (rng.random(8000) < log.offer.map(TRIP_RATES))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert hcsa_gym.evaluate(log, "greedy", **TRIPS).value[2] == pytest.approx(0.6, abs=0.02)
        results = hcsa_gym.compare(
            "LogCB-v0", ["lin_ucb", "arm:car", "arm:bus"], {"data": log, **TRIPS}, 3, jobs=1
        )
    assert results.summary().reward_per_round.tolist() == pytest.approx([0.6, 0.525, 0.2], abs=0.03)
    with pytest.raises(ValueError, match=r"cannot be replayed.*Give available="):
        gym.make("LogCB-v0", data=log.drop(columns="offered"), **TRIPS | {"available": None})


def test_a_replay_serves_each_rows_mask_and_batches_as_single_runs_do():
    env = gym.make("LogCB-v0", data=LOG, **TRIPS)
    _, info = env.reset(seed=0)
    for _ in range(50):
        mask = info["action_mask"]
        np.testing.assert_array_equal(env.action_masks(), mask)
        *_, info = env.step(0)
        np.testing.assert_array_equal(mask, MASKS[info["log_row"]])
    vector = gym.make_vec("LogCB-v0", 3, data=LOG, **TRIPS)
    batch = hcsa_gym.run(vector, agents.make("lin_ts", vector, seed=0), seed=0)
    np.testing.assert_array_equal(
        hcsa_gym.run(env, agents.make("lin_ts", env, seed=2), seed=2).cumulative_reward,
        batch.cumulative_reward[2],
    )


@pytest.mark.parametrize("source", ["PerArmLinCB-v0", "label", "rewards"])
def test_the_masks_of_our_own_log_come_back_as_the_mask(tmp_path, source):
    rng, path = np.random.default_rng(0), tmp_path / "log.csv"
    table = pd.DataFrame(rng.random((50, 4)), columns=["x", "c", "a", "b"])
    settings = {
        "label": {"data": table[["x"]].assign(y=[1, 2, 3, 1, 2] * 10), "label": "y"},
        "rewards": {"data": table, "rewards": "c,a,b"},
    }
    env = gym.make(
        "TableCB-v0" if source in settings else source,
        availability=0.6,
        horizon=600,
        **settings.get(source, {}),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        hcsa_gym.run(env, agents.make("uniform", env, seed=0), seed=0, log=path)
    columns, log = {"action": "action", "reward": "reward", "propensity": "propensity"}, pd.read_csv(path)
    policy = hcsa_gym.Policy.fit("lin_ucb", path, drop=None, **columns)
    assert "available" not in repr(policy)
    names = env.unwrapped.arm_names or list("01234")
    masks = log.filter(like="available_").to_numpy()
    for arms in (policy.choose(path), [policy.decide(row, floor=0.1).arm for row in log.to_dict("records")]):
        assert masks[np.arange(600), list(map(names.index, arms))].all()
    assert hcsa_gym.evaluate(path, "uniform", **columns).mean_weight[0] == pytest.approx(1)


def test_a_fixed_arm_that_does_not_exist_is_named():
    with pytest.raises((ValueError, hcsa_gym.AgentError), match=r"Unknown arm 'cab'. Did you mean 'car'"):
        hcsa_gym.compare("LogCB-v0", ["arm:cab"], {"data": LOG, **TRIPS}, 2, jobs=1)
    with pytest.raises(ValueError, match="one fixed arm"):
        hcsa_gym.Policy.fit("arm:car", LOG, **TRIPS)


def test_a_repeating_id_is_told_of_clusters():
    log = pd.DataFrame({"user": [f"u{n // 2}" for n in range(1200)], "arm": ["a", "b"] * 600, "r": 1})
    with pytest.raises(ValueError, match="give it as cluster="):
        hcsa_gym.evaluate(log, "a", action="arm", reward="r", propensity="uniform")
