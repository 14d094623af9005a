"""One dict takes a way of its own, and must come out as the same row of a table does."""

import copy
import datetime
import decimal
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agents
from hcsa_gym import Policy

TABLE = pd.DataFrame(
    {
        "age": [20, 35.5, 61, -999] * 3,
        "share": ["10%", "35%", "80%", "5%"] * 3,
        "flat": 7,
        "city": ["Oslo", "São Paulo", None, "NA"] * 3,
        "code": ["007", "7.5", "12", "1"] * 3,
        "member": [True, False] * 6,
        "day": ["2024-01-01", "2024-01-02"] * 6,
        "user.plan": ["free", "paid", "paid"] * 4,
        "y": ["a", "b"] * 6,
    }
)
ABSENT = st.sampled_from([None, float("nan"), "", "?", "NA", "null", -999, "-999"])
NUMBERS = st.one_of(
    st.floats(-1e4, 1e4),
    st.integers(-200, 200),
    st.floats(0, 99).map("{:.2f}".format),
    st.sampled_from(
        [True, "false", "35%", "1,5", "$12", " 3 ", "1 234,5", "old", float("inf"), 1e200, 10**30]
    ),
    ABSENT,
)
CELLS = {
    "age": NUMBERS,
    "share": NUMBERS,
    "flat": NUMBERS,
    "city": st.sampled_from(["Oslo", " Oslo ", "oslo", "Sa\u0303o  Paulo", "Rome", 3]) | ABSENT,
    "code": st.sampled_from(["007", 7, 7.5, "7.50", 12.0, True, 1, "13"]) | ABSENT,
    "member": st.sampled_from([True, False, 0, 1, 1.0, "true", "FALSE", "maybe"]) | ABSENT,
    "day": st.sampled_from(["2024-01-01", "2024-01-02 00:00:00", "2024-01-03"]),
    "user": st.fixed_dictionaries({"plan": st.sampled_from(["free", "paid", None])}),
}


class Echo(agents.Greedy):
    """Its estimate is the context."""

    def estimate(self, contexts):
        self._context = contexts
        return np.zeros(2)


POLICY = Policy.fit(Echo, TABLE, label="y", categorical="code", missing=-999)


def encoded(rows):
    """The context and the kinds of warning, or the error without its source and its place."""
    policy = copy.deepcopy(POLICY)  # which has warned of nothing yet
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            policy.estimate(rows)
        except ValueError as error:
            return str(error).partition(": ")[2].replace("line 1", "row 1")[:30]
    notes = sorted(
        str(warning.message).rpartition(".jsonl: ")[2].replace("line 1", "row 1") for warning in caught
    )
    return vars(policy.agent)["_context"].tolist(), notes


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.fixed_dictionaries(CELLS), st.randoms(), st.sets(st.sampled_from(sorted(CELLS))))
def test_it_is_encoded_exactly_as_in_a_file(tmp_path_factory, cells, rng, kept_plain):
    plain = {"age": 30, "share": 20.5, "flat": 7, "city": "Oslo", "code": "12", "member": True}
    cells |= {key: value for key, value in plain.items() if key in kept_plain or rng.random() < 0.6}
    keys = rng.sample(sorted(cells), len(cells))
    row = {key.upper() if rng.random() < 0.2 else key: cells[key] for key in keys} | {"tags": ["x", "y"]}
    path = tmp_path_factory.getbasetemp() / "row.jsonl"
    path.write_text(json.dumps(row))
    assert encoded(row) == encoded(path)


@pytest.mark.parametrize(
    "cells",
    [
        {"age": np.float32(1.5), "code": np.int64(12), "member": np.True_},
        {"age": decimal.Decimal("2.25"), "day": datetime.date(2024, 1, 2)},
        {"age": pd.NA, "city": pd.NaT, "day": pd.Timestamp("2024-01-02")},
        {"age": "4.000", "share": "1,5"},
        {"city": b"Oslo", "code": 2**60},
    ],
)
def test_pythons_own_types_are_encoded_as_in_a_data_frame(cells):
    row = TABLE.iloc[0].to_dict() | cells
    assert encoded(row) == encoded([row])


def test_its_numbers_are_those_of_a_csv_file(tmp_path):
    TABLE[:1].assign(age=1 / 3).to_csv(tmp_path / "row.csv", index=False)
    row = TABLE.iloc[0].to_dict() | {"age": 1 / 3}
    np.testing.assert_allclose(encoded(row)[0], encoded(tmp_path / "row.csv")[0], rtol=1e-15)


@pytest.mark.filterwarnings("ignore::hcsa_gym.errors.TableWarning")
@pytest.mark.parametrize("cells", [{}, {"age": None, "city": "Rome", "share": "12,5%"}])
def test_it_never_meets_pandas_or_the_reader(monkeypatch, cells):
    policy, row = Policy.fit("lin_ucb", TABLE, label="y", categorical="code"), TABLE.iloc[0].to_dict() | cells
    expected = policy.probabilities([row])[0].tolist()
    for target in ("pandas.DataFrame.__init__", "pandas.Series.__init__", "pandas.factorize"):
        monkeypatch.setattr(target, None)
    monkeypatch.setattr("hcsa_gym.offline.policy.new_rows.opened", None)
    decision = policy.decide(row, available=["a", "b"])
    assert decision.probabilities.tolist() == policy.probabilities(row)[0].tolist() == expected
    assert policy.choose(row)[0] == decision.arm
    policy.update(row, decision.arm, 1)
    assert (len(policy.rank(row)), policy.agent.updates) == (2, 25)
