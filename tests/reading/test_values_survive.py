"""A value means the same in every format, and a file that we cannot read is named for what it is."""

import io
import json
import pickle

import gymnasium as gym
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

import agents
import hcsa_gym
from hcsa_gym.errors import TableWarning
from hcsa_gym.offline.policy.policy import Policy
from table_files import contexts_of, read

IDS = [1234567890123456789, 1234567890123456790, None, 1234567890123456789]


def parquet(table):
    file = io.BytesIO()
    pyarrow.parquet.write_table(table, file)
    return file.getvalue()


def written(method, frame):
    file = io.BytesIO()
    getattr(frame, method)(file)
    return file.getvalue()


def arff(attributes, *rows):
    return (
        "@relation r\n" + "".join(f"@attribute {own}\n" for own in attributes) + "@data\n" + "\n".join(rows)
    )


@pytest.mark.parametrize(
    "content",
    [
        "".join(json.dumps({"x": x, "id": id}) + "\n" for x, id in enumerate(IDS)),
        json.dumps([{"x": x, "user": {"id": id}} for x, id in enumerate(IDS)]),
        parquet(pa.table({"x": range(4), "id": IDS})),
        arff(["x real", "id integer"], *(f"{x},{id or '?'}" for x, id in enumerate(IDS))),
    ],
    ids=["json lines", "nested json", "parquet", "arff"],
)
def test_long_ids_keep_every_digit_beside_a_null(tmp_path, content):
    table = read(tmp_path, content, bad_rows="skip")
    assert table.names == ["1234567890123456789", "1234567890123456790"]
    assert table.classes.tolist() == [0, 1, 0]


@pytest.mark.filterwarnings("ignore:.*missing value")
def test_long_ids_keep_every_digit_in_dicts():
    frame = pd.DataFrame({"id": [str(id) for id in IDS[:2]] * 5, "drink": ["coffee", "tea"] * 5})
    policy = Policy.fit("greedy", frame, label="drink", categorical="id")
    for rows in ([{"id": id} for id in IDS], {"id": IDS}):
        assert policy.choose(rows)[[0, 1, 3]].tolist() == ["coffee", "tea", "coffee"]


def test_ids_that_arrive_as_floats_get_a_warning():
    frame = pd.DataFrame({"id": np.array(IDS, float), "drink": ["coffee", "tea"] * 2})
    with pytest.warns(TableWarning, match="long ids as floats"):
        gym.make("TableCB-v0", data=frame, label="drink", categorical="id")


def percent_files(folder):
    """The same rows, as text and in a workbook whose table starts in its second column."""
    rates = range(5, 100, 5)
    drinks = ["coffee" if rate < 25 else "tea" for rate in rates]
    rows = [f"{rate}%,{drink}\n" for rate, drink in zip(rates, drinks, strict=True)]
    (folder / "t.csv").write_text("rate,drink\n" + "".join(rows))
    book = openpyxl.Workbook()
    book.active.append([None, "rate", "drink"])
    for rate, drink in zip(rates, drinks, strict=True):
        book.active.append([None, rate / 100, drink])
        book.active.cell(book.active.max_row, 2).number_format = "0%"
    book.save(folder / "t.xlsx")
    return folder / "t.csv", folder / "t.xlsx"


@pytest.mark.parametrize("order", [1, -1])
def test_a_percentage_is_the_same_in_text_and_in_a_workbook(tmp_path, order):
    learned, other = percent_files(tmp_path)[::order]
    Policy.fit("greedy", learned, label="drink").save(tmp_path / "p.npz")
    policy = Policy.load(tmp_path / "p.npz")
    assert set(policy.choose(learned)) == {"coffee", "tea"}
    assert policy.choose(other).tolist() == policy.choose(learned).tolist()


def test_a_bare_fraction_against_learned_percentages_gets_a_warning(tmp_path):
    policy = Policy.fit("greedy", percent_files(tmp_path)[0], label="drink")
    assert policy.choose({"rate": 90}).tolist() == ["tea"]
    with pytest.warns(TableWarning, match="35% is read as 35"):
        policy.choose({"rate": 0.9})


@pytest.mark.parametrize(
    "content",
    [
        written("to_parquet", pd.DataFrame({"zip": pd.Categorical([10, 30, 10]), "c": list("xyx")})),
        written("to_feather", pd.DataFrame({"zip": pd.Categorical([10, 30, 10]), "c": list("xyx")})),
        parquet(pa.table({"zip": pa.array([10, 30, 10]).dictionary_encode(), "c": list("xyx")})),
        parquet(pa.table({"zip": ["01234", "90210", "01234"], "c": list("xyx")})),
        arff(["zip string", "c {x,y}"], "'01234',x", "'90210',y", "'01234',x"),
    ],
    ids=["pandas", "feather", "arrow", "parquet text", "arff text"],
)
def test_a_declared_type_holds(tmp_path, content):
    assert contexts_of(read(tmp_path, content)).tolist() == [[1, 0, 1], [0, 1, 1], [1, 0, 1]]


def test_amounts_that_are_declared_as_text_stay_numbers_with_a_note(tmp_path):
    table = read(tmp_path, parquet(pa.table({"x": [f"{x}.5" for x in range(40)], "c": list("xy") * 20})))
    assert table.features.dim == 2
    assert "declared as text" in table.notes[0]


@pytest.mark.parametrize("tags", [[], ["a"], ["a", "b", "c"], [["a"], ["b", "c"]], {"a": [1, 2]}])
def test_an_unused_list_does_not_change_the_number_of_rows(tags):
    frame = pd.DataFrame({"age": [20, 60] * 5, "drink": ["coffee", "tea"] * 5})
    policy = Policy.fit("greedy", frame, label="drink")
    assert policy.choose({"age": 20, "tags": tags}).tolist() == ["coffee"]
    assert policy.choose({"age": [20, 60], "tags": tags}).tolist() == ["coffee", "tea"]


@pytest.mark.parametrize(
    ("learned", "asked"),
    [
        (["2024-01-01", "2024-01-02"], [pd.Timestamp("2024-01-01"), pd.Timestamp("2024-01-02")]),
        ([pd.Timestamp("2024-01-01"), pd.Timestamp("2024-01-02")], ["2024-01-01", "2024-01-02"]),
        (["2024-01-01T09:00Z", "2024-01-01T10:00Z"], ["2024-01-01 09:00:00+00:00", "2024-01-01 11:00+01:00"]),
        (["09:00", "10:00"], ["09:00:00", "10:00:00"]),
        (["7%", "35%"], [0.07, 0.35]),
        (["$5", "$10"], [5, 10]),
    ],
)
@pytest.mark.filterwarnings("error::hcsa_gym.errors.TableWarning")
def test_a_category_is_found_by_its_value(learned, asked):
    frame = pd.DataFrame({"when": learned * 5, "drink": ["coffee", "tea"] * 5})
    policy = Policy.fit("greedy", frame, label="drink", categorical="when")
    assert policy.choose([{"when": value} for value in asked]).tolist() == ["coffee", "tea"]


@pytest.mark.parametrize(
    "rows",
    [
        ["1,2,x,{5}", "2,3,y, { 0.5 }", "3,1,x"],
        ["{0 1,1 2,2 x}, {5}", "{0 2,1 3,2 y},{2}", "{0 3,1 1,2 x}"],
        ["1 2 x {5}", "2  3 'y' {2}", "3 1 x"],
    ],
)
def test_arff_rows_may_have_weights_and_spaces(tmp_path, rows):
    table = read(tmp_path, arff(["a numeric", "b numeric", "c {x y}"], *rows))
    np.testing.assert_array_equal(
        contexts_of(table), contexts_of(read(tmp_path, "a,b,c\n1,2,x\n2,3,y\n3,1,x"))
    )
    assert table.classes.tolist() == [0, 1, 0]
    assert table.notes == ["2 row(s) have a weight. Weights are not used: every row counts once."]


@pytest.mark.parametrize(
    ("separator", "settings"), [("::", {}), ("::", {"sep": "::"}), ("||", {"sep": "||"})]
)
def test_a_separator_may_have_several_characters(tmp_path, separator, settings):
    rows = [["1", "11", f'"a{separator}b"'], ["1", "22", "c"], ["2", "11", "c"], ["3", "5", "c"]]
    table = read(tmp_path, "\n".join(map(separator.join, rows)), header=False, **settings)
    assert (table.rows, len(table.columns), table.facts["Separator"]) == (4, 3, repr(separator))
    assert table.names == [f"a{separator}b", "c"]


def test_colons_within_cells_are_no_separator(tmp_path):
    assert read(tmp_path, "std::a,x\nstd::b,y\nstd::a,x\nstd::b,y\n").names == ["x", "y"]


def test_apostrophes_that_tell_two_values_apart_stay(tmp_path):
    assert read(tmp_path, "x,c\n1,'-a\n2,-a\n3,-a\n").names == ["'-a", "-a"]


def test_a_databases_null_is_missing(tmp_path):
    table = read(tmp_path, "rooms,city,c\n\\N,Oslo,x\n2,\\N,y\n4,Oslo,x\n")
    assert contexts_of(table).tolist() == [[0, 1, 1, 0, 1], [-1, 0, 0, 1, 1], [1, 0, 1, 0, 1]]


@pytest.mark.parametrize("codec", ["zstd", "lz4"])
def test_newer_compressions_are_read(tmp_path, codec):
    packed = pa.compress(b"a,c\n" + b"1,x\n2,y\n" * 50, codec, asbytes=True)
    assert read(tmp_path, packed).rows == 100
    with pytest.raises(ValueError, match=f"cannot be read as {codec}"):
        read(tmp_path, packed[:-6])


EVENT = {"_label_cost": -1, "_label_probability": 0.5, "_label_Action": 1, "a": [1, 2], "p": [0.5, 0.5]}


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("<!DOCTYPE html>\n<html>\n<body>a,b</body>\n</html>\n", "web page"),
        ('<?xml version="1.0"?>\n<rows><row a="1"/></rows>\n', "XML"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n", "Git LFS"),
        ((json.dumps(EVENT) + "\n") * 3, "dsjson"),
        (pickle.dumps(pd.DataFrame({"a": [1, 2]})), "pickle"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_another_format_is_named(tmp_path, content, name):
    with pytest.raises(ValueError, match=f"it is .*{name}"):
        read(tmp_path, content)


def test_a_quantity_in_whole_numbers_is_no_label(tmp_path):
    speeds = [round(15 * 1.07 ** (row % 60)) for row in range(200)]
    with pytest.raises(ValueError, match="like a continuous quantity"):
        read(tmp_path, "x,speed\n" + "".join(f"{row % 7},{speed}\n" for row, speed in enumerate(speeds)))
    assert len(read(tmp_path, "x,c\n" + "".join(f"{row % 7},{row % 60}\n" for row in range(200))).names) == 60


def test_our_own_log_reads_back_unchanged_and_holds_no_formula(tmp_path):
    zones, offers = ["+01:00", "'=quoted", "@home"], ["-10% off", "=1+1", "plain"]
    env = gym.make(
        "TableCB-v0", data=pd.DataFrame({"=zone": zones * 20, "offer": offers * 20}), label="offer"
    )
    hcsa_gym.run(env, agents.make("uniform", env, seed=0), 0, log=tmp_path / "log.csv")
    cells = (tmp_path / "log.csv").read_text().replace("\n", ",").split(",")
    assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)
    policy = Policy.fit(
        "greedy", tmp_path / "log.csv", action="action", reward="reward", propensity="propensity"
    )
    assert policy.arm_names == offers
    assert policy.choose({"=zone": zones}).tolist() == offers
