"""A file as people save it gives the same problem as a clean one, or a message that names the cause."""

import bz2
import gzip
import io
import lzma
import unicodedata
import zipfile

import numpy as np
import pandas as pd
import pytest

from hcsa_gym.data import options
from hcsa_gym.envs.table import TableCB
from hcsa_gym.errors import TableWarning
from support import small_frame
from table_files import contexts_of, read

FRAME = small_frame()
CSV = FRAME.to_csv(index=False, lineterminator="\n")
LINES = CSV.splitlines()


def text(frame=FRAME, **keywords):
    return frame.to_csv(index=False, lineterminator="\n", **keywords)


def workbook(*sheets, title=None, **keywords):
    file = io.BytesIO()
    with pd.ExcelWriter(file) as writer:
        for number, frame in enumerate(sheets or [FRAME]):
            frame.to_excel(writer, sheet_name=f"s{number}", index=False, **keywords)
        if title:
            writer.sheets["s0"]["B1"] = title
    return file.getvalue()


def archive(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return file.getvalue()


def edited(line, new):
    return "\n".join([*LINES[: line - 1], new, *LINES[line:]])


ARFF = "% a comment\n@RELATION r\n@attribute größe numeric\n@attribute income integer\n"
ARFF += "@attribute city {Zürich,Málaga,Oslo}\n@attribute rate real\n@attribute kind {tea,milk,café}\n@data\n"
SAME = {
    "clean": CSV,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": text(sep="\t").encode("utf-16"),
    "utf-16 with no mark": CSV.encode("utf-16-le"),
    "cp1252": CSV.encode("cp1252"),
    "decomposed accents": unicodedata.normalize("NFD", CSV),
    "windows line ends": CSV.replace("\n", "\r\n"),
    "old mac line ends": CSV.replace("\n", "\r"),
    "tabs": text(sep="\t"),
    "pipes": text(sep="|"),
    "spaces": text(sep=" ", na_rep="?").replace(" ", "   "),
    "spaces with decimal commas": text(sep=" ", na_rep="?", decimal=","),
    "semicolons with decimal commas": text(sep=";", decimal=","),
    "the same with no header": text(sep=";", decimal=",", header=False),
    "quoted decimal commas": text(decimal=","),
    "thousands marks": text(FRAME.assign(income=FRAME.income.map("{:,}".format))),
    "german thousands": text(
        FRAME.assign(income=[f"{x:,}".replace(",", ".") for x in FRAME.income]), sep=";", decimal=","
    ),
    "a separator hint": "sep=;\n" + text(sep=";"),
    "all quoted": text(quoting=1),
    "padded cells": CSV.replace(",", "  ,  ").replace("\n", " \n "),
    "trailing separators": CSV.replace("\n", ",\n"),
    "trailing separators but for the header": LINES[0] + "\n" + ",\n".join(LINES[1:]),
    "a title": "Drinks, by city\nExported 2024\n\n" + CSV,
    "a padded title": "Drinks,,,,\n,,,,\n" + CSV,
    "a title and no header": "Drinks\n" + text(header=False),
    "empty rows": "\n\n" + edited(9, "\n,,,,\n  \n" + LINES[8]) + "\n\n\n",
    "no header": text(header=False),
    "question marks": text(na_rep="?"),
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip": archive({"t.csv": CSV}),
    "zip from a mac, with a readme": archive(
        {"d/": "", "d/t.csv": CSV, "__MACOSX/d/._t.csv": "", "README.txt": "Hi"}
    ),
    "zip of a workbook": archive({"t.xlsx": workbook()}),
    "json lines": FRAME.to_json(orient="records", lines=True),
    "json lines, nested": "".join(
        f'{{"a": {row}}}\n' for row in FRAME.to_json(orient="records", lines=True).split()
    ),
    "json lines of lists": FRAME.to_json(orient="values")[1:-1].replace("],[", "]\n["),
    "a json list": FRAME.to_json(orient="records", indent=2),
    "spaces before commas": CSV.replace(",", " ,"),
    "spaces before commas, no header": text(header=False, na_rep="?").replace(",", "  ,"),
    "spaces after commas, no header": text(header=False, na_rep="?").replace(",", ", "),
    "tabs after commas, quoted": text(quoting=1).replace(",", ",\t"),
    "a header as numpy writes it": "# " + text(sep=" ", na_rep="?"),
    "arff with tabs": ARFF + text(header=False, sep="\t", na_rep="?"),
    "single quotes": text(quoting=1, quotechar="'"),
    "markdown": "\n".join(
        f"| {line.replace(',', ' | ')} |" for line in [LINES[0], "---,---:,:-:,---,---", *LINES[1:]]
    ),
    "parquet": FRAME.to_parquet(),
    "arff": ARFF + text(header=False, na_rep="?"),
    "arff with ranges, tabs and comments": ARFF.replace("integer", "integer [0,99999]").replace(
        " real", "\treal % a share"
    )
    + text(header=False, na_rep="?").replace("\n", " % seen\n"),
    "xlsx": workbook(),
    "xlsx with no header": workbook(header=False),
    "xlsx with a title and a margin": workbook(title="Drinks", startrow=2, startcol=1),
    "xlsx with numbers as padded text": workbook(
        FRAME.map(lambda cell: f" {cell} ", na_action="ignore"), na_rep="?"
    ),
    "xlsx with empty rows": workbook(FRAME.reindex([0, 1, -1, -2, *range(2, len(FRAME))])),
    "xlsx with a sheet of notes": workbook(pd.DataFrame({"Read me": ["text"]}), FRAME),
}


@pytest.mark.parametrize("way", SAME)
def test_gives_the_problem_worked_out_directly(tmp_path, way):
    numbers = FRAME[["größe", "income", "rate"]]
    standardised = ((numbers - numbers.mean()) / numbers.std(ddof=0)).fillna(0)
    cities = pd.get_dummies(FRAME.city, dummy_na=True)
    expected = np.column_stack([standardised, FRAME.rate.isna(), cities, np.ones(len(FRAME))])
    table = read(tmp_path, SAME[way])
    np.testing.assert_allclose(contexts_of(table), expected, atol=1e-12)
    assert table.names == ["café", "milk", "tea"]
    assert [table.names[code] for code in table.classes] == FRAME.kind.tolist()


MANY = pd.DataFrame({"x": np.sin(np.arange(300)), "id": [f"u{i}" for i in range(300)], "y": [0, 1] * 150})
REFUSED = {
    "a short row": (
        edited(7, "1,2,Oslo"),
        {},
        r"line 7 is ragged.*3 cell.*bad_rows=skip",
        {"bad_rows": "skip"},
    ),
    "a long row": (edited(7, LINES[6] + ",9"), {}, r"line 7 is ragged.*6 cell", {"bad_rows": "skip"}),
    "a footer": (CSV + "Source: us\n", {}, "line 62 is ragged", {"bad_rows": "skip"}),
    "no label": (edited(7, "1,2,Oslo,3,?"), {}, r"line 7 has no label.*bad_rows=skip", {"bad_rows": "skip"}),
    "a typo": (
        edited(7, "1.2.3,2,Oslo,3,tea"),
        {},
        r"'größe'.*line 7 has '1.2.3'.*missing=",
        {"missing": "1.2.3"},
    ),
    "levels like numbers": (
        "doors,y\n" + "2,a\n3,b\n4,a\n5more,b\n" * 3,
        {},
        "categorical=doors",
        {"categorical": "doors"},
    ),
    "infinity": (edited(7, "inf,2,Oslo,3,tea"), {}, "infinite in line 7", {"missing": "inf,-inf"}),
    "an unclear comma": (
        "x;y\n" + "1,234;a\n987;b\n" * 3,
        {},
        r"'1,234'.*line 2.*decimal=",
        {"decimal": ","},
    ),
    "an unclear header": (
        "2019,2020,y\n" + "1,2,a\n3,4,b\n" * 3,
        {},
        r"line 1 .*header=true",
        {"header": True},
    ),
    "an array's header": ("0,1,2\n" + "1,2,0\n3,4,1\n" * 3, {}, "header=true", {"header": True}),
    "the same with an index": (",0,1\n" + "0,1.5,0\n1,2.5,1\n" * 3, {}, "header=true", {"header": True}),
    "an unclear point": ("x;y\n" + "1.200;a\n950;b\n" * 3, {}, r"'1.200'.*decimal=", {"decimal": ","}),
    "mostly dashes": ("x,y\n1,a\n2,b\n3,a\n" + "-,b\n" * 5, {}, "line 5 has '-'", {"missing": "-"}),
    "a name that is an index": (
        "1,2,3\n" + "5,1,0\n6,0,1\n" * 3,
        {"label": 2, "header": True},
        "another's index",
        {"label": "2"},
    ),
    "a repeated header": (
        ("c,y\n" + "u,a\nv,b\n" * 3) * 2,
        {"label": "y"},
        "line 8 repeats the header",
        None,
    ),
    "an id column": (text(MANY), {}, r"'id' has 300 different.*drop=id", {"drop": "id"}),
    "a continuous label": (
        text(MANY),
        {"label": "x", "drop": "id"},
        r"continuous.*max_arms=300",
        {"max_arms": 300},
    ),
    "two tables": (workbook(FRAME, FRAME), {}, r"s0, s1.*sheet=", {"sheet": "s1"}),
    "a wrong encoding": (
        CSV.encode("cp1252"),
        {"encoding": "utf-8"},
        "line 1 is not valid utf-8",
        {"encoding": "cp1252"},
    ),
    "another separator": (text(sep="~"), {}, "one column.*sep=", {"sep": "~"}),
    "a wrong name": (CSV, {"label": "kinds"}, "Did you mean 'kind'", {"label": "KIND"}),
    "a wrong index": (CSV, {"label": 5}, "from 0 to 4", {"label": "4"}),
    "a repeated name": (edited(1, "a,b,kind,c,kind"), {"label": "kind"}, "as an index", {"label": 4}),
    "an open quote": (edited(7, '1,2,"Oslo,3,tea'), {}, "line 7 opens a quote", None),
    "ditto marks": ('c,x,y\nk,1,b\n",1.5,a\n",2.5,b\nk,7,a\n', {}, "line 3 opens a quote", None),
    "mixed encodings": (CSV.encode() + "1,2,Zürich,3,tea".encode("cp1252"), {}, "line 62 is not valid", None),
    "one class": ("x,y\n1,a\n2,a\n3,a\n", {}, "needs two arms", None),
    "nothing": ("", {}, "no rows", None),
    "a header alone": (LINES[0], {}, "no rows", None),
    "a cut gzip": (gzip.compress(CSV.encode())[:200], {}, "cannot be read as gzip", None),
    "a cut workbook": (workbook()[:900], {}, "cannot be read as xlsx", None),
    "a cut parquet": (FRAME.to_parquet()[:900], {}, "cannot be read as Parquet", None),
    "a bad arff": (
        ARFF + "1,2,Paris,3,tea\n" + "1,2,Oslo,3,tea\n2,3,Oslo,4,milk\n" * 3,
        {},
        "line 9 has a value that",
        {"bad_rows": "skip"},
    ),
    "a zip of two tables": (archive({"a.csv": CSV, "b.csv": CSV}), {}, r"2 files \(a.csv, b.csv\)", None),
    "a cut line of json": (SAME["json lines"][:-30], {}, "line 60 is not a whole row", {"bad_rows": "skip"}),
    "a comment above json": (
        "# exported\n" + SAME["json lines"],
        {},
        "line 1 is not a whole row",
        {"bad_rows": "skip"},
    ),
    "json by columns": (FRAME.to_json(), {}, "one object on each line", None),
    "deep json": ('{"a":' * 5000 + "1" + "}" * 5000, {}, "nested too deep", None),
    "two separators": (
        "a;b,c\nd;e,f\n" * 3,
        {"header": False},
        "sep=semicolon or sep=comma",
        {"sep": "comma"},
    ),
    "a comma or a space": ("1,5 a\n2,5 b\n" * 3, {}, "sep=comma or sep=space", {"sep": "space"}),
    "vowpal wabbit's costs": (
        "1:0:0.5 | age:25 visits:19\n2:1:0.5 | age:15 visits:8\n",
        {},
        "Vowpal Wabbit",
        None,
    ),
    "vowpal wabbit's labels": ("1 |user age:25\n-1 |user age:15\n", {}, "Vowpal Wabbit", None),
    "vowpal wabbit's words": ("shared |user a b\n|item c\n0:1:0.5 |item d\n", {}, "Vowpal Wabbit", None),
    "libsvm's last feature as a label": (
        "1 1:3\n2 1:4\n" * 3,
        {},
        "first field holds the labels",
        {"label": 0},
    ),
    "a bad line of libsvm": (
        "1 1:3\n2 1:4\n" * 3 + "1 1:x",
        {"label": 0},
        "line 7 is not",
        {"bad_rows": "skip"},
    ),
    "a huge index in libsvm": ("1 1:3\n2 999999999:4\n", {"label": 0}, "limit of 5,000", None),
    "too many columns": ("1," * 6000 + "\n", {}, "limit of 5,000", None),
}


@pytest.mark.parametrize("way", REFUSED)
def test_the_message_names_the_cause_and_its_option_settles_it(tmp_path, way):
    content, settings, message, fix = REFUSED[way]
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, **settings)
    if fix:
        assert read(tmp_path, content, **(settings | fix)).rows >= 6


@pytest.mark.parametrize(
    ("content", "settings", "note"),
    [
        (SAME["cp1252"], {}, "read as cp1252"),
        (SAME["a title"], {}, "above line 4 was read as a title"),
        (edited(7, "1,2"), {"bad_rows": "skip"}, "1 ragged row.*line 7"),
        (FRAME.to_csv(), {}, "counts the rows"),
        ("w;v;kind\n1,250;1.5;a\n2;2.5;b\n", {}, "'1,250'.*was read as 1250.*decimal="),
        ('w,v,kind\n1.250,"1,2",a\n2,"2,3",b\n', {}, "'1.250'.*was read as 1250"),
        ("w,kind\n5%,a\n0.5,b\n", {}, "mixes '5%' with '0.5'"),
        ("w,kind\n$5,a\n€5,b\n", {}, "signs were dropped"),
        ("w,kind\n" + "".join(f"{n}.5 kg,a\n{n}.5 kg,b\n" for n in range(6)), {}, "If they are amounts"),
        (FRAME.set_axis(range(1, 61)).to_csv(sep=" ", index_label=False, na_rep="NA"), {}, "rows' names"),
        (CSV.replace("tea", "tea.", 1), {}, "'tea' and 'tea.' differ only"),
        (CSV.replace("tea", "\uff54ea", 1), {}, "differ only.*separate arms"),
        (CSV.replace("café", "cafe", 1), {}, "differ only.*separate arms"),
        (CSV.replace("Oslo", "OSLO", 1), {}, "differ only in case, and are separate categories"),
        (CSV.replace("tea", "NA"), {}, "'NA' is an arm.*missing=NA and bad_rows=skip"),
    ],
    ids=lambda value: str(value)[:20],
)
@pytest.mark.filterwarnings("ignore::hcsa_gym.errors.TableWarning")
def test_nothing_is_guessed_or_dropped_in_silence(tmp_path, content, settings, note):
    (tmp_path / "t").write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.warns(TableWarning, match=note):
        TableCB(data=tmp_path / "t", label="kind", **settings)


def test_an_archive_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(options, "MOST_BYTES", 2**20)
    with pytest.raises(ValueError, match="more than the limit"):
        read(tmp_path, gzip.compress(b"1,a\n" * 2**19))


def test_labels_keep_their_names_and_numbers_sort_by_value(tmp_path):
    assert read(tmp_path, "x,y\n1,10\n2,9\n3,-1\n4,9.0\n").names == ["-1", "9", "10"]
    assert read(tmp_path, "x,y\n1,NA\n2,None\n3,EU\n4,NA\n").names == ["EU", "NA", "None"]


def test_codes_that_only_look_like_one_number_stay_apart(tmp_path):
    assert read(tmp_path, "x,y\n1,3.1\n2,3.10\n3,01\n4,1\n").names == ["01", "1", "3.1", "3.10"]


@pytest.mark.parametrize(
    ("content", "settings", "values"),
    [
        ("x,y\n1.5,a\n-999.0,b\n2,a\n4,b\n", {"missing": -999}, [1.5, 2.5, 2, 4]),
        (workbook(pd.DataFrame({"x": [1.125, 2, "3,5", 4], "y": list("abab")})), {}, [1.125, 2, 3.5, 4]),
        (
            "@relation r\n@attribute x integer\n@attribute d date 'yy'\n"
            "@attribute y {a,b}\n@data\n.2,1,a\n.7,2,b\n.4,3,a",
            {},
            [2, 7, 4],
        ),
    ],
    ids=["a marker", "number cells among text", "fractions in arff"],
)
def test_numbers_keep_their_values(tmp_path, content, settings, values):
    assert np.corrcoef(contexts_of(read(tmp_path, content, **settings))[:, 0], values)[0, 1] == pytest.approx(
        1
    )


def test_a_row_may_span_lines(tmp_path):
    content = 'x,note,y\n1,"a\nb",p\n2,c,q\n3,c,p\n4,"a\nb",q\n'
    assert read(tmp_path, content).classes.tolist() == [0, 1, 0, 1]
    with pytest.raises(ValueError, match="line 8 is ragged"):
        read(tmp_path, content + "5,c\n")


def test_signs_that_carry_meaning_give_no_warning(tmp_path):
    labels = ["A", "A+", "A-", "<=50K", ">50K", "C", "C++", "3.1", "31", "1-2", "12", "-1", "1", ".5", "5"]
    assert read(tmp_path, "x,y\n" + "".join(f"2,{label}\n" for label in labels * 3)).notes == []


def test_advice_keeps_what_was_given_already(tmp_path):
    content = text(MANY.assign(code=MANY.id + "x"))
    with pytest.raises(ValueError, match="Give drop=id,code, or"):
        read(tmp_path, content, label="y", drop="id")
    assert read(tmp_path, content, label="y", drop="id,code").features.dim == 2


def test_no_message_grows_with_the_file(tmp_path):
    long = "w" * 50_000
    for content in (f"{long},y\n1,a\n2,b\n3,a\n{long}x,b\n", f"x,y\n1,{long}\n2,{long}\n"):
        for settings in ({}, {"label": long + "z"}, {"drop": "[" * 5000}, {"sep": long}, {"encoding": long}):
            with pytest.raises(ValueError, match=r"/t: ") as caught:
                read(tmp_path, content, **settings)
            assert len(str(caught.value)) < 900
