"""inspect, evaluate and log. They run in this process, which spares a start each."""

import numpy as np
import pandas as pd
import pytest

import hcsa_gym
from hcsa_gym.cli import app
from log_files import COLUMNS, TRIP_RATES, drinks_log, trips_log
from support import cli

FLAGS = ["--action", "offer", "--reward", "click", "--propensity", "p"]
LOG = drinks_log(900, (0.2, 0.3, 0.5))


@pytest.fixture
def printed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    LOG.to_csv("log.csv", index=False)

    def run(*words):
        app(list(words), standalone_mode=False)
        return " ".join(capsys.readouterr().out.split())

    return run


def test_inspect_shows_how_a_log_was_understood(printed):
    LOG.assign(spent=LOG.click * LOG.age).to_csv("spent.csv", index=False)
    text, tea = printed("inspect", "spent.csv", *FLAGS), LOG[LOG.offer == "tea"]
    assert f"2 tea {len(tea)} {tea.click.mean():.2f} {(1 / tea.p).sum() / 900:.2f}" in text
    for fact in (
        "offer action",
        "p propensity",
        "Chances: 0.2 to 0.5",
        "counted rounds",
        "'spent' nearly gives",
    ):
        assert fact in text
    LOG[:50].to_csv("thin.csv", index=False)
    assert "Replay: This log is too thin" in printed("inspect", "thin.csv", *FLAGS)
    assert "Note: This looks like a log" in printed("inspect", "log.csv", "--label", "offer")


def test_evaluate_prints_and_writes_what_the_function_returns(printed):
    LOG.assign(**{"=new": "tea"}).to_csv("log.csv", index=False)
    text = printed(
        "evaluate", "log.csv", *FLAGS, "--policy", "column:=new", "--set", "folds=3", "--out", "v.csv"
    )
    expected, written = hcsa_gym.evaluate(LOG, "tea", folds=3, **COLUMNS), pd.read_csv("v.csv")
    robust = expected.iloc[2]
    assert f"=new doubly robust {robust.value:.4f} {robust.ci_low:.4f} to {robust.ci_high:.4f}" in text
    assert f"(logged) its own mean {LOG.click.mean():.4f}" in text
    assert written.value.tolist() == pytest.approx(expected.value)
    assert written.policy[0] == "'=new"
    LOG[:90].to_csv("thin.csv", index=False)
    assert "Warning: milk: Poor overlap" in printed("evaluate", "thin.csv", *FLAGS, "--policy", "milk")


def test_log_prints_a_command_that_works(printed):
    text = printed("log", "WheelCB-v0", "--set", "horizon=300", "--out", "new.csv")
    assert "Rows: 300" in printed(*text.partition("hcsa-gym ")[2].split())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["log", "WheelCB-v0"], "log.csv exists"),
        (["log", "WheelCB-v0", "--agent", "lin_ucb:alpha=1,2", "--overwrite"], "at one setting"),
        (["log", "WheelCB-v0", "--set", "radius=0,1", "--overwrite"], "one value for each setting"),
        (["evaluate", "log.csv", *FLAGS, "--out", "./log.csv"], "would replace the log"),
    ],
)
def test_a_mistake_leaves_the_log_alone(printed, words, message):
    with pytest.raises(ValueError, match=message):
        printed(*words)
    assert pd.read_csv("log.csv").equals(LOG)


@pytest.mark.slow
def test_the_program_names_a_bad_line(tmp_path):
    LOG.assign(p=LOG.p.where(LOG.index != 7, 0)).to_csv(tmp_path / "log.csv", index=False)
    assert (
        "Error: log.csv: line 9 has a propensity"
        in cli("evaluate", "log.csv", *FLAGS, cwd=tmp_path, status=1).stderr
    )


def test_evaluate_gives_verdicts_and_a_page(printed, tmp_path):
    LOG.assign(**{"<b>$x$": np.where(LOG.city == "Oslo", "tea", "coffee")}).to_csv("log.csv", index=False)
    policies = [word for policy in ("<b>$x$", "milk", "tea", "coffee") for word in ("--policy", policy)]
    text = printed("evaluate", "log.csv", *FLAGS, *policies, "--baseline", "coffee", "--out", "v.csv")
    row = pd.read_csv("v.csv").iloc[2]
    ends = f"{row.difference_ci_low:.4f} to {row.difference_ci_high:.4f}"
    assert (
        f"<b>$x$ is better than coffee: it earns {row.difference:.4f} more a row (95% interval {ends})."
        in text
    )
    assert "milk is worse than coffee" in text
    assert "No clear difference between tea and coffee" in text
    page = (tmp_path / "v.html").read_text()
    assert (page.count("<img"), page.count("<b>$x"), page.count("&lt;b&gt;$x$ is better")) == (3, 0, 1)
    costs = ["--action", "offer", "--cost", "click", "--propensity", "p"]
    assert "milk is better than the logged policy: it costs" in printed(
        "evaluate", "log.csv", *costs, *policies
    )
    (tmp_path / "v.html").write_text("mine")
    with pytest.warns(UserWarning, match="No page was written"):
        printed("evaluate", "log.csv", *FLAGS, "--out", "v.csv")
    assert (tmp_path / "v.html").read_text() == "mine"


def test_fit_and_choose_lead_to_the_next_log(printed, tmp_path):
    trips = trips_log(600).assign(id=[f"{number:05}" for number in range(600)], note="=1+1")
    trips.to_csv("trips.csv", index=False)
    flags = ["--action", "offer", "--propensity", "p", "--available", "offered", "--set", "drop=id,note"]
    assert "On offer: 2 to 3 arms in a round" in printed("inspect", "trips.csv", *flags, "--reward", "took")
    assert "Each arm's share" in printed("fit", "trips.csv", "--agent", "lin_ucb", *flags, "--reward", "took")
    rows = trips[["id", "note", "licensed", "offered"]]
    rows.to_csv("rows.csv", index=False)
    printed("choose", "policy.npz", "rows.csv", "--floor", "0.1", "--seed", "0", "--out", "next.csv")
    log = pd.read_csv("next.csv", dtype={"id": str})
    assert log[rows.columns].equals(rows.assign(note="'=1+1"))
    assert set(log.query("licensed == 'no'").groupby(["action", "propensity"]).groups) == {
        ("bike", 0.9),
        ("bus", 0.1),
    }
    log.assign(reward=log.action.map(TRIP_RATES)).to_csv("next.csv", index=False)
    flags = ["--action", "action", "--reward", "reward", "--propensity", "propensity", *flags[4:]]
    assert "bus is worse than the logged" in printed("evaluate", "next.csv", *flags, "--policy", "bus")
    again = [printed("choose", "policy.npz", "rows.csv", "--floor", "0.3") for _ in range(2)]
    assert again[0] != again[1]
    best = printed("choose", "policy.npz", "rows.csv", "--no-explore", "--available", "bus,bike")
    assert best.count('"bus,bike",bike,1.0') == 600
    with pytest.warns(UserWarning, match="cannot evaluate any other policy. Give --floor"):
        printed("choose", "policy.npz", "rows.csv")
    for words, message in (
        (["fit", "log.csv", *FLAGS], "policy.npz exists"),
        (["choose", "policy.npz", "rows.csv", "--out", "rows.csv", "--overwrite"], "would replace the rows"),
        (["choose", "policy.npz", "rows.csv", "--floor", "0.4", "--out", "new.csv"], "too high"),
    ):
        with pytest.raises(ValueError, match=message):
            printed(*words)
    assert not (tmp_path / "new.csv").exists()
