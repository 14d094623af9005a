"""A few runs that stall never pass for a tie with the best."""

import numpy as np
import pytest

import hcsa_gym
from hcsa_gym.study.results.statistics import stalled_runs
from hcsa_gym.trace import Trace
from support import Fixed, by_hand

ROUNDS = np.arange(1, 1001)


class Scripted(Fixed):
    """Plays the second arm in its first ``slips`` rounds and, on the first ``stalls`` seeds, for good."""

    def __init__(self, env, seed, slips=0, stalls=0):
        self.left = np.inf if seed < stalls else slips + seed % 2

    def act(self, contexts):
        self.left -= 1
        return int(self.left >= 0)


def test_tables_verdicts_and_the_report_count_them(tmp_path):
    rivals = {"best": (Scripted, {"slips": 6}), "slow": (Scripted, {"slips": 30})}
    rivals["unsafe"] = (Scripted, {"slips": 4, "stalls": 3})
    results = by_hand(rivals, seeds=20, horizon=400, out=tmp_path)
    summary = results.summary()
    assert summary.stalled.tolist() == [0, 0, 3]
    assert summary.verdict.tolist() == ["best mean", "worse", "stalls"]
    assert results.comparisons().verdict.tolist() == ["worse", "stalls", "stalls"]
    assert "3 of 20 runs stalled" in str(results)
    for text in (results.table("markdown"), (tmp_path / "tables/overview.md").read_text()):
        (row,) = (line for line in text.splitlines() if "unsafe" in line)
        assert "stalled" in row
        assert "†" not in row
    for view in ({"relative_to": "slow"}, {"measure": "simple_regret"}):
        assert results.summary(**view).set_index("agent").stalled.to_dict() == {
            "best": 0,
            "slow": 0,
            "unsafe": 3,
        }
        assert "(3 stalled)" in results.table("latex", **view)
    page = (tmp_path / "report.html").read_text()
    assert "has the least regret. Runs that stalled: 3 of 20 for unsafe" in page


def test_runs_that_are_too_short_to_tell_have_no_count():
    results = by_hand({"unsafe": (Scripted, {"stalls": 1})}, seeds=3, horizon=20)
    assert results.summary().stalled.isna().all()
    assert "stall" not in str(results)


def trace_of(*regrets):
    """From each run's regret in each round."""
    each = np.array([np.broadcast_to(regret, ROUNDS.shape) for regret in regrets], dtype=float)
    return Trace(
        rounds=ROUNDS,
        cumulative_regret=each.cumsum(axis=1),
        cumulative_reward=each,
        prediction_error=None,
        optimal_share=(each == 0).cumsum(axis=1) / ROUNDS,
    )


LEARNER = ROUNDS <= 20


@pytest.mark.parametrize(
    ("regrets", "expected"),
    [
        ([LEARNER, LEARNER, 0.5], [0, 0, 1]),
        ([0.5, 0.1], [1, 1]),
        ([LEARNER, LEARNER, ROUNDS % 2], [0, 0, 1]),
        ([LEARNER, LEARNER, ROUNDS < 700], [0, 0, 0]),
        ([ROUNDS % 3, 2 * (ROUNDS % 3)], [0, 0]),
        ([ROUNDS**-0.5], [0]),
        ([0, 0, ROUNDS == 900], [0, 0, 0]),
        ([ROUNDS % 5 == 0, ROUNDS % 5 == 1, ROUNDS % 7 > 0], [0, 0, 1]),
    ],
    ids=[
        "one",
        "all",
        "in half the contexts",
        "recovers",
        "uniform",
        "slows down",
        "one late slip",
        "on a table",
    ],
)
def test_by_hand(regrets, expected):
    assert stalled_runs(trace_of(*regrets), 3).tolist() == list(map(bool, expected))


def test_the_count_is_that_of_the_runs_which_end_on_a_worse_arm():
    results = hcsa_gym.compare(
        "FixedLinCB-v0", ["lin_ts", "uniform", "lin_ucb"], {"arms": "ts_trap"}, 20, horizon=400
    )
    stalled = results.summary().set_index("agent").stalled
    regret = results.trace("lin_ts").cumulative_regret
    assert stalled.lin_ts == (regret[:, -1] > regret[:, -2]).sum() > 0
    assert stalled.uniform == stalled.lin_ucb == 0
