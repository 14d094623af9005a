"""How a log is read, refused and remarked on."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from hcsa_gym.data.options import LogOptions, TableOptions, options_for
from hcsa_gym.data.readers.logs import read_log
from hcsa_gym.data.readers.tables import read_table
from hcsa_gym.errors import TableWarning
from log_files import COLUMNS, drinks_log
from support import small_frame

TEXT = "city;offer;click;p\nOslo;tea;1;0,25\nLima;coffee;0;0,5\nOslo;coffee;1;0,75\nLima;tea;0;0,5\n"


def read(data, **settings):
    return read_log(options_for(LogOptions, "test", {"data": data} | COLUMNS | settings))


def written(tmp_path, text):
    (tmp_path / "log.csv").write_text(text)
    return tmp_path / "log.csv"


def test_a_log_by_hand(tmp_path):
    log = read(written(tmp_path, TEXT))
    assert log.table.names == ["coffee", "tea"]
    assert (log.arms.tolist(), log.rewards.tolist()) == ([1, 0, 0, 1], [1, 0, 1, 0])
    assert log.propensities.tolist() == [0.25, 0.5, 0.75, 0.5]
    assert log.table.features.contexts(np.arange(2)).tolist() == [[0, 1, 1], [1, 0, 1]]
    assert [role for _, role in log.table.columns[1:]] == ["action", "reward", "propensity"]
    assert log.mean_weights().tolist() == [(2 + 4 / 3) / 4, (4 + 2) / 4]


def test_the_least_propensity_counts_arms_that_were_not_shown():
    frame = pd.DataFrame({"offer": list("abca"), "click": [0, 1, 0, 1], "p": [0.4, 0.3, 0.3, 0.9]})
    assert read(frame).least_propensity == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Oslo;tea;1;", "line 6 has no propensity in column 'p'"),
        ("Oslo;tea;1;NaN", "line 6 has no propensity"),
        (
            "Oslo;tea;1;0",
            "line 6 has a propensity .* not above 0 and at most 1 .* Mend its 0 .if it was rounded",
        ),
        ("Oslo;tea;1;-0,1", "line 6 has a propensity .* Mend its -0.1,"),
        ("Oslo;tea;1;25%", "line 6 has a propensity .* Mend its 25 .is it a percentage"),
        ("Oslo;;1;0,5", "line 6 has no arm in column 'offer'"),
        ("Oslo;tea;;0,5", "line 6 has a missing reward"),
    ],
)
def test_a_bad_row_is_named_or_skipped(tmp_path, row, message):
    path = written(tmp_path, f"{TEXT}{row}\nLima;tea;1;0,125\n")
    with pytest.raises(ValueError, match=f"log.csv: {message}"):
        read(path)
    log = read(path, bad_rows="skip")
    assert (log.arms[-1], log.rewards[-1], log.propensities[-1], len(log.arms)) == (1, 1, 0.125, 5)
    assert log.table.notes[-1].endswith("were left out: line 6.")


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (TEXT + "Oslo;tea;many;0,5\n", {}, "'click' holds numbers, but line 6 has 'many'"),
        (TEXT + "Oslo;tea;inf;0,5\n", {}, "'click' is infinite in line 6"),
        (TEXT, {"reward": "city"}, "'city' must hold numbers, but line 2 has 'Oslo'"),
        (TEXT, {"propensity": None}, "give propensity=.*propensity=uniform"),
        (TEXT, {"action": None}, "needs action=.*city, offer, click, p"),
        (TEXT, {"action": "ofer"}, "Did you mean 'offer'"),
        (TEXT, {"propensity": "click"}, "must each name another column"),
        (TEXT, {"drop": "p"}, "gives the propensity, so it cannot be in drop="),
        (TEXT.replace("coffee", "tea"), {}, "needs two arms. Choose another action="),
    ],
)
def test_other_mistakes(tmp_path, text, settings, message):
    with pytest.raises(ValueError, match=message):
        read(written(tmp_path, text), **settings)


def test_uniform_is_checked_against_the_counts():
    def with_counts(*counts):
        frame = pd.DataFrame({"offer": np.repeat(list("abc"), counts), "click": 0})
        return read(frame, propensity="uniform")

    assert set(with_counts(110, 95, 95).propensities) == {1 / 3}
    assert with_counts(110, 95, 95).table.notes == []
    assert "a 135, b 85, c 80" in with_counts(135, 85, 80).table.notes[0]
    with pytest.raises(ValueError, match="plainly unequal: b 240, a 30, c 30"):
        with_counts(30, 240, 30)


@pytest.mark.parametrize("rate", [1, 0.03])
@pytest.mark.parametrize("form", ["amount", "missing", "text", "inverse"])
def test_a_column_that_gives_the_reward_away_is_pointed_out(form, rate):
    frame, rng = drinks_log(3000), np.random.default_rng(0)
    frame["click"] *= rng.random(3000) < rate
    amount = frame.click * rng.lognormal(3, 1.5, 3000)
    frame["spent"] = {
        "amount": amount,
        "missing": amount.where(frame.click == 1),
        "text": np.where(frame.click, "card", "none"),
        "inverse": -amount,
    }[form]
    note = read(frame).table.notes[0]
    assert note.startswith("Column 'spent' nearly gives the reward away")
    assert note.endswith("drop=spent.")
    assert read(frame, drop="spent").table.notes == []


def test_a_column_that_the_arm_depends_on_beyond_the_propensities_is_pointed_out():
    skewed = drinks_log(3000, (0.1, 0.3, 0.6))
    assert read(skewed).table.notes == []
    assert (
        "describes that arm, give drop=price"
        in read(skewed.assign(price=skewed.offer.map(len))).table.notes[0]
    )
    balanced = drinks_log(3000, (0.6, 1 / 3, 1 / 15))  # each offer has a third of the rows
    assert "If it was known before, keep it" in read(balanced, propensity="uniform", drop="p").table.notes[0]


def letters(rows=2000, effect=0.1, seed=0):
    """A letter brings people in, and those who come may buy."""
    rng = np.random.default_rng(seed)
    sent = rng.random(rows) < 0.5
    came = rng.random(rows) < 0.2 + 1.5 * effect * sent
    columns = {"age": rng.normal(45, 9, rows), "came": 1 * came, "wait": rng.normal(3 * effect * sent)}
    return pd.DataFrame(columns).assign(
        offer=np.where(sent, "sent", "skip"), click=came * rng.integers(2, size=rows)
    )


@pytest.mark.parametrize(("rows", "effect"), [(3000, 0.1), (30_000, 0.1), (200, 0.5)])
def test_what_was_recorded_after_the_arm_is_named_with_both_causes(rows, effect):
    notes = read(letters(rows, effect), propensity="uniform").table.notes
    assert [note.split("'")[1] for note in notes] == ["came", "wait"]
    assert "known only after the arm is shown, or describes that arm, give drop=came" in notes[0]
    assert "propensities are then wrong" in notes[0]
    assert read(letters(rows, 0), propensity="uniform").table.notes == []


def test_naming_the_clusters_does_not_blunt_the_balance_check():
    notes = read(
        letters(3000).assign(user=np.arange(3000) // 30), propensity="uniform", cluster="user"
    ).table.notes
    assert "Column 'came' differs" in notes[0]


def test_the_balance_check_sees_past_huge_weights():
    frame = drinks_log(6000, (0.2, 0.3, 0.5))
    frame.loc[0, "p"] = 1e-4
    assert read(frame).table.notes == []
    assert "Column 'sweet'" in read(frame.assign(sweet=frame.offer == "milk")).table.notes[0]


@pytest.mark.parametrize("drop", [None, "user"])
def test_an_export_that_ran_twice_is_not_blamed_on_the_propensities(drop):
    frame = (
        letters(2000, 0).drop(columns="wait").round().assign(user=np.random.default_rng(0).permutation(2000))
    )
    twice = pd.concat([frame, frame[frame.offer == "sent"][:250]])
    with pytest.raises(
        ValueError, match=r"only because 250 rows repeat an earlier one.*row 2001 repeats row"
    ):
        read(twice, propensity="uniform", drop=drop)


def test_copied_rows_and_blanks_that_mean_zero_are_pointed_out():
    frame = drinks_log(500).assign(score=np.sqrt(np.arange(500)))
    assert "100 rows repeat an earlier one" in read(pd.concat([frame, frame[:100]])).table.notes[0]
    blanked = frame.assign(click=frame.click.replace(0, np.nan))
    assert "If a blank one means 0" in read(blanked, bad_rows="skip").table.notes[1]


@pytest.mark.parametrize("seed", range(8))
def test_an_honest_log_gets_no_note(seed):
    frame = drinks_log([40, 200, 2000, 9000][seed % 4], (0.05, 0.15, 0.8), seed)
    frame["rare"] = np.array(list("abcdefghij"))[np.random.default_rng(seed).zipf(2, len(frame)).clip(max=9)]
    assert read(frame).table.notes == []


@pytest.mark.parametrize(
    "names",
    [{}, {"offer": "a", "click": "y", "p": "pscore"}, {"offer": "angebot", "click": "klick", "p": "wahrsch"}],
)
def test_a_table_that_looks_like_a_log_warns(names):
    frame = drinks_log(3000, (0.2, 0.3, 0.5)).rename(columns=names)
    label, propensity = frame.columns[[2, 4]]
    with pytest.warns(
        TableWarning, match=f"imitate .* LogCB-v0 with action={label} .*propensity={propensity}"
    ):
        gym.make("TableCB-v0", data=frame, label=label)


def test_a_log_with_no_propensities_warns_too_and_plain_tables_do_not():
    def notes(data, label):
        return read_table(options_for(TableOptions, "test", {"data": data, "label": label})).notes

    assert "reward=click propensity=COLUMN" in notes(drinks_log().drop(columns="p"), "offer")[0]
    assert notes(drinks_log().drop(columns="p"), "click") == []
    assert notes(small_frame(400).assign(member=[0, 1] * 200), "kind") == []
