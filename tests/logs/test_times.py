"""The column of times: how it is read, what is refused, and which features get pointed to it."""

import datetime
import warnings

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import hcsa_gym
from hcsa_gym.data.options import LogOptions, options_for
from hcsa_gym.data.readers.logs import read_log
from log_files import COLUMNS, LONG, drinks_log, shop_items, shop_log, shop_rows
from support import cli

START = 1_704_067_200  # of 2024, in UTC
SECONDS = START + 47_460 * np.random.default_rng(0).permutation(120)  # whole minutes, over 66 days
MOMENTS = pd.Series(pd.to_datetime(SECONDS, unit="s"))
IN_OSLO = MOMENTS.dt.tz_localize("UTC").dt.tz_convert(datetime.timezone(datetime.timedelta(hours=1)))
LOG = drinks_log(120)
FORMATS = [
    "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.000Z", "%Y/%m/%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p",
    "%m/%d/%y %H:%M", "%d.%m.%Y, %H:%M", "%a %d/%m/%Y %H:%M", "%d %B %Y %H:%M", "%b %d, %Y at %I:%M%p",
    "%d-%b-%y %H:%M", "%a, %d %b %Y %H:%M:%S GMT", "%a %b %d %H:%M:%S %Y", "%d/%b/%Y:%H:%M:%S +0000",
    "%Y-%m-%d %H:%M:%S,000 CET", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%SZ",
    "%a %b %d %Y %H:%M:%S GMT+0000 (Coordinated Universal Time)",
]  # fmt: skip


def read(times, tmp_path=None, **settings):
    data = LOG[: len(times)].assign(at=times)
    if tmp_path is not None:
        data.to_csv(tmp_path / "log.csv", index=False)
        data = tmp_path / "log.csv"
    return read_log(options_for(LogOptions, "test", {"data": data, "time": "at", **COLUMNS, **settings}))


@pytest.mark.parametrize(
    "times",
    [
        *(MOMENTS.dt.strftime(form) for form in FORMATS),
        *(SECONDS * factor for factor in (1, 1.0, 10**3, 10**6, 10**9)),
        MOMENTS,
        IN_OSLO,
        IN_OSLO.astype(str).where(SECONDS % 7 < 3, MOMENTS.astype(str) + "-00:00"),
    ],
    ids=lambda times: str(times[0]),
)
def test_every_way_to_write_a_time_gives_the_same_seconds(times, tmp_path):
    for log in (read(times), read(times, tmp_path)):
        np.testing.assert_allclose(log.times.values, SECONDS, rtol=1e-14)
        assert log.table.encoding.column_names == ["city", "age"]
        assert log.when(SECONDS.argmin()) == "2024-01-01"


def test_days_alone_and_plain_numbers():
    for days in (
        MOMENTS.dt.date,
        MOMENTS.dt.strftime("%Y%m%d").astype(int),
        MOMENTS.dt.strftime("%m%d%Y").astype(int),
        MOMENTS.dt.strftime("%d%m%Y"),
        MOMENTS.dt.strftime("%B %d, %Y"),
    ):
        assert read(days).times.values.tolist() == (SECONDS - SECONDS % 86_400).tolist()
    assert read([3, 1.5, -2, 2024] * 5).times.values[:4].tolist() == [3, 1.5, -2, 2024]


def test_an_unclear_order_of_day_and_month_is_asked_for():
    days = [f"0{day}/02/2024" for day in range(1, 10)]
    with pytest.raises(ValueError, match=r"row 1 has '01/02/2024'.*day_first=true"):
        read(days)
    assert (
        read(days, day_first=True).when(0)
        == read([day.replace("/", ".") for day in days]).when(0)
        == "2024-02-01"
    )
    assert read(days, day_first=False).when(0) == "2024-01-02"
    with pytest.raises(ValueError, match="the day comes first, but day_first= says otherwise"):
        read([*days, "17/02/2024"], day_first=False, bad_rows="skip")


def test_a_mistyped_year_gets_a_note():
    assert not read(MOMENTS).table.notes
    [note] = read(MOMENTS.where(MOMENTS.index != 7, pd.Timestamp("2025-01-05"))).table.notes
    assert note.startswith("The time 2025-01-05 in row 8 lies far")


@pytest.mark.parametrize(
    ("form", "cell", "message"),
    [
        (
            "%Y-%m-%d",
            "yesterday",
            "line 9 has the unreadable time 'yesterday'.*as in 2024-01-31.*bad_rows=skip",
        ),
        ("%Y-%m-%d", "now", "line 9 has the unreadable time"),
        ("%Y-%m-%d", "2024-02-30", "line 9 has the unreadable time"),
        ("%Y-%m-%d", "Jan 5", "line 9 has the unreadable time"),
        ("%Y-%m-%d", "10:15", "line 9 has the unreadable time"),
        ("%Y-%m-%d", "2024-01-05 25:00", "line 9 has the unreadable time"),
        ("%Y-%m-%d", "", "line 9 has no time in column 'at'.*Fill it in"),
        ("%d/%m/%Y", "01/31/2024", "line 9 .* the month comes first, but line 2 .* in one order"),
        ("%d.%m", "31.01", "line 2 has the unreadable time"),
        ("%Y%m%d", "20241301", "line 9 has the unreadable time '20241301'"),
        ("unix", f"{START}000", "line 9 has the unreadable time.*one form and unit"),
        ("unix", "0", "line 9 has the unreadable time"),
        ("unix", "2024-01-05", "line 9 has the unreadable time '2024-01-05'"),
        ("%Y-%m-%d %H:%M", "2024-01-05 10:00+01:00", "mixes time zones: line 9 .* line 2 .*offset from UTC"),
        ("%Y-%m-%dT%H:%MZ", "2024-01-05T10:00", "mixes time zones: line 9"),
        ("%Y-%m-%d %H:%M CET", "2024-01-05 10:00 CEST", "mixes time zones: line 9"),
        ("%y-%m-%d", "24-01-05", "line 2 has .* the year is unclear"),
    ],
)
def test_a_bad_time_is_refused_with_its_line_and_a_remedy(form, cell, message, tmp_path):
    times = pd.Series(SECONDS).astype(str) if form == "unix" else MOMENTS.dt.strftime(form)
    times[7] = cell
    with pytest.raises(ValueError, match=message):
        read(times, tmp_path)
    if "line 9 has the unreadable" in message:
        assert 9 not in read(times, tmp_path, bad_rows="skip").lines


@pytest.mark.parametrize(
    ("times", "maturity"),
    [
        *(
            (MOMENTS, week)
            for week in ("7d", "1 week", "168h", "7 Days", datetime.timedelta(7), np.timedelta64(7, "D"))
        ),
        (SECONDS * 1000, "7d"),
        (SECONDS * 1000, 604_800_000),
        ((SECONDS - START) / 86_400, 7),
    ],
)
def test_maturity_leaves_out_the_last_week(times, maturity):
    is_old = SECONDS.max() - SECONDS >= 7 * 86_400
    data = LOG.assign(at=times, click=LOG.click.where(is_old))  # the young rows have no reward yet
    assert read(times, data=data, maturity=maturity).lines.tolist() == (1 + np.flatnonzero(is_old)).tolist()


@pytest.mark.parametrize(
    ("times", "settings", "message"),
    [
        (MOMENTS, {"maturity": 7}, "such as 7d"),
        (MOMENTS, {"maturity": "1m"}, "such as 7d"),
        (range(120), {"maturity": "7d"}, "a number in the unit"),
        (range(120), {"maturity": -1}, "a number in the unit"),
        (
            MOMENTS,
            {"maturity": "100d"},
            "too few rows, since the log runs only from 2024-01-01 to 2024-03-06",
        ),
        (range(120), {"maturity": 7, "time": None}, "maturity= needs time="),
    ],
)
def test_a_bad_maturity(times, settings, message):
    with pytest.raises(ValueError, match=message):
        read(times, **settings)


@pytest.mark.parametrize(
    ("name", "column", "is_a_time"),
    [
        ("x", SECONDS, True),
        ("x", SECONDS * 1000, True),
        ("x", np.resize([20240105, 20240106], 120), True),
        ("x", np.resize(["2024-01-05", "2024-01-06"], 120), True),
        ("x", np.resize(["5 Jan 2024", "6 Jan 2024"], 120), True),
        ("x", MOMENTS.dt.floor("10D"), True),
        ("day", np.arange(120) // 10, True),
        ("day", np.arange(120) % 7, False),
        ("time_on_site", np.random.default_rng(0).exponential(60, 120), False),
        ("phone", np.random.default_rng(0).integers(1e9, 4e9, 120), False),
        ("version", np.resize(["1.2.10", "1.3.11"], 120), False),
    ],
)
def test_a_feature_that_looks_like_a_time_is_pointed_to_the_setting(name, column, is_a_time):
    with warnings.catch_warnings(record=True, action="always") as caught:
        hcsa_gym.Policy.fit("greedy", LOG.assign(**{name: column}), **COLUMNS)
    assert [f"give time={name}" in str(warning.message) for warning in caught] == [True] * is_a_time


def test_so_are_timestamps_that_are_refused_as_ids():
    with pytest.raises(ValueError, match="give it as time="):
        hcsa_gym.evaluate(LOG.assign(at=MOMENTS), **COLUMNS)


def test_a_replay_with_no_shuffling_follows_the_times():
    times = np.random.default_rng(0).permutation(600)
    env = gym.make("LogCB-v0", data=drinks_log().assign(at=times), time="at", shuffle=False, **COLUMNS)
    env.reset(seed=0)
    assert [times[env.step(0)[-1]["log_row"]] for _ in range(20)] == list(range(20))


def test_a_log_of_candidates_has_the_time_of_each_round():
    items = shop_items(8)
    rows = shop_rows(shop_log(items, 120).assign(at=MOMENTS), items)
    log = read_log(options_for(LogOptions, "test", {"data": rows, "time": "at", "maturity": "7d", **LONG}))
    assert log.times.values.tolist() == SECONDS[SECONDS.max() - SECONDS >= 7 * 86_400].tolist()
    assert log.table.encoding.column_names == ["budget"]


def test_the_commands_take_the_time(tmp_path):
    LOG.assign(at=MOMENTS).to_csv(tmp_path / "log.csv", index=False)
    flags = ["log.csv", "--action", "offer", "--reward", "click", "--propensity", "p", "--time", "at"]
    assert "Times:     2024-01-01 to 2024-03-06 08:49" in cli("inspect", *flags, cwd=tmp_path).stdout
    assert "to 107 rows" in cli("fit", *flags, "--maturity", "7d", "--agent", "greedy", cwd=tmp_path).stdout
